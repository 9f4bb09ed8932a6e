"""A result or a spectrum in an HDF5 group."""

from __future__ import annotations

import math
from typing import Any

import attrs
import h5py

from .._base import checks
from .._method.settings import Settings
from .._method.status import HISTORY, Status
from .._solve.chemical_potential import Estimate
from .._solve.levels import Level, Spectrum
from .._solve.result import CHEMICAL_POTENTIAL, Result, Searched
from .attributes import Layout, read_attributes, write_attributes
from .hdf5 import member, read_array, read_json, write_array, write_json
from .states import read_solution, write_solution

_NUMBERS = dict.fromkeys(["energy", "energy_error", "current", "current_error", "particles"], float)
_RESULT: Layout = {**_NUMBERS, "parts": dict}
_LEVEL: Layout = {**_NUMBERS, "gap": float, "gap_error": float, "error_parts": dict}
_RUN: Layout = {
    "status": Status,
    "hamiltonian": str,
    "parameters": dict,
    "evaluations": int,
    "seconds": float,
    "version": str,
}
_RESULT_SINCE_2: Layout = {"error_parts": dict}
_HISTORY = ["stage", "bond_dim", "epsilon", "iteration", "evaluations", "seconds", "value", "energy", "particles"]


def _read_settings(group: h5py.Group) -> Settings:
    """The attribute `settings`. The size comes last, so that a file from a larger machine passes the memory check."""
    values = read_json(group, "settings")
    bond_dim = values.pop("bond_dim")
    settings = Settings(**values)
    object.__setattr__(settings, "bond_dim", None if bond_dim is None else checks.whole("bond_dim", bond_dim))
    return settings


def _write_run(group: h5py.Group, run: Searched) -> None:
    write_attributes(group, _RUN, run)
    write_json(group, "settings", attrs.asdict(run.settings))
    write_array(group, "history", run.history[_HISTORY])


def _read_run(group: h5py.Group) -> dict[str, Any]:
    history = read_array(group, "history")[_HISTORY].astype(HISTORY)
    return read_attributes(group, _RUN) | {"settings": _read_settings(group), "history": history}


def write_result(group: h5py.Group, result: Result) -> None:
    write_attributes(group, {**_RESULT, **_RESULT_SINCE_2}, result)
    if result._multiplier is not None:
        group.attrs["multiplier"] = result._multiplier
    if not math.isnan((mu := result._mu(solve=False)).error):
        group.attrs.update(zip(CHEMICAL_POTENTIAL, mu, strict=True))
    _write_run(group, result)
    write_solution(group, result._solution)


def read_result(group: h5py.Group) -> Result:
    """What formats 1 and 2 call the chemical potential has no error, and is the solver's multiplier."""
    numbers, run = read_attributes(group, _RESULT, {**_RESULT_SINCE_2, "multiplier": float}), _read_run(group)
    if "chemical_potential_error" not in group.attrs:
        if "chemical_potential" in group.attrs:
            numbers["multiplier"] = float(group.attrs["chemical_potential"])
    elif run["settings"].particles:
        numbers["chemical_potential"] = Estimate(*(float(group.attrs[name]) for name in CHEMICAL_POTENTIAL))
    return Result(**numbers, **run, solution=read_solution(group))


def write_spectrum(group: h5py.Group, spectrum: Spectrum) -> None:
    _write_run(group, spectrum)
    write_json(group, "tolerances", spectrum.tolerances)
    for index, level in enumerate(spectrum):
        place = group.create_group(f"levels/{index}")
        write_attributes(place, _LEVEL, level)
        write_solution(place, level._solution)


def read_spectrum(group: h5py.Group) -> Spectrum:
    levels = member(group, "levels")
    places = [member(levels, str(index)) for index in range(checks.whole("the number of levels", len(levels)))]
    return Spectrum(
        **_read_run(group),
        tolerances=tuple(checks.positive("tolerance", value) for value in read_json(group, "tolerances")),
        levels=tuple(Level(**read_attributes(place, _LEVEL), solution=read_solution(place)) for place in places),
    )
