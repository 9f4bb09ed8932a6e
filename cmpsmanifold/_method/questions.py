"""Checks of the positions and the momenta that a user asks about."""

from __future__ import annotations

import math
import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import InputError

MOST_POSITIONS, MOST_MOMENTA, MOST_ARCS, MOST_ORBITALS = 10_000_000, 1_000_000, 10_000, 100


def _require_few(name: str, count: float, most: int) -> None:
    if count > most:
        raise InputError(f"{name} asks for {count:,.0f} values, past the limit of {most:,} a call; ask in parts")


def _count(value: Any) -> float:
    """How many numbers there are if the value is rectangular, without making an array of it."""
    if isinstance(value, range):
        return (value[-1] - value[0]) // value.step + 1 if value else 0
    if isinstance(value, list | tuple) and value:
        return len(value) * _count(value[0])
    return value.size if isinstance(value, np.ndarray) else 1


def reals(name: str, value: ArrayLike, most: int = MOST_POSITIONS) -> Array:
    """An array of at most so many finite numbers."""
    try:
        _require_few(name, min(_count(value), 1e30), most)
        array = np.asarray(value)
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError(f"{name} must be a number or a rectangular array of numbers") from None
    _require_few(name, array.size, most)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite real numbers, not {reprlib.repr(value)}")
    return array.astype(float)


def pairs(most: int = MOST_POSITIONS, **positions: ArrayLike) -> tuple[Array, Array]:
    """Two arrays of positions, broadcast to one shape."""
    (a, first), (b, second) = ((name, reals(name, value, most)) for name, value in positions.items())
    try:
        shape = np.broadcast_shapes(first.shape, second.shape)
    except ValueError:
        raise InputError(
            f"{a} has the shape {first.shape} and {b} {second.shape}, which do not broadcast; "
            f"for every pair, pass {a}[:, None] and {b}"
        ) from None
    _require_few(f"{a} with {b}", math.prod(shape), most)
    return np.broadcast_to(first, shape), np.broadcast_to(second, shape)


def momenta(n: ArrayLike, *, whole: bool) -> Array:
    """The numbers n of the momenta k = 2πn/L."""
    modes = reals("n", n, MOST_MOMENTA)
    if (whole and not checks.is_whole(modes).all()) or (np.abs(modes) > 1e12).any():
        raise InputError(
            f"n numbers the momenta k = 2πn/L, so it must hold {'whole ' * whole}numbers up to 1e12, "
            f"not {reprlib.repr(n)}; try range(-20, 21)"
        )
    return np.rint(modes) if whole else modes
