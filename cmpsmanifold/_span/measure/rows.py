"""Correlations between two places. A *row* has its first vertex at one place, and its second at all that follow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._base.arrays import Array, dag
from .carrier import NODES, Carrier, Panel, Series, Strands, Vertex, at_places, interpolation, minus
from .loop import Sides, adjoint

_MERGED = 5  # fewer rows than this are carried as they are


class Correlation(NamedTuple):
    """⟨first(x) second(y)⟩, with a sign for each particle of the species `string` between the two."""

    first: Vertex
    second: Vertex
    string: int | None = None

    def swapped(self) -> Correlation:
        return Correlation(self.second, self.first, self.string)

    def adjoint(self) -> Correlation:
        return Correlation(adjoint(self.first), adjoint(self.second), self.string)


class Source(NamedTuple):
    """A `place` from −1 to 1 in a panel, whose row runs through the panel `last`."""

    panel: int
    place: float
    last: int
    backward: bool = False


def _fewer(
    sides: Sides, carried: list[Series], shares: Array, facing: Series, least: float
) -> tuple[list[Series], Array]:
    """The sources are `shares` @ `carried`. Far from where they were, a few of their sums stand for all."""
    carrier, nothing = sides.carrier, 0 * sides.strands.start
    numbers = sorted({n for series in carried for n in series})
    stacks = {n: np.array([series.get(n, nothing) for series in carried]) for n in numbers}
    gram = np.zeros((len(carried),) * 2, complex)
    for n, stack in stacks.items():
        if (other := facing.get(n, facing.get(()))) is not None:
            worth = np.linalg.norm(carrier.plain(other, backward=True), axis=1)
            vectors = carrier.plain(np.moveaxis(stack, 0, 2)).reshape(len(stack), len(worth), -1) * worth[:, None]
            gram += (vectors := vectors.reshape(len(stack), -1)) @ dag(vectors)
    sizes, basis = np.linalg.eigh(shares @ gram @ dag(shares))
    basis = basis[:, sizes > least**2]
    mixed = {n: np.tensordot(dag(basis) @ shares, stack, 1) for n, stack in stacks.items()}
    return [{n: stack[index] for n, stack in mixed.items()} for index in range(basis.shape[1])], basis


def _half(
    sides: Sides,
    behind: list[Series],
    correlation: Correlation,
    sources: Sequence[Source],
    backward: bool,
    least: float,
) -> Array:
    """What these strands add to the rows that run one way."""
    carrier, strands, (first, second, string) = sides.carrier, sides.strands, correlation
    own, other = (sides.ahead, behind) if backward else (behind, sides.ahead)
    rows, step = np.zeros((len(sources), len(own), NODES), complex), -1 if backward else 1
    carried: list[Series] = []
    taken = tuple(min(ket.factor.kinds.count(kind) for _, ket in second) for kind in range(len(carrier.most)))
    active, shares = np.zeros(0, int), np.zeros((0, 0))
    for index in range(len(own))[::step]:
        panel = sides.panels[index]
        fresh = [i for i, source in enumerate(sources) if (source.panel, source.backward) == (index, backward)]
        going = np.array([step * (sources[i].last - index) >= 0 for i in active], bool)
        active, shares = active[going], shares[going]
        if not (fresh or len(active)):
            carried, shares = [], np.zeros((0, 0))
            continue
        facing = sides.facing(carrier.inserted(second, panel, other[index], strands, backward=not backward))
        most = sides.room(other[index])
        most = minus(most, taken) if most else most
        if len(carried) >= _MERGED and not backward and panel.junction is None:
            entry = sides.facing({n: part[:, :, 0] for n, part in other[index].items()})
            carried, shares = _fewer(sides, carried, shares, entry, least)
        traces = np.zeros((len(carried), NODES), complex)
        for channel, series in enumerate(carried):
            values, carried[channel] = carrier.through(panel, series, strands, backward=backward, most=most)
            traces[channel] = sides.closed(values, facing, string)
        rows[active, index] = shares @ traces
        for i in fresh:
            at = interpolation(np.array([sources[i].place]))
            start = carrier.inserted(first, panel, own[index], strands, backward=backward, at=at)
            series = {n: part[:, :, 0] * (1 if string is None else (-1) ** n[string]) for n, part in start.items()}
            rest, matrix = panel.rest(sources[i].place, backward=backward)
            values, past = carrier.through(rest, series, strands, backward=backward, most=most)
            needed = {n: at_places(matrix, part) for n, part in facing.items() if n in values or not n}
            rows[i, index] = sides.closed(values, needed, string)
            carried.append(past)
        active = np.append(active, np.array(fresh, int))
        shares = linalg.block_diag(shares, np.eye(len(fresh)))
    return rows


def rows_of(
    carrier: Carrier,
    panels: Sequence[Panel],
    strands: Strands,
    correlation: Correlation,
    sources: Sequence[Source],
    least: float,
) -> Array:
    """With the axes (source, panel, node). In a source's own panel, the nodes are those of the part ahead of it.

    Less than `least` of the first vertex may be lost.
    """
    total, alone = np.zeros((len(sources), len(panels), NODES), complex), strands.kets == strands.bras
    for chunk in (*strands.taken(alone).chunks(), *strands.taken(~alone).chunks()):
        sides = Sides(carrier, panels, chunk)
        behind = list(sides.behind())
        for backward in {source.backward for source in sources}:
            half = _half(sides, behind, correlation, sources, backward, least)
            if chunk.kets[0] == chunk.bras[0]:  # a branch with itself is its own adjoint
                total += 2 * half
            elif correlation == correlation.adjoint():
                total += 2 * half.real
            else:
                total += half + _half(sides, behind, correlation.adjoint(), sources, backward, least).conj()
    return total
