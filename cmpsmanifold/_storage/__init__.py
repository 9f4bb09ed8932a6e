"""Saving and loading. docs/files.md describes the format."""

from __future__ import annotations

from typing import Any

from .._base.disk import PathLike, as_path, locked_unless_ours, open_to_read, replacing, write_all
from .._base.errors import FileError, InputError
from .._evolution import Trajectory
from .._ground.result import Result
from .._sweep import Sweep
from . import hdf5, results, sweeps, trajectories
from .output import check_output

__all__ = ["check_output", "load", "save"]

_KINDS = {Result: "result", Sweep: "sweep", Trajectory: "trajectory"}
_WRITERS: dict[str, Any] = {"result": results.write_result, "trajectory": trajectories.write}
_READERS: dict[str, Any] = {"result": results.read_result, "trajectory": trajectories.read}


def _kind_of(obj: object) -> str:
    for cls, kind in _KINDS.items():
        if isinstance(obj, cls):
            return kind
    raise InputError(f"save(obj, path) takes a Result, a Sweep or a Trajectory first, not a {type(obj).__name__}")


def save(obj: Any, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a result, a sweep or a trajectory to an HDF5 file.

    The old file stays until the new one is whole. A file of the same kind is replaced; any other needs `overwrite`.
    """
    kind = _kind_of(obj)
    with locked_unless_ours(path):
        check_output(path, kind, overwrite=overwrite)
        with replacing(path) as stream:
            if kind == "sweep":
                sweeps.write(stream, obj._archive)
            else:
                write_all(stream, hdf5.image(kind, lambda root: _WRITERS[kind](root, obj)))


def load(path: PathLike) -> Any:
    """Read a `Result`, a `Sweep` or a `Trajectory`. No plugin is needed, and nothing in the file is run."""
    target = as_path(path)
    with open_to_read(target) as stream:
        with hdf5.reading(stream, str(target)) as root:
            kind = hdf5.read_text(root, "kind")
            if kind in _READERS:
                hdf5.audit(root)
                return _READERS[kind](root)
        if kind == "sweep":
            return Sweep(sweeps.Archive.snapshot(stream, str(target)))
    raise FileError(f"{target} holds a {kind!r}, which this version does not know; upgrade cmpsmanifold to read it")
