"""Which species a question is about."""

from __future__ import annotations

import reprlib
from collections.abc import Sequence

from .._base import checks
from .._base.errors import InputError
from .._model.model import Model
from .._model.operators import Field

Kinds = tuple[int, ...]
"""The indices of some species, which are measured together."""

Name = str | Field | None
Names = Name | Sequence[str | Field]


def names_of(model: Model) -> list[str]:
    return [each.name for each in model.species]


def chosen(model: Model, species: Name) -> Kinds:
    """The species with this name, or without one all of them."""
    if species is None:
        return tuple(model.kinds)
    name = species.name if isinstance(species, Field) else species
    if not isinstance(name, str):
        raise InputError(f"species must be the name of one species here, not {reprlib.repr(species)}")
    if not model.species:
        raise InputError(f"this gas has one unnamed species, so there is no species {name!r}; leave species out")
    if name not in names_of(model):
        raise checks.unknown("species", name, names_of(model))
    return (names_of(model).index(name),)


def chosen_pair(model: Model, species: Names) -> tuple[Kinds, Kinds]:
    """The species at each of two positions. One name stands for both."""
    if not isinstance(species, list | tuple):
        return (chosen(model, species),) * 2  # type: ignore[arg-type]
    if len(species) != 2 or None in species:
        raise InputError(f"species must be a name or a pair of names, not {reprlib.repr(species)}")
    return chosen(model, species[0]), chosen(model, species[1])


def single(model: Model, species: Name, what: str) -> int:
    """For what has no total."""
    kinds = chosen(model, species)
    if len(kinds) > 1:
        names = ", ".join(map(repr, names_of(model)))
        raise InputError(f"each species of a mixture has its own {what}; give species= one of {names}")
    return kinds[0]


def is_fermi(model: Model, kind: int) -> bool:
    return bool(model.species) and model.species[kind].fermi
