"""Array types and the checks of the ring's parameters that the solvers share."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.checks import array_of, finite, non_negative, positive, whole
from .._base.errors import InputError

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Populations = Mapping[str, int] | tuple[int, int]


def checked_length(length: float, name: str = "length") -> float:
    """A length, or another scale, whose powers stay within floating point."""
    length = positive(name, length)
    if not 1e-50 <= length <= 1e50:
        raise InputError(f"{name} must lie between 1e-50 and 1e50, not {length:g}; choose another unit")
    return length


def is_infinite(value: object) -> bool:
    """Whether a strength is +∞, which stands for a wall or a hard core."""
    return np.ndim(value) == 0 and bool(value == math.inf)  # type: ignore[arg-type]


def checked_coupling(coupling: float, name: str = "coupling") -> float:
    """A coupling from zero to infinity."""
    return math.inf if is_infinite(coupling) else non_negative(name, coupling)


def two_species(particles: Populations, names: tuple[str, str], least: int, most: int) -> dict[str, int]:
    """The numbers of two species by name, each at least `least` and together at most `most`. A pair gets `names`."""
    if not isinstance(particles, Mapping | tuple | list) or len(particles) != 2:
        example = dict(zip(names, (2, 1), strict=True))
        raise InputError(f"particles must give the numbers of two species, as {example} does, not {particles!r}")
    given = particles.items() if isinstance(particles, Mapping) else zip(names, particles, strict=True)
    numbers = {name: whole(f"the number of {name!r}", number, least=least) for name, number in given}
    whole("the total of particles", sum(numbers.values()), most=most)
    return numbers


def real_array(name: str, values: ArrayLike) -> Real:
    """Finite real numbers, in any shape."""
    array = np.asarray(array_of(values))
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must be a finite real number or a rectangular array of them, not {values!r}")
    return array.astype(float)


def reduced_flux(flux: float) -> float:
    """The flux modulo one, in (−½, ½]."""
    reduced = math.remainder(finite("flux", flux), 1.0)
    return 0.5 if reduced == -0.5 else reduced


def fermi_flux(particles: int, flux: float) -> float:
    """The reduced flux of the fermions dual to hard-core bosons. They are antiperiodic for even N."""
    return reduced_flux(reduced_flux(flux) + (particles - 1) % 2 / 2)


def scaled_barrier(barrier: float, length: float, deepest: float) -> float:
    """U₀L, the barrier on a ring of unit length. Above 1e18 it is a hard wall to rounding error."""
    scaled = finite("barrier", barrier) * length
    if scaled < -deepest:
        raise InputError(f"barrier × length is {scaled:g}, past the limit of {-deepest:g}; choose a shallower well")
    return min(scaled, 1e18)
