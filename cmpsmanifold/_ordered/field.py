"""The local values, the correlations and the entanglement of one chain."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .chain import Chain, Cusp
from .mesh import Mesh, mixed, moved, rule, shapes
from .sides import adjoint, facing, spread

_FIRST, _SECOND = 14, 20  # points on an element for the two positions of a correlation
_FAINT = 1e-9  # a Schmidt weight that an entropy leaves out
_BATCH = 2**14


def _without_cusp(chain: Chain) -> tuple[Mesh, list[Array]]:
    """The same ψ as a plain product of matrices, with α + β(x − y) = (α − βy, β)·(1, x). The ranks double."""
    old, (alpha, beta), R = chain.mesh, chain.cusp, []
    mesh = Mesh(old.edges, old.degree + 2, old.points * 3 // 2)
    origins = [old.edges[[window.start, window.stop]].mean() for window in chain.windows]
    for n, (C, window) in enumerate(zip(chain.R, chain.windows, strict=True)):
        x, one = mesh.x[window], np.ones((*mesh.x[window].shape, 1))
        left = np.stack([one[..., 0], x - origins[n - 1]], -1) if n and beta else one
        right = (
            np.stack([alpha - beta * (x - origins[n]), beta * one[..., 0]], -1) if n + 1 < len(chain) and beta else one
        )
        values = np.einsum("egi,egalr,egk->egalirk", left, mixed(shapes(mesh.rule.nodes, old.degree)[0], C), right)
        R.append(mixed(mesh.basis.fit, values.reshape(*values.shape[:3], left.shape[-1] * C.shape[3], -1)))
    return mesh, R


class OrderedField:
    """A chain with the norms to both sides of every point. A *table* holds a function at the points of `mesh`."""

    def __init__(self, chain: Chain) -> None:
        self.windows, (self.mesh, self.R) = chain.windows, _without_cusp(chain)
        self._sources: dict[tuple[int, bool], Array] = {}
        for back in (True, False):
            for n in range(len(chain))[:: -1 if back else 1]:
                R = self.mesh.values(facing(self.R[n], back))
                source = (adjoint(R) @ self._norm(n + back, back, self.windows[n])[:, :, None] @ R).sum(2)
                size = np.einsum("eg,egii->", self.mesh.dx[self.windows[n]], source).real if back else 1.0
                self.R[n], self._sources[n, back] = self.R[n] / np.sqrt(size), source / size

    def _norm(self, bond: int, back: bool, window: slice) -> Array:
        """Of the particles before a bond, all to the left of each point, or `back` of those after it."""
        if not 0 <= (n := bond if back else bond - 1) < len(self.R):
            return np.ones((*self.mesh.x[window].shape, 1, 1))
        return spread(self.mesh, Cusp(), self._sources[n, back], self.windows[n], window, back)

    def _norm_at(self, bond: int, back: bool, element: int, t: Array) -> Array:
        weights = legendre.legvander(t, self.mesh.points - 1) @ self.mesh.rule.fit
        return np.tensordot(weights, self._norm(bond, back, slice(element, element + 1))[0], 1)

    def local(
        self, bra: Sequence[tuple[tuple[int, ...], Array]], ket: Sequence[tuple[tuple[int, ...], Array]]
    ) -> Array:
        """The table of ⟨bra† ket⟩ for two sums of products of neighbours' R, all at one point.

        A product comes as its species, and the weights of itself and of its slope in each particle's position.
        """
        mesh, count, table = self.mesh, len(ket[0][0]), np.zeros(self.mesh.x.shape, self.R[0].dtype)
        if not count:
            return table + 1
        for n in range(len(self.R) - count + 1):
            own = self.windows[n : n + count]
            window = slice(max(each.start for each in own), min(each.stop for each in own))
            if window.start >= window.stop:
                continue
            C = [moved(self.R[n + k], own[k], window) for k in range(count)]
            R, dR, sums = [mesh.values(each) for each in C], [mesh.slopes(each, window) for each in C], []
            for products in (bra, ket):
                total = 0
                for kinds, weights in products:
                    for derived in np.flatnonzero(weights):
                        factors = [(dR if k + 1 == derived else R)[k][:, :, kind] for k, kind in enumerate(kinds)]
                        total = total + weights[derived] * list(itertools.accumulate(factors, np.matmul))[-1]
                sums.append(total)
            inner = adjoint(np.asarray(sums[0])) @ self._norm(n, False, window) @ sums[1]
            table[window] += (inner * self._norm(n + count, True, window)).sum((2, 3))
        return table

    def at(self, table: Array, x: Array) -> Array:
        """A table at flat positions. At an edge it is the mean of both sides."""
        mesh, series, result = self.mesh, table @ self.mesh.rule.fit.T, np.zeros(len(x), table.dtype)
        for start in range(0, len(x), _BATCH):
            element, t = mesh.locate(x[start : start + _BATCH])
            values = legendre.legval(t, series[element].T, tensor=False)
            result[start : start + _BATCH] = np.where(
                (t == -1) & (element > 0), (values + table[element - 1, -1]) / 2, values
            )
        return result

    def _matrices(self, element: int, t: Array) -> dict[int, Array]:
        """R_n of the particles that reach an element, at positions within it."""
        functions = shapes(t, self.mesh.degree)[0]
        return {
            n: np.tensordot(functions, C[element - window.start], 1)
            for n, (C, window) in enumerate(zip(self.R, self.windows, strict=True))
            if window.start <= element < window.stop
        }

    def _carried(
        self, F: dict[int, Array], ahead: int, signs: Array, element: int, start: Array, stop: float = 1.0
    ) -> tuple[dict[int, Array], dict[int, Array], Array]:
        """Solve F_{n+1}′ = Σ sign R_{n+ahead}† F_n R_n over a part of an element, for a batch of starting values.

        The ket has passed n particles, and the bra so many more. Returns F and R at the part's points, and the points.
        """
        points, share = rule(_SECOND), (stop - start[:, None]) / 2
        t = start[:, None] + share * (points.nodes + 1)
        R, inside = self._matrices(element, t), {n: each[:, None] for n, each in F.items()}
        running = points.running[0] * (share * self.mesh.half_widths[element])[..., None]
        running[:, -1] = points.weights * share * self.mesh.half_widths[element]
        for n in R:
            if n in inside and n + ahead in R:
                bra = np.ascontiguousarray(adjoint(R[n + ahead]) * signs[:, None, None])
                inside[n + 1] = inside.get(n + 1, 0) + mixed(running, (bra @ (inside[n][:, :, None] @ R[n])).sum(2))
        return inside, R, t

    def _onward(self, inside: dict[int, Array], ahead: int, element: int) -> dict[int, Array]:
        """F at the end of an element, without the counts whose next particle can no longer come."""
        stops = [*(window.stop for window in self.windows), np.inf]
        return {n: F[:, -1] for n, F in inside.items() if min(stops[n], stops[n + ahead]) > element + 1}

    def pairs(self, kind: int, signs: Array | None) -> Array:
        """A correlation for x < y, as Legendre series with the axes (x's element, y's element, species, x, y).

        With the `signs` of passing each species it is ⟨ψ†(x) ψ(y)⟩. Without them it is ⟨n(x) n(y)⟩ of distinct
        particles, for each species at y. Within one element, y is counted from x to the element's end.
        """
        mesh, kinds, first = self.mesh, self.R[0].shape[2], rule(_FIRST)
        ahead = int(signs is not None)
        table = np.zeros((len(mesh), len(mesh), 1 if ahead else kinds, _FIRST, _SECOND), self.R[0].dtype)
        whole: dict[tuple[int, int], Array] = {}
        for home in range(len(mesh)):
            F = {}
            for n, own in self._matrices(home, first.nodes).items():
                opened = adjoint(own[:, kind]) @ self._norm_at(n, False, home, first.nodes)
                F[n + 1 - ahead] = opened if ahead else opened @ own[:, kind]
            for element in range(home, len(mesh)):
                start = first.nodes if element == home else -np.ones(1)
                inside, R, t = self._carried(F, ahead, np.ones(kinds) if signs is None else signs, element, start)
                for n in R.keys() & inside.keys():
                    if element == home or (closing := whole.get((n, element))) is None:
                        closing = self._norm_at(n + 1, True, element, t)[:, :, None] @ R[n].swapaxes(-1, -2)
                        closing = closing[:, :, [kind]] if ahead else R[n].conj() @ closing
                        whole[n, element] = closing
                    table[home, element] += (inside[n][:, :, None] * closing).sum((3, 4)).transpose(2, 0, 1)
                if not (F := self._onward(inside, ahead, element)):
                    break
        return first.fit @ table @ rule(_SECOND).fit.T

    def pairs_at(self, series: Array, x: Array, y: Array) -> Array:
        """One species of `pairs`, at flat positions x ≤ y."""
        result = np.zeros(len(x), series.dtype)
        for start in range(0, len(x), _BATCH):
            (home, s), (element, t) = (self.mesh.locate(each[start : start + _BATCH]) for each in (x, y))
            t = np.where(home == element, np.clip(2 * (t - s) / np.maximum(1 - s, 1e-300) - 1, -1, 1), t)
            half = (legendre.legvander(s, _FIRST - 1)[:, None] @ series[home, element])[:, 0]
            result[start : start + _BATCH] = (half * legendre.legvander(t, _SECOND - 1)).sum(1)
        return result

    def _outer_states(self, element: int, t: Array, back: bool) -> Iterator[tuple[int, Array]]:
        """For each bond, the Schmidt states left of a point, or `back` right of it, as rows in that bond's basis."""
        for bond in range(len(self.R) + 1):
            if (bond and self.windows[bond - 1].start > element) or (
                bond < len(self.R) and self.windows[bond].stop <= element
            ):
                continue
            near, far = (self._norm_at(bond, side, element, t)[0] for side in (back, not back))
            sizes = np.sqrt(np.abs(near.diagonal())) + 1e-150  # those of two summed chains can be decades apart
            weights, U = np.linalg.eigh(near / sizes / sizes[:, None])
            root = adjoint(U * np.sqrt(np.maximum(weights, 0))) * sizes
            weights, U = np.linalg.eigh(root @ far.T @ adjoint(root))
            if (weights > _FAINT).any():
                yield bond, adjoint(U[:, weights > _FAINT]) @ root

    def entropy(self, start: float, stop: float) -> float:
        """Of an interval, from the density matrix of all that lies outside it."""
        (first, last), (s, t) = self.mesh.locate(np.array([start, stop]))
        left, right = dict(self._outer_states(first, s[None], False)), dict(self._outer_states(last, t[None], True))
        blocks, signs = {}, np.ones(self.R[0].shape[2])
        for n, k in itertools.combinations_with_replacement(left, 2):  # of the ket, and of the bra
            opened = np.einsum("ai,bj->abij", left[k].conj(), left[n])
            inside = {n: opened.reshape(-1, 1, *opened.shape[2:])}
            for element in range(first, last + 1):
                begin, end = s if element == first else -1.0, t if element == last else 1.0
                inside = self._carried(
                    self._onward(inside, k - n, element - 1), k - n, signs, element, np.array([begin]), end
                )[0]
            for m in inside.keys() & right.keys() & {each - k + n for each in right}:
                block = (right[m + k - n].conj() @ inside[m][:, -1] @ right[m].T).reshape(
                    *opened.shape[:2], -1, len(right[m])
                )
                blocks[m - n, k, n] = block = block.transpose(0, 2, 1, 3).reshape(-1, len(left[n]) * len(right[m]))
                blocks[m - n, n, k] = adjoint(block)
        weights = [np.zeros(0)]
        for count in {key[0] for key in blocks}:
            sizes = {n: len(left[n]) * len(right[n + count]) for n in left if n + count in right}
            matrix = np.block(
                [[blocks.get((count, k, n), np.zeros((sizes[k], sizes[n]))) for n in sizes] for k in sizes]
            )
            weights.append(np.linalg.eigvalsh(matrix))
        p = np.concatenate(weights)
        p = p[p > 0] / p[p > 0].sum()
        return float(abs(p @ np.log(p)))
