"""The error bars, as sums of named parts. Each is measured on the run, and none is read off the tolerance."""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..._method.solution import Rung
from ..._method.status import Status
from ..._model.traits import Traits
from ..stages.measured import LINK_DOUBT, Measured
from .ladder import Ladder
from .windings import Windings

_ROUNDING = 1e-12
_LEFT = 2.0  # what a descent may have left, in units of how far it last moved
_STRAY = 0.02  # of what one flux quantum drives: a current that is off by more has failed a check
_MEMORY = 0.07  # correlations that come back this strongly see around the ring: L is then 3 correlation lengths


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


def stray_current(ladder: Ladder) -> float:
    """The most that an unfinished stage may add to a current's error. More is no error, but a failure."""
    return _STRAY * ladder.free_current(1.0)


def of_ladder(ladder: Ladder) -> Budget:
    """The errors of the top rung that only a larger D would mend.

    A state whose correlations are shorter than the ring misses the backscattering at every D alike, so the ladder does
    not show it. Its current then counts as uncertain by as much as the energy's error and the barriers allow.
    """
    top, traits, error = ladder.top, ladder.traits, ladder.error
    budget = Budget({}, {}).plus("bond_dim", error, current := ladder.error_of(lambda rung: rung.current))
    if traits.circulates and not (traits.uniform or ladder.at_rest) and error < math.inf:
        windings = Windings(ladder)
        if ladder.stages.memory(top.state) < _MEMORY:
            unseen = min(windings.steepness() * error, windings.blocked())
            budget, current = budget.plus("backscattering", 0.0, max(unseen - current, 0)), max(unseen, current)
        energy, change = windings.unmixed()
        budget = budget.plus("windings", max(energy - error, 0), max(change - current, 0))
    if not ladder.stages.target:  # ⟨H⟩ is then no minimum, and errs with N, which is whole if it is conserved
        particles = ladder.error_of(lambda rung: rung.particles)
        if traits.conserves_number:
            particles = max(particles, abs(top.particles - round(top.particles)))
        sizes = abs(top.chemical_potential), abs(top.current) / max(top.particles, 1.0)
        budget = budget.plus("particles", *(size * particles if size else 0.0 for size in sizes))
    return budget


def _of_force(traits: Traits, rung: Rung) -> float:
    """What the polynomials that stand for w may miss, as the densest part of the gas would feel it."""
    force, envelope = traits.model.force, rung.state.envelope
    assert force is not None
    crowding = 1.0 if envelope is None else float(np.abs(envelope(traits.positions)).max() ** 2)
    beyond = force.size(force.reach / 2) if traits.model.infinite else 0.0
    return rung.particles**2 / traits.length * crowding * (force.error + beyond)


def of_answer(ladder: Ladder, measured: Measured, truncation: Budget) -> Budget:
    """Those, and the errors of the stage that gives the answer."""
    rung, at, stages, traits, top = measured.rung, measured.at, ladder.stages, ladder.traits, ladder.top
    above, budget = stages.height_of(rung) - stages.height_of(top), truncation
    if rung.bond_dim < top.bond_dim:
        budget = budget.plus("bond_dim", abs(rung.energy - top.energy), abs(rung.current - top.current))
    # Each rung below bounds the exact energy from above, the product state among them. At D = 2 the link is too wide.
    bounding = [below for below in ladder.rungs if below.bond_dim != 2]
    lowest = min(stages.height_of(below) + LINK_DOUBT * below.epsilon_error for below in [*bounding, top])
    left = max(_LEFT * rung.residual, stages.height_of(rung) - lowest if rung.bond_dim == top.bond_dim else 0.0)
    if rung.status is not Status.CONVERGED:  # nothing bounds how far it would still fall
        left += max(above, 0.0) + 10 * rung.residual
    link = rung.epsilon_error * (1 + 1 / max(rung.particles, 1.0)) ** 1.5  # its estimate is that of a gas
    budget = budget.plus("epsilon", link + traits.unresolved * abs(at.part("junction")), measured.link_current_error)
    if rung.state.envelope is not None:
        budget = budget.plus("grid", measured.grid_error, measured.grid_error / 2)
    if traits.model.force is not None:
        budget = budget.plus("force", _of_force(traits, rung), 0.0)
    stray = abs(at.particles / rung.particles - 1) if rung.particles else 0.0
    budget = budget.plus("rounding", (_ROUNDING + stray) * at.energy_scale, _ROUNDING * abs(rung.current))
    unequal = min(measured.mismatch, stray_current(ladder)) * (not traits.uniform)
    return budget.plus("optimiser", left, unequal + _LEFT * measured.drift)
