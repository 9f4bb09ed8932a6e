"""`cmpsmanifold solve`."""

from __future__ import annotations

import contextlib
import math
import sys
import warnings
from collections.abc import Callable
from typing import Any

import click

from .._base.display import current_unit
from .._base.errors import CmpsError, ConvergenceWarning, FileError, PluginError
from .._base.terminal import tell
from .._ground.result import Result
from .._ground.settings import DEFAULT_TOLERANCE, MAX_BOND_DIM, Settings
from .._ground.solve import ground_state
from .._plugins.fields import Field
from .._plugins.hooks import explain
from .._plugins.registry import describe, optimiser, optimiser_class
from .._runs.resume import Output, read_initial
from .._transfer import ENGINES
from ._named import NamedCommand, flags_of
from ._options import Typed, assignments, flag_of, plugin_option
from ._output import NOT_CONVERGED, echo_json, live_progress, say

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


def _with_error(value: float, error: float) -> str:
    return f"{value + 0.0:.10g} ± {error:.2g}" if math.isfinite(error) else f"{value + 0.0:.10g} (no error estimate)"


def _summary(result: Result) -> str:
    length, unit = result.length, current_unit(result.length)
    parameters = ", ".join(
        f"{key} = {value:.10g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in result.parameters.items()
    )
    rows = {
        "status": f"{result.status}: {result.status.explanation}",
        "energy E": _with_error(result.energy, result.energy_error),
        "E/L": _with_error(result.energy / length, result.energy_error / length),
        **{f"E, {part} part": f"{value + 0.0:.10g}" for part, value in result.parts.items() if value},
        "current I": _with_error(result.current, result.current_error),
        "I/I₀ (I₀ = 4π/L²)": _with_error(result.current / unit, result.current_error / unit),
        "particles N": f"{result.particles:.10g}",
        "chemical potential μ": f"{result.chemical_potential:.7g}",
        "bond dimension D": f"{result.bond_dim}",
        "work": f"{result.iterations} iterations of {result.settings.optimiser}, {result.seconds:.1f} CPU seconds",
    }
    width = max(map(len, rows))
    return "\n".join([f"{result.hamiltonian}: {parameters}", *(f"  {key:{width}}  {rows[key]}" for key in rows)])


def _search(hamiltonian: Any, solver: Any, **arguments: Any) -> Result:
    with live_progress() as callback, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # said once, after the result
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
        solver_name, solver_settings = describe(solver)
        settings = Settings(**arguments, optimiser=solver_name, optimiser_settings=solver_settings)
        hamiltonian = flags_of(ctx).build(ctx, settings.particles or settings.mean_particles)
    if overwrite and output is None:
        raise click.UsageError("--overwrite needs --output FILE")

    unsaved = None
    if output is None:
        result = _search(hamiltonian, solver, initial=read_initial(initial), **arguments)
    else:
        with Output.claimed(output, hamiltonian, settings, overwrite) as file:
            if file.stored is not None and file.is_finished:
                result = file.stored
            else:
                start = file.stored or read_initial(initial)
                result = _search(hamiltonian, solver, initial=start, checkpoint=file.checkpoint, **arguments)
                try:
                    file.save(result)
                except FileError as error:
                    unsaved = error

    if as_json:
        about = {"hamiltonian": result.hamiltonian, "parameters": result.parameters}
        echo_json({**result.summary(), "length": result.length, "parts": result.parts, **about})
    else:
        say(_summary(result))
    if not result.converged:
        tell(f"Warning: not converged: {result.status.explanation}")
    if unsaved:
        raise unsaved
    ctx.exit(0 if result.converged else NOT_CONVERGED)
