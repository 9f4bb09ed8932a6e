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
    is not positive raises `LinAlgError`.
    """

    def __init__(self, integrals: Array, places: Array, ridge: Array, pinned: list[bool]) -> None:
        self.size, functions = len(places), int((2 * integrals.shape[1]) ** 0.5)
        size, (first, second) = self.size, triangle(functions)
        A, carried = np.empty((functions * size,) * 2), np.zeros((size, size))
        blocks, diagonal = A.reshape(functions, size, -1, size), A.ravel()[:: len(A) + 1].reshape(functions, size)
        self.factors = []
        room = np.empty((len(pinned), len(A) * (len(A) - size)))  # in one piece, which the allocator keeps and reuses
        for element, own in enumerate(integrals):
            blocks[first, :, second] = own.take(places, 1)  # only the upper triangle is read
            diagonal += ridge[element]
            A[:size, :size] += carried
            inner, count = slice(size * pinned[element], -size), len(A) - size * (1 + pinned[element])
            F = room[element, : count**2].reshape(count, count).T
            Y = room[element, count**2 : count * (count + size)].reshape(count, size).T
            F[:], Y[:] = A[inner, inner].T, A[inner, -size:].T
            if lapack.dpotrf(F, lower=True, clean=False, overwrite_a=True)[1]:
                raise np.linalg.LinAlgError
            blas.dtrsm(1.0, F, Y, side=True, lower=True, trans_a=True, overwrite_b=True)
            carried = A[-size:, -size:] - Y @ Y.T
            self.factors.append((F, Y))

    def solve(self, rhs: Array) -> Array:
        size, halfway, b = self.size, [], rhs.reshape(len(rhs), -1).copy()
        x, carried, edge = np.zeros_like(b), np.zeros(size), np.zeros(size)
        for own, (F, Y) in zip(b, self.factors, strict=True):
            own[:size] += carried
            halfway.append(z := blas.dtrsv(F, own[-size - len(F) : -size], lower=True))
            carried = own[-size:] - Y @ z
        for own, z, (F, Y) in zip(x[::-1], halfway[::-1], self.factors[::-1], strict=True):
            own[-size - len(F) : -size], own[-size:] = blas.dtrsv(F, z - Y.T @ edge, lower=True, trans=True), edge
            edge = own[:size]
        return x.reshape(rhs.shape)

    def degree_gains(self, vector: Array) -> Array:
        """For each element, what the energy owes to each degree from 2 on."""
        size, bubbles = self.size, vector.shape[1] - 2
        parts = [
            blas.dtrmv(F, x[-size - len(F) : -size], lower=True, trans=True)[-bubbles * size :]
            for x, (F, _) in zip(vector.reshape(len(vector), -1), self.factors, strict=True)
        ]
        return (np.reshape(parts, (len(parts), bubbles, size)) ** 2).sum(2)
