"""The checked fields that the built-in Hamiltonians share."""

import math
import numbers
from typing import Any

import attrs
import numpy as np

import cmpsmanifold as cm


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value


def _finite(_: object, field: Any, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise cm.InputError(f"{field.name} must be a real number, not {value!r}")
    if field.metadata["infinite"] and not float(value) > -math.inf:
        raise cm.InputError(f"{field.name} must be a finite number or inf, not {value}")
    if not (field.metadata["infinite"] or math.isfinite(value)):
        raise cm.InputError(f"{field.name} must be a finite number, not {value}")


def _positive(_: object, field: Any, value: float) -> None:
    if value <= 0:
        raise cm.InputError(f"{field.name} must be positive, not {value:g}")


def _repulsive(_: object, field: Any, value: float) -> None:
    if value < 0:
        raise cm.InputError(f"{field.name} must be zero or positive, not {value:g}: attraction is not supported")


def _share(_: object, field: Any, value: float) -> None:
    if not 0 <= value <= 1:
        raise cm.InputError(f"{field.name} is a share of the length, from 0 to 1, not {value:g}; divide by the length")


def _whole(_: object, field: Any, value: float) -> None:
    if abs(value - round(value)) > 1e-9:
        raise cm.InputError(f"{field.name} must be a whole number, not {value:g}")


def number(help: str, default: Any = attrs.NOTHING, *checks: Any, infinite: bool = False) -> Any:
    """A field that holds a finite real number, or +∞ too."""
    metadata = {"help": help, "infinite": infinite}
    return attrs.field(default=default, converter=_scalar, validator=[_finite, *checks], metadata=metadata)


def repulsion(help: str, default: Any = attrs.NOTHING, *, infinite: bool = False) -> Any:
    """A field that holds an interaction strength."""
    return number(help, default, _repulsive, infinite=infinite)


def positive(help: str, default: Any = attrs.NOTHING) -> Any:
    return number(help, default, _positive)


def share(help: str, default: float) -> Any:
    return number(help, default, _share)


def count(help: str) -> Any:
    return number(help, attrs.NOTHING, _positive, _whole)


def length(help: str = "Circumference L of the ring.", *, infinite: bool = False) -> Any:
    text = f"{help[:-1]}; inf for the line." if infinite else help
    return number(text, attrs.NOTHING, _positive, infinite=infinite)


def coupling(default: Any = attrs.NOTHING) -> Any:
    return repulsion("Contact repulsion c ≥ 0; inf for the hard core.", default, infinite=True)


def barrier() -> Any:
    return number("Strength U₀ of the barrier at x = 0. A negative one is a well.", 0.0)


def flux() -> Any:
    return number("Flux Ω through the ring, in flux quanta.", 0.0)
