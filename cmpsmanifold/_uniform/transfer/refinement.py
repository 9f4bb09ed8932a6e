"""Every mode of a stack of blocks, from the eigenvectors of a nearby stack.

In those vectors V a block is X = V⁻¹TV, which is almost diagonal. V → V(1 + Z) with Z_ab = X_ab/(X_bb − X_aa) squares
what is left off the diagonal. Four such steps take a third of the time of a diagonalisation, and no mode can be missed.
"""

import contextlib
import math

import numpy as np

from ..._base.arrays import Array
from .calculus import eigenbasis, trusted_inverse
from .subspace import MEASURING

_STEPS = 8
_SMALLEST = 15  # rows of a block
_CLOSE = 1e-3


def _corrections(X: Array) -> tuple[Array, Array]:
    """Z, and the eigenvalues to second order. Two modes that mix strongly get the exact Z of their 2×2 matrix."""
    values = X.diagonal(0, 1, 2).copy()
    gaps = values[:, None, :] - values[:, :, None]
    np.einsum("saa->sa", X)[:], np.einsum("saa->sa", gaps)[:] = 0, 1
    Z = X / gaps
    mixing = Z * Z.swapaxes(1, 2)
    close = np.abs(mixing.real) + np.abs(mixing.imag) > _CLOSE
    Z[close] /= 0.5 + np.sqrt(0.25 - mixing[close])
    return Z, values + np.einsum("sab,sba->sa", X, Z)


def _refined(T: Array, vectors: Array, enough: float) -> tuple[Array, Array]:
    """The eigenvalues and unit eigenvectors. A block is done once its Z is below `enough`."""
    values, vectors, left = np.empty(T.shape[:2], complex), vectors.copy(), np.arange(len(T))
    failed = np.ones(len(T), bool)
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        for _ in range(_STEPS):
            V = vectors[left]
            Z, values[left] = _corrections(np.linalg.solve(V, T[left] @ V))
            V += V @ Z
            vectors[left] = V * (1 / np.linalg.norm(V, axis=1, keepdims=True))
            sizes = np.abs(Z.view(float)).max((1, 2))
            failed[left] = ~(sizes < enough)
            if not len(left := left[(enough <= sizes) & (sizes < 30)]):
                break
    if failed.any():
        values[failed], vectors[failed] = np.linalg.eig(T[failed])
    return values, vectors


class Diagonaliser:
    """`eigenbasis` for a series of states. With a loose cutoff, each complex stack starts from the one before."""

    def __init__(self, cutoff: float = 0.0) -> None:
        self._cutoff = cutoff
        self._last: dict[int, tuple[Array, Array]] = {}

    def __call__(self, T: Array, phases: Array, limit: float) -> tuple[Array, Array, Array] | None:
        n = T.shape[-1]
        if self._cutoff <= MEASURING or T.dtype.kind != "c" or n < _SMALLEST:
            return eigenbasis(T, limit)
        known, vectors = self._last.pop(n, (None, None))
        if vectors is not None and vectors.shape == T.shape and np.array_equal(known, phases):  # type: ignore[arg-type]
            values, vectors = _refined(T, vectors, math.sqrt(self._cutoff) / 30)
        else:
            values, vectors = np.linalg.eig(T)
        if (inverse := trusted_inverse(vectors, limit)) is None:
            return None
        self._last[n] = phases, vectors
        return values, vectors, inverse
