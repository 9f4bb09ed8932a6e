"""The best R_n between two fixed sides: a banded eigenproblem, solved element by element."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import NumericalError
from .banded import Banded, triangle
from .chain import sectors
from .mesh import Mesh, mixed
from .sides import Side, Terms

INDEFINITE = "no quadrature keeps the norm of the ordered cMPS positive"
_MOST_AT_ONCE = 130  # entries
_MOST_ITERATIONS, _SETTLED = 60, 0.01  # the share of their gain that the last four may have


def weighted(mesh: Mesh, window: slice, left: Array, C: Array, right: Array) -> Array:
    """The overlap of each function of a window with the coefficients C, between the norms of two sides."""
    inner = left[:, :, None] @ mesh.values(C) @ np.ascontiguousarray(right.swapaxes(-1, -2))[:, :, None]
    return mixed(mesh.basis.values.T * mesh.dx[window, None], inner)


class _Layout(NamedTuple):
    """Which `entries` of R_n the counts allow. They fall into `blocks`, one for each species and count.

    `pairs` lists the blocks that H joins: their species, the entries of the two sides that matter, and whether both
    are one block. `places` tells for each two entries where their integral is kept, with 0 for none.
    """

    entries: Array | slice
    blocks: list[tuple[int, slice, slice]]
    starts: list[int]
    pairs: list[tuple[int, int, Array, Array, bool]]
    places: Array


@functools.lru_cache(64)
def _layout(kinds: int, before: tuple[int, ...], after: tuple[int, ...]) -> _Layout:
    rows, columns = sectors(np.array(before)), sectors(np.array(after))
    blocks = [(a, rows[count], columns[count + a]) for count in rows for a in range(kinds) if count + a in columns]
    every = np.arange(kinds * len(before) * len(after)).reshape(kinds, len(before), len(after))
    entries = [every[block].ravel() for block in blocks]
    starts, pairs, used = np.cumsum([0, *map(len, entries)]), [], 1
    places = np.zeros((starts[-1],) * 2, np.intp)
    for i, k in [*((i, i) for i in range(len(blocks))), *itertools.combinations(range(len(blocks)), 2)]:
        one, other = blocks[i], blocks[k]
        if one[1] != other[1] and one[2] != other[2]:
            continue
        found = []
        for side, size in ((1, len(before)), (2, len(after))):
            flat = np.arange(size**2).reshape(size, size)[one[side], other[side]]
            distinct, where = np.unique(np.minimum(flat, flat.T) if i == k else flat, return_inverse=True)
            found.append((distinct, where.reshape(flat.shape)))
        (left, in_left), (right, in_right) = found
        block = (used + in_left[:, None, :, None] * len(right) + in_right[:, None]).reshape(len(entries[i]), -1)
        places[starts[k] : starts[k + 1], starts[i] : starts[i + 1]] = block.T
        places[starts[i] : starts[i + 1], starts[k] : starts[k + 1]] = block
        pairs.append((one[0], other[0], left, right, i == k))
        used += len(left) * len(right)
    return _Layout(np.concatenate(entries) if kinds > 1 else slice(None), blocks, starts.tolist(), pairs, places)


class Step(NamedTuple):
    """Two normalised vectors, the new one's energy above the shift, and its weight on each element."""

    old: Array
    new: Array
    height: float
    weights: Array


class Particle:
    """One particle's problem, on vectors of the entries of R_n that the counts allow.

    `pinned` tells for each element whether ψ vanishes at its left edge.
    """

    def __init__(
        self,
        mesh: Mesh,
        terms: Terms,
        window: slice,
        sides: Sequence[Side],
        counts: Sequence[Array],
        pinned: list[bool],
    ) -> None:
        self.mesh, self.terms, self.window, self.pinned = mesh, terms, window, pinned
        self.left, self.right = sides
        self.shape = (len(terms.kinetic), len(counts[0]), len(counts[1]))
        self.layout = _layout(self.shape[0], *(tuple(each.tolist()) for each in counts))
        self.entries = self.layout.entries
        self.factors: list[Banded] = []

    def vector(self, C: Array) -> Array:
        return C.reshape(*C.shape[:2], -1)[..., self.entries]

    def coefficients(self, vector: Array) -> Array:
        if isinstance(self.entries, slice):
            return vector.reshape(*vector.shape[:2], *self.shape)
        C = np.zeros((*vector.shape[:2], self.shape[0] * self.shape[1] * self.shape[2]))
        C[..., self.entries] = vector
        return C.reshape(*vector.shape[:2], *self.shape)

    def norm(self, vector: Array) -> Array:
        """The overlap matrix S, times a vector."""
        L, R = self.left.norms[:, :, 0], self.right.norms[:, :, 0]
        return self.vector(weighted(self.mesh, self.window, L, self.coefficients(vector), R))

    def _integrals(self, shift: float, whole: bool) -> Array:
        """The distinct entries of H − shift·S, with the axes (element, pair of functions, `_Layout.places`).

        At each point the operator is a sum of products A⊗B of a matrix from each side, for values and for slopes.
        """
        mesh, count = self.mesh, len(self.pinned)
        h, table = mesh.half_widths[self.window, None, None], mesh.basis.products
        (left, HL), (right, HR) = ([F.reshape(*F.shape[:-2], -1) for F in side[:2]] for side in (self.left, self.right))
        before, after = (
            None if side.channels is None else side.channels.reshape(count, mesh.points, side.channels.shape[2], -1)
            for side in (self.left, self.right)
        )
        parts = [np.zeros((count, len(table), 1))]
        for a, b, rows, columns, diagonal in self.layout.pairs:
            if not (diagonal or whole):
                break
            A = np.concatenate([HL[:, :, a, b, None], left], 2).take(rows, -1)
            B = np.concatenate([right[:, :, :1], HR[:, :, a, b, None], right[:, :, :0:-1]], 2).take(columns, -1)
            kinetic = self.terms.kinetic[a]
            if diagonal:
                A[:, :, 0] += (self.terms.potential[self.window, :, a, None] - shift) * A[:, :, 1]
                A[:, :, 2:] *= kinetic
                B[:, :, 2] += 2 * B[:, :, 3]
            else:
                A, B = A[:, :, :2], B[:, :, :2]
            values = np.ascontiguousarray(A.swapaxes(2, 3)) * h[..., None] @ B
            if diagonal and self.terms.force and before is not None and after is not None:  # pairs across the particle
                values += (
                    before[..., rows].swapaxes(2, 3) * h[..., None] @ self.terms.force.joining @ after[..., columns]
                )
            parts.append(table[:, : mesh.points] @ values.reshape(count, mesh.points, -1))
            if diagonal:
                np.matmul(
                    (A[:, :, 1] * (kinetic / 2 / h))[..., None].repeat(2, -1), B[:, :, :1].repeat(2, 2), out=values
                )
                parts[-1] += table[:, mesh.points :] @ values.reshape(count, mesh.points, -1)
        return np.concatenate(parts, -1)

    def factorise(self, shift: float, ridge: float, start: Array, exact: bool) -> bool:
        """H − shift·S, if it is positive. The `ridge` holds down what has next to no norm.

        Unless the solves must be `exact`, a large mixture has each block factorised alone, for one solve from `start`.
        """
        places, starts, (first, second) = self.layout.places, self.layout.starts, triangle(self.mesh.degree + 1)
        whole = exact or len(places) <= _MOST_AT_ONCE or len(starts) == 2
        self.parts = [slice(None)] if whole else [slice(*ends) for ends in itertools.pairwise(starts)]
        integrals = self._integrals(shift, whole)
        scale = np.abs(integrals[:, first == second].take(places.diagonal(), -1)).max(1)
        sizes = np.zeros(len(start) + 2)
        sizes[1:-1] = (start**2).max((1, 2))  # where R_n is huge, a tiny norm is no sign of a tiny weight
        weight, nearby = (scale.max(1) * sizes[1:-1]).max(), np.maximum.reduce([sizes[:-2], sizes[1:-1], sizes[2:]])
        least = weight / np.maximum(nearby, weight / scale.max() + 1e-300)
        scale = ridge * (scale + 1e-3 * scale.max(1, keepdims=True) + 1e-9 * least[:, None])
        try:
            self.factors = [
                Banded(integrals, places[at, at], scale[:, at], self.pinned, None if whole else start[..., at])
                for at in self.parts
            ]
        except np.linalg.LinAlgError:
            return False
        self.start = start
        return True

    def _exchange(self, vector: Array) -> Array:
        """The part of H between different blocks, times a vector. It lets two species pass each other."""
        mesh, layout, values = self.mesh, self.layout, self.mesh.values(vector)
        result, points = np.zeros_like(values), values.shape[:2]
        for (i, (a, rows, columns)), (k, (b, others, more)) in itertools.permutations(enumerate(layout.blocks), 2):
            if rows == others:
                A, B = self.left.norms[:, :, 0, rows, rows], self.right.energy[:, :, b, a, more, columns]
            elif columns == more:
                A, B = self.left.energy[:, :, a, b, rows, others], self.right.norms[:, :, 0, more, more]
            else:
                continue
            result[..., self.parts[i]] += (A @ values[..., self.parts[k]].reshape(*points, A.shape[3], -1) @ B).reshape(
                *points, -1
            )
        return mixed(mesh.basis.values.T * mesh.dx[self.window, None], result)

    def solve(self, rhs: Array) -> Array:
        """Directly, or by conjugate gradients with the blocks as their preconditioner."""
        if len(self.factors) == 1:
            return self.factors[0].solve(rhs)
        products = [factor.product.reshape(*rhs.shape[:2], -1) for factor in self.factors]
        product = np.concatenate(products, -1) + self._exchange(self.start)
        size = np.vdot(self.start, rhs) / abs(np.vdot(self.start, product))
        result, residual, gains = size * self.start, rhs - size * product, []
        direction, within, before = 0 * rhs, 0 * rhs, np.inf
        for _ in range(_MOST_ITERATIONS):
            solved = [factor.solve(residual[..., at]) for factor, at in zip(self.factors, self.parts, strict=True)]
            square = np.vdot(step := np.concatenate(solved, -1), residual)
            direction, within, before = step + square / before * direction, residual + square / before * within, square
            product = within + self._exchange(direction)
            if not (curvature := np.vdot(direction, product)) > 0:
                break
            result, residual = result + square / curvature * direction, residual - square / curvature * product
            gains.append(square**2 / curvature)
            if sum(gains[-4:]) < _SETTLED * sum(gains):
                break
        return result

    def lowest(self, start: Array, steps: int, lower: Sequence[Array], penalty: float) -> Step:
        """Lanczos steps with the inverse.

        `lower` holds the overlaps with other states. Each adds penalty·|state⟩⟨state| to H.
        """
        if lower:
            P, Z = np.reshape(lower, (len(lower), -1)), self.solve(np.array(lower)).reshape(len(lower), -1)
            Z = np.linalg.solve(P @ Z.T + np.eye(len(P)) / penalty, Z)
        vectors: list[Array] = []
        duals, images, new = vectors[:], vectors[:], start
        for _ in range(steps):
            dual = self.norm(new)
            if (square := np.vdot(new, dual)) <= (1e-12 * np.vdot(images[-1], duals[-1]) ** 2 if images else 0):
                break
            vectors.append(new / np.sqrt(square))
            duals.append(dual / np.sqrt(square))
            new = self.solve(duals[-1])
            images.append(new := new - ((P @ new.ravel()) @ Z).reshape(new.shape) if lower else new)
            for vector, dual in zip(vectors * 2, duals * 2, strict=True) if steps > 1 else ():
                new = new - np.vdot(dual, new) * vector
        if not images:
            raise NumericalError(INDEFINITE)
        best, dual = images[0], duals[0]
        if len(images) > 1:
            T = np.reshape(duals, (len(duals), -1)) @ np.reshape(images, (len(duals), -1)).T
            t = np.linalg.eigh(T)[1][:, -1]
            best, dual = (np.tensordot(t * np.copysign(1, t[0]), each, 1) for each in (images, duals))
        weights = (best * self.norm(best)).sum((1, 2))
        if not (square := weights.sum()) > 0:
            raise NumericalError(INDEFINITE)
        return Step(vectors[0], best / np.sqrt(square), float(np.vdot(best, dual) / square), weights / square)

    def degree_gains(self, vector: Array) -> Array:
        gains = (factor.degree_gains(vector[..., at]) for factor, at in zip(self.factors, self.parts, strict=True))
        return functools.reduce(np.add, gains)

    def pressures(self, C: Array) -> Array:
        """κ|∂ψ|² at the window's two ends. Moving an end outwards lowers the energy at that rate."""
        L, R, h = self.left.norms[:, :, 0], self.right.norms[:, :, 0], self.mesh.half_widths[self.window]
        ends = []
        for end in (0, -1):
            slope = (self.mesh.basis.slopes[end] / h[end] @ C[end].reshape(C.shape[1], -1)).reshape(self.shape)
            ends.append(abs(np.vdot(self.terms.kinetic[:, None, None] * slope, L[end, end] @ slope @ R[end, end])))
        return np.array(ends)
