"""What the ways to evolve share: their progress, how they resume, and how they end."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._base import terminal
from .._base.errors import InputError
from .._optimise.status import Status
from .._plugins.hooks import explain
from .drive import Schedule, model_at
from .trajectory import Position, Snapshot, Trajectory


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


def done_before(start: Trajectory, schedule: Schedule, times: list[float]) -> tuple[Snapshot, ...]:
    """The snapshots of a trajectory, if this call repeats its times and so asks to complete it."""
    assert isinstance(start._position, Position)
    count, particles = len(start.snapshots), start._position.particles
    if start.times.tolist() != times[:count]:
        return ()
    changed = [at.time for at in start.snapshots if model_at(schedule, at.time, at._model, particles) != at._model]
    if changed and (count > 1 or start._position.time != times[0]):
        raise InputError(
            f"the times begin with the trajectory's own, which resumes it, but the Hamiltonian at t = {changed[0]:g} "
            f"is another; to go on under a new Hamiltonian, give times from {start._position.time:g} on"
        )
    return () if changed else start.snapshots


def ended(walk: Callable[[], tuple[Status, str]], now: Callable[[], float]) -> tuple[Status, str]:
    """The status and the message of a walk through the times, however it ends."""
    try:
        return walk()
    except KeyboardInterrupt:
        status, cause = Status.INTERRUPTED, "it was interrupted; continue from this trajectory to finish it"
    except OutOfWork as error:
        status = Status.MAX_ITERATIONS
        cause = f"{error}; continue from this trajectory, or choose a shorter time or a gentler change"
    except Exception as error:  # of the numerics, or of the user's functions: what is done must not be lost
        status, cause = Status.FAILED, explain(error)
    return status, f"the evolution stopped at t = {now():.6g}: {cause}"
