"""Cholesky factors of large matrices, without the transposed copies that scipy would make."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from .arrays import Array


def _routine(name: str, matrix: Array) -> Any:
    return getattr(lapack if name == "potrf" else blas, "sdcz"["fdFD".index(matrix.dtype.char)] + name)


class Cholesky:
    """H = U†U. LAPACK reads rows as columns, so it holds the lower factor Uᵀ of Hᵀ."""

    def __init__(self, lower: Array) -> None:
        self._lower = lower

    @classmethod
    def of(cls, H: Array, shift: Array | float) -> Cholesky | None:
        """From the upper triangle of H, with `shift` added to its diagonal. None if that is not positive."""
        return cls.consuming(H.copy(), shift)

    @classmethod
    def consuming(cls, H: Array, shift: Array | float, columns: Sequence[Array] = ()) -> Cholesky | None:
        """The same, with vv† added for each v of the `columns`. H is overwritten."""
        H.ravel()[:: len(H) + 1] += shift
        update, factorise = _routine("her" if H.dtype.kind == "c" else "syr", H), _routine("potrf", H)
        lower = H.T
        for column in columns:
            lower = update(1.0, column.conj(), lower=True, a=lower, overwrite_a=True)
        lower, failed = factorise(lower, lower=True, clean=False, overwrite_a=True)
        return None if failed else cls(lower)

    def solve(self, vector: Array, *, adjoint: bool = False) -> Array:
        """U⁻¹ or U⁻† times a vector."""
        lower, trsv = self._lower, _routine("trsv", self._lower)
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
        trsm = _routine("trsm", self._lower)
        if self._lower.dtype.kind == "c":
            return trsm(1, self._lower, columns.conj(), lower=True).conj().astype(complex, copy=False)
        real, imaginary = (trsm(1, self._lower, part, lower=True) for part in (columns.real, columns.imag))
        return (real + 1j * imaginary).astype(complex, copy=False)

    @property
    def upper(self) -> Array:
        """U."""
        return np.triu(self._lower.T)
