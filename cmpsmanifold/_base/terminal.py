"""Messages and live progress on standard error."""

from __future__ import annotations

import contextlib
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any


def printable(text: str) -> str:
    """Text with its control characters, other than line ends, spelt out, so that it cannot steer a terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)


def tell(text: str) -> None:
    """Print on standard error, above any live progress. A message that cannot be written does not end a run."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(printable(text), file=sys.stderr, flush=True)


def _is_terminal(stream: Any) -> bool:
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):
        return False


def is_live() -> bool:
    """Whether standard error can show a line that changes."""
    return _is_terminal(sys.stderr)


def live(*columns: Any, **options: Any) -> Any:
    """A display of rich on standard error. Rich would send standard output there too, even if that is a file."""
    from rich.console import Console
    from rich.progress import Progress

    return Progress(*columns, console=Console(stderr=True), redirect_stdout=_is_terminal(sys.stdout), **options)


@contextlib.contextmanager
def status_line(first: str) -> Iterator[Callable[[str], None]]:
    """A function that sets a live line on standard error, and does nothing if that is no terminal."""
    if not is_live():
        yield lambda line: None
        return
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    spinner = SpinnerColumn("dots" if str(sys.stderr.encoding).lower().startswith("utf") else "line")
    columns = spinner, TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with live(*columns, transient=True, refresh_per_second=5) as display:
        task = display.add_task(first, total=None)
        yield lambda line: display.update(task, description=line)
