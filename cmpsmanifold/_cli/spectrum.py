"""`cmpsmanifold spectrum`."""

from __future__ import annotations

from typing import Any

import attrs
import click

from .._method.settings import LEVEL_ARGUMENTS
from .._plugins.fields import Parameter
from .._solve.spectrum import spectrum
from ._named import NamedCommand
from ._search import run, search_options

_LEVELS = Parameter("levels", int, default=3, help="How many levels, the ground state included.")
_HELP = {
    "chemical_potential": "Find the levels of H − μN instead.",
    "tolerance": "Grow D until each gap's relative error is below this.  "
    "[default: 0.02 for the first and 0.05 for the others, without --bond-dim]",
}
_ARGUMENTS = {"levels": _LEVELS} | {
    name: attrs.evolve(field, help=_HELP.get(name, field.help)) for name, field in LEVEL_ARGUMENTS.items()
}


@click.command("spectrum", cls=NamedCommand)
@search_options(_ARGUMENTS, "Continue a saved spectrum of the same problem.")
def command(ctx: click.Context, /, **values: Any) -> None:
    """Find the lowest levels of the Hamiltonian NAME: their energies, gaps and currents.

    Give one of --particles and --chemical-potential. Ctrl-C prints the last bond dimension that was finished.
    """
    levels = _LEVELS.default if values["levels"] is None else values["levels"]
    run(ctx, spectrum, _ARGUMENTS, values | {"levels": levels})
