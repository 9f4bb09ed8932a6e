"""T as explicit matrices, split and made real by its symmetries.

For real Q and R, T commutes with X → Xᵀ and splits into a symmetric and an antisymmetric block. For real z it keeps
X Hermitian, and is real in a Hermitian basis.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Array


class Basis:
    """Orthonormal vectors weights[0, p] e_{index[0, p]} + weights[1, p] e_{index[1, p]} of the transfer space."""

    def __init__(self, size: int, index: Array, weights: Array) -> None:
        self.index, self.weights = index, weights
        self._source, self._share = np.zeros((2, size), int), np.zeros((2, size), weights.dtype)
        for k in range(2):
            self._source[k, index[k]], self._share[k, index[k]] = np.arange(index.shape[1]), weights[k]

    def pack(self, vectors: Array, *, left: bool = False) -> Array:
        """The coordinates of right or left vectors."""
        return (vectors.take(self.index, -1) * (self.weights if left else self.weights.conj())).sum(-2)

    def unpack(self, coordinates: Array, *, left: bool = False) -> Array:
        """The vectors with these coordinates."""
        return (coordinates.take(self._source, -1) * (self._share.conj() if left else self._share)).sum(-2)


@lru_cache(maxsize=32)
def _basis(D: int, kind: str) -> Basis:
    if kind in ("plain", "hermitian"):
        i, j = np.divmod(np.arange(D * D), D)
        weights = np.outer([1.0, 0.0] if kind == "plain" else [(1 + 1j) / 2, (1 - 1j) / 2], np.ones(D * D))
    else:
        i, j = np.triu_indices(D, 0 if kind == "symmetric" else 1)
        weights = np.outer([1, 1 if kind == "symmetric" else -1], np.where(i == j, 0.5, 0.5**0.5))
    return Basis(D * D, np.array([i * D + j, j * D + i]), weights)


class Block(NamedTuple):
    """T of one sector, on the span of a basis."""

    sector: int
    basis: Basis
    matrix: Array


def _kronecker_parts(Q: Array, R: Array) -> Array:
    """Q⊗1 + 1⊗Q̄ and R⊗R̄."""
    D = len(Q)
    parts = np.zeros((2, D, D, D, D), Q.dtype)
    k = np.arange(D)
    parts[0, :, k, :, k] = Q
    parts[0, k, :, k, :] += Q.conj()
    np.multiply(R[:, None, :, None], R.conj()[None, :, None, :], out=parts[1])
    return parts.reshape(2, D * D, D * D)


def blocks_of(Q: Array, R: Array, phases: Array, *, split: bool) -> list[Block]:
    """The blocks of every sector. `split` says that Q and R are real, and that insertions commute with X → Xᵀ."""
    D = len(Q)
    factors = [z if z.imag else z.real for z in phases]
    blocks = []
    if split:
        parts = _kronecker_parts(Q.real, R.real)
        for kind in ("symmetric", "antisymmetric")[:D]:
            basis = _basis(D, kind)
            (first, second), weights = basis.index, basis.weights
            rows = parts.take(first, 1) * (2 * weights[0, :, None])
            drift, jump = rows.take(first, 2) * weights[0] + rows.take(second, 2) * weights[1]
            blocks += [Block(s, basis, drift + z * jump) for s, z in enumerate(factors)]
        return blocks
    drift, jump = _kronecker_parts(Q, R)
    for s, z in enumerate(factors):
        T = drift + z * jump
        if z.imag:
            blocks.append(Block(s, _basis(D, "plain"), T))
        else:
            basis = _basis(D, "hermitian")
            blocks.append(Block(s, basis, T.real + T.imag.take(basis.index[1], 1)))
    return blocks
