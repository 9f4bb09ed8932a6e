"""A result or a spectrum, as lines for the screen and as JSON."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.display import current_unit
from .._lab.ring import laboratory_of
from .._runs.units import in_units
from .._solve.levels import Spectrum
from .._solve.result import Result
from .._sweep.species import column_of, current_columns
from ._output import spelt


def _with_error(value: float, error: float) -> str:
    return f"{value + 0.0:.10g} ± {error:.2g}" if math.isfinite(error) else f"{value + 0.0:.10g} (no error estimate)"


def _in_units(result: Result) -> dict[str, str]:
    if not (lab := in_units(result)):
        return {}
    current = _with_error(lab["current_per_second"], lab["current_error_per_second"])
    currents = {
        "current past the barrier": f"{current} atoms per second",
        "current in the laboratory": f"{lab['lab_frame_current_per_second']:.7g} atoms per second",
    }
    mu = lab["chemical_potential_hz"], lab["chemical_potential_error_hz"]
    return {
        "E/h": f"{_with_error(lab['energy_hz'], lab['energy_error_hz'])} Hz",
        "E/k_B": f"{lab['energy_nk']:.7g} nK",
        **({} if math.isnan(mu[1]) else {"μ/h": f"{_with_error(*mu)} Hz"}),
        **({} if result._model.window else currents),
        "γ": f"{lab['gamma']:.5g}",
    }


def _parts(result: Result, name: str) -> dict[str, str]:
    """The named parts of an error bar, the largest first."""
    parts = sorted(result.error_parts.get(name, {}).items(), key=lambda part: -part[1])
    text = ", ".join(f"{part} {size:.2g}" for part, size in parts if size)
    return {f"{name} error's parts": text} if text else {}


def _chemical_potential(result: Result) -> dict[str, str]:
    """Only if that takes no further solves."""
    title = "mean chemical potential" if result._model.is_mixture else "chemical potential μ"
    return {} if math.isnan((mu := result._mu(solve=False)).error) else {title: _with_error(*mu)}


def _line_rows(result: Result) -> dict[str, str]:
    rows = {"energy density E/L": _with_error(result.energy, result.energy_error), **_parts(result, "energy")}
    rows |= {f"E/L, {part} part": f"{value + 0.0:.10g}" for part, value in result.parts.items() if value}
    rows |= {"density N/L": f"{result.particles:.10g}"} | _numbers(result, "density")
    return rows | _chemical_potential(result)


def _numbers(found: Result | Spectrum, title: str) -> dict[str, str]:
    return {f"{title} of {name}": f"{number:.10g}" for name, number in found.settings.populations.items()}


def species_columns(result: Result) -> dict[str, Any]:
    """Each species' number and current, under the names that a sweep's table has."""
    name = "density" if result.settings.density else "particles"
    columns = {column_of(name, key): number for key, number in result.settings.populations.items()}
    for each in current_columns(result.species if result._model.is_mixture and not result._model.infinite else ()):
        columns |= zip(each.columns, each.measure(result), strict=True)
    return columns


def _result_rows(result: Result) -> dict[str, str]:
    if result._model.infinite:
        return _line_rows(result)
    length, unit, window = result.length, current_unit(result.length), result._model.window
    rows = {"energy E": _with_error(result.energy, result.energy_error), **_parts(result, "energy")}
    if window is None:
        rows["E/L"] = _with_error(result.energy / length, result.energy_error / length)
    rows |= {f"E, {part} part": f"{value + 0.0:.10g}" for part, value in result.parts.items() if value}
    if window is None:
        rows |= {"current I": _with_error(result.current, result.current_error), **_parts(result, "current")}
        rows["I/I₀ (I₀ = 4π/L²)"] = _with_error(result.current / unit, result.current_error / unit)
        for name, current in result.currents.items() if result._model.is_mixture else ():
            rows[f"current of {name}"] = _with_error(current, result.current_errors[name])
    else:
        rows["solved within"] = f"x = {window[0]:.4g} to {window[1]:.4g}"
    if result.degenerate:
        rows["degenerate"] = "two windings with opposite currents cross at this flux"
    rows |= {"particles N": f"{result.particles:.10g}"} | _numbers(result, "particles")
    return rows | _chemical_potential(result) | _in_units(result)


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


def _spectrum_rows(spectrum: Spectrum) -> dict[str, str]:
    table, rows = level_table(spectrum), {}
    species = {name: column_of("current", name) for name in spectrum[0].currents}
    lines = [
        ("energy E", "energy", "energy_error", ""),
        ("gap E − E₀", "gap", "gap_error", ""),
        ("gap/h", "gap_hz", "gap_error_hz", " Hz"),
        ("current I", "current", "current_error", ""),
        ("I/I₀", "current_over_I0", "current_over_I0_error", ""),
        *((f"current of {name}", column, f"{column}_error", "") for name, column in species.items()),
        ("past the barrier", "current_per_second", "current_error_per_second", " atoms per second"),
    ]
    for index in range(len(spectrum)):
        for title, value, error, unit in lines:
            if spectrum[0]._model.window and value.startswith("current"):
                continue
            if value in table and (index or not value.startswith("gap")):
                rows[f"level {index}: {title}"] = _with_error(table[value][index], table[error][index]) + unit
    return rows


def summary_of(found: Result | Spectrum, more: dict[str, str] | None = None) -> str:
    parameters = ", ".join(
        f"{key} = {value:.10g}" if isinstance(value, float) else f"{key} = {value!s:.60}"
        for key, value in found.parameters.items()
        if value is not None
    )
    steps = "passes of the ordered cMPS"
    if found._found[0].solution.method == "uniform":
        steps = f"iterations of {found.settings.optimiser}"
    rows = {
        "status": f"{found.status}: {found.status.explanation}",
        **(_result_rows(found) if isinstance(found, Result) else _spectrum_rows(found)),
        **(more or {}),
        "bond dimension D": f"{found.bond_dim}",
        "work": f"{found.iterations} {steps}, {found.seconds:.1f} CPU seconds",
    }
    width = max(map(len, rows))
    return "\n".join([f"{found.hamiltonian}: {parameters}", *(f"  {key:{width}}  {rows[key]}" for key in rows)])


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
