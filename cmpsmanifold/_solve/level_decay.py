"""The distance to an exact level, estimated from how the level changed on the way up in D."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

_SAFETY = 3.0  # the decay slows down as D grows
_SHORT = 0.8  # a step from past this share of its end is too short to overrule the estimate before it
_FAST = 6.0  # a power that no step from an unconverged state is held to beat


class Decay(NamedTuple):
    """The exponents p that an error A/Dᵖ may have, and the one to assume after a single step.

    `doubt` is the share of a step's fall that is not taken off the estimate of the step before.
    """

    slowest: float
    typical: float
    fastest: float
    doubt: float = 0.5


def _power(dims: Sequence[int], earlier: float, later: float, decay: Decay) -> float:
    """The p for which A/Dᵖ falls by `earlier` and then by `later` over three bond dimensions, within bounds."""
    from scipy.optimize import brentq

    def mismatch(p: float) -> float:
        first, second, third = (D**-p for D in dims)
        return (second - third) * earlier - (first - second) * later

    if mismatch(decay.slowest) <= 0:
        return decay.slowest
    return decay.fastest if mismatch(decay.fastest) >= 0 else float(brentq(mismatch, decay.slowest, decay.fastest))


def remaining(dims: Sequence[int], falls: Sequence[float], decay: Decay) -> float:
    """What is left of an error A/Dᵖ at the last bond dimension, where `falls[i]` led from `dims[i]` to `dims[i + 1]`.

    A step that got stuck falls too little, and looks converged. So whatever the step before must have left even at a
    very fast decay, and the last step did not take, counts too. A step that falls unusually far suggests a slow
    decay, but cannot raise an estimate that had room for it.
    """
    if not falls:
        return math.inf
    falls = [abs(fall) for fall in falls]
    p = _power(dims[-3:], falls[-2], falls[-1], decay) if len(falls) > 1 else decay.typical
    left = _SAFETY * falls[-1] / ((dims[-1] / dims[-2]) ** p - 1)
    if len(falls) == 1:
        return left
    fastest = max(decay.fastest, _FAST)
    before = falls[-2] / ((dims[-2] / dims[-3]) ** max(fastest, min(dims[-2] + 1, 9)) - 1)
    earlier, ratio = remaining(dims[:-1], falls[:-1], decay), dims[-2] / dims[-1]
    if (inherited := earlier - falls[-1]) > falls[-1] / 2 and len(falls) > 2:
        left = min(left, inherited + decay.doubt * falls[-1])
    if ratio > _SHORT:
        left = max(left, earlier / _SAFETY * ratio**fastest)
    return max(left, 1.5 * before - falls[-1], _SAFETY * before * (dims[-2] / dims[-1]) ** fastest)
