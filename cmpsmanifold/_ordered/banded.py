"""Cholesky's factors of a matrix that is a sum over elements.

A *vector* has the axes (element, function, entry). Neighbouring elements each hold their common edge: a solution
repeats its value, and a right-hand side splits it.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.linalg import blas, lapack

from .._base.arrays import Array

triangle = functools.cache(np.triu_indices)


class Banded:
    """`integrals[element, pair of functions, places]` are the matrices, and `ridge` is added to their diagonals.

    `pinned` tells for each element whether its left edge is held at zero, as the last edge always is. A matrix that
    is not positive raises `LinAlgError`. `product` is the matrix times the `vector`, if one is given.
    """

    def __init__(self, integrals: Array, places: Array, ridge: Array, pinned: list[bool], vector: Array | None) -> None:
        self.size, functions = len(places), int((2 * integrals.shape[1]) ** 0.5)
        size, (first, second) = self.size, triangle(functions)
        A, carried = np.empty((functions * size,) * 2), np.zeros((size, size))
        blocks, diagonal = A.reshape(functions, size, -1, size), A.ravel()[:: len(A) + 1].reshape(functions, size)
        self.factors, self.product = [], np.zeros((len(pinned), functions * size))
        for element, own in enumerate(integrals):
            blocks[first, :, second] = own.take(places, 1)  # only the upper triangle is read
            diagonal += ridge[element]
            if vector is not None:
                self.product[element] = blas.dsymv(1.0, A.T, vector[element].ravel(), lower=True)
            A[:size, :size] += carried
            inner = slice(size * pinned[element], -size)
            F, failed = lapack.dpotrf(A[inner, inner].T, lower=True, clean=False)
            if failed:
                raise np.linalg.LinAlgError
            Y = blas.dtrsm(1.0, F, A[inner, -size:].T, side=True, lower=True, trans_a=True)
            carried = A[-size:, -size:] - Y @ Y.T
            self.factors.append((F, Y))

    def solve(self, rhs: Array) -> Array:
        size, halfway, carried = self.size, [], np.zeros(self.size)
        for b, (F, Y) in zip(rhs.reshape(len(rhs), -1).copy(), self.factors, strict=True):
            b[:size] += carried
            halfway.append(z := blas.dtrsv(F, b[-size - len(F) : -size], lower=True))
            carried = b[-size:] - Y @ z
        result, edge = np.zeros((len(rhs), rhs[0].size)), np.zeros(size)
        for x, z, (F, Y) in zip(result[::-1], halfway[::-1], self.factors[::-1], strict=True):
            x[-size - len(F) : -size], x[-size:] = blas.dtrsv(F, z - edge @ Y, lower=True, trans=True), edge
            edge = x[:size]
        return result.reshape(rhs.shape)

    def degree_gains(self, vector: Array) -> Array:
        """For each element, what the energy owes to each degree from 2 on."""
        size, bubbles = self.size, vector.shape[1] - 2
        parts = [
            blas.dtrmv(F, x[-size - len(F) : -size], lower=True, trans=True)[-bubbles * size :]
            for x, (F, _) in zip(vector.reshape(len(vector), -1), self.factors, strict=True)
        ]
        return (np.reshape(parts, (len(parts), bubbles, size)) ** 2).sum(2)
