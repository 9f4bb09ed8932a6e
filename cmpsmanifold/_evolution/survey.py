"""A look at the whole drive before the first step of TDVP, whose error control sees it at a few times only."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from .._base.arrays import Array
from .._model.model import Model
from .features import Features, Table, features_of
from .schedule import Constant, Schedule, probes_of

_DEGREE, _SMOOTH = 8, 1e-6  # the second as a share of a term's change


def _features(schedule: Schedule, time: float, like: Model) -> Features:
    try:
        features, flux = features_of(schedule(time), like)
    except Exception:  # the run reports it when it gets there, and keeps what it has done
        return {"fails": np.ones(1)}
    return features | {"flux": np.array([flux]), "length": 1 / features["length"]}


@attrs.frozen(eq=False)
class Survey:
    """Between two `stops`, the drive is smooth."""

    stops: Array

    @classmethod
    def of(cls, schedule: Schedule, like: Model, times: Sequence[float]) -> Survey:
        """For a gas on the ring of `like`."""
        if isinstance(schedule, Constant) or min(times) == max(times):
            return cls(np.zeros(0))
        probes = probes_of(times)
        values = Table([_features(schedule, time, like) for time in probes.tolist()]).vectors
        return cls(probes[_stops(probes, values, 0, len(probes) - 1)])

    def legs(self, time: float, target: float) -> list[float]:
        """Where steps must end on the way from a time to the target, which is the last."""
        between = self.stops[(self.stops > min(time, target)) & (self.stops < max(time, target))]
        return [*between[:: 1 if time < target else -1].tolist(), target]


def _stops(times: Array, values: Array, first: int, last: int) -> list[int]:
    """Halve the stretch between two probes until a polynomial fits each part. Too short a part stops at every probe."""
    if last - first < 2 * _DEGREE:
        return list(range(first + 1, last))
    t, known = times[first : last + 1], values[first : last + 1]
    basis = chebyshev.chebvander(2 * (t - t[0]) / (t[-1] - t[0]) - 1, _DEGREE)
    if np.abs(basis @ np.linalg.lstsq(basis, known, rcond=None)[0] - known).max() < _SMOOTH:
        return []
    middle = (first + last) // 2
    return [*_stops(times, values, first, middle), middle, *_stops(times, values, middle, last)]
