"""`cmpsmanifold show`."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import click

from .._base.display import digits_of, flat_columns, shown
from .._base.terminal import printable, tell
from .._method.status import Status
from .._plugins.fields import plain
from .._runs.units import in_units, trajectory_in_units
from .._solve.levels import Spectrum
from .._solve.result import Result
from .._storage import load
from .._sweep import Sweep
from .._sweep.observables import measured, observables_of
from .._sweep.request import column_name
from .._sweep.table import stacked
from ._output import echo_json, say, spelt
from ._summary import level_table, record_of, species_columns, summary_of


def _table(found: Any) -> dict[str, Any]:
    if isinstance(found, Spectrum):
        return level_table(found)
    return found.columns if isinstance(found, Sweep) else found.columns | trajectory_in_units(found)


def _columns(found: Any, more: Mapping[str, Any]) -> dict[str, list[Any]]:
    if not isinstance(found, Result):
        return dict(flat_columns(_table(found) | dict(more)))
    parameters = {column_name("parameters", name): value for name, value in found.parameters.items()}
    row = parameters | found.summary() | species_columns(found) | in_units(found)
    return {name: [value] for name, value in row.items()} | dict(flat_columns(more))


def _measure(found: Any, texts: tuple[str, ...]) -> dict[str, Any]:
    """Columns of observables, from the states in a file."""
    is_trajectory = hasattr(found, "snapshots")
    observables = observables_of(texts, errors=not is_trajectory)
    if not observables:
        return {}
    gases: Iterable[Any] = found.snapshots if is_trajectory else found if isinstance(found, Spectrum) else [found]
    if isinstance(found, Sweep):
        gases = (None if found["error"][row] else found.result(row) for row in range(len(found)))
    answers = [({}, []) if gas is None else measured(observables, gas) for gas in gases]
    for fault in next((faults for _, faults in answers if faults), ()):
        tell(f"Warning: {fault}")
    return {name: stacked([row.get(name) for row, _ in answers]) for each in observables for name in each.columns}


def _csv_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    if value is None or isinstance(value, int | float):
        return value
    text = printable(value if isinstance(value, str) else json.dumps(plain(value))).replace("\n", "\\n")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _print_csv(found: Any, more: Mapping[str, Any]) -> None:
    columns, text = _columns(found, more), io.StringIO()
    rows = [columns, *zip(*columns.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in rows)
    say(text.getvalue().removesuffix("\n"))


def _print_json(found: Any, more: Mapping[str, Any]) -> None:
    if isinstance(found, Result):
        echo_json(record_of(found) | {name: values[0] for name, values in flat_columns(more)})
    elif isinstance(found, Spectrum):
        echo_json(record_of(found) | dict(flat_columns(more)))
    else:
        columns = _columns(found, more)
        given = [*found.axes, *found._archive.plan.get("fixed", ())] if isinstance(found, Sweep) else []
        echo_json(columns | {name: spelt(columns[name]) for name in {*given, "coupling"} & columns.keys()})


def _aligned(name: str, values: list[Any]) -> list[str]:
    cells = [shown(cell, digits_of(name)) for cell in (name, *values)]
    width, is_text = max(map(len, cells)), any(isinstance(value, str) for value in values)
    return [cell.ljust(width) if is_text else cell.rjust(width) for cell in cells]


def _print_table(found: Any, more: Mapping[str, Any]) -> None:
    if isinstance(found, Result | Spectrum):
        title = "{name}" if isinstance(found, Result) else "level {index}: {name}"
        cells = ((name, index, value) for name, values in flat_columns(more) for index, value in enumerate(values))
        rows = {title.format(name=name, index=index): shown(value, digits_of(name)) for name, index, value in cells}
        return say(summary_of(found, rows))
    if isinstance(found, Sweep):
        say(shown(found._title()))
    columns = flat_columns((found._brief() if isinstance(found, Sweep) else _table(found)) | dict(more))
    say("\n".join("  ".join(row).rstrip() for row in zip(*(_aligned(*column) for column in columns), strict=True)))


def format_options(function: Callable[..., None]) -> Callable[..., None]:
    """Gives a command --csv and --json."""
    as_csv = click.option("--csv", "as_csv", is_flag=True, help="Print every column, with all digits, as CSV.")
    as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with a key for each column.")
    return as_csv(as_json(function))


def printer(as_csv: bool, as_json: bool) -> Callable[..., None]:
    """What prints a result, a sweep or a trajectory in the chosen format, with any further columns."""
    if as_csv and as_json:
        raise click.UsageError("give only one of --csv and --json")
    show = _print_csv if as_csv else _print_json if as_json else _print_table
    return lambda found, more=None: show(found, more or {})


@click.command("show")
@click.argument("file")
@click.option(
    "--observable", "texts", multiple=True, metavar="CALL", help="Measure this too, such as 'g2(0, L/2)'. Repeatable."
)
@format_options
def command(file: str, texts: tuple[str, ...], as_csv: bool, as_json: bool) -> None:
    """Print the result, the spectrum, the sweep or the trajectory in FILE, even while a run is writing it."""
    show, found = printer(as_csv, as_json), load(file)
    show(found, _measure(found, texts))
    if isinstance(found, Sweep):
        if found.missing:
            tell(f"Warning: the sweep lacks {found.missing} of its {found.missing + len(found)} points")
    elif getattr(found, "status", Status.CONVERGED) != Status.CONVERGED:
        tell(f"Warning: the run in {file} has the status {found.status}")
