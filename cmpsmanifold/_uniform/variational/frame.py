"""What the Gauss-Newton matrices of all kinds of state share: their squares, and the frame of their Cholesky factor."""

from __future__ import annotations

import abc

import numpy as np

from ..._base.arrays import Array, dag
from ..._base.cholesky import Cholesky
from ..._base.errors import NumericalError
from ..state.tangent import Tangent

DAMPING = 2.0, 3.0
"""Of W and of Y, in units of the energy per particle."""

SQUARES_FLOOR = 1e-3
"""The least weight of a direction in the squares, relative to that in the damping."""


def floored(matrix: Array, floor: float) -> Array:
    matrix = matrix.copy()
    matrix.ravel()[:: len(matrix) + 1] += floor * abs(matrix.trace())
    return matrix


def _cholesky(H: Array, diagonal: Array, least: int) -> Cholesky:
    """Rounding can leave H slightly indefinite; then a share of `diagonal` is added, from 10^`least` on."""
    for exponent in range(least, 30, 2):
        if (factor := Cholesky.of(H, 10.0**exponent * (np.abs(diagonal).astype(float) + 1e-300))) is not None:
            return factor
    raise NumericalError("the state's curvature overflows")


class Frame:
    """S with S Sᵀ the inverse of x†Hx + 2 Re x†·border·y + yᵀ·corner·y, for complex x and real y."""

    def __init__(self, H: Array, border: Array, corner: Array) -> None:
        self._factor, self.reals = _cholesky(H, H.diagonal(), -13), len(corner)
        self._border = self._factor.solve_columns(border)
        self._outer = None
        if self.reals:
            self._outer = _cholesky(corner - (dag(self._border) @ self._border).real, corner.diagonal(), -11)

    def whiten(self, vector: Array, reals: Array) -> tuple[Array, Array]:
        vector = self._factor.solve(vector, adjoint=True)
        if self._outer is None:
            return vector, reals
        return vector, self._outer.solve(reals - (vector.conj() @ self._border).real, adjoint=True)

    def unwhiten(self, vector: Array, reals: Array) -> tuple[Array, Array]:
        if self._outer is not None:
            reals = self._outer.solve(reals)
            vector = vector - self._border @ reals
        return self._factor.solve(vector), reals

    def factors(self) -> tuple[Array, Array, Array]:
        """The blocks of S⁻¹, which maps (x, y) to (Ux + Cy, Oy): the upper triangular U, then C, then O.

        Their rows and columns past the first k are those of the matrix with the first k coordinates at their best.
        """
        return self._factor.upper, self._border, np.zeros((0, 0)) if self._outer is None else self._outer.upper


class GaussNewton(abc.ABC):
    """The damped Gauss-Newton matrix of one state, at O(D⁶). Y comes first, so that the rest is that of the best B."""

    frame: Frame

    @abc.abstractmethod
    def pack(self, tangent: Tangent) -> tuple[Array, Array]:
        """A tangent's complex coordinates, Y first and W last, and its real ones."""

    @abc.abstractmethod
    def unpack(self, vector: Array, reals: Array) -> Tangent:
        """The inverse of `pack`."""

    @abc.abstractmethod
    def strain(self, step: Tangent) -> tuple[float, Tangent]:
        """Σ c‖e‖², where e is what a step adds to a word beyond first order, and its gradient Σ c J†Ne."""

    def whiten(self, gradient: Tangent) -> Tangent:
        return self.unpack(*self.frame.whiten(*self.pack(gradient)))

    def unwhiten(self, step: Tangent) -> Tangent:
        return self.unpack(*self.frame.unwhiten(*self.pack(step)))
