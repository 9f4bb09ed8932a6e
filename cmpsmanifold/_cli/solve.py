"""`cmpsmanifold solve`."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable
from typing import Any

import click

from .._base.errors import CmpsError, PluginError, quietly
from .._base.terminal import tell
from .._ground.result import Result
from .._ground.settings import DEFAULT_TOLERANCE, MAX_BOND_DIM
from .._ground.solve import ground_state
from .._plugins.fields import Field
from .._plugins.hooks import explain
from .._plugins.registry import describe, optimiser, optimiser_class
from .._runs.resume import Output, read_initial
from .._runs.solve import live_progress, settings_of
from .._transfer import ENGINES
from ._named import NamedCommand, flags_of
from ._options import Typed, assignments, flag_of, plugin_option
from ._output import NOT_CONVERGED, echo_json, say
from ._summary import record_of, summary_of

# The arguments of `ground_state` that are plain values.
_ARGUMENTS = {
    "particles": (int, "Exactly N particles."),
    "mean_particles": (float, "Fix the mean ⟨N⟩ instead."),
    "chemical_potential": (float, "Fix the chemical potential μ instead."),
    "bond_dim": (int, f"Bond dimension D, at most {MAX_BOND_DIM}. With --tolerance it is the largest one to try."),
    "tolerance": (
        float,
        f"Grow D until the relative energy error is below this.  [default: {DEFAULT_TOLERANCE:g} without --bond-dim]",
    ),
    "epsilon": (float, "Keep the paper's H_ε at this ε.  [default: the limit ε → 0]"),
    "max_iterations": (int, "Iteration limit of each stage."),
    "seed": (int, "Seed of the random start.  [default: 0]"),
    "engine": (str, f"Transfer engine: {', '.join(ENGINES)}.  [default: auto]"),
}


def _solver_options(function: Callable[..., None]) -> Callable[..., None]:
    for name, (kind, text) in reversed(_ARGUMENTS.items()):
        function = click.option(flag_of(name), type=Typed(Field(name, kind)), help=text)(function)
    return function


def _search(hamiltonian: Any, solver: Any, **arguments: Any) -> Result:
    with contextlib.redirect_stdout(sys.stderr), live_progress() as callback:
        try:
            return ground_state(hamiltonian, optimiser=solver, callback=callback, **arguments)
        except (CmpsError, MemoryError):
            raise
        except Exception as error:
            if type(solver).__module__.startswith("cmpsmanifold_plugins."):
                raise
            raise PluginError(f"the run with the optimiser {describe(solver)[0]!r} failed: {explain(error)}") from error


@click.command("solve", cls=NamedCommand)
@click.argument("name")
@_solver_options
@click.option("--optimiser", "method", default="lbfgs", metavar="NAME", help="The optimiser.  [default: lbfgs]")
@click.option(
    "--setting",
    "assigned",
    multiple=True,
    metavar="KEY=VALUE",
    help="A setting of the optimiser; `cmpsmanifold plugins` lists them. Repeatable.",
)
@click.option("--initial", metavar="FILE", help="Start from a saved result.")
@click.option("--output", "-o", metavar="FILE", help="Save here after each bond dimension, and resume from here.")
@click.option("--overwrite", is_flag=True, help="Start afresh, and replace whatever --output holds.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@plugin_option
@click.pass_context
def command(
    ctx: click.Context,
    /,
    method: str,
    assigned: tuple[str, ...],
    initial: str | None,
    output: str | None,
    overwrite: bool,
    as_json: bool,
    **values: Any,
) -> None:
    """Find the ground state of the Hamiltonian NAME.

    Give exactly one of --particles, --mean-particles and --chemical-potential. Ctrl-C prints the best state so far.
    """
    arguments = {key: values[key] for key in _ARGUMENTS if values[key] is not None}
    with contextlib.redirect_stdout(sys.stderr):
        solver = optimiser(method, **assignments(optimiser_class(method), "setting", assigned))
        settings = settings_of(solver, arguments)
        hamiltonian = flags_of(ctx).build(ctx, settings.particles or settings.mean_particles)
    if overwrite and output is None:
        raise click.UsageError("--overwrite needs --output FILE")

    unsaved = None
    with quietly() as heard:  # said once, after the result
        if output is None:
            result = _search(hamiltonian, solver, initial=read_initial(initial), **arguments)
        else:
            with Output.claimed(output, hamiltonian, settings, overwrite) as file:
                if file.stored is not None:
                    tell(f"Found this run in {output}, {file.stored.status} at bond dimension {file.stored.bond_dim}.")
                if file.stored is not None and file.is_finished:
                    result = file.stored
                else:
                    start = file.stored or read_initial(initial)
                    result = _search(hamiltonian, solver, initial=start, checkpoint=file.checkpoint, **arguments)
                    unsaved = file.finish(result)

    if as_json:
        echo_json(record_of(result))
    else:
        say(summary_of(result))
    if heard and not result.converged:
        tell(f"Warning: {heard[-1]}")
    if unsaved:
        raise unsaved
    ctx.exit(0 if result.converged else NOT_CONVERGED)
