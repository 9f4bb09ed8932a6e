"""`cmpsmanifold show`."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import click
import numpy as np

from .._base.terminal import printable, tell
from .._ground.result import Result
from .._optimise.status import Status
from .._plugins.fields import plain
from .._storage import load
from .._sweep import Sweep
from .._sweep.plan import column_name
from ._output import echo_json, say
from .solve import _summary


def _flat(columns: Mapping[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    """Columns of single values. An array of values in each row is spread out, and a complex number split."""
    for name, column in columns.items():
        array = np.asarray(column)
        for place in np.ndindex(array.shape[1:]):
            part, label = array[:, *place], name + "".join(f"_{index}" for index in place)
            if np.iscomplexobj(part):
                yield from ((f"{label}_real", part.real.tolist()), (f"{label}_imag", part.imag.tolist()))
            else:
                yield label, part.tolist()


def _columns(found: Any) -> dict[str, list[Any]]:
    if not isinstance(found, Result):
        return dict(_flat(found.columns))
    parameters = {column_name("parameters", name): value for name, value in found.parameters.items()}
    return {name: [value] for name, value in (parameters | found.summary()).items()}


def _one_line(text: str) -> str:
    return printable(text).replace("\n", "\\n")


def _csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    if value is None or isinstance(value, int | float):
        return value
    text = _one_line(value if isinstance(value, str) else json.dumps(plain(value)))
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _print_csv(found: Any) -> None:
    columns, text = _columns(found), io.StringIO()
    rows = [columns, *zip(*columns.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    say(text.getvalue().removesuffix("\n"))


def _print_json(found: Any) -> None:
    if isinstance(found, Result):
        about = {"hamiltonian": found.hamiltonian, "parameters": found.parameters}
        echo_json({**found.summary(), "length": found.length, "parts": found.parts, **about})
    else:
        echo_json(_columns(found))


def _aligned(name: str, values: list[Any]) -> list[str]:
    digits = 2 if name.endswith("_error") else 10 if name == "energy" else 7
    cells = [f"{value + 0.0:.{digits}g}" if isinstance(value, float) else str(value) for value in values]
    cells = [_one_line(cell) for cell in (name, *cells)]
    width, is_text = max(map(len, cells)), any(isinstance(value, str) for value in values)
    return [cell.ljust(width) if is_text else cell.rjust(width) for cell in cells]


def _print_table(found: Any) -> None:
    if isinstance(found, Result):
        return say(_summary(found))
    if isinstance(found, Sweep):
        say(_one_line(found._title()))
    columns = _flat(found._brief() if isinstance(found, Sweep) else found.columns)
    say("\n".join("  ".join(row).rstrip() for row in zip(*(_aligned(*column) for column in columns), strict=True)))


def format_options(function: Callable[..., None]) -> Callable[..., None]:
    """Gives a command --csv and --json."""
    as_csv = click.option("--csv", "as_csv", is_flag=True, help="Print every column, with all digits, as CSV.")
    as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with a key for each column.")
    return as_csv(as_json(function))


def printer(as_csv: bool, as_json: bool) -> Callable[[Any], None]:
    """What prints a result, a sweep or a trajectory in the chosen format."""
    if as_csv and as_json:
        raise click.UsageError("give only one of --csv and --json")
    return _print_csv if as_csv else _print_json if as_json else _print_table


@click.command("show")
@click.argument("file")
@format_options
def command(file: str, as_csv: bool, as_json: bool) -> None:
    """Print the result, the sweep or the trajectory in FILE, even while a run is writing it."""
    show, found = printer(as_csv, as_json), load(file)
    show(found)
    if isinstance(found, Sweep):
        if found.missing:
            tell(f"Warning: the sweep lacks {found.missing} of its {found.missing + len(found)} points")
    elif getattr(found, "status", Status.CONVERGED) != Status.CONVERGED:
        tell(f"Warning: the run in {file} has the status {found.status}")
