"""Panels of an evolution in time."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._display import current_unit
from . import style


def quantities(trajectory: Any) -> list[str]:
    """The density, and every column that holds one real number for each time."""
    columns = {name: np.asarray(column) for name, column in trajectory.columns.items()}
    return ["density", *(name for name, column in columns.items() if column.ndim == 1 and column.dtype.kind in "iuf")]


def _density(ax: Axes, trajectory: Any) -> None:
    x = style.positions(trajectory.length, float(np.max(trajectory.particles)), 600)
    values = np.transpose(trajectory.density(x))
    mesh = ax.pcolormesh(trajectory.times, x, values, shading="nearest", vmin=0, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax).set_label(style.label_of("density"), **style.AS_TEXT)
    style.label(ax, "time", "position")


def draw(ax: Axes, trajectory: Any, quantity: str) -> None:
    times, trusted = np.asarray(trajectory.times), trajectory.trusted_until
    if quantity == "density":
        _density(ax, trajectory)
    else:
        unit = current_unit(trajectory.length) if quantity in style.IN_CURRENT_UNITS else 1
        ax.plot(times, np.asarray(trajectory.columns[quantity]) / unit, ".-" if len(times) < 50 else "-")
        style.label(ax, "time", quantity)
    if trusted is not None and trusted < times[-1]:
        limits = ax.get_xlim()
        ax.axvspan(trusted, limits[1], color="0.7", alpha=0.45, linewidth=0)
        line = ax.axvline(trusted, color=style.ALERT, linestyle="--")
        ax.set_xlim(limits)
        style.legend(ax, [(line, f"trusted until t = {trusted:.4g}")], loc="upper right")
