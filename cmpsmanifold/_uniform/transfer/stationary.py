"""The infinite line, where only T's leading mode is left. In the left gauge that is l = 1, with the eigenvalue 0.

So nothing is searched for: one LU factorisation gives the right mode, and does every solve.
"""

import numpy as np

from ..._base.arrays import Array, stacked
from ..._base.errors import NumericalError
from .blocks import Basis, leading_block
from .calculus import Scalar
from .lu import LU
from .propagator import Propagator


class _Resolvent:
    """Solves with T − s·ll†, which is T but for the leading mode. A real state needs only the symmetric block."""

    def __init__(self, basis: Basis, T: Array, leading: Array, size: float) -> None:
        self._basis, self._span = basis, basis.spans[0]
        one = basis.pack(leading, left=True)[self._span].real
        T[one != 0] -= np.outer(one[one != 0], size / (one @ one) * one)
        self._factors = LU(T)

    def __call__(self, sources: Array, *, left: bool) -> Array:
        packed = self._basis.pack(-sources, left=left)
        solutions = np.zeros(packed.shape, complex)
        for source, solution in zip(
            *(X.reshape(-1, X.shape[-1])[:, self._span] for X in (packed, solutions)), strict=True
        ):
            solution[:] = self._factors.solve(source.real, left)
            if source.imag.any():
                solution += 1j * self._factors.solve(source.imag, left)
        return self._basis.unpack(solutions, left=left)


def stationary(Q: Array, R: Array, length: float, *, split: bool) -> Propagator:
    """The propagator of a stretch of this length, with the leading mode alone."""
    left = np.eye(len(Q), dtype=complex).reshape(1, 1, -1)
    resolvent = _Resolvent(*leading_block(Q, stacked(R), split=split), left[0, 0], float(np.abs(Q).max()) or 1.0)
    with np.errstate(all="ignore"):
        right = resolvent(left, left=False)
        right /= (left * right).sum()
    if not np.abs(right).max() < 2:  # it is a density matrix
        raise NumericalError("the state has no single leading mode")
    return Propagator(right, left, Scalar(np.zeros((1, 1), complex), length), resolvent)
