"""A profile as the numbers that the solver uses and that files keep: a polynomial on each of a few panels."""

from __future__ import annotations

import functools
from typing import Protocol

import attrs
import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.panels import bisected, evaluated, gauss, to_series

ORDER = 12

ACCURACY = 1e-8
"""Of a sampled profile, as a share of its typical size."""

PROBES = 2**15  # evenly spread positions that every panel must reproduce, so that a narrow feature is seen
_FINEST = 2.0**-36  # of the interval: the panel at which a step counts as located
_SHARPEST = 2.0**-20  # of the interval: the narrowest peak that a grid of knots can follow
_ROUNDING = 1e-13
MOST_PANELS = 2**14


class Profile(Protocol):
    """A real function of the position."""

    def __hash__(self) -> int:
        """Equal profiles make one term."""

    def __call__(self, x: Array) -> Array:
        """Its checked values at a flat array of positions."""

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        """The profile as it covers this interval, and the positions at which it is known not to be smooth."""


@attrs.frozen(eq=False)
class Doubt:
    """What the rows of a table leave open, as areas ∫ δV dx at the positions `x`.

    `signed` is what a higher degree would add. `size` is how much may be wrong there, with either sign.
    """

    table: str
    x: Array
    signed: Array
    size: Array

    def times(self, factor: Array) -> Doubt:
        return Doubt(self.table, self.x, self.signed * factor, self.size * np.abs(factor))


@attrs.frozen(slots=False)
class Sampled:
    """Legendre series, one row of `coefficients` for each panel between two `breaks`."""

    breaks: Array = attrs.field(eq=np.ndarray.tobytes)
    coefficients: Array = attrs.field(eq=np.ndarray.tobytes)
    doubts: tuple[Doubt, ...] = attrs.field(default=(), eq=False)

    def __str__(self) -> str:
        return "profile(V)"

    def __call__(self, x: Array) -> Array:
        """Past the breaks, the values repeat."""
        start, stop = self.breaks[[0, -1]]
        x = np.where((x < start) | (x > stop), start + (x - start) % (stop - start), x)
        return evaluated(self.breaks, self.coefficients, x)

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        return self, self.breaks

    @functools.cached_property
    def points(self) -> Array:
        """Positions that show all its features."""
        return gauss(self.breaks[:-1], self.breaks[1:], ORDER)[0].ravel()

    @functools.cached_property
    def cuts(self) -> Array:
        """The breaks that an integral over it needs: of those that close in on a step, only the last."""
        widths, fine = np.diff(self.breaks), 4 * _FINEST * (self.breaks[-1] - self.breaks[0])
        return self.breaks[np.append(widths > fine, True)]

    @property
    def constant(self) -> float | None:
        """Its value, if that is the same everywhere."""
        values = self(self.points)
        return float(np.median(values)) if np.ptp(values) <= _ROUNDING * np.abs(values).max() else None


@attrs.frozen
class Product:
    """Several profiles multiplied."""

    factors: tuple[Profile, ...] = attrs.field(eq=lambda factors: tuple(sorted(factors, key=hash)))

    def __str__(self) -> str:
        return "*".join(map(str, self.factors))

    def __call__(self, x: Array) -> Array:
        return np.prod([factor(x) for factor in self.factors], axis=0)

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        factors, corners = zip(*(factor.on(start, stop, periodic) for factor in self.factors), strict=True)
        return Product(factors), np.concatenate(corners)


def _doubts(profile: Profile) -> tuple[Doubt, ...]:
    """Those of its tables, each times the other factors."""
    if not isinstance(profile, Product):
        return profile.doubts if isinstance(profile, Sampled) else ()
    return tuple(
        doubt.times(Product(profile.factors[:index] + profile.factors[index + 1 :])(doubt.x))
        for index, factor in enumerate(profile.factors)
        for doubt in _doubts(factor)
    )


def _too_sharp(profile: Profile, x: float, what: str) -> InputError:
    return InputError(
        f"{profile} is too sharp for the finest grid near x = {x:.6g}: {what}; smooth it, "
        "or write a very narrow peak as junction(area * psi.dag * psi, at=x)"
    )


def fitted(profile: Profile, left: Array, right: Array, probes: Array, known: Array) -> tuple[Array, Array]:
    """The series on these panels, and the largest error of each."""
    series = profile(gauss(left, right, ORDER)[0].ravel()).reshape(len(left), ORDER) @ to_series(ORDER).T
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
    level = np.median(known)  # a constant in V does not count towards its size, but for its rounding
    allowed = max(ACCURACY * np.abs(known - level).mean(), _ROUNDING * abs(level), 1e-300)

    def is_rough(left: Array, right: Array) -> Array:
        series, errors = fitted(profile, left, right, probes, known)
        rough = errors > np.maximum(allowed, 1e-2 * ACCURACY * np.abs(series[:, 0] - level))
        return rough & (right - left > _FINEST * length)

    breaks = bisected(np.union1d(np.linspace(start, stop, 5), corners), is_rough, MOST_PANELS + len(corners))
    if isinstance(breaks, float):
        raise _too_sharp(profile, breaks, f"it needs more than {MOST_PANELS} panels")
    _refuse_spikes(profile, breaks, known)
    if np.diff(breaks).min() < _SHARPEST * length and not len(corners):
        breaks = _merged(profile, breaks, probes, known, allowed)
    return Sampled(breaks, fitted(profile, breaks[:-1], breaks[1:], probes, known)[0], _doubts(profile))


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
