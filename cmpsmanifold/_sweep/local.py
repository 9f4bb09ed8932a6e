"""Worker processes on this machine. Each has an executor of its own, so that a death costs one point."""

from __future__ import annotations

import multiprocessing
import os
import re
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

import loky

from .._base.errors import CmpsError
from .point import Outcome, Task, solve

ATTEMPTS = 3

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


def _initialiser(lifeline: Any) -> Callable[[], None]:
    """A closure travels with its code, so it runs before the worker spends time on importing this package."""

    def end_with_parent() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(0)

    def initialise() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
        os.dup2(2, 1)  # what a plugin prints stays out of the table
        sys.stdout = sys.stderr
        threading.Thread(target=end_with_parent, daemon=True).start()

    return initialise


class Local:
    """Up to `slots` processes, by default one for each core, started when first needed."""

    def __init__(self, slots: int | None = None) -> None:
        self.slots: int = slots or loky.cpu_count()
        self._lifeline = multiprocessing.Pipe(duplex=False)
        self._workers: list[Any] = []
        self._running: dict[Future[Outcome], tuple[Any, int, Task, int]] = {}

    def submit(self, index: int, task: Task, attempt: int = 1) -> None:
        busy = [worker for worker, *_ in self._running.values()]
        try:
            if len(busy) == len(self._workers):
                initialise = _initialiser(self._lifeline[0])
                self._workers.append(loky.ProcessPoolExecutor(1, initializer=initialise, env=_ONE_THREAD))
            worker = next(worker for worker in self._workers if worker not in busy)
            self._running[worker.submit(solve, task)] = worker, index, task, attempt
        except BrokenExecutor:  # it died while idle
            self._workers.remove(worker)
            self.submit(index, task, attempt)
        except (OSError, AssertionError) as error:  # multiprocessing asserts that a daemon has no children
            raise CmpsError(f"cannot run a worker process ({error}); use fewer workers, or 1 for none") from error

    def finished(self) -> tuple[int, Outcome] | None:
        for future in wait(self._running, timeout=1, return_when=FIRST_COMPLETED).done:
            worker, index, task, attempt = self._running.pop(future)
            try:
                return index, future.result()
            except BrokenExecutor as error:
                self._workers.remove(worker)
                if attempt == ATTEMPTS:
                    codes = "".join(f" with {code}" for code in re.findall(r"\{(.+)\}", str(error)))
                    return index, Outcome(error=f"the worker died {ATTEMPTS} times on this point{codes}")
                self.submit(index, task, attempt + 1)
        return None

    def close(self) -> None:
        while self._workers:
            self._workers.pop().shutdown(kill_workers=True)
        for end in self._lifeline:
            end.close()
