"""The error of an observable in a span: Σ weight · |v − v′| over its comparisons, with the floors of a single state."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError, NumericalError
from ..._method.probe import Bars, Measure
from ..._method.species import Kinds
from ..._uniform.measure import bars
from ..sums import Comparison
from .field import SumField
from .probe import SumProbe


class _Differences(bars.FieldBars):
    _field: SumField

    def __init__(self, fields: Sequence[SumField], comparisons: Sequence[Comparison]) -> None:
        self._field, self._compared, self._comparisons = fields[0], fields, comparisons
        self._epsilon, self._shares, self._incoherences = fields[0].epsilon, {}, {}

    def _differences(self, measure: bars.Measure, value: Array, ripples: bool = False) -> Array:
        """A sum that cannot answer, such as one without a dip, is passed over, unless all the smaller ones fail."""

        @functools.cache
        def answer(index: int) -> Array | None:
            try:
                return np.asarray(measure(self._compared[index])) if index else value
            except (InputError, NumericalError):
                return None

        total, bounded = np.zeros(value.shape), False
        for first, second, weight in self._comparisons:
            if (one := answer(first)) is not None and (other := answer(second)) is not None:
                total, bounded = total + weight * bars._distance(one, other), bounded or not first
        if self._field.model.has_core or self._field.model.is_mixture:  # the links between particles stay in
            total = total + self._link(value, [])
        total = total + self._field.tables.error * np.abs(value)
        return total if bounded else np.full(value.shape, math.inf)


class SumBars(Bars):
    """The first of the `probes` is the answer's."""

    def __init__(self, probes: Sequence[SumProbe], comparisons: Sequence[Comparison]) -> None:
        self._probes = {probe.field: probe for probe in probes}
        self._bars = _Differences(list(self._probes), comparisons)

    def __call__(self, measure: Measure, value: Array, *, ripples: bool = False, flat: bool = False) -> Array:
        return self._bars(lambda field: measure(self._probes[field]), value, flat=flat)  # type: ignore[index]

    def coherence(self, x: Array, y: Array, kinds: Kinds) -> Array:
        return self._bars.coherence(x, y, kinds)

    def condensate(self, kind: int) -> float:
        return self._bars.condensate(kind)

    def occupations(self, n: Array, kind: int) -> Array:
        return self._bars.occupations(n, kind)
