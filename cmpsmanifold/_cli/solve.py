"""`cmpsmanifold solve`."""

from __future__ import annotations

from typing import Any

import click

from .._method.settings import ARGUMENTS
from .._solve.ground_state import ground_state
from ._named import NamedCommand
from ._search import run, search_options


@click.command("solve", cls=NamedCommand)
@search_options(ARGUMENTS, "Start from a saved result.")
def command(ctx: click.Context, /, **values: Any) -> None:
    """Find the ground state of the Hamiltonian NAME.

    Give exactly one of --particles, --mean-particles, --chemical-potential and --density. Ctrl-C prints the best
    state so far.
    """
    run(ctx, ground_state, ARGUMENTS, values)
