"""The error bars, as sums of named parts. Each is measured on the run, and none is read off the tolerance."""

from __future__ import annotations

import math

import attrs

from ..._method.status import Status
from ..stages.measured import LINK_DOUBT, MIN_DIM_FOR_BARS, Measured
from .decay import mixing, remaining
from .force import force_errors
from .ladder import Ladder
from .truncation import Truncation
from .windings import Windings

_ROUNDING = 1e-12


@attrs.frozen(kw_only=True)
class Allowances:
    """What the measured parts of a bar are counted with."""

    current_powers: tuple[float, float, float] = (1.2, 3.2, 4.4)
    """Those of the current, in a state that does not see around its ring, in one that does, and if N ≤ D/2 too."""
    first_current_power: float = 0.4
    """After a single step, on a long ring. A small D hardly feels a barrier, so the current starts to move late."""
    steep_current: float = 2.0
    """Near half flux the current's errors count so many times."""
    below_min_dim: float = 1.2
    """An answer below D = 4 counts its distance from that rung this much: one rough step is all that it rests on."""
    stray_current: float = 0.02
    """A current fails a check if it is off by this share of what one flux quantum drives."""
    liquid_distance: float = 1.3
    """The Luttinger liquid's current is itself an estimate, so its distance counts this much."""
    late_backscattering: float = 0.04
    """The share of what the barriers take off the current that may still come, however level its last rungs lie."""
    falls_left: float = 2.0
    """What a stage may have left, in units of its last fall."""
    drift_left: float = 2.0
    """The same for its current."""


ALLOWANCES = Allowances()


@attrs.frozen
class Budget:
    """The absolute errors of the energy and of the current, by their source."""

    energy: dict[str, float]
    current: dict[str, float]

    @classmethod
    def unknown(cls) -> Budget:
        return cls({"unfinished": math.inf}, {"unfinished": math.inf})

    @property
    def energy_error(self) -> float:
        return float(sum(self.energy.values()))

    @property
    def current_error(self) -> float:
        return float(sum(self.current.values()))

    def plus(self, name: str, energy: float, current: float) -> Budget:
        def added(parts: dict[str, float], value: float) -> dict[str, float]:
            return parts | {name: parts.get(name, 0.0) + float(value)}

        return Budget(added(self.energy, energy), added(self.current, current))


def _other_winding(ladder: Ladder) -> tuple[float, float]:
    """The most that the energy and the current of a state on one winding would change by, if it mixed with the next."""
    traits, top, element = ladder.traits, ladder.top, Windings(ladder).coupling * Windings(ladder).liquid_doubt
    if not (traits.circulates and traits.flux and element) or traits.levels_cross(top.particles):
        return 0.0, 0.0
    energy = mixing(element, Windings(ladder).detuning) - mixing(
        element, Windings(ladder).detuning + math.pi * ladder.free_current(traits.flux)
    )
    return energy, abs(top.current) * energy / math.hypot(element, Windings(ladder).detuning)


def stray_current(ladder: Ladder) -> float:
    """The most that an unfinished stage may add to a current's error. More is no error, but a failure."""
    return ALLOWANCES.stray_current * ladder.free_current(1.0)


def _steepness(ladder: Ladder) -> float:
    return ALLOWANCES.steep_current if ladder.traits.near_half_flux else 1.0


def _most_current_error(ladder: Ladder, error: float) -> float:
    """The current's error is the slope in Ω of the energy's, over 2π. Only near half flux can that be steep."""
    traits = ladder.traits
    if traits.uniform or not traits.circulates or not traits.near_half_flux:
        return error / 2
    distance = math.hypot(Windings(ladder).detuning, Windings(ladder).coupling / 2)
    return error * max(ladder.free_current(traits.flux) / distance if distance else 0.0, 0.5)


def _unseen_backscattering(ladder: Ladder) -> float:
    """How far the current is from that of a Luttinger liquid with these barriers, in the direction that a cMPS errs.

    A state whose correlations are shorter than the ring misses the backscattering at every D alike, so the falls of
    the ladder do not show it. With the transmission t, the liquid's energy goes as arccos²(t cos 2πΩ).
    """
    traits, phase = ladder.traits, 2 * math.pi * abs(ladder.traits.flux)
    if not phase % math.pi:
        return 0.0

    def current(reflection: float) -> float:
        t = 1 / math.hypot(1, reflection)
        angle = math.acos(t * math.cos(phase))
        return ladder.free_current(angle / (2 * math.pi)) * t * math.sin(phase) / (math.sin(angle) or 1.0)

    reflection, doubt = (
        Windings(ladder).coupling / (ladder.free_current(1.0) or math.inf),
        Windings(ladder).liquid_doubt,
    )
    own = abs(ladder.top.current)
    # Near half flux the state may also take a gap that is lost in its errors for a wider one.
    too_little = current(reflection / doubt) - own if traits.near_half_flux else 0.0
    blocked = abs(ladder.free_current(traits.flux) - own)
    unknown = ALLOWANCES.liquid_distance * max(own - current(reflection * doubt), too_little)
    return max(unknown, ALLOWANCES.late_backscattering * min(blocked, own))


def _current_power(ladder: Ladder, D: int, seeing: bool) -> float:
    few = 2 * ladder.top.particles <= D > MIN_DIM_FOR_BARS
    return min(ALLOWANCES.current_powers[seeing + (seeing and few)], Truncation(ladder).power(D) + seeing * few)


def current_left(ladder: Ladder, D: int) -> float:
    """The share of the current's error that a further rung at D is expected to leave."""
    if not (ladder.traits.circulates and ladder.sees_around):
        return Truncation(ladder).expected(D) / Truncation(ladder).error
    now = Truncation(ladder).remaining(lambda rung: rung.current, _current_power(ladder, ladder.top.bond_dim, True))
    step = min(now / 2, abs(ladder.rungs[-2].current - ladder.top.current))
    dims = [rung.bond_dim for rung in ladder.rungs[1:]]
    distances = [abs(rung.current - ladder.top.current) + step for rung in ladder.rungs[1:]]
    return remaining([*dims, D], [*distances, 0.0], _current_power(ladder, D, True)) / now if now else 0.0


def of_ladder(ladder: Ladder) -> Budget:
    """The errors of the top rung that only a larger D would mend."""
    top, stages, error = ladder.top, ladder.stages, Truncation(ladder).error
    circulating = ladder.traits.circulates and not (ladder.traits.uniform or ladder.at_rest) and error < math.inf
    blind = circulating and not ladder.sees_around
    seeing = circulating and not blind
    power = _current_power(ladder, top.bond_dim, seeing)
    most = _most_current_error(ladder, error + ALLOWANCES.falls_left * top.residual)
    power = ALLOWANCES.first_current_power if blind and top.bond_dim <= MIN_DIM_FOR_BARS else power
    current = _steepness(ladder) * Truncation(ladder).remaining(lambda rung: rung.current, power)
    current = current if seeing else min(current, most)
    budget = Budget({}, {}).plus("bond_dim", error, current)
    if blind:
        unseen = min(_unseen_backscattering(ladder), most)
        budget = budget.plus("backscattering", 0.0, max(unseen - current, 0))
        current = max(unseen, current)
    if Windings(ladder).on_one_winding:
        energy, change = _other_winding(ladder)
        budget = budget.plus("windings", max(energy - error, 0), max(change - current, 0) if error < math.inf else 0)
    if not stages.target:  # ⟨H⟩ is then no minimum, and errs with N, which is whole if it is conserved
        particles = Truncation(ladder).remaining(lambda rung: rung.particles, Truncation(ladder).power(top.bond_dim))
        if ladder.traits.conserves_number:
            particles = max(particles, abs(top.particles - round(top.particles)))
        sizes = abs(top.chemical_potential), abs(top.current) / max(top.particles, 1.0)
        budget = budget.plus("particles", *(size * particles if size else 0.0 for size in sizes))
    return budget


def of_answer(ladder: Ladder, measured: Measured, truncation: Budget) -> Budget:
    """Those, and the errors of the stage that gives the answer."""
    (rung, at, grid_error, _, _, drift, mismatch, _), stages, traits = measured, ladder.stages, ladder.traits
    above, budget = stages.height_of(rung) - stages.height_of(ladder.top), truncation
    if rung.bond_dim < ladder.top.bond_dim:
        distances = rung.energy - ladder.top.energy, rung.current - ladder.top.current
        budget = budget.plus("bond_dim", *(ALLOWANCES.below_min_dim * abs(distance) for distance in distances))
    # Each rung below bounds the exact energy from above, the product state among them.
    # At D = 2 the link is too wide for that if it stands at several junctions.
    bounding = [below for below in ladder.rungs if not (below.bond_dim == 2 and len(traits.barriers) > 1)]
    lowest = min(stages.height_of(below) + LINK_DOUBT * below.epsilon_error for below in bounding)
    left = max(
        ALLOWANCES.falls_left * rung.residual,
        stages.height_of(rung) - lowest if rung.bond_dim == ladder.top.bond_dim else 0.0,
    )
    if rung.status is not Status.CONVERGED:  # nothing bounds how far it would still fall
        left += max(above, 0.0) + 10 * rung.residual
    link = rung.epsilon_error * (1 + 1 / max(rung.particles, 1.0)) ** 1.5  # its estimate is that of a gas
    budget = budget.plus("epsilon", link, measured.link_current_error)
    if traits.unresolved:
        budget = budget.plus("epsilon", abs(at.part("junction")), 0.0)
    if rung.state.envelope is not None:
        budget = budget.plus("grid", grid_error, grid_error / 2)
    for name, error in force_errors(traits, rung).items():
        budget = budget.plus(name, error, 0.0)
    stray = abs(at.particles / rung.particles - 1) if rung.particles else 0.0
    budget = budget.plus("rounding", (_ROUNDING + stray) * at.energy_scale, _ROUNDING * abs(rung.current))
    soft = math.sqrt(Windings(ladder).softness * (grid_error + left))
    unequal = min(mismatch, stray_current(ladder)) * (not traits.uniform)
    return budget.plus("optimiser", left, unequal + _steepness(ladder) * ALLOWANCES.drift_left * drift + soft)
