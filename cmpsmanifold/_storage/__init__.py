"""Saving and loading. docs/files.md describes the format."""

from __future__ import annotations

import importlib
import os
from typing import Any

from .._base.errors import FileError, InputError
from .._ground.result import Result
from . import hdf5
from .disk import PathLike, as_path, locked, locked_unless_ours, open_to_read, replacing, write_all
from .hdf5 import read_array, read_json, read_text, write_array, write_json, write_text
from .results import (
    read_model,
    read_projection,
    read_result,
    read_state,
    write_model,
    write_projection,
    write_result,
    write_state,
)

__all__ = [
    "check_output",
    "load",
    "locked",
    "read_array",
    "read_json",
    "read_model",
    "read_projection",
    "read_result",
    "read_state",
    "read_text",
    "save",
    "write_array",
    "write_json",
    "write_model",
    "write_projection",
    "write_result",
    "write_state",
    "write_text",
]


def _module(name: str) -> Any:
    return importlib.import_module(f"cmpsmanifold.{name}")


def _kind_of(obj: object) -> str:
    if isinstance(obj, Result):
        return "result"
    if isinstance(obj, _module("_sweep").Sweep):
        return "sweep"
    if type(obj).__module__.startswith("cmpsmanifold._evolution") and isinstance(obj, _module("_evolution").Trajectory):
        return "trajectory"
    raise InputError(f"save(obj, path) takes a Result, a Sweep or a Trajectory first, not a {type(obj).__name__}")


def check_output(path: PathLike, kind: str, *, overwrite: bool = False) -> bool:
    """Refuse an output that holds anything but a `kind`, unless `overwrite`. Tell whether there is one to continue."""
    target = as_path(path)
    if not os.path.exists(target):
        return False
    if not target.is_file():
        raise FileError(f"{target} is a folder or a device; give the name of a file")
    if not os.access(target, os.W_OK):
        raise FileError(f"{target} is read-only; choose another name")
    if overwrite or not target.stat().st_size:
        return False
    mend = "It was left as it is: choose another name, or replace it with --overwrite (overwrite=True in Python)"
    try:
        with open_to_read(target) as stream, hdf5.reading(stream, str(target)) as root:
            found = read_text(root, "kind")
    except FileError as error:
        raise FileError(f"{str(error).partition('; ')[0]}. {mend}") from None
    if found != kind:
        raise FileError(f"{target} exists and holds a {found}, not a {kind}. {mend}")
    return True


def save(obj: Any, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a result, a sweep or a trajectory to an HDF5 file.

    The old file stays until the new one is whole. A file of the same kind is replaced; any other needs `overwrite`.
    """
    kind = _kind_of(obj)
    with locked_unless_ours(path):
        check_output(path, kind, overwrite=overwrite)
        with replacing(path) as stream:
            if kind == "sweep":
                _module("_sweep.storage").write(stream, obj._archive)
            else:
                write = write_result if kind == "result" else _module("_evolution.storage").write
                write_all(stream, hdf5.image(kind, lambda root: write(root, obj)))


def load(path: PathLike) -> Any:
    """Read a `Result`, a `Sweep` or a `Trajectory`. No plugin is needed, and nothing in the file is run."""
    target = as_path(path)
    with open_to_read(target) as stream:
        with hdf5.reading(stream, str(target)) as root:
            kind = read_text(root, "kind")
            if kind in ("result", "trajectory"):
                hdf5.audit(root)
                return read_result(root) if kind == "result" else _module("_evolution.storage").read(root)
        if kind == "sweep":
            return _module("_sweep").Sweep(_module("_sweep.storage").Archive.snapshot(stream, str(target)))
    raise FileError(f"{target} holds a {kind!r}, which this version does not know; upgrade cmpsmanifold to read it")
