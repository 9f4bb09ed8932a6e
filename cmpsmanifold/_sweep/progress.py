"""A sweep's progress on standard error."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence

from .._base.terminal import is_live, live, tell
from .table import Row


@contextlib.contextmanager
def progress(axes: Sequence[str], done: int, total: int) -> Iterator[Callable[[Row], None]]:
    """A bar on a terminal, with a line for each point that did not converge. A log gets a line for every point."""
    bar = None
    if is_live():
        from rich import progress as parts

        columns = parts.BarColumn(), parts.MofNCompleteColumn(), parts.TimeElapsedColumn()
        bar = live(*columns, parts.TimeRemainingColumn(), refresh_per_second=2, speed_estimate_period=86400)
        task = bar.add_task("", total=total, completed=done)

    def report(row: Row) -> None:
        nonlocal done
        done += 1
        if bar:
            bar.advance(task)
        cause = row["error"] or row["remark"]
        if cause or not (bar and row["converged"]):
            place = "".join(f"{name}={row[name]:{'g' if type(row[name]) is float else ''}} " for name in axes)
            tell(f"[{done}/{total}] {place}{row['status']}" + (f": {cause}" if cause else ""))

    with bar or contextlib.nullcontext():
        yield report
