"""Panels of what is measured in a result, or in each level of a spectrum."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._base.arrays import Array
from .._base.display import shown
from .._method.species import names_of
from .._model.model import NUMBER, Model
from .._model.operators import terms_of
from .._solve.levels import Level
from .._solve.result import Result
from . import style

Gas = Result | Level

_EMPTY = 1e-4  # of the largest density: the tails of a trap that are not drawn
_SPACINGS = 25  # to each side, for g₂
_LINE_SPACINGS = 8
_MOMENTA = 120


class _Curve(NamedTuple):
    gas: Gas
    species: Any

    def __call__(self, name: str, *where: Any, errors: bool) -> Any:
        return getattr(self.gas, name)(*where, species=self.species, errors=errors)


def _by_species(gases: Mapping[str, Gas], quantity: str) -> dict[str, _Curve]:
    """In a mixture, a curve for each species. g₂ has one for each pair too, and S(k) one for the whole gas."""
    curves: dict[str, _Curve] = {}
    for name, gas in gases.items():
        parts: dict[str, Any] = {"": None}
        if len(names := names_of(gas._model)) > 1:
            parts = {f"species {shown(each)}": each for each in names}
            pairs = itertools.combinations(names, 2) if quantity == "g2" else ()
            parts |= {f"{shown(a)} with {shown(b)}": (a, b) for a, b in pairs}
            parts |= {"all species": None} if quantity == "structure_factor" else {}
        curves |= {", ".join(filter(None, [name, part])): _Curve(gas, species) for part, species in parts.items()}
    return curves


def positions(model: Model, particles: float, most: int) -> Array:
    """Points over a trap's window, or around a ring with x = 0 in the middle. They crowd where the gas changes."""
    L, spacing = model.length, model.length / max(particles, 1)
    start = -L / 2 if model.window is None else model.start
    even = np.linspace(start, start + L, 2 * int(np.clip(8 * particles, 100, most // 2)) + 1)
    near = np.geomspace(spacing / 200, min(4 * spacing, L / 2), 40)
    places = {model.start, *(term.at for term in terms_of(model.operator) if term.is_point)}
    features = [at + np.concatenate([-near, [0], near]) for at in places]
    features += [profile.points[:: 1 + len(profile.points) // (most // 4)] for profile in model.profiles]
    points = np.concatenate(features)
    return np.union1d(even, np.where((points < start) | (points > start + L), start + (points - start) % L, points))


def _filled(gas: Gas, most: int) -> tuple[Array, Array]:
    """Positions without a trap's empty tails, and the density there."""
    line = gas._model.infinite
    x = np.linspace(-5, 5, 11) / gas.particles if line else positions(gas._model, gas.particles, most)
    density = gas.density(x)
    if gas._model.window is None or not density.any():
        return x, density
    first, last = np.nonzero(density > _EMPTY * density.max())[0][[0, -1]]
    return x[first : last + 1], density[first : last + 1]


def _curves(
    ax: Axes, curves: Mapping[str, _Curve], x: Array, ask: Callable[[_Curve, bool], Any], marks: str = "-"
) -> tuple[list[tuple[Any, str]], float]:
    """Each curve, with a band if its run has stages. Returns the legend's entries and the largest value."""
    entries, top = [], 0.0
    for name, curve in curves.items():
        staged = any(rung.bond_dim < curve.gas.bond_dim for rung in curve.gas.ladder)
        values, errors = ask(curve, True) if staged else (ask(curve, False), None)
        values = np.abs(values)
        (line,) = ax.plot(x, values, marks, markersize=3, linewidth=1.3)
        band = style.band(ax, x, values, errors, line.get_color())
        if name or band:
            entries.append((line, name) if name else (band, "error estimate"))
        top = max(top, np.nanmax(values, initial=0.0))
    return entries, top or 1.0


def _backdrop(ax: Axes, name: str, x: Array, values: Array, height: float) -> list[tuple[Any, str]]:
    """A potential or a force behind the curves, on a scale of its own."""
    if not np.ptp(values) > 0:
        return []
    area = ax.fill_between(x, height * (values - values.min()) / np.ptp(values), color="0.88", linewidth=0, zorder=0)
    low = values.min() if abs(values.min()) > 1e-3 * np.ptp(values) else 0
    return [(area, f"{name}, from {low:.3g} to {values.max():.3g} ℓ⁻²")]


def _potential(ax: Axes, model: Model, x: Array, height: float) -> list[tuple[Any, str]]:
    """The potential, and a mark for each junction but a lone one at x = 0."""
    entries = _backdrop(ax, "potential V", x, model.local(NUMBER, x).real, height)
    places = {term.at for term in terms_of(model.operator) if term.is_point}
    if model.window is not None:
        places -= {model.start}
    elif places != {0.0}:
        places = {at if at <= x[-1] else at - model.length for at in places}
    else:
        return entries
    lines = [ax.axvline(at, color="0.6", linestyle="--", linewidth=1, zorder=1) for at in sorted(places)]
    return entries + [(line, "junction") for line in lines[:1]]


def _density(ax: Axes, curves: Mapping[str, _Curve], first: Gas) -> None:
    x = _filled([*curves.values()][-1].gas, 4000)[0]
    entries, top = _curves(ax, curves, x, lambda curve, bars: curve("density", x, errors=bars))
    if first._model.window is None and not (first._model.infinite or first._model.is_mixture):
        mean = ax.axhline(first.particles / first.length, color="0.5", linestyle=":", linewidth=1)
        entries.append((mean, "mean density N/L"))
    entries += _potential(ax, first._model, x, top)
    style.legend(ax, entries, loc="upper center", ncols=2, columnspacing=1, frameon=False)
    ax.set_xlim(x[0], x[-1])
    ax.set_ylim(0, (1.1 + 0.09 * ((len(entries) + 1) // 2)) * top)  # the legend gets room of its own
    style.label(ax, "position", "density")


def _correlation(ax: Axes, curves: Mapping[str, _Curve], first: Gas, name: str) -> None:
    """Around the densest point or, where only x = 0 is singled out, around the point opposite to it.

    The line is drawn to one side, and its g₁ as far as the state follows the gas.
    """
    model, L = first._model, first.length
    x, density = _filled(first, 600)
    spacing = 1 / max(density.max(), 1 / L)
    digits = 1 - int(np.ceil(np.log10(spacing)))  # a round position, which the label can name
    centre = round(float(x[density.argmax()]), digits) + 0.0 if model.needs_envelope else L / 2
    low, high = (
        (-L / 2, L / 2) if model.window is None else x[density >= 100 * _EMPTY * density.max()][[0, -1]] - centre
    )
    if model.infinite:
        centre = low = 0.0
        high = max(_LINE_SPACINGS * spacing, min(first.correlation_length(), model.length) * (name == "g1"))
    elif name == "g2":
        low, high = max(low, -_SPACINGS * spacing), min(high, _SPACINGS * spacing)
    near = spacing * np.linspace(-3, 3, 61)
    r = np.union1d(np.linspace(low, high, 302)[1:-1], near[(near > low) & (near < high)])
    entries, top = _curves(ax, curves, r, lambda curve, bars: curve(name, centre, centre + r, errors=bars))
    if name == "g2" and model.force is not None:
        entries += _backdrop(ax, "force w", r, model.force(np.minimum(np.abs(r), model.length)), max(top, 1))
    style.legend(ax, entries)
    ax.set_xlim(low, high)
    ax.set_ylim(0, 1.1 * max(top, 1))
    style.label(ax, "distance r [ℓ]" + ("" if model.infinite else f" from x = {centre:.6g}"), name)


def _modes(first: Gas, reach: float, *, signed: bool) -> Array:
    """Numbers n up to `reach` Fermi wave numbers. On a ring they are whole, and thin out if they are many.

    On the line they are the wave numbers themselves, without the 0 at which bosons have no finite occupation.
    """
    model = first._model
    if model.infinite:
        k = reach * np.pi * first.particles * np.arange(1, _MOMENTA + 1) / _MOMENTA
        return np.concatenate([-k[::-1], k]) if signed else k
    most = max(reach * _filled(first, 600)[1].max() * first.length / 2, 8)
    if first._model.window is not None:
        n = np.linspace(0, most, _MOMENTA)
    else:
        n = np.unique(np.rint([*np.linspace(0, most, _MOMENTA), *np.geomspace(1, most, _MOMENTA // 3)]))
    return np.concatenate([-n[:0:-1], n]) + round(np.mean(model.fluxes - model.twists)) if signed else n


def _in_momentum(ax: Axes, curves: Mapping[str, _Curve], first: Gas, name: str) -> None:
    occupations, trapped, line = name == "momentum_distribution", first._model.window is not None, first._model.infinite
    n = _modes(first, 2 if occupations else 4, signed=occupations)
    x, marks = (2 * np.pi * n / first.length, "-") if trapped else (n, "o-" if len(n) < 80 else "-")
    scale = first.length / (2 * np.pi) if trapped and occupations else 1.0  # a window's modes mean nothing to a user
    entries, top = _curves(ax, curves, x, lambda curve, bars: scale * np.array(curve(name, n, errors=bars)), marks)
    style.legend(ax, entries)
    ax.set_ylim(0, 1.1 * top)
    if not (trapped or line):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    style.label(
        ax, "wave_number" if trapped or line else "mode", "momentum_density" if trapped and occupations else name
    )


QUANTITIES = "density", "g1", "g2", "momentum_distribution", "structure_factor"


def draw(gases: Mapping[str, Gas], ax: Axes, quantity: str) -> None:
    """One of the `QUANTITIES`, for gases on the same ring, under their names in the legend."""
    first, curves = next(iter(gases.values())), _by_species(gases, quantity)
    if quantity == "density":
        _density(ax, curves, first)
    else:
        (_correlation if quantity in ("g1", "g2") else _in_momentum)(ax, curves, first, quantity)
