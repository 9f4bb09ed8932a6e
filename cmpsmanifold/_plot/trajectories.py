"""Panels of an evolution in time."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from .._base.arrays import Array
from .._base.display import assignments, current_unit, shown
from .._evolution import Trajectory
from . import style


def title(trajectory: Trajectory) -> str:
    """The Hamiltonian with the parameters that never change."""
    first, *others = (snapshot.parameters for snapshot in trajectory.snapshots)
    fixed = {name: value for name, value in first.items() if all(other.get(name) == value for other in others)}
    return f"{shown(trajectory.hamiltonian)}: {assignments({**fixed, 'D': trajectory.bond_dim})}"


def _density(ax: Axes, trajectory: Trajectory, horizontal: Array, name: str) -> None:
    x = style.positions(trajectory.length, float(np.max(trajectory.particles)), 600)
    values = trajectory.density(x).T
    if len(horizontal) == 1:
        ax.plot(x, values)
        return style.label(ax, "position", "density")
    mesh = ax.pcolormesh(horizontal, x, values, shading="nearest", vmin=0, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax).set_label(style.label_of("density"), **style.AS_TEXT)
    style.label(ax, name, "position")


def draw(ax: Axes, trajectory: Trajectory, quantity: str) -> None:
    """Against time or, if time turns back, against the number of the snapshot."""
    times, trusted = trajectory.times, trajectory.trusted_until
    one_way = (np.diff(times) > 0).all() or (np.diff(times) < 0).all()
    horizontal, name = (times, "time") if one_way else (np.arange(len(times)), "snapshot")
    if quantity == "density":
        _density(ax, trajectory, horizontal, name)
    else:
        unit = current_unit(trajectory.length) if quantity in style.IN_CURRENT_UNITS else 1
        ax.plot(horizontal, trajectory.columns[quantity] / unit, ".-" if len(times) < 50 else "-")
        style.label(ax, name, quantity)
    if trusted is None or trusted == times[-1]:
        return
    if len(times) == 1:
        ax.set_title(f"trusted only until t = {trusted:.4g}", color=style.ALERT, fontsize="small")
        return
    limits = ax.get_xlim()
    edge = trusted if one_way else float(np.argmax(times == trusted))  # the first visit, which is the safe one
    ax.axvspan(edge, limits[int(horizontal[-1] > horizontal[0])], color="0.7", alpha=0.45, linewidth=0)
    line = ax.axvline(edge, color=style.ALERT, linestyle="--")
    ax.set_xlim(limits)
    style.legend(ax, [(line, f"trusted until t = {trusted:.4g}")], loc="upper right")
