"""What the ways to evolve share: their progress, how they resume, and how they end."""

from __future__ import annotations

import contextlib
import time as clock
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs

from .._base import terminal
from .._base.errors import InputError
from .._method.status import Status
from .._plugins.hooks import explain
from .._plugins.registry import describe
from .measure import Record
from .schedule import Schedule
from .trajectory import Snapshot, Trajectory

MAX_EVALUATIONS = 1_000_000


class Step(NamedTuple):
    """What a callback gets after each step. `fraction` is the share of this call's path that is done."""

    time: float
    fraction: float
    evaluations: int
    seconds: float


@contextlib.contextmanager
def shown(first: str, callback: Callable[[Step], object] | None) -> Iterator[Callable[[Step], object]]:
    """The callback, with a live line on standard error, or a line for each tenth of the run if that is no terminal."""
    tenths: set[int] = set()

    def report(step: Step) -> None:
        show(line := f"t = {step.time:.6g}  {step.fraction:.0%}  {step.evaluations} evaluations")
        if (tenth := int(10 * step.fraction + 1e-9)) not in tenths and not terminal.is_live():
            tenths.add(tenth)
            terminal.tell(line)
        if callback:
            callback(step)

    with terminal.status_line(first) as show:
        yield report


class OutOfWork(Exception):
    """The bound on the work is reached, or cannot be kept."""


@attrs.define(kw_only=True, slots=False)
class Run:
    """What a call of `evolve` was given. `_earlier` counts the evaluations of a run that it completes."""

    schedule: Schedule
    record: Record
    tolerance: float
    limit: int
    callback: Callable[[Step], object] | None
    checkpoint: Callable[[Trajectory], object] | None

    _zero: float = attrs.Factory(clock.process_time)
    _earlier: int = 0

    def _visit(self) -> tuple[Status, str]:
        """Record each time, and tell how that went."""
        raise NotImplementedError

    def _now(self) -> float:
        raise NotImplementedError

    def _work(self) -> float:
        """The evaluations of this call so far."""
        raise NotImplementedError

    def _standing(self) -> dict[str, Any]:
        """The fields of a trajectory that depend on the method, among them its `position`."""
        raise NotImplementedError

    def doubt(self) -> str:
        """Why the end of a converged run cannot be trusted, if it cannot."""
        return ""

    def _parameters(self, time: float) -> dict[str, Any]:
        return describe(self.schedule(time))[1]

    @staticmethod
    def _completes(start: Trajectory, times: list[float], is_same: Callable[[Snapshot], bool]) -> bool:
        """Whether a call repeats a trajectory's times. `is_same` tells whether a snapshot has its Hamiltonian."""
        count = len(start.snapshots)
        if start.times.tolist() != times[:count]:
            return False
        changed = [at.time for at in start.snapshots if not is_same(at)]
        if changed and (count > 1 or start._position.time != times[0]):
            raise InputError(
                f"the times begin with the trajectory's own, which resumes it, but the Hamiltonian at t = "
                f"{changed[0]:g} is another; to go on under a new Hamiltonian, give times from "
                f"{start._position.time:g} on"
            )
        return not changed

    def _count_in(self, start: Trajectory) -> None:
        self._earlier, self._zero = start.evaluations, self._zero - start.seconds

    def _spent(self) -> tuple[int, float]:
        """Evaluations and seconds."""
        return self._earlier + round(self._work()), clock.process_time() - self._zero

    def _report(self, fraction: float) -> None:
        if self.callback:
            self.callback(Step(self._now(), fraction, *self._spent()))

    def _trajectory(self, status: Status, message: str) -> Trajectory:
        standing, (evaluations, seconds) = self._standing(), self._spent()
        return Trajectory(
            snapshots=tuple(snapshot for snapshot, _ in self.record.rows),
            observables=self.record.arrays(),
            status=status,
            message=message,
            hamiltonian=describe(self.schedule(standing["position"].time))[0],
            evaluations=evaluations,
            seconds=seconds,
            **standing,
        )

    def _save(self) -> None:
        if self.checkpoint:
            self.checkpoint(self._trajectory(Status.UNFINISHED, Status.UNFINISHED.explanation))

    def _stopped(self, status: Status, cause: str) -> tuple[Status, str]:
        return status, f"the evolution stopped at t = {self._now():.6g}: {cause}"

    def finish(self) -> Trajectory:
        """However the visit of the times ends."""
        try:
            ending = self._visit()
        except KeyboardInterrupt:
            ending = self._stopped(Status.INTERRUPTED, "it was interrupted; continue from this trajectory to finish it")
        except OutOfWork as error:
            advice = "continue from this trajectory, or choose a shorter time or a gentler change"
            ending = self._stopped(Status.MAX_ITERATIONS, f"{error}; {advice}")
        except Exception as error:  # of the numerics, or of the user's functions: what is done must not be lost
            ending = self._stopped(Status.FAILED, explain(error))
        return self._trajectory(*ending)
