"""Cholesky factors that are applied to one vector at a time, which takes twice as long through `solve_triangular`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_factor, get_blas_funcs, solve_triangular

from .arrays import Array


class Cholesky:
    """H = U†U. LAPACK reads rows as columns, so it holds the lower factor Uᵀ of Hᵀ."""

    def __init__(self, lower: Array) -> None:
        self._lower, self._trsv = lower, get_blas_funcs("trsv", [lower])

    @classmethod
    def of(cls, H: Array, shift: Array | float) -> Cholesky | None:
        """From the upper triangle of H, with `shift` added to its diagonal. None if that is not positive."""
        return cls.consuming(H.copy(), shift)

    @classmethod
    def consuming(cls, H: Array, shift: Array | float, columns: Sequence[Array] = ()) -> Cholesky | None:
        """The same, with vv† added for each v of the `columns`. H is overwritten."""
        H.ravel()[:: len(H) + 1] += shift
        update, lower = get_blas_funcs("her" if H.dtype.kind == "c" else "syr", [H]), H.T
        for column in columns:
            lower = update(1.0, column.conj(), lower=True, a=lower, overwrite_a=True)
        try:
            return cls(cho_factor(lower, lower=True, overwrite_a=True, check_finite=False)[0])
        except np.linalg.LinAlgError:
            return None

    def solve(self, vector: Array, *, adjoint: bool = False) -> Array:
        """U⁻¹ or U⁻† times a vector."""
        lower, trsv = self._lower, self._trsv
        if lower.dtype.kind == "c":
            if adjoint:
                return trsv(lower, vector.conj(), lower=True).conj().astype(complex, copy=False)
            return trsv(lower, vector, lower=True, trans=1).astype(complex, copy=False)
        solution = trsv(lower, vector.real, lower=True, trans=not adjoint).astype(float, copy=False)
        return solution + 1j * self.solve(vector.imag, adjoint=adjoint) if vector.imag.any() else solution

    def solve_columns(self, columns: Array) -> Array:
        """U⁻† times a matrix."""
        if not columns.size:
            return columns
        if np.iscomplexobj(columns) and not np.iscomplexobj(self._lower):  # scipy would convert the whole factor
            return self.solve_columns(columns.real) + 1j * self.solve_columns(columns.imag)
        sources = columns.conj().astype(self._lower.dtype)
        return solve_triangular(self._lower, sources, lower=True, check_finite=False).conj().astype(complex)

    @property
    def upper(self) -> Array:
        """U."""
        return np.triu(self._lower.T)
