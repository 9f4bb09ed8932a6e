"""The compiled kernel of the searches and the span. `KERNEL` is None in a checkout that was never built.

It has no BLAS of its own, and calls scipy's. `kernel.h` describes its types.
"""

from __future__ import annotations

import ctypes
import enum
from typing import Any

from scipy.linalg import cython_blas, cython_lapack

from .._base.errors import NumericalError
from .name import library_path

POWERS = 8
"""A word holds fewer particles than this."""

ROUTINES = (
    "dgemm zgemm sgemm cgemm daxpy saxpy dpotrf spotrf dtrsv ztrsv strsv dgemv zgemv dgetrf zgetrf "
    "zgeqrf zungqr zgeev dsyev zgetri"
)

_TYPES = {"p": ctypes.c_void_p, "i": ctypes.c_int, "d": ctypes.c_double}
_ENTRIES = {
    "ring_new": "iiddppppip",
    "ring_norms": "iiddppppp",
    "point_new": "pppp",
    "point_settle": "pppp",
    "point_measure": "ppp",
    "point_gradient": "ppddp",
    "point_densities": "pp",
    "frame_new": "pppp",
    "frame_transform": "pippp",
    "frame_strain": "ppppp",
    "arc_new": "iiddppppp",
    "arc_integrate": "pipippd",
    "shaped_new": "ppppp",
    "shaped_settle": "pdipp",
    "shaped_measure": "pppp",
    "shaped_traces": "ipp",
    "shaped_gradient": "pdddp",
    "march_across": "pi",
    "chain_side": "ppppdiipiiiippp",
    "chain_source": "piidpppiipiipp",
    "chain_gram": "piiiipppp",
    "particle_new": "piiiipipppipppiipppddpip",
    "particle_norm": "pp",
    "particle_solve": "pdpp",
    "particle_gains": "pp",
}
"""The arguments of each entry point after its BLAS and its handle: pointers, integers and doubles."""


class Status(enum.IntEnum):
    DONE, OUT_OF_MEMORY, TOO_CLOSE, TOO_MANY, NOT_FINITE = range(5)


def _routines() -> Any:
    """The addresses of scipy's routines, or None if they do not take plain `int`."""
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    known = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    capsules = [known[routine] for routine in ROUTINES.split()]
    if b" int *" not in name(known["dgemm"]):
        return None
    return (ctypes.c_void_p * len(capsules))(*(address(capsule, name(capsule)) for capsule in capsules))


def _loaded() -> Any:
    try:
        library: Any = ctypes.CDLL(str(library_path()))
    except OSError:
        return None
    for name, letters in _ENTRIES.items():
        getattr(library, name).argtypes = [_TYPES[letter] for letter in "pp" + letters]
    library.handle_free.argtypes, library.handle_free.restype = [ctypes.c_void_p], None
    library.blas = _routines()
    return library if library.blas else None


KERNEL = _loaded()


class Handle(ctypes.Structure):
    """An `object` of the kernel, and the memory that its calls have kept. It keeps alive what the object `needs`."""

    _fields_ = (("chunks", ctypes.c_void_p), ("object", ctypes.c_void_p))

    def __init__(self, *needs: object) -> None:
        self._needs, self._kernel, self._address = needs, KERNEL, ctypes.addressof(self)

    def call(self, entry: str, *arguments: object) -> Status:
        """Arrays go in as their bytes, and come out through their addresses."""
        status = getattr(self._kernel, entry)(self._kernel.blas, self._address, *arguments)
        if not status:
            return Status.DONE
        if status == Status.OUT_OF_MEMORY:
            raise MemoryError("the kernel ran out of memory; choose a smaller bond dimension")
        if status == Status.NOT_FINITE:
            raise NumericalError("the state's matrices overflow")
        return Status(status)

    def __del__(self) -> None:
        self._kernel.handle_free(self._address)
