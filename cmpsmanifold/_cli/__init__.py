"""The `cmpsmanifold` command. Subcommand NAME is `command` in the module NAME here, and loads only when it is used."""

from __future__ import annotations

import contextlib
import importlib
import warnings
from collections.abc import Iterator
from typing import Any

import click

from .._base import checks
from .._base.errors import CmpsError
from .._base.terminal import tell
from ._options import load_plugins
from ._output import BAD_INPUT, NOT_CONVERGED
from ._streams import drop_unwritten, spell_missing_symbols

_COMMANDS = {
    "solve": "Find the ground state of one Hamiltonian.",
    "spectrum": "Find the lowest levels of one Hamiltonian.",
    "sweep": "Solve a grid of parameters from a run file.",
    "evolve": "Follow a state in real time.",
    "show": "Print what a file holds.",
    "plot": "Draw what a file holds.",
    "plugins": "List the Hamiltonians and optimisers.",
}


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"Warning: {message}")


@contextlib.contextmanager
def _reporting(ctx: click.Context) -> Iterator[None]:
    """One line and a documented exit status in place of a traceback."""
    try:
        yield
    except CmpsError as error:
        tell(f"Error: {error}")
        ctx.exit(BAD_INPUT)
    except MemoryError:
        tell("Error: the machine's memory ran out; choose a smaller bond dimension")
        ctx.exit(BAD_INPUT)
    except OSError as error:  # our own files give a FileError, so one without a name is standard output
        action = f"use {error.filename}" if error.filename else "write to standard output"
        tell(f"Error: cannot {action}: {error.strerror or error}")
        ctx.exit(BAD_INPUT)
    except KeyboardInterrupt:
        tell("Interrupted.")
        ctx.exit(NOT_CONVERGED)
    finally:
        drop_unwritten()


class _Group(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spell_missing_symbols()
        with _reporting(ctx):
            return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _COMMANDS:
            return importlib.import_module(f".{cmd_name}", __name__).command
        if ctx.resilient_parsing:
            return None
        raise checks.unknown("command", cmd_name, _COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings(), _reporting(ctx):
            warnings.showwarning = _show_warning
            return super().invoke(ctx)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option("--plugin", "files", multiple=True, metavar="FILE", help="Load a plugin from a Python file. Repeatable.")
@click.version_option(package_name="cmpsmanifold", prog_name="cmpsmanifold", message="%(prog)s %(version)s")
@click.pass_context
def main(ctx: click.Context, files: tuple[str, ...]) -> None:
    """Ground states and dynamics of one-dimensional Bose gases on a ring, in units with ħ = 1 and m = ½.

    The exit status is 0 for success, 2 for bad input, and 3 for a run that did not converge.
    """
    if ctx.invoked_subcommand != "plugins":  # which lists a file's faults, and so loads the files itself
        load_plugins(ctx, files)
