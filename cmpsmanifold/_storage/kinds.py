"""The kinds of file that are written and read in one piece."""

from __future__ import annotations

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import h5py

from .._solve.levels import Spectrum
from .._solve.result import Result
from . import hdf5, results


class Kind(NamedTuple):
    cls: type
    write: Callable[[h5py.Group, Any], None]
    read: Callable[[h5py.Group], Any]


KINDS = ("result", "spectrum", "trajectory")


def _kind(name: str) -> Kind:
    if name == "trajectory":  # imported here, since its integrators would slow the start of every worker
        from .._evolution import Trajectory
        from . import trajectories

        return Kind(Trajectory, trajectories.write, trajectories.read)
    return {
        "result": Kind(Result, results.write_result, results.read_result),
        "spectrum": Kind(Spectrum, results.write_spectrum, results.read_spectrum),
    }[name]


def kind_of(obj: object) -> str | None:
    return next((name for name in KINDS if isinstance(obj, _kind(name).cls)), None)


def to_bytes(obj: object) -> bytes:
    """A whole file."""
    name = str(kind_of(obj))
    return hdf5.image(name, lambda root: _kind(name).write(root, obj))


def read(group: h5py.Group) -> Any:
    return _kind(hdf5.read_text(group, "kind")).read(group)


def from_bytes(data: bytes, name: str = "a point's result") -> Any:
    with hdf5.reading(io.BytesIO(data), name) as root:
        return read(root)
