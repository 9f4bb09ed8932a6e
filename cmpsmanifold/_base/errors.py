"""The errors and warnings that the package raises on purpose."""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator


class CmpsError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(CmpsError, ValueError):
    """An argument cannot be used. The message names the cause and the mend."""


class PluginError(InputError):
    """A plugin is broken. The message names it."""


class FileError(InputError):
    """A file cannot be read or written. The message names it."""


class NumericalError(CmpsError, ArithmeticError):
    """A state cannot be evaluated accurately."""


class ConvergenceWarning(UserWarning):
    """A run finished without converging."""


class PluginWarning(UserWarning):
    """A plugin was left out. The others keep working."""


_heard: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("heard", default=None)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line, however deep in the package the call is."""
    frame, level = sys._getframe(), 1
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in ("cmpsmanifold", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unconverged(message: str) -> None:
    """Give a `ConvergenceWarning`, unless the caller runs `quietly`."""
    heard = _heard.get()
    if heard is None:
        warn(message, ConvergenceWarning)
    else:
        heard.append(message)


@contextlib.contextmanager
def quietly() -> Iterator[list[str]]:
    """Collect this thread's messages of `warn_unconverged`. `warnings.catch_warnings` would act on every thread."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)
