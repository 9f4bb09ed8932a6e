"""The driver of an evolution."""

from __future__ import annotations

import contextlib
import reprlib
import time as clock
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import InputError, NumericalError, warn_unconverged
from .._base.interrupts import interruptible
from .._base.threads import solver_threads
from .._measure.observables import _reals
from .._model.model import Hamiltonian, model_of
from .._optimise.status import Status
from .._plugins.registry import describe
from .._solve.result import Result
from .._solve.spectrum import checked_count, gap_tolerances
from .drive import Schedule, check_change, require_finite, require_uniform, schedule_of
from .driver import OutOfWork, Step, done_before, ended, shown
from .level_run import LevelRun
from .measure import Comparison, Observable, Record, snapshot_of
from .path import NotServed
from .span_run import SpanRun
from .start import at_rest, default_epsilon, position_of
from .stepper import Stepper
from .survey import Survey
from .trajectory import Course, Position, Snapshot, Trajectory

MAX_EVALUATIONS = 1_000_000

_CHECKPOINT_WORK = 2000
_PACE_STEPS = 100
_HOPELESS = 100  # times the work that is left
_LARGEST_LAG = 0.04  # the estimate is about twice the error where the state is close to following
_LOUDEST_RINGING = 2e-2
METHODS = "span", "tdvp"


def _times(times: ArrayLike) -> list[float]:
    array = _reals("times", times)
    if array.ndim != 1 or not array.size:
        raise InputError(f"times must be a list of times, such as np.linspace(0, 10, 21), not {reprlib.repr(times)}")
    if np.abs(array).max() > 1e150:
        raise InputError("times past 1e150 cannot be reached; choose shorter ones")
    return array.tolist()


@attrs.define(kw_only=True)
class _Run:
    schedule: Schedule
    record: Record
    tolerance: float
    limit: int
    callback: Callable[[Step], object] | None
    checkpoint: Callable[[Trajectory], object] | None

    name: str = ""
    main: Stepper = attrs.field(init=False)
    witness: Stepper | None = None
    trusted_until: float | None = None
    _stops: bool = False
    _comparison: Comparison = attrs.Factory(Comparison)
    _times: list[float] = attrs.Factory(list)
    _survey: Survey = attrs.field(init=False)
    _span: float = 0.0
    _zero: float = attrs.Factory(clock.process_time)
    _earlier: int = 0
    _retired: float = 0.0
    _saved: float = 0.0
    _recent: deque[tuple[float, float]] = attrs.Factory(lambda: deque(maxlen=_PACE_STEPS))

    def _stepper(self, position: Position) -> Stepper:
        span = np.abs(np.diff([position.time, *self._times])).sum()
        return Stepper(self.schedule, position, self.tolerance, float(span))

    def _begin(self, position: Position) -> None:
        self.name, self.main = describe(self.schedule(position.time))[0], self._stepper(position)
        self._span = float(np.abs(np.diff([position.time, *self._times])).sum())
        self._survey = Survey.of(self.schedule, self.main.at.functional.model, [position.time, *self._times])
        if not self.record.rows:
            self.record.measure(snapshot_of(self.main, self._parameters(position.time)))

    def _parameters(self, time: float) -> dict[str, object]:
        return describe(self.schedule(time))[1]

    def begin(self, result: Result, times: list[float], epsilon: float | None, compare: bool) -> None:
        first = model_of(self.schedule(0.0))
        require_uniform(result._model, first)
        position = position_of(result, result)
        check_change(position, first)
        epsilon = epsilon or default_epsilon(result, position, first)
        position = at_rest(result, result, position, epsilon)
        self._times, self._stops = times, compare
        self._begin(position)
        smaller = [rung for rung in result.ladder if rung.bond_dim < result.bond_dim]
        if compare and smaller:
            rung = max(smaller, key=lambda rung: rung.bond_dim)
            try:
                self.witness = self._stepper(at_rest(result, rung, position_of(result, rung), epsilon))
            except (NumericalError, InputError):
                return
            self.trusted_until = 0.0

    def resume(self, start: Trajectory, times: list[float], compare: bool) -> None:
        assert isinstance(start._position, Position)
        self._stops = compare and start._witness is not None
        for snapshot in (done := done_before(start, self.schedule, times)):
            self.record.add(snapshot)
        position = attrs.evolve(start._position, energy_drift=0.0, number_drift=0.0)
        if done or not start.snapshots:
            position, self._earlier, self._zero = start._position, start.evaluations, self._zero - start.seconds
        self._times, self.trusted_until = times[len(done) :], start.trusted_until
        self._begin(position)
        if start._witness is not None and compare:
            self.witness = self._stepper(start._witness)
            for snapshot in start.snapshots:
                self._comparison.note(snapshot)
        elif start._witness is not None:
            self.trusted_until = None

    @property
    def _work(self) -> float:
        return self.main.work + self._retired + (self.witness.work if self.witness else 0)

    def trajectory(self, status: Status, message: str) -> Trajectory:
        return Trajectory(
            snapshots=tuple(snapshot for snapshot, _ in self.record.rows),
            observables=self.record.arrays(),
            status=status,
            message=message,
            trusted_until=self.trusted_until,
            hamiltonian=self.name,
            evaluations=self._earlier + round(self._work),
            seconds=clock.process_time() - self._zero,
            position=self.main.position,
            witness=self.witness.position if self.witness else None,
        )

    def _save(self) -> None:
        self._saved = self._work
        if self.checkpoint:
            self.checkpoint(self.trajectory(Status.UNFINISHED, Status.UNFINISHED.explanation))

    def _report(self) -> None:
        if self.callback:
            done, seconds = min(self.main.covered / self._span, 1.0), clock.process_time() - self._zero
            self.callback(Step(self.main.position.time, done, self._earlier + round(self._work), seconds))

    def _after_step(self) -> None:
        self._report()
        work, covered = self.main.work, self.main.covered
        if self._work - self._saved > _CHECKPOINT_WORK:
            self._save()
        if self._work > self.limit and covered < self._span * (1 - 1e-12):
            raise OutOfWork(f"the limit of {self.limit} evaluations is reached")
        self._recent.append((work, covered))
        if len(self._recent) == _PACE_STEPS:
            spent, gained = work - self._recent[0][0], covered - self._recent[0][1]
            if spent * (self._span - covered) > _HOPELESS * max(self.limit, MAX_EVALUATIONS) * gained:
                raise OutOfWork(f"steps as short as {gained / _PACE_STEPS:.1g} would never reach the end")

    def _compare(self, witness: Stepper, snapshot: Snapshot) -> None:
        """Bring the smaller bond dimension along, until this run lags, or it parts, fails or takes more work."""

        def after_step() -> None:
            self._report()
            if witness.work > 3 * self.main.work + _CHECKPOINT_WORK:
                raise OutOfWork

        try:
            if self.main.lag.largest <= _LARGEST_LAG:
                witness.advance(snapshot.time, self._survey, after_step)
                if self._comparison.agree(snapshot, snapshot_of(witness, {})):
                    self.trusted_until = snapshot.time
                    return
        except (NumericalError, OutOfWork):
            pass
        self._retired, self.witness = witness.work, None

    def _walk(self) -> tuple[Status, str]:
        for count, time in enumerate(self._times, 1):
            self.main.advance(time, self._survey, self._after_step)
            snapshot = snapshot_of(self.main, self._parameters(time))
            if self.witness:
                self._compare(self.witness, snapshot)
            self.record.add(snapshot)
            if self._stops and (doubt := self.doubt()):
                return Status.TOLERANCE_NOT_MET, f"{doubt}, or go on regardless with compare=False"
            if count < len(self._times):
                self._save()
        if self.main.drift > self.tolerance:
            message = f"energy or number drifted by {self.main.drift:.1g}; raise the tolerance, or change bond_dim"
        elif (ringing := self.main.position.ringing) > _LOUDEST_RINGING:
            message = f"the start is {ringing:.1g} from a ground state, and rings; converge the result further"
        else:
            return Status.CONVERGED, "every time was reached"
        return Status.TOLERANCE_NOT_MET, message

    def finish(self) -> Trajectory:
        return self.trajectory(*ended(self._walk, lambda: self.main.position.time))

    def doubt(self) -> str:
        """Why the end of the run cannot be trusted, if it cannot."""
        if self.trusted_until is not None and self.witness is None:
            cause = f"TDVP can be trusted only until t = {self.trusted_until:g}, and is at {self.main.position.time:g}"
        elif self.main.lag.largest > _LARGEST_LAG:
            cause = f"TDVP lags behind the barrier by about {self.main.lag.largest:.0%} of the density there"
        else:
            return ""
        return f"{cause}; raise the start's bond_dim, or evolve exactly `particles` in a span"


def _span_options(
    start: Result | Trajectory, levels: int | None, gap_tolerance: Any, **given: float | None
) -> dict[str, Any]:
    """The fields of a span's request that the user gave. A trajectory keeps the others."""
    options: dict[str, Any] = {name: checks.positive(name, value) for name, value in given.items() if value is not None}
    if "growth_seconds" in options:
        options["seconds"] = options.pop("growth_seconds")
    if "bond_dim" in options:
        options["bond_dim"] = checks.whole("bond_dim", given["bond_dim"], least=2, most=48)
    if not 1e-6 <= options.get("observable_tolerance", 0.5) <= 1:
        raise InputError("observable_tolerance is a share of each observable's range from 1e-6 to 1, such as 0.02")
    own = start.levels if isinstance(start, Trajectory) else None
    if own and levels not in (None, own):
        raise InputError(f"a trajectory keeps its {own} levels; leave levels out, or start from the result")
    if levels is not None:
        options["levels"] = own = checked_count(levels, options.get("bond_dim"))
    if gap_tolerance is not None:
        if not own:
            raise InputError("gap_tolerance belongs to the levels whose populations are recorded; give levels too")
        options["gap_tolerances"] = gap_tolerances(gap_tolerance, own, "gap_tolerance").tolist()
    return options


def _by_tdvp(run: _Run, start: Result | Trajectory, times: list[float], epsilon: float | None, compare: bool) -> _Run:
    if epsilon is not None:
        epsilon = checks.positive("epsilon", epsilon)
        if not 1e-9 * start.length <= epsilon <= 0.1 * start.length:
            raise InputError(f"epsilon must lie between 1e-9 and 0.1 of the ring's length, not at {epsilon:g}")
        if isinstance(start, Trajectory) and epsilon != start.epsilon:
            raise InputError(f"a trajectory keeps its epsilon of {start.epsilon:g}; leave epsilon out")
    if isinstance(start, Result):
        run.begin(start, times, epsilon, compare)
    else:
        run.resume(start, times, compare)
    return run


def _method(start: Result | Trajectory, method: str | None, of_span: list[str], of_tdvp: list[str]) -> str | None:
    """The one that the arguments ask for, if they do. A trajectory keeps its own."""
    if method not in (None, *METHODS):
        raise checks.unknown("method", method, METHODS)
    if isinstance(start, Trajectory):
        if method not in (None, start.method) or (of_span and start.method == "tdvp"):
            raise InputError(f"a trajectory goes on by its own method, {start.method!r}; evolve from the result again")
        method = start.method
    if of_span and method == "tdvp":
        raise InputError(f"{of_span[0]} belongs to an evolution in a span; leave it out, or method='tdvp'")
    if of_tdvp and (of_span or method == "span"):
        raise InputError(f"{of_tdvp[0]} belongs to TDVP, and a span has bars of its own; leave {of_tdvp[0]} out")
    return method or ("span" if of_span else "tdvp" if of_tdvp else None)


@interruptible()
def evolve(
    start: Result | Trajectory,
    hamiltonian: Hamiltonian | Schedule,
    times: ArrayLike,
    *,
    observables: Mapping[str, Observable] | None = None,
    observable_tolerance: float | None = None,
    growth_seconds: float | None = None,
    levels: int | None = None,
    gap_tolerance: float | Sequence[float] | None = None,
    bond_dim: int | None = None,
    method: str | None = None,
    compare: bool | None = None,
    epsilon: float | None = None,
    tolerance: float = 1e-6,
    max_evaluations: int = MAX_EVALUATIONS,
    callback: Callable[[Step], object] | None = None,
    checkpoint: Callable[[Trajectory], object] | None = None,
    progress: bool = False,
) -> Trajectory:
    """Follow a gas through `times`, under a Hamiltonian or a function of time that returns one.

    A result starts at t = 0, and a trajectory where it stopped. The times are visited in their order, forward or
    backward. If they begin with all of a trajectory's own, that trajectory is completed. `observables` maps names to
    placed operators, or to functions of a snapshot.

    The gas evolves in a span of ground states from along the drive, and of imprinted copies. The span grows until the
    error bars of the current and of the observables are below `observable_tolerance` (0.02) of their ranges, or until
    it has taken about `growth_seconds` (50) of CPU time. `bond_dim` caps the size of its parents. `levels` records the
    populations of so many lowest levels, and `gap_tolerance` then bounds the relative error of their gaps.

    With `method="tdvp"`, the start's own matrices follow the time-dependent variational principle. That is also the
    default for what no span serves, such as a mean N. It takes the result's next smaller bond dimension along, and
    stops where the two part, unless `compare` is False. `epsilon` replaces its regularisation of the junction. Either
    of these two arguments chooses TDVP.

    `tolerance` sets the accuracy of the steps, and in TDVP bounds the relative drift of energy and number. `callback`
    gets the time, fraction, evaluations and seconds as the run goes on, and `checkpoint` the trajectory so far.
    `progress` shows the same on standard error. A run that did not converge warns, and returns the times it reached.
    """
    if not isinstance(start, Result | Trajectory):
        raise InputError(f"evolve starts from a result of ground_state or a trajectory, not a {type(start).__name__}")
    if isinstance(start, Result):
        require_finite(start._model)
    if not 1e-10 <= checks.finite("tolerance", tolerance) <= 1e-2:
        raise InputError(f"tolerance is a relative drift from 1e-10 to 1e-2, not {tolerance:g}")
    sizes = {"observable_tolerance": observable_tolerance, "growth_seconds": growth_seconds, "bond_dim": bond_dim}
    given = {"levels": levels, "gap_tolerance": gap_tolerance, **sizes}, {"epsilon": epsilon, "compare": compare}
    method = _method(start, method, *([name for name, value in each.items() if value is not None] for each in given))
    options, visited = _span_options(start, levels, gap_tolerance, **sizes), _times(times)
    compare, progress = compare is None or checks.truth("compare", compare), checks.truth("progress", progress)
    for name, function in (("callback", callback), ("checkpoint", checkpoint)):
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function, not {reprlib.repr(function)}")
    shared: dict[str, Any] = {
        "schedule": schedule_of(hamiltonian),
        "record": Record(observables),
        "tolerance": float(tolerance),
        "limit": checks.whole("max_evaluations", max_evaluations),
        "checkpoint": checkpoint,
    }
    display = shown("bringing the start to rest" if method == "tdvp" else "building the span", callback)
    with solver_threads(), display if progress else contextlib.nullcontext(callback) as shared["callback"]:
        run: _Run | LevelRun | SpanRun
        if method == "tdvp":
            run = _by_tdvp(_Run(**shared), start, visited, epsilon, compare)
        elif isinstance(start, Result):
            try:
                (run := SpanRun(**shared)).begin(start, visited, options)
            except NotServed as reason:
                if method:
                    raise InputError(str(reason)) from None
                try:
                    run = _by_tdvp(_Run(**shared), start, visited, epsilon, compare)
                except InputError as other:
                    raise InputError(f"{other}. No span serves either: {reason}") from None
        elif isinstance(start._position, Course):
            (run := SpanRun(**shared)).resume(start, visited, options)
        else:
            (run := LevelRun(**shared)).resume(start, visited)
        trajectory = run.finish()
    if not trajectory.converged:
        warn_unconverged(trajectory.message)
    elif doubt := run.doubt():
        warn_unconverged(doubt)
    return trajectory
