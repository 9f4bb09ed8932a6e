"""The contract of an optimiser, and the one rule that says when any of them has converged."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Protocol

import attrs
import numpy as np

from ..._base.arrays import Array
from ..._base.errors import NumericalError
from ..._method.status import HISTORY, Progress, Status
from ..state.cmps import CMPS
from ..variational.evaluation import Evaluation
from ..variational.manifold import Manifold
from ..variational.objective import Objective

MAX_ITERATIONS = 20_000

_WINDOW, _SHORTEST = 10, 5  # iterations


class Optimiser(Protocol):
    """What an optimiser plugin provides. Its settings are the fields of a frozen attrs class."""

    def minimise(self, objective: Objective, manifold: Manifold, start: CMPS, monitor: Callable[[CMPS], bool]) -> None:
        """Lower the objective from `start`.

        Pass each new iterate to `monitor`, and return when it answers True, or when no step leads down. The caller
        keeps the best iterate, counts the work and decides the status.
        """


@attrs.frozen(kw_only=True, eq=False)
class Minimum:
    """The best state of one minimisation. `history` has a row for each iteration, with the fields of `Progress`."""

    state: CMPS
    value: float
    status: Status
    iterations: int
    evaluations: int
    history: Array = attrs.field(repr=False)

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED


class Log:
    """The iterations of a run, over all its stages."""

    def __init__(self, callback: Callable[[Progress], object] | None) -> None:
        self.rows: list[Progress] = []
        self.stage = self.evaluations = 0
        self.constant = 0.0
        """The energy per particle that the solver's Hamiltonian lacks."""
        self._callback, self._zero = callback, time.process_time()

    def follow(self, history: Array) -> None:
        """Go on from an earlier run."""
        self.rows = [Progress(*row) for row in history.tolist()]
        for last in self.rows[-1:]:
            self.stage, self.evaluations, self._zero = last.stage, last.evaluations, self._zero - last.seconds

    @property
    def seconds(self) -> float:
        return time.process_time() - self._zero

    def note(self, bond_dim: int, epsilon: float, *values: float, evaluations: int = 0) -> None:
        """One iteration. The `values` are the last three fields of `Progress`."""
        counts = len(self.rows) + 1, self.evaluations + evaluations, self.seconds
        row = Progress(self.stage, bond_dim, epsilon, *counts, *values)
        self.rows.append(row._replace(energy=row.energy + self.constant * row.particles))
        if self._callback is not None:
            self._callback(self.rows[-1])

    def add(self, at: Evaluation, evaluations: int) -> None:
        unit = at.state.length if at.functional.model.infinite else 1.0
        values = at.value / unit, at.extrapolated / unit, at.particles / unit
        self.note(at.state.bond_dim, at.functional.junction.epsilon, *values, evaluations=evaluations)

    def history(self) -> Array:
        return np.array(self.rows, dtype=HISTORY)


class _Disobeyed(BaseException):
    """Ends an optimiser that goes on after it was told to stop."""


class Descent:
    """One run of an optimiser.

    It has converged when its `recent_fall` is less than the absolute `tolerance`, and a preconditioned gradient step
    promises no more than that either. The tolerance may be a function of the best evaluation so far.
    """

    def __init__(
        self,
        objective: Objective,
        start: CMPS,
        tolerance: float | Callable[[Evaluation], float],
        max_iterations: int,
        log: Log,
    ) -> None:
        self._objective, self._limit, self._log = objective, max_iterations, log
        self._before = objective.evaluations
        self._tolerance, self.best = tolerance, objective._at(start)
        self._values, self._stopped = [self.best.value], False
        self.status = Status.UNFINISHED

    @property
    def tolerance(self) -> float:
        return self._tolerance(self.best) if callable(self._tolerance) else self._tolerance

    @property
    def remainder(self) -> float:
        """An estimate of how much further the value would fall."""
        crawl = min(max(self.iterations / 100, 1.0), 2.0)  # a fall as 1/k leaves more than it last took
        return crawl * self.recent_fall if self.status is Status.CONVERGED and self._stopped else abs(self.promise())

    @property
    def iterations(self) -> int:
        return len(self._values) - 1

    @property
    def evaluations(self) -> int:
        return self._objective.evaluations - self._before

    @property
    def recent_fall(self) -> float:
        """Over the last quarter of the iterations and at least five. One over fewer than ten is scaled up to ten."""
        span = max(_SHORTEST, self.iterations // 4)
        return (self._values[max(0, self.iterations - span)] - self._values[-1]) * max(_WINDOW / span, 1.0)

    def promise(self) -> float:
        """The fall that a preconditioned gradient step from the best state would bring."""
        self._objective._remember(self.best)
        gradient = self.best.gradient
        return gradient.dot(self._objective.precondition(self.best.state, gradient))

    def _monitor(self, state: CMPS) -> bool:
        if self._stopped:
            raise _Disobeyed
        evaluation = self._objective._at(state)
        (stale, fresh), self._objective._rebased = self._objective._rebased or (None, self.best), None
        if stale is self.best:
            self._values = [value + fresh.value - self.best.value for value in self._values]
            self.best = fresh
        if evaluation.value < self.best.value:
            self.best = evaluation
        self._values.append(self.best.value)
        self._log.add(evaluation, self.evaluations)
        at_rest = self.iterations >= _SHORTEST and self.recent_fall < self.tolerance
        tried = self.iterations >= 10 * _WINDOW or (self.iterations >= 2 * _WINDOW and self.evaluations >= 20 * _WINDOW)
        if at_rest and self.promise() < self.tolerance:
            self.status = Status.CONVERGED
        elif at_rest and tried and self.promise() > 30 * self.tolerance:
            self.status = Status.STALLED
        elif self.iterations >= self._limit:
            self.status = Status.MAX_ITERATIONS
        self._stopped = self.status is not Status.UNFINISHED or not self._fresh(self.best)
        return self._stopped

    def run(self, optimiser: Optimiser, fresh: Callable[[Evaluation], bool] = lambda _: True) -> Descent:
        """Run to the end. If the objective is no longer `fresh` for the best state, stop as UNFINISHED."""
        start, self._fresh = self.best.state, fresh
        self._log.stage += 1
        try:
            optimiser.minimise(self._objective, self._objective.manifold(start.bond_dim), start, self._monitor)
        except KeyboardInterrupt:
            self.status = Status.INTERRUPTED
        except (NumericalError, _Disobeyed):
            pass
        if (
            self.status is Status.UNFINISHED and not self._stopped
        ):  # it gave up, which is right only where the gradient vanishes
            self.status = Status.CONVERGED if abs(self.promise()) <= 1e-2 * self.tolerance else Status.STALLED
        self._log.evaluations += self.evaluations
        return self
