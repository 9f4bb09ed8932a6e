"""A correlation between all pairs of positions, tabulated once so that it can be integrated in any way.

The table is made for the uniform field φ, so it need not resolve the envelope. Two positions u < v on one arc cut it
into three pieces, and the correlation varies quickly only where a piece is short. So there is a table for each piece,
which serves where that piece is the longest and has the other two as its coordinates. Positions on two arcs are their
own coordinates.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.panels import ORDER, Panels, basis, fitted, gauss, graded, halved, require_usable, to_series
from .correlations import counter, hopping
from .field import UniformField
from .layout import Points

_TOLERANCE = 1e-4  # of the series' last terms; the integrals are far more accurate
_MOST_CELLS = 2500
_BATCH = 2**13
_OUTER = ORDER + 4  # nodes in each panel of the outer integral over two polynomials
_ALONG = 6  # nodes in each panel of an integral at a fixed distance, which has twice the panels

_Function = Callable[[Array, Array], Array]


class _Square(NamedTuple):
    """A Legendre series in two coordinates on each cell of a grid."""

    rows: Array
    columns: Array
    series: Array

    def __call__(self, s: Array, t: Array) -> Array:
        values = np.empty(len(s), complex)
        for start in range(0, len(s), _BATCH):
            part = slice(start, start + _BATCH)
            (i, first), (j, second) = basis(self.rows, s[part]), basis(self.columns, t[part])
            values[part] = (first[:, None] @ self.series[i, j] @ second[..., None]).ravel()
        return values


def _square(function: _Function, rows: Array, columns: Array, floor: float, unused: float = np.inf) -> _Square:
    """Halve rows and columns until the integrated error is small. Cells with both coordinates past `unused` are 0."""
    known: dict[tuple[tuple[float, float], ...], Array] = {}
    while True:
        cells = list(itertools.product(itertools.pairwise(rows), itertools.pairwise(columns)))
        known |= {cell: np.zeros((ORDER, ORDER)) for cell in cells if min(cell)[0] >= unused}
        new = [cell for cell in cells if cell not in known]
        first, second = (gauss(*ends.T)[0] for ends in np.swapaxes(new, 0, 1))
        values = function(np.repeat(first, ORDER, 1).ravel(), np.tile(second, ORDER).ravel())
        known.update(zip(new, to_series() @ values.reshape(-1, ORDER, ORDER) @ to_series().T, strict=True))
        series = np.reshape([known[cell] for cell in cells], (len(rows) - 1, len(columns) - 1, ORDER, ORDER))
        sizes = np.abs(series) * np.outer(np.diff(rows), np.diff(columns))[..., None, None]
        errors = sizes[:, :, -2:].max((2, 3)).sum(1), sizes[..., -2:].max((2, 3)).sum(0)
        size = sizes.max((2, 3)).sum() + floor
        finer = [halved(edges, e, _TOLERANCE * size / 2) for edges, e in zip((rows, columns), errors, strict=True)]
        if not len(cells) < (len(finer[0]) - 1) * (len(finer[1]) - 1) <= _MOST_CELLS:
            require_usable(errors[0].sum() + errors[1].sum(), size)
            return _Square(rows, columns, series)
        rows, columns = finer


class Pairs:
    """⟨ψ†(x) ψ(y)⟩ without the twist's phase or, with `densities`, ⟨:n(x) n(y):⟩ − n(x) n(y), for x before y.

    Both are those of the species `kind`. Only states with an envelope need `densities`, and they have one species.
    """

    def __init__(self, field: UniformField, kind: int = 0, *, densities: bool) -> None:
        self._ring, self._layout, self._densities = field.ring, field.layout, densities
        self._finest, self._kind, self._string = field.finest, kind, field.string(kind)
        # Errors are weighed against the occupation of one mode, or against one particle's share of S(k).
        self._floor = field.particles if densities else min(field.particles, 1.0) * field.length
        arcs = itertools.combinations_with_replacement(range(len(self._ring.spans)), 2)
        self._squares = {pair: self._tabulated(*pair) for pair in arcs}

        def features(offsets: Array) -> Array:
            at = field.layout.points(offsets)
            return np.stack([at.f, field.density(at) * field.length / (field.particles or 1.0)], 1)

        self.edges = fitted(features, field.layout.panels(field.finest), _TOLERANCE / 10).edges

    def _exact(self, arcs: tuple[int, int], u: Array, v: Array) -> Array:
        at, n = self._ring.at, counter([self._kind])
        if not self._densities:
            return at(hopping(self._kind), arcs, u, v, string=self._string)
        return at((n, n), arcs, u, v) - at((n,), arcs[:1], u) * at((n,), arcs[1:], v)

    def _tabulated(self, i: int, j: int) -> list[_Square]:
        exact, spans = functools.partial(self._exact, (i, j)), self._ring.spans[[i, j]]
        rows, columns = (span * graded(30 * self._finest / span) for span in spans)
        if i != j:
            return [_square(exact, rows, columns, self._floor)]
        span = spans[0]
        edges = np.union1d(rows[rows < span / 4], span / np.arange(2, 5))
        charts: list[_Function] = [
            lambda s, t: exact(span - t - s, span - t),
            lambda s, t: exact(s, span - t),
            lambda s, t: exact(s, s + t),
        ]
        return [_square(chart, edges, edges, self._floor, span / 3) for chart in charts]

    def __call__(self, x: Points, y: Points) -> Array:
        values = np.zeros(len(x.u), complex)
        for (i, j), squares in self._squares.items():
            (on,) = np.nonzero((x.arcs == i) & (y.arcs == j))
            u, v = x.u[on], y.u[on]
            if i != j:
                values[on] = squares[0](u, v)
                continue
            span = self._ring.spans[i]
            pieces = np.array([u, v - u, span - v])
            for longest, square in enumerate(squares):
                here = pieces.argmax(0) == longest
                values[on[here]] = square(*np.delete(pieces[:, here], longest, 0) * (1 - 1e-14))
        return values * (np.abs(x.f * y.f) ** 2 if self._densities else x.f.conj() * y.f)

    def _at_distances(self, distances: Array) -> Array:
        result, length = np.empty(len(distances), complex), self._layout.length
        step = max(16 * _BATCH // (_ALONG * len(self.edges)), 1)
        for start in range(0, len(distances), step):
            r = distances[start : start + step, None]
            edges = np.clip(np.sort(np.hstack([self.edges + 0 * r, self.edges - r])), 0, length - r)
            row, column = np.nonzero(np.diff(edges))
            x, weights = gauss(edges[row, column], edges[row, column + 1], _ALONG)
            values = self(self._layout.points(x.ravel()), self._layout.points((x + r[row]).ravel()))
            sums = np.zeros(len(r), complex)
            np.add.at(sums, row, (weights * values.reshape(x.shape)).sum(1))
            result[start : start + step] = sums
        return result

    @functools.cached_property
    def by_distance(self) -> Panels:
        """∫ C(x, x + r) dx as a function of r, whose Fourier transform is that of C."""
        junctions, length = self._layout.edges, self._layout.length
        edges = np.union1d(length * graded(self._finest / length), np.abs(junctions[:, None] - junctions))
        return fitted(self._at_distances, edges, _TOLERANCE / 100, self._floor)

    def matrix(self, edges: Array) -> Array:
        """∫∫ p(x) C(x, y) q(y) over all x and y, for the orthonormal polynomials p and q of these panels."""
        layout, count = self._layout, len(edges) - 1
        norms = np.sqrt((2 * np.arange(ORDER) + 1) / np.diff(edges)[:, None]).ravel()
        steps = layout.length * graded(self._finest / layout.length)
        upper = np.zeros((count, ORDER, count * ORDER), complex)
        for panel, (x, outer) in enumerate(zip(*gauss(edges[:-1], edges[1:], _OUTER), strict=True)):
            near = np.minimum(x[:, None] + steps[steps <= layout.length / 2], layout.length)
            cuts = np.sort(np.hstack([near, np.tile(edges[panel + 1 :], (_OUTER, 1))]))
            row, column = np.nonzero(np.diff(cuts))
            y, weights = (part.ravel() for part in gauss(cuts[row, column], cuts[row, column + 1]))
            row, (index, polynomials) = np.repeat(row, ORDER), basis(edges, y)
            inner = np.zeros((_OUTER, count, ORDER), complex)
            values = weights * self(layout.points(x).taken(row), layout.points(y))
            np.add.at(inner, (row, index), values[:, None] * polynomials)
            upper[panel] = basis(edges, x)[1].T * outer @ inner.reshape(_OUTER, -1)
        matrix = norms[:, None] * upper.reshape(len(norms), -1) * norms
        return matrix + matrix.conj().T
