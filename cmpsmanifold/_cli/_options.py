"""Options that several commands share: plugin files, and values typed by a class's fields."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterable
from typing import Any

import attrs
import click

from .._base import checks
from .._base.errors import InputError
from .._plugins import particles
from .._plugins.fields import Parameter, fields_of, plain
from .._plugins.registering import load_plugin_file

_FILES = "cmpsmanifold.plugin_files"
_METAVARS: dict[type | None, str] = {int: "INTEGER", float: "NUMBER", complex: "COMPLEX", str: "TEXT", bool: "BOOLEAN"}


def plugin_files(ctx: click.Context) -> list[str]:
    """The plugin files that were loaded so far, from before the subcommand and after it."""
    return ctx.meta.setdefault(_FILES, [])


def load_plugins(ctx: click.Context, files: Iterable[str]) -> None:
    """Load each file once. What it prints goes to standard error."""
    for file in files:
        if file not in plugin_files(ctx):
            with contextlib.redirect_stdout(sys.stderr):
                load_plugin_file(file)
            plugin_files(ctx).append(file)


plugin_option = click.option(
    "--plugin",
    multiple=True,
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=lambda ctx, _, files: load_plugins(ctx, files),
    help="Load a plugin from a Python file. Repeatable.",
)
"""Gives a command `--plugin FILE`. The files are loaded before the command runs."""


class Typed(click.ParamType):
    """Reads a flag's text as a field's type."""

    def __init__(self, field: Parameter) -> None:
        self.field, self.name = field, metavar_of(field)

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return self.field.parsed(value) if isinstance(value, str) else value


class BySpecies(Typed):
    """A number, or one for each species."""

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return f"{self.name}|NAME=N,..."

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return particles.parsed(self.field.name, value) if isinstance(value, str) else value

    def joined(self, ctx: click.Context, param: click.Parameter, given: tuple[Any, ...]) -> Any:
        """A repeated flag names further species. Of plain numbers the last counts, as for any flag."""
        mappings = [each for each in given if isinstance(each, dict)]
        if not mappings:
            return given[-1] if given else None
        numbers = {name: number for each in mappings for name, number in each.items()}
        if len(mappings) < len(given) or len(numbers) < sum(map(len, mappings)):
            raise InputError(f"{param.opts[0]} says a number twice; give one for each species, as in a=7,b=3")
        return numbers


def argument_option(field: Parameter) -> Any:
    """The flag of one of the solver's arguments. Its value is None unless it is given."""
    text = field.help if field.default is None else help_of(field)
    if field.name not in particles.BY_SPECIES:
        return click.option(flag_of(field.name), type=Typed(field), help=text)
    reader = BySpecies(field)
    return click.option(flag_of(field.name), type=reader, multiple=True, callback=reader.joined, help=text)


def metavar_of(field: Parameter) -> str:
    if field.read:
        return "QUANTITY"
    return "|".join(str(plain(choice)) for choice in field.choices) or _METAVARS.get(field.kind, "VALUE")


def help_of(field: Parameter) -> str:
    """A field's help, with its default."""
    if field.default is attrs.NOTHING:
        return f"{field.help}  [required]".strip() if field.required else field.help
    default = plain(field.default)
    return f"{field.help}  [default: {str(default).lower() if isinstance(default, bool | None) else default}]".strip()


def flag_of(name: str) -> str:
    """`bond_dim` gives --bond-dim, and `lambda_` gives --lambda."""
    return "--" + name.strip("_").replace("_", "-")


def field_options(cls: type, taken: Iterable[str]) -> dict[str, click.Option]:
    """An option for each field, by the field's name. Its value is None unless it is given.

    A field whose flag is `taken` gets --parameter-NAME instead.
    """
    used, options = set(taken), {}
    for index, field in enumerate(fields_of(cls).values()):
        flag = flag_of(field.name)
        while flag in used:
            flag = f"--parameter-{flag[2:]}"
        used.add(flag)
        name, text = f"field_{index}", help_of(field)
        if field.kind is bool:
            options[field.name] = click.Option([f"{flag}/--no-{flag[2:]}", name], default=None, help=text)
        else:
            options[field.name] = click.Option([flag, name], type=Typed(field), help=text)
    return options


def assignments(cls: type, noun: str, texts: Iterable[str]) -> dict[str, Any]:
    """The typed values of texts KEY=VALUE, whose keys are fields of a class. `noun` is what messages call a key."""
    fields, values = fields_of(cls), {}
    for text in texts:
        key, equals, value = text.partition("=")
        key = key.strip().replace("-", "_")
        if not equals:
            raise InputError(f"write the {noun} {text!r} as KEY=VALUE; the keys are: {', '.join(fields) or 'none'}")
        if key not in fields:
            raise checks.unknown(noun, key, fields)
        values[key] = fields[key].parsed(value)
    return values
