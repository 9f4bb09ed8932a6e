"""The threads of a solve: one for BLAS, and a few of our own for the largest products.

numpy and scipy each bring a BLAS whose idle threads spin, so that they slow each other down at every size. Our own
threads sleep when idle, and work on fixed pieces, so a result does not depend on their number.
"""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_MOST = 4
_PIECE = 2**14  # entries of an operand, which then stays in the cache


class _Team(threading.local):
    size = 0  # outside a solve
    pool: ThreadPoolExecutor | None = None


_team = _Team()


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  scipy has a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _counts() -> list[int]:
    return [library["num_threads"] for library in _blas().info()] or [1]


def _for_the_process(change: Callable[[], Any]) -> Any:
    """Change BLAS's setting from a thread that then ends. threadpoolctl heeds only one living thread at a time."""
    from threadpoolctl import OpenBLASController

    OpenBLASController.clear_controlling_thread(force=True)
    with ThreadPoolExecutor(1) as passing:
        return passing.submit(change).result()


class _Guard:
    """Most builds of BLAS have one setting for the whole process, which stays down until the last solve has ended."""

    def __init__(self) -> None:
        self._lock, self._solves, self._allowed = threading.Lock(), 0, 1
        self._limit: Any = None

    def __enter__(self) -> int:
        """The number of threads that the user allowed."""
        with self._lock:
            if not self._solves:
                self._allowed = min(counts := _counts())
                self._limit = _for_the_process(lambda: _blas().limit(limits=1)) if max(counts) > 1 else None
            self._solves += 1
            return self._allowed

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._solves -= 1
            if self._limit and not self._solves and max(_counts()) == 1:  # or the user has chosen anew meanwhile
                _for_the_process(self._limit.restore_original_limits)


_guard = _Guard()


@contextlib.contextmanager
def solver_threads(most: int = _MOST) -> Iterator[None]:
    """Keep BLAS on one thread, and let `in_pieces` use as many as the user allowed BLAS. The outermost call decides."""
    if _team.size:
        yield
        return
    # Other builds have a setting for each thread.
    with (
        _guard as allowed,
        _blas().limit(limits=1) if max(_counts()) > 1 else contextlib.nullcontext(),
        ThreadPoolExecutor(size := min(most, allowed), "cmpsmanifold") as pool,
    ):
        _team.size, _team.pool = size, pool
        try:
            yield
        finally:
            _team.size, _team.pool = 0, None


def in_pieces(work: Callable[[slice], object], count: int, entries: int) -> None:
    """Call `work` on slices that cover `count` independent items of `entries` numbers each."""
    step = max(_PIECE // entries, 1)
    pieces = [slice(start, start + step) for start in range(0, count, step)]

    def share(first: int, stride: int) -> None:
        for piece in pieces[first::stride]:
            work(piece)

    size = min(_team.size, len(pieces) // 2)
    if size < 2 or _team.pool is None:
        return share(0, 1)
    others = [_team.pool.submit(share, first, size) for first in range(1, size)]
    share(0, size)
    for other in others:
        other.result()
