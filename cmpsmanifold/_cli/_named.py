"""A command whose first argument names a Hamiltonian, and which takes that Hamiltonian's fields as flags."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import click
from click.core import ParameterSource

from .._base.errors import InputError
from .._base.terminal import printable, tell
from .._plugins.building import hamiltonian
from .._plugins.fields import fields_of, summary_of
from .._plugins.hooks import HAMILTONIAN
from .._plugins.particles import REPLACES, paper_fields, stand_ins
from .._plugins.registry import loaded
from ._options import Typed, field_options, flag_of, load_plugins

_FLAGS = "cmpsmanifold.hamiltonian_flags"


class Flags:
    """The options of one Hamiltonian, beside a command's own."""

    def __init__(self, name: str, own: list[click.Parameter]) -> None:
        self.name, self.cls = name, loaded().find(HAMILTONIAN, name)
        self._own = {flag: param for param in own for flag in (*param.opts, *param.secondary_opts)}
        self.fields = field_options(self.cls, self._own)
        self.dimensionless = {
            symbol: click.Option([f"--{symbol}", f"paper_{symbol}"], type=Typed(field), help=field.help)
            for symbol, field in stand_ins(self.fields).items()
        }
        self.options = [*self.fields.values(), *self.dimensionless.values()]

    def build(self, ctx: click.Context, particles: float | None, density: float | None = None) -> Any:
        """The Hamiltonian that the flags describe. γ refers to this number of particles, or to this density."""
        given, symbols = (
            {key: value for key, option in options.items() if (value := ctx.params[str(option.name)]) is not None}
            for options in (self.fields, self.dimensionless)
        )
        replaced = {REPLACES[symbol]: symbol for symbol in symbols}
        for field, symbol in replaced.items():
            if field in given:
                raise InputError(f"--{symbol} stands for --{field}; give only one of them")
        fields = fields_of(self.cls)
        if missing := [key for key, field in fields.items() if field.required and key not in given | replaced]:
            raise InputError(f"{self.name} needs {' and '.join(map(self._spelling, missing))}")
        if symbols:
            given |= paper_fields(symbols, given.get("length", fields["length"].default), particles, density)
        self._warn_of_clashes(ctx, given)
        return hamiltonian(self.name, **given)

    def _spelling(self, field: str) -> str:
        others = [f" (or --{symbol})" for symbol in self.dimensionless if REPLACES[symbol] == field]
        return self.fields[field].opts[0] + "".join(others)

    def _warn_of_clashes(self, ctx: click.Context, given: dict[str, Any]) -> None:
        for field, option in self.fields.items():
            rival = self._own.get(flag_of(field))
            if (
                rival
                and field not in given
                and ctx.get_parameter_source(str(rival.name)) is ParameterSource.COMMANDLINE
            ):
                tell(f"Warning: {flag_of(field)} goes to the solver; the {field} of {self.name} is {option.opts[0]}")


def flags_of(ctx: click.Context) -> Flags:
    """The flags of the Hamiltonian that the command line names."""
    return ctx.meta[_FLAGS]


def _split(args: list[str], switches: set[str]) -> Iterator[tuple[str | None, str]]:
    """Each option with its value, and each bare word with None for an option."""
    words = iter(args)
    for word in words:
        if not word.startswith("-"):
            yield None, word
        elif "=" in word:
            flag, _, value = word.partition("=")
            yield flag, value
        elif word not in switches:
            yield word, next(words, "")


class NamedCommand(click.Command):
    """Reads --plugin and the Hamiltonian's name first, wherever they stand, since they decide the other flags."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        own = super().get_params(ctx)
        switches = {"--", *(flag for param in own if getattr(param, "is_flag", False) for flag in param.opts)}
        # Whether a flag before --plugin takes a value is known only once the file is loaded.
        files = [value for flag, value in itertools.pairwise(args) if flag == "--plugin"]
        load_plugins(ctx, files + [word.partition("=")[2] for word in args if word.startswith("--plugin=")])
        name = next((value for flag, value in _split(args, switches) if flag is None), None)
        if name is not None:
            ctx.meta[_FLAGS] = Flags(name, own)
        elif not set(args) & set(ctx.help_option_names):
            raise InputError(f"name a Hamiltonian first. Choose from: {', '.join(loaded().offers(HAMILTONIAN))}")
        return super().parse_args(ctx, args)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), *(flags_of(ctx).options if _FLAGS in ctx.meta else ())]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        def rows(params: Any) -> list[tuple[str, str]]:
            return [(row[0], printable(row[1])) for param in params if (row := param.get_help_record(ctx))]

        if _FLAGS in ctx.meta:
            flags = flags_of(ctx)
            with formatter.section(flags.name):
                formatter.write_text(printable(summary_of(flags.cls)))
                if flags.options:
                    formatter.write_paragraph()
                    formatter.write_dl(rows(flags.options))
        else:
            with formatter.section("Hamiltonians (NAME --help lists the flags of one)"):
                names = loaded().offers(HAMILTONIAN).items()
                formatter.write_dl([(name, printable(summary_of(offer.cls))) for name, offer in names])
        with formatter.section("Options"):
            own = super().get_params(ctx)
            formatter.write_dl(rows(param for param in own if isinstance(param, click.Option)))
