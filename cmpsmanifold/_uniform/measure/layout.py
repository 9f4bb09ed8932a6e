"""Where a position x lies for a state: on which arc, at which u, and under which value of the envelope.

An *offset* is the distance from the state's first junction. A uniform state is one arc with f = 1.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.panels import graded
from ..state.cmps import CMPS

_SAME = 1e-14  # of the length: a position this close to a junction is on it
_KNOTS = 3  # in a panel, before it is refined


class Points(NamedTuple):
    """Positions on the ring, with f and f′ there. `u` counts from the start of each one's arc."""

    offsets: Array
    arcs: Array
    u: Array
    f: Array
    slopes: Array

    def taken(self, which: Array) -> Points:
        return Points(*(part[which] for part in self))

    def where(self, condition: Array, other: Points) -> Points:
        return Points(*(np.where(condition, mine, theirs) for mine, theirs in zip(self, other, strict=True)))


class Layout:
    """The arcs of a state. `edges` are the offsets of its junctions, and L."""

    def __init__(self, state: CMPS, window: tuple[float, float] | None) -> None:
        self.length, self.envelope, self.window = state.length, state.envelope, window
        self.origin = 0.0 if state.envelope is None else state.envelope.origin
        self.edges = np.array([0.0, state.length]) if state.envelope is None else state.envelope.grid.edges

    @functools.cached_property
    def starts(self) -> Array:
        """The u of each junction, from the first."""
        return np.zeros(1) if self.envelope is None else np.append(0, np.cumsum(self.envelope.spans)[:-1])

    def along(self, at: Points) -> Array:
        """u from the first junction."""
        return np.minimum(self.starts[at.arcs] + at.u, self.length)

    def inside(self, x: Array) -> Array:
        """Whether the gas can be there."""
        return np.ones(x.shape, bool) if self.window is None else (x >= self.window[0]) & (x <= self.window[1])

    def offsets(self, x: Array) -> Array:
        offsets = (x - self.origin) % self.length
        if self.envelope is not None:
            for edge in self.edges:
                offsets = np.where(np.abs(offsets - edge) <= _SAME * self.length, edge % self.length, offsets)
        return offsets

    def cuts(self, x: Array) -> Array:
        """The offsets at which these positions divide the gas."""
        return self.offsets(x if self.window is None else np.clip(x, *self.window))

    def points(self, offsets: Array, *, before: bool = False) -> Points:
        """A junction stands for the side after it, or for the one `before` it."""
        if before:
            offsets = np.where(offsets == 0, self.length, offsets)
        arcs = np.searchsorted(self.edges[1:-1], offsets, "left" if before else "right")
        u, f, slopes = offsets.copy(), np.ones(len(offsets), complex), np.zeros(len(offsets), complex)
        if self.envelope is not None:
            for arc in np.unique(arcs):
                on = arcs == arc
                f[on], slopes[on], u[on] = self.envelope.on_arc(arc, offsets[on])
        return Points(offsets, arcs, u, f, slopes)

    def panels(self, finest: float) -> Array:
        """Edges that follow the envelope, and close in on each junction down to the length `finest`."""
        starts, widths = self.edges[:-1], np.diff(self.edges)
        parts = [start + width * graded(finest / width)[:-1] for start, width in zip(starts, widths, strict=True)]
        knots = [] if self.envelope is None else [knots[:-1:_KNOTS] for knots in self.envelope.grid.arcs]
        return np.unique(np.concatenate([self.edges, *parts, *knots]))
