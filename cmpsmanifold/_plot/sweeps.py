"""One column of a sweep against another."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._base.arrays import Array
from .._base.display import assignments, current_unit, shown
from .._base.errors import InputError
from .._sweep import Sweep
from . import style

_DISTINCT_COLOURS = 10
_LONGEST_LEGEND = 12
_MOST_CURVES = 1000


def _is_numeric(column: Array) -> bool:
    return column.dtype.kind in "iuf"


def quantities(sweep: Sweep) -> list[str]:
    return [name for name, column in sweep.columns.items() if _is_numeric(column)]


def _longest_axis(sweep: Sweep) -> str:
    ranked = sorted(sweep.axes, key=lambda name: (_is_numeric(sweep[name]), len(np.unique(sweep[name]))))
    return ranked[-1] if ranked else "bond_dim"


def _column(sweep: Sweep, name: str) -> Array:
    """A column in the units of its label."""
    if name not in style.IN_CURRENT_UNITS:
        return sweep[name]
    lengths = sweep.columns.get("length")
    if lengths is None or not _is_numeric(lengths):  # a plugin need not have a field of this name
        solved = np.isfinite(sweep["energy"])
        lengths = np.array([sweep.result(row).length if ok else np.nan for row, ok in enumerate(solved)])
    return sweep[name] / current_unit(lengths)


def _wants_logarithm(values: Array) -> bool:
    """Whether the values span decades, and are more evenly spaced on a logarithmic axis."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] < 50 * distinct[0]:
        return False
    logarithms = np.log(distinct)
    return bool(np.diff(logarithms).max() / np.ptp(logarithms) < np.diff(distinct).max() / np.ptp(distinct))


def _horizontal(ax: Axes, column: Array) -> Array:
    """Scale the axis to suit a column, and return its coordinates. Text is placed in the order of its first use."""
    if not _is_numeric(column):
        places = {value: place for place, value in enumerate(dict.fromkeys(column.tolist()))}
        ax.set_xticks(range(len(places)), map(shown, places), rotation=20, ha="right", **style.AS_TEXT)
        return np.array([places[value] for value in column.tolist()])
    if _wants_logarithm(column):
        ax.set_xscale("log")
    elif column.dtype.kind != "f":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return column


def _curves(sweep: Sweep, along: str) -> dict[str, list[int]]:
    """The rows of each curve, under the values that the other axes have on it."""
    others = {name: sweep[name].tolist() for name in sweep.axes if name != along}
    rows: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(sweep)):
        rows.setdefault(tuple(repr(values[row]) for values in others.values()), []).append(row)
    if len(rows) > _MOST_CURVES:
        raise InputError(
            f"the plot would have {len(rows)} curves, past the limit of {_MOST_CURVES}; "
            "draw it against a longer axis, or draw a part of the columns yourself"
        )
    curves: dict[str, list[int]] = {}
    for members in rows.values():
        name = assignments({name: values[members[0]] for name, values in others.items()})
        while name in curves:  # the values differ past the digits that are shown
            name += "′"
        curves[name] = members
    return curves


def draw(ax: Axes, sweep: Sweep, quantity: str, against: str | None) -> None:
    against = _longest_axis(sweep) if against is None else against
    column, y = _column(sweep, against), _column(sweep, quantity).astype(float)
    x, curves = _horizontal(ax, column), _curves(sweep, against if against in sweep.axes else _longest_axis(sweep))
    errors = _column(sweep, f"{quantity}_error") if quantity in ("energy", "current") else None
    entries: list[tuple[Any, str]] = []
    for number, (name, members) in enumerate(curves.items()):
        rows = np.array(members)[np.argsort(x[members], kind="stable")]
        colour = colormaps["viridis"](0.9 * number / len(curves)) if len(curves) > _DISTINCT_COLOURS else None
        bars = None if errors is None else style.error_bars(errors[rows])
        marks = "o-" if _is_numeric(column) else "o"
        curve = ax.errorbar(x[rows], y[rows], bars, fmt=marks, color=colour, markersize=4, capsize=2, linewidth=1.2)
        if name:
            entries.append((curve, name))
    options = {}
    if len(entries) > _LONGEST_LEGEND:
        options["title"] = f"6 of {len(entries)} curves"
        entries = [entries[index] for index in np.linspace(0, len(entries) - 1, 6).astype(int)]
    failed = ~np.isfinite(sweep["energy"])
    doubtful = ~failed & ~sweep["converged"].astype(bool)
    entries += style.mark_unconverged(ax, x[doubtful], y[doubtful])
    if failed.any():
        floor = np.full(failed.sum(), 0.03)
        (crosses,) = ax.plot(x[failed], floor, "x", color=style.ALERT, transform=ax.get_xaxis_transform())
        entries.append((crosses, "failed"))
    if quantity.endswith("_error") and (y[~failed] > 0).all() and np.isfinite(y).any():
        ax.set_yscale("log")
    style.legend(ax, entries, **options)
    style.label(ax, against, quantity)
