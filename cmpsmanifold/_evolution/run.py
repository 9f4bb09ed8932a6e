"""The driver of an evolution."""

from __future__ import annotations

import contextlib
import reprlib
import time as clock
from collections import deque
from collections.abc import Callable, Mapping, Sequence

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
from .drive import Schedule, check_change, require_movable, require_uniform, schedule_of
from .driver import OutOfWork, Step, done_before, ended, shown
from .level_run import LevelRun
from .measure import Comparison, Observable, Record, snapshot_of
from .start import at_rest, default_epsilon, position_of
from .stepper import Stepper
from .survey import Survey
from .trajectory import Position, Snapshot, Trajectory

MAX_EVALUATIONS = 1_000_000

_CHECKPOINT_WORK = 2000
_PACE_STEPS = 100
_HOPELESS = 100  # times the work that is left
_LARGEST_LAG = 0.04  # the estimate is about twice the error where the state is close to following
_LOUDEST_RINGING = 2e-2
_FIRST_GAP, _HIGHER_GAPS = 0.01, 0.05  # the first keeps the phase within 0.06 over a period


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
        self._times = times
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
            cause = (
                f"TDVP can be trusted only until t = {self.trusted_until:g}, and went on to {self.main.position.time:g}"
            )
        elif self.main.lag.largest > _LARGEST_LAG:
            cause = f"TDVP lags behind the barrier by about {self.main.lag.largest:.0%} of the density there"
        else:
            return ""
        return f"{cause}; raise the start's bond_dim, or evolve with levels="


def _in_levels(
    run: LevelRun,
    start: Result | Trajectory,
    times: list[float],
    levels: int | None,
    gap_tolerance: float | Sequence[float] | None,
    bond_dim: int | None,
) -> None:
    if isinstance(start, Result):
        largest = None if bond_dim is None else checks.whole("bond_dim", bond_dim)
        count = checked_count(levels, largest)
        default = [_FIRST_GAP] + [_HIGHER_GAPS] * (count - 2)
        tolerances = gap_tolerances(default if gap_tolerance is None else gap_tolerance, count, "gap_tolerance")
        run.begin(start, times, count, tolerances, largest)
    elif start.levels is None:
        raise InputError("a trajectory of TDVP cannot go on in levels; evolve from the result, with levels=")
    elif levels not in (None, start.levels):
        raise InputError(f"a trajectory keeps its {start.levels} levels; leave levels out, or start from the result")
    else:
        run.resume(start, times)


@interruptible()
def evolve(
    start: Result | Trajectory,
    hamiltonian: Hamiltonian | Schedule,
    times: ArrayLike,
    *,
    levels: int | None = None,
    gap_tolerance: float | Sequence[float] | None = None,
    bond_dim: int | None = None,
    observables: Mapping[str, Observable] | None = None,
    compare: bool = True,
    tolerance: float = 1e-6,
    epsilon: float | None = None,
    max_evaluations: int = MAX_EVALUATIONS,
    callback: Callable[[Step], object] | None = None,
    checkpoint: Callable[[Trajectory], object] | None = None,
    progress: bool = False,
) -> Trajectory:
    """Follow a gas through `times`, under a Hamiltonian or a function of time that returns one.

    A result starts at t = 0, and a trajectory where it stopped. The times are visited in their order, forward or
    backward. If they begin with all of a trajectory's own, that trajectory is completed.

    With `levels`, the gas evolves in the space of that many lowest levels, which are found first, as by `spectrum`.
    That serves gentle changes for long times, and gives `populations` and a `current_error`. D grows, up to `bond_dim`
    or else 24, until the gaps meet `gap_tolerance`: by default 0.01 for the first, and 0.05 for the others.

    Without `levels`, the start's own matrices follow the time-dependent variational principle (TDVP). That serves
    any change for a short time. `compare` takes the result's next smaller bond dimension along, to find
    `trusted_until`, and `epsilon` replaces the default regularisation of the junction.

    `observables` maps names to placed operators, or to functions of a snapshot. `tolerance` sets the accuracy of the
    steps, and in TDVP bounds the relative drift of energy and number. `callback` gets the time, fraction, evaluations
    and seconds after each step, and `checkpoint` the trajectory so far. `progress` shows the same on standard error.

    Ctrl-C, a failed step and `max_evaluations` all end the run with a warning, and return the trajectory so far. A run
    that goes on past `trusted_until` warns too.
    """
    if not isinstance(start, Result | Trajectory):
        raise InputError(f"evolve starts from a result of ground_state or a trajectory, not a {type(start).__name__}")
    if isinstance(start, Result):
        require_movable(start._model)
    if not 1e-10 <= checks.finite("tolerance", tolerance) <= 1e-2:
        raise InputError(f"tolerance is a relative drift from 1e-10 to 1e-2, not {tolerance:g}")
    in_levels = levels is not None or (isinstance(start, Trajectory) and start.levels is not None)
    if not in_levels and (gap_tolerance is not None or bond_dim is not None):
        raise InputError("gap_tolerance and bond_dim belong to an evolution in levels; give levels too")
    if in_levels and epsilon is not None:
        raise InputError("an evolution in levels takes the limit ε → 0 itself; leave epsilon out")
    if epsilon is not None:
        epsilon = checks.positive("epsilon", epsilon)
        if not 1e-9 * start.length <= epsilon <= 0.1 * start.length:
            raise InputError(f"epsilon must lie between 1e-9 and 0.1 of the ring's length, not at {epsilon:g}")
        if isinstance(start, Trajectory) and epsilon != start.epsilon:
            raise InputError(f"a trajectory keeps its epsilon of {start.epsilon:g}; leave epsilon out")
    compare, progress = checks.truth("compare", compare), checks.truth("progress", progress)
    for name, function in (("callback", callback), ("checkpoint", checkpoint)):
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function, not {reprlib.repr(function)}")
    run = (LevelRun if in_levels else _Run)(
        schedule=schedule_of(hamiltonian),
        record=Record(observables),
        tolerance=float(tolerance),
        limit=checks.whole("max_evaluations", max_evaluations),
        callback=callback,
        checkpoint=checkpoint,
    )
    display = shown("finding the levels" if in_levels else "bringing the start to rest", callback)
    with solver_threads(), display if progress else contextlib.nullcontext(callback) as run.callback:
        if isinstance(run, LevelRun):
            _in_levels(run, start, _times(times), levels, gap_tolerance, bond_dim)
        elif isinstance(start, Result):
            run.begin(start, _times(times), epsilon, compare)
        else:
            run.resume(start, _times(times), compare)
        trajectory = run.finish()
    if not trajectory.converged:
        warn_unconverged(trajectory.message)
    elif doubt := run.doubt():
        warn_unconverged(doubt)
    return trajectory
