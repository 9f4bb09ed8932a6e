"""The part of the line that a trapped gas fills."""

from __future__ import annotations

import contextlib
import math

import numpy as np
from scipy import linalg

from .._base.arrays import Array
from .._base.errors import InputError
from .line import unrolled
from .local_density import LocalGas
from .mixtures import each_alone
from .model import BARRIER, Model, checked, in_numbers
from .operators import Operator, terms_of, wall

_DECAY = 10.0
"""∫ √((V − μ)/κ) dx from the gas's edge to the window's. The walls then move the energy by about e⁻²⁰ of itself."""

POINTS = 2049
_SMALLEST, _LARGEST, _GROWTH = 2.0**-80, 2.0**80, 4.0
_BEYOND = 8  # further growths over which no other well may turn up


def highest_level(gas: LocalGas, x: Array, particles: float | None, mu: float) -> float:
    """An energy above the chemical potential: that of the local density, plus the zero-point energy."""
    h, floor = x[1] - x[0], float(gas.potential.min())
    diagonal, beside = 2 * gas.kinetic / h**2 + gas.potential - floor, -gas.kinetic[1:] / h**2
    diagonal = np.minimum(diagonal, 1e6 * diagonal.min())
    zero_point = float(linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])
    zero_point = max(zero_point, float(gas.kinetic.min()) / (x[-1] - x[0]) ** 2)
    if particles is None:
        return max(mu, floor + zero_point)
    excess, step = zero_point * 1e-3, 2.0**16
    while step > 1.01:
        if gas.least_density(floor + excess * step).sum() * h < particles and excess < 1e250:
            excess *= step
        else:
            step **= 0.5
    return floor + zero_point + 1.03 * excess


def _window(gas: LocalGas, x: Array, level: float) -> tuple[float, float] | None:
    """Where a wave at this energy has died out on both sides, if that is within x."""
    allowed = np.nonzero(gas.potential <= level)[0]
    action = np.cumsum(np.sqrt(np.maximum(gas.potential - level, 0) / gas.kinetic)) * (x[1] - x[0])
    first = np.searchsorted(action, action[allowed[0]] - _DECAY, "right") - 2
    last = np.searchsorted(action, action[allowed[-1]] + _DECAY)
    return (float(x[first]), float(x[last])) if first >= 0 and last < len(x) else None


def _no_further_well(model: Model, radius: float, level: float) -> bool:
    for far in radius * _GROWTH ** np.arange(1, _BEYOND + 1):
        with contextlib.suppress(InputError):  # that far out, a steep V may overflow
            x = np.linspace(-far, far, POINTS)
            if (LocalGas(model, x[np.abs(x) > radius]).potential <= level).any():
                return False
    return True


def _extent(model: Model, particles: float | None, mu: float | None, product: bool) -> tuple[float, float]:
    """The start and the stop of the window of one species."""

    def within(start: float, stop: float) -> tuple[tuple[float, float] | None, float]:
        x = np.linspace(start, stop, POINTS)
        gas = LocalGas(model, x, product=product)
        level = highest_level(gas, x, particles, mu or 0.0)
        return _window(gas, x, level), level

    radius = _SMALLEST
    while (found := within(-radius, radius))[0] is None or not _no_further_well(model, radius, found[1]):
        if (radius := radius * _GROWTH) > _LARGEST:
            raise InputError(
                "the potential does not hold the gas on the line: it must rise above the chemical potential on both "
                "sides; deepen it, take fewer particles, or give a finite length"
            )
    start, stop = found[0]
    for _ in range(8):  # look closer
        margin = (stop - start) / 2
        closer = within(start - margin, stop + margin)[0] or (start, stop)
        if closer[1] - closer[0] > margin:
            start, stop = closer
            break
        start, stop = closer
    for term, height in terms_of(model.operator).items():
        if term._replace(at=0.0) == BARRIER and height.real < 0:  # a well may hold particles of its own
            start, stop = min(start, term.at - margin / 2), max(stop, term.at + margin / 2)
    return start, stop


def confined(model: Model, particles: float | None, mu: float | None = None, *, product: bool = False) -> Model:
    """A gas on the line, between walls that it does not feel. Give its particle number, or else μ. A ring stays."""
    if model.length < math.inf:
        return model
    if model.infinite:
        return unrolled(model, None, None if particles else mu)
    starts, stops = zip(*(_extent(own, particles, mu, product) for own in each_alone(model)), strict=True)
    return in_window(model, (min(starts), max(stops)))


def in_window(model: Model, window: tuple[float, float]) -> Model:
    """A trap between walls at these two positions, with its functions sampled as they are now."""
    start, stop = window
    inside = Operator((t, c) for t, c in terms_of(model.operator).items() if not t.is_point or start < t.at < stop)
    operator = in_numbers(inside + wall(at=start), stop - start, window)
    return checked(Model(operator, stop - start, 0.0, window, model.species), "the trap")
