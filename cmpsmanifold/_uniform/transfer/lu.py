"""LU factors that are applied to one vector at a time, which takes up to ten times as long through `lu_solve`."""

import numpy as np
from scipy.linalg import blas, lapack

from ..._base.arrays import Array

_SMALL = 72


class LU:
    """The factors of a matrix A, which they overwrite. LAPACK reads rows as columns, so they are those of Aᵀ."""

    def __init__(self, A: Array) -> None:
        self.real = A.dtype.kind == "f"
        self._lu, self._pivots, _ = (lapack.dgetrf if self.real else lapack.zgetrf)(A.T, True)
        # For one complex vector, OpenBLAS's getrs takes over twice as long as two triangular solves, if A is large.
        self._whole = lapack.dgetrs if self.real else lapack.zgetrs if len(A) <= _SMALL else None
        if self._whole is None:
            self._order = lapack.dlaswp(np.arange(len(A), dtype=float)[:, None], self._pivots)[:, 0].astype(int)

    def solve(self, source: Array, left: bool) -> Array:
        """A⁻¹ source, or source A⁻¹ on the `left`. Real factors take real sources."""
        lu = self._lu
        if self._whole is not None:
            return self._whole(lu, self._pivots, source, int(not left))[0]
        if left:
            return blas.ztrsv(lu, blas.ztrsv(lu, source[self._order], lower=True, diag=True))
        solution = np.empty_like(source)
        solution[self._order] = blas.ztrsv(lu, blas.ztrsv(lu, source, trans=1), lower=True, trans=1, diag=True)
        return solution
