"""How users say how many particles there are, and the paper's γ and λ in place of a Hamiltonian's fields."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from .._base import checks
from .._base.errors import InputError
from .._model.species import checked_populations
from .fields import Parameter

BY_SPECIES = {"particles": int, "density": float}
"""The arguments that may be given for each species, and their types."""

REPLACES = {"gamma": "coupling", "lambda": "barrier"}
_STAND_INS = {
    "gamma": Parameter("gamma", float, infinite=True, help="γ = c/ρ with ρ = N/L, in place of --coupling."),
    "lambda": Parameter("lambda", float, help="λ = U₀L/2π, in place of --barrier."),
}
_ONE = re.compile(r"\s*([^=:]+?)\s*[=:]\s*([^\s,;=:]+)\s*[,;]?")


def parsed(name: str, text: str) -> Any:
    """A number, or a mapping from `a=7,b=3`. Any name can be written as JSON: `{"a,b": 7}`."""
    text = text.strip()
    if text.startswith("{"):
        try:
            pairs = json.loads(text, object_pairs_hook=list)
        except (ValueError, RecursionError):
            return parsed(name, text[1:].removesuffix("}").replace("'", "").replace('"', ""))
    elif not re.search("[=:]", text):
        try:
            return Parameter(name, BY_SPECIES[name]).parsed(text)
        except InputError as error:
            if not re.fullmatch(r"[\d.]+[ ,+]+[\d.].*", text):
                raise
            raise InputError(f"{error}; or name each species, as in a=7,b=3") from None
    else:
        pairs, start = [], 0
        while found := _ONE.match(text, start):
            pairs.append(found.groups())
            start = found.end()
        if text[start:].strip():
            raise InputError(f"cannot read {name} from {text!r:.80}; write a=7,b=3, and decimals with a point")
    numbers: dict[str, Any] = {}
    for species, value in pairs:
        if species in numbers:
            raise InputError(f"{name} gives the species {species!r} twice; keep one")
        field = Parameter(f"{name}[{species}]", BY_SPECIES[name])
        numbers[species] = field.parsed(value) if isinstance(value, str) else value
    return numbers


def total(name: str, given: Any) -> float:
    """The sum over the species."""
    if isinstance(given, Mapping):
        return sum(checked_populations(name, given, whole=False).values())
    return checks.positive(name, given)


def stand_ins(fields: Collection[str]) -> dict[str, Parameter]:
    """Those of gamma and lambda that a Hamiltonian with these fields takes, and does not have as its own."""
    own = {name.strip("_") for name in fields}
    return {
        key: field for key, field in _STAND_INS.items() if {REPLACES[key], "length"} <= {*fields} and key not in own
    }


def paper_fields(
    numbers: Mapping[str, float], length: Any, particles: float | None, density: float | None
) -> dict[str, float]:
    """The coupling c = γN/L, or γρ on the line, and the barrier U₀ = 2πλ/L, for whichever of γ and λ is given."""
    on_line, fields = checks.scalar(length) == math.inf, {}
    if on_line and "lambda" in numbers:
        raise InputError("lambda = U₀L/2π needs a finite length; the infinite line has no barrier")
    if not on_line and density is not None:
        raise InputError("density is for the uniform infinite line; give particles, or the length inf")
    length, count = (1.0, density) if on_line else (checks.positive("length", length), particles)
    if checks.scalar(numbers.get("gamma")) == math.inf:
        fields["coupling"] = math.inf
    elif "gamma" in numbers:
        if count is None and on_line:
            raise InputError("on the infinite line, gamma = c/ρ needs the density; give it, or use coupling")
        if count is None:
            raise InputError("gamma needs the density; give the particles or the mean particles, or use coupling")
        fields["coupling"] = checks.non_negative("gamma", numbers["gamma"]) * count / length
    if "lambda" in numbers:
        fields["barrier"] = 2 * math.pi * checks.finite("lambda", numbers["lambda"]) / length
    return fields
