"""`cmpsmanifold plugins`."""

from __future__ import annotations

import shutil
import warnings
from typing import Any

import attrs
import click

from .._base.errors import InputError, PluginWarning
from .._base.terminal import tell
from .._plugins.fields import Parameter, fields_of, summary_of
from .._plugins.hooks import HAMILTONIAN, OPTIMISER, Offer
from .._plugins.registry import BUILT_IN, loaded, plugins
from ._options import help_of, load_plugins, metavar_of
from ._output import BAD_INPUT, echo_json, say

_KINDS = {"hamiltonians": (HAMILTONIAN, "parameters"), "optimisers": (OPTIMISER, "settings")}


def _field_record(field: Parameter) -> dict[str, Any]:
    default = {} if field.default is attrs.NOTHING else {"default": field.default}
    return {"type": metavar_of(field), "required": field.required, **default, "help": field.help}


def _record(offer: Offer, noun: str) -> dict[str, Any]:
    fields = {name: _field_record(field) for name, field in fields_of(offer.cls).items()}
    return {"summary": summary_of(offer.cls), "source": offer.source, noun: fields}


def _listing() -> str:
    page = click.HelpFormatter(width=min(max(shutil.get_terminal_size((120, 0)).columns, 60), 120))
    for title, (kind, _) in _KINDS.items():
        with page.section(title.capitalize()):
            for name, offer in loaded().offers(kind).items():
                source = "" if offer.source == BUILT_IN else f"  [from {offer.source}]"
                page.write_dl([(name, summary_of(offer.cls) + source)])
                with page.indentation(), page.indentation():
                    if rows := [(key, help_of(field)) for key, field in fields_of(offer.cls).items()]:
                        page.write_dl(rows)
    return page.getvalue().rstrip()


@click.command("plugins")
@click.option("--plugin", "files", multiple=True, metavar="FILE", help="Load a plugin from a Python file. Repeatable.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.pass_context
def command(ctx: click.Context, files: tuple[str, ...], as_json: bool) -> None:
    """List the Hamiltonians with their parameters, the optimisers with their settings, and any broken plugin."""
    refused = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PluginWarning)
        problems = plugins().problems
    for file in (*ctx.find_root().params.get("files", ()), *files):
        try:
            load_plugins(ctx, [file])
        except InputError as error:
            refused.append(str(error))
    if as_json:
        records = {
            title: {name: _record(offer, noun) for name, offer in loaded().offers(kind).items()}
            for title, (kind, noun) in _KINDS.items()
        }
        echo_json({**records, "problems": [*problems, *refused]})
    else:
        say(_listing())
    for line in [f"Warning: {problem}" for problem in problems] + [f"Error: {message}" for message in refused]:
        tell(line)
    ctx.exit(BAD_INPUT if refused else 0)
