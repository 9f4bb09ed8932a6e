"""The counted recursion's steps across panels, and their transpose, which shows where each number of particles matters.

The real and the imaginary `part` lie along an axis of their own, since BLAS multiplies small real matrices faster.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .insertions import Counts, shifted
from .meshes import Solver

Front = dict[Counts, Array]
"""For each number of particles, the values at one position in the eigenbasis: (part, ket, bra, channel, leg)."""

NEGLIGIBLE = 1e-10  # of the largest part: a number of particles that is not followed any further


def size_of(values: Array) -> float:
    return math.sqrt(np.vdot(values, values).real)


class Source(NamedTuple):
    """F with `counts` fewer particles feeds these `channels`, through the words of the ket and then those of the bra.

    `kets` has the axes ((ket, word, part), (part, ket)). `bras` has a row for each part of the weight of each of the
    `insertions`, and then the axes (part, 1, (bra, channel), (word, part, bra)). The first sources, one for each
    species, are the jumps R⊗R̄, which carry every channel on.
    """

    counts: Counts
    channels: slice
    kets: Array
    bras: Array
    insertions: list[int]


@attrs.frozen(eq=False, slots=False)
class Panel:
    """At each node, `weights` has those of the insertions, and `closing` what a force's open channels add to its own.

    `windows` has the nodes at which each number of particles is needed, if that is known.
    """

    solver: Solver
    sources: list[Source]
    weights: Array
    closing: Array | None
    windows: dict[Counts, slice] | None = None

    @functools.cached_property
    def bras(self) -> list[Array]:
        """The sources' matrices at each node."""
        return [np.tensordot(self.weights.take(each.insertions, 1).view(float), each.bras, 1) for each in self.sources]


class _Part(NamedTuple):
    """Every channel at some `nodes`, and a copy of F alone."""

    nodes: slice
    every: Array
    plain: Array


class March:
    """For values of this `shape`: (node, part, ket, bra, channel, leg). `closed` is the channel of a force."""

    def __init__(self, sources: list[Source], most: Counts, closed: int, shape: tuple[int, ...]) -> None:
        self._sources, self._most, self._closed, self._shape = sources, most, closed, shape
        nodes, _, D, _, channels, legs = shape
        self._right = np.empty((1 + nodes, *shape[1:]))
        self._columns = self._right.reshape(-1, D * D, channels * legs).swapaxes(0, 1)
        room = np.empty((2, nodes * D * legs * max(2 * D * channels, *(len(each.kets) for each in sources))))
        self._work = []
        for index, source in enumerate(sources):
            jump = index < len(most)
            target, width = self._right[1:, ..., slice(None) if jump else source.channels, :], legs * channels**jump
            moved = room[0, : nodes * len(source.kets) * D * width].reshape(nodes, -1, D * width)
            both = room[1, : target.size].reshape(nodes, 2, D, -1, width)
            self._work.append((moved, moved.reshape(nodes, 1, D, -1, width), both, both.reshape(target.shape), target))

    def _solved(self, panel: Panel, counts: Counts, start: Array | None, known: dict[Counts, _Part]) -> _Part | None:
        (nodes, _, D, *_), right, species = self._shape, self._right, len(self._most)
        own = (
            slice(nodes - 1 if counts == self._most else 0, nodes)
            if panel.windows is None
            else panel.windows.get(counts)
        )
        feeds = [
            (i, known[n]) for i, each in enumerate(self._sources) if (n := shifted(counts, each.counts, -1)) in known
        ]
        if own is None or (start is None and not feeds):
            return None
        first = 0 if start is not None else 1 + min(part.nodes.start for _, part in feeds)
        last = 1 + max((part.nodes.stop for _, part in feeds), default=0)
        written = feeds[0][1].nodes if feeds and feeds[0][0] < species else slice(last - 1, last - 1)
        right[first : 1 + written.start] = right[1 + written.stop : last] = 0
        if start is not None:
            right[0] = start
        for order, (index, (at, every, plain)) in enumerate(feeds):
            (moved, turned, both, shaped, target), count = self._work[index], len(every)
            values = every if index < species else plain
            np.matmul(self._sources[index].kets, values.reshape(count, 2 * D, -1), out=moved[:count])
            if index < species and not order:
                np.matmul(panel.bras[index][at], turned[:count], out=target.reshape(both.shape)[at])
            else:
                np.matmul(panel.bras[index][at], turned[:count], out=both[:count])
                target[at] += shaped[:count]
        solver = panel.solver.real[:, 2 * own.start : 2 * own.stop, 2 * first : 2 * last]
        values = np.empty((solver.shape[1], D * D, self._columns.shape[2]))
        np.matmul(solver, self._columns[:, 2 * first : 2 * last], out=values.swapaxes(0, 1))
        values = values.reshape(-1, *self._shape[1:])
        return _Part(own, values, values[..., 0, :].copy())

    def across(self, panel: Panel, before: Front, record: dict[Counts, _Part] | None = None) -> Front:
        """The values at the panel's end. Those at its nodes go into the `record`."""
        known: dict[Counts, _Part] = {}
        after: Front = {}
        jumps, deepest = self._sources[: len(self._most)], max(sum(source.counts) for source in self._sources)
        ahead = sorted(before if panel.windows is None else panel.windows, key=sum)
        starts = {total: {*own} for total, own in itertools.groupby(ahead, sum)}
        largest, level = 0.0, set[Counts]()
        for total in itertools.count(min(starts, default=0)):
            level, following = level | starts.pop(total, set()), set()
            if not (level or starts):
                break
            for counts in sorted(level):
                if (part := self._solved(panel, counts, before.get(counts), known)) is None:
                    continue
                known[counts], values = part, part.every
                if part.nodes.stop == self._shape[0]:
                    after[counts] = values[-1].copy()
                if panel.windows is None and (size := size_of(part.plain)) > NEGLIGIBLE * (
                    largest := max(largest, size)
                ):
                    following |= {shifted(counts, s.counts) for k, s in enumerate(jumps) if counts[k] < self._most[k]}
                if panel.closing is not None and counts != self._most:  # the next particle closes the pair
                    rows = values.reshape(len(values), -1, *values.shape[-2:])
                    opened = rows[:, :, -panel.closing.shape[-1] :]
                    rows[:, :, self._closed] += (panel.closing[part.nodes] @ opened)[:, :, 0]
            if record is not None:
                record |= known
            known, level = {n: part for n, part in known.items() if sum(n) > total - deepest}, following
        return after

    def _pulled(self, panel: Panel, counts: Counts, later: Front) -> Array:
        """What the values at the nodes are worth at the arc's end, from the worth of the `later` counts' sources."""
        nodes, worth = self._shape[0], np.zeros(self._shape)
        for index, source in enumerate(self._sources):
            if (theirs := later.get(shifted(counts, source.counts))) is not None:
                jump = index < len(self._most)
                both = theirs[1:, ..., slice(None) if jump else source.channels, :].reshape(self._work[index][2].shape)
                moved = (panel.bras[index].mT @ both).sum(1).reshape(nodes, len(source.kets), -1)
                target = worth if jump else worth[..., 0, :]
                target += (source.kets.T @ moved).reshape(target.shape)
        if panel.closing is not None:
            worth[..., -panel.closing.shape[-1] :, :] += panel.closing[:, None, None].mT * worth[..., [self._closed], :]
        return worth

    def narrowed(self, panels: Sequence[Panel], front: Front, seeds: Front) -> list[Panel]:
        """With the windows outside which no value adds more than 1 to the product of the `seeds` and the last front."""
        records: list[dict[Counts, _Part]] = [{} for _ in panels]
        for panel, record in zip(panels, records, strict=True):
            front = self.across(panel, front, record)
        found, (nodes, _, D, *_) = [], self._shape
        for panel, record in zip(panels[::-1], records[::-1], strict=True):
            later: Front = {}
            windows = {}
            for counts, part in reversed(record.items()):
                worth = self._pulled(panel, counts, later)
                worth[-1] += seeds.get(counts, 0)
                shares = (worth[part.nodes] * part.every).reshape(len(part.every), -1, self._shape[-1])
                if len(needed := np.flatnonzero(np.abs(np.ones(shares.shape[1]) @ shares).max(1) > 1)):
                    windows[counts] = slice(part.nodes.start + int(needed[0]), part.nodes.start + int(needed[-1]) + 1)
                sources = panel.solver.real.mT @ worth.reshape(2 * nodes, D * D, -1).swapaxes(0, 1)
                later[counts] = sources.swapaxes(0, 1).reshape(self._right.shape)
            seeds = {counts: each[0] for counts, each in later.items()}
            found.append(attrs.evolve(panel, windows=windows))
        return found[::-1]
