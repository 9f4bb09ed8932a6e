"""The ring, cut open at one place: ⟨O⟩ = Σ_pairs Σ_legs row U O U column.

The pairs with the ket's branch first give S[O], in which a branch with itself counts half, and ⟨O⟩ = S[O] + conj S[O†].

A long ring has few slow modes. Legs that span the rows and the columns of its transfer matrix then give the trace, as
long as the operators leave half of the ring around the cut free, on either side of it or shared between both.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._base.arrays import Array, dag, noise
from ..._uniform.measure.counting import transfer_matrix
from ..insertions import Counts
from .carrier import NODES, Carrier, Panel, Series, Strands, Vertex, minus

_SAMPLES = 6  # random vectors of a pair in each round
_ROUNDING = 1e-15
_WORTH = 0.25  # of D²: with more slow modes than this, all legs are cheaper than the search for the few


def adjoint(vertex: Vertex) -> Vertex:
    return tuple((ket, bra) for bra, ket in vertex)


class Legs(NamedTuple):
    """A row for each leg: its pair, and its row and its column vector."""

    pairs: Array
    starts: Array
    ends: Array

    def strands(self, carrier: Carrier) -> Strands:
        pairs, starts, ends = self
        return carrier.strands(pairs, starts, ends * np.where(pairs[:, :1] == pairs[:, 1:], 0.5, 1))


def all_legs(carrier: Carrier) -> Legs:
    size, pairs = carrier.parent.Q.size, carrier.pairs
    vectors = np.tile(np.eye(size), (len(pairs), 1))
    return Legs(np.repeat(pairs, size, 0), vectors, vectors)


def _samples(carrier: Carrier, panels: Sequence[Panel], pairs: Array, rng: np.random.Generator) -> list[Array]:
    """For each pair, random rows and columns of the ring's transfer matrix, with the numbers that operators leave."""
    total, size, every = carrier.state.total, carrier.parent.Q.size, np.repeat(pairs, _SAMPLES, 0)
    strands, found = carrier.strands(every, *noise(rng, 2, len(every), size)), []
    for chunk in strands.chunks():
        sides = []
        for backward in (False, True):
            series = carrier.across(panels, chunk, backward=backward)
            parts = [part for counts, part in series.items() if sum(minus(total, counts)) <= 1]
            mixed = sum((part * noise(rng, len(chunk.kets)) for part in parts), 0 * chunk.start)
            sides.append(carrier.plain(mixed, backward=backward))
        found.append(np.stack(sides, 1))
    return list(np.concatenate(found).reshape(len(pairs), -1, 2, size))


def few_legs(carrier: Carrier, panels: Sequence[Panel], least: float) -> Legs:
    """Sample each pair until its further legs weigh less than `least`. The state's norm must be about 1.

    The legs are those of a balanced truncation: the singular vectors of the sampled rows times the sampled columns.
    """
    parent, rng, size = carrier.parent, np.random.default_rng(0), carrier.parent.Q.size
    T = transfer_matrix(parent)
    rates = linalg.eigvals(T if T.imag.any() else T.real).real
    if ((rates - rates.max()) * parent.length > np.log(least)).sum() > _WORTH * size:
        return all_legs(carrier)
    rows, found = {index: np.zeros((0, 2, size)) for index in range(len(carrier.pairs))}, []
    while rows:
        for index, more in zip(list(rows), _samples(carrier, panels, carrier.pairs[list(rows)], rng), strict=True):
            rows[index] = np.concatenate([rows[index], more])
            starts, ends = rows[index].swapaxes(0, 1) / len(rows[index]) ** 0.5
            left, squares, right = linalg.svd(starts @ ends.T)
            kept = squares > max(least**2, _ROUNDING * squares[0])
            if kept.sum() < len(kept) - 1:
                kept[0] = squares[0] > 0
                weights = np.sqrt(squares[kept])
                vectors = dag(left[:, kept]) @ starts / weights[:, None], right[kept].conj() @ ends / weights[:, None]
                found.append(Legs(np.tile(carrier.pairs[index], (len(weights), 1)), *vectors))
                del rows[index]
    return Legs(*map(np.concatenate, zip(*found, strict=True)))


class Sides:
    """Some strands, carried through all `panels` from each end. `behind` and `ahead` hold their values on each one."""

    def __init__(self, carrier: Carrier, panels: Sequence[Panel], strands: Strands) -> None:
        self.carrier, self.panels, self.strands, self._total = carrier, panels, strands, carrier.state.total
        self.ahead: list[Series] = []
        series = carrier.started(strands, backward=True)
        for panel in panels[::-1]:
            values, series = carrier.through(panel, series, strands, backward=True)
            self.ahead.insert(0, values)
        self.norms = {counts: np.sum(values * strands.start) for counts, values in series.items()}
        """S[1] for each number of particles."""

    def behind(self) -> Iterator[Series]:
        series = self.carrier.started(self.strands)
        for panel, ahead in zip(self.panels, self.ahead, strict=True):
            values, series = self.carrier.through(panel, series, self.strands, most=self.room(ahead))
            yield values

    def room(self, other: Series) -> Counts:
        """The most particles that one side can have, beside those of the other."""
        return minus(self._total, tuple(map(min, zip(*other, strict=True))))

    def facing(self, other: Series) -> Series:
        """One side, by the numbers of particles that it leaves to the other. If all numbers count, it is their sum."""
        if self._total:
            return {minus(self._total, counts): values for counts, values in other.items()}
        return {(): np.sum(list(other.values()), 0)} if other else {}

    def closed(self, values: Series, facing: Series, string: int | None = None) -> Array:
        """The trace at each node. The particles in `values` of the species `string` each give a sign."""
        total = np.zeros(NODES, complex)
        for counts, part in values.items():
            if (other := facing.get(counts if self._total else ())) is not None:
                sign = 1 if string is None else (-1) ** counts[string]
                total += sign * (part * other).reshape(-1, *part.shape[2:]).sum(0).sum(1)
        return total


def norm_of(carrier: Carrier, panels: Sequence[Panel], strands: Strands) -> float:
    total, norm = carrier.state.total, 0.0
    for chunk in strands.chunks():
        parts = carrier.across(panels, chunk).items()
        norm += sum(2 * float(np.sum(part * chunk.end).real) for counts, part in parts if counts == (total or counts))
    return norm


def at_one_place(
    carrier: Carrier, panels: Sequence[Panel], strands: Strands, vertices: Sequence[Vertex]
) -> tuple[dict[Counts, float], dict[Vertex, Array]]:
    """The norm of the part with each number of particles, and each vertex at the nodes (panel, node)."""
    halves = {each: np.zeros((len(panels), NODES), complex) for own in vertices for each in (own, adjoint(own))}
    norms: dict[Counts, float] = {}
    for chunk in strands.chunks():
        sides = Sides(carrier, panels, chunk)
        for counts, norm in sides.norms.items():
            norms[counts] = norms.get(counts, 0.0) + 2 * norm.real
        for index, behind in enumerate(sides.behind()):
            facing = sides.facing(sides.ahead[index])
            for vertex, half in halves.items():
                half[index] += sides.closed(carrier.inserted(vertex, panels[index], behind, chunk), facing)
    return norms, {vertex: half + halves[adjoint(vertex)].conj() for vertex, half in halves.items()}
