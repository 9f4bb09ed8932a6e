"""Matrices in T's modes of which only the rows and the columns of the m slow modes matter.

An integral along an arc has that shape, since at each position one side of it is long. A *cross* holds the m rows, and
after them what is left of the m columns. Crosses come in arrays of the shape (block, count, m, 2n − m), which can be
added and multiplied entry by entry. Each product with one costs O(m n²). With m = n they are plain matrices.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array
from .arcs import Eigenmodes
from .propagator import Environment, Insertion

_WORTH = 0.4  # with a larger share of slow modes, leaving out the others saves nothing


def _flat(array: Array) -> Array:
    """With the count and the slow modes on one axis."""
    return array.reshape(len(array), array.shape[1] * array.shape[2], array.shape[3])


def _product(array: Array, matrix: Array) -> Array:
    return (_flat(array) @ matrix).reshape(*array.shape[:3], matrix.shape[-1])


def _traces(vectors: Array) -> Array:
    return vectors[:, :, :: math.isqrt(vectors.shape[-1]) + 1].sum(2, keepdims=True)


def traced(environment: Environment) -> Array:
    """Its left side and its right side in each sector, each with the other traced out."""
    right, left = environment
    return np.array([(_traces(right) * left).sum(1), (_traces(left) * right).sum(1)])


class Crosses:
    """Those of one set of modes, with at least so many `slow` ones."""

    def __init__(self, modes: Eigenmodes, slow: int) -> None:
        self.modes, self.n = modes, modes.values.shape[1]
        self.m = slow if slow < _WORTH * self.n else self.n
        self.whole = self.m == self.n

    def _joined(self, rows: Array, columns: Array) -> Array:
        return np.concatenate([rows, columns], 3)

    def of(self, matrix: Array) -> Array:
        """The cross of a matrix in the modes."""
        m, matrix = self.m, matrix[:, None]
        return matrix if self.whole else self._joined(matrix[:, :, :m], matrix[:, :, m:, :m].swapaxes(2, 3))

    def transposed(self, X: Array) -> Array:
        m, n = self.m, self.n
        corner = X[..., :m].swapaxes(2, 3)
        return corner if self.whole else np.concatenate([corner, X[..., n:], X[..., m:n]], 3)

    def dense(self, X: Array) -> Array:
        """The matrices, with zeros between the fast modes."""
        if self.whole:
            return X
        m, n = self.m, self.n
        matrices = np.zeros((*X.shape[:2], n, n), complex)
        matrices[:, :, :m], matrices[:, :, m:, :m] = X[..., :n], X[..., n:].swapaxes(2, 3)
        return matrices

    def _applied(self, operators: Sequence[Insertion], vectors: Array, *, left: bool) -> Array:
        """Each operator on its own vectors, or on the same ones."""
        each = np.broadcast_to(vectors, (len(vectors), len(operators), *vectors.shape[2:])).swapaxes(0, 1)
        images = (
            (X.on_left if left else X.on_right)(self.modes.by_sector(own)).reshape(own.shape)
            for X, own in zip(operators, each, strict=True)
        )
        return np.stack([*images], 1)

    def inserted(self, operators: Sequence[Insertion]) -> Array:
        """The crosses of these operators."""
        m, right, left = self.m, self.modes.right, self.modes.left
        rows = _product(self._applied(operators, left[:, None, :m], left=True), right.swapaxes(1, 2))
        if self.whole:
            return rows
        images = self._applied(operators, right[:, None, :m], left=False)
        return self._joined(rows, _product(images, left[:, m:].swapaxes(1, 2)))

    def outer(self, start: Array, weights: Array, end: Array) -> Array:
        """Σ_q start_aq weights_q end_bq, for each row of weights."""
        m, weights = self.m, weights[:, None]
        rows = _product(start[:, None, :m] * weights, end.swapaxes(1, 2))
        if self.whole:
            return rows
        return self._joined(rows, _product(end[:, None, :m] * weights, start[:, m:].swapaxes(1, 2)))

    def inner(self, start: Array, X: Array, end: Array) -> tuple[Array, Array]:
        """start_aq X_ab end_bq at each q: summed over b for each slow a, and over the fast a for each slow b."""
        m, n = self.m, self.n
        rows = _product(X[..., :n], end) * start[:, None, :m]
        return rows, rows[:, :, :0] if self.whole else _product(X[..., n:], start[:, m:]) * end[:, None, :m]

    def margins(self, start: Array, X: Array, end: Array, inner: tuple[Array, Array], weights: Array) -> Array:
        """The same with weights at q, summed over the crosses: over b for each a, and over a for each b."""
        m, n, weights = self.m, self.n, weights[:, None]
        margins = np.empty((2, *start.shape), complex)
        margins[0, :, :m] = (inner[0] * weights).sum(1)
        np.multiply(_flat(X[..., :n]).swapaxes(1, 2) @ _flat(start[:, None, :m] * weights), end, out=margins[1])
        if not self.whole:
            margins[0, :, m:] = _flat(X[..., n:]).swapaxes(1, 2) @ _flat(end[:, None, :m] * weights) * start[:, m:]
            margins[1, :, :m] += (inner[1] * weights).sum(1)
        return margins

    def times(self, X: Array, matrix: Array) -> Array:
        """Each cross times a matrix."""
        rows = _product(X[..., : self.n], matrix)
        if self.whole:
            return rows
        return np.concatenate([rows, X[..., self.n :].swapaxes(2, 3) @ matrix[:, None, : self.m]], 2)

    def after(self, matrix: Array, X: Array) -> Array:
        """A matrix times each cross."""
        if self.whole:
            return matrix[:, None] @ X
        return self.times(self.transposed(X), matrix.swapaxes(1, 2)).swapaxes(2, 3)

    def environments(self, X: Array) -> list[Environment]:
        """The crosses as operators. They have 2m terms."""
        m, n, modes = self.m, self.n, self.modes
        rights, lefts = [modes.right] * X.shape[1], _product(X[..., :n], modes.left).swapaxes(0, 1)
        if self.whole:
            return [Environment(*map(modes.by_sector, sides)) for sides in zip(rights, lefts, strict=True)]
        return [
            Environment(
                *(
                    modes.by_sector(np.hstack(parts))
                    for parts in ((modes.right[:, :m], right), (left, modes.left[:, :m]))
                )
            )
            for right, left in zip(_product(X[..., n:], modes.right[:, m:]).swapaxes(0, 1), lefts, strict=True)
        ]

    def traced(self, X: Array) -> Array:
        """What `traced` gives for each of their environments, at O(m n)."""
        right, left = self.modes.right, self.modes.left
        sides = ((self.transposed(X), right, left), (X, left, right))
        each = np.array([self.times(Y, _traces(other))[..., 0] @ own for Y, other, own in sides])
        return each.reshape(2, len(self.modes.phases), -1, *each.shape[2:]).sum(2).transpose(2, 0, 1, 3)

    def commutator(self, operators: Sequence[Insertion], h: Array, Y: Array, environments: list[Environment]) -> Array:
        """Σ [h, Y] over whole operators h, which come with their crosses, and crosses Y with their environments."""
        m, n, modes = self.m, self.n, self.modes
        h_columns, Y_columns = (_flat(self.transposed(X)[..., :n]).swapaxes(1, 2) for X in (h, Y))
        total = h_columns @ _flat(Y[..., :n]) - Y_columns @ _flat(h[..., :n])
        if not self.whole:
            right, left = (
                np.stack([side.reshape(len(h), 2 * m, -1) for side in sides], 1)
                for sides in zip(*environments, strict=True)
            )
            fast = left[:, :, :m] - _product(Y[..., :m], modes.left[:, :m])
            total[:, :, :m] += modes.left @ self._applied(operators, right[:, :, m:], left=False).sum(1).swapaxes(1, 2)
            total[:, :m] -= self._applied(operators, fast, left=True).sum(1) @ modes.right.swapaxes(1, 2)
        return total
