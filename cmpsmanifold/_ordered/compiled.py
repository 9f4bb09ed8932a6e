"""What the ordered cMPS hands to the compiled kernel. `_kernel/ordered.h` describes the types."""

from __future__ import annotations

import ctypes
import functools
from typing import Any

import numpy as np

from .. import _kernel as kernel
from .._base.arrays import Array
from .mesh import Mesh

_FIRST = ctypes.c_char * 0


def is_built() -> bool:
    return kernel.KERNEL is not None


def pointer(array: Array) -> Any:
    """To its numbers by rows. It keeps a copy alive, if one was needed."""
    try:
        return _FIRST.from_buffer(array.data)
    except TypeError:  # it has gaps, or is read-only
        return _FIRST.from_buffer(array.copy().data)


class Tables(ctypes.Structure):
    """A mesh, as the kernel reads it."""

    _fields_ = (("functions", ctypes.c_int), ("points", ctypes.c_int), ("arrays", ctypes.POINTER(ctypes.c_char) * 5))


@functools.lru_cache(8)
def tables(mesh: Mesh) -> object:
    arrays = (np.asarray(mesh.edges, float), mesh.rule.weights, *mesh.basis[:3])
    return ctypes.pointer(Tables(mesh.degree + 1, mesh.points, tuple(map(pointer, arrays))))
