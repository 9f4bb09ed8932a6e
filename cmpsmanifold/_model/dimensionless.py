"""The paper's dimensionless numbers, in place of a Hamiltonian's fields."""

import math
from collections.abc import Mapping

from .._base import checks
from .._base.errors import InputError

REPLACES = {"gamma": "coupling", "lambda": "barrier"}


def from_dimensionless(numbers: Mapping[str, float], length: object, particles: float | None) -> dict[str, float]:
    """The coupling c = γN/L and the barrier U₀ = 2πλ/L, for whichever of `gamma` and `lambda` is given."""
    circumference, fields = checks.positive("length", length), {}
    if "gamma" in numbers:
        if particles is None:
            raise InputError("gamma needs the density; give the particles or the mean particles, or use coupling")
        fields["coupling"] = checks.non_negative("gamma", numbers["gamma"]) * particles / circumference
    if "lambda" in numbers:
        fields["barrier"] = 2 * math.pi * checks.finite("lambda", numbers["lambda"]) / circumference
    return fields
