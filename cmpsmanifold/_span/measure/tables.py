"""One state's values at the nodes of a mesh, without the envelope's factors, and what lies between the nodes.

The mesh is halved until it resolves the density. A question about a few positions gets their rows. For more, the rows
of all nodes of a rougher mesh are tabulated, and each pair of positions takes the shorter way around the ring.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.polynomial import legendre

from ..._base.arrays import Array
from ..._base.errors import NumericalError
from ..._base.panels import require_usable
from ..._base.threads import solver_threads
from ..._model.operators import Factor
from ..._uniform.measure.layout import Layout, Points
from ..insertions import Counts
from ..sums import Sum
from .carrier import NODES, PLACES, TO_SERIES, Vertex, Word
from .loop import at_one_place, norm_of
from .mesh import Accuracy, Mesh, tails
from .rows import Correlation, Source, rows_of


@attrs.frozen(kw_only=True)
class TableSettings:
    fine: Accuracy
    """For one position, and for rows."""
    rough: Accuracy
    """For a table of all pairs of positions."""
    norm: float = 1e-4
    """If the rough norm is off by a larger share, the table is made with the fine accuracy."""
    merging: float = 1e-4
    """The share of a table's rows that may be lost when they are merged."""
    rows: int = 6
    """With more positions than this on both sides, a table is made."""


_ROUNDS, _BATCH, _KEPT_ROWS = 8, 2**12, 64


def density_vertex(kinds: Sequence[int]) -> Vertex:
    return tuple((word, word) for word in (Word(Factor(1).of(kind)) for kind in kinds))


def _polynomials(places: Array) -> Array:
    return legendre.legvander(np.clip(places, -1, 1), NODES - 1)


def _ahead(place: Array, start: Array) -> Array:
    """The place within the part of a panel that lies after `start`."""
    return 2 * (place - start) / np.maximum(1 - start, 1e-300) - 1


class Tables:
    """`particles` is about the number in the state, and `distribution` the probability of each number."""

    distribution: dict[Counts, float]
    error: float
    """About the share of a value that the mesh and the legs leave open."""

    def __init__(self, state: Sum, layout: Layout, fluxes: Array, particles: float, settings: TableSettings) -> None:
        self._layout, self._settings = layout, settings
        self._local: dict[Vertex, Array] = {}
        self._rows: dict[tuple[Correlation, int, float], tuple[int, Array]] = {}
        self._tables: dict[Correlation, Array] = {}
        self._first: Array | None = None
        self.mesh = Mesh(state, layout, fluxes, particles, settings.fine, layout.edges).filled()
        self._refine()

    def _at_one_place(self, vertices: Sequence[Vertex]) -> None:
        cut = self.mesh.nearest(0.5)
        with solver_threads():
            norms, values = at_one_place(*self.mesh.opened(cut), vertices)
        norms = {n: norm for n, norm in norms.items() if n == (self.mesh.state.total or n)}
        self._norm = sum(norms.values())
        if not 0 < self._norm < math.inf:
            raise NumericalError("the state's norm is lost in rounding, so nothing can be measured in it")
        self._local |= {vertex: np.roll(each, cut, 0) / self._norm for vertex, each in values.items()}
        self.distribution = {n: norm / self._norm for n, norm in norms.items()}

    def _refine(self) -> None:
        """The weights of the legs are those in a state whose norm is about 1, so any other is scaled."""
        vertices = [density_vertex([kind]) for kind in range(len(self.mesh.fluxes))]
        for remaining in range(_ROUNDS)[::-1]:
            self._at_one_place(vertices)
            mesh, values = self.mesh, np.array([self._local[vertex].real for vertex in vertices])
            stretch = np.array([panel.stretch for panel in mesh.carrier().panels(mesh.edges)])
            errors = (tails(values) * stretch.max(1)).max(0) / (values * stretch).max()
            if self._first is None and errors.max() < self._settings.rough.density:
                self._first = mesh.edges
            if remaining and not 0.1 < self._norm < 10:
                state = attrs.evolve(mesh.state, boundaries=mesh.state.boundaries / self._norm**0.5)
                self.mesh = attrs.evolve(mesh, state=state, legs={})
            elif remaining and (rough := errors > mesh.accuracy.density).any():
                self.mesh = mesh.halved(rough)
            else:
                self.error = float(errors.max()) / 10 + mesh.accuracy.legs**0.5 / 10 * mesh.is_truncated
                return require_usable(self.error, 1.0)

    def local(self, vertices: Sequence[Vertex], at: Points) -> list[Array]:
        if missing := [vertex for vertex in vertices if vertex not in self._local]:
            self._at_one_place(missing)
        return [self.mesh.interpolated(self._local[vertex], at) for vertex in vertices]

    def _series(self, mesh: Mesh, correlation: Correlation, cut: int, sources: list[Source]) -> Array:
        """Of rows whose panels count from the cut, with the axes (source, panel of the mesh, degree)."""
        fields = sum(word.factor.particles for word in correlation.first[0])
        unit = (mesh.particles / self._layout.length) ** (fields / 2)
        with solver_threads():
            rows = rows_of(*mesh.opened(cut), correlation, sources, self._settings.merging * unit)
        return np.roll(rows, cut, 1) @ TO_SERIES.T / self._norm

    def _row(self, correlation: Correlation, x: Points, y: Points) -> tuple[Array, Array]:
        """From one point x, both ways up to a cut on the far side of the ring."""
        mesh = self.mesh
        count, (panel, place), (index, places) = len(mesh.edges) - 1, mesh.located(x), mesh.located(y)
        key = correlation, int(panel[0]), float(place[0])
        if key not in self._rows:
            cut, sides = mesh.nearest(mesh.shares(x.offsets[:1])[0] + 0.5), [key[1:]]
            if x.offsets[0] == self._layout.edges[x.arcs[0]]:  # the junction's other side is asked for next
                sides.append(((key[1] - 1) % count, 1.0))
            ways = (count - 1, False), (0, True)
            sources = [Source((own - cut) % count, at, *way) for own, at in sides for way in ways]
            rows = np.split(self._series(mesh, correlation, cut, sources), len(sides))
            self._rows = dict(list(self._rows.items())[-_KEPT_ROWS:])
            self._rows |= {(correlation, *side): (cut, each) for side, each in zip(sides, rows, strict=True)}
        cut, series = self._rows[key]
        distance = y.offsets - x.offsets + self._layout.length * (1 * (index < cut) - (panel < cut))
        beside = index == panel
        back = np.where(beside, places < place, (index - cut) % count < (panel - cut) % count)
        places = np.where(beside, np.where(back, -_ahead(-places, -place), _ahead(places, place)), places)
        return (_polynomials(places) * series[1 * back, index]).sum(1), distance

    @staticmethod
    def _cuts(mesh: Mesh) -> Array:
        first = mesh.nearest(0.25)
        return np.array([first, mesh.nearest(mesh.shares(mesh.edges)[first] + 0.5)])

    @functools.cached_property
    def rough(self) -> Mesh:
        """The mesh of the tables."""
        edges = self.mesh.edges if self._first is None else self._first
        mesh = attrs.evolve(self.mesh, accuracy=self._settings.rough, edges=edges, legs={})
        with solver_threads():
            norms = [norm_of(*mesh.opened(cut)) for cut in self._cuts(mesh)]
        return mesh if np.allclose(norms, self._norm, self._settings.norm, 0) else self.mesh

    @functools.cached_property
    def _routes(self) -> tuple[Array, Array]:
        """The cut behind each panel, and for two panels whether the rows of the first run through the second."""
        shares, cuts = self.rough.shares(self.rough.edges), self._cuts(self.rough)
        index = np.arange(count := len(shares) - 1)
        behind = cuts[((index[:, None] - cuts) % count).argmin(1)]
        later = (index - behind[:, None]) % count >= ((index - behind) % count)[:, None]
        near = (shares[:-1] - shares[1:, None] + 1e-9) % 1 < 0.5
        return behind, later & (near | (behind[:, None] == behind))

    def _table(self, correlation: Correlation) -> Array:
        """With the axes (panel of x, panel of y, degree in x, degree in y)."""
        if correlation.adjoint() in self._tables:
            return self._tables[correlation.adjoint()].conj()
        if correlation not in self._tables:
            behind, reached = self._routes
            count, table = len(behind), np.zeros((*reached.shape, NODES, NODES), complex)
            for cut in np.unique(behind):
                own = np.flatnonzero(behind == cut)
                lasts = [((np.flatnonzero(reached[index]) - cut) % count).max() for index in own]
                sources = [
                    Source((i - cut) % count, at, last) for i, last in zip(own, lasts, strict=True) for at in PLACES
                ]
                rows = self._series(self.rough, correlation, cut, sources).reshape(len(own), NODES, count, NODES)
                table[own] = TO_SERIES @ rows.swapaxes(1, 2)
            self._tables[correlation] = table
        return self._tables[correlation]

    def _looked_up(self, correlation: Correlation, x: Points, y: Points) -> Array:
        """With y ahead of x."""
        (i, first), (j, second), values = self.rough.located(x), self.rough.located(y), np.empty(len(x.u), complex)
        second, table = np.where(i == j, _ahead(second, first), second), self._table(correlation) if len(i) else i
        for start in range(0, len(values), _BATCH):
            on = slice(start, start + _BATCH)
            partly = (table[i[on], j[on]] @ _polynomials(second[on])[..., None])[..., 0]
            values[on] = (_polynomials(first[on]) * partly).sum(1)
        return values

    def tabulated(self, correlation: Correlation, x: Points, y: Points) -> tuple[Array, Array]:
        """The correlation, and the signed distance from x to y along the way that its string takes."""
        (i, first), (j, second), length = self.rough.located(x), self.rough.located(y), self._layout.length
        reached, short = self._routes[1], (self._layout.along(y) - self._layout.along(x)) % length <= length / 2
        ahead = np.where(i == j, first <= second, reached[i, j] & (short | ~reached[j, i]))
        values = np.empty(len(i), complex)
        values[ahead] = self._looked_up(correlation, x.taken(ahead), y.taken(ahead))
        values[~ahead] = self._looked_up(correlation.swapped(), y.taken(~ahead), x.taken(~ahead))
        return values, y.offsets - x.offsets + length * np.where(ahead, 1 * (j < i), -1 * (i < j))

    def pairs(self, correlation: Correlation, x: Points, y: Points) -> tuple[Array, Array]:
        """What `tabulated` gives, from rows if one side has few positions."""
        (firsts, groups), (seconds, _) = (np.unique(at.offsets + 1j * at.arcs, return_inverse=True) for at in (x, y))
        if min(len(firsts), len(seconds)) > self._settings.rows:
            return self.tabulated(correlation, x, y)
        if len(seconds) < len(firsts):
            values, distance = self.pairs(correlation.swapped(), y, x)
            return values, -distance
        values, distance = np.empty(len(groups), complex), np.empty(len(groups))
        for group in range(len(firsts)):
            on = groups == group
            values[on], distance[on] = self._row(correlation, x.taken(on), y.taken(on))
        return values, distance
