"""Species of particles, and the order that their operators are kept in."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._base import checks
from .._base.errors import InputError

STATISTICS = ("bose", "fermi")
MOST_SPECIES = 8
"""The phase sectors multiply with each species, so far fewer are affordable."""


class Species(NamedTuple):
    """`flux` adds to the Hamiltonian's.

    A fermion is solved as a hard-core boson, whose flux has gained the `twist` ½ if the particle number is even.
    """

    name: str
    statistics: str = "bose"
    flux: float = 0.0
    twist: float = 0.0

    @property
    def fermi(self) -> bool:
        return self.statistics == "fermi"

    def __str__(self) -> str:
        flux = f", flux={self.flux!r}" if self.flux else ""
        return f"field({self.name!r}{', statistics=' + repr(self.statistics) if self.fermi else ''}{flux})"


def fermions(kinds: Sequence[Any]) -> int:
    """How many of these operators anticommute."""
    return sum(isinstance(kind, Species) and kind.fermi for kind in kinds)


def ordered(operators: Sequence[tuple[bool, Any]]) -> tuple[tuple[Any, ...], int]:
    """The species of a product, sorted with its derivative last, and the sign of that change. ψ² = 0 for a fermion.

    Each operator comes as whether it is a derivative, and its species.
    """
    sign = 1
    for first, second in itertools.combinations([each for each in operators if fermions(each[1:])], 2):
        sign *= (first < second) - (first > second)
    return tuple(kind for _, kind in sorted(operators)), sign


def checked_populations(name: str, populations: Mapping[Any, Any], *, whole: bool) -> dict[str, Any]:
    """A number above zero for each species."""
    if not populations or not all(isinstance(key, str) for key in populations):
        raise InputError(f"{name} must map the names of species to numbers, such as {{'a': 7, 'b': 3}}")
    check = checks.whole if whole else checks.positive
    return {key: check(f"{name}[{key!r}]", value) for key, value in populations.items()}


def in_order(species: Sequence[Species], populations: Mapping[str, Any], argument: str) -> tuple[Any, ...]:
    """Each species' number, in the model's order."""
    names = [kind.name for kind in species]
    if populations and not names:
        raise InputError(f"this Hamiltonian has one unnamed species, so {argument} must be a number, not a mapping")
    for name in populations:
        if name not in names:
            raise checks.unknown("species", name, names)
    if missing := [name for name in names if name not in populations]:
        example = ", ".join(f"{name!r}: …" for name in names)
        raise InputError(f"the species {missing[0]!r} has no particle number; give {argument}={{{example}}}")
    return tuple(populations[name] for name in names)
