"""Handing out the points that a store lacks."""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from .._base.display import to_json
from .._base.errors import CmpsError, FileError
from .._base.threads import solver_threads
from .._method.status import Status
from .._plugins.likeness import has_terms
from .observables import ground_of, measured
from .plan import Plan
from .point import Outcome, Problem, Task, failure, one_line, pack, solve
from .starts import Starts
from .store import Points, Store
from .table import Row


class Pool(Protocol):
    """Where points are solved."""

    @property
    def slots(self) -> int:
        """How many points may be under way."""

    def submit(self, index: int, task: Task) -> None: ...

    def finished(self) -> tuple[int, Outcome] | None:
        """A finished point, or None after a short wait."""

    def close(self) -> None: ...


class InProcess:
    """No workers: each point is solved when it is asked for."""

    slots = 1

    def submit(self, index: int, task: Task) -> None:
        self._index, self._task = index, task

    def finished(self) -> tuple[int, Outcome]:
        return self._index, solve(self._task)

    def close(self) -> None:
        """There is nothing to end."""


def _difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """The first thing in which two records differ, in words."""

    def flat(record: dict[str, Any]) -> dict[str, Any]:
        return {
            "the Hamiltonian": record["hamiltonian"],
            **record.get("fixed", {}),
            **dict(record["axes"]),
            "the order of the axes": [name for name, _ in record["axes"]],
            "the axis of the warm starts": record.get("warm_start"),
            "the length of a chain": record.get("chain"),
        }

    def shown(value: Any) -> str:
        if isinstance(value, list) and len(value) > 6:
            return f"{len(value)} values from {value[0]!r} to {value[-1]!r}"
        return "not set" if value is None else repr(value)

    was, now = flat(old), flat(new)
    for key in now | was:
        if was.get(key) != now.get(key) and to_json(was.get(key)) != to_json(now.get(key)):
            before, after = shown(was.get(key)), shown(now.get(key))
            return f"{key} has other values" if before == after else f"{key} was {before} and is now {after}"
    return None


def require_same(plan: Plan, archive: Points) -> None:
    """Refuse to add to the points of another plan, or of a plugin whose terms have been edited since."""
    changed = _difference(archive.plan, plan.record())
    solved = [index for index in sorted(archive.rows) if not archive.failed(index)]
    for index in [] if changed else sorted({*solved[:: len(solved) // 8 + 1], *solved[-1:]}):
        if not has_terms(plan.problem(index).hamiltonian, ground_of(archive.result(index))._model):
            changed = f"the terms of {archive.hamiltonian} have changed"
    if changed:
        raise FileError(
            f"{archive.name} holds a different sweep: {changed}. It was left as it is: choose another output, "
            "or start afresh with --overwrite (overwrite=True in Python)"
        )


def _agree(stored: Any, found: Any) -> bool:
    """A stored array may be padded with NaN."""
    one, other = (array[~np.isnan(array)] for array in map(np.ravel, (stored, found)))
    size = np.abs(other[np.isfinite(other)]).max(initial=0)
    return one.shape == other.shape and np.allclose(one, other, 1e-6, 1e-9 * size)


def update_observables(plan: Plan, store: Store) -> None:
    """Measure the stored states again if the observables are others than before, by name or by value."""
    archive, record = store.archive, plan.record()
    solved = [index for index in sorted(archive.rows) if not archive.failed(index)]
    with solver_threads(1):
        if record["columns"] == archive.names and all(
            _agree(archive.rows[index][name], value)
            for index in {*solved[:1], *solved[-1:]}
            for name, value in measured(plan.observables, archive.result(index))[0].items()
        ):
            return
        rows: dict[int, Row] = {
            index: {"remark": ""} | row | dict.fromkeys(plan.measured, math.nan) for index, row in archive.rows.items()
        }
        for index in solved:
            rows[index].setdefault("method", "uniform")  # files before format 3 lack it
            values, faults = measured(plan.observables, archive.result(index))
            causes = [] if rows[index]["converged"] else rows[index]["remark"].split(" | ")[:1]
            rows[index] |= values | {"remark": one_line(" | ".join(filter(None, causes + faults)))}
    store.revise(record, rows)


def to_do(plan: Plan, archive: Points) -> set[int]:
    """The missing points, and the failed ones, since the cause may have passed."""
    return {index for index in range(plan.size) if index not in archive.rows or archive.failed(index)}


class _Queue:
    """First the points that start cold, so that no worker idles later, and then those whose start is there."""

    def __init__(self, waiting: set[int], starts: Starts) -> None:
        self._unfinished, self._unseen, self._starts = waiting, iter(sorted(waiting)), starts
        self._followers: dict[int, list[int]] = {}
        self._ready: collections.deque[int] = collections.deque()

    def take(self) -> tuple[int, int | None] | None:
        """A point and the one that it starts from. Those with one start come together, as they share their work."""
        for index in self._unseen:
            if (before := self._starts.before(index)) is None:
                return index, None
            if before not in self._unfinished and before not in self._followers:
                self._ready.append(before)
            self._followers.setdefault(before, []).append(index)
        if not self._ready:
            return None
        followers = self._followers[before := self._ready[0]]
        if len(followers) == 1:
            self._ready.popleft()
        return followers.pop(0), before

    def finish(self, index: int) -> None:
        self._unfinished.remove(index)
        if index in self._followers:
            self._ready.append(index)


def run(plan: Plan, store: Store, pool: Pool, report: Callable[[Row], object]) -> None:
    """Solve and store what is to do."""
    queue = _Queue(to_do(plan, store.archive), Starts(plan))
    running: dict[int, Problem] = {}

    @functools.lru_cache(maxsize=1)
    def image(index: int) -> bytes | None:
        sound = store.archive.rows[index]["status"] in (Status.CONVERGED, Status.TOLERANCE_NOT_MET)
        return store.archive.image(index) if sound else None

    def finish(index: int, problem: Problem | None, outcome: Outcome) -> None:
        row = plan.row(index, problem, outcome)
        if row["status"] == Status.INTERRUPTED:
            raise KeyboardInterrupt
        store.add(index, row, outcome.image)
        queue.finish(index)
        report(row)

    def start(index: int, before: int | None) -> None:
        try:
            problem = plan.problem(index)
        except CmpsError as error:
            return finish(index, None, failure(error))
        initial = None if before is None else image(before)
        pool.submit(index, Task(problem if isinstance(pool, InProcess) else pack(problem), initial, store.codec))
        running[index] = problem

    while True:
        if len(running) < pool.slots and (point := queue.take()):
            start(*point)
        elif not running:
            return
        elif done := pool.finished():
            finish(done[0], running.pop(done[0]), done[1])
