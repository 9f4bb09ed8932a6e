"""Panels of one ground state, of a spectrum, and of the search for a current's amplitude."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._base.display import assignments, current_unit, shown
from .._solve.amplitude import Amplitude
from .._solve.levels import Level, Spectrum
from .._solve.result import Result
from . import gas, style

_MOST_NUMBERED = 6


def title(result: Result | Spectrum, *, without: str = "") -> str:
    number = "N" if result.settings.particles else "⟨N⟩"
    particles = result[0].particles if isinstance(result, Spectrum) else result.particles
    values = {name: value for name, value in result.parameters.items() if name != without}
    number = "density" if isinstance(result, Result) and result._model.infinite else number
    numbers = {f"{number} of {name}": count for name, count in result.settings.populations.items()}
    values |= (numbers or {number: float(f"{particles:.5g}")}) | {"D": result.bond_dim}
    return f"{shown(result.hamiltonian)}: {assignments(values)}"


def level_title(level: Level) -> str:
    energy, gap = f"{level.energy:.6g} ± {level.energy_error:.2g}", f"{level.gap:.4g} ± {level.gap_error:.2g}"
    return f"level: E = {energy}, E − E₀ = {gap}, D = {level.bond_dim}"


def levels(spectrum: Spectrum, ax: Axes, quantity: str) -> None:
    """A mark for each level, or a curve of what is measured in it."""
    if quantity in gas.QUANTITIES:
        return gas.draw({f"level {index}": level for index, level in enumerate(spectrum)}, ax, quantity)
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


def draw(result: Result, ax: Axes, quantity: str) -> None:
    """What is measured in it, or each iteration's distance from the final energy, with a colour for each D."""
    if quantity in gas.QUANTITIES:
        return gas.draw({"": result}, ax, quantity)
    history, entries = result.history, []
    distance = np.abs(history["energy"] - result.energy)
    distance[distance == 0] = np.nan
    iterations = np.arange(1, len(history) + 1)
    for D in np.unique(history["bond_dim"]):
        (line,) = ax.plot(iterations, np.where(history["bond_dim"] == D, distance, np.nan), ".-", markersize=2)
        entries.append((line, f"D = {D}"))
    if 0 < result.energy_error < np.inf:
        line = ax.axhline(result.energy_error, color="black", linestyle="--", linewidth=1)
        entries.append((line, "error estimate"))
    if np.isfinite(distance).any():
        ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    style.legend(ax, entries, ncols=1 + len(entries) // 7, loc="lower left")
    style.label(ax, "iteration", "|E − final E| [ℓ⁻²]")


def amplitude(ax: Axes, found: Amplitude) -> None:
    """The currents that the search solved for, and the largest."""
    unit, fluxes = current_unit(found.results[0].length), np.array(found.fluxes)
    values, errors = np.array([(abs(result.current), result.current_error) for result in found.results]).T / unit
    ax.errorbar(fluxes, values, style.error_bars(errors), fmt="o", markersize=4, capsize=2)
    line = ax.axhline(found.value / unit, color="black", linestyle="--", linewidth=1)
    if np.isfinite(found.error):
        ax.axhspan((found.value - found.error) / unit, (found.value + found.error) / unit, color="0.5", alpha=0.2)
    bad = np.array([not result.converged for result in found.results])
    words = f"α/I₀ = {found.value / unit:.4g} ± {found.error / unit:.2g}, not per particle"
    style.legend(ax, [(line, words), *style.mark_unconverged(ax, fluxes[bad], values[bad])], loc="lower left")
    ax.set_xlim(0, 0.5)
    ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    style.label(ax, "flux", "current |I|/I₀ of all particles")
