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
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._model.traits import Traits
from .solution import Rung

LONG_GAS = 12 / (1 + math.sqrt(12))
"""The power for the infinite gas, by the scaling of finite entanglement."""

_UNEVEN = 1.33  # by so much one doubling of the size may gain less than the one before
_SLOWEST = 0.5
_STUCK = 2.0  # a step has done its work if so many times its gain is the least that the size before had left
_LINK_DOUBT = 0.5  # the share of a link's error to which that error is known
_ROUNDS = 12


class Powers(NamedTuple):
    """The power of the `first` doubling has none before it to measure. The others are believed up to a limit."""

    first: float = LONG_GAS
    second: float = 6.0
    later: float = 6.0
    steady: float = 3.0
    """A decay that has been slower than this power slows down further, in proportion, towards 1."""

    @classmethod
    def of(cls, traits: Traits, particles: float, *, exact: bool, shaped: bool) -> Powers:
        """For a cMPS of this gas. Each species brings a gapless mode of its own, and they share the bond states.

        A shaped state spends its first bond states on the junctions. A gas that a barrier pins gains far less from its
        second doubling than from its first. Where N is conserved but not `exact`, its fluctuations cost energy, and
        they are the last thing that a cMPS sheds. An envelope that serves only the dip at a barrier converges as
        slowly, since it weakens the cusp between two particles there. Uniform matrices between walls stay as slow as
        those of the infinite gas.
        """
        modes = len(traits.model.kinds)
        long = 12 / (modes + math.sqrt(12 * modes))
        if traits.model.infinite:
            return cls(long, long, long, long)
        if (traits.conserves_number and not exact) or (shaped and not traits.needs_envelope):
            return cls(1.0, 2.0, 2.0)
        if traits.walled and not shaped:
            return cls(long, long, long)
        most = cls().later * long / LONG_GAS
        return cls(1.0 if shaped else long, most * (1 - traits.reflection(particles) / 2), most)


_RING = Powers()


def _decay(sizes: Sequence[float], heights: Array, powers: Powers) -> tuple[float, float]:
    """The last error x, and the power p of the last doubling, from the power of the doubling before."""
    heights = np.maximum.accumulate(np.abs(heights)[::-1])[::-1]
    half = max(sizes[-1] / 2, sizes[0])
    quarter, x, p = max(half / 2, sizes[0]), 0.0, powers.first
    limits = min(max(p, LONG_GAS), powers.second), powers.second, powers.later
    most = float(np.interp(math.log2(half / sizes[0]), range(3), limits))
    for _ in range(_ROUNDS):
        earlier, later = np.interp(np.log([quarter, half]), np.log(sizes), np.log(heights + x + 1e-300))
        if x and quarter < half:
            before = (earlier - later) / math.log(half / quarter)
            p = max(min(before, max(before**2 / powers.steady, 1.0), most), _SLOWEST)
        x = math.exp(later) / (sizes[-1] / half) ** p
    return x, p


def remaining(sizes: Sequence[float], heights: Sequence[float] | Array, powers: Powers = _RING) -> float:
    """How far the last of a series of energies lies above its limit, from the `heights` of all above the last.

    An error falls in uneven steps, whose pattern repeats with each doubling of the size. So no single step is
    extrapolated, but the fall since half the last size. A step that got stuck looks converged, so what the size before
    must have left, and the step did not take, counts too.
    """
    if len(sizes) < 2:
        return math.inf
    heights = np.asarray(heights)
    error = _UNEVEN * _decay(sizes, heights, powers)[0]
    if len(sizes) == 2:
        return error
    fall, fastest = abs(float(heights[-2])), powers._replace(first=powers.second)
    return max(error, _decay(sizes[:-1], heights[:-1] - fall, fastest)[0] - _STUCK * fall)


def forecast(sizes: Sequence[float], heights: Sequence[float] | Array, size: float, powers: Powers = _RING) -> float:
    """What `remaining` would be after one more step, to this size."""
    if len(sizes) < 2:
        return math.inf
    x, p = _decay(sizes, np.asarray(heights), powers)
    return remaining([*sizes, size], np.append(np.abs(heights) + x * (1 - (sizes[-1] / size) ** p), 0.0), powers)


def heights_of(rungs: Sequence[Rung]) -> Array:
    """Of E − μN above the last rung. What a rung's link leaves of its error always lowers it, and is put back."""
    top = rungs[-1]
    above = np.array([r.energy - top.energy - top.chemical_potential * (r.particles - top.particles) for r in rungs])
    links = np.array([rung.epsilon_error * (rung is not top) for rung in rungs])
    return np.maximum(np.abs(above + links), _LINK_DOUBT * links)


def weight(height: float, error: float, steps: int = 1, order: float = 0.5, gap: float = math.inf) -> float:
    """The error of a value, over its change since a lesser state.

    That state lies so many `steps` back, and this `height` above the last, whose energy has this `error`. Each step
    counts as halving the error at least. A value errs as the energy's error to the power `order`.

    A value that rests on the longest waves errs no further once the energy's error e has passed their energy, the
    `gap`. It goes with e/(e + gap), which is their excited share.
    """
    ratio = (1 + height / error) / (1 + height / (error + gap)) if 0 < error < math.inf else 0.0
    return 1 / (max(ratio, 2.0**steps) ** order - 1)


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
