"""Spin-½ fermions on a ring without a barrier, by the nested Bethe ansatz of Gaudin and Yang, at unit length."""

import functools
import math
from collections.abc import Iterable
from math import pi

import numpy as np

from .._base.errors import NumericalError
from ._mesh import DEGENERATE
from ._records import TwoSpecies
from ._ring import Populations, Real, checked_coupling, checked_length, reduced_flux, two_species

_MOST_PARTICLES = 100
_WEAKEST = 1e-6  # below this cL, the energy is linear in c to 1e-14
_STRONGEST = 1e15  # a cL that is infinite to rounding

Level = tuple[float, float, float]  # the energy, and the currents of all particles and of the minority


def _equations(roots: Real, numbers: Real, particles: int, coupling: float) -> tuple[Real, Real]:
    """Residual and Jacobian of the Bethe equations. The momenta k come first, and then the spin rapidities λ."""
    is_momentum = np.arange(len(roots)) < particles
    mixed = is_momentum[:, None] != is_momentum
    sign, width = mixed - 1.0 * np.outer(~is_momentum, ~is_momentum), coupling / (1 + mixed)
    difference = (roots[:, None] - roots) / width
    slope = 2 * sign / (width * (1 + difference**2))
    residual = is_momentum * roots + 2 * (sign * np.arctan(difference)).sum(1) - 2 * pi * numbers
    return residual, np.diag(is_momentum + slope.sum(1)) - slope


def _roots(roots: Real, numbers: Real, particles: int, coupling: float, tolerance: float) -> Real:
    """Damped Newton steps from the given roots."""
    step, best = np.zeros_like(roots), math.inf
    for _ in range(300):
        residual, jacobian = _equations(roots - step, numbers, particles, coupling)
        if np.linalg.norm(residual) < best:
            roots, best = roots - step, float(np.linalg.norm(residual))
            step = np.linalg.solve(jacobian, residual).astype(float)
        else:
            step = step / 2
        if np.abs(step[:particles]).max() <= tolerance * particles and best < 1e4 * tolerance * particles:
            return roots - step
    raise NumericalError(f"the Bethe equations did not converge at coupling × length = {coupling:g}")


def _charge_numbers(particles: int, flipped: int) -> Real:
    return np.arange(particles, dtype=np.float64) + (flipped % 2 / 2 - particles // 2)


@functools.lru_cache(maxsize=4096)
def at_rest(particles: int, spin_numbers: tuple[float, ...], coupling: float) -> tuple[float, float]:
    """The energy, and the flipped spins' current, in the frame of the centre of mass, for consecutive I and given J.

    The state is followed down from strong coupling. A flux δ on the flipped spins alone turns J into J − δ.
    """
    charges, spins = _charge_numbers(particles, len(spin_numbers)), np.array(spin_numbers)
    numbers, start = np.r_[charges, spins], max(coupling, 30.0 * particles)
    roots = np.r_[2 * pi * charges, start / 2 * np.tan(pi * spins / particles)]
    for stage in np.geomspace(start, coupling, 1 + math.ceil(1.5 * math.log(start / coupling)))[:-1]:
        roots = _roots(roots, numbers, particles, stage, 1e-6)
    roots = _roots(roots, numbers, particles, coupling, 1e-11)
    jacobian = _equations(roots, numbers, particles, coupling)[1]
    slopes = np.linalg.solve(jacobian, 1.0 * (np.arange(len(roots)) >= particles))[:particles]
    momenta = roots[:particles] - roots[:particles].mean()
    return float(momenta @ momenta), float(2 * momenta @ slopes)


def _spin_sea(particles: int, flipped: int, steps: int) -> tuple[float, ...]:
    """The J with at most one hole that lie `steps` above the lowest. Each M steps shift the whole sea by one."""
    shift, raised = divmod(steps, max(flipped, 1))
    return tuple(a + shift + (a >= flipped - raised) - (particles - flipped - 1) / 2 for a in range(flipped))


def _first(levels: Iterable[Level]) -> Level:
    """The lowest level; of degenerate ones, that which is lowest just below this flux."""
    levels = sorted(levels)
    return min((level for level in levels if level[0] <= levels[0][0] * (1 + 1e-3 * DEGENERATE)), key=lambda e: e[1])


def _lowest(particles: int, fewer: int, flipped: int, coupling: float, flux: float) -> Level:
    """The lowest level of total spin N/2 − `flipped` among the states with a minority of `fewer`."""
    last, stride = flipped * (particles - 2 * flipped), max(flipped, 1)

    def rest(steps: int) -> tuple[float, float]:
        energy, current = at_rest(particles, _spin_sea(particles, flipped, min(steps, last - steps)), coupling)
        return energy, current if 2 * steps <= last else -current

    def momentum(steps: int) -> float:
        total = _charge_numbers(particles, flipped).sum() + sum(_spin_sea(particles, flipped, steps))
        return -2 * pi * particles * reduced_flux(flux - total / particles)

    def level(steps: int) -> Level:
        (energy, current), moving = rest(steps), momentum(steps)
        # The spin current is a vector under spin rotations, so it goes with S_z within a multiplet.
        spin = 2 * moving * (1 - 2 * flipped / particles) - 2 * current
        spin *= (particles - 2 * fewer) / max(particles - 2 * flipped, 1)
        return energy + moving**2 / particles, 2 * moving, moving - spin / 2

    # At rest the energy grows with the sea's shift, and a hole adds to it. So the shift nearer the centre is a bound.
    best = (math.inf, 0.0, 0.0)
    for steps in sorted(range(last + 1), key=lambda steps: (steps % stride > 0, abs(2 * steps - last))):
        inner = min(-(-min(steps, last - steps) // stride), last // stride // 2) * stride
        if rest(inner)[0] + momentum(steps) ** 2 / particles <= best[0] * (1 + DEGENERATE):
            best = _first([best, level(steps)])
    return best


def _ground_level(particles: int, fewer: int, coupling: float, flux: float) -> Level:
    if coupling >= _WEAKEST:
        spins = range(max(fewer - 1, 0), fewer + 1)
        return _first(_lowest(particles, fewer, flipped, min(coupling, _STRONGEST), flux) for flipped in spins)
    more, less = (_lowest(count, 0, 0, 1.0, flux) if count else (0.0, 0.0, 0.0) for count in (particles - fewer, fewer))
    free = np.array([more[0] + less[0], more[1] + less[1], less[1]])
    if coupling == 0:
        return free[0], free[1], free[2]
    energy, *currents = _ground_level(particles, fewer, _WEAKEST, flux)
    return free[0] + (energy - free[0]) * coupling / _WEAKEST, currents[0], currents[1]


def gaudin_yang(particles: Populations, length: float, coupling: float, flux: float = 0.0) -> TwoSpecies:
    """The ground state of spin-½ fermions with 2c δ(x) between unlike spins, for c from 0 to `math.inf`.

        k_j L + 2 Σ_a atan(2(k_j − λ_a)/c) = 2π I_j,
        2 Σ_j atan(2(λ_a − k_j)/c) − 2 Σ_b atan((λ_a − λ_b)/c) = 2π J_a,        E = Σ_j (k_j − 2πΩ/L)².

    `particles` is a mapping such as `{"up": 5, "down": 3}`, or a pair. The lowest level is taken over the winding, over
    the total spins |S_z| and |S_z| + 1, and over the spin seas J with any shift and at most one hole. At strong
    repulsion they take turns, and the period in the flux falls from 1 to 1/N. Limit: N ≤ 100.
    """
    numbers = two_species(particles, ("up", "down"), least=0, most=_MOST_PARTICLES)
    length, fewer = checked_length(length), min(reversed(numbers), key=numbers.__getitem__)
    scaled = checked_coupling(coupling) * length
    energy, total, minority = _ground_level(sum(numbers.values()), numbers[fewer], scaled, reduced_flux(flux))
    currents = {name: float(minority if name == fewer else total - minority) / length**2 for name in numbers}
    return TwoSpecies(float(energy) / length**2, currents)
