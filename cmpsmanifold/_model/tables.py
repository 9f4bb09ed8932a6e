"""A function that is known at some rows only: its values between them, and how uncertain those are."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.panels import evaluated, gauss, nearest, to_series
from .sampling import ORDER, Doubt, Profile, Sampled

_GAP = 20.0  # a table has a gap where a step in x is this many times as long as both steps beside it
_ROUNDED = 1e-3  # of a ring's length: a last row this near to the end of the ring stands for the end
_DEGREE = 7
_CENTRED = 2.0  # the next row comes from the side that has fewer, unless the other is this much smoother
_SMOOTH = 16.0  # Newton's series must fall by this factor. Across a step it falls by less than 8
_PANELS = 512  # a long table keeps this many even runs of rows, and as many of its roughest intervals


def _newton(x: Array, values: Array) -> tuple[Array, Array]:
    """The coefficients c_k and the rows x_k of Σ c_k Π_{j<k} (x − x_j), with a column for each interval.

    Each further row is taken from the smoother side, so that a series stays clear of steps and kinks while it can.
    """
    own = np.arange(len(x) - 1)
    first, differences = own, np.diff(values) / np.diff(x)
    coefficients, rows = [values[:-1], differences], [x[:-1], x[1:]]
    for k in range(2, min(_DEGREE + 3, len(x))):
        differences = np.diff(differences) / (x[k:] - x[:-k])
        sizes = np.pad(np.abs(differences), 1, constant_values=np.inf)
        leftward = sizes[first] < sizes[first + 1] * _CENTRED ** np.sign(k - 2 - 2 * (own - first))
        first = np.minimum(first - leftward, len(differences) - 1)
        coefficients.append(differences[first])
        rows.append(x[np.where(leftward, first, first + k)])
    return np.array(coefficients), np.array(rows)


def _may_turn(values: Array) -> Array:
    """Whether the two intervals before each one rise and the two after it fall, or the reverse."""
    signs = np.sign(np.diff(values))
    before, after = np.append(signs[[0, 0]], signs), np.append(signs, signs[[-1, -1]])
    return np.abs(before[:-2] + before[1:-1] - after[1:-1] - after[2:]) == 4


def _joined(x: Array, values: Array) -> tuple[Array, Array, Array]:
    """For each interval a Legendre series, the next two terms at its middle, and the size of its error there.

    Newton's series ends where its next two terms are least. If it does not fall, or overshoots its two rows away from
    an extremum, the interval gets a straight line. The error is those two terms, and how far the neighbours'
    polynomials miss the middle: half of a step. One neighbour may miss a series that is exact, which is a kink.
    """
    (coefficients, rows), middle, own = _newton(x, values), (x[:-1] + x[1:]) / 2, np.arange(len(x) - 1)
    nodes, most = gauss(x[:-1], x[1:], _DEGREE + 1)[0].T, np.ptp(values)
    terms = coefficients[2:] * np.cumprod(middle - rows, axis=0)[1:-1]
    terms = np.pad(terms, ((0, _DEGREE + 1 - len(terms)), (0, 0)), "edge")  # a short table runs out of rows
    omitted = np.abs(terms[:-1]) + np.abs(terms[1:])
    last = np.where(_SMOOTH * omitted.min(0) < omitted[0], omitted.argmin(0), 0)

    def polynomials(at: Array) -> Array:
        total = np.zeros_like(at)
        for k in reversed(range(len(rows))):
            total = coefficients[k] * (k <= last + 1) + (at - rows[k]) * total
        return total

    excess = np.abs(2 * polynomials(nodes) - values[:-1] - values[1:]).max(0) - np.abs(np.diff(values))
    last[(excess > 0) & ~_may_turn(values)] = 0
    from_left = np.append(np.nan, polynomials(np.roll(middle, -1))[:-1])
    from_right = np.append(polynomials(np.roll(middle, 1))[1:], np.nan)
    misses, tail = np.abs([from_left, from_right] - polynomials(middle)), omitted[last, own]
    size = tail + np.maximum(np.nanmin(misses, 0), np.minimum(np.nanmax(misses, 0), _SMOOTH**2 * tail))
    signed = np.clip(terms[last, own] + terms[last + 1, own], -most, most)
    return (to_series(_DEGREE + 1) @ polynomials(nodes)).T, signed, np.minimum(size, most)


@attrs.frozen(slots=False)
class Table:
    """Values at increasing positions. Past its ends it stays level, unless it is `periodic`."""

    x: Array = attrs.field(eq=np.ndarray.tobytes)
    values: Array = attrs.field(eq=np.ndarray.tobytes)
    name: str = attrs.field(eq=False)
    periodic: bool = False

    def __str__(self) -> str:
        return f"profile({self.name})"

    @functools.cached_property
    def _intervals(self) -> tuple[Array, ...]:
        if not self.periodic:
            return _joined(self.x, self.values)
        beyond = _DEGREE + 3
        turns, rows = np.divmod(np.arange(-beyond, len(self.x) + beyond), len(self.x) - 1)
        return tuple(part[beyond:-beyond] for part in _joined(self.x[rows] + turns * np.ptp(self.x), self.values[rows]))

    def __call__(self, x: Array) -> Array:
        return evaluated(self.x, self._intervals[0], np.clip(x, self.x[0], self.x[-1]))

    def between(self, start: float, stop: float, period: float = 0.0) -> Sampled:
        """Its polynomials and their doubt. With a `period`, positions count modulo that."""

        def own(x: Array) -> Array:
            return self.x[0] + (x - self.x[0]) % period if period else x

        rows, margin = start + (self.x - start) % period if period else self.x, 1e-13 * (stop - start)
        rows = np.union1d([start, stop], rows[(start + margin < rows) & (rows < stop - margin)])
        rows = rows[np.append(True, np.diff(rows) > margin) | (rows == stop)]
        index = np.searchsorted(self.x, own((rows[:-1] + rows[1:]) / 2)) - 1
        signed, size = (np.append(part, 0.0)[index] * np.diff(rows) for part in self._intervals[1:])
        roughest = np.argsort(size)[-_PANELS:]
        kept = np.unique([*range(0, len(size), -(-len(size) // _PANELS)), *roughest, *(roughest + 1), len(size)])
        breaks, starts = rows[kept], kept[:-1]
        series = nearest(lambda x: self(own(x)), rows, breaks, _DEGREE + 1)
        areas = np.add.reduceat(signed, starts), np.hypot.reduceat(size, starts)
        doubt = Doubt(self.name, (breaks[:-1] + breaks[1:]) / 2, *areas)
        return Sampled(breaks, np.pad(series, ((0, 0), (0, ORDER - _DEGREE - 1))), (doubt,))

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        x, values, length = self.x, self.values, stop - start
        reach = f"{self.name} runs from x = {x[0]:.8g} to {x[-1]:.8g}"
        if not periodic:
            if start < x[0] or stop > x[-1]:
                raise InputError(f"{reach}, but the gas reaches from {start:.4g} to {stop:.4g}; add rows")
            return self.between(start, stop).on(start, stop, periodic)
        missing, slack = length - (x[-1] - x[0]), min(_ROUNDED * length, (x[-1] - x[-2]) / 2)
        if missing < -slack:
            raise InputError(
                f"{reach}, which is more than the ring's length {length:.8g}; check the unit of x, and end the table "
                "after one turn"
            )
        if missing > 2.5 * max(x[1] - x[0], x[-1] - x[-2]):
            raise InputError(f"{reach}, which leaves a gap on a ring of length {length:g}; give rows all the way round")
        x, values = (x, np.append(values, values[0])) if missing > slack else (x[:-1], values)
        closes = math.isclose(values[0], values[-1], abs_tol=1e-9 * np.abs(values).max())  # or else it has a step there
        turn = Table(np.append(x, x[0] + length), values, self.name, closes)
        return turn.between(start, stop, length).on(start, stop, periodic)


def checked_table(x: Array, values: Array, name: str, row: Callable[[int], str]) -> Table:
    """`row` gives the words for a row's place in a message."""
    if len(x) != len(values) or len(x) < 3:
        raise InputError(
            f"{name} has {len(x)} positions and {len(values)} values; give as many of each, and at least 3"
        )
    if len(bad := np.nonzero(~np.isfinite(x + values))[0]):
        raise InputError(f"{name} has a gap: {row(bad[0])} lacks a finite number; fill it in, or remove the row")
    steps = np.diff(x)
    if len(bad := np.nonzero(steps <= 0)[0]):
        i = bad[0]
        raise InputError(
            f"{name} is not sorted: x = {x[i + 1]:g} in {row(i + 1)} follows x = {x[i]:g}; "
            "sort it by x, with each position once"
        )
    beside = np.maximum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
    if len(bad := np.nonzero(steps > _GAP * beside)[0]):
        i = bad[0]
        raise InputError(
            f"{name} has a gap from x = {x[i]:g} to {x[i + 1]:g}, before {row(i + 1)}; add the rows between"
        )
    return Table(x, values, name)
