"""A spectrum in an HDF5 group, with a group for each level."""

from __future__ import annotations

import h5py

from .._base import checks
from .._solve.levels import Level, Spectrum
from .attributes import Layout, read_attributes, write_attributes
from .hdf5 import member, read_json, write_json
from .results import read_run, write_run
from .states import read_solution, write_solution

_LEVEL: Layout = {
    "energy": float,
    "energy_error": float,
    "gap": float,
    "gap_error": float,
    "current": float,
    "current_error": float,
    "particles": float,
    "error_parts": dict,
}


def write_spectrum(group: h5py.Group, spectrum: Spectrum) -> None:
    write_run(group, spectrum)
    write_json(group, "tolerances", spectrum.tolerances)
    for index, level in enumerate(spectrum):
        place = group.create_group(f"levels/{index}")
        write_attributes(place, _LEVEL, level)
        write_solution(place, level._solution)


def read_spectrum(group: h5py.Group) -> Spectrum:
    levels = member(group, "levels")
    places = [member(levels, str(index)) for index in range(checks.whole("the number of levels", len(levels)))]
    return Spectrum(
        **read_run(group),
        tolerances=tuple(checks.positive("tolerance", value) for value in read_json(group, "tolerances")),
        levels=tuple(Level(**read_attributes(place, _LEVEL), solution=read_solution(place)) for place in places),
    )
