"""Panels of a spectrum."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from .._base.display import current_unit
from .._solve.levels import Level, Spectrum
from . import gas, style

QUANTITIES = "levels", "current", *gas.QUANTITIES

_MOST_NUMBERED = 6


def level_title(level: Level) -> str:
    energy, gap = f"{level.energy:.6g} ± {level.energy_error:.2g}", f"{level.gap:.4g} ± {level.gap_error:.2g}"
    return f"level: E = {energy}, E − E₀ = {gap}, D = {level.bond_dim}"


def draw(ax: Axes, spectrum: Spectrum, quantity: str) -> None:
    """A mark for each level, or a curve of what is measured in it."""
    if quantity in gas.QUANTITIES:
        return gas.draw(ax, {f"level {index}": level for index, level in enumerate(spectrum)}, quantity)
    if quantity == "levels":
        values, errors = np.append(0, spectrum.gaps), np.append(0, spectrum.gap_errors)
    else:
        values, errors = np.array([spectrum.currents, spectrum.current_errors]) / current_unit(spectrum.length)
    for index, (value, error) in enumerate(zip(values, errors, strict=True)):
        ends, heights = np.array([index - 0.4, index + 0.4]), np.full(2, value)
        (line,) = ax.plot(ends, heights, linewidth=2)
        style.band(ax, ends, heights, np.full(2, error), line.get_color(), floor=-np.inf)
        if len(values) <= _MOST_NUMBERED and (index or quantity != "levels"):
            words = ax.annotate(f"{value:.4g} ± {error:.2g}", (index, value), (0, 4), textcoords="offset points")
            words.set(ha="center", fontsize="x-small", **style.as_text())
    ax.set_xticks(range(len(values)))
    ax.margins(y=0.12)
    style.label(ax, "level", "gap" if quantity == "levels" else "current")
