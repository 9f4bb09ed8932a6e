"""Panels of one ground state, and of the search for a current's amplitude."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._base.display import assignments, current_unit, shown
from .._solve.amplitude import Amplitude
from .._solve.levels import Spectrum
from .._solve.result import Result
from . import style


def title(result: Result | Spectrum, *, without: str = "") -> str:
    number = "N" if result.settings.particles else "⟨N⟩"
    particles = result[0].particles if isinstance(result, Spectrum) else result.particles
    values = {name: value for name, value in result.parameters.items() if name != without}
    number = "density" if isinstance(result, Result) and result._model.infinite else number
    numbers = {f"{number} of {name}": count for name, count in result.settings.populations.items()}
    values |= (numbers or {number: float(f"{particles:.5g}")}) | {"D": result.bond_dim}
    return f"{shown(result.hamiltonian)}: {assignments(values)}"


def convergence(ax: Axes, result: Result) -> None:
    """The distance of each iteration's energy from the final one, with a colour for each bond dimension."""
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
