"""The best R_n between two fixed sides: a banded eigenproblem, solved element by element."""

from __future__ import annotations

import ctypes
import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import NumericalError
from .._kernel import Handle
from .banded import Banded, triangle
from .chain import sectors
from .compiled import pointer, tables
from .mesh import Mesh, mixed
from .sides import Side, Terms

INDEFINITE = "no quadrature keeps the norm of the ordered cMPS positive"
_MOST_AT_ONCE = 36, 130  # entries of one species and of two, up to which the factors of the whole are the quicker way
_SETTLED = 0.01  # the share of their gain that the last quarter of the conjugate gradients may have


def weighted(mesh: Mesh, window: slice, left: Array, C: Array, right: Array) -> Array:
    """The overlap of each function of a window with the coefficients C, between the norms of two sides."""
    inner = left[:, :, None] @ mesh.values(C) @ np.ascontiguousarray(right.swapaxes(-1, -2))[:, :, None]
    return mixed(mesh.basis.values.T * mesh.dx[window, None], inner)


Block = tuple[int, slice, slice]
"""A species, and the states of the two bonds that have one count each."""


@functools.lru_cache(64)
def _layout(kinds: int, before: tuple[int, ...], after: tuple[int, ...]) -> tuple[Array | slice, list[Block], Array]:
    """Which entries of R_n the counts allow, and the blocks that they fall into, also as the kernel's table."""
    rows, columns = sectors(np.array(before)), sectors(np.array(after))
    blocks = [(a, rows[count], columns[count + a]) for count in rows for a in range(kinds) if count + a in columns]
    every = np.arange(kinds * len(before) * len(after)).reshape(kinds, len(before), len(after))
    entries = [every[block].ravel() for block in blocks]
    table = [(a, i.start, i.stop - i.start, k.start, k.stop - k.start) for a, i, k in blocks]
    starts = np.cumsum([0, *map(len, entries[:-1])])
    return np.concatenate(entries) if kinds > 1 else slice(None), blocks, np.c_[table, starts].astype(np.intc)


@functools.lru_cache(16)
def _places(kinds: int, before: tuple[int, ...], after: tuple[int, ...]) -> tuple[list[tuple[Any, ...]], Array]:
    """The pairs of blocks that H joins, and for each two entries where their integral is kept, with 0 for none.

    A pair has its two species, the entries of the two sides that matter, and whether both are one block.
    """
    _, blocks, table = _layout(kinds, before, after)
    spans, pairs, used = [slice(at, at + r * s) for _, _, r, _, s, at in table], [], 1
    places = np.zeros((spans[-1].stop,) * 2, np.intp)
    for (i, one), (k, other) in itertools.combinations_with_replacement(enumerate(blocks), 2):
        if one[1] != other[1] and one[2] != other[2]:
            continue
        found = []
        for side, size in ((1, len(before)), (2, len(after))):
            flat = np.arange(size**2).reshape(size, size)[one[side], other[side]]
            distinct, where = np.unique(np.minimum(flat, flat.T) if i == k else flat, return_inverse=True)
            found.append((distinct, where.reshape(flat.shape)))
        (left, in_left), (right, in_right) = found
        block = used + in_left[:, None, :, None] * len(right) + in_right[:, None]
        places[spans[i], spans[k]] = block = block.reshape(spans[i].stop - spans[i].start, -1)
        places[spans[k], spans[i]] = block.T
        pairs.append((one[0], other[0], left, right, i == k))
        used += len(left) * len(right)
    return pairs, places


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

    exact = True
    """Whether its solves are exact."""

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
        self.counts = tuple(counts[0].tolist()), tuple(counts[1].tolist())
        self.entries, _, self.table = _layout(self.shape[0], *self.counts)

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

    def _integrals(self, shift: float, pairs: Sequence[tuple[Any, ...]]) -> Array:
        """The distinct entries of H − shift·S, with the axes (element, pair of functions, `_places`).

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
        for a, b, rows, columns, diagonal in pairs:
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

    def factorise(self, shift: float, ridge: float, start: Array, exact: bool) -> None:
        """H − shift·S, or `LinAlgError` if it is not positive. The `ridge` holds down what has next to no norm."""
        (pairs, places), (first, second) = _places(self.shape[0], *self.counts), triangle(self.mesh.degree + 1)
        integrals = self._integrals(shift, pairs)
        scale = np.abs(integrals[:, first == second].take(places.diagonal(), -1)).max(1)
        sizes = np.zeros(len(start) + 2)
        sizes[1:-1] = (start**2).max((1, 2))  # where R_n is huge, a tiny norm is no sign of a tiny weight
        weight, nearby = (scale.max(1) * sizes[1:-1]).max(), np.maximum.reduce([sizes[:-2], sizes[1:-1], sizes[2:]])
        least = weight / np.maximum(nearby, weight / scale.max() + 1e-300)
        scale = ridge * (scale + 1e-3 * scale.max(1, keepdims=True) + 1e-9 * least[:, None])
        self.factors = Banded(integrals, places, scale, self.pinned)

    def solve(self, rhs: Array) -> Array:
        return self.factors.solve(rhs)

    def lowest(self, start: Array, steps: int, lower: Sequence[Array], penalty: float) -> Step:
        """Lanczos steps with the inverse.

        `lower` holds the overlaps with other states. Each adds penalty·|state⟩⟨state| to H.
        """
        if lower:
            P, Z = np.reshape(lower, (len(lower), -1)), np.array([self.solve(each).ravel() for each in lower])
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
        return self.factors.degree_gains(vector)

    def pressures(self, C: Array) -> Array:
        """κ|∂ψ|² at the window's two ends. Moving an end outwards lowers the energy at that rate."""
        L, R, h = self.left.norms[:, :, 0], self.right.norms[:, :, 0], self.mesh.half_widths[self.window]
        ends = []
        for end in (0, -1):
            slope = (self.mesh.basis.slopes[end] / h[end] @ C[end].reshape(C.shape[1], -1)).reshape(self.shape)
            ends.append(abs(np.vdot(self.terms.kinetic[:, None, None] * slope, L[end, end] @ slope @ R[end, end])))
        return np.array(ends)


class CompiledParticle(Particle):
    """The same in the kernel. Unless its solves must be `exact`, a large R_n has them by conjugate gradients."""

    def factorise(self, shift: float, ridge: float, start: Array, exact: bool) -> None:
        (kinds, rows, columns), terms, left, right = self.shape, self.terms, self.left, self.right
        channels, force = 0, [None, None]
        if terms.force and left.channels is not None and right.channels is not None:  # pairs across the particle
            after = terms.force.joining @ right.channels.reshape(*right.channels.shape[:3], -1)
            channels, force = after.shape[2], [pointer(left.channels), pointer(after)]
        self.exact = bool(exact) or start.shape[2] <= _MOST_AT_ONCE[kinds - 1]
        self.handle, self.positive = Handle(mesh := tables(self.mesh)), ctypes.c_bool()
        self.handle.call(
            "particle_new",
            *(mesh, self.window.start, len(start), start.shape[2], len(self.table), pointer(self.table)),
            *(rows, pointer(left.norms), pointer(left.energy), force[0]),
            *(columns, pointer(right.norms), pointer(right.energy), force[1]),
            *(kinds, channels, pointer(terms.kinetic), pointer(terms.potential[self.window]), bytes(self.pinned)),
            *(shift, ridge, pointer(start), self.exact, ctypes.byref(self.positive)),
        )
        if not self.positive:
            raise np.linalg.LinAlgError

    def _called(self, entry: str, vector: Array, shape: tuple[int, ...], *more: object) -> Array:
        self.handle.call(entry, pointer(vector), *more, pointer(result := np.empty(shape)))
        return result

    def norm(self, vector: Array) -> Array:
        return self._called("particle_norm", vector, vector.shape)

    def solve(self, rhs: Array) -> Array:
        result = self._called("particle_solve", rhs, rhs.shape, _SETTLED, ctypes.byref(self.positive))
        if not self.positive:
            raise np.linalg.LinAlgError
        return result

    def degree_gains(self, vector: Array) -> Array:
        return self._called("particle_gains", vector, (len(vector), vector.shape[1] - 2))
