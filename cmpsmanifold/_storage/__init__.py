"""Saving and loading. docs/files.md describes the format."""

from __future__ import annotations

from typing import Any

from .._base.disk import PathLike, as_path, locked_unless_ours, open_to_read, replacing, write_all
from .._base.errors import FileError, InputError
from .._sweep import Sweep
from . import hdf5, kinds, sweeps
from .hdf5 import check_output

__all__ = ["check_output", "load", "save"]


def save(obj: Any, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a result, a spectrum, a sweep or a trajectory to an HDF5 file.

    The old file stays until the new one is whole. A file of the same kind is replaced; any other needs `overwrite`.
    """
    kind = "sweep" if isinstance(obj, Sweep) else kinds.kind_of(obj)
    if kind is None:
        raise InputError(
            f"save(obj, path) takes a Result, a Spectrum, a Sweep or a Trajectory first, not a {type(obj).__name__}"
        )
    with locked_unless_ours(path):
        check_output(path, kind, overwrite=overwrite)
        with replacing(path) as stream:
            if kind == "sweep":
                sweeps.write(stream, obj._archive)
            else:
                write_all(stream, kinds.to_bytes(obj))


def load(path: PathLike) -> Any:
    """Read a `Result`, a `Spectrum`, a `Sweep` or a `Trajectory`. No plugin is needed, and no code is run."""
    target = as_path(path)
    with open_to_read(target) as stream:
        with hdf5.reading(stream, str(target)) as root:
            kind = hdf5.read_text(root, "kind")
            if kind in kinds.KINDS:
                hdf5.audit(root)
                return kinds.read(root)
        if kind == "sweep":
            return Sweep(sweeps.Archive.snapshot(stream, str(target)))
    raise FileError(f"{target} holds a {kind!r}, which this version does not know; upgrade cmpsmanifold to read it")
