"""How users say how many particles there are: a number, or one for each species. γ refers to their total."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from .._base import checks
from .._base.errors import InputError
from .._model.dimensionless import from_dimensionless
from .._model.species import checked_populations
from .fields import Parameter

BY_SPECIES = {"particles": int, "density": float}
"""The arguments that may be given for each species, and their types."""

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


def paper_fields(
    numbers: Mapping[str, float], length: Any, particles: float | None, density: float | None
) -> dict[str, float]:
    """`from_dimensionless` for the infinite line too, where c = γρ, and for the hard core, γ = ∞."""
    numbers, fields = dict(numbers), {}
    if checks.scalar(numbers.get("gamma")) == math.inf:
        fields["coupling"] = float(numbers.pop("gamma"))
    if checks.scalar(length) == math.inf:
        if "lambda" in numbers:
            raise InputError("lambda = U₀L/2π needs a finite length; the infinite line has no barrier")
        if numbers and density is None:
            raise InputError("on the infinite line, gamma = c/ρ needs the density; give it, or use coupling")
        length, particles = 1.0, density
    elif density is not None:
        raise InputError("density is for the uniform infinite line; give particles, or the length inf")
    return fields | from_dimensionless(numbers, length, particles)
