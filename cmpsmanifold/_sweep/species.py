"""The columns of a sweep that belong to one species. Brackets keep any name apart from the other columns."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from .._base.errors import InputError
from .._model.species import checked_populations
from .._plugins import particles
from .._plugins.fields import Parameter
from . import values
from .observables import Observable, ground_of

POPULATIONS = "populations"
"""The axis that a list of mappings makes."""


def column_of(quantity: str, species: str) -> str:
    return f"{quantity}[{species}]"


def label_of(numbers: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={number:.12g}" for name, number in numbers.items())


def is_range(given: Mapping[Any, Any], species: tuple[str, ...]) -> bool:
    """Whether a table holds a start, a stop and so on, and not species."""
    return any(values.match(key, values.RANGE) and not values.match(key, species) for key in given)


def by_name(name: str, given: Mapping[Any, Any], species: tuple[str, ...]) -> dict[str, Any]:
    """A table under the proper spellings of the species."""
    if not given:
        raise InputError(f"{name} is an empty table; give a number, a range, or a number for each species")
    if not species:  # the Hamiltonian has none, or it cannot be made: a point will say which
        return {str(key): value for key, value in given.items()}
    return values.by_known_keys(given, species, name, noun="species")


def mappings_of(name: str, found: list[Any], species: tuple[str, ...]) -> list[dict[str, Any]]:
    """The values of an axis as checked mappings, or none if they are plain numbers."""
    found = [particles.parsed(name, each) if isinstance(each, str) and "=" in each else each for each in found]
    if not any(isinstance(each, Mapping) for each in found):
        return []
    if not all(isinstance(each, Mapping) for each in found):
        raise InputError(f"the axis {name} mixes numbers and tables of species; give a table at every point")
    kind, mappings = particles.BY_SPECIES[name], []
    for table in found:
        named = by_name(name, table, species)
        numbers = {
            key: values.single(Parameter(column_of(name, key), kind), named[key])
            for key in species or named
            if key in named
        }
        mappings.append(checked_populations(name, numbers, whole=kind is int))
    return mappings


def _current(species: str, found: Any) -> tuple[float, float]:
    gas = ground_of(found)
    currents, errors = getattr(gas, "currents", {}), getattr(gas, "current_errors", {})
    return currents.get(species, math.nan), errors.get(species, math.nan)


def current_columns(species: Iterable[str]) -> list[Observable]:
    """current[a] and current[a]_error, for each species a."""
    columns = {name: column_of("current", name) for name in species}
    return [
        Observable((column, f"{column}_error"), functools.partial(_current, name)) for name, column in columns.items()
    ]
