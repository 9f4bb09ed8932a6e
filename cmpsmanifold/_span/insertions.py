"""Operators as insertions between two members.

An operator is Σ coefficient · bra† ket, and each side a sum of *pieces*: a product of matrices, times a scalar that
the member's amplitude g gives. With the flux Ω = `reference` + δ and A = 2πΩ/L,

    ψᵏ → gᵏ Rᵏ        ψᵏ⁻¹(∂ − iA)ψ → gᵏ|f|² [Q, Rᵏ]/k + gᵏ⁻¹(g′ − iAg) Rᵏ.

So an operator is a polynomial of degree two in each species' δ, and each of its coefficients is a `Channel`.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._model.model import KINETIC, Model, of_species
from .._model.operators import Operator, Term, terms_of
from .._model.profiles import Profile
from .._uniform.variational.forms import Entry, Link, Word, at_junction, bulk_word
from .members import Amplitudes, Member

Counts = tuple[int, ...]
"""A number of particles of each species."""


@functools.cache
def shifted(counts: Counts, by: Counts, sign: int = 1) -> Counts:
    """Where all numbers count alike, `counts` is empty."""
    return tuple(a + sign * b for a, b in zip(counts, by, strict=False))


class Channel(NamedTuple):
    """The coefficient of δ^`order` of one species' flux, in a named part of an operator."""

    part: str
    kind: int = 0
    order: int = 0


OVERLAP = Channel("overlap")


class Piece(NamedTuple):
    """Σ coefficient · product, where "B" stands for the boundary matrix. `scalar` says which factor it takes."""

    products: tuple[tuple[str, complex], ...]
    scalar: str

    def counts(self, species: int) -> Counts:
        return tuple(self.products[0][0].count(chr(ord("R") + kind)) for kind in range(species))

    @property
    def before(self) -> bool:
        """Whether it acts at the end of the arc before a junction."""
        return not self.products[0][0].startswith("B")

    def matrix(self, member: Member) -> Array:
        return sum((c * member.product(letters.strip("B")) for letters, c in self.products), np.zeros(1))

    def factor(self, at: Amplitudes, length: float, reference: Array) -> Array:
        counts = np.array(self.counts(len(at.value)))
        kind, power = counts.argmax(), np.prod(at.value ** counts[:, None], 0)
        if self.scalar == "slope":
            covariant = 1j * at.slope[kind] + 2 * np.pi * reference[kind] / length * at.value[kind]
            return at.value[kind] ** (counts[kind] - 1) * covariant
        return power * {"plain": 1, "stretched": at.stretch, "flux": 2 * np.pi / length}[self.scalar]


class Insertion(NamedTuple):
    channel: Channel
    bra: Piece
    ket: Piece
    coefficient: complex
    profile: Profile | None = None


def _pieces(word: Word) -> Iterator[tuple[Piece, complex]]:
    groups: dict[tuple[str, bool], list[tuple[str, complex]]] = {}
    for letters, flux_power, _, coefficient in word:
        for scalar in ("slope", "flux") if flux_power else ("stretched" if "Q" in letters else "plain",):
            groups.setdefault((scalar, letters.startswith("B")), []).append((letters, coefficient))
    for (scalar, _), products in groups.items():
        unit = products[0][1]
        yield Piece(tuple((letters, c / unit) for letters, c in products), scalar), unit


def _expanded(part: str, entries: Iterable[Entry], species: int, profile: Profile | None = None) -> Iterator[Insertion]:
    for bra, ket, coefficient in entries:
        for (left, a), (right, b) in itertools.product(_pieces(bra), _pieces(ket)):
            moving = [piece for piece in (left, right) if piece.scalar == "flux"]
            kind = int(np.argmax(moving[0].counts(species))) if moving else 0
            channel = Channel(part, kind, len(moving))
            yield Insertion(channel, left, right, coefficient * a.conjugate() * b, profile)


def placed(part: str, operator: Operator, species: int) -> list[Insertion]:
    """The terms of the bulk, as they are written."""
    return [
        each
        for term, c in terms_of(operator).items()
        for each in _expanded(part, [(bulk_word(term.bra), bulk_word(term.ket), c)], species, term.profile)
    ]


def _is_linked(term: Term) -> bool:
    """Whether it acts in the link where two particles meet."""
    return term.place == "core" or len({*term.ket.kinds}) > 1


def in_the_bulk(model: Model, epsilon: float) -> list[Insertion]:
    """The parts "kinetic" and "bulk" of H, and "meeting": the links between particles, which go as 1/ε."""
    terms, species = terms_of(model.operator), len(model.kinds)
    masses = [of_species(KINETIC, kind) for kind in model.kinds]
    found: list[Insertion] = []
    for term, coefficient in terms.items():
        if term.place == "bulk" and not _is_linked(term):
            part = "kinetic" if term._replace(profile=None) in masses else "bulk"
            found += placed(part, Operator([(term, coefficient)]), species)
    linked: list[tuple[Term, complex]] = [
        (own, model.coefficient(own) if model.is_mixture else model.kinetic) for own in masses
    ]
    linked += [(term, coefficient) for term, coefficient in terms.items() if _is_linked(term)]
    parts = Link(epsilon).parts(Model(Operator(linked), model.length, species=model.species))
    return found + [each for part in ("bulk", "meeting") for each in _expanded(part, parts[part], species)]


def at_a_junction(model: Model, epsilon: float, position: float) -> list[Insertion]:
    """The parts "junction" and "regularisation" of H there, and "link", which is −ε ∂H/∂ε."""
    here, terms = np.array([position]), []
    for term, coefficient in terms_of(model.operator).items():
        if term.place == "bulk":
            terms.append((term._replace(profile=None), coefficient * (term.profile(here)[0] if term.profile else 1)))
        elif term.is_point and model.distance(term.at, position) < 1e-11 * model.length:
            terms.append((term._replace(at=0.0), coefficient))
    parts = Link(epsilon).parts(Model(Operator(terms), model.length, species=model.species))
    names = {"junction": "junction", "regularisation": "regularisation", "link": "extrapolation"}
    own = {name: [entry for entry in parts[theirs] if at_junction(entry[0])] for name, theirs in names.items()}
    return [each for name, entries in own.items() for each in _expanded(name, entries, len(model.kinds))]


def of_another(
    model: Model, other: Model, index: int, epsilon: float, positions: Array
) -> tuple[list[Insertion], list[list[Insertion]]]:
    """What another model adds to the bulk, and all its parts at each junction. Their names end in the index."""

    def named(insertions: list[Insertion]) -> list[Insertion]:
        return [
            each._replace(channel=each.channel._replace(part=f"{each.channel.part} {index}")) for each in insertions
        ]

    change = Operator(
        (term, c) for term, c in terms_of(other.operator - model.operator).items() if term.place == "bulk"
    )
    return named(placed("bulk", change, len(model.kinds))), [named(at_a_junction(other, epsilon, x)) for x in positions]
