"""A trace around the ring in one phase sector, written as a sum of chains.

Split each segment's exponential into its slow and fast modes, e^{sT} = S(s) + F(s). The term that is fast all the way
round is below the cutoff. Every other term is all slow, or has exactly one place where a fast segment is followed by
a slow one. So, summing over the rotations of the insertions A, B, C:

    two insertions:    Tr[A S B S]      + Σ Tr[A F B S]
    three insertions:  Tr[A S B S C S]  + Σ Tr[A (S + F) B F C S]

The slow segment has low rank, so F only ever acts on a few vectors. With every mode kept there is no F.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import NumericalError
from ...state.cmps import CMPS
from ...transfer import Engine, Insertion, Propagator
from ...transfer.calculus import Diagonal
from ...transfer.dense import dense
from .chains import Chain, direct_sum
from .transients import Transient, Transients

_CUTOFF = 1e-12
_EXPONENTIALS_UP_TO = 6
_DENSE_IF_LONG, _DENSE_IF_SHORT = 24, 48
_LONG = 500
_CONDITION_LIMIT = 1e5  # of an eigenvalue; rounding errors grow at most as its square


def _on_right(X: Insertion, vectors: Array) -> Array:
    return X.on_right(vectors[None])[0]


class PhaseSector:
    """The modes of T(z) that a propagator holds, and the transients of those that it dropped."""

    def __init__(self, state: CMPS, z: complex, propagator: Propagator) -> None:
        calculus = propagator.calculus
        generator = state.length * (calculus.values if isinstance(calculus, Diagonal) else calculus.matrices)[0]
        kept = propagator.right[0].any(1)  # a sector without slow modes is padded with a zero vector
        self.right, self.left = propagator.right[0, kept], propagator.left[0, kept]
        self.generator = generator[kept] if generator.ndim == 1 else generator[np.ix_(kept, kept)]
        self.truncated = 0 < len(self.right) < state.Q.size
        if self.truncated:
            self._forward = Transients(state.Q, state.R, z, state.length, self.right, self.left)
            self._backward = Transients(state.Q.T, state.R.T, z, state.length, self.left, self.right)
            square = direct_sum(self.generator, np.zeros((0, 0)))
            self._forward.require_invariant(square.T)
            self._backward.require_invariant(square)

    def link(self, X: Insertion, after: PhaseSector) -> Array:
        """X as a matrix between this sector's modes and those of the segment `after` it."""
        return self.left @ _on_right(X, after.right).T

    def slow(self, insertions: Sequence[Insertion]) -> Chain:
        """The term that is slow all the way round."""
        links = tuple(self.link(X, self) for X in insertions)
        return Chain(links, (self.generator,) * len(links))

    def chains(self, insertions: Sequence[Insertion]) -> Iterator[Chain]:
        """Chains that add up to the trace, each starting at the first insertion."""
        count = len(self.right)
        if count:
            yield self.slow(insertions)
        if not self.truncated:
            return
        groups = [slice(a, a + 1) for a in range(count)] if self.generator.ndim == 1 else [slice(None)]
        for first in range(len(insertions)):
            rotated = [*insertions[first:], *insertions[:first]]
            for group in groups:
                yield self._mixed(rotated, group).rotated(-first)

    def _mixed(self, insertions: Sequence[Insertion], group: slice) -> Chain:
        """Tr[A F B S] or Tr[A (S + F) B F C S], with the last segment in a group of modes that T does not mix."""
        left = insertions[0].on_left(self.left[None, group])[0]
        fast = _stack([self._forward(vector) for vector in _on_right(insertions[-1], self.right[group])])
        slow = self.generator[group]
        if len(insertions) == 2:
            return Chain((left @ fast.vectors.T, fast.amplitudes), (fast.generator, slow))
        back = _stack([self._backward(vector) for vector in left])
        links = (
            np.hstack([left @ self.right.T, back.amplitudes.T]),
            np.vstack([self.left, back.vectors]) @ _on_right(insertions[1], fast.vectors).T,
            fast.amplitudes,
        )
        return Chain(links, (direct_sum(self.generator, back.generator.T), fast.generator, slow))


def _stack(transients: list[Transient]) -> Transient:
    """Several transients as one, with a column of amplitudes for each."""
    generators, amplitudes, vectors = zip(*transients, strict=True)
    return Transient(direct_sum(*generators), direct_sum(*(a[:, None] for a in amplitudes)), np.vstack(vectors))


def _eigenmodes(propagator: Propagator) -> Propagator:
    """A large dense propagator in its eigenbasis, if that is good enough to measure with, if not to optimise with."""
    calculus = propagator.calculus
    if isinstance(calculus, Diagonal) or propagator.right.shape[-1] <= _EXPONENTIALS_UP_TO**2:
        return propagator
    values, vectors = np.linalg.eig(calculus.matrices)
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(over="ignore"):
        inverse = np.linalg.inv(vectors)
        if np.linalg.norm(inverse, axis=-1).max() < _CONDITION_LIMIT:
            right, left = vectors.swapaxes(1, 2) @ propagator.right, inverse @ propagator.left
            return Propagator(right, left, Diagonal(values, calculus.length), None)
    return propagator


def whole_sector(state: CMPS, phases: Array) -> PhaseSector:
    """Every mode, where each species has a phase of its own."""
    propagator = dense(state.Q, state.R, state.length, phases[None] if state.R.ndim == 3 else phases, cutoff=_CUTOFF)
    return PhaseSector(state, phases[0], _eigenmodes(propagator))


def sector_of(state: CMPS, z: complex, engine: str = "auto") -> PhaseSector:
    """Every mode where that is quicker, and otherwise the slow ones. `engine` may insist on "dense" or "slow-modes".

    Without a basis of eigenvectors every position costs an exponential of T, so there the slow modes win early.
    """
    D = state.bond_dim

    def by(name: str) -> PhaseSector:
        propagator = Engine(name, _CUTOFF)(state, np.array([z]))
        return PhaseSector(state, z, _eigenmodes(propagator) if name == "dense" else propagator)

    if engine != "auto":
        return by(engine)
    # Q's slowest decay is a guide to T's: a ring that is long against it has few slow modes.
    long = 2 * np.linalg.eigvals(state.Q).real.max() * state.length < -_LONG
    whole = by("dense") if D <= (_DENSE_IF_LONG if long else _DENSE_IF_SHORT) else None
    if whole and (whole.generator.ndim == 1 or D <= _EXPONENTIALS_UP_TO):
        return whole
    try:
        return by("slow-modes")
    except NumericalError:
        if D > _DENSE_IF_SHORT:
            raise
        return whole or by("dense")
