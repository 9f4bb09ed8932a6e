"""The bars of what is recorded in a span, and how far they are from the tolerance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .course import Mark, spread_over
from .settings import COMPARISON
from .span import PARTS, Basis, Request, parts_of

POPULATIONS, GAPS, DENSITY = "the populations", "the gaps", "the density"


class Series(NamedTuple):
    """One quantity at some `marks`, with its `values` in each span. `stirred` is that in a mixture of low levels."""

    marks: Sequence[Mark]
    values: dict[str, Array]
    stirred: Array


def _allowed(name: str, series: Series, bars: Array, request: Request) -> Array | float:
    values = series.values["answer"]
    if name == GAPS:
        return np.array(request.gap_tolerances) * np.maximum(values, 0.01 * values.max()) + 1e-300
    if name == POPULATIONS:
        return request.observable_tolerance
    forbidden = COMPARISON.forbidden * np.abs(series.stirred - values[0])
    sizes = np.abs(values[:, None] - values), COMPARISON.still * np.abs(values), forbidden
    size = max(np.nanmax(each, initial=1e-300) for each in sizes)
    if name == "current" and np.abs(values).max() < bars.max() < COMPARISON.forbidden * abs(series.stirred):
        return math.inf  # a symmetry forbids it, which the members do not all have
    if name == "current":  # its amplitude, where it swings both ways
        size = min(size, max(np.abs(values).max(), COMPARISON.forbidden * float(np.abs(series.stirred)), 1e-300))
    return float(request.observable_tolerance * size)


class Verdict:
    """At the `recorded` marks, each quantity has its `errors`, and its `excess`: the bar over what is allowed.

    `parts` holds the largest excess that each part of the bars makes alone.
    """

    def __init__(
        self, series: dict[str, Series], bases: dict[str, Basis], request: Request, recorded: Sequence[Mark]
    ) -> None:
        self.errors: dict[str, Array] = {}
        self.excess: dict[str, Array] = {}
        self.parts = dict.fromkeys(PARTS, 0.0)
        for name, own in series.items():
            known = ~np.isnan(own.values["answer"])
            bars = {part: np.where(known, bar, 0) for part, bar in parts_of(own.values, bases).items()}
            total = np.sum(list(bars.values()), 0)
            allowed = _allowed(name, own, total, request)
            self.errors[name] = spread_over(total, own.marks, recorded)
            largest = (total / allowed).reshape(len(total), -1).max(1, initial=0)
            self.excess[name] = spread_over(largest, own.marks, recorded)
            self.parts = {part: float((bar / allowed).max(initial=self.parts[part])) for part, bar in bars.items()}

    @property
    def worst(self) -> tuple[float, str]:
        return max((float(excess.max(initial=0)), name) for name, excess in self.excess.items())

    def trusted(self, count: int) -> int:
        """How many of the first so many recorded times meet the tolerance."""
        return int((np.max([excess[:count] for excess in self.excess.values()], 0) <= 1).sum())
