"""A result and its parts, each written into an HDF5 group of its own."""

from __future__ import annotations

import io

import h5py

from .._base import checks
from .._ground.result import Result, Rung
from .._ground.settings import Settings
from .._optimise.status import HISTORY, Status
from . import hdf5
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
    "status": Status,
    "epsilon": float,
    "parts": dict,
    "hamiltonian": str,
    "parameters": dict,
    "evaluations": int,
    "seconds": float,
    "version": str,
}
_SETTINGS = (
    "particles",
    "mean_particles",
    "chemical_potential",
    "bond_dim",
    "tolerance",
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


def write_result(group: h5py.Group, result: Result) -> None:
    write_attributes(group, _RESULT, result)
    write_json(group, "settings", {name: getattr(result.settings, name) for name in _SETTINGS})
    write_state(group.create_group("state"), result.state)
    write_model(group.create_group("model"), result._model)
    write_projection(group.create_group("projection"), result._projection)
    write_array(group, "history", result.history[_HISTORY])
    ladder = group.create_group("ladder")
    for index, rung in enumerate(result.ladder):
        step = ladder.create_group(str(index))
        write_attributes(step, _RUNG, rung)
        write_state(step.create_group("state"), rung.state)


def read_result(group: h5py.Group) -> Result:
    ladder = member(group, "ladder")
    steps = [member(ladder, str(index)) for index in range(len(ladder))]
    return Result(
        **read_attributes(group, _RESULT),
        settings=read_settings(group),
        state=read_state(member(group, "state")),
        model=read_model(member(group, "model")),
        projection=read_projection(member(group, "projection")),
        history=read_array(group, "history")[_HISTORY].astype(HISTORY),
        ladder=tuple(Rung(**read_attributes(step, _RUNG), state=read_state(member(step, "state"))) for step in steps),
    )


def to_bytes(result: Result) -> bytes:
    """A result file's bytes."""
    return hdf5.image("result", lambda root: write_result(root, result))


def from_bytes(data: bytes, name: str) -> Result:
    with hdf5.reading(io.BytesIO(data), name) as root:
        return read_result(root)
