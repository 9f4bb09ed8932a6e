"""Panels of an evolution in time."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._base.arrays import Array
from .._base.display import assignments, current_unit, shown
from .._evolution import Trajectory
from . import gas, style

_MOST_OBSERVABLES = 4  # that are drawn by default


def title(trajectory: Trajectory) -> str:
    """The Hamiltonian with the parameters that never change."""
    first, *others = (snapshot.parameters for snapshot in trajectory.snapshots)
    fixed = {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}
    return f"{shown(trajectory.hamiltonian)}: {assignments({**fixed, 'D': trajectory.bond_dim})}"


def _density(ax: Axes, trajectory: Trajectory, horizontal: Array, name: str) -> None:
    x = gas.positions(trajectory.snapshots[0]._model, float(np.max(trajectory.particles)), 600)
    values = trajectory.density(x).T
    if trajectory.snapshots[0]._model.window:  # without a trap's empty tails
        first, last = np.flatnonzero(values.max(1) >= 1e-4 * values.max())[[0, -1]]
        x = np.linspace(x[first], x[last], 301)
        values = trajectory.density(x).T
    if len(horizontal) == 1:
        ax.plot(x, values)
        return style.label(ax, "position", "density")
    mesh = ax.pcolormesh(horizontal, x, values, shading="nearest", vmin=0, rasterized=True)
    scale = ax.figure.colorbar(mesh, ax=ax)
    style.label(scale.ax, "", "density")
    style.label(ax, name, "position")


def quantities(trajectory: Trajectory) -> tuple[list[str], list[str]]:
    """What can be drawn, and what is by default."""
    levels, columns = [] if trajectory.populations is None else ["populations"], trajectory.columns
    noise = 1e-9 * current_unit(trajectory.length) if trajectory.current_error is None else trajectory.current_error
    current = ["current"] if (np.abs(trajectory.current) > noise).any() else []
    own = [
        each for name in trajectory.observables for each in (name, f"{name}.real", f"{name}.imag") if each in columns
    ]
    return ["density", *levels, *columns], [*current, *(levels or ["density"]), *own[:_MOST_OBSERVABLES]]


def _curves(ax: Axes, trajectory: Trajectory, horizontal: Array, quantity: str) -> list[tuple[Any, str]]:
    marks, columns = ".-" if len(horizontal) < 50 else "-", trajectory.columns
    if quantity == "populations" and (populations := trajectory.populations) is not None:
        ax.set_ylim(-0.03, 1.03)
        return [(line, f"level {index}") for index, line in enumerate(ax.plot(horizontal, populations, marks))]
    unit = current_unit(trajectory.length) if style.in_current_units(quantity) else 1
    values = columns[quantity] / unit
    errors = columns.get(f"{quantity.removesuffix('.real').removesuffix('.imag')}_error")
    (line,) = ax.plot(horizontal, values, marks)
    band = style.band(ax, horizontal, values, None if errors is None else errors / unit, line.get_color(), -np.inf)
    return [(band, "error estimate")] if band else []


def draw(trajectory: Trajectory, ax: Axes, quantity: str) -> None:
    """Against time or, if time turns back, against the number of the snapshot."""
    times, trusted = trajectory.times, trajectory.trusted_until
    one_way = (np.diff(times) > 0).all() or (np.diff(times) < 0).all()
    horizontal, name = (times, "time") if one_way else (np.arange(len(times)), "snapshot")
    entries = []
    if quantity == "density":
        _density(ax, trajectory, horizontal, name)
    else:
        entries = _curves(ax, trajectory, horizontal, quantity)
        style.label(ax, name, quantity)
    if trusted is None or trusted == times[-1]:
        return style.legend(ax, entries)
    if len(times) == 1:
        ax.set_title(f"trusted only until t = {trusted:.4g}", color=style.ALERT, fontsize="small", **style.as_text())
        return style.legend(ax, entries)
    limits = ax.get_xlim()
    edge = trusted if one_way else float(np.argmax(times == trusted))  # the first visit, which is the safe one
    ax.axvspan(edge, limits[int(horizontal[-1] > horizontal[0])], color="0.7", alpha=0.45, linewidth=0)
    line = ax.axvline(edge, color=style.ALERT, linestyle="--")
    ax.set_xlim(limits)
    style.legend(ax, [*entries, (line, f"trusted until t = {trusted:.4g}")], loc="upper right")
