"""The entanglement of an arc in a sum of members.

|Ψ⟩ = Σ_n Σ_βab |A_βab, n⟩ |C_βba, N − n⟩ over the branches β. Each n adds the eigenvalues of XᵀGX̄, where XX† is the
Gram matrix of the arc's states and G that of the rest's.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy import linalg, special

from ..._base.arrays import Array, dag
from ..._base.errors import InputError
from ..._uniform.measure.counting import of_each_arc
from .carrier import Carrier, Panel, Series, minus
from .field import SumField
from .loop import all_legs

MOST_STATES = 4096
"""Of one side: D² for each branch."""

_NEGLIGIBLE = 1e-9  # the probability of a number of particles in the arc


def _transfers(carrier: Carrier, panels: Sequence[Panel]) -> Series:
    """With the axes (pair, ket and bra at the start, ket and bra at the end). Where all numbers count, their sum."""
    legs, D, found, done = all_legs(carrier), carrier.parent.bond_dim, {}, 0
    for chunk in carrier.strands(legs.pairs, legs.starts, legs.ends).chunks():
        for counts, values in carrier.across(panels, chunk).items():
            key = counts if carrier.state.total else ()
            if key not in found:
                found[key] = np.zeros(legs.starts.shape, complex)
            found[key][done : done + len(chunk.kets)] += carrier.plain(values)
        done += len(chunk.kets)
    return {counts: each.reshape(-1, D, D, D, D) for counts, each in found.items()}


def _gram(pairs: Array, blocks: Array) -> Array:
    """From blocks (pair, a, b, a′, b′)."""
    count, size = pairs.max() + 1, blocks.shape[1] ** 2
    gram = np.zeros((count, size, count, size), complex)
    gram[pairs[:, 0], :, pairs[:, 1]] = blocks.reshape(-1, size, size)
    gram[range(count), :, range(count)] /= 2
    return (gram := gram.reshape(count * size, -1)) + dag(gram)


def _entropy(field: SumField, start: float, stop: float) -> float:
    """Between two offsets in rising order."""
    if not 0 < stop - start < field.length:
        return 0.0
    carrier, edges = field.tables.mesh.carrier(), np.union1d(field.tables.mesh.edges, [start, stop])
    panels, (first, last) = carrier.panels(edges), np.searchsorted(edges, [start, stop])
    arc, rest = (_transfers(carrier, each) for each in (panels[first:last], panels[last:] + panels[:first]))
    twice, weights = np.where(np.diff(carrier.pairs)[:, 0], 2, 1), []
    sides = [(own, rest[other]) for n, own in arc.items() if (other := minus(field.sum.total, n)) in rest]
    shares = np.array([np.einsum("pijkl,pklij->p", *each).real @ twice for each in sides])
    for (inside, outside), share in zip(sides, shares / shares.sum(), strict=True):
        if share > _NEGLIGIBLE:
            inner = _gram(carrier.pairs, inside.swapaxes(2, 3))
            outer = _gram(carrier.pairs, outside.transpose(0, 3, 1, 4, 2))
            # The boundary matrices may be large where that costs nothing, so both sides are given one diagonal.
            scale = ((np.abs(outer.diagonal()) + 1e-150) / (np.abs(inner.diagonal()) + 1e-150)) ** 0.25
            values, vectors = linalg.eigh(inner * np.outer(scale, scale))
            kept = values > 1e-12 * values[-1]
            root = vectors[:, kept] * np.sqrt(values[kept]) / scale[:, None]
            weights.append(np.maximum(linalg.eigvalsh(root.T @ outer @ root.conj()), 0))
    every = np.concatenate(weights)
    return float(special.entr(every / every.sum()).sum())


def entropies(field: SumField, start: Array, stop: Array) -> Array:
    if (size := field.sum.boundaries.size) > MOST_STATES:
        raise InputError(
            f"the entanglement entropy of this sum of states needs matrices of size {size}, past its limit of "
            f"{MOST_STATES}; solve with a smaller bond_dim"
        )
    return of_each_arc(functools.partial(_entropy, field), field.layout.cuts(np.array([start, stop])))
