"""Array types and the checks of the ring's parameters that the solvers share."""

import math

import numpy as np
from numpy.typing import NDArray

from .._base.checks import finite, positive
from .._base.errors import InputError

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]


def checked_length(length: float) -> float:
    """A length whose powers stay within floating point."""
    length = positive("length", length)
    if not 1e-50 <= length <= 1e50:
        raise InputError(f"length must lie between 1e-50 and 1e50, not {length:g}; choose another unit")
    return length


def reduced_flux(flux: float) -> float:
    """The flux modulo one, in (−½, ½]."""
    reduced = math.remainder(finite("flux", flux), 1.0)
    return 0.5 if reduced == -0.5 else reduced


def scaled_barrier(barrier: float, length: float, deepest: float) -> float:
    """U₀L, the barrier on a ring of unit length. Above 1e18 it is a hard wall to rounding error."""
    scaled = finite("barrier", barrier) * length
    if scaled < -deepest:
        raise InputError(f"barrier × length is {scaled:g}, past the limit of {-deepest:g}; choose a shallower well")
    return min(scaled, 1e18)
