"""e^{LT} of a real state in the compiled kernel, from isolated slow modes or by scaling and squaring."""

from __future__ import annotations

import ctypes
import weakref

import numpy as np

from ..._base.arrays import Array
from ..._kernel import Handle, Status
from ..state.cmps import CMPS
from .costs import CROWDED
from .subspace import MEASURING
from .trail import Trail

_MODES_FROM = 5  # bond dimension
_SQUARING_UP_TO = 12
_FOLLOWED = 1e-9  # a looser cutoff is an optimiser's


class CompiledRing:
    """All that depends on Q, R and the sectors alone. A ring that was squared has no `trail`."""

    def __init__(self, handle: Handle, trail: Trail | None) -> None:
        self.handle, self.trail = handle, trail
        self.points: weakref.WeakValueDictionary[bytes, Handle] = weakref.WeakValueDictionary()
        """An evaluation for each B, whose integrals serve other particle numbers too."""


def _arguments(state: CMPS, phases: Array, cutoff: float) -> tuple[object, ...]:
    arrays = state.Q.tobytes(), state.R.tobytes(), phases.astype(complex, copy=False).tobytes()
    return state.bond_dim, len(phases), state.length, cutoff, *arrays


def compiled_norms(state: CMPS, phases: Array, cutoff: float) -> Array:
    """⟨Ψ|z^N̂|Ψ⟩ for each z, by squaring."""
    norms = np.empty(len(phases), complex)
    Handle().call("ring_norms", *_arguments(state, phases, cutoff), state.B.tobytes(), norms.ctypes.data)
    return norms


class Compiled:
    """Makes rings. It remembers the bond dimensions at which a search for isolated modes is in vain."""

    def __init__(self, cutoff: float) -> None:
        self.cutoff = cutoff
        self._crowded: set[int] = set()
        self._last: tuple[object, Handle] | None = None

    def modes(self, state: CMPS, phases: Array) -> tuple[Handle, Array] | None:
        """Every mode, and a row of eigenvalues for each block. With a loose cutoff they start from the last ones."""
        D, handle, key = state.bond_dim, Handle(), (state.bond_dim, phases.tobytes())
        near = self._last[1] if self._last and self._last[0] == key and self.cutoff > MEASURING else None
        values = np.empty((2 * len(phases), D * (D + 1) // 2), complex)
        if handle.call("arc_new", *_arguments(state, phases, self.cutoff), near and near.object, values.ctypes.data):
            return None
        self._last = key, handle
        return handle, values / state.length

    def _from_modes(self, state: CMPS, phases: Array, near: Trail | None) -> CompiledRing | None:
        D, arguments, drift = state.bond_dim, _arguments(state, phases, self.cutoff), ctypes.c_double()
        key, most = (self, D, phases.tobytes()), int(CROWDED * D * D * (1 if self.cutoff > _FOLLOWED else 2))
        if near and near.leads_to(key):
            handle = Handle()
            if not handle.call("ring_new", *arguments, near.modes.object, most, ctypes.byref(drift)):
                return CompiledRing(handle, near.extended(handle, drift.value))
        handle = Handle()
        status = handle.call("ring_new", *arguments, None, most, None)
        if status is Status.TOO_MANY or (status and D > _SQUARING_UP_TO):
            self._crowded.add(D)
        return None if status else CompiledRing(handle, Trail(key, handle))

    def __call__(self, state: CMPS, phases: Array, near: Trail | None) -> CompiledRing | None:
        """None if the modes are crowded and squaring would cost too much."""
        D = state.bond_dim
        if D >= _MODES_FROM and D not in self._crowded and (ring := self._from_modes(state, phases, near)):
            return ring
        if D > _SQUARING_UP_TO:
            return None
        handle = Handle()
        handle.call("ring_new", *_arguments(state, phases, self.cutoff), None, 0, None)
        return CompiledRing(handle, None)
