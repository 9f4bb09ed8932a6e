"""An approximate e^{tT} for explicit T, to tell slow modes from fast ones. Lengths are in units of L here.

Any function of T has T's invariant subspaces, so a short Taylor series and its squares will do.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._base.arrays import Array

# The Taylor series of degree eight in three products (the scheme of Bader, Blanes and Casas). Each row
# holds the coefficients of A, A² and A⁴ in one factor or term.
_ROOT = math.sqrt(177)
_INNER = np.array([(1 + _ROOT) / 132, (1 + _ROOT) / 528])
_OUTER = np.array(
    [
        [0, 2 / 3, 1],
        [11 * (_ROOT - 1) / 840, 11 * (_ROOT - 9) / 3360, (89 - _ROOT) / 2240],
        [1, (857 - 58 * _ROOT) / 630, 0],
    ]
)
_CONSTANTS = np.array([(29 * _ROOT - 271) / 210, 1])[:, None, None]


class Filter(NamedTuple):
    """e^{time · T} of those blocks of a stack that may have a slow mode."""

    blocks: Array
    matrices: Array
    time: float


def _taylor(T: Array, step: float, single: bool) -> Array:
    real: Any = np.float32 if single else np.float64
    powers = np.empty((3, *T.shape), np.result_type(real, 1j) if T.dtype.kind == "c" else real)
    np.multiply(T, step, out=powers[0], casting="same_kind")
    np.matmul(powers[0], powers[0], out=powers[1])
    flat = powers.reshape(3, -1).view(real)
    np.matmul(powers[1], (_INNER.astype(real) @ flat[:2]).view(powers.dtype).reshape(T.shape), out=powers[2])
    terms = (_OUTER.astype(real) @ flat).view(powers.dtype).reshape(powers.shape)
    terms.reshape(3, len(T), -1)[1:, :, :: T.shape[-1] + 1] += _CONSTANTS.astype(real)
    E = terms[0] @ terms[1]
    E += terms[2]
    return E


def filter_of(T: Array, size: float, cutoff: float, *, single: bool = False) -> Filter:
    """Square up to a time near 1/4, or on a long ring until one mode is left. `size` bounds ‖T‖."""
    size = max(size, 1.0)
    # This step keeps the error of each exponent λ below one, also far up the imaginary axis.
    time = min(min(2.7, (math.factorial(9) / size) ** (1 / 8)) / size, 0.25)
    E, blocks = _taylor(T, time, single), np.arange(len(T))
    while time < 0.17:
        if time * size > 100:
            flat = E.reshape(len(E), -1)
            alive = np.vecdot(flat, flat).real > cutoff ** (2 * time) * 1e-4
            if not alive.all():
                E, blocks = E[alive], blocks[alive]
            before = E.trace(0, 1, 2) ** 2
            E, time = E @ E, 2 * time
            if (np.abs(E.trace(0, 1, 2) - before) < 0.1 * np.abs(before)).all():
                break
        else:
            E, time = E @ E, 2 * time
    return Filter(blocks, E.astype(T.dtype, copy=False), time)


def orthonormal(columns: Array) -> Array:
    """An orthonormal basis of the columns, from first to last."""
    factorise, expand = (lapack.dgeqrf, lapack.dorgqr) if columns.dtype.kind == "f" else (lapack.zgeqrf, lapack.zungqr)
    return expand(*factorise(columns)[:2])[0]
