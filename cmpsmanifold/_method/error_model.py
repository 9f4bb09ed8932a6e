"""The one error model: what a larger state would still change, from what the smaller ones did.

It reads measurements alone. There are three rules.

- **An energy falls as a power of the size,** and `remaining` measures that power on the run.
- **Any other value moves with the root of the energy's error,** since it is of first order in the state's. `weight`
  turns its change since a lesser state into its own error.
- **Steps of one kind gain as a geometric series,** whose rest is the `tail`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .._base.arrays import Array
from .solution import Rung

_SLOWEST, FASTEST = 0.5, 6.0  # a measured power counts within these
_UNEVEN = 1.25  # by so much one doubling of the size may gain less than the one before
_STUCK = 2.0  # a step has done its work if so many times its gain is the least that the size before had left
_LINK_DOUBT = 0.2  # the share of a link's error to which that error is known
_ROUNDS = 12


def first_power(species: int = 1, *, plain: bool = True) -> float:
    """The power of the first doubling. A `plain` state is no slower than the infinite gas of finite entanglement.

    Such a state is uniform and has exact numbers. Others spend their first levels on an envelope's junctions, or on the
    fluctuations of N.
    """
    return 12 / (species + math.sqrt(12 * species)) if plain else 1.0


LONG_GAS = first_power()


def _decay(sizes: Sequence[float], heights: Array, first: float, fastest: bool = False) -> tuple[float, float]:
    """The last error x, and the power p of the last doubling, if that is the power of the doubling before."""
    heights = np.maximum.accumulate(np.abs(heights)[::-1])[::-1]
    half = max(sizes[-1] / 2, sizes[0])
    quarter, x, p = max(half / 2, sizes[0]), 0.0, FASTEST if fastest else first
    most = LONG_GAS + (FASTEST - LONG_GAS) * math.log2(half / quarter)  # part of a doubling is only part of a proof
    for _ in range(_ROUNDS):
        earlier, later = np.interp(np.log([quarter, half]), np.log(sizes), np.log(heights + x + 1e-300))
        if x and quarter < half and not fastest:
            p = min(max((earlier - later) / math.log(half / quarter), _SLOWEST), most)
        x = math.exp(later) / (sizes[-1] / half) ** p
    return x, p


def remaining(sizes: Sequence[float], heights: Sequence[float] | Array, first: float = LONG_GAS) -> float:
    """How far the last of a series of energies lies above its limit, from the `heights` of all above the last.

    An error falls in uneven steps, whose pattern repeats with each doubling of the size. So no single step is
    extrapolated, but the fall since half the last size. The `first` doubling has none before it, and takes that power.
    A step that got stuck looks converged, so what the size before must have left, and the step did not take, counts.
    """
    if len(sizes) < 2:
        return math.inf
    heights = np.asarray(heights)
    error = _UNEVEN * _decay(sizes, heights, first)[0]
    if len(sizes) == 2:
        return error
    fall = abs(float(heights[-2]))
    return max(error, _decay(sizes[:-1], heights[:-1] - fall, first, fastest=True)[0] - _STUCK * fall)


def forecast(sizes: Sequence[float], heights: Sequence[float] | Array, size: float, first: float = LONG_GAS) -> float:
    """What `remaining` would be after one more step, to this size."""
    if len(sizes) < 2:
        return math.inf
    x, p = _decay(sizes, np.asarray(heights), first)
    return remaining([*sizes, size], np.append(np.abs(heights) + x * (1 - (sizes[-1] / size) ** p), 0.0), first)


def heights_of(rungs: Sequence[Rung]) -> Array:
    """Of E − μN above the last rung. What a rung's link leaves of its error always lowers it, and is put back."""
    top = rungs[-1]
    above = np.array([r.energy - top.energy - top.chemical_potential * (r.particles - top.particles) for r in rungs])
    links = np.array([rung.epsilon_error * (rung is not top) for rung in rungs])
    return np.maximum(np.abs(above + links), _LINK_DOUBT * links)


def weight(height: float, error: float, steps: int = 1, order: float = 0.5) -> float:
    """The error of a value, over its change since a lesser state.

    That state lies so many `steps` back, and this `height` above the last, whose energy has this `error`. Each step
    counts as halving the error at least. A value errs as the energy's error to the power `order`.
    """
    return 1 / (max(1 + height / error if 0 < error < math.inf else 0.0, 2.0**steps) ** order - 1)


def continued(lesser: Iterable[tuple[Array | float, float]], error: float, order: float = 0.5) -> Array:
    """The error of a value, from its change since each `lesser` state and that state's height, the nearest first.

    One change may pass through zero where the error does not, so the largest estimate counts.
    """
    each = [np.abs(change) * weight(height, error, steps, order) for steps, (change, height) in enumerate(lesser, 1)]
    return np.max(each, 0) if each else np.array(math.inf)


def tail(last: Array | float, before: Array | float, slowest: float) -> Array:
    """What is left of a geometric series with these two last terms. Its ratio counts up to `slowest`."""
    ratio = np.minimum(np.abs(last) / (np.abs(before) + 1e-300), slowest)
    return np.abs(last) * ratio / (1 - ratio)
