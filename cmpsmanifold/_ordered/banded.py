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


def _substituted(F: Array, b: Array, back: bool) -> Array:
    """F⁻¹b for the columns of b, or `back` with the transpose of F."""
    if b.shape[1] == 1:
        return blas.dtrsv(F, b[:, 0], lower=True, trans=back)[:, None]
    return blas.dtrsm(1.0, F, b.T, side=True, lower=True, trans_a=not back).T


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
        room = np.empty((len(pinned), len(A) * (len(A) - size)))  # in one piece, which the allocator keeps and reuses
        for element, own in enumerate(integrals):
            blocks[first, :, second] = own.take(places, 1)  # only the upper triangle is read
            diagonal += ridge[element]
            if vector is not None:
                self.product[element] = blas.dsymv(1.0, A.T, vector[element].ravel(), lower=True)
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
        """Of one vector, or of several along a first axis."""
        size, halfway = self.size, []
        b = rhs.reshape(-1, len(self.factors), rhs.shape[-2] * size).transpose(1, 2, 0).copy()
        x, carried, edge = np.zeros_like(b), np.zeros_like(b[0, :size]), np.zeros_like(b[0, :size])
        for own, (F, Y) in zip(b, self.factors, strict=True):
            own[:size] += carried
            halfway.append(z := _substituted(F, own[-size - len(F) : -size], False))
            carried = own[-size:] - Y @ z
        for own, z, (F, Y) in zip(x[::-1], halfway[::-1], self.factors[::-1], strict=True):
            own[-size - len(F) : -size], own[-size:] = _substituted(F, z - Y.T @ edge, True), edge
            edge = own[:size]
        return x.transpose(2, 0, 1).reshape(rhs.shape)

    def degree_gains(self, vector: Array) -> Array:
        """For each element, what the energy owes to each degree from 2 on."""
        size, bubbles = self.size, vector.shape[1] - 2
        parts = [
            blas.dtrmv(F, x[-size - len(F) : -size], lower=True, trans=True)[-bubbles * size :]
            for x, (F, _) in zip(vector.reshape(len(vector), -1), self.factors, strict=True)
        ]
        return (np.reshape(parts, (len(parts), bubbles, size)) ** 2).sum(2)
