"""What a run of the Hamiltonian `laboratory` gives in hertz, nanokelvin, seconds and atoms per second."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .._lab.ring import NAME, laboratory_of
from .._solve.levels import Spectrum
from .._solve.result import Result
from .._sweep.observables import Observable

_COLUMNS = (
    "energy_hz",
    "energy_error_hz",
    "current_per_second",
    "current_error_per_second",
    "energy_nk",
    "chemical_potential_hz",
    "chemical_potential_error_hz",
    "lab_frame_energy_hz",
    "lab_frame_current_per_second",
    "gamma",
    "transverse_ratio",
)


def _level_columns(count: int) -> list[str]:
    gaps = [f"gap_{index}{end}_hz" for index in range(1, count) for end in ("", "_error")]
    return [*gaps, *_COLUMNS[:4]]


def in_units(found: Result | Spectrum) -> dict[str, float]:
    """The numbers under names that end in their unit, or nothing if they come from no laboratory.

    The chemical potential is NaN unless it is known already.
    """
    if (laboratory := laboratory_of(found.hamiltonian, found.parameters)) is None:
        return {}
    if isinstance(found, Result):
        summary = laboratory._summary(found, solve=False)
        return {name: summary[name] for name in _COLUMNS}
    ground = found[0]
    energies = [*np.column_stack([found.gaps, found.gap_errors]).flat, ground.energy, ground.energy_error]
    values = np.append(laboratory.hertz(energies), laboratory.atoms_per_second([ground.current, ground.current_error]))
    return dict(zip(_level_columns(len(found)), values.tolist(), strict=True))


def _values(columns: tuple[str, ...], found: Result | Spectrum) -> list[float]:
    values = in_units(found)
    return [values.get(name, np.nan) for name in columns]


def unit_columns(hamiltonian: str, levels: int) -> list[Observable]:
    """The same, for each point of a sweep."""
    columns = tuple(_level_columns(levels)) if levels else _COLUMNS
    return [Observable(columns, functools.partial(_values, columns))] if hamiltonian == NAME else []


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
