"""A result and its parts, each written into an HDF5 group of its own."""

from __future__ import annotations

import math
from typing import Any

import h5py
import numpy as np

from .._base import checks
from .._ground.result import Result, Rung
from .._ground.settings import Settings
from .._optimise.status import HISTORY, Status
from .attributes import Layout, read_attributes, write_attributes
from .hdf5 import member, read_array, read_json, write_array, write_json
from .models import read_model, write_model
from .states import read_projection, read_state, write_projection, write_state

_RUNG: Layout = {
    "epsilon": float,
    "energy": float,
    "current": float,
    "particles": float,
    "chemical_potential": float,
    "status": Status,
    "residual": float,
}
_RESULT: Layout = {
    "energy": float,
    "energy_error": float,
    "current": float,
    "current_error": float,
    "particles": float,
    "chemical_potential": float,
    "epsilon": float,
    "parts": dict,
}
_RUN: Layout = {
    "status": Status,
    "hamiltonian": str,
    "parameters": dict,
    "evaluations": int,
    "seconds": float,
    "version": str,
}
_RUNG_SINCE_2: Layout = {"epsilon_error": float}
_RESULT_SINCE_2: Layout = {"error_parts": dict}
_SETTINGS = (
    "particles",
    "mean_particles",
    "chemical_potential",
    "density",
    "populations",
    "bond_dim",
    "tolerance",
    "current_tolerance",
    "epsilon",
    "max_iterations",
    "seed",
    "engine",
    "optimiser",
    "optimiser_settings",
)
_HISTORY = ["stage", "bond_dim", "epsilon", "iteration", "evaluations", "seconds", "value", "energy", "particles"]


def read_settings(group: h5py.Group) -> Settings:
    """The attribute `settings`. The size comes last, so that a file from a larger machine passes the memory check."""
    values = read_json(group, "settings")
    bond_dim = values.pop("bond_dim")
    settings = Settings(**values)
    object.__setattr__(settings, "bond_dim", None if bond_dim is None else checks.whole("bond_dim", bond_dim))
    return settings


def write_run(group: h5py.Group, run: Any) -> None:
    """What a result and a spectrum tell of their search."""
    write_attributes(group, _RUN, run)
    write_json(group, "settings", {name: getattr(run.settings, name) for name in _SETTINGS})
    write_array(group, "history", run.history[_HISTORY])


def read_run(group: h5py.Group) -> dict[str, Any]:
    history = read_array(group, "history")[_HISTORY].astype(HISTORY)
    return read_attributes(group, _RUN) | {"settings": read_settings(group), "history": history}


def write_gas(group: h5py.Group, gas: Any) -> None:
    """What a result and a level need to measure themselves."""
    write_state(group.create_group("state"), gas.state)
    write_model(group.create_group("model"), gas._model)
    write_projection(group.create_group("projection"), gas._projection)
    ladder = group.create_group("ladder")
    for index, rung in enumerate(gas.ladder):
        step = ladder.create_group(str(index))
        write_attributes(step, {**_RUNG, **_RUNG_SINCE_2}, rung)
        if rung.currents:
            write_array(step, "currents", np.array(rung.currents, float))
        write_state(step.create_group("state"), rung.state)


def _read_rung(group: h5py.Group) -> Rung:
    currents = tuple(read_array(group, "currents").astype(float).tolist()) if "currents" in group else ()
    return Rung(
        **read_attributes(group, _RUNG, _RUNG_SINCE_2), currents=currents, state=read_state(member(group, "state"))
    )


def read_gas(group: h5py.Group) -> dict[str, Any]:
    steps, state = member(group, "ladder"), read_state(member(group, "state"))
    ladder = tuple(_read_rung(member(steps, str(index))) for index in range(len(steps)))
    model, projection = read_model(member(group, "model")), read_projection(member(group, "projection"))
    for each in (state, *(rung.state for rung in ladder)):
        if len(each.bulk_fluxes) != len(model.kinds) or (each.length == math.inf and not model.infinite):
            raise ValueError("a state does not fit the model's species or its length")
    return {"state": state, "model": model, "projection": projection, "ladder": ladder}


def write_result(group: h5py.Group, result: Result) -> None:
    write_attributes(group, {**_RESULT, **_RESULT_SINCE_2}, result)
    write_run(group, result)
    write_gas(group, result)


def read_result(group: h5py.Group) -> Result:
    return Result(**read_attributes(group, _RESULT, _RESULT_SINCE_2), **read_run(group), **read_gas(group))
