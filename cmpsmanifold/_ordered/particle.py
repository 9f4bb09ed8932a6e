"""The best R_n between two fixed sides: a banded eigenproblem, solved element by element."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from .._base.arrays import Array
from .chain import sectors
from .mesh import Mesh, mixed
from .sides import Side, Terms


def weighted(mesh: Mesh, window: slice, left: Array, C: Array, right: Array) -> Array:
    """The overlap of each function of a window with the coefficients C, between the norms of two sides."""
    inner = left[:, :, None] @ mesh.values(C) @ np.ascontiguousarray(right.swapaxes(-1, -2))[:, :, None]
    return mixed(mesh.basis.values.T * mesh.dx[window, None], inner)


class Particle:
    """One particle's problem. A *vector* has the axes (element, function, allowed entry of R_n).

    Neighbouring elements each hold their common edge: coefficients repeat its value, and a right-hand side splits it.
    `pinned` tells for each edge of the window whether ψ vanishes there.
    """

    def __init__(
        self, mesh: Mesh, terms: Terms, window: slice, sides: Sequence[Side], counts: Sequence[Array], pinned: Array
    ) -> None:
        self.mesh, self.terms, self.window, self.pinned = mesh, terms, window, pinned.tolist()
        self.left, self.right = sides
        before, after = map(sectors, counts)
        self.shape = (len(terms.kinetic), len(counts[0]), len(counts[1]))
        self.blocks = [
            (kind, rows, after[count + kind])
            for count, rows in before.items()
            for kind in range(self.shape[0])
            if count + kind in after
        ]
        entries = np.arange(np.prod(self.shape)).reshape(self.shape)
        parts = [entries[block].ravel() for block in self.blocks]
        self.entries, self.starts = np.concatenate(parts), [0, *itertools.accumulate(map(len, parts))]
        self.factors: list[tuple[Array, Array]] = []

    def vector(self, C: Array) -> Array:
        return C.reshape(*C.shape[:2], -1)[..., self.entries]

    def coefficients(self, vector: Array) -> Array:
        C = np.zeros((*vector.shape[:2], self.shape[0] * self.shape[1] * self.shape[2]))
        C[..., self.entries] = vector
        return C.reshape(*vector.shape[:2], *self.shape)

    def norm(self, vector: Array) -> Array:
        """The overlap matrix S, times a vector."""
        L, R = self.left.norms[:, :, 0], self.right.norms[:, :, 0]
        return self.vector(weighted(self.mesh, self.window, L, self.coefficients(vector), R))

    def _products(self, first: int, second: int, shift: float) -> list[tuple[list[Array], list[Array]]]:
        """Between two blocks, H − shift·S is Σ A⊗B. These are the A and the B for values, and those for slopes."""
        (a, rows, columns), (b, other_rows, other_columns) = self.blocks[first], self.blocks[second]
        (L, M, D), (R, N, E) = (
            side.norms[..., i, k].transpose(2, 0, 1, 3, 4)
            for side, i, k in ((self.left, rows, other_rows), (self.right, columns, other_columns))
        )
        HL, HR = self.left.energy[:, :, a, b, rows, other_rows], self.right.energy[:, :, a, b, columns, other_columns]
        h, kinetic = self.mesh.half_widths[self.window, None, None, None], self.terms.kinetic[a]
        if first != second:
            return [([h * HL, h * L], [R, HR])]
        V = self.terms.potential[self.window, :, a, None, None] - shift
        values = [h * (HL + V * L), h * L, h * kinetic * M, h * kinetic * D], [R, HR, 2 * N + E, N]
        return [values, ([kinetic / h * L], [R])]

    def _elements(self, shift: float) -> Array:
        """The matrix of each element. Only its upper triangle is read."""
        mesh, count, size = self.mesh, len(self.pinned) - 1, len(self.entries)
        functions, points = mesh.degree + 1, mesh.points
        matrix = np.zeros((count, functions, size, functions, size))
        for (i, one), (k, other) in itertools.product(enumerate(self.blocks), repeat=2):
            if one[1] != other[1] and one[2] != other[2]:
                continue
            products = self._products(i, k, shift)
            (l, m), (r, s) = products[0][0][0].shape[2:], products[0][1][0].shape[2:]
            local = np.empty((count, len(products), points, l * m, r * s))
            for place, (A, B) in enumerate(products):
                left, right = np.stack(A, -1).reshape(count, points, l * m, -1), np.stack(B, 2)
                product = np.matmul if len(A) > 1 else np.multiply
                product(left, right.reshape(count, points, -1, r * s), out=local[:, place])
            local = local.reshape(count, len(products) * points, -1)
            target = matrix[:, :, self.starts[i] : self.starts[i + 1], :, self.starts[k] : self.starts[k + 1]]
            target = target.reshape(count, functions, l, r, functions, m, s)
            for a in range(functions):
                row = mesh.basis.products[a * functions + a : (a + 1) * functions, : local.shape[1]] @ local
                target[:, a, :, :, a:] = row.reshape(count, -1, l, m, r, s).transpose(0, 2, 4, 1, 3, 5)
        return matrix.reshape(count, functions * size, -1)

    def factorise(self, shift: float, ridge: float) -> bool:
        """Cholesky's factors of H − shift·S, if it is positive. The `ridge` holds down what has next to no norm."""
        matrix, size = self._elements(shift), len(self.entries)
        diagonal = np.einsum("eii->ei", matrix)
        scale = np.abs(diagonal).reshape(len(matrix), -1, size).max(1)
        scale += 1e-3 * scale.max(1, keepdims=True) + 1e-9 * scale.max()
        diagonal += ridge * np.tile(scale, self.mesh.degree + 1)
        self.factors, carried = [], np.zeros((size, size))
        for A, pinned in zip(matrix, self.pinned, strict=False):
            own = slice(size * pinned, -size)
            A[:size, :size] += carried
            F, failed = lapack.dpotrf(A[own, own].T, lower=True, clean=False)
            if failed:
                return False
            Y = blas.dtrsm(1.0, F, A[own, -size:].T, side=True, lower=True, trans_a=True)
            carried = A[-size:, -size:] - Y @ Y.T
            self.factors.append((F, Y))
        return True

    def solve(self, rhs: Array) -> Array:
        size, halfway, carried = len(self.entries), [], np.zeros(len(self.entries))
        for b, (F, Y) in zip(rhs.reshape(len(rhs), -1).copy(), self.factors, strict=True):
            b[:size] += carried
            halfway.append(z := blas.dtrsv(F, b[-size - len(F) : -size], lower=True))
            carried = b[-size:] - Y @ z
        result, edge = np.zeros((len(rhs), rhs[0].size)), np.zeros(size)
        for x, z, (F, Y) in zip(result[::-1], halfway[::-1], self.factors[::-1], strict=True):
            x[-size - len(F) : -size], x[-size:] = blas.dtrsv(F, z - edge @ Y, lower=True, trans=True), edge
            edge = x[:size]
        return result.reshape(rhs.shape)

    def lowest(self, start: Array, steps: int, lower: Sequence[Array], penalty: float) -> tuple[Array, Array, float]:
        """Lanczos steps with the inverse: the normalised start, the new vector, and its energy above the shift.

        `lower` holds the overlaps with other states. Each adds penalty·|state⟩⟨state| to H.
        """
        if lower:
            P, Z = np.reshape(lower, (len(lower), -1)), np.array([self.solve(each).ravel() for each in lower])
            Z = np.linalg.solve(P @ Z.T + np.eye(len(P)) / penalty, Z)
        vectors, duals, images, new = [], [], [], start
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
            raise FloatingPointError("a norm is not positive")
        best, dual = images[0], duals[0]
        if len(images) > 1:
            T = np.reshape(duals, (len(duals), -1)) @ np.reshape(images, (len(duals), -1)).T
            t = np.linalg.eigh(T)[1][:, -1]
            best, dual = (np.tensordot(t * np.copysign(1, t[0]), each, 1) for each in (images, duals))
        if not (square := np.vdot(best, self.norm(best))) > 0:
            raise FloatingPointError("a norm is not positive")
        return vectors[0], best / np.sqrt(square), float(np.vdot(best, dual) / square)

    def degree_gains(self, vector: Array) -> Array:
        """For each element, what the energy owes to its second highest degree, and to its highest."""
        size = 2 * len(self.entries)
        tops = vector[:, -3:-1].reshape(len(vector), -1)
        parts = [
            blas.dtrmv(F[-size:, -size:], x, lower=True, trans=True) for x, (F, _) in zip(tops, self.factors, strict=True)
        ]
        return (np.reshape(parts, (len(parts), 2, -1)) ** 2).sum(2)

    def pressures(self, C: Array) -> Array:
        """κ|∂ψ|² at the window's two ends. Moving an end outwards lowers the energy at that rate."""
        L, R, h = self.left.norms[:, :, 0], self.right.norms[:, :, 0], self.mesh.half_widths[self.window]
        ends = []
        for end in (0, -1):
            slope = (self.mesh.basis.slopes[end] / h[end] @ C[end].reshape(C.shape[1], -1)).reshape(self.shape)
            ends.append(abs(np.vdot(self.terms.kinetic[:, None, None] * slope, L[end, end] @ slope @ R[end, end])))
        return np.array(ends)
