"""The dense engine: every mode of T, at O(D⁶)."""

import numpy as np

from ..._base.arrays import Array, stacked
from .blocks import Basis, stacks_of
from .calculus import CONDITION_LIMIT, Diagonal, General, eigenbasis
from .frame import lengths
from .propagator import Propagator
from .refinement import Diagonaliser
from .subspace import MEASURING

_FAST_LEEWAY, _WORST = 1e3, 1e7
_WHOLE_UP_TO = 2
"""Up to this D, the symmetries of T save less than they cost."""


def _whole(Q: Array, R: Array, phases: Array) -> Array:
    parts = np.array([Basis(len(Q)).parts(Q, X)[:, 0] for X in stacked(R)])
    return parts[0, 0] + np.tensordot(phases.reshape(len(phases), -1), parts[:, 1], 1)


def spectrum(
    Q: Array, R: Array, phases: Array, split: bool, limit: float, diagonalise: Diagonaliser | None = None
) -> tuple[Array, Array, Array] | None:
    """Eigenvalues, right modes and left modes of every sector, or None if T is close to defective."""
    if len(Q) <= _WHOLE_UP_TO:
        found = eigenbasis(_whole(Q, R, phases), limit)
        return found and (found[0], found[1].swapaxes(1, 2).copy(), found[2])
    basis, stacks = stacks_of(Q, R, phases, split=split)
    right, left = np.zeros((2, len(phases), Q.size, basis.size), complex)
    generator = np.empty((len(phases), Q.size), complex)
    for places, matrices in stacks:
        if (found := (diagonalise or Diagonaliser())(matrices, phases, limit)) is None:
            return None
        for (s, span), values, vectors, inverse in zip(places, *found, strict=True):
            generator[s, span], right[s, span, span], left[s, span, span] = values, vectors.T, inverse
    return generator, basis.unpack(right), basis.unpack(left, left=True)


def dense(
    Q: Array,
    R: Array,
    length: float,
    phases: Array,
    *,
    split: bool = False,
    cutoff: float = 0.0,
    diagonalise: Diagonaliser | None = None,
) -> Propagator:
    """Diagonalise T. Where it is close to defective, keep it whole and use matrix exponentials.

    These are ten times slower, so a caller that accepts the error of a loose `cutoff` accepts worse eigenvectors too,
    and far worse ones for modes that die out on the way around the ring.
    """
    limit = max(CONDITION_LIMIT, (1e18 * min(cutoff, 1e-8)) ** 0.5)
    leeway = _FAST_LEEWAY if cutoff > MEASURING else 1.0
    if (found := spectrum(Q, R, phases, split, min(leeway * limit, _WORST), diagonalise)) is not None:
        values, right, left = found
        if (lengths(left) * np.exp(np.minimum(length * values.real / 2, 0))).max() < limit:
            return Propagator(right, left, Diagonal(values, length), None)
    one = np.tile(np.eye(Q.size, dtype=complex), (len(phases), 1, 1))
    return Propagator(one, one, General(_whole(Q, R, phases), length), None)
