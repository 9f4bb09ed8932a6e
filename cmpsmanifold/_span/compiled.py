"""The counted recursion of one species in the compiled kernel."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._kernel import Handle
from .march import NEGLIGIBLE, Front, Panel
from .meshes import in_lanes

REGISTER_BITS = 512
"""The widest registers that the kernel uses, if the processor has them."""


class Feed(NamedTuple):
    """Channel `target` gains weight · ket F bra†, from channel `source` with `taken` fewer particles."""

    taken: int
    source: int
    ket: int
    bra: int
    target: int
    weight: int


_SIZES = "D", "channels", "nodes", "legs", "feeds", "deepest", "known", "count", "closed", "opened"
_ARRAYS = "feed", "kets", "bras", "before", "weights", "solver", "closing", "after"


class _Step(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int) for name in _SIZES),
        ("negligible", ctypes.c_double),
        *((name, ctypes.c_void_p) for name in _ARRAYS),
    )


class CompiledMarch:
    """`matrices` are those that the `feeds` name. `closed` is the channel of a force."""

    def __init__(self, feeds: Sequence[Feed], matrices: Array, most: int, closed: int) -> None:
        self._feeds, self._most, self._closed = np.array(sorted(feeds), np.intc), most, closed
        self._kets, self._bras = np.ascontiguousarray(matrices), np.ascontiguousarray(matrices.conj())

    def _across(self, panel: Panel, before: Array, least: int) -> Array:
        """Both have the axes (n, leg, ket, bra, channel), and start with `least` particles."""
        (known, legs, D, _, channels), count = before.shape, self._most + 1 - least
        closing = np.zeros((len(panel.weights), 0)) if panel.closing is None else panel.closing[:, 0, 0]
        after = np.zeros((count, *before.shape[1:]), complex)  # the system gives no memory to what stays unwritten
        weights, pairs = in_lanes(panel.weights.T), in_lanes(closing.T)[..., 0, :].copy()
        arrays = self._feeds, self._kets, self._bras, before, weights, panel.solver.lanes, pairs, after
        sizes = D, channels, len(panel.weights), legs, len(self._feeds), self._feeds[-1, 0], known, count
        step = _Step(*sizes, self._closed, len(pairs), NEGLIGIBLE, *(a.ctypes.data for a in arrays))
        Handle().call("march_across", ctypes.addressof(step), REGISTER_BITS)
        return after[: step.count]

    def marched(self, panels: Sequence[Panel], front: Front) -> Front:
        """At the end of these panels."""
        (least,), (most,), zero = min(front), max(front), 0 * next(iter(front.values()))
        parts = np.array([front.get((n,), zero) for n in range(least, most + 1)])
        values = np.ascontiguousarray(np.moveaxis(parts[:, 0] + 1j * parts[:, 1], -1, 1))
        for panel in panels:
            flat = values.reshape(len(values), -1).view(float)
            sizes = np.sqrt(np.vecdot(flat, flat))
            first, last = np.flatnonzero(~(sizes < NEGLIGIBLE * sizes.max()))[[0, -1]]
            values = self._across(panel, values[first : last + 1], least := least + int(first))
        return {(n,): np.moveaxis(np.array([each.real, each.imag]), 1, -1) for n, each in enumerate(values, least)}
