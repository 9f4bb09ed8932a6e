"""How many threads BLAS may use during a solve."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

_THREADED_FROM = 96


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  scipy has a BLAS of its own, which must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextlib.contextmanager
def blas_threads(bond_dim: int) -> Iterator[None]:
    """Keep BLAS on one thread where more would slow it down. The user's setting returns afterwards."""
    if bond_dim >= _THREADED_FROM:
        yield
        return
    with _controller().limit(limits=1, user_api="blas"):
        yield
