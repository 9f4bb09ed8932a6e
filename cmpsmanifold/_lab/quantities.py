"""Quantities such as "5 um", "50 nK", "20 kHz" and "100 a0", as SI numbers."""

import math
import re
import unicodedata
from typing import NamedTuple

from scipy import constants

from .._base import checks
from .._base.errors import InputError

Quantity = float | str

_PREFIXES = {"p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "": 0, "k": 3, "M": 6}
_TEXT = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,4}))?\s*(.*)", re.ASCII)
_LONGEST = 100


class Kind(NamedTuple):
    """A dimension: its SI unit, and for each unit the power of ten and the factor that convert it."""

    noun: str
    si: str
    units: dict[str, tuple[int, float]]


def _prefixed(unit: str, *prefixes: str, factor: float = 1.0) -> dict[str, tuple[int, float]]:
    return {prefix + unit: (_PREFIXES[prefix], factor) for prefix in prefixes}


_BOHR, _DALTON = (0, constants.value("Bohr radius")), (0, constants.atomic_mass)
_HERTZ = ("m", "", "k", "M")

LENGTH = Kind("a length", "m", _prefixed("m", "n", "u", "m", "c", "") | {"a0": _BOHR, "a_0": _BOHR, "bohr": _BOHR})
FREQUENCY = Kind("a frequency", "Hz", _prefixed("Hz", *_HERTZ) | {"rad/s": (0, 0.5 / math.pi)})
ENERGY = Kind(
    "an energy",
    "K",
    _prefixed("K", "p", "n", "u", "m", "") | _prefixed("Hz", *_HERTZ, factor=constants.h / constants.k),
)
TIME = Kind("a time", "s", _prefixed("s", "n", "u", "m", ""))
MASS = Kind("a mass", "kg", {"kg": (0, 1.0), "u": _DALTON, "amu": _DALTON, "Da": _DALTON})


def quantity(name: str, value: object, kind: Kind) -> float:
    """A number, or text with or without a unit, in the SI unit of its kind. An energy is in kelvin."""
    if not isinstance(value, str):
        return checks.finite(name, value)
    if len(value) > _LONGEST:
        raise InputError(f"{name} has {len(value)} characters, past the limit of {_LONGEST}")
    # Both micro signs become u, and subscripts and thin spaces their plain forms. 10³ must not become 103.
    text = "".join(c if c in "⁰¹²³⁴⁵⁶⁷⁸⁹" else unicodedata.normalize("NFKC", c) for c in value)
    text = text.replace("μ", "u").replace("−", "-").replace("–", "-").strip()
    if re.search(r"\d,\d", text):
        raise InputError(f"{name} is {value!r}; write decimals with a point, and no comma between thousands")
    choices = ", ".join(kind.units)
    if (match := _TEXT.fullmatch(text)) is None:
        raise InputError(f"{name} must be {kind.noun}: a number and one of the units {choices}, not {value!r}")
    digits, exponent, unit = match.groups()
    if unit and unit not in kind.units:
        raise InputError(
            f"{name} must be {kind.noun}, and {unit!r} in {value!r} is not its unit; choose from {choices}"
        )
    power, factor = kind.units[unit or kind.si]
    return checks.finite(name, float(f"{digits}e{int(exponent or 0) + power}") * factor)
