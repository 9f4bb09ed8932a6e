"""One ground-state search: a start, then stages of growing D, then the error budget, then the answer."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs

from ..._base.errors import NumericalError
from ..._method.solution import Rung
from ..._method.status import Status
from ..._model.traits import Traits
from ..errors import budget as budgets
from ..errors.budget import Budget
from ..errors.checks import contradiction
from ..errors.ladder import Ladder
from ..stages.measured import MIN_DIM_FOR_BARS, Interrupted, Measured
from ..stages.stage import Stages
from ..variational.forms import Link
from .initial import Initial
from .momenta import Momenta, MomentumSettings
from .schedule import Schedule
from .schedule_settings import ScheduleSettings
from .starts import Starts, StartSettings

_WARM_GAIN = 0.3
"""The share of the expected gain that a given state must bring, or else a grown one is tried beside it."""


class Answer(NamedTuple):
    measured: Measured
    rungs: list[Rung]
    budget: Budget
    status: Status
    cause: str = ""


class Search:
    """`report` gets the answer so far after each rung. `literal` is a Hamiltonian to end on, in place of its limit."""

    def __init__(
        self, stages: Stages, initial: Initial, report: Callable[[Answer], object] | None, literal: Traits | None
    ) -> None:
        self._literal = literal
        self._stages, self._settings, self._initial, self._report = stages, stages.settings, initial, report
        self._latest: Measured | None = None
        self._ladder = Ladder(stages, list(initial.rungs))
        self._schedule = Schedule(self._ladder, initial.most_dim, ScheduleSettings())
        self._starts = Starts(self._ladder, self._schedule, StartSettings())
        self._momenta = Momenta(self._ladder, self._schedule, MomentumSettings())

    def run(self) -> Answer:
        try:
            return self._climb()
        except (KeyboardInterrupt, NumericalError) as stop:
            return self._cut_short(stop)

    def _climb(self) -> Answer:
        if self._ladder.rungs:
            self._latest = self._stages.remeasure(self._ladder.top)
        else:
            self._add(self._starts.product())
        while True:
            truncation = self._truncation()
            if self._at_top or self._enough(truncation):
                answer = self._finish(truncation)
                if answer.status is not Status.TOLERANCE_NOT_MET or self._at_top:
                    return answer
                truncation = answer.budget
            if self._report is not None and 1 < self._ladder.top.bond_dim < self._schedule.largest:
                self._report(self._answer(self._rough, truncation, Status.UNFINISHED))
            self._add(self._rung(self._schedule.next_dim(self._ladder, [*self._initial.states])))

    # Stages of growing D

    def _rung(self, D: int) -> Measured:
        """The lowest of the candidates that are worth trying."""
        ladder, height_of, initial = self._ladder, self._stages.height_of, self._initial
        candidates = []
        if D in initial.states and (state := self._starts.fitting(initial.states[D])) is not None:
            with contextlib.suppress(NumericalError):
                candidates.append(self._schedule.rung(ladder, state))
        # A warm start must gain about what it did on its own ring, and any other state a part of what is left.
        promised = initial.falls[D] * ladder.scale if D in initial.falls else ladder.error / 3
        if all(height_of(each.rung) > height_of(ladder.top) - _WARM_GAIN * promised for each in candidates):
            candidates.append(self._starts.grown(D))
        best = min(candidates, key=lambda candidate: height_of(candidate.rung))
        return self._momenta.challenge(best)

    def _add(self, measured: Measured) -> None:
        self._ladder.rungs.append(measured.rung)
        if measured.rung.bond_dim <= self._schedule.largest:
            self._latest = measured
        rungs = self._ladder.rungs
        if len(rungs) > 1 and rungs[-2].bond_dim == 2 and not self._stages.populations:
            with contextlib.suppress(NumericalError):
                rungs[-2] = self._schedule.narrowed(self._ladder, rungs[-2])

    @property
    def _rough(self) -> Measured:
        """The last stage at a bond dimension that the answer may have."""
        assert self._latest is not None
        return self._latest

    @property
    def _at_top(self) -> bool:
        top = self._ladder.top
        stuck = top.status is Status.MAX_ITERATIONS and not self._settings.bond_dim
        schedule = self._schedule
        return top.bond_dim >= MIN_DIM_FOR_BARS and (top.bond_dim >= schedule.largest or stuck or schedule.out_of_reach)

    # The error budget

    def _truncation(self) -> Budget:
        return self._momenta.doubted(budgets.of_ladder(self._ladder))

    def _excess(self, budget: Budget) -> float:
        """The errors in units of what the tolerances allow."""
        if (goal := self._settings._goal) is None:
            return math.inf
        excess = budget.energy_error / (goal * self._ladder.scale)
        if self._settings.current_tolerance and not self._ladder.at_rest:
            allowed = self._settings.current_tolerance * abs(self._rough.rung.current)
            excess = max(excess, budget.current_error / allowed if allowed else math.inf)
        return excess

    def _enough(self, truncation: Budget) -> bool:
        return (
            self._ladder.top.bond_dim >= self._initial.least_dim
            and self._excess(truncation) < 1 - self._schedule.tuning.reserve
        )

    # The answer

    def _answer(self, measured: Measured, truncation: Budget, status: Status) -> Answer:
        budget = budgets.of_answer(self._ladder, measured, truncation)
        rungs = [rung for rung in self._ladder.rungs if rung.bond_dim < measured.rung.bond_dim]
        if self._ladder.at_rest:
            measured = measured._replace(
                rung=attrs.evolve(measured.rung, current=0.0, currents=(0.0,) * len(measured.rung.currents))
            )
            budget = Budget(budget.energy, dict.fromkeys(budget.current, 0.0))
        return Answer(measured, [*rungs, measured.rung], budget, status)

    def _finish(self, truncation: Budget) -> Answer:
        ladder, rough = self._ladder, self._rough
        self._latest = polished = self._schedule.polish(ladder, rough, truncation.current_error)
        if rough.rung is ladder.top:
            ladder.rungs[-1] = polished.rung
        answer = self._answer(polished, self._truncation(), polished.rung.status)
        if answer.status is Status.CONVERGED and 1 < self._excess(answer.budget) and self._settings._goal:
            answer = answer._replace(status=Status.TOLERANCE_NOT_MET)
        if answer.status is Status.CONVERGED and (cause := contradiction(ladder, polished, answer.budget)):
            answer = answer._replace(status=Status.STALLED, cause=cause)
        if self._literal is None or (answer.status is Status.TOLERANCE_NOT_MET and not self._at_top):
            return answer
        return self._taken_literally(answer, self._literal)

    def _taken_literally(self, limit: Answer, traits: Traits) -> Answer:
        """At a finite ε. The distance from the limit is the user's choice: it widens the bars, and no D mends it."""
        rung, accuracy, epsilon = limit.measured.rung, self._schedule.tuning.optimum, self._settings.epsilon
        stages = Stages(traits, self._settings, self._stages.optimiser, self._stages.log)
        junction, goal = Link(epsilon or rung.epsilon, paper=epsilon is not None), limit.measured.at.energy_scale
        last = stages.relax(rung.state, junction, rung.chemical_potential, lambda _: accuracy * goal, accuracy)
        if self._ladder.at_rest:
            last = last._replace(rung=attrs.evolve(last.rung, current=0.0))
        budget = limit.budget.plus(
            "epsilon", abs(last.rung.energy - rung.energy), abs(last.rung.current - rung.current)
        )
        status = limit.status if last.rung.status is Status.CONVERGED else last.rung.status
        return Answer(last, [*limit.rungs], budget, status, limit.cause)

    def _cut_short(self, stop: BaseException) -> Answer:
        best, height_of, largest = self._latest, self._stages.height_of, self._schedule.largest
        if isinstance(stop, Interrupted) and stop.measured.rung.bond_dim <= largest:
            best = min(filter(None, [best, stop.measured]), key=lambda measured: height_of(measured.rung))
        if best is None:
            raise stop
        rungs = [rung for rung in self._ladder.rungs if rung.bond_dim <= largest]
        if not rungs or best.rung.bond_dim > rungs[-1].bond_dim:
            rungs.append(best.rung)
        if isinstance(stop, NumericalError):
            return Answer(best, rungs, Budget.unknown(), Status.FAILED, str(stop))
        return Answer(best, rungs, Budget.unknown(), Status.INTERRUPTED)
