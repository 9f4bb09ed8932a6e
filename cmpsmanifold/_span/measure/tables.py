"""One state's values at the nodes of a mesh, without the envelope's factors, and what lies between the nodes.

The mesh is halved until it resolves the density. A question about a few positions gets their rows. For more, the rows
of each panel's Gauss nodes are tabulated, and each pair of positions takes the shorter way around the ring.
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
from ..._base.panels import ORDER, bisected, require_usable, to_series
from ..._base.threads import solver_threads
from ..._measure.layout import Layout, Points
from ..._model.operators import Factor
from ..insertions import Counts
from ..sums import Sum
from .carrier import NODES, PLACES, TO_SERIES, Carrier, Panel, Strands, Vertex, Word
from .loop import Legs, at_one_place, few_legs
from .rows import Correlation, Source, rows_of


@attrs.frozen(kw_only=True)
class Accuracy:
    """Each is a share of the state's norm, or of its largest density."""

    legs: float = 1e-7
    """The least weight of a leg."""
    table_legs: float = 1e-5
    """The same for a table of all pairs of positions."""
    counts: float = 1e-8
    """The least part of a number of particles."""
    table_counts: float = 1e-6
    sources: float = 3e-5
    """What a table's rows may lose when they are merged."""
    density: float = 2e-5
    """The last terms of the density's series on a panel."""
    amplitudes: float = 1e-3
    """The same for each member's own amplitude, in the first mesh."""
    particles: float = 3.0
    """In one panel of the first mesh."""
    rows: int = 8
    """With more positions than this on both sides, a table is made."""


_ROUNDS, _BATCH, _KEPT_ROWS = 8, 2**13, 64


def density_vertex(kinds: Sequence[int]) -> Vertex:
    return tuple((Word(Factor(1).of(kind)),) * 2 for kind in kinds)  # type: ignore[misc]


def _polynomials(places: Array, order: int = NODES) -> Array:
    return legendre.legvander(np.clip(places, -1, 1), order - 1)


def _ahead(place: Array | float, start: Array | float) -> Array:
    """The place within the part of a panel that lies after `start`."""
    return 2 * (place - start) / np.maximum(1 - start, 1e-300) - 1


def _tails(values: Array) -> Array:
    return np.abs(values @ TO_SERIES[-2:].T).sum(-1)


class Tables:
    """`particles` is about the number in the state."""

    def __init__(self, state: Sum, layout: Layout, fluxes: Array, particles: float, accuracy: Accuracy) -> None:
        self._state, self._layout, self._fluxes, self._particles = state, layout, fluxes, particles
        self._accuracy, self._legs = accuracy, dict[float, Legs]()
        self._local: dict[Vertex, Array] = {}
        self._rows: dict[tuple[Correlation, int, float], tuple[int, Array]] = {}
        self._tables: dict[Correlation, Array] = {}
        with solver_threads():
            self.edges = self._first_mesh()
            self.distribution = self._refined()
            """The probability of each number of particles."""

    def carrier(self, least: float | None = None) -> Carrier:
        """A new one for each question, since what it keeps is large."""
        most = self._state.total or (round(self._particles + 15 * self._particles**0.5 + 30),) * len(self._fluxes)
        return Carrier(self._state, self._fluxes, most, least or self._accuracy.counts)

    def _shares(self, offsets: Array) -> Array:
        """The share of u, and so about that of the gas, before each offset."""
        return self._layout.along(self._layout.points(offsets)) / self._layout.length

    def _first_mesh(self) -> Array:
        layout, carrier = self._layout, self.carrier()
        fine = np.linspace(0, layout.length, 1025)
        count = 2 * math.ceil(self._particles / self._accuracy.particles / 2 + 1e-9 * (self._particles < 1))
        even = np.interp(np.arange(1, count) / count, self._shares(fine), fine)
        edges = np.union1d(layout.edges, even[np.abs(even[:, None] - layout.edges).min(1) > 0.2 * np.diff([0, *even])])

        def is_rough(left: Array, right: Array) -> Array:
            mesh = functools.reduce(np.union1d, [edges, left, right])
            values = np.array([panel.stretch * panel.w.swapaxes(1, 2) ** 2 for panel in carrier.panels(mesh)])
            tails = (_tails(values) / np.abs(values).max((0, 3))).max((1, 2))
            return tails[np.searchsorted(mesh, left)] > self._accuracy.amplitudes

        found = bisected(edges, is_rough, len(edges) + 200)
        return found if isinstance(found, np.ndarray) else edges

    def _nearest(self, share: float) -> int:
        """The edge at this share of the gas."""
        return int(np.abs((self._shares(self.edges[:-1]) - share + 0.5) % 1 - 0.5).argmin())

    def _opened(self, carrier: Carrier, cut: int, least: float) -> tuple[list[Panel], Strands]:
        panels = carrier.panels(self.edges)
        panels = panels[cut:] + panels[:cut]
        if self.edges[cut] not in self._legs:
            self._legs[self.edges[cut]] = few_legs(self.carrier(), panels, self._accuracy.legs)
        return panels, self._legs[self.edges[cut]].strands(carrier, least)

    def _at_one_place(self, vertices: Sequence[Vertex]) -> dict[Counts, float]:
        carrier, cut = self.carrier(), self._nearest(0.5)
        norms, values = at_one_place(carrier, *self._opened(carrier, cut, self._accuracy.legs), vertices)
        norms = {n: norm for n, norm in norms.items() if n == (self._state.total or n)}
        self._norm = sum(norms.values())
        if not 0 < self._norm < math.inf:
            raise NumericalError("the state's norm is lost in rounding, so nothing can be measured in it")
        self._local |= {vertex: np.roll(each, cut, 0) / self._norm for vertex, each in values.items()}
        return {n: norm / self._norm for n, norm in norms.items()}

    def _refined(self) -> dict[Counts, float]:
        vertices = [density_vertex([kind]) for kind in range(len(self._fluxes))]
        for remaining in range(_ROUNDS)[::-1]:
            distribution = self._at_one_place(vertices)
            stretch = np.array([panel.stretch for panel in self.carrier().panels(self.edges)])
            values = np.array([self._local[vertex].real for vertex in vertices])
            errors, size = (_tails(values) * stretch.max(1)).max(0), (values * stretch).max()
            rough = errors > self._accuracy.density * size
            if not 0.1 < self._norm < 10:
                self._state = attrs.evolve(self._state, boundaries=self._state.boundaries / self._norm**0.5)
                self._legs.clear()
            elif rough.any() and remaining:
                self.edges = np.union1d(self.edges, (self.edges[:-1] + self.edges[1:])[rough] / 2)
            else:
                break
        require_usable(errors.max(), size)
        return distribution

    def _located(self, at: Points) -> tuple[Array, Array]:
        """The panel of each point, and its place there."""
        last = np.searchsorted(self.edges, self._layout.edges[1:]) - 1
        index = np.minimum(np.searchsorted(self.edges, at.offsets, "right") - 1, last[at.arcs])
        return index, 2 * (at.offsets - self.edges[index]) / np.diff(self.edges)[index] - 1

    def local(self, vertices: Sequence[Vertex], at: Points) -> list[Array]:
        if missing := [vertex for vertex in vertices if vertex not in self._local]:
            with solver_threads():
                self._at_one_place(missing)
        index, place = self._located(at)
        return [legendre.legval(place, (TO_SERIES @ self._local[each].T)[:, index], tensor=False) for each in vertices]

    def _series(self, correlation: Correlation, cut: int, sources: list[Source], *, table: bool) -> Array:
        """Of rows whose panels count from the cut, with the axes (source, panel of the mesh, degree)."""
        own = self._accuracy
        carrier = self.carrier(own.table_counts if table else own.counts)
        unit = (self._particles / self._layout.length) ** (sum(word.factor.particles for word in correlation.first[0]) / 2)
        with solver_threads():
            opened = self._opened(carrier, cut, own.table_legs if table else own.legs)
            rows = rows_of(carrier, *opened, correlation, sources, own.sources * unit)
        return np.roll(rows, cut, 1) @ TO_SERIES.T / self._norm

    def _row(self, correlation: Correlation, x: Points, y: Points) -> tuple[Array, Array]:
        """From one point x, both ways up to a cut on the far side of the ring."""
        count, (panel, place), (index, places) = len(self.edges) - 1, self._located(x), self._located(y)
        key = correlation, int(panel[0]), float(place[0])
        if key not in self._rows:
            cut = self._nearest(self._shares(x.offsets[:1])[0] + 0.5)
            own = (key[1] - cut) % count
            sources = [Source(own, key[2], count - 1), Source(own, key[2], 0, backward=True)]
            self._rows = dict(list(self._rows.items())[-_KEPT_ROWS:])
            self._rows[key] = cut, self._series(correlation, cut, sources, table=False)
        cut, series = self._rows[key]
        distance = y.offsets - x.offsets + self._layout.length * (1 * (index < cut) - (panel < cut))
        beside = index == panel
        back = np.where(beside, places < place, (index - cut) % count < (panel - cut) % count)
        places = np.where(beside, np.where(back, -_ahead(-places, -place), _ahead(places, place)), places)
        return (_polynomials(places) * series[1 * back, index]).sum(1), distance

    @functools.cached_property
    def _routes(self) -> tuple[Array, Array]:
        """The cut behind each panel, and for two panels whether the rows of the first run through the second."""
        shares, index = self._shares(self.edges), np.arange(len(self.edges) - 1)
        first = self._nearest(0.25)
        cuts = np.array([first, self._nearest(shares[first] + 0.5)])
        behind = cuts[((index[:, None] - cuts) % len(index)).argmin(1)]
        later = (index - behind[:, None]) % len(index) >= ((index - behind) % len(index))[:, None]
        near = (shares[:-1] - shares[1:, None] + 1e-9) % 1 < 0.5
        return behind, later & (near | (behind[:, None] == behind))

    def _table(self, correlation: Correlation) -> Array:
        """With the axes (panel of x, panel of y, degree in x, degree in y)."""
        if correlation not in self._tables:
            (behind, reached), places = self._routes, legendre.leggauss(ORDER)[0]
            count, table = len(behind), np.zeros((*reached.shape, ORDER, NODES), complex)
            for cut in np.unique(behind):
                own = np.flatnonzero(behind == cut)
                lasts = [((np.flatnonzero(reached[index]) - cut) % count).max() for index in own]
                sources = [Source((i - cut) % count, at, last) for i, last in zip(own, lasts, strict=True) for at in places]
                rows = self._series(correlation, cut, sources, table=True).reshape(len(own), ORDER, count, NODES)
                table[own] = to_series() @ rows.swapaxes(1, 2)
            self._tables[correlation] = table
        return self._tables[correlation]

    def _looked_up(self, correlation: Correlation, x: Points, y: Points) -> Array:
        """With y ahead of x."""
        if not len(x.u):
            return np.zeros(0, complex)
        hermitian = correlation.swapped() == correlation.adjoint() and correlation.swapped() in self._tables
        mirrored = hermitian and correlation not in self._tables
        table = self._tables[correlation.swapped()].conj() if mirrored else self._table(correlation)
        (i, first), (j, second), values = self._located(x), self._located(y), np.empty(len(x.u), complex)
        second = np.where(i == j, _ahead(second, first), second)
        for start in range(0, len(values), _BATCH):
            on = slice(start, start + _BATCH)
            partly = (table[i[on], j[on]] @ _polynomials(second[on])[..., None])[..., 0]
            values[on] = (_polynomials(first[on], ORDER) * partly).sum(1)
        return values

    def tabulated(self, correlation: Correlation, x: Points, y: Points) -> tuple[Array, Array]:
        """The correlation, and the signed distance from x to y along the way that its string takes."""
        (i, first), (j, second), reached, length = self._located(x), self._located(y), self._routes[1], self._layout.length
        short = (self._layout.along(y) - self._layout.along(x)) % length <= length / 2
        ahead = np.where(i == j, first <= second, reached[i, j] & (short | ~reached[j, i]))
        values = np.empty(len(i), complex)
        values[ahead] = self._looked_up(correlation, x.taken(ahead), y.taken(ahead))
        values[~ahead] = self._looked_up(correlation.swapped(), y.taken(~ahead), x.taken(~ahead))
        return values, y.offsets - x.offsets + length * np.where(ahead, 1 * (j < i), -1 * (i < j))

    def pairs(self, correlation: Correlation, x: Points, y: Points) -> tuple[Array, Array]:
        """What `tabulated` gives, from rows if one side has few positions."""
        (firsts, groups), (seconds, _) = (
            np.unique(at.offsets + 1j * at.arcs, return_inverse=True) for at in (x, y)
        )
        if min(len(firsts), len(seconds)) > self._accuracy.rows:
            return self.tabulated(correlation, x, y)
        if len(seconds) < len(firsts):
            values, distance = self.pairs(correlation.swapped(), y, x)
            return values, -distance
        values, distance = np.empty(len(groups), complex), np.empty(len(groups))
        for group in range(len(firsts)):
            on = groups == group
            values[on], distance[on] = self._row(correlation, x.taken(on), y.taken(on))
        return values, distance
