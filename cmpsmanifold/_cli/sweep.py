"""`cmpsmanifold sweep`."""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path

import click

from .._runs.sweep import sweep
from ._options import plugin_option
from ._output import NOT_CONVERGED
from .show import format_options, printer


@click.command("sweep")
@click.argument("run_file")
@click.option("--output", "-o", metavar="FILE", help="Store each point here, and resume from here.  [default: RUN.h5]")
@click.option("--overwrite", is_flag=True, help="Start afresh, and replace whatever the output holds.")
@click.option("--workers", "-j", type=int, metavar="N", help="Local processes.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this dask.distributed scheduler instead.")
@format_options
@plugin_option
@click.pass_context
def command(
    ctx: click.Context,
    /,
    run_file: str,
    output: str | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    as_csv: bool,
    as_json: bool,
) -> None:
    """Solve every point of the grid in RUN_FILE, and print the table.

    Running it again solves only the points that are missing or have failed. Ctrl-C keeps the finished points.
    """
    show, source = printer(as_csv, as_json), Path(run_file)
    with contextlib.redirect_stdout(sys.stderr):
        target = source.parent / f"{source.stem}.h5" if output is None else output
        table = sweep(source, output=target, overwrite=overwrite, workers=workers, scheduler=scheduler, progress=True)
    show(table)
    ctx.exit(0 if table.converged else NOT_CONVERGED)
