"""What a run of the Hamiltonian `laboratory` gives in hertz, nanokelvin, seconds and atoms per second."""

from __future__ import annotations

from typing import Any

from .._lab.ring import NAME, laboratory_of
from .._sweep.observables import Observable

_COLUMNS = (
    "energy_hz",
    "energy_error_hz",
    "current_per_second",
    "current_error_per_second",
    "energy_nk",
    "chemical_potential_hz",
    "lab_frame_energy_hz",
    "lab_frame_current_per_second",
    "gamma",
    "transverse_ratio",
)


def in_units(result: Any) -> dict[str, float]:
    """A result's numbers under names that end in their unit, or nothing if it comes from no laboratory."""
    laboratory = laboratory_of(result.hamiltonian, result.parameters)
    summary = {} if laboratory is None else laboratory.summary(result)
    return {name: summary[name] for name in _COLUMNS if summary}


def _values(result: Any) -> list[float]:
    return list(in_units(result).values())


def unit_columns(hamiltonian: str) -> list[Observable]:
    """The same, for each point of a sweep."""
    return [Observable(_COLUMNS, _values)] if hamiltonian == NAME else []


def trajectory_in_units(trajectory: Any) -> dict[str, Any]:
    """Further columns of a trajectory."""
    parameters = trajectory.snapshots[0].parameters if trajectory.snapshots else {}
    if (laboratory := laboratory_of(trajectory.hamiltonian, parameters)) is None:
        return {}
    return {
        "time_s": laboratory.seconds(trajectory.times),
        "energy_hz": laboratory.hertz(trajectory.energy),
        "current_per_second": laboratory.atoms_per_second(trajectory.current),
    }
