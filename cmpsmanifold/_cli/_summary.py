"""A result or a spectrum, as lines for the screen and as JSON."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.display import current_unit, heading, with_error
from .._lab.ring import laboratory_of
from .._runs.units import in_units
from .._solve.levels import Spectrum
from .._solve.result import Result
from .._sweep.species import column_of, current_columns
from ._output import spelt


def _result_in_units(result: Result) -> dict[str, str]:
    if not (lab := in_units(result)):
        return {}
    current = with_error(lab["current_per_second"], lab["current_error_per_second"])
    currents = {
        "current past the barrier": f"{current} atoms per second",
        "current in the laboratory": f"{lab['lab_frame_current_per_second']:.7g} atoms per second",
    }
    mu = lab["chemical_potential_hz"], lab["chemical_potential_error_hz"]
    return {
        "E/h": f"{with_error(lab['energy_hz'], lab['energy_error_hz'])} Hz",
        "E/k_B": f"{lab['energy_nk']:.7g} nK",
        **({} if math.isnan(mu[1]) else {"μ/h": f"{with_error(*mu)} Hz"}),
        **({} if result._model.window else currents),
        "γ": f"{lab['gamma']:.5g}",
    }


def species_columns(result: Result) -> dict[str, Any]:
    """Each species' number and current, under the names that a sweep's table has."""
    name = "density" if result.settings.density else "particles"
    columns = {column_of(name, key): number for key, number in result.settings.populations.items()}
    for each in current_columns(result.species if result._model.is_mixture and not result._model.infinite else ()):
        columns |= zip(each.columns, each.measure(result), strict=True)
    return columns


def level_table(spectrum: Spectrum) -> dict[str, Any]:
    """A column for each number that a level has."""
    names = "energy", "energy_error", "gap", "gap_error", "current", "current_error", "particles"
    table: dict[str, Any] = {name: np.array([getattr(level, name) for level in spectrum]) for name in names}
    unit = current_unit(spectrum.length)
    table |= {"current_over_I0": table["current"] / unit, "current_over_I0_error": table["current_error"] / unit}
    for each in current_columns(spectrum[0].currents if spectrum[0]._model.is_mixture else ()):
        table |= zip(each.columns, np.transpose([each.measure(level) for level in spectrum]), strict=True)
    if laboratory := laboratory_of(spectrum.hamiltonian, spectrum.parameters):
        table |= {f"{name}_hz": laboratory.hertz(table[name]) for name in names[:4]}
        table |= {f"{name}_per_second": laboratory.atoms_per_second(table[name]) for name in names[4:6]}
    return {"level": np.arange(len(spectrum))} | table


def _levels_in_units(spectrum: Spectrum) -> dict[str, str]:
    table, rows = level_table(spectrum), {}
    for i in range(len(spectrum)) if "gap_hz" in table else ():
        if i:
            rows[f"level {i}: gap/h"] = f"{with_error(table['gap_hz'][i], table['gap_error_hz'][i])} Hz"
        if not spectrum[0]._model.window:
            current = with_error(table["current_per_second"][i], table["current_error_per_second"][i])
            rows[f"level {i}: past the barrier"] = f"{current} atoms per second"
    return rows


def summary_of(found: Result | Spectrum, more: dict[str, str] | None = None) -> str:
    units = _result_in_units(found) if isinstance(found, Result) else _levels_in_units(found)
    rows = found._rows(units | (more or {}))
    width = max(map(len, rows))
    return "\n".join([heading(found.hamiltonian, found.parameters), *(f"  {key:{width}}  {rows[key]}" for key in rows)])


def record_of(found: Result | Spectrum) -> dict[str, Any]:
    if isinstance(found, Result):
        parts: dict[str, Any] = {"parts": found.parts, "error_parts": found.error_parts, "degenerate": found.degenerate}
        if found.species:
            parts |= {"currents": found.currents, "current_errors": found.current_errors}
        parts |= {"energy_density": found.energy_density, "energy_density_error": found.energy_density_error}
    else:
        parts = {"error_parts": [level.error_parts for level in found]}
        parts |= {name: column for name, column in level_table(found).items() if name.startswith("current[")}
    about = {"hamiltonian": found.hamiltonian, "parameters": spelt(found.parameters)}
    if found.settings.populations:
        about["populations"] = found.settings.populations
    return {**found.summary(), "length": spelt(found.length), **parts, **about, **in_units(found)}
