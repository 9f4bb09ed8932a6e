"""Ctrl-C. The first ends a run with what it has found, and the second also ends the user's loop over runs."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator

PAUSE = 5.0
"""Runs that follow each other within so many seconds count as one loop."""


class _Presses:
    """A handler of SIGINT that counts, and otherwise acts as Python's own."""

    count, last_run = 0, -math.inf

    def __call__(self, *_: object) -> None:
        self.count += 1
        raise KeyboardInterrupt


_presses = _Presses()


def _handler() -> object:
    return signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """For a public function that catches KeyboardInterrupt, as `@interruptible()`. The outermost call decides.

    Only the key counts, so a callback may raise KeyboardInterrupt as often as it likes. A user's own handler is kept.
    """
    if _handler() is not signal.default_int_handler:
        yield
        return
    if time.monotonic() > _presses.last_run + PAUSE:
        _presses.count = 0
    signal.signal(signal.SIGINT, _presses)
    try:
        yield
        if _presses.count > 1:
            raise KeyboardInterrupt
    except KeyboardInterrupt:
        _presses.count = 0
        raise
    finally:
        _presses.last_run = time.monotonic()
        if _handler() is _presses:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextlib.contextmanager
def diverted(to: Callable[[], object]) -> Iterator[None]:
    """Call a function at Ctrl-C, where an exception would do harm."""
    usual = _handler()
    if usual is not signal.default_int_handler and usual is not _presses:
        yield
        return

    def note(*_: object) -> None:
        _presses.count += usual is _presses
        to()

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, _presses if usual is _presses else signal.default_int_handler)
