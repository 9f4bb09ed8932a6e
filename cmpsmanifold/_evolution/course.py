"""Where an evolution stands, with all that it needs to go on: a `Position` of TDVP, or a `Course` in a span."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .._method.probe import Measure
from .._uniform.state.cmps import CMPS
from .path import Path
from .span import Basis, Moment, Request


@attrs.frozen(kw_only=True, eq=False)
class Position:
    """Where an integration stands, with all that it needs to go on.

    `particles` is the number that the state is projected on, or zero. `twist` is Ω − a, `offset` is added to ⟨H_ε⟩,
    and `walled` says that the field still vanishes at the junction. `ringing` is how far from rest the start may have
    been, the drifts are relative, and `memory` is that of `Lag`.
    """

    time: float
    state: CMPS
    particles: int
    epsilon: float
    twist: float
    chemical_potential: float
    offset: float
    walled: bool
    ringing: float = 0.0
    energy_drift: float = 0.0
    number_drift: float = 0.0
    memory: list[float] = attrs.Factory(list)


@attrs.frozen(kw_only=True, eq=False)
class StoredLevels:
    """The errors of an evolution in levels from a file of format 2.

    `gap_errors` has an entry for each of the `levels`, and `drift` estimates the state's distance from the exact one.
    """

    levels: int
    gap_errors: Array
    drift: float


class Origin(NamedTuple):
    """The end of such an evolution, as the start of one in a span."""

    position: Position
    errors: StoredLevels
    energy: float


class Mark(NamedTuple):
    """A time on a path, with the number of `segments` up to it and its row.

    It is either recorded, or `hidden`: then its place is set by the path alone, and the spans are compared there.
    """

    time: float
    segments: int
    row: Array
    hidden: bool


def spread_over(bars: Array, compared: Sequence[Mark], marks: Sequence[Mark]) -> Array:
    """For each of the marks, the largest bar up to the next of those that were compared.

    A difference between two spans passes through zero where the error need not.
    """
    following = np.searchsorted([each.segments for each in compared], [each.segments for each in marks], "right")
    return np.maximum.accumulate(bars)[np.minimum(following, len(bars) - 1)]


@attrs.frozen(eq=False, slots=False)
class Course:
    """Where an evolution in a span stands: the `path` that led there, and the `bases` of the spans that walked it.

    Each span has a row of `amplitudes` for each of the `marks`. The path starts at rest, or at `origin`.
    """

    path: Path
    request: Request
    marks: list[Mark]
    bases: dict[str, Basis]
    amplitudes: dict[str, Array]
    origin: Origin | None = None

    @cached_property
    def _plain(self) -> list[Moment]:
        return [
            Moment(self.path.model(mark.row), self.bases, {name: rows[i] for name, rows in self.amplitudes.items()})
            for i, mark in enumerate(self.marks)
        ]

    def moments(self) -> list[Moment]:
        """Those that were recorded. Their bars also look at the hidden marks around, and at one further back."""
        hidden, found = [i for i, mark in enumerate(self.marks) if mark.hidden], []
        for i, mark in enumerate(self.marks):
            if not mark.hidden:
                after = bisect.bisect(hidden, i)
                nearby = [self._plain[hidden[j]] for j in {after, after - 2, 3 * after // 4} if 0 <= j < len(hidden)]
                found.append(attrs.evolve(self._plain[i], nearby=tuple(nearby)))
        return found

    def bars(self, measure: Measure) -> Array:
        """At each time that was recorded."""
        compared = [i for i, mark in enumerate(self.marks) if mark.hidden]
        bars = np.array([self._plain[i].bar(measure) for i in compared])
        return spread_over(bars, [self.marks[i] for i in compared], [each for each in self.marks if not each.hidden])

    @property
    def time(self) -> float:
        return self.path.time

    @property
    def epsilon(self) -> float:
        return self.bases["answer"].epsilon
