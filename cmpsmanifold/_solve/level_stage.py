"""One stage of a search for levels: the best Q and R at one bond dimension and one ε."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .._ground.grid import refined
from .._ground.problem import numbers_of
from .._ground.settings import Settings
from .._ground.tuning import TUNING
from .._model.model import Model
from .._optimise.descent import MAX_ITERATIONS, Descent, Log, Optimiser
from .._optimise.status import Status
from .._state.cmps import CMPS, changed
from .._transfer import Engine
from .._variational.ensembles import Distribution, Projection
from .._variational.forms import Junction
from .._variational.functional import Functional
from .._variational.levels import SharedEngine, Tethered, is_real_under
from .._variational.levels_objective import Aim, LevelsObjective
from .._variational.particle_number import centred, distribution_of
from .._variational.populations import Populations
from .level_space import Pencil, Space, numbers_in, projection_for, summed
from .level_start import followed

_STRAYED = 0.02  # the probability of N, over that in the middle of the distribution
_LEAK, _CUTOFF = 1e-3, 0.1  # the second in units of the tether, over the energy


class Plan(NamedTuple):
    """What a stage aims at.

    `weights` holds those of each Hamiltonian's levels, and is empty for one that is only measured. The value is pushed
    no further than `accuracy`. `lowest` estimates each ground level, and `spacing` the distance of levels.
    `below` is the weighted mean on the rung below. A grown state first settles at the wider ε `growing`, since a
    narrow link traps its new levels on a plateau.
    """

    weights: list[Array]
    epsilon: float
    accuracy: float
    tether: float
    lowest: list[float]
    spacing: float
    below: float = math.nan
    growing: float = 0.0
    free_split: bool = True


class Stopped(KeyboardInterrupt):
    """Ctrl-C, with the best space of the stage that it ended."""

    def __init__(self, space: Space) -> None:
        self.space = space


class LevelStages:
    """Runs the stages for the `count` lowest levels of some Hamiltonians. Flux splits refer to the first of them.

    As for a ground state, the optimiser sees few phase sectors and a loose cutoff, and its answer is then measured
    without them. Few sectors let in other particle numbers, whose levels could pass for those of N.
    """

    def __init__(
        self, models: Sequence[Model], count: int, settings: Settings, mu: float, optimiser: Optimiser, log: Log
    ) -> None:
        self.models, self.count, self.settings = list(models), count, settings
        self._optimiser, self._log = optimiser, log
        populations = numbers_of(models[0], settings) if models[0].is_mixture else ()
        self._ensemble = Tethered(chemical_potential=mu, target=settings.particles or 0, populations=populations)

    def _near_target(self, state: CMPS, cutoff: float) -> tuple[CMPS, Distribution | Populations]:
        """The state with ⟨N⟩ moved to N, if it has strayed far. The tether pulls it off, and would do so again."""
        particles, engine = numbers_in(self._ensemble), Engine(self.settings.engine, cutoff)
        distribution = distribution_of(state, particles, engine)
        widths = 1 + 2 * math.pi * np.abs(np.linalg.eigvalsh(distribution.covariance))
        if distribution.weight * math.sqrt(widths.prod()) > _STRAYED:
            return state, distribution
        return centred(state, particles, engine)

    def centred(self, state: CMPS) -> CMPS:
        """The same levels, with ⟨N⟩ moved to N."""
        particles = numbers_in(self._ensemble)
        return centred(state, particles, Engine(self.settings.engine, 1e-9))[0] if particles else state

    def measure(self, state: CMPS, plan: Plan, status: Status, residual: float) -> Space:
        ensemble = attrs.evolve(self._ensemble, tether=plan.tether)
        if self.settings.particles:
            state = self._near_target(state, 1e-9)[0]
        pencil = Pencil(state, self.models[0].flux, plan.epsilon, ensemble, self.settings.engine)
        count = self.measured(state.bond_dim)
        pairs = zip(self.models, plan.lowest, strict=True)
        shells = tuple(pencil.shell(model, count, lowest, plan.spacing) for model, lowest in pairs)
        return Space(
            shells=shells,
            epsilon=plan.epsilon,
            ensemble=pencil.ensemble,
            status=status,
            residual=residual,
            accuracy=plan.accuracy,
        )

    def measured(self, D: int) -> int:
        """How many levels are followed at this D."""
        return max(min(followed(self.count), D * D // 2), self.count)

    def _objective(self, state: CMPS, plan: Plan, leak: float) -> tuple[LevelsObjective, CMPS]:
        scale = max(*map(abs, plan.lowest), plan.spacing)
        cutoff, projection = min(max(_CUTOFF * plan.tether / scale, 1e-11), 1e-8), Projection()
        if self.settings.particles:
            state, distribution = self._near_target(state, cutoff)
            projection = projection_for(distribution, leak, cutoff)
        ensemble = attrs.evolve(
            self._ensemble,
            tether=plan.tether,
            projection=projection,
            junctions=1 + len(state.joints),
            bond_dim=state.bond_dim,
        )
        fitted = [row for row in zip(self.models, plan.weights, plan.lowest, strict=True) if len(row[1])]
        first, total = self.models[0], sum(weights.sum() for weights in plan.weights)
        real = all(is_real_under(model, state) and model.flux == first.flux for model, *_ in fitted)
        free = not real and all(model.conserves_number for model in self.models) and not first.has_wall
        engine = SharedEngine(self.settings.engine, cutoff, real=real)
        free, aims = free and plan.free_split, []
        for model, weights, lowest in fitted:
            functional = Functional(model, Junction(plan.epsilon), ensemble, engine, free_split=free)
            functional.real = real
            functional.least_weight = min(max(plan.accuracy / scale, 1e-7), 1e-5)
            aims.append(Aim(functional, weights / total, lowest, plan.spacing))
        return LevelsObjective(aims), state

    def _descend(self, state: CMPS, plan: Plan, leak: float, patient: bool) -> Descent:
        """Optimise, with new phase sectors whenever the number distribution has moved out of the old ones."""
        left, begun, before = self.settings.max_iterations or MAX_ITERATIONS, len(self._log.rows), plan.below
        share = TUNING.gain_share / (2 if state.bond_dim <= TUNING.short_steps_from else 1)

        def goal(at: Any) -> float:
            # A freshly grown state begins on a plateau, which must not pass for a minimum.
            gain, spent = share * (before - at.level), len(self._log.rows) - begun
            if patient and spent < TUNING.patience:
                return max(gain, plan.accuracy) / 10
            return max(gain, plan.accuracy * min(max(spent / TUNING.crawl, 1.0), TUNING.most_lenient))

        while True:
            objective, state = self._objective(state, plan, leak)
            descent = Descent(objective, state, goal, left, self._log)
            best: Any = descent.best
            before, least = best.level if math.isnan(before) else before, best.weight / 5
            descent.run(self._optimiser, lambda at, least=least: at.weight >= least)  # type: ignore[misc]
            if descent.status is not Status.UNFINISHED:
                return descent
            best = descent.best
            state, left = summed(best.members[0].states), left - descent.iterations

    def _finer(self, fit: Any, state: CMPS) -> tuple[CMPS | None, float]:
        """A shaped state with more knots, and what they would gain, for the lowest or the highest wanted level."""
        if state.envelope is None:
            return None, 0.0
        each = fit.members[0].each
        finer, gain = max((refined(each[j]) for j in (0, self.count - 1)), key=lambda found: found[1])
        return finer and changed(state, envelope=finer.envelope), gain

    def relax(self, state: CMPS, plan: Plan, *, fresh: bool = True) -> Space:
        """Optimise from a state, whose B should have about the number distribution of the levels."""
        leak, state = _LEAK, self.centred(state) if fresh else state
        if fresh and plan.growing > plan.epsilon:
            descent = self._descend(state, plan._replace(epsilon=plan.growing), leak, True)
            if descent.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            best: Any = descent.best
            state, fresh = summed(best.members[0].states), False
        for attempt in range(TUNING.attempts):
            descent = self._descend(state, plan, leak, fresh and not attempt)
            best = descent.best
            state, status = summed(best.members[0].states), descent.status
            finer, gain = self._finer(best, state)
            if finer and gain > 2 * plan.accuracy and status is Status.CONVERGED and attempt + 1 < TUNING.attempts:
                state = finer
                continue
            space = attrs.evolve(self.measure(state, plan, status, descent.remainder), grid_error=gain)
            if status is Status.INTERRUPTED:
                raise Stopped(space)
            allowed = 3 * max(descent.tolerance, plan.accuracy)
            faithful = abs(mean(space, plan) - best.level) < allowed + _rotation(space, plan)
            if status is Status.MAX_ITERATIONS or (status is Status.CONVERGED and faithful):
                return space
            leak /= 30
        return attrs.evolve(space, status=Status.STALLED, residual=max(space.residual, allowed))


def mean(space: Space, plan: Plan) -> float:
    """The weighted mean of a space's levels."""
    pairs = [(w, shell.energies) for w, shell in zip(plan.weights, space.shells, strict=True)]
    total = sum(w @ np.pad(energies, (0, len(w)), mode="edge")[: len(w)] for w, energies in pairs)
    return float(total / sum(w.sum() for w in plan.weights))


def _rotation(space: Space, plan: Plan) -> float:
    """The correction in ε can reorder close levels of unequal weights, and so move their mean by about this."""
    pairs = [(w, shell.corrections[: len(w)]) for w, shell in zip(plan.weights, space.shells, strict=True) if len(w)]
    return max(float(np.ptp(corrections)) / len(w) for w, corrections in pairs)
