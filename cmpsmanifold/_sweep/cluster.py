"""Workers of a dask.distributed scheduler."""

from __future__ import annotations

import contextlib
import queue
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from .._base.errors import CmpsError, InputError
from .point import Outcome, Task, solve


class Cluster:
    """A connection to a scheduler, given by its address, its cluster object or a client, which is left open."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a scheduler needs dask.distributed; install cmpsmanifold[cluster]") from None
        self._killed = distributed.KilledWorker
        self._borrowed = isinstance(scheduler, distributed.Client)
        if not (
            self._borrowed or hasattr(scheduler, "scheduler_address") or (isinstance(scheduler, str) and scheduler)
        ):
            raise InputError(f"scheduler must be an address such as tcp://host:8786, or a client, not {scheduler!r}")
        try:
            self._client: Any = scheduler if self._borrowed else distributed.Client(scheduler, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"cannot reach the scheduler {scheduler} ({error}); check that it runs, and its address, "
                "such as tcp://host:8786"
            ) from None
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._running: dict[Any, int] = {}
        self._threads, self._counted = 0, -float("inf")

    @contextlib.contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except (Exception, CancelledError) as error:
            raise CmpsError(
                f"the cluster failed ({type(error).__name__}: {error}); check that the scheduler runs and that every "
                "worker has this version of cmpsmanifold, then run the sweep again to continue"
            ) from error

    @property
    def slots(self) -> int:
        """One point for each thread. Points that waited on a worker would share the blame for its death."""
        if time.monotonic() > self._counted + 1:
            with self._talking():
                self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return max(self._threads, 1)

    def submit(self, index: int, task: Task) -> None:
        with self._talking():
            future = self._client.submit(solve, task, pure=False)
            self._running[future] = index
            future.add_done_callback(self._done.put)

    def finished(self) -> tuple[int, Outcome] | None:
        try:
            future = self._done.get(timeout=1)
        except queue.Empty:
            return None
        with self._talking():
            try:
                outcome = future.result()
            except self._killed:
                outcome = Outcome(error="every worker that tried this point died")
        return self._running.pop(future), outcome

    def close(self) -> None:
        with contextlib.suppress(Exception):
            if not self._borrowed:
                self._client.close()
            elif self._running:
                self._client.cancel(list(self._running))
