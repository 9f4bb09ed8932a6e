"""D×D matrices, carried along the ring between two members.

With T₀ = Q⊗1 + 1⊗Q̄, the part of a row vector v that has passed n particles obeys

    v_n′ = |f|² (v_n T₀ + w w̄′ v_{n−1} R⊗R̄).

All members share Q, R and f. So the vectors of all pairs are the *strands* of one array, which differ in w w̄′ and in
their boundary matrices alone. T₀ is diagonal in the eigenbasis of Q, and each panel is one Lobatto collocation.
"""

from __future__ import annotations

import heapq
import itertools
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.polynomial import legendre

from ..._base.arrays import Array, stacked
from ..._model.operators import Factor
from ..._uniform.state.cmps import with_fields
from ..._uniform.state.envelope import Envelope
from ..._uniform.variational.forms import bulk_word
from ..insertions import Counts
from ..members import edges_of
from ..meshes import eigenbases
from ..sums import Sum

Series = dict[Counts, Array]
"""For each number of particles, an array (ket, bra, strand) at one place, or (ket, bra, node, strand) on a panel."""

NODES = 14
_CHUNK = 2**19  # bytes of an array that is worked on, so that a step stays in the cache

PLACES = np.concatenate([[-1], np.sort(legendre.Legendre.basis(NODES - 1).deriv().roots().real), [1]])
"""The nodes of a panel from −1 to 1."""
TO_SERIES = np.linalg.inv(legendre.legvander(PLACES, NODES - 1))
_INTEGRAL = legendre.legval(PLACES, legendre.legint(TO_SERIES, lbnd=-1)).T / 2


def interpolation(places: Array) -> Array:
    """The matrix that turns the values at the nodes into those at these places."""
    return legendre.legvander(places, NODES - 1) @ TO_SERIES


def at_places(matrix: Array, values: Array) -> Array:
    """A real matrix on the axis of the nodes."""
    return (matrix @ values.view(float)).view(complex)


def minus(first: Counts, second: Counts) -> Counts:
    """It is empty if `first` is."""
    return tuple(map(operator.sub, first, second))


def between(ket: Array, bra: Array, values: Array) -> Array:
    """`ket` on the first axis, and the conjugate of `bra` on the second."""
    D = len(ket)
    return (bra.conj() @ (ket @ values.reshape(D, -1)).reshape(D, D, -1)).reshape(values.shape)


class Word(NamedTuple):
    """A factor of k fields without its envelope: wᵏRᵏ, or with a derivative wᵏ[Q, Rᵏ]/k.

    If it is `sloped`, one w gives way to w′ − iAw.
    """

    factor: Factor
    sloped: bool = False


Vertex = tuple[tuple[Word, Word], ...]
"""Σ bra† ket at one place."""


class Panel(NamedTuple):
    """w and w′ − iAw have the axes (species, node, branch), and `stretch` is |f|². It may start on a `junction`."""

    width: float
    junction: int | None
    w: Array
    slope: Array
    stretch: Array

    def rest(self, place: float, *, backward: bool) -> tuple[Panel, Array]:
        """What lies ahead of a place, and the matrix that gives the values at the nodes of that."""
        start, stop = (-1.0, place) if backward else (place, 1.0)
        matrix = interpolation(start + (stop - start) * (PLACES + 1) / 2)
        parts = (matrix @ each for each in (self.w, self.slope, self.stretch))
        return Panel(self.width * (stop - start) / 2, self.junction if backward else None, *parts), matrix


class Strands(NamedTuple):
    """The branch of each one's ket and bra, the row vector that it starts from, and the column vector that ends it."""

    kets: Array
    bras: Array
    start: Array
    end: Array

    def taken(self, which: Array) -> Strands:
        return Strands(*(np.ascontiguousarray(part[..., which]) for part in self))

    def chunks(self) -> Iterator[Strands]:
        count = min(-(-self.start.nbytes * NODES // _CHUNK), max(len(self.kets) // 12, 1))
        return map(self.taken, np.array_split(np.arange(len(self.kets)), count) if count else [])


class Carrier:
    """`most` bounds the number of each species. A number whose part is below `least` of the largest is not followed."""

    def __init__(self, state: Sum, fluxes: Array, most: Counts, least: float) -> None:
        self.state, self._fluxes, self.most, self.least = state, fluxes, most, least
        self.parent = parent = state.members[0].parent
        q, self._vectors, self._inverse = eigenbases(parent.Q)[0]
        self._rates, self._jumps = q[:, None] + q.conj(), self._turned(stacked(parent.R))
        self._boundaries = self._turned(state.branches())
        self._members = np.repeat(range(len(state.members)), state.boundaries.shape[1])
        self.pairs = np.array(list(itertools.combinations_with_replacement(range(len(self._members)), 2)))
        """The ket and the bra. The other pairs are their adjoints."""
        self._solvers: dict[tuple[bytes, bool], tuple[Array, Array]] = {}
        self._matrices: dict[Factor, Array] = {}

    def _turned(self, matrices: Array) -> Array:
        return self._inverse @ matrices @ self._vectors

    def panels(self, edges: Array) -> list[Panel]:
        """Between offsets that include every junction."""
        parent, junctions, found = self.parent, edges_of(self.parent), []
        grid = None if parent.envelope is None else parent.envelope.grid
        flat = parent if grid is None else with_fields(parent, envelope=Envelope(grid, np.ones(grid.size)))
        members = [attrs.evolve(member, parent=flat) for member in self.state.members]
        for arc, (start, stop) in enumerate(itertools.pairwise(junctions)):
            own = edges[(edges >= start) & (edges <= stop)]
            x = own[:-1, None] + np.diff(own)[:, None] * (PLACES + 1) / 2
            values, slopes, _ = zip(*(member.amplitudes(arc, x.ravel()) for member in members), strict=True)
            w, slope = (np.stack(each, -1)[..., self._members] for each in (values, slopes))
            slope = slope - 2j * np.pi / parent.length * self._fluxes[:, None, None] * w
            stretch = self.state.members[0].amplitudes(arc, x.ravel()).stretch
            for index, width in enumerate(np.diff(own)):
                on = slice(index * NODES, (index + 1) * NODES)
                found.append(Panel(width, None if index else arc, w[:, on], slope[:, on], stretch[on]))
        return found

    def strands(self, pairs: Array, start: Array, end: Array) -> Strands:
        """From vectors (strand, D²) in the parent's own basis."""
        start, end = (each.T.reshape(*self._rates.shape, -1) for each in (start, end))
        start, end = between(self._vectors.T, self._vectors.T, start), between(self._inverse, self._inverse, end)
        return Strands(pairs[:, 0], pairs[:, 1], start, end)

    def plain(self, values: Array, *, backward: bool = False) -> Array:
        """Vectors at one place as (strand, D²), in the parent's own basis."""
        matrix = self._vectors if backward else self._inverse.T
        return between(matrix, matrix, values).reshape(matrix.size, -1).T

    def started(self, strands: Strands, *, backward: bool = False) -> Series:
        return {(0,) * len(self.most): strands.end if backward else strands.start}

    def _solver(self, panel: Panel, backward: bool) -> tuple[Array, Array]:
        """What turns the value where the panel is entered, and what turns a source, into the values at the nodes."""
        spans = panel.width * panel.stretch
        key = np.round(spans / self.parent.length, 13).tobytes(), backward
        if key not in self._solvers:
            step = (_INTEGRAL[::-1, ::-1] if backward else _INTEGRAL) * spans
            inverse = np.linalg.inv(np.eye(NODES) - step * self._rates[..., None, None])
            self._solvers[key] = inverse.sum(-1)[..., None], inverse @ step
        return self._solvers[key]

    def _joined(self, junction: int | None, series: Series, strands: Strands, backward: bool) -> Series:
        if junction is None:
            return series
        matrices = self._boundaries[:, junction] if backward else self._boundaries[:, junction].swapaxes(1, 2)
        ket, bra = matrices[strands.kets], matrices[strands.bras].conj().swapaxes(1, 2)
        return {
            n: (ket @ values.transpose(2, 0, 1).copy() @ bra).transpose(1, 2, 0).copy() for n, values in series.items()
        }

    def through(
        self, panel: Panel, series: Series, strands: Strands, *, backward: bool = False, most: Counts = ()
    ) -> tuple[Series, Series]:
        """The values on a panel and those past it, from those before it. Its junction counts as a part of it."""
        before = series if backward else self._joined(panel.junction, series, strands, backward)
        (carry, solve), most = self._solver(panel, backward), most or self.most
        weights = panel.w[..., strands.kets] * panel.w[..., strands.bras].conj()
        jumps = self._jumps if backward else self._jumps.swapaxes(1, 2)
        queue = sorted((sum(counts), counts) for counts in before if min(minus(most, counts)) >= 0)
        pending, found, past, largest = {}, {}, {}, 0.0  # type: Series, Series, Series, float
        while queue:
            _, counts = heapq.heappop(queue)
            if counts in pending:
                values = solve @ pending.pop(counts)
                if counts in before:
                    values += carry * before[counts][:, :, None]
            else:
                values = carry * before[counts][:, :, None]
            found[counts], past[counts] = values, values[:, :, 0 if backward else -1].copy()
            size = np.abs(values[:, :, :: NODES - 1]).max()
            largest = max(largest, size)
            for kind, jump in enumerate(jumps):
                if size > self.least * largest and counts[kind] < most[kind]:
                    target = (*counts[:kind], counts[kind] + 1, *counts[kind + 1 :])
                    source = between(jump, jump, values)
                    source *= weights[kind]
                    if target in pending:
                        source += pending[target]
                    elif target not in before:
                        heapq.heappush(queue, (sum(target), target))
                    pending[target] = source
        sizes = {counts: np.abs(values).max() for counts, values in past.items()}
        least = self.least * max(sizes.values(), default=0.0)
        past = {counts: values for counts, values in past.items() if sizes[counts] > least}
        return found, self._joined(panel.junction, past, strands, backward) if backward else past

    def across(self, panels: Sequence[Panel], strands: Strands, *, backward: bool = False) -> Series:
        """The values past all these panels."""
        series = self.started(strands, backward=backward)
        for panel in panels[:: -1 if backward else 1]:
            series = self.through(panel, series, strands, backward=backward)[1]
        return series

    def _word(self, word: Word, panel: Panel) -> tuple[Array, Array]:
        """Its matrix, and its scalar at each node for each branch."""
        kinds = list(word.factor.kinds)
        scalar = np.prod(panel.w[kinds[word.sloped :]], 0) * (panel.slope[kinds[0]] if word.sloped else 1)
        return self._matrix(word.factor), scalar

    def _matrix(self, factor: Factor) -> Array:
        if factor not in self._matrices:
            parts = (
                c * self.state.members[0].product(letters) for letters, flux, _, c in bulk_word(factor) if not flux
            )
            self._matrices[factor] = self._turned(np.sum(list(parts), 0))
        return self._matrices[factor]

    def inserted(
        self,
        vertex: Vertex,
        panel: Panel,
        series: Series,
        strands: Strands,
        *,
        backward: bool = False,
        at: Array | None = None,
    ) -> Series:
        """The values on a panel, or `at` an `interpolation` of them, times a vertex. Its ket's particles count."""
        result: Series = {}
        for bra, ket in vertex:
            (left, a), (right, b) = self._word(ket, panel), self._word(bra, panel)
            a, b = (a, b) if at is None else (at @ a, at @ b)
            weights = a[:, strands.kets] * b[:, strands.bras].conj()
            matrices = (left, right) if backward else (left.T, right.T)
            taken = tuple(map(ket.factor.kinds.count, range(len(self.most))))
            for counts, values in series.items():
                target = tuple(map(operator.add, counts, taken))
                if min(minus(self.most, target), default=0) >= 0:
                    part = between(*matrices, values if at is None else at_places(at, values))
                    part *= weights
                    result[target] = result[target] + part if target in result else part
        return result
