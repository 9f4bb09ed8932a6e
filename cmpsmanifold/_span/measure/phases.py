"""The phase between two sums that stand for one level, from their wave functions at some sets of positions.

They may have other parents and other members, so nothing in their matrices tells it.
"""

from __future__ import annotations

import numpy as np

from ..._base.arrays import Array, stacked
from ..._uniform.measure.layout import Layout
from ..meshes import eigenbases
from ..sums import Sum

_SETS = 24


def _amplitude(state: Sum, offsets: Array, kinds: Array) -> complex:
    """ψ(x₁ < … < x_N) = Σ Tr[B e^{Qu₁} gR e^{Q(u₂ − u₁)} gR …], over the members and their free junctions."""
    parent, (q, vectors, inverse) = state.members[0].parent, eigenbases(state.members[0].parent.Q)[0]
    at = Layout(parent, None).points(offsets)
    jumps = inverse @ stacked(parent.R) @ vectors
    spans = [parent.length] if parent.envelope is None else parent.envelope.spans
    boundaries, factors = inverse @ state.branches() @ vectors, np.ones(len(state.members), complex)
    product = np.eye(len(q))
    for arc, span in enumerate(spans):
        on = at.arcs == arc
        *steps, last = np.exp(q * np.diff(at.u[on], prepend=0, append=span)[:, None])
        product = product @ boundaries[:, arc]
        for step, kind in zip(steps, kinds[on], strict=True):
            product = (product * step) @ jumps[kind]
        product = product * last
        factors *= [
            each.amplitudes(arc, offsets[on]).value[kinds[on], np.arange(on.sum())].prod() for each in state.members
        ]
    return complex(factors @ np.trace(product, axis1=1, axis2=2).reshape(len(factors), -1).sum(1))


def phases(sums: tuple[Sum, ...], particles: float) -> Array:
    """The phase of each sum's overlap with the first. Half of the sets are spread evenly, as in a repelling gas."""
    first, rng = sums[0], np.random.default_rng(0)
    layout, species = Layout(first.members[0].parent, None), len(first.members[0].twists)
    fine = np.linspace(0, layout.length, 513)
    shares, amplitudes = layout.along(layout.points(fine)) / layout.length, []
    for index in range(_SETS):
        kinds = rng.permutation(np.repeat(range(species), first.total or rng.poisson(particles / species, species)))
        places = (np.arange(len(kinds)) + 0.5 * rng.random(len(kinds))) / max(len(kinds), 1) + rng.random()
        offsets = np.interp(np.sort(places % 1 if index % 2 else rng.random(len(kinds))), shares, fine)
        amplitudes.append([_amplitude(each, offsets, kinds) for each in sums])
    return np.exp(1j * np.angle(np.conj(amplitudes)[:, 0] @ amplitudes))
