"""A few real functions Λ_k(t) that span every mode's decay: e^{t(λ − λ₀)} = Σ_k c_k(λ) Λ_k(t).

λ₀ is the leading eigenvalue of the mode's block. The Λ_k are polynomials in √t, which resolves the fast modes.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import chebyshev

from ...._base.arrays import Array
from ...._base.errors import NumericalError
from ...transfer.arcs import decayed
from .modes import scales

_ACCURACY, _OF_SLOPES = 1e-11, 1e-7
_ORDERS = 12, 24, 32, 44, 60, 84, 120, 180, 300, 500


@functools.cache
def _fit(order: int) -> tuple[Array, Array]:
    nodes = chebyshev.chebpts1(order)
    return ((nodes + 1) / 2) ** 2, np.linalg.inv(chebyshev.chebvander(nodes, order - 1))


class Exponentials:
    """For t up to `span`. `c` and its derivative `slopes` in λ have the shape (block, k, mode)."""

    def __init__(self, values: Array, span: float, length: float) -> None:
        relative, sizes = values - values[:, :1], np.abs(decayed(length * values[:, :1]))[:, :, None]
        for order in _ORDERS:
            t, fit = span * _fit(order)[0][:, None], _fit(order)[1]
            samples = decayed(relative[:, None] * t)
            series = fit @ samples
            if np.abs(sizes * series[:, -3:]).max() < _ACCURACY * sizes.max():
                break
        else:
            raise NumericalError("the state varies too quickly along the ring to be integrated")
        slopes = fit @ (t * samples)
        wanted = np.concatenate([series, _ACCURACY / _OF_SLOPES * scales(values, length)[:, None] * slopes], 2)
        columns = np.hstack([*(sizes / sizes.max() * wanted)]).view(float)
        vectors, weights, _ = np.linalg.svd(np.transpose(np.linalg.qr(columns.T, "r")), full_matrices=False)
        basis = vectors[:, weights > 3 * _ACCURACY]
        self.c, self.slopes, self._span = basis.T @ series, basis.T @ slopes, span
        self._series = np.hstack([basis, np.pad(chebyshev.chebder(basis), ((0, 1), (0, 0)))])

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """Λ and dΛ/dt, with a row for each t."""
        root = np.sqrt(np.clip(t / self._span, 0, 1))
        values, slopes = np.hsplit(chebyshev.chebvander(2 * root - 1, len(self._series) - 1) @ self._series, 2)
        slopes /= self._span * np.maximum(root, 1e-6)[:, None]
        return values, slopes

    def in_modes(self, cores: Array) -> Array:
        """Σ_ij c_i(λ_a) core_ij c_j(λ_b) for each of a stack of cores."""
        return self.c.swapaxes(1, 2) @ (cores[:, None] @ self.c)

    def pulled_back(self, cores: Array, partners: Array, weights: Array) -> tuple[Array, Array]:
        """The derivatives of Σ partners ∘ in_modes(cores): in the cores, summed over the blocks, and in each λ."""
        c, slopes = self.c, self.slopes
        rows, columns = c @ partners.swapaxes(2, 3), c @ partners
        by_c = (cores[:, None] @ rows + cores[:, None].swapaxes(2, 3) @ columns).sum(0)
        return (columns @ (weights[:, None, None] * c).swapaxes(1, 2)).sum(1).real, (by_c * slopes).sum(1)
