"""One result, as lines for the screen and as JSON."""

from __future__ import annotations

import math
from typing import Any

from .._base.display import current_unit
from .._ground.result import Result
from .._runs.units import in_units


def _with_error(value: float, error: float) -> str:
    return f"{value + 0.0:.10g} ± {error:.2g}" if math.isfinite(error) else f"{value + 0.0:.10g} (no error estimate)"


def _in_units(result: Result) -> dict[str, str]:
    if not (lab := in_units(result)):
        return {}
    current = _with_error(lab["current_per_second"], lab["current_error_per_second"])
    return {
        "E/h": f"{_with_error(lab['energy_hz'], lab['energy_error_hz'])} Hz",
        "E/k_B": f"{lab['energy_nk']:.7g} nK",
        "μ/h": f"{lab['chemical_potential_hz']:.7g} Hz",
        "current past the barrier": f"{current} atoms per second",
        "current in the laboratory": f"{lab['lab_frame_current_per_second']:.7g} atoms per second",
        "γ": f"{lab['gamma']:.5g}",
    }


def summary_of(result: Result, more: dict[str, str] | None = None) -> str:
    length, unit = result.length, current_unit(result.length)
    parameters = ", ".join(
        f"{key} = {value:.10g}" if isinstance(value, float) else f"{key} = {value!s:.60}"
        for key, value in result.parameters.items()
        if value is not None
    )
    rows = {
        "status": f"{result.status}: {result.status.explanation}",
        "energy E": _with_error(result.energy, result.energy_error),
        "E/L": _with_error(result.energy / length, result.energy_error / length),
        **{f"E, {part} part": f"{value + 0.0:.10g}" for part, value in result.parts.items() if value},
        "current I": _with_error(result.current, result.current_error),
        "I/I₀ (I₀ = 4π/L²)": _with_error(result.current / unit, result.current_error / unit),
        "particles N": f"{result.particles:.10g}",
        "chemical potential μ": f"{result.chemical_potential:.7g}",
        "bond dimension D": f"{result.bond_dim}",
        **_in_units(result),
        **(more or {}),
        "work": f"{result.iterations} iterations of {result.settings.optimiser}, {result.seconds:.1f} CPU seconds",
    }
    width = max(map(len, rows))
    return "\n".join([f"{result.hamiltonian}: {parameters}", *(f"  {key:{width}}  {rows[key]}" for key in rows)])


def record_of(result: Result) -> dict[str, Any]:
    about = {"hamiltonian": result.hamiltonian, "parameters": result.parameters}
    return {**result.summary(), "length": result.length, "parts": result.parts, **about, **in_units(result)}
