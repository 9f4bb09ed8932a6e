"""An evolution by the time-dependent variational principle, with a smaller bond dimension as its witness."""

from __future__ import annotations

from collections import deque
from typing import Any

import attrs
import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import InputError, NumericalError
from .._method.status import Status
from .._model.model import KINETIC, NUMBER, model_of
from .._solve.result import Result
from .._uniform.measure.solution import UniformSolution
from .course import Position
from .drive import check_change, require_uniform
from .driver import MAX_EVALUATIONS, OutOfWork, Run
from .schedule import model_at
from .sectors import plain_projection
from .settings import TDVP
from .start import at_rest, default_epsilon, position_of
from .stepper import Stepper
from .survey import Survey
from .trajectory import Snapshot, Trajectory

_CHECKPOINT_WORK = 2000
_PACE_STEPS = 100


def snapshot_of(stepper: Stepper, parameters: dict[str, Any]) -> Snapshot:
    at, position = stepper.at, stepper.position
    return Snapshot(
        time=position.time,
        energy=at.energy + position.offset + stepper.model.coefficient(NUMBER) * at.particles,
        particles=at.particles,
        current=at.currents[0],
        parameters=parameters,
        solution=UniformSolution(
            at.state, stepper.model, plain_projection(at.state, position.particles), position.epsilon
        ),
    )


class Comparison:
    """Whether two runs agree in the current, and in the density at the junction and at other points.

    Each may differ by 2% of its largest size so far. One that is close to zero counts as 5% of its natural unit.
    """

    def __init__(self) -> None:
        self._sizes: Array | float = 0.0

    def _values(self, snapshot: Snapshot) -> Array:
        L, N = snapshot.state.length, snapshot.particles
        unit = 4 * np.pi * snapshot._model.coefficient(KINETIC) * N / L**2
        return np.append(snapshot.density(L * np.arange(8) / 8) * L / N, snapshot.current / unit)

    def note(self, snapshot: Snapshot) -> Array:
        values = self._values(snapshot)
        self._sizes = np.maximum(self._sizes, np.abs(values))
        return values

    def agree(self, snapshot: Snapshot, other: Snapshot) -> bool:
        difference = np.abs(self.note(snapshot) - self._values(other))
        return bool((difference <= TDVP.agreement * np.maximum(self._sizes, 0.05)).all())


@attrs.define(kw_only=True, slots=False)
class TdvpRun(Run):
    main: Stepper = attrs.field(init=False)
    witness: Stepper | None = None
    trusted_until: float | None = None
    _stops: bool = False
    _comparison: Comparison = attrs.Factory(Comparison)
    _times: list[float] = attrs.Factory(list)
    _survey: Survey = attrs.field(init=False)
    _retired: float = 0.0
    _saved: float = 0.0
    _recent: deque[tuple[float, float]] = attrs.Factory(lambda: deque(maxlen=_PACE_STEPS))

    def _stepper(self, position: Position) -> Stepper:
        span = np.abs(np.diff([position.time, *self._times])).sum()
        return Stepper(self.schedule, position, self.tolerance, float(span))

    def _begin(self, position: Position) -> None:
        self.main = self._stepper(position)
        self._survey = Survey.of(self.schedule, self.main.at.functional.model, [position.time, *self._times])
        if not self.record.rows:
            self.record.measure(snapshot_of(self.main, self._parameters(position.time)))

    def enter(self, start: Result | Trajectory, times: list[float], epsilon: float | None, compare: bool) -> TdvpRun:
        if epsilon is not None:
            epsilon = checks.positive("epsilon", epsilon)
            if not 1e-9 * start.length <= epsilon <= 0.1 * start.length:
                raise InputError(f"epsilon must lie between 1e-9 and 0.1 of the ring's length, not at {epsilon:g}")
            if isinstance(start, Trajectory) and epsilon != start.epsilon:
                raise InputError(f"a trajectory keeps its epsilon of {start.epsilon:g}; leave epsilon out")
        if isinstance(start, Result):
            self._from_result(start, times, epsilon, compare)
        else:
            self._resume(start, times, compare)
        return self

    def _from_result(self, result: Result, times: list[float], epsilon: float | None, compare: bool) -> None:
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

    def _resume(self, start: Trajectory, times: list[float], compare: bool) -> None:
        assert isinstance(start._position, Position)
        self._stops = compare and start._witness is not None
        same = self._completes(start, times, lambda at: model_at(self.schedule, at.time) == at._model)
        for snapshot in (done := start.snapshots if same else ()):
            self.record.add(snapshot)
        position = attrs.evolve(start._position, energy_drift=0.0, number_drift=0.0)
        if done or not start.snapshots:
            position = start._position
            self._count_in(start)
        self._times, self.trusted_until = times[len(done) :], start.trusted_until
        self._begin(position)
        if start._witness is not None and compare:
            self.witness = self._stepper(start._witness)
            for snapshot in start.snapshots:
                self._comparison.note(snapshot)
        elif start._witness is not None:
            self.trusted_until = None

    def _now(self) -> float:
        return self.main.position.time

    def _work(self) -> float:
        return self.main.work + self._retired + (self.witness.work if self.witness else 0)

    def _standing(self) -> dict[str, Any]:
        witness = self.witness.position if self.witness else None
        return {"position": self.main.position, "witness": witness, "trusted_until": self.trusted_until}

    def _save(self) -> None:
        self._saved = self._work()
        super()._save()

    def _tell(self) -> None:
        self._report(min(self.main.covered / self.main.span, 1.0))

    def _after_step(self) -> None:
        self._tell()
        work, covered = self.main.work, self.main.covered
        if self._work() - self._saved > _CHECKPOINT_WORK:
            self._save()
        if self._work() > self.limit and covered < self.main.span * (1 - 1e-12):
            raise OutOfWork(f"the limit of {self.limit} evaluations is reached")
        self._recent.append((work, covered))
        if len(self._recent) == _PACE_STEPS:
            spent, gained = work - self._recent[0][0], covered - self._recent[0][1]
            if spent * (self.main.span - covered) > TDVP.hopeless * max(self.limit, MAX_EVALUATIONS) * gained:
                raise OutOfWork(f"steps as short as {gained / _PACE_STEPS:.1g} would never reach the end")

    def _compare(self, witness: Stepper, snapshot: Snapshot) -> None:
        """Bring the smaller bond dimension along, until this run lags, or it parts, fails or takes more work."""

        def after_step() -> None:
            self._tell()
            if witness.work > 3 * self.main.work + _CHECKPOINT_WORK:
                raise OutOfWork

        try:
            if self.main.lag.largest <= TDVP.largest_lag:
                witness.advance(snapshot.time, self._survey, after_step)
                if self._comparison.agree(snapshot, snapshot_of(witness, {})):
                    self.trusted_until = snapshot.time
                    return
        except (NumericalError, OutOfWork):
            pass
        self._retired, self.witness = witness.work, None

    def _visit(self) -> tuple[Status, str]:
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
        elif (ringing := self.main.position.ringing) > TDVP.loudest_ringing:
            message = f"the start is {ringing:.1g} from a ground state, and rings; converge the result further"
        else:
            return Status.CONVERGED, "every time was reached"
        return Status.TOLERANCE_NOT_MET, message

    def doubt(self) -> str:
        if self.trusted_until is not None and self.witness is None:
            cause = f"TDVP can be trusted only until t = {self.trusted_until:g}, and is at {self._now():g}"
        elif self.main.lag.largest > TDVP.largest_lag:
            cause = f"TDVP lags behind the barrier by about {self.main.lag.largest:.0%} of the density there"
        else:
            return ""
        return f"{cause}; raise the start's bond_dim, or evolve exactly `particles` in a span"
