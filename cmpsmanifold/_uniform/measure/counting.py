"""What follows from the whole transfer matrix: the variance of N, the correlation length, an arc's entanglement."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import linalg, special

from ..._base.arrays import Array, dag, stacked
from ..._base.errors import InputError, NumericalError
from ..._base.threads import solver_threads
from ..state.cmps import CMPS
from ..transfer import Engine, Insertion, phases_of
from ..variational.ensembles import boundary
from .correlations.chains import exponential
from .field import UniformField

LARGEST_ENTANGLED = 32
"""The bond dimension up to which an entropy is computed. It costs D⁶."""

_NEGLIGIBLE = 1e-9  # the probability of a number of particles in the arc
_MOST_CLASSES = 4096


def _doubled(matrix: Array) -> Array:
    return np.kron(matrix, matrix.conj())


def transfer_matrix(state: CMPS, z: complex = 1, charges: tuple[int, ...] = (1,)) -> Array:
    """T(z) = Q⊗1 + 1⊗Q̄ + z R⊗R̄."""
    one, jumps = np.eye(state.bond_dim), stacked(state.R)
    phases = phases_of(np.array([z], complex), charges, len(jumps))[0]
    drift = np.kron(state.Q, one) + np.kron(one, state.Q.conj())
    return drift + sum(phase * _doubled(R) for phase, R in zip(phases, jumps, strict=True))


def correlation_length(field: UniformField) -> float:
    """−1/Re λ for the slowest mode of T that decays. T keeps a matrix Hermitian, so it has a real form."""
    D, T = field.state.bond_dim, transfer_matrix(field.state)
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
    T = np.kron(np.eye(3), transfer_matrix(state)) + np.kron(np.eye(3, k=1), _doubled(state.R))
    pieces = zip(_boundaries(state), state.envelope.spans, strict=True)
    product = functools.reduce(np.matmul, (np.kron(np.eye(3), M) @ exponential(span * T) for M, span in pieces))
    norm, first, second = (block.trace().real for block in np.hsplit(product[: state.Q.size], 3))
    return [norm, first, first + 2 * second]


def number_variance(field: UniformField) -> float:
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


def _by_number(grams: Callable[[complex], Array], sectors: int) -> Callable[[int], Array]:
    """From a Gram matrix in each sector, that with n particles modulo `sectors`. z̄ has the adjoint of what z has."""
    p = np.arange(sectors // 2 + 1)
    matrices = np.array([grams(z) for z in np.exp(2j * np.pi * p / sectors)])

    def part(particles: int) -> Array:
        weights = np.where(2 * p % sectors, 2, 1) * np.exp(-2j * np.pi * (p * particles % sectors) / sectors)
        half = np.tensordot(weights, matrices, 1)
        return half + dag(half)

    return part


def _weights(field: UniformField, cuts: tuple[float, float], sectors: int, charges: tuple[int, ...]) -> list[Array]:
    """The Schmidt weights with n particles in the arc and N − n in the rest, for each n modulo `sectors`."""
    state, (start, stop), size, junctions = field.state, cuts, field.state.Q.size, field.layout.starts

    def arc(z: complex) -> Array:
        return _overlaps(state, transfer_matrix(state, z, charges), junctions, start, stop).reshape(size, size)

    def rest(z: complex) -> Array:
        overlaps = _overlaps(state, transfer_matrix(state, z, charges), junctions, stop, start + state.length)
        return overlaps.transpose(1, 0, 3, 2).reshape(size, size)

    inner = _by_number(arc, sectors)
    if field.model.infinite:  # the rest of the line has room for any number
        roots: Iterable[Array] = [_root(rest(1))] * sectors
    else:
        outer = _by_number(rest, sectors)
        roots = (_root(outer(field.projection.particles - n)) for n in range(sectors))
    weights = [linalg.svdvals(_root(inner(n)).T @ root) ** 2 for n, root in enumerate(roots)]
    if not (total := sum(part.sum() for part in weights)) > 0:
        raise NumericalError("the state's norm is lost in rounding, so nothing can be measured in it")
    return [part / total for part in weights]


def _on_the_line(field: UniformField, cuts: tuple[float, float]) -> list[Array]:
    """The state gives each ψ a phase, which a gas that conserves N does not have. Telling the arc's numbers apart takes
    that away, as the projection does on a ring.
    """
    count, side = len(field.kinds), 8
    while side**count <= _MOST_CLASSES:
        weights = _weights(field, cuts, side**count, tuple(side**kind for kind in field.kinds))
        totals = np.reshape([part.sum() for part in weights], (side,) * count)
        if all(totals.swapaxes(0, kind).reshape(side, -1).sum(1).min() < _NEGLIGIBLE**0.5 for kind in field.kinds):
            return weights
        side *= 2
    raise InputError("the number of particles in this interval varies too widely for its entropy; take a shorter one")


def _entropy(field: UniformField, start: float, stop: float) -> float:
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
    if field.model.infinite and field.model.conserves_number:
        return float(special.entr(np.concatenate(_on_the_line(field, cuts))).sum())
    while True:
        weights = _weights(field, cuts, sectors, field.projection.charges)
        told = sectors > field.projection.particles or min(part.sum() for part in weights) < _NEGLIGIBLE
        if told or field.model.is_mixture or not field.projected:
            return float(special.entr(np.concatenate(weights)).sum())
        sectors *= 2


def of_each_arc(entropy: Callable[[float, float], float], cuts: Array) -> Array:
    """The two ends of the arcs lie along the first axis of `cuts`. Equal arcs are worked out once."""
    distinct, index = np.unique(np.sort(cuts.reshape(2, -1), axis=0), axis=1, return_inverse=True)
    with solver_threads():
        return np.array([entropy(*pair) for pair in distinct.T])[index.ravel()].reshape(cuts.shape[1:])


def entropies(field: UniformField, start: Array, stop: Array) -> Array:
    """The entropy of each arc. An envelope acts on each side alone, so only the cuts' places in u matter."""
    if field.model.infinite:
        u = np.array([0 * start, np.minimum(np.abs(stop - start), field.length / 2)])
    else:
        u = field.layout.along(field.layout.points(field.layout.cuts(np.ravel([start, stop]))))
    return of_each_arc(functools.partial(_entropy, field), u.reshape(2, *start.shape))
