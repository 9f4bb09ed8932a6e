"""What `solve` and `spectrum` share: their options, and a search that is saved, resumed and printed."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click

from .._base.errors import CmpsError, PluginError, quietly
from .._base.terminal import tell
from .._plugins.building import optimiser
from .._plugins.fields import Parameter
from .._plugins.hooks import OPTIMISER, explain
from .._plugins.registry import DEFAULT_OPTIMISER, describe, loaded
from .._runs.resume import read_initial, resumed
from .._runs.solve import live_progress
from .._solve.run import settings_of
from ._named import flags_of
from ._options import argument_option, assignments, plugin_option
from ._output import NOT_CONVERGED, echo_json, say
from ._summary import record_of, summary_of


def search_options(arguments: Mapping[str, Parameter], initial: str) -> Callable[..., Any]:
    """Gives a command a flag for each argument, the flags of every search, and the context."""
    settings = "A setting of the optimiser; `cmpsmanifold plugins` lists them. Repeatable."
    output = "Save here after each bond dimension, and resume from here."
    decorators: list[Callable[..., Any]] = [
        click.argument("name"),
        *map(argument_option, arguments.values()),
        click.option("--setting", "assigned", multiple=True, metavar="KEY=VALUE", help=settings),
        click.option("--initial", metavar="FILE", help=initial),
        click.option("--output", "-o", metavar="FILE", help=output),
        click.option("--overwrite", is_flag=True, help="Start afresh, and replace whatever --output holds."),
        click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
        plugin_option,
        click.pass_context,
    ]
    return lambda function: functools.reduce(lambda inner, outer: outer(inner), reversed(decorators), function)


def _search(find: Callable[..., Any], hamiltonian: Any, **arguments: Any) -> Any:
    solver = arguments.get("optimiser")
    with contextlib.redirect_stdout(sys.stderr), live_progress() as callback:
        try:
            return find(hamiltonian, callback=callback, **arguments)
        except (CmpsError, MemoryError):
            raise
        except Exception as error:
            if solver is None or type(solver).__module__.startswith("cmpsmanifold_plugins."):
                raise
            raise PluginError(f"the run with the optimiser {describe(solver)[0]!r} failed: {explain(error)}") from error


def run(ctx: click.Context, find: Callable[..., Any], names: Iterable[str], values: dict[str, Any]) -> None:
    """Call `find` with those of the values that are its arguments, print what it returns, and exit."""
    arguments = {key: values[key] for key in names if values.get(key) is not None}
    initial, output, overwrite = (values[key] for key in ("initial", "output", "overwrite"))
    levels = arguments.get("levels")
    with contextlib.redirect_stdout(sys.stderr):
        if "optimiser" in arguments or values["assigned"]:
            name = arguments.get("optimiser", DEFAULT_OPTIMISER)
            chosen = assignments(loaded().find(OPTIMISER, name), "setting", values["assigned"])
            arguments["optimiser"] = optimiser(name, **chosen)
        if levels is not None and not {"particles", "chemical_potential"} & arguments.keys():
            raise click.UsageError("give --particles, or --chemical-potential, to say how many particles there are")
        settings = settings_of(**{key: value for key, value in arguments.items() if key != "levels"})
        hamiltonian = flags_of(ctx).build(ctx, settings.particles or settings.mean_particles, settings.density)
    if overwrite and output is None:
        raise click.UsageError("--overwrite needs --output FILE")

    def search(stored: Any, save: Any) -> Any:
        return _search(find, hamiltonian, initial=stored or read_initial(initial, levels), checkpoint=save, **arguments)

    with quietly() as heard:  # said once, after the result
        result, unsaved = resumed(search, hamiltonian, settings, levels, output, overwrite, tell)
    if values["as_json"]:
        with contextlib.redirect_stdout(sys.stderr):  # the chemical potential may run the optimiser again
            record = record_of(result)
        echo_json(record)
    else:
        say(summary_of(result))
    if heard and not result.converged:
        tell(f"Warning: {heard[-1]}")
    if unsaved:
        raise unsaved
    ctx.exit(0 if result.converged else NOT_CONVERGED)
