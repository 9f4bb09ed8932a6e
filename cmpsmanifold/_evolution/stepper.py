"""Error-controlled steps, by whichever of an explicit and an implicit Runge-Kutta method is cheaper at the moment.

A quench excites the junction's fast oscillations, and the explicit method follows them at the least cost. A slow ramp
does not, and the implicit one steps over them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.integrate import DOP853, Radau

from .._base.arrays import Array
from .._base.errors import CmpsError, NumericalError
from .._model.model import Model
from .._uniform.variational.evaluation import Evaluation
from .course import Position
from .drive import Drive
from .flow import Flow
from .kink import Lag
from .schedule import Schedule
from .sectors import sharpened
from .settings import TDVP
from .survey import Survey

_STEP_WORK = {DOP853: 12, Radau: 9}


class _Choice:
    """Stays with a method, and tries the other one after ever longer waits."""

    def __init__(self, jacobian_work: float) -> None:
        self.method, self._jacobian_work = DOP853, jacobian_work
        self._wait, self._spent = jacobian_work, 0.0
        self._pace: dict[Any, float] = {}
        self._trial = False

    @property
    def window(self) -> float:
        """The work until the next review."""
        if self.method is DOP853:
            return TDVP.window
        return self._jacobian_work + TDVP.window / 2 if self._trial else self._jacobian_work + TDVP.window

    def settle(self, method: type) -> None:
        """End a trial, or leave the implicit method."""
        self.method, self._wait, self._spent, self._trial = method, 4 * max(self._wait, TDVP.window), 0.0, False

    def review(self, work: float, covered: float, step: float, left: float) -> None:
        """Take note of a window's work and time, the step that the method would take next, and the time left."""
        other, worthwhile = Radau if self.method is DOP853 else DOP853, 3 * (self._jacobian_work + TDVP.window)
        # A trial is judged by the step that it has got to, since it starts from the other method's.
        pace = min(work / covered, _STEP_WORK[self.method] / step) if self._trial else work / covered
        self._pace[self.method], self._spent = pace, self._spent + work
        if self._pace.get(other, math.inf) < pace and (self._trial or self.method is Radau):
            self.settle(other)
        elif self._trial:
            self._trial = False
        elif self.method is DOP853 and self._spent >= self._wait and pace * left > worthwhile:
            self.method, self._trial = Radau, True


class Stepper:
    """Carries a position through time. `span` is the length of its whole path, over which the drift is shared out."""

    def __init__(self, schedule: Schedule, start: Position, tolerance: float, span: float) -> None:
        self._start, self._tolerance, self.span = start, tolerance, span
        state, projection = sharpened(start.state, start.particles)
        self._drive = Drive(schedule, start, projection)
        self._flow = flow = Flow(self._drive, state)
        self._time, self._y = start.time, flow.coordinates(state)
        self.at = flow.at(self._time, self._y)
        self._choice, self._step = _Choice(flow.jacobian_work(self._y)), start.epsilon**2 / 10
        self._step_tolerance = TDVP.loosest_steps * tolerance
        self._jacobian: Array | None = None
        self._jacobian_expires, self.lag = 0.0, Lag(start.memory)
        self._errors, self._refusal = np.array([start.energy_drift, start.number_drift]), ""
        self.drift = self._inherited = float(np.abs(self._errors).max())
        """The largest relative change of what should be conserved."""
        self.covered, self._reviewed = 0.0, (0.0, 0.0, self.drift)

    @property
    def work(self) -> float:
        return self._flow.work

    @property
    def model(self) -> Model:
        return self._drive.model(self._time)

    @property
    def position(self) -> Position:
        energy, number = self._errors.tolist()
        now = attrs.evolve(self._start, time=self._time, state=self.at.state, walled=self._drive.walled)
        return attrs.evolve(now, energy_drift=energy, number_drift=number, memory=self.lag.memory)

    def _velocity(self, time: float, y: Array) -> Array:
        """NaN makes the solver try a shorter step."""
        try:
            return self._flow.velocity(time, y)
        except NumericalError as error:
            self._refusal = f" ({error})"
            return np.full_like(y, np.nan)

    def _recent_jacobian(self, time: float, y: Array) -> Array:
        """Radau asks often. A new one is made only when as much work has gone into steps."""
        if self._jacobian is None or self.work > self._jacobian_expires:
            self._jacobian = self._flow.jacobian(time, y)
            self._jacobian_expires = self.work + self._flow.jacobian_work(y)
        return self._jacobian

    def _solver(self, target: float) -> Any:
        method, tolerance = self._choice.method, self._step_tolerance
        options = {"jac": self._recent_jacobian} if method is Radau else {}
        first = min(self._step, abs(target - self._time))
        return method(
            self._velocity, self._time, self._y, target, first_step=first, rtol=tolerance, atol=tolerance, **options
        )

    def _error(self, before: Evaluation, after: Evaluation, constant: bool) -> Array:
        """A step's relative changes of energy and number, as far as the Hamiltonian conserves them."""
        scale = max(before.energy_scale, abs(before.value))
        if not after.functional.model.conserves_number:
            return np.array([constant * (after.value - before.value) / scale, 0.0])
        steady = constant or before.functional.model.conserves_number
        energy, number = (after.energy - before.energy) / before.energy_scale, after.particles / before.particles - 1
        return np.array([constant * energy, steady * number])

    def _tighten(self, factor: float) -> None:
        self._step_tolerance = min(
            max(self._step_tolerance / factor, TDVP.tightest_steps), TDVP.loosest_steps * self._tolerance
        )

    def _sharpen(self) -> None:
        if not self._start.particles:
            return
        state, self._drive.projection = sharpened(self.at.state, self._start.particles)
        y = self._y
        if state is not self.at.state:
            y, self._jacobian = self._flow.coordinates(state), None
        self._flow.forget()
        at = self._flow.at(self._time, y)
        self._errors += self._error(self.at, at, True)
        self._y, self.at = y, at

    def _review(self) -> None:
        work, covered, error = self._reviewed
        self._reviewed = self.work, self.covered, float(np.abs(self._errors).max())
        self._choice.review(self.work - work, self.covered - covered, self._step, self.span - self.covered)
        # The drift may use a fifth of what is left at once, and as much again in proportion to the path.
        budget, now = max(self._tolerance - self._inherited, self._tolerance / 10) / 5, self._reviewed[2]
        share = budget * (self.covered - covered) / self.span
        if now - self._inherited < budget * (1 + self.covered / self.span) / 2 or now - error < share / 5:
            self._tighten(1 / 1.5)
        elif now - error > share:
            self._tighten(3)
        self._sharpen()

    def _try_step(self, solver: Any) -> bool:
        """Take one step. Tell whether the solver can go on."""
        changes, self._refusal = self._drive.changes, ""
        try:
            with np.errstate(all="ignore"):
                solver.step()
        except ValueError as fault:  # Radau hands a velocity of NaN to LAPACK, whose wrapper refuses it
            if isinstance(fault, CmpsError) or not (self._refusal or "infs or NaNs" in str(fault)):
                raise
            if not isinstance(solver, Radau):
                raise NumericalError(f"a step met NaN{self._refusal}") from fault
            self._choice.settle(DOP853)  # which answers NaN with shorter steps
            self._step, self._jacobian = self._step / 10, None
            return False
        if solver.status == "failed":
            raise NumericalError(f"the steps have shrunk to nothing{self._refusal}")
        at = self._flow.at(solver.t, solver.y)
        error = self._error(self.at, at, self._drive.changes == changes)
        if np.abs(error).max() > self._tolerance / 10 and self._step_tolerance > TDVP.tightest_steps:
            self._step = solver.step_size / 2
            self._tighten(3)
            self._sharpen()
            return False
        self._step = solver.h_abs if solver.status == "running" else max(solver.h_abs, self._step)
        self.lag.add(self.at, at, solver.t - self._time)
        self._time, self._y, self.at = float(solver.t), solver.y, at
        self._drive.walled = at.functional.model.has_wall
        self._errors += error
        self.covered, self.drift = self.covered + solver.step_size, max(self.drift, np.abs(self._errors).max())
        if self.work - self._reviewed[0] < self._choice.window:
            return True
        self._review()
        return False

    def advance(self, target: float, survey: Survey, after_step: Callable[[], object]) -> None:
        """Go to `target`, and land on it exactly."""
        for leg in survey.legs(self._time, target):
            solver = None
            while self._time != leg:
                solver = solver or self._solver(leg)
                if not self._try_step(solver):
                    solver = None
                after_step()
