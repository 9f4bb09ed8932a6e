"""The distance to the exact answer, estimated from how the answer changed on the way up in D."""

from __future__ import annotations

import math
from collections.abc import Sequence

from scipy.optimize import brentq

_SAFETY = 3.0
_SLOWEST, _TYPICAL, _FASTEST = 3.0, 4.0, 6.0


def _power(dims: Sequence[int], earlier: float, later: float) -> float:
    """The p for which A/Dᵖ falls by `earlier` and then by `later` over three bond dimensions, within bounds."""

    def mismatch(p: float) -> float:
        first, second, third = (D**-p for D in dims)
        return (second - third) * earlier - (first - second) * later

    if mismatch(_SLOWEST) <= 0:
        return _SLOWEST
    return _FASTEST if mismatch(_FASTEST) >= 0 else float(brentq(mismatch, _SLOWEST, _FASTEST))


def remaining(dims: Sequence[int], falls: Sequence[float], *, projected: bool = True) -> float:
    """What is left of an error A/Dᵖ at the last bond dimension, where `falls[i]` led from `dims[i]` to `dims[i + 1]`.

    A step that got stuck falls too little, and looks converged. So p has an upper bound, and whatever the step before
    must have left even at that bound, and the last step did not take, counts too.
    """
    if not falls:
        return math.inf
    falls = [abs(fall) for fall in falls]
    p = _power(dims[-3:], *falls[-2:]) if len(falls) > 1 else _TYPICAL
    if not projected:  # the fluctuations of N fade more slowly than all else
        p = min(p - 1, _TYPICAL - 1)
    left = _SAFETY * falls[-1] / ((dims[-1] / dims[-2]) ** p - 1)
    if len(falls) == 1:
        return left
    before = falls[-2] / ((dims[-2] / dims[-3]) ** min(max(_FASTEST, dims[-2] + 1), 9) - 1)
    return max(left, 1.5 * before - falls[-1], _SAFETY * before * (dims[-2] / dims[-1]) ** _FASTEST)


def mixing(gap: float, detuning: float) -> float:
    """√(δ² + g²) − δ: what two levels 2δ apart gain from a matrix element g."""
    return math.hypot(detuning, max(gap, 0.0)) - detuning
