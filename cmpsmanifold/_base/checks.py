"""Checks of what users pass in. Each returns the value as a plain Python type or raises `InputError`."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from .errors import InputError

_ROUNDING = 1e-12


def scalar(value: Any) -> Any:
    """The number in an array without dimensions, as interpolators return one. Any other value stays as it is."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufc" else value


def array_of(values: Any) -> Any:
    """As an array. Ragged lists give one of objects, which a check of the type then refuses."""
    try:
        return np.asanyarray(values)
    except ValueError:
        return np.array(None)


def is_whole(values: Any) -> Any:
    """Whether a number, or each in an array, is whole apart from rounding, as 0.07 * 100 is."""
    return np.abs(values - np.rint(values)) <= np.clip(_ROUNDING * np.abs(values), _ROUNDING, 1e-3)


def finite(name: str, value: object) -> float:
    """A finite real number."""
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a real number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {number}")
    return number


def positive(name: str, value: object) -> float:
    """A finite number above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}")
    return number


def non_negative(name: str, value: object) -> float:
    """A finite number that is zero or more."""
    number = finite(name, value)
    if number < 0:
        raise InputError(f"{name} must be zero or positive, not {number:g}")
    return number


def whole(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """A whole number within bounds. 8.0 counts as 8, and so does 8.000000000000002."""
    value = scalar(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
    elif is_whole(finite(name, value)):
        number = round(finite(name, value))
    else:
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if number < least:
        bound = "positive" if least == 1 else f"at least {least}"
        raise InputError(f"{name} must be {bound}, not {number}")
    if most is not None and number > most:
        raise InputError(f"{name} is {number}, past the limit of {most}; choose a smaller value")
    return number


def truth(name: str, value: object) -> bool:
    """True or False."""
    if not isinstance(value := scalar(value), bool):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return value


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    names = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(names) or 'none'}")
