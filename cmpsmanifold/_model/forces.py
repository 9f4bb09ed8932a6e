"""A force w(r) between pairs: as users give it, and as the polynomials that the solver uses and that files keep."""

from __future__ import annotations

import functools
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.errors import InputError
from .profiles import Function, Profile, Table, profile_of
from .sampling import ACCURACY, MOST_PANELS, PROBES, Sampled, fitted

_OCTAVES = 60  # of the distances, below the largest, at which w is probed
_FINEST = 2.0**-45  # of its distance: the narrowest panel
_FAINT = 1e-3  # of the accuracy: the share of ∫|w| that a panel may miss, however small w is there
_NOISY = 1e3  # the accuracy is so much worse for a w whose own rounding shows
_FADED = 1e-6  # of its largest value: a table that ends this low is zero from there on
_NODES, _WEIGHTS = legendre.leggauss(16)


@attrs.frozen
class _Function(Function):
    KIND: ClassVar[str] = "pair"
    VARIABLE: ClassVar[str] = "r"
    IF_INFINITE: ClassVar[str] = "; soften its core, as in 1/(r³ + a³)"


class _Table(Table):
    """Zero past its last row."""

    def __str__(self) -> str:
        return f"pair({self.name})"

    def __call__(self, x: Array) -> Array:
        return np.where(x <= self.x[-1] * (1 + 2e-6), super().__call__(x), 0.0)

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        r, values = self.x, self.values
        if r[-1] < stop * (1 - 1e-6) and abs(values[-1]) > _FADED * np.abs(values).max():
            raise InputError(
                f"{self} ends at r = {r[-1]:g} with w = {values[-1]:g}, but distances reach {stop:.6g}; "
                "add rows, or end it where w is zero"
            )
        return self, r


def force_of(w: Any, values: ArrayLike | None) -> Profile:
    """What `pair` was given, checked."""
    given = profile_of(w, values, _Function)
    if not isinstance(given, Table):
        return given
    if given.x[0]:
        raise InputError(f"{given.name} starts at r = {given.x[0]:g}; a force's table must start at r = 0")
    return _Table(given.x, given.values, given.name)


def _bisected(force: Profile, breaks: Array, probes: Array, known: Array, accuracy: float) -> Array | float:
    """The breaks of panels on which a polynomial is right, or else a distance near which too many are needed."""
    left, right, done, size = breaks[:-1], breaks[1:], [breaks], np.trapezoid(np.abs(known), probes)
    while len(left):
        series, errors = fitted(force, left, right, probes, known)
        rough = errors > accuracy * np.maximum(np.abs(series[:, 0]), _FAINT * size / (right - left))
        middle = (left + right)[rough] / 2
        if len(sharp := middle[(right - left)[rough] < np.maximum(_FINEST * middle, probes[0])]):
            raise InputError(
                f"{force} is singular near r = {sharp[0] * (sharp[0] > probes[0]):.6g}; soften it there, "
                "or write a contact force as bulk(c * psi.dag**2 * psi**2), with 2c for its area"
            )
        if sum(map(len, done)) + len(middle) > MOST_PANELS:
            return float(middle[len(middle) // 2])
        done.append(middle)
        left, right = np.sort(np.append(left[rough], middle)), np.sort(np.append(middle, right[rough]))
    return np.unique(np.concatenate(done))


def sampled_force(force: Profile, reach: float) -> Sampled:
    """w from 0 to `reach`. Its core may be far narrower than that, so a panel's error counts by its width."""
    force, corners = force.on(0.0, reach, False)
    if isinstance(force, Sampled):
        return force
    force(np.linspace(0, reach, 65))
    shares = np.append((np.arange(PROBES) + 0.5**0.5) / PROBES, 2.0 ** -np.arange(0.01, _OCTAVES, 1 / 64))
    probes, corners = reach * np.sort(shares), corners[corners < reach * (1 - 1e-9)]
    known, first = force(probes), np.union1d([0, reach], corners if len(corners) < MOST_PANELS / 2 else [])
    for accuracy in (ACCURACY, _NOISY * ACCURACY):
        if isinstance(breaks := _bisected(force, first, probes, known, accuracy), np.ndarray):
            return Sampled(breaks, fitted(force, breaks[:-1], breaks[1:], probes, known)[0])
    raise InputError(f"{force} cannot be fitted near r = {breaks:.6g}: it needs over {MOST_PANELS} panels; smooth it")


def gauss(left: Array, right: Array, nodes: Array = _NODES) -> Array:
    """A row of nodes for each panel."""
    return left[:, None] + (right - left)[:, None] * (nodes + 1) / 2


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
        return self(np.append(gauss(self.breaks[:-1], self.breaks[1:]), [0, self.reach]))

    def size(self, start: float = 0.0) -> float:
        """About ∫|w| dr from `start` to the reach."""
        breaks = np.unique(np.clip(self.breaks, start, self.reach))
        return float(np.abs(self(gauss(breaks[:-1], breaks[1:]))) @ _WEIGHTS @ np.diff(breaks) / 2)

    @property
    def error(self) -> float:
        """∫|δw| dr up to the reach, where δw is what the polynomials miss, by their last two orders."""
        sampled = [(w, coefficient) for w, coefficient in self.terms if isinstance(w, Sampled)]
        return float(sum(abs(c) * np.abs(w.coefficients[:, -2:]).sum(1) @ np.diff(w.breaks) for w, c in sampled))

    def weights(self, left: Array, right: Array, order: int) -> Array:
        """For the Gauss nodes of each panel, those that give ∫ w p dr exactly for polynomials p below this order."""
        first, last = np.searchsorted(self.breaks, left, "right"), np.searchsorted(self.breaks, right)
        counts = np.maximum(last - first, 0) + 1
        starts, panel = np.cumsum(counts) - counts, np.repeat(np.arange(len(left)), counts)
        index, edges = first[panel] + np.arange(len(panel)) - starts[panel], np.append(self.breaks, np.inf)
        low, high = np.maximum(edges[index - 1], left[panel]), np.minimum(edges[index], right[panel])
        fine, fine_weights = legendre.leggauss(order // 2 + 6)
        r, widths = gauss(low, high, fine), (right - left)[panel, None]
        polynomials = legendre.legvander(2 * (r - left[panel, None]) / widths - 1, order - 1)
        moments = np.einsum("pq,pqk->pk", self(r) * fine_weights * (high - low)[:, None] / 2, polynomials)
        nodes, plain = legendre.leggauss(order)
        spread = (np.arange(order) + 0.5)[:, None] * legendre.legvander(nodes, order - 1).T * plain
        return np.add.reduceat(moments, starts) @ spread

    def holding(self, share: float) -> float:
        """A distance within which this share of ∫|w| lies."""
        breaks = self.breaks[self.breaks <= self.reach]
        sizes = np.cumsum(np.abs(self(gauss(breaks[:-1], breaks[1:]))) @ _WEIGHTS * np.diff(breaks))
        return float(breaks[1 + np.searchsorted(sizes, share * sizes[-1])])

    def transform(self, k: Array, reach: float) -> Array:
        """∫ w cos kr dr, from −`reach` to `reach`."""
        cuts = np.linspace(0, reach, 2 + int(k.max(initial=0) * reach / 4))
        return (
            2 * np.cos(k[:, None] * gauss(cuts[:-1], cuts[1:]).ravel()) @ self.weights(cuts[:-1], cuts[1:], 16).ravel()
        )

    def clumping(self) -> tuple[float, float]:
        """The least contact coupling ∫₀ˢ (1 − r/s) w dr that it amounts to in an even clump of any size s, and s."""
        sizes = np.union1d(self.breaks, np.linspace(0, self.length, 65))
        r, weights = gauss(sizes[:-1], sizes[1:]), self.weights(sizes[:-1], sizes[1:], 16)
        couplings = np.cumsum(weights.sum(1)) - np.cumsum((weights * r).sum(1)) / sizes[1:]
        return float(couplings.min()), float(sizes[1 + couplings.argmin()])
