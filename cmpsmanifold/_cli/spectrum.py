"""`cmpsmanifold spectrum`."""

from __future__ import annotations

from typing import Any

import click

from .._solve.spectrum import spectrum
from ._named import NamedCommand
from ._search import ARGUMENTS, run, search_options

_ARGUMENTS = {
    "levels": (int, "How many levels, the ground state included.  [default: 3]"),
    "particles": ARGUMENTS["particles"],
    "chemical_potential": (float, "Find the levels of H − μN instead."),
    "bond_dim": ARGUMENTS["bond_dim"],
    "tolerance": (
        float,
        "Grow D until each gap's relative error is below this.  "
        "[default: 0.02 for the first and 0.05 for the others, without --bond-dim]",
    ),
    **{name: ARGUMENTS[name] for name in ("max_iterations", "seed", "engine")},
}


@click.command("spectrum", cls=NamedCommand)
@search_options(_ARGUMENTS, "Continue a saved spectrum of the same problem.")
def command(ctx: click.Context, /, **values: Any) -> None:
    """Find the lowest levels of the Hamiltonian NAME: their energies, gaps and currents.

    Give one of --particles and --chemical-potential. Ctrl-C prints the last bond dimension that was finished.
    """
    run(ctx, spectrum, _ARGUMENTS, values | {"levels": 3 if values["levels"] is None else values["levels"]})
