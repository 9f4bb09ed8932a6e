"""e^{LΛ} and its ordered integrals, for a stack of explicit matrices Λ.

Φ[X] = ∫ e^{xΛ} X e^{(L−x)Λ} dx        Φ₂[X, Y] = ∫∫ e^{x₁Λ} X e^{x₂Λ} Y e^{x₃Λ},  x₁ + x₂ + x₃ = L
"""

from functools import cached_property
from math import factorial

import numpy as np
from scipy import linalg

from ..._base.arrays import Array

CONDITION_LIMIT = 3e3
"""Past this condition number of an eigenvalue, work without eigenvectors: errors grow as its square."""

_CLOSE = 1e-2
_BATCH = 2**20


def divided(x: Array, y: Array) -> Array:
    """(e^x − e^y)/(x − y), without cancellation or overflow."""
    swap = x.real < y.real
    top, gap = np.where(swap, y, x), np.where(swap, x - y, y - x)
    gap = np.where(np.abs(gap) < 1e-30, 1e-30, gap)
    return np.exp(top) * np.expm1(gap) / gap


def _close_kernel(a: Array, b: Array, c: Array, F_ab: Array, F_ac: Array) -> Array:
    """The second divided difference of exp at (a, b, c), where a is close to c. Rows are pairs (a, c)."""
    y = b - c[:, None]
    near = np.abs(y) < 0.1
    kernel = (F_ab - F_ac[:, None]) / np.where(near, 1, y)
    row = np.nonzero(near)[0]
    x, y = (a - c)[row], y[near]
    series: Array | float = 0.5
    if x.any() or y.any():
        power, complete = np.ones_like(x), np.ones_like(x)
        for k in range(1, 10):  # Σ_k (xᵏ + xᵏ⁻¹y + … + yᵏ)/(k + 2)!
            power = power * x
            complete = complete * y + power
            series = series + complete / factorial(k + 2)
    kernel[near] = np.exp(c)[row] * series
    return kernel


class Diagonal:
    """The calculus of diagonal matrices, by divided differences. `values` has the shape (sector, mode)."""

    def __init__(self, values: Array, length: float) -> None:
        self.values, self.length = values, length
        self._x = length * values
        self._exp = np.exp(self._x)[:, :, None]

    @cached_property
    def _F(self) -> Array:
        return divided(self._x[:, :, None], self._x[:, None, :])

    def exp_times(self, X: Array) -> Array:
        """e^{LΛ} X."""
        return self._exp * X

    def first(self, X: Array) -> Array:
        """Φ[X]."""
        return self.length * self._F * X

    def second(self, X: Array, Y: Array, Z: Array) -> Array:
        """Φ₂[X, Y] + Φ₂[Y, X] + Φ[Z]."""
        x, F = self._x, self._F
        XF, YF = X * F, Y * F
        gap = x[:, :, None] - x[:, None, :]
        close = np.abs(gap) < _CLOSE
        result = (XF @ Y - X @ YF + YF @ X - Y @ XF) / np.where(close, 1, gap)
        pairs = np.nonzero(close)
        batch = max(1, _BATCH // x.shape[1])
        for start in range(0, len(pairs[0]), batch):
            s, a, c = (index[start : start + batch] for index in pairs)
            kernel = _close_kernel(x[s, a], x[s], x[s, c], F[s, a], F[s, a, c])
            result[s, a, c] = ((X[s, a] * Y[s, :, c] + Y[s, a] * X[s, :, c]) * kernel).sum(1)
        return self.length * (self.length * result + F * Z)


class Scalar(Diagonal):
    """The calculus of modes that are taken one by one, each as a 1×1 matrix. X has the shape (sector, mode, 1)."""

    def first(self, X: Array) -> Array:
        """Φ[X]."""
        return self.length * self._exp * X

    def second(self, X: Array, Y: Array, Z: Array) -> Array:
        """Φ₂[X, Y] + Φ₂[Y, X] + Φ[Z]."""
        return self.first(self.length * X * Y + Z)


class General:
    """The calculus of any matrices, defective ones too, by exponentials of block-triangular matrices."""

    def __init__(self, matrices: Array, length: float) -> None:
        self.matrices, self.length = matrices, length
        # scipy's expm has a special path for triangular matrices, which loses digits if eigenvalues are close.
        self._exp = np.array([linalg.expm_frechet(length * T, 0 * T)[0] for T in matrices])

    def exp_times(self, X: Array) -> Array:
        """e^{LΛ} X."""
        return self._exp @ X

    def _derivative(self, matrix: Array, direction: Array) -> Array:
        return linalg.expm_frechet(self.length * matrix, self.length * direction, compute_expm=False)

    def first(self, X: Array) -> Array:
        """Φ[X]."""
        return np.array([self._derivative(T, x) for T, x in zip(self.matrices, X, strict=True)])

    def second(self, X: Array, Y: Array, Z: Array) -> Array:
        """Φ₂[X, Y] + Φ₂[Y, X] + Φ[Z]."""
        m, results = X.shape[-1], []
        for T, x, y, z in zip(self.matrices, X, Y, Z, strict=True):
            scale, zero = self.length * np.linalg.norm(x) or 1.0, np.zeros_like(T)
            block = self._derivative(np.block([[T, x / scale], [zero, T]]), np.block([[y, z / scale], [zero, y]]))
            results.append(scale * block[:m, m:])
        return np.array(results)


def eigenbasis(matrix: Array, limit: float = CONDITION_LIMIT) -> tuple[Array, Array, Array] | None:
    """Eigenvalues, unit right eigenvectors (columns) and their inverse, or None if these cannot be trusted."""
    values, vectors = np.linalg.eig(matrix)
    inverse = trusted_inverse(vectors, limit)
    return None if inverse is None else (values, vectors, inverse)


def trusted_inverse(vectors: Array, limit: float = CONDITION_LIMIT) -> Array | None:
    """The inverse of a matrix of unit eigenvectors, or None if they are too close to dependent."""
    try:
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return None
    if not np.abs(inverse).max(initial=0) < limit:
        return None
    return inverse if np.linalg.norm(inverse, axis=-1).max(initial=0) < limit else None
