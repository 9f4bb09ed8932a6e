"""A force w(r) between pairs: as users give it, and as the polynomials that the solver uses and that files keep."""

from __future__ import annotations

import functools
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.panels import bisected, gauss, moments, to_series
from .profiles import Columns, Function, profile_of
from .sampling import ACCURACY, MOST_PANELS, PROBES, Profile, Sampled, fitted
from .tables import Table

_OCTAVES = 60  # of the distances, below the largest, at which w is probed
_FINEST = 2.0**-45  # of its distance: the narrowest panel
_FAINT = 1e-3  # of the accuracy: the share of ∫|w| that a panel may miss, however small w is there
_NOISY = 1e3  # the accuracy is so much worse for a w whose own rounding shows
_SHORT = 1e-4  # of the largest distance: a table may end so much earlier, because its last r was rounded
_FADED = 1e-6  # of its largest value: a table that ends this low is zero from there on
_ORDER = 16  # of the Gauss rules


@attrs.frozen
class _Function(Function):
    KIND: ClassVar[str] = "pair"
    VARIABLE: ClassVar[str] = "r"
    NAMES: ClassVar[tuple[str, str]] = "rx", "wV"
    IF_INFINITE: ClassVar[str] = "; soften its core, as in 1/(r³ + a³)"


class _Table(Table):
    """Zero past its last row."""

    def __str__(self) -> str:
        return f"pair({self.name})"

    def __call__(self, x: Array) -> Array:
        return np.where(x <= self.x[-1] * (1 + _SHORT), super().__call__(x), 0.0)

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        r, values = self.x, self.values
        if r[-1] * (1 + _SHORT) < stop and abs(values[-1]) > _FADED * np.abs(values).max():
            raise InputError(
                f"{self} ends at r = {r[-1]:g} with w = {values[-1]:g}, but distances reach {stop:.6g}; "
                "add rows, or end it where w is zero"
            )
        return self.between(0.0, stop).on(start, stop, periodic)


def force_of(w: Any, values: ArrayLike | None, columns: Columns) -> Profile:
    """What `pair` was given, checked."""
    given = profile_of(w, values, columns, _Function)
    if not isinstance(given, Table):
        return given
    if given.x[0]:
        raise InputError(f"{given.name} starts at r = {given.x[0]:g}; a force's table must start at r = 0")
    return _Table(given.x, given.values, given.name)


def sampled_force(force: Profile, reach: float) -> Sampled:
    """w from 0 to `reach`. Its core may be far narrower than that, so a panel's error counts by its width."""
    force = force.on(0.0, reach, False)[0]
    if isinstance(force, Sampled):
        return force
    force(np.linspace(0, reach, 65))
    shares = np.append((np.arange(PROBES) + 0.5**0.5) / PROBES, 2.0 ** -np.arange(0.01, _OCTAVES, 1 / 64))
    probes = reach * np.sort(shares)
    known = force(probes)
    size = np.trapezoid(np.abs(known), probes)

    def is_rough(accuracy: float, left: Array, right: Array) -> Array:
        series, errors = fitted(force, left, right, probes, known)
        rough = errors > accuracy * np.maximum(np.abs(series[:, 0]), _FAINT * size / (right - left))
        middle = (left + right) / 2
        if len(sharp := middle[rough & (right - left < np.maximum(_FINEST * middle, probes[0]))]):
            raise InputError(
                f"{force} is singular near r = {sharp[0] * (sharp[0] > probes[0]):.6g}; soften it there, "
                "or write a contact force as bulk(c * psi.dag**2 * psi**2), with 2c for its area"
            )
        return rough

    for accuracy in (ACCURACY, _NOISY * ACCURACY):
        breaks = bisected(np.array([0, reach]), functools.partial(is_rough, accuracy), MOST_PANELS)
        if isinstance(breaks, np.ndarray):
            return Sampled(breaks, fitted(force, breaks[:-1], breaks[1:], probes, known)[0])
    raise InputError(f"{force} cannot be fitted near r = {breaks:.6g}: it needs over {MOST_PANELS} panels; smooth it")


@attrs.frozen(slots=False)
class Force:
    """The sum of a model's forces, each with its coefficient. On a ring, w(r) = w(`length` − r) past the `reach`."""

    terms: tuple[tuple[Profile, float], ...]
    length: float
    reach: float

    def __call__(self, r: Array) -> Array:
        flat = np.clip(np.where(r > self.reach * (1 + 1e-12), self.length - r, r), 0, self.reach).ravel()
        return np.sum([coefficient * w(flat) for w, coefficient in self.terms], 0).reshape(r.shape)

    @functools.cached_property
    def breaks(self) -> Array:
        """Between these distances, from 0 to the length, it is a polynomial."""
        own = np.concatenate([w.on(0, self.reach, False)[1] for w, _ in self.terms])
        return np.union1d(own, self.length - own if self.reach < self.length else [])

    @functools.cached_property
    def values(self) -> Array:
        """Enough to show its extremes."""
        return self(np.append(gauss(self.breaks[:-1], self.breaks[1:], _ORDER)[0], [0, self.reach]))

    def _sizes(self, breaks: Array) -> Array:
        r, weights = gauss(breaks[:-1], breaks[1:], _ORDER)
        return (np.abs(self(r)) * weights).sum(1)

    def size(self, start: float = 0.0) -> float:
        """About ∫|w| dr from `start` to the reach."""
        return float(self._sizes(np.unique(np.clip(self.breaks, start, self.reach))).sum())

    @property
    def error(self) -> float:
        """∫|δw| dr up to the reach, where δw is what the polynomials miss, by their last two orders."""
        sampled = [(w, coefficient) for w, coefficient in self.terms if isinstance(w, Sampled)]
        return float(sum(abs(c) * np.abs(w.coefficients[:, -2:]).sum(1) @ np.diff(w.breaks) for w, c in sampled))

    def weights(self, left: Array, right: Array, order: int) -> Array:
        """For the Gauss nodes of each panel, those that give ∫ w p dr exactly for polynomials p below this order."""
        return moments(self, self.breaks, left, right, order) @ to_series(order)

    def holding(self, share: float) -> float:
        """A distance within which this share of ∫|w| lies."""
        breaks = self.breaks[self.breaks <= self.reach]
        sizes = np.cumsum(self._sizes(breaks))
        return float(breaks[1 + np.searchsorted(sizes, share * sizes[-1])])

    def transform(self, k: Array, reach: float) -> Array:
        """∫ w cos kr dr, from −`reach` to `reach`."""
        cuts = np.linspace(0, reach, 2 + int(k.max(initial=0) * reach / 4))
        r, weights = gauss(cuts[:-1], cuts[1:], _ORDER)[0], self.weights(cuts[:-1], cuts[1:], _ORDER)
        return 2 * np.cos(k[:, None] * r.ravel()) @ weights.ravel()

    def clumping(self) -> tuple[float, float]:
        """The least contact coupling ∫₀ˢ (1 − r/s) w dr that it amounts to in an even clump of any size s, and s."""
        sizes = np.union1d(self.breaks, np.linspace(0, self.length, 65))
        r, weights = gauss(sizes[:-1], sizes[1:], _ORDER)[0], self.weights(sizes[:-1], sizes[1:], _ORDER)
        couplings = np.cumsum(weights.sum(1)) - np.cumsum((weights * r).sum(1)) / sizes[1:]
        return float(couplings.min()), float(sizes[1 + couplings.argmin()])
