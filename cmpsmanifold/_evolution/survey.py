"""A look at the whole drive before the first step, so that no step passes over a part of it.

A step's error control sees the Hamiltonian at a few times only. So the drive is probed at many, which are spaced
unevenly, since even ones could all fall on the nodes of a periodic drive.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from .._base.arrays import Array
from .._model.model import Model
from .._model.operators import terms_of
from .schedule import Constant, Schedule

_PROBES, _POSITIONS = 1024, 1024
_DEGREE, _SMOOTH, _ROUNDING = 8, 1e-6, 1e-13  # the last two as shares of a number's range, and of its size


def probes_of(times: Sequence[float], count: int = _PROBES) -> Array:
    """From the earliest of the times to the latest."""
    first, last, steps = min(times), max(times), np.arange(count)
    return np.unique(
        first + (last - first) * np.r_[1e-9, (steps + 0.25 + (steps * 5**0.5 / 2) % 0.5) / count, 1 - 1e-9]
    )


def _signature(schedule: Schedule, time: float, like: Model) -> dict[object, complex]:
    """A number for each kind of term, which follows its strength, position and shape. A model would cost far more."""
    shares = (np.arange(_POSITIONS) + 0.5) / _POSITIONS
    numbers: dict[object, complex] = defaultdict(complex)
    try:
        hamiltonian = schedule(time)
        numbers.update(flux=complex(getattr(hamiltonian, "flux", 0.0)), length=1 / hamiltonian.length)
        for term, coefficient in terms_of(hamiltonian.terms()).items():
            u = np.array([(term.at - like.start) / like.length]) if term.is_point else shares
            shape = term.profile(like.start + like.length * u) if term.profile else 1.0
            shape = term.force(like.reach * u**2) if term.force else shape
            numbers[term.place, term.bra, term.ket] += coefficient * complex(np.mean(shape * np.exp(1j * u)))
    except Exception:  # the run reports it when it gets there, and keeps what it has done
        return {"fails": 1}
    return numbers


@attrs.frozen(eq=False)
class Survey:
    """For TDVP. Between two `stops`, the drive is smooth."""

    stops: Array

    @classmethod
    def of(cls, schedule: Schedule, like: Model, times: Sequence[float]) -> Survey:
        """For a gas on the ring of `like`."""
        if isinstance(schedule, Constant) or min(times) == max(times):
            return cls(np.zeros(0))
        probes = probes_of(times)
        rows = [_signature(schedule, time, like) for time in probes.tolist()]
        table = np.array([[row.get(key, 0j) for row in rows] for key in {key: 0 for row in rows for key in row}]).T
        changes = table - table[0]
        changes /= np.abs(changes).max(0) + _ROUNDING / _SMOOTH * np.abs(table).max(0) + 1e-300
        return cls(probes[_stops(probes, changes, 0, len(probes) - 1)])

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
