"""How a trajectory in levels from a file of format 2 goes on. No new one is made.

The wanted levels were fitted, and a few rough ones above them take up the rest of the state. With weights p_j on the
levels, gap errors δ_j and a weight w left out, the state drifts from the exact one by

    d = ∫ √(Σ_j p_j (1 − p_j) δ_j²) dt + (δ₁/gap) × the angle through which the levels have turned,

and the current's bar is that of its matrix, plus 2 d ‖I‖, plus 2 √w ‖(1 − P) I ψ‖ + 2 w ‖I‖.
"""

from __future__ import annotations

import math
import time as clock
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array, dag
from .._base.errors import InputError
from .._measure.uniform import UniformSolution
from .._model.model import Model
from .._optimise.status import Status
from .._plugins.registry import describe
from .._state.cmps import changed
from .drive import Schedule, model_at
from .driver import OutOfWork, Step, done_before, ended
from .level_basis import Operators, Small, within
from .magnus import INSIDE, Magnus
from .measure import Record
from .path import require_same_gas
from .survey import Survey
from .trajectory import Position, Snapshot, StoredLevels, Trajectory

_LANDMARKS = 64
_MOST_LEFT_OUT, _WIDEST_BAR = 0.02, 0.25  # the second as a share of the largest current


class _Moment(NamedTuple):
    """A Hamiltonian with its matrices and its levels."""

    model: Model
    operators: Operators
    energies: Array
    levels: Array


def _path(schedule: Schedule, first: Model, survey: Survey, particles: int) -> list[Model]:
    """Hamiltonians from all over the drive, if a gas can follow them."""
    path = [model_at(schedule, time, first, particles) for time in survey.landmarks(_LANDMARKS)]
    for model in (first, *path):
        require_same_gas(first, model)
        if particles:
            model.require_conservation()
    return path


@attrs.define(kw_only=True)
class LevelRun:
    schedule: Schedule
    record: Record
    tolerance: float
    limit: int
    callback: Callable[[Step], object] | None
    checkpoint: Callable[[Trajectory], object] | None

    _position: Position = attrs.field(init=False)
    _basis: StoredLevels = attrs.field(init=False)
    _small: Small = attrs.field(init=False)
    _now: _Moment = attrs.field(init=False)
    _amplitudes: Array = attrs.field(init=False)
    _times: list[float] = attrs.Factory(list)
    _zero: float = attrs.Factory(clock.process_time)
    _work: int = 0
    _earlier: int = 0
    _survey: Survey = attrs.field(init=False)
    _magnus: Magnus = attrs.field(init=False)
    _span: float = 0.0
    _covered: float = 0.0

    def _report(self, time: float) -> None:
        if self.callback:
            done = min(self._covered / self._span, 1.0) if self._span else 0.0
            self.callback(Step(time, done, self._earlier + self._work, clock.process_time() - self._zero))

    def _enter(self, position: Position, basis: StoredLevels, model: Model, times: list[float]) -> None:
        self._position, self._basis, self._times = position, basis, times
        self._span = float(np.abs(np.diff([position.time, *times])).sum())
        self._small = Small(position, basis.vectors, basis.levels, basis.engine)
        Z = self._small.pencil(model)[1]
        self._amplitudes = basis.vectors.conj() @ Z @ position.state.B.ravel()
        self._now, self._magnus = self._moment(model), Magnus(self._matrix, 10 * self.tolerance)

    def resume(self, start: Trajectory, times: list[float]) -> None:
        basis, position = start._basis, start._position
        assert basis is not None and isinstance(position, Position)
        for snapshot in (done := done_before(start, self.schedule, times)):
            self.record.add(snapshot)
        if done or not start.snapshots:
            self._earlier, self._zero = start.evaluations, self._zero - start.seconds
        last = (
            start.snapshots[-1]._model
            if start.snapshots
            else model_at(self.schedule, position.time, None, position.particles)
        )
        self._survey = Survey.of(self.schedule, last, [position.time, *times[len(done) :]])
        path = _path(self.schedule, last, self._survey, position.particles)
        if not within(basis.ranges, path):
            raise InputError(
                "the trajectory's levels were fitted to other Hamiltonians; "
                "evolve from the result again, with one function of time for the whole path"
            )
        now = model_at(self.schedule, position.time, last, position.particles) if done else last
        self._enter(position, basis, now, times[len(done) :])

    def _model(self, time: float) -> Model:
        return model_at(self.schedule, time, self._now.model, self._position.particles)

    def _moment(self, model: Model) -> _Moment:
        operators = self._small(model)
        return _Moment(model, operators, *np.linalg.eigh(operators.energy + operators.correction))

    def _populations(self, moment: _Moment) -> Array:
        return np.abs(dag(moment.levels[:, : self._basis.levels]) @ self._amplitudes) ** 2

    def _arrive(self, time: float, model: Model, step: float) -> None:
        """Take the errors of a step into account."""
        before, basis = self._now, self._basis
        self._now = after = before if model == before.model else self._moment(model)
        weights, errors = self._populations(after), basis.gap_errors
        drift = abs(step) * math.sqrt(np.sum(weights * np.maximum(1 - weights, 0) * np.minimum(errors, 1e150) ** 2))
        if after is not before and not model.is_uniform:
            kept = np.abs(np.sum(before.levels[:, :2].conj() * after.levels[:, :2], axis=0)) ** 2
            gap = max(min(np.diff(moment.energies[:2])[0] for moment in (before, after)), errors[1], 1e-300)
            drift += min(errors[1] / gap, 1.0) * math.sqrt(max(1 - kept[0], 0.0))
        left_out = max(basis.left_out, float(1 - weights.sum()))
        self._basis = attrs.evolve(basis, drift=min(basis.drift + drift, 1.0), left_out=left_out)
        state = self._small.state_at(model.flux)
        state = changed(state, B=(self._amplitudes @ basis.vectors).reshape(state.B.shape))
        self._position = attrs.evolve(self._position, time=time, state=state)

    def _matrix(self, time: float) -> Array:
        if self._work > self.limit:
            raise OutOfWork(f"the limit of {self.limit} evaluations is reached")
        self._work += 1
        operators = self._small(self._model(time))
        return operators.energy + operators.correction - self._now.energies[0] * np.eye(len(operators.energy))

    def _advance(self, target: float) -> None:
        begin = self._position.time
        for time, amplitudes in self._magnus.steps(begin, self._amplitudes, self._survey.legs(begin, target)):
            step = time - self._position.time
            model = self._model(time - INSIDE * step)
            self._amplitudes, self._covered = amplitudes, self._covered + abs(step)
            self._arrive(time, model, step)
            self._report(time)

    def _snapshot(self, time: float) -> Snapshot:
        self._arrive(time, self._model(time), 0.0)
        now, basis, psi, position = self._now, self._basis, self._amplitudes, self._position
        current, levels = now.operators.current, now.levels[:, : basis.levels]
        inside = np.linalg.eigvalsh(dag(levels) @ current @ levels)
        pushed = current @ levels @ (dag(levels) @ psi)
        outward = np.linalg.norm(pushed - levels @ (dag(levels) @ pushed))
        error = basis.current_doubt + np.ptp(inside) * basis.drift + 2 * math.sqrt(basis.left_out) * outward
        error += 2 * basis.left_out * np.linalg.norm(current, 2)
        particles = np.vdot(psi, now.operators.number @ psi).real
        energy = now.energies @ np.abs(dag(now.levels) @ psi) ** 2
        return Snapshot(
            time=time,
            energy=float(energy + position.chemical_potential * (0 if position.particles else particles)),
            particles=float(position.particles or particles),
            current=float(np.vdot(psi, current @ psi).real),
            current_error=float(error),
            populations=self._populations(now),
            parameters=describe(self.schedule(time))[1],
            solution=UniformSolution(position.state, now.model, self._small.projection, position.epsilon),
        )

    def _trusted_until(self) -> float:
        snapshots, trusted = [snapshot for snapshot, _ in self.record.rows], 0.0
        model, particles = self._now.model, max(snapshots[0].particles if snapshots else 1.0, 1.0)
        unit = 4 * math.pi * model.kinetic * particles / model.length**2
        least = unit if self._now.model.has_wall else 0.05 * unit  # behind a wall, the current may well stay zero
        amplitude = max([least, *(abs(snapshot.current) for snapshot in snapshots)])
        for snapshot in snapshots:
            assert snapshot.current_error is not None and snapshot.populations is not None
            if snapshot.current_error > _WIDEST_BAR * amplitude or snapshot.populations.sum() < 1 - _MOST_LEFT_OUT:
                break
            trusted = snapshot.time
        return trusted

    def trajectory(self, status: Status, message: str) -> Trajectory:
        return Trajectory(
            snapshots=tuple(snapshot for snapshot, _ in self.record.rows),
            observables=self.record.arrays(),
            status=status,
            message=message,
            trusted_until=self._trusted_until(),
            hamiltonian=describe(self.schedule(self._position.time))[0],
            evaluations=self._earlier + self._work,
            seconds=clock.process_time() - self._zero,
            position=self._position,
            witness=None,
            basis=self._basis,
        )

    def _walk(self) -> tuple[Status, str]:
        for count, time in enumerate(self._times, 1):
            self._advance(time)
            self.record.add(self._snapshot(time))
            if self.checkpoint and count < len(self._times):
                self.checkpoint(self.trajectory(Status.UNFINISHED, Status.UNFINISHED.explanation))
        basis = self._basis
        if basis.left_out > _MOST_LEFT_OUT:
            return Status.TOLERANCE_NOT_MET, (
                f"{basis.left_out:.1%} of the state lay outside the lowest {basis.levels} levels; "
                "raise levels, or choose a gentler change"
            )
        if basis.status is Status.TOLERANCE_NOT_MET:
            return basis.status, "the levels' errors are above gap_tolerance; raise that, or bond_dim"
        if basis.status is not Status.CONVERGED:
            return basis.status, f"the levels did not converge: {basis.status.explanation}"
        return Status.CONVERGED, "every time was reached"

    def finish(self) -> Trajectory:
        return self.trajectory(*ended(self._walk, lambda: self._position.time))

    def doubt(self) -> str:
        """Why the end of the run cannot be trusted, if it cannot."""
        if (trusted := self._trusted_until()) == self._position.time:
            return ""
        return f"after t = {trusted:g} the current's bar is over a quarter of it; lower gap_tolerance, or raise levels"
