"""What follows from the whole transfer matrix: the variance of N, the correlation length, an arc's entanglement."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg, special

from .._base.arrays import Array, dag, stacked
from .._base.errors import InputError, NumericalError
from .._base.threads import solver_threads
from .._state.cmps import CMPS
from .._transfer import Engine, Insertion, phases_of
from .._variational.ensembles import boundary
from .correlations.chains import exponential
from .field import Field

LARGEST_ENTANGLED = 32
"""The bond dimension up to which an entropy is computed. It costs D⁶."""

_NEGLIGIBLE = 1e-9  # the probability of a number of particles in the arc


def _doubled(matrix: Array) -> Array:
    return np.kron(matrix, matrix.conj())


def _transfer(state: CMPS, z: complex, charges: tuple[int, ...] = (1,)) -> Array:
    one, jumps = np.eye(state.bond_dim), stacked(state.R)
    phases = phases_of(np.array([z], complex), charges, len(jumps))[0]
    drift = np.kron(state.Q, one) + np.kron(one, state.Q.conj())
    return drift + sum(phase * _doubled(R) for phase, R in zip(phases, jumps, strict=True))


def correlation_length(field: Field) -> float:
    """−1/Re λ for the slowest mode of T that decays. T keeps a matrix Hermitian, so it has a real form."""
    D, T = field.state.bond_dim, _transfer(field.state, 1)
    with solver_threads():
        rates = np.sort(-linalg.eigvals(T.real + T.imag[:, np.arange(D * D).reshape(D, D).T.ravel()]).real)
    if D == 1:
        return 0.0
    return float(1 / rates[1]) if rates[1] > 1e-13 * rates[-1] else math.inf


def _boundaries(state: CMPS) -> list[Array]:
    return [_doubled(B / np.abs(B).max()) for B in (state.B, *state.joints)]


def _moments(state: CMPS) -> list[float]:
    """⟨1⟩, ⟨N⟩ and ⟨N²⟩ before they are normalised."""
    if state.envelope is None or not state.joints:
        phases = np.ones(1, complex)
        propagator = Engine()(state, phases)
        M, n = boundary(state, phases), Insertion(state.R[None], state.R[None], np.ones(1, int), phases)
        lifted = propagator.lift(n)
        moments = propagator.exponential, propagator.first(lifted), propagator.second(lifted, lifted, n)
        return [moment.trace(M)[0].real for moment in moments]
    # With z = 1 + ζ and a nilpotent ζ, the blocks of the product are the terms of its Taylor series in z.
    T = np.kron(np.eye(3), _transfer(state, 1)) + np.kron(np.eye(3, k=1), _doubled(state.R))
    pieces = zip(_boundaries(state), state.envelope.spans, strict=True)
    product = functools.reduce(np.matmul, (np.kron(np.eye(3), M) @ exponential(span * T) for M, span in pieces))
    norm, first, second = (block.trace().real for block in np.hsplit(product[: state.Q.size], 3))
    return [norm, first, first + 2 * second]


def number_variance(field: Field) -> float:
    if field.projected:
        return 0.0
    with solver_threads():
        norm, first, second = _moments(field.state)
    return max(float(second / norm - (first / norm) ** 2), 0.0)


def _overlaps(state: CMPS, T: Array, junctions: Array, start: float, stop: float) -> Array:
    """⟨A_a′b′| z^N |A_ab⟩ for the states A of the piece from u = `start` to `stop`, with the indices [a, b, a′, b′]."""
    D = state.bond_dim
    product, here = np.eye(D * D), start
    for u, M in zip([*junctions, *(junctions + state.length)], 2 * _boundaries(state), strict=True):
        if start < u <= stop:
            product, here = product @ exponential((u - here) * T) @ M, u
    return (product @ exponential((stop - here) * T)).reshape(D, D, D, D).swapaxes(1, 2)


def _root(gram: Array) -> Array:
    values, vectors = linalg.eigh((gram + dag(gram)) / 2)
    kept = values > 1e-16 * max(values[-1], 0)
    return vectors[:, kept] * np.sqrt(values[kept])


def _classes(field: Field, cuts: tuple[float, float], sectors: int) -> Iterator[tuple[Array, Array]]:
    """The Gram matrices of the arc with n particles and of the rest with N − n, for each n modulo `sectors`."""
    state, (start, stop), size = field.state, cuts, field.state.Q.size
    junctions, p = field.layout.starts, np.arange(sectors // 2 + 1)
    inner, outer = np.empty((2, len(p), size, size), complex)
    for index, z in enumerate(np.exp(2j * np.pi * p / sectors)):
        T = _transfer(state, z, field.projection.charges)
        inner[index] = _overlaps(state, T, junctions, start, stop).reshape(size, size)
        rest = _overlaps(state, T, junctions, stop, start + state.length)
        outer[index] = rest.transpose(1, 0, 3, 2).reshape(size, size)

    def part(matrices: Array, particles: int) -> Array:  # the sector z̄ has the adjoint of what z has
        weights = np.where(2 * p % sectors, 2, 1) * np.exp(-2j * np.pi * (p * particles % sectors) / sectors)
        half = np.tensordot(weights, matrices, 1)
        return half + dag(half)

    return ((part(inner, n), part(outer, field.projection.particles - n)) for n in range(sectors))


def _entropy(field: Field, start: float, stop: float) -> float:
    """−Σ p log p over the Schmidt weights between two cuts, which are given as u from the first junction.

    |Ψ⟩ = Σ_n Σ_ab |A_ab, n⟩ |C_ba, N − n⟩, so each n adds the singular values of XᵀY, where XX† and YY† are the Gram
    matrices of the two sides. Phase sectors tell n only modulo their number, which doubles until some class is empty.
    In a mixture n is the arc's charge, and the projection's own sectors serve.
    """
    if field.state.bond_dim > LARGEST_ENTANGLED:
        raise InputError(
            f"the entanglement entropy needs matrices of size D² × D², and bond_dim {field.state.bond_dim} is past its "
            f"limit of {LARGEST_ENTANGLED}; solve with a smaller bond_dim"
        )
    cuts, sectors = (start, stop), field.projection.sectors
    if not 0 < stop - start < field.length:
        return 0.0
    with solver_threads():
        while True:
            weights = [linalg.svdvals(_root(G).T @ _root(H)) ** 2 for G, H in _classes(field, cuts, sectors)]
            totals = np.array([part.sum() for part in weights])
            if not totals.sum() > 0:
                raise NumericalError("the state's norm is lost in rounding, so nothing can be measured in it")
            told = sectors > field.projection.particles or totals.min() < _NEGLIGIBLE * totals.sum()
            if told or field.model.is_mixture or not field.projected:
                return float(special.entr(np.concatenate(weights) / totals.sum()).sum())
            sectors *= 2


def entropies(field: Field, start: Array, stop: Array) -> Array:
    """The entropy of each arc. An envelope acts on each side alone, so only the cuts' places in u matter."""
    layout, cuts = field.layout, np.ravel([start, stop])
    if field.model.infinite:
        lengths, index = np.unique(np.minimum(np.abs(stop - start), field.length / 2), return_inverse=True)
        return np.array([_entropy(field, 0.0, length) for length in lengths])[index.ravel()].reshape(start.shape)
    at = layout.points(layout.offsets(cuts if layout.window is None else np.clip(cuts, *layout.window)))
    u = layout.along(at).reshape(2, -1)
    distinct, index = np.unique(np.sort(u, axis=0), axis=1, return_inverse=True)
    return np.array([_entropy(field, *pair) for pair in distinct.T])[index.ravel()].reshape(start.shape)
