"""The distance to the exact answer, estimated from how the answer changed on the way up in D.

An error falls in uneven steps, whose pattern repeats with each doubling of D. So no single step is extrapolated, but
the fall since half the last bond dimension.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array

_STEADY = 3.0  # a decay that has been slower than this power slows down further, in proportion
_SLOWEST = 0.5
_ITERATIONS, _SETTLED = 40, 1e-4

Values = Sequence[float] | Array


def error_at(D: float, dims: Sequence[int], errors: Values) -> float:
    """A power law between each two bond dimensions. Below the first it is level."""
    return float(np.exp(np.interp(math.log(D), np.log(dims), np.log(np.maximum(errors, 1e-300)))))


def remaining(
    dims: Sequence[int], distances: Values, power: float, bounds: tuple[Values, Values] | None = None
) -> float:
    """The x for which the errors d + x fall by 2ᵖ from half the last bond dimension to the last.

    `distances` are the d of each value from the last. p is `power`, or less if the doubling before was surely slow,
    for any distances within the lower and upper `bounds`.
    """
    if len(dims) < 2:
        return math.inf
    half = max(dims[-1] / 2, dims[0])
    quarter, p, x = max(half / 2, dims[0]), power, 0.0

    def error(D: float, distances: Values) -> float:
        return error_at(D, dims, np.maximum.accumulate(np.abs(distances)[::-1])[::-1] + x)

    for _ in range(_ITERATIONS):
        last, x = (x, p), error(half, distances) / (dims[-1] / half) ** p
        if bounds is not None and quarter < half:
            before = math.log(error(quarter, bounds[1]) / error(half, bounds[0]), half / quarter)
            p = min(max(before**2 / _STEADY, _SLOWEST), power)
        if math.isclose(x, last[0], rel_tol=_SETTLED) and math.isclose(p, last[1], rel_tol=_SETTLED):
            break
    return x


def mixing(gap: float, detuning: float) -> float:
    """√(δ² + g²) − δ: what two levels 2δ apart gain from a matrix element g."""
    return math.hypot(detuning, max(gap, 0.0)) - detuning
