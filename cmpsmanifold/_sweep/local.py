"""Worker processes on this machine.

Each is a fresh interpreter that talks through its own pipes. So the user's script is never run again, a death costs
one point, and a worker sees the end of its input as soon as the parent is gone.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from typing import IO, Any

from .._base.errors import CmpsError
from .point import Outcome, Task, solve

ATTEMPTS = 3

_READY = b"cmpsmanifold worker ready\n"
_START = "import sys; sys.path[:] = sys.argv[1:]; from cmpsmanifold._sweep.local import serve; serve()"
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


def cores() -> int:
    """The cores that this process may use."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as file:
        quota, period = map(int, file.read().split())
        count = min(count, -(-quota // period))
    return count


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """A worker's life. What a plugin prints goes to standard error."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        replies.write(_READY)
        replies.flush()
        while True:
            _send(replies, solve(tasks.get()))
    finally:
        os._exit(1)


class _Worker:
    def __init__(self) -> None:
        self.process: Any = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self.ready = False

    def solve(self, task: Task) -> Outcome | None:
        """None if the process died."""
        try:
            self.ready = self.ready or any(line.endswith(_READY) for line in self.process.stdout)
            _send(self.process.stdin, task)
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def end(self) -> str:
        """Free the process and its pipes, and say how it ended."""
        self.process.kill()
        code = self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()
        return f"exit status {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"


class Local:
    """Up to `slots` processes, started when first needed, each with a thread that waits for it."""

    def __init__(self, slots: int) -> None:
        self.slots = slots
        self._tasks: queue.SimpleQueue[tuple[int, Task] | None] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[tuple[int, Outcome] | Exception] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._workers: list[_Worker] = []
        self._guard, self._closed, self._busy = threading.Lock(), False, 0

    def submit(self, index: int, task: Task) -> None:
        self._tasks.put((index, task))
        self._busy += 1
        if self._busy > len(self._threads):
            thread = threading.Thread(target=self._attend, daemon=True)
            thread.start()
            self._threads.append(thread)

    def _attend(self) -> None:
        worker = None
        try:
            for index, task in iter(self._tasks.get, None):
                for _ in range(ATTEMPTS):
                    with self._guard:
                        if self._closed:
                            return
                        if worker is None:
                            worker = _Worker()
                            self._workers.append(worker)
                    if outcome := worker.solve(task):
                        break
                    cause, started, worker = worker.end(), worker.ready, None
                else:
                    if not started:
                        raise OSError(cause)
                    outcome = Outcome(error=f"the worker died {ATTEMPTS} times on this point ({cause})")
                self._done.put((index, outcome))
        except Exception as error:
            self._done.put(CmpsError(f"cannot run a worker process ({error}); use fewer workers, or 1 for none"))
        finally:
            if worker:
                worker.end()

    def finished(self) -> tuple[int, Outcome] | None:
        try:
            done = self._done.get(timeout=1)
        except queue.Empty:
            return None
        if isinstance(done, Exception):
            raise done
        self._busy -= 1
        return done

    def close(self) -> None:
        with self._guard:
            self._closed = True
        for worker in self._workers:
            worker.process.kill()
        for _ in range(len(self._threads) + 1):
            self._tasks.put(None)
        for thread in self._threads:
            thread.join(timeout=5)
