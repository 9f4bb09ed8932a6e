"""A search for levels: start on the right windings, and climb in D until every gap meets its tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import NumericalError
from .._model.traits import traits_of
from .._optimise.status import Status
from .._state.cmps import CMPS
from .._state.growth import grow
from .._variational.ensembles import Ensemble
from .._variational.forms import Junction
from .._variational.functional import Functional
from .._variational.levels import SharedEngine, is_real_under
from .._variational.levels_objective import with_splits
from .level_errors import Budget, allowed_errors, budget, circulates, holds_other_winding, other_winding, total
from .level_space import Shell, Space, summed
from .level_stage import LevelStages, Plan, Stopped, mean
from .level_start import first_dim
from .result import Result

_SURVEY = 6  # up to this D, every level that is followed has some weight
_WIDEST, _NARROW, _FINEST = 2.0**-5, 2.0**-7, 2.0**-12  # ε times the wave number
_GROUND = 0.03  # of the levels' spacing: the error allowed in a ground level that is wanted alone
_TETHER, _CANCELLATION = 0.05, (1e2, 3e3)  # what the tether may cost, in allowed errors, at a ‖B‖²/Z in this range
_KICKS = 3e-2, 0.1, 0.3


class Found(NamedTuple):
    """The rungs up to the answer, and the bars of each Hamiltonian's levels in the last of them."""

    spaces: list[Space]
    budgets: list[Budget]
    status: Status
    cause: str = ""


class LevelSearch:
    """`tolerances` are relative, one for each gap. Unless `binding`, they only set the levels' weights.

    The space is fitted to the first Hamiltonian, and to others only if they need it. Of those that `grounds` numbers,
    only the ground level is wanted.
    """

    def __init__(
        self,
        stages: LevelStages,
        ground: Result,
        tolerances: Array,
        largest: int,
        *,
        binding: bool,
        grounds: Collection[int] = (),
    ) -> None:
        self._grounds = grounds
        self.stages, self._ground, self._tolerances = stages, ground, tolerances
        self._largest, self._binding = largest, binding
        self.spaces: list[Space] = []
        self._fitted = {0}
        traits = traits_of(stages.models[0], boost=False)
        healing = traits.healing_rate(ground.chemical_potential)
        self._rate = math.pi * max(healing / math.sqrt(2), 1 / traits.length)
        self._unresolved = ground.error_parts["energy"].get("epsilon", 0.0) if traits.unresolved else 0.0
        self.wave_number = max(traits.wave_number(ground.particles / traits.length, math.inf), healing)
        """The inverse of the shortest length that ε must resolve."""

    def _allowed(self, shell: Shell) -> Array:
        return allowed_errors(shell, self._tolerances)

    def _weights(self, shell: Shell, D: int) -> Array:
        """More for a level that must be more accurate. Higher ones keep some while they could pass a wanted one."""
        allowed, count = self._allowed(shell), self.stages.count
        wanted = np.minimum.accumulate(np.maximum(np.sqrt(allowed.min() / allowed), 0.5))
        wanted = np.append(1.0, wanted)
        heights = np.pad(shell.heights, (0, self.stages.measured(D) - len(shell.heights)), mode="edge")
        nearness = np.clip((1.8 - heights[count:] / max(heights[count - 1], allowed[-1])) / 0.7, 0.0, 1.0)
        guards = 0.6 * wanted[-1] * np.maximum(nearness, 0.5 * (D <= _SURVEY))
        return np.append(wanted, guards[guards > 0.02])

    def _plan(self, below: Space, D: int) -> Plan:
        aimed = sorted(self._fitted.difference(self._grounds))
        shells = [below.shells[index] for index in aimed]
        weights = [
            self._weights(shell, D) if index in aimed else np.full(int(index in self._fitted), 0.5)
            for index, shell in enumerate(below.shells)
        ]
        allowed = min(self._allowed(shell).min() for shell in shells)
        if not self._binding:
            allowed *= min((8 / D) ** 4, 1.0)
        spacing = float(below.shells[0].heights[-1])
        scale = max(abs(below.shells[0].energies[0]), spacing)
        cancellation = np.clip(max(shell.cancellations[: self.stages.count].max() for shell in shells), *_CANCELLATION)

        # What the extrapolation in ε leaves falls as ε².
        width = _NARROW
        if D > _SURVEY:
            parts = [self._budget([below], index).gaps["epsilon"][1:] for index in aimed]
            excess = max((part / self._allowed(shell)).max() for part, shell in zip(parts, shells, strict=True)) / 0.1
            width = min(width, below.epsilon * self.wave_number / math.sqrt(max(excess, 1.0)))
        plan = Plan(
            weights=weights,
            epsilon=2.0 ** math.floor(math.log2(max(width, _FINEST)) + 0.3) / self.wave_number,
            accuracy=0.03 * allowed,
            tether=min(max(_TETHER * allowed / cancellation, 1e-11 * scale), 1e-6 * scale),
            lowest=[float(shell.energies[0]) for shell in below.shells],
            spacing=spacing,
        )
        return plan._replace(below=mean(below, plan), growing=_WIDEST / self.wave_number)

    def _first_plan(self, D: int) -> Plan:
        stages, ground, model = self.stages, self._ground, self.stages.models[0]
        lowest = ground.energy - (0.0 if stages.settings.particles else ground.chemical_potential * ground.particles)
        spacing = max(abs(lowest), model.kinetic * (2 * math.pi / model.length) ** 2)
        count = stages.measured(D)
        return Plan(
            weights=[np.where(np.arange(count) < stages.count, 1.0, 0.4), *[np.zeros(0)] * (len(stages.models) - 1)],
            epsilon=_NARROW / self.wave_number,
            growing=_WIDEST / self.wave_number,
            accuracy=1e-4 * spacing,
            tether=1e-6 * spacing,
            lowest=[lowest] * len(stages.models),
            spacing=spacing,
        )

    def restore(self, state: CMPS, epsilon: float, status: Status, residual: float) -> None:
        """Measure a rung of an earlier search again, and put it on top."""
        D = state.bond_dim
        plan = self._plan(self.spaces[-1], D) if self.spaces else self._first_plan(D)
        self.spaces.append(self.stages.measure(state, plan._replace(epsilon=epsilon), status, residual))

    def _grown(self, levels: list[CMPS], weights: Array, D: int, attempt: int) -> CMPS:
        model, state = self.stages.models[0], summed(levels)
        junction, engine = (
            Junction(_WIDEST / self.wave_number),
            SharedEngine(self.stages.settings.engine, 1e-9, real=False),
        )
        plain = Functional(model, junction, Ensemble(), engine)
        glances = [plain(level) for level in levels]
        density = np.sum([weight * at.densities[0] for weight, at in zip(weights, glances, strict=False)], axis=0)
        real = is_real_under(model, state) and all(
            self.stages.models[index].flux == model.flux for index in self._fitted
        )
        rng = np.random.default_rng([self.stages.settings.seed, D, attempt])
        return grow(state, density, D, 2 * min(self._rate, self.wave_number), rng, real=real, kick=_KICKS[attempt])

    def _climb(self, below: Space, D: int) -> Space:
        plan = self._plan(below, D)
        levels = [below.shells[0].level(j) for j in range(min(len(plan.weights[0]), len(below.shells[0].energies)))]
        for attempt in range(len(_KICKS) - 1):
            try:
                return self.stages.relax(self._grown(levels, plan.weights[0], D, attempt), plan)
            except NumericalError:
                continue
        return self.stages.relax(self._grown(levels, plan.weights[0], D, len(_KICKS) - 1), plan)

    def _next_dim(self, D: int) -> int:
        dim = D + (2 if D < 8 else 4)
        return self._largest if D < self._largest <= dim + 1 else dim

    def _survey(self, state: CMPS) -> list[Space]:
        if state.bond_dim < (D := min(first_dim(self.stages.count), self._largest)):
            state = self._grown([state], np.ones(1), D, 0)
        first = self.stages.relax(state, self._first_plan(state.bond_dim)._replace(free_split=False))
        return [first, self._climb(first, self._next_dim(first.bond_dim))]

    def _begin(self, state: CMPS) -> None:
        """A space holds the low levels of the ring that has its twist for a flux, and no other winding of the gas.

        So where the other winding is among the wanted levels, the twist starts at ½, which holds both windings equally.
        Each species of a mixture has its turn.
        """
        model, count = self.stages.models[0], self.stages.count
        halves = (np.abs(model.fluxes) == 0.5) & model.is_real & model.conserves_number
        state = with_splits(state, np.where(halves, 0.0, state.bulk_fluxes))
        self.spaces = self._survey(state)
        for kind in model.kinds:
            own, shell = self.spaces[-1], self.spaces[-1].shells[0]
            if halves[kind] or (model.is_real and model.fluxes[kind] == 0):
                continue
            if other_winding(shell, [kind]) > 1.25 * shell.heights[count - 1]:
                continue
            turn = math.copysign(0.5, shell.species_currents[kind, 0, 0].real) * (np.array(model.kinds) == kind)
            rival = self._survey(turned := with_splits(state, state.bulk_fluxes + turn))
            plan = self._plan(rival[0], rival[-1].bond_dim)
            lacking = circulates(shell, [kind]) and not holds_other_winding(shell, [kind])
            if lacking or mean(rival[-1], plan) < mean(own, plan):
                self.spaces, state = rival, turned

    def _budget(self, spaces: list[Space], index: int) -> Budget:
        bars = budget(spaces, index, self.stages.count, self.wave_number)
        if self._unresolved:  # a term at a junction has no limit ε → 0, and its whole energy is in doubt
            bars.energies["junction"] = np.full(self.stages.count, self._unresolved)
            bars.gaps["junction"] = self._unresolved * (np.arange(self.stages.count) > 0)
        return bars

    def _excess(self, index: int, shell: Shell, bars: Budget, *parts: str) -> float:
        """The largest ratio of a gap's bar, or of some of its parts, to what is allowed."""
        if index in self._grounds:
            error = total({name: bars.energies[name] for name in parts or bars.energies})[0]
            return float(error / (_GROUND * np.diff(shell.energies[:4]).max()))
        return float((total({name: bars.gaps[name] for name in parts or bars.gaps})[1:] / self._allowed(shell)).max())

    def _excesses(self, *parts: str) -> list[float]:
        shells = enumerate(self.spaces[-1].shells)
        return [self._excess(index, shell, self._budget(self.spaces, index), *parts) for index, shell in shells]

    def _found(self, status: Status, cause: str = "") -> Found:
        """The answer at the largest D that is allowed. Rungs beyond it served only its error bars."""
        top, spaces = self.spaces[-1], [space for space in self.spaces if space.bond_dim <= self._largest]
        budgets, count = [self._budget(self.spaces, index) for index in range(len(top.shells))], self.stages.count
        if spaces[-1] is not top:
            for parts, shell, better in zip(budgets, spaces[-1].shells, top.shells, strict=True):
                rows = [
                    (each.energies, each.heights, each.currents, *each.species_currents.diagonal(0, 1, 2))
                    for each in (shell, better)
                ]
                for part, own, other in zip([*parts[:3], *parts.species], *rows, strict=False):
                    part["bond_dim"] += np.abs(own[:count] - other[:count])
        return Found(spaces, budgets, status, cause)

    def _verdict(self) -> Found:
        found = self._found(self.spaces[-1].status)
        pairs = enumerate(zip(found.spaces[-1].shells, found.budgets, strict=True))
        met = all(self._excess(index, *pair) <= 1 for index, pair in pairs)
        missed = self._binding and not met and found.status is Status.CONVERGED
        return found._replace(status=Status.TOLERANCE_NOT_MET) if missed else found

    def _polish(self) -> None:
        top = self.spaces[-1]
        plan = self._plan(top, top.bond_dim)
        self.spaces[-1] = self.stages.relax(top.shells[0].state, plan, fresh=False)

    def _run(self, start: CMPS | None, report: Callable[[Found], object] | None) -> Found:
        if start is not None:
            self._begin(start)
        while True:
            top, enough = self.spaces[-1], len(self.spaces) > 2
            last = top.bond_dim >= self._largest and len(self.spaces) > 1
            if top.status is Status.MAX_ITERATIONS and self._binding and len(self.spaces) > 1:
                return self._verdict()
            if last or (self._binding and enough and max(self._excesses("bond_dim", "skipped")) < 0.85):
                unfinished = max(self._excesses()) > 1
                mendable = 0.15 * max(1.0, *self._excesses("bond_dim"))
                if top.status is Status.STALLED or (
                    unfinished and max(self._excesses("epsilon", "optimiser")) > mendable
                ):
                    self._polish()
                if (found := self._verdict()).status is Status.CONVERGED or last:
                    return found
            if report is not None:
                report(self._found(Status.UNFINISHED))
            # A Hamiltonian that the space serves far worse than those it was fitted to joins them.
            excesses = self._excesses("bond_dim", "skipped")
            if max(excesses) > max(1.0, 3 * max(excesses[index] for index in self._fitted)):
                self._fitted.add(int(np.argmax(excesses)))
            self.spaces.append(self._climb(self.spaces[-1], self._next_dim(top.bond_dim)))

    def run(self, start: CMPS | None, report: Callable[[Found], object] | None = None) -> Found:
        """Search from a state, or with None from the rungs in `spaces`. `report` gets the answer after each rung."""
        try:
            return self._run(start, report)
        except (KeyboardInterrupt, NumericalError) as stop:
            if isinstance(stop, Stopped) and not self.spaces:
                self.spaces.append(stop.space)
            if not self.spaces:
                raise
            if isinstance(stop, NumericalError):
                return self._found(Status.FAILED, str(stop))
            return self._found(Status.INTERRUPTED)
