"""One column of a sweep against another."""

from __future__ import annotations

import itertools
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
_MOST_MEASURED = 4  # panels of observables that are drawn unasked
_FEW_ENTRIES = 4  # of an array, which are then curves of their own
_ALL_LEVELS = {"energies": "energy", "gaps": "gap", "currents": "current"}

_Numbers = tuple[Array, Array]


def _is_numeric(column: Array) -> bool:
    return column.dtype.kind in "iuf"


def quantities(sweep: Sweep) -> list[str]:
    """The columns of numbers or of arrays and, in a sweep of levels, the names for all levels at once."""
    found = [name for name, column in sweep.columns.items() if column.dtype.kind in "iufc"]
    return [*found, *(_ALL_LEVELS if "gap_1" in sweep.columns else ())]


def usual(sweep: Sweep) -> list[str]:
    if "gap_1" in sweep.columns:
        return ["energies", "gaps"]
    measured = [name for name in sweep._archive.plan.get("measured", ()) if name in quantities(sweep)]
    measured = [name for name in measured if not name.endswith("_error") and name != "current_over_I0"]
    return [*(["current"] if "flux" in sweep.axes else []), "energy", *measured[:_MOST_MEASURED]]


def _longest_axis(sweep: Sweep) -> str:
    ranked = sorted(sweep.axes, key=lambda name: (_is_numeric(sweep[name]), len(np.unique(sweep[name]))))
    return ranked[-1] if ranked else "bond_dim"


def _column(sweep: Sweep, name: str) -> Array:
    """A column in the units of its label."""
    if not style.in_current_units(name):
        return sweep[name]
    lengths = sweep.columns.get("length")
    if lengths is None or not _is_numeric(lengths):  # a plugin need not have a field of this name
        solved = np.isfinite(sweep["energy"])
        lengths = np.array([sweep.result(row).length if ok else np.nan for row, ok in enumerate(solved)])
    return sweep[name] / current_unit(np.where(np.isinf(lengths), np.nan, lengths))  # the line has no I₀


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
        ax.set_xticks(range(len(places)), map(shown, places), rotation=20, ha="right", **style.as_text())
        return np.array([places[value] for value in column.tolist()])
    if _wants_logarithm(column):
        ax.set_xscale("log")
    elif column.dtype.kind != "f":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    finite = column[np.isfinite(column)]
    return _with_infinity(ax, column, finite) if np.isposinf(column).any() else column


def _with_infinity(ax: Axes, column: Array, finite: Array) -> Array:
    """An infinite value, such as a hard core's coupling, stands a step past the largest finite one."""
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    place = high * (high / low) ** 0.25 if ax.get_xscale() == "log" else high + ((high - low) / 4 or abs(high) or 1.0)
    ticks = [tick for tick in ax.xaxis.get_major_locator().tick_values(low, high) if low <= tick <= high > low]
    ticks = ticks or sorted({*finite.tolist()})
    ax.set_xticks([*ticks, place], [*(f"{tick:g}" for tick in ticks), "∞"], **style.as_text())
    ax.set_xticks([], minor=True)
    return np.where(np.isposinf(column), place, column)


def _require_few(curves: int) -> None:
    if curves > _MOST_CURVES:
        raise InputError(
            f"the plot would have {curves} curves, past the limit of {_MOST_CURVES}; "
            "draw it against a longer axis, or draw a part of the columns yourself"
        )


def _curves(sweep: Sweep, along: str) -> dict[str, list[int]]:
    """The rows of each curve, under the values that the other axes have on it."""
    others = {name: sweep[name].tolist() for name in sweep.axes if name != along}
    rows: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(sweep)):
        rows.setdefault(tuple(repr(values[row]) for values in others.values()), []).append(row)
    _require_few(len(rows))
    curves: dict[str, list[int]] = {}
    for members in rows.values():
        name = assignments({name: values[members[0]] for name, values in others.items()})
        while name in curves:  # the values differ past the digits that are shown
            name += "′"
        curves[name] = members
    return curves


def _with_errors(sweep: Sweep, name: str) -> _Numbers:
    """A column, by its modulus if it is complex, and its errors, which are NaN if it has none."""
    values, errors = _column(sweep, name), f"{name}_error"
    values = np.abs(values) if np.iscomplexobj(values) else values.astype(float)
    known = errors in sweep.columns and _is_numeric(sweep[errors]) and sweep[errors].shape == values.shape
    return values, _column(sweep, errors) if known else np.full(values.shape, np.nan)


def _by_level(sweep: Sweep, quantity: str) -> dict[str, _Numbers]:
    """A quantity in each level or species that the sweep has it for, with the shape (row, entry)."""
    if quantity not in sweep.columns:
        stem = _ALL_LEVELS[quantity]
        names = [stem, *(f"{stem}_{index}" for index in range(1, len(sweep.columns)))]
        found = {f"level {i}": _with_errors(sweep, name) for i, name in enumerate(names) if name in sweep.columns}
    elif "gap_1" in sweep.columns and sweep[quantity].ndim > 1:
        values, errors = _with_errors(sweep, quantity)
        found = {f"level {i}": (values[:, i], errors[:, i]) for i in range(values.shape[1])}
    else:
        species = [name for name in sweep.columns if name.startswith("current[") and name.endswith("]")]
        species = species if quantity == "current" and len(species) > 1 else []
        found = {"all species" if species else "": _with_errors(sweep, quantity)}
        found |= {f"species {shown(name[len('current[') : -1])}": _with_errors(sweep, name) for name in species}
    return {name: (y.reshape(len(y), -1), errors.reshape(len(y), -1)) for name, (y, errors) in found.items()}


def _joined(*names: str) -> str:
    return ", ".join(filter(None, names))


def _series(levels: dict[str, _Numbers]) -> dict[str, _Numbers]:
    """Each single number that a row has, under its name in the legend."""
    return {
        _joined(level, f"entry {i}" if values.shape[1] > 1 else ""): (values[:, i], errors[:, i])
        for level, (values, errors) in levels.items()
        for i in range(values.shape[1])
    }


def _on_the_line(sweep: Sweep) -> bool:
    return "length" in sweep.columns and _is_numeric(sweep["length"]) and bool(np.isinf(sweep["length"]).all())


def _label(sweep: Sweep, quantity: str) -> str:
    if quantity not in sweep.columns:
        return _ALL_LEVELS[quantity]
    if quantity == "energy" and _on_the_line(sweep):
        return "energy per length [ℓ⁻³]"
    return f"|{quantity}|" if np.iscomplexobj(sweep[quantity]) else quantity


def _colour(number: int, count: int) -> Any:
    return colormaps["viridis"](0.9 * number / count) if count > _DISTINCT_COLOURS else None


def _thinned(entries: list[tuple[Any, str]]) -> tuple[list[tuple[Any, str]], dict[str, str]]:
    """The entries that fit into a legend, and its options."""
    if len(entries) <= _LONGEST_LEGEND:
        return entries, {}
    few = [entries[index] for index in np.linspace(0, len(entries) - 1, 6).astype(int)]
    return few, {"title": f"6 of {len(entries)} curves"}


def _profiles(ax: Axes, sweep: Sweep, quantity: str, levels: dict[str, _Numbers]) -> None:
    """A long array at each point, as a curve over its entries."""
    _require_few(count := len(sweep) * len(levels))
    entries, axes = [], {name: sweep[name].tolist() for name in sweep.axes}
    for number, (row, level) in enumerate(itertools.product(range(len(sweep)), levels)):
        (values, errors), converged = (part[row] for part in levels[level]), sweep["converged"][row]
        (line,) = ax.plot(values, "-" if converged else "--", color=_colour(number, count), linewidth=1.2)
        style.band(ax, np.arange(len(values)), values, errors, line.get_color(), -np.inf)
        point = assignments({name: column[row] for name, column in axes.items()})
        entries.append((line, _joined(level, point, "" if converged else "not converged")))
    entries, options = _thinned(entries)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    style.legend(ax, entries, **options)
    style.label(ax, "entry", _label(sweep, quantity))


def draw(sweep: Sweep, against: str | None, ax: Axes, quantity: str) -> None:
    levels = _by_level(sweep, quantity)
    if against is None and any(values.shape[1] > _FEW_ENTRIES for values, _ in levels.values()):
        return _profiles(ax, sweep, quantity, levels)
    against = _longest_axis(sweep) if against is None else against
    column, series = _column(sweep, against), _series(levels)
    if column.ndim > 1 or np.iscomplexobj(column):
        raise InputError(f"against needs a column with one real number or name in each row, and {against!r} is none")
    x, curves = _horizontal(ax, column), _curves(sweep, against if against in sweep.axes else _longest_axis(sweep))
    _require_few(count := len(curves) * len(series))
    entries: list[tuple[Any, str]] = []
    for number, (name, part) in enumerate(itertools.product(curves, series)):
        rows, (y, errors) = np.array(curves[name])[np.argsort(x[curves[name]], kind="stable")], series[part]
        bars = None if np.isnan(errors).all() else style.error_bars(errors[rows])
        marks, colour = "o-" if _is_numeric(column) else "o", _colour(number, count)
        curve = ax.errorbar(x[rows], y[rows], bars, fmt=marks, color=colour, markersize=4, capsize=2, linewidth=1.2)
        if name or part:
            entries.append((curve, _joined(part, name)))
    entries, options = _thinned(entries)
    values, failed = np.array([y for y, _ in series.values()]), ~np.isfinite(sweep["energy"])
    doubtful = ~failed & ~sweep["converged"].astype(bool)
    entries += style.mark_unconverged(ax, np.tile(x[doubtful], len(values)), values[:, doubtful].ravel())
    if failed.any():
        floor = np.full(failed.sum(), 0.03)
        (crosses,) = ax.plot(x[failed], floor, "x", color=style.ALERT, transform=ax.get_xaxis_transform())
        entries.append((crosses, "failed"))
    if quantity.endswith("_error") and (values[:, ~failed] > 0).all() and np.isfinite(values).any():
        ax.set_yscale("log")
    style.legend(ax, entries, **options)
    style.label(ax, against, _label(sweep, quantity))
