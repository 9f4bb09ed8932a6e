"""A profile as the numbers that the solver uses and that files keep: a polynomial on each of a few panels."""

from __future__ import annotations

import functools

import attrs
import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .._base.errors import InputError
from .profiles import Profile

_ORDER = 12
_NODES = legendre.leggauss(_ORDER)[0]
_FIT = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))

ACCURACY = 1e-8
"""Of a sampled profile, as a share of its typical size."""

PROBES = 2**15  # evenly spread positions that every panel must reproduce, so that a narrow feature is seen
_FINEST = 2.0**-36  # of the interval: the panel at which a step counts as located
_SHARPEST = 2.0**-20  # of the interval: the narrowest peak that a grid of knots can follow
MOST_PANELS = 2**14


@attrs.frozen(slots=False)
class Sampled:
    """Legendre series, one row of `coefficients` for each panel between two `breaks`."""

    breaks: Array = attrs.field(eq=np.ndarray.tobytes)
    coefficients: Array = attrs.field(eq=np.ndarray.tobytes)

    def __str__(self) -> str:
        return "profile(V)"

    def __call__(self, x: Array) -> Array:
        """Past the breaks, the values repeat."""
        start, stop = self.breaks[[0, -1]]
        x = np.where((x < start) | (x > stop), start + (x - start) % (stop - start), x)
        panels = np.clip(np.searchsorted(self.breaks, x, "right") - 1, 0, len(self.coefficients) - 1)
        left, right = self.breaks[panels], self.breaks[panels + 1]
        return legendre.legval((2 * x - left - right) / (right - left), self.coefficients[panels].T, tensor=False)

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        return self, self.breaks

    @functools.cached_property
    def points(self) -> Array:
        """Positions that show all its features."""
        return _nodes(self.breaks[:-1], self.breaks[1:]).ravel()

    @functools.cached_property
    def cuts(self) -> Array:
        """The breaks that an integral over it needs: of those that close in on a step, only the last."""
        widths, fine = np.diff(self.breaks), 4 * _FINEST * (self.breaks[-1] - self.breaks[0])
        return self.breaks[np.append(widths > fine, True)]

    @property
    def constant(self) -> float | None:
        """Its value, if that is the same everywhere."""
        values = self(self.points)
        return float(np.median(values)) if np.ptp(values) <= 1e-13 * np.abs(values).max() else None


def _nodes(left: Array, right: Array) -> Array:
    return (left + right)[:, None] / 2 + (right - left)[:, None] / 2 * _NODES


def _too_sharp(profile: Profile, x: float, what: str) -> InputError:
    return InputError(
        f"{profile} is too sharp for the finest grid near x = {x:.6g}: {what}; smooth it, "
        "or write a very narrow peak as junction(area * psi.dag * psi, at=x)"
    )


def fitted(profile: Profile, left: Array, right: Array, probes: Array, known: Array) -> tuple[Array, Array]:
    """The series on these panels, and the largest error of each."""
    series = profile(_nodes(left, right).ravel()).reshape(len(left), _ORDER) @ _FIT.T
    # Just inside each end too: the nodes alone would miss a step there.
    inset = 1e-3 * np.minimum(_FINEST * (probes[-1] - probes[0]), 1e-6 * (right - left) + 1e-12 * np.abs(right))
    ends = profile(np.concatenate([left + inset, right - inset])).reshape(2, -1)
    errors = np.abs(series[:, -2:]).sum(1) + np.abs(legendre.legval([-1, 1], series.T).T - ends).max(0) / 10
    panels = np.searchsorted(left, probes, "right") - 1
    inside = (panels >= 0) & (probes < right[panels])
    panels, t = panels[inside], (2 * probes - left[panels] - right[panels])[inside]
    misses = legendre.legval(t / (right - left)[panels], series[panels].T, tensor=False) - known[inside]
    np.maximum.at(errors, panels, np.abs(misses))
    return series, errors


def _merged(profile: Profile, breaks: Array, probes: Array, known: Array, allowed: float) -> Array:
    """The breaks without those that bisection made on its way to a step or a kink."""
    kept, start = [0], 0
    for stop in range(2, len(breaks)):
        inside = slice(*np.searchsorted(probes, breaks[[start, stop]]))
        ends = np.concatenate([probes[:1], probes[inside], probes[-1:]]), np.pad(known[inside], 1)
        ends[1][[0, -1]] = known[[0, -1]]
        if fitted(profile, breaks[[start]], breaks[[stop]], *ends)[1][0] > allowed:
            kept.append(start := stop - 1)
    return breaks[[*kept, -1]]


def sampled(profile: Profile, start: float, stop: float, *, periodic: bool = True) -> Sampled:
    """Halve the panels until each polynomial is right, or has closed in on a step."""
    profile, corners = profile.on(start, stop, periodic)
    if isinstance(profile, Sampled):
        return profile
    length = stop - start
    probes = start + length * (np.arange(PROBES) + 0.5**0.5) / PROBES
    known = profile(probes)
    profile(np.linspace(start, stop, 64, endpoint=False))  # round positions are where formulas divide by zero
    corners = corners[(corners > start + _FINEST * length) & (corners < stop - _FINEST * length)]
    breaks = np.union1d(np.linspace(start, stop, 5), corners if len(corners) < MOST_PANELS / 2 else [])
    left, right, done = breaks[:-1], breaks[1:], [breaks]
    allowed = ACCURACY * max(float(np.abs(known).mean()), 1e-300)
    while len(left):
        series, errors = fitted(profile, left, right, probes, known)
        rough = errors > np.maximum(allowed, 1e-2 * ACCURACY * np.abs(series[:, 0]))
        rough &= right - left > _FINEST * length
        middle = (left + right)[rough] / 2
        if sum(map(len, done)) + len(middle) > MOST_PANELS:
            raise _too_sharp(profile, middle[0], f"it needs more than {MOST_PANELS} panels")
        done.append(middle)
        left, right = np.sort(np.append(left[rough], middle)), np.sort(np.append(middle, right[rough]))
    breaks = np.unique(np.concatenate(done))
    _refuse_spikes(profile, breaks, known)
    if np.diff(breaks).min() < _SHARPEST * length and not len(corners):
        breaks = _merged(profile, breaks, probes, known, allowed)
    return Sampled(breaks, fitted(profile, breaks[:-1], breaks[1:], probes, known)[0])


def _refuse_spikes(profile: Profile, breaks: Array, known: Array) -> None:
    """A step is fine. A value far beyond those at a small distance on both sides is a singularity or a spike."""
    (start, stop), widths = breaks[[0, -1]], np.diff(breaks)
    reach = _SHARPEST * (stop - start)
    if len(x := (breaks[:-1] + widths / 2)[widths < reach]):
        centre, *sides = (profile(np.clip(x + shift, start, stop - 1e-6 * reach)) for shift in (0, -reach, reach))
        # At an end of the interval there is one side only.
        sides = [np.where(x - reach < start, sides[1], sides[0]), np.where(x + reach > stop, sides[0], sides[1])]
        excess = np.maximum(centre - np.maximum(*sides), np.minimum(*sides) - centre)
        if excess.max() > 0.5 * np.abs(sides).max() + np.abs(known).mean():
            raise _too_sharp(profile, x[excess.argmax()], f"it has a peak narrower than {reach:.2g}")
