"""What an envelope makes of the words of an operator. With A = 2πa/L:

    ψᵏ → fᵏ Rᵏ        ψᵏ⁻¹∂ψ → fᵏ|f|² [Q, Rᵏ]/k + fᵏ⁻¹(f′ − iAf) Rᵏ

So each piece of a uniform state's word gains a scalar, by its kind.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array
from ...._model.model import KINETIC, Model, of_species
from ...._model.operators import Factor, Operator, Term, terms_of
from ..forms import Form, Link, Word, at_junction, bulk_word

_PLAIN, _COMMUTATOR, _SLOPE = range(3)


class Scalars(NamedTuple):
    """Scalars, and their derivatives in f, in f̄, in f′ and in A."""

    value: Array
    by_f: Array
    by_conjugate: Array
    by_slope: Array
    by_flux: Array

    def pulled_back(self, gradient: Array, axis: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """From ∂E/∂conj(scalar), the sums of ∂E/∂f̄, of ∂E/∂f̄′ and of ∂E/∂A over some axes."""
        by_f = self.by_f.conj() * gradient + self.by_conjugate * gradient.conj()
        by_slope, by_flux = self.by_slope.conj() * gradient, 2 * (self.by_flux.conj() * gradient).real
        return by_f.sum(axis), by_slope.sum(axis), by_flux.sum(axis)


class _Pieces(NamedTuple):
    """The pieces of several words. Each adds `amount` times a scalar to one word's coefficient of one matrix."""

    kinds: Array
    powers: Array
    amounts: Array

    def scalars(self, f: Array, slope: Array, A: float) -> Scalars:
        """fᵏ, fᵏ|f|² and fᵏ⁻¹(if′ + Af). The last axis of f and of its slope runs over the pieces."""
        k, commutator, derivative = self.powers, self.kinds == _COMMUTATOR, self.kinds == _SLOPE
        own = k + commutator - derivative
        power, zero = self.amounts * f**own, np.zeros_like(f * k)
        other = np.where(commutator, f.conj(), np.where(derivative, 1j * slope + A * f, 1))
        by_f = self.amounts * own * f ** np.maximum(own - 1, 0) * other + A * derivative * power
        return Scalars(power * other, by_f, commutator * power + zero, 1j * derivative * power, derivative * power * f)


def _kind(letters: str, flux_power: int) -> int:
    return _SLOPE if flux_power else _COMMUTATOR if "Q" in letters else _PLAIN


def _linked(term: Term) -> bool:
    """Whether it acts in the link where two particles meet."""
    return term.place == "core" or len({*term.ket.kinds}) > 1


class BulkWords:
    """The bulk's `wanted` words as sums of the matrices Rᵏ and [Q, Rᵏ]/k, which are the words of `form`.

    `links` holds the words' coefficients in the links between particles: their "core", which goes with ε, and what
    they leave of the "interaction" between two species.
    """

    def __init__(self, model: Model, junction: Link, charges: tuple[int, ...]) -> None:
        self.terms = {
            term: c for term, c in terms_of(model.operator).items() if term.place == "bulk" and not _linked(term)
        }
        linked = [(term, c) for term, c in terms_of(model.operator).items() if _linked(term)]
        masses = [
            (own, model.coefficient(own) if model.is_mixture else model.kinetic)
            for own in (of_species(KINETIC, kind) for kind in model.kinds)
        ]
        parts = junction.parts(Model(Operator(masses + linked), model.length, species=model.species))
        numbers = [bulk_word(Factor(1).of(kind)) for kind in model.kinds]
        entries = [(word, word) for word in numbers] + [(bulk_word(t.bra), bulk_word(t.ket)) for t in self.terms]
        entries += [entry[:2] for entry in parts["meeting"] + parts["bulk"]]
        self.wanted = list(dict.fromkeys(word for entry in entries for word in entry))
        self.links = {name: np.zeros((len(self.wanted),) * 2, complex) for name in ("core", "interaction")}
        for matrix, own in zip(self.links.values(), (parts["meeting"], parts["bulk"]), strict=True):
            for bra, ket, coefficient in own:
                matrix[self.wanted.index(bra), self.wanted.index(ket)] += coefficient

        rows: list[tuple[int, Word, int, complex]] = []
        for index, word in enumerate(self.wanted):
            if "Q" in word[0][0]:
                rows += [(index, word[:2], _COMMUTATOR, 1), (index, ((word[2][0], 0, 0, 1),), _SLOPE, -1j)]
            else:
                rows.append((index, word, _PLAIN, 1))
        self.form = Form({"": [(matrix, matrix, 1) for _, matrix, *_ in rows]}, len(numbers)).charged(charges)
        self.mixing, self.powers, self.counts = self.form.plain_mixing, self.form.powers, self.form.counts.sum(1)
        self.commutators = np.array(["Q" in word[0][0] for word in self.form.words])
        self.words = np.array([row[0] for row in rows])
        self.matrices = np.array([self.form.words.index(row[1]) for row in rows])
        kinds, amounts = np.array([row[2] for row in rows]), np.array([row[3] for row in rows], complex)
        self.pieces = _Pieces(kinds, self.counts[self.matrices], amounts)
        used = {
            (int(i), int(j))
            for bra, ket in entries
            for i in self.matrices[self.words == self.wanted.index(bra)]
            for j in self.matrices[self.words == self.wanted.index(ket)]
        }
        self._pairs = sorted(
            ((i, j) for i, j in used if i <= j), key=lambda ij: (not ij[0] == ij[1] < len(numbers), ij)
        )

    def channels(self, *, real: bool) -> Array:
        """A real basis of the Hermitian local coefficients of matrix_i† matrix_j. The first are each species' R†R."""
        channels = []
        for i, j in self._pairs:
            for entry in (1,) if real or i == j else (1, 1j):
                channels.append(np.zeros((len(self.powers),) * 2, complex))
                channels[-1][i, j], channels[-1][j, i] = entry, np.conj(entry)
        return np.array(channels)

    def spread(self, scalars: Array) -> Array:
        """The pieces' scalars at each position, as a matrix from words to matrices."""
        table = np.zeros((len(scalars), len(self.wanted), len(self.powers)), complex)
        table[:, self.words, self.matrices] = scalars
        return table


class JunctionWords:
    """The words of one junction, with its link. Each piece belongs to the arc that starts here, or to that before."""

    def __init__(self, model: Model, junction: Link, position: float, charges: tuple[int, ...]) -> None:
        here, terms = np.array([position]), []
        for term, coefficient in terms_of(model.operator).items():
            if term.place == "bulk":
                varying = 1 if term.profile is None else term.profile(here)[0]
                terms.append((term._replace(profile=None), coefficient * varying))
            elif term.is_point and model.distance(term.at, position) < 1e-11 * model.length:
                terms.append((term._replace(at=0.0), coefficient))
        parts = junction.parts(Model(Operator(terms), model.length, species=model.species))
        own = {name: [entry for entry in part if at_junction(entry[0])] for name, part in parts.items()}
        self.form = form = Form(own, len(model.kinds)).charged(charges)
        rows = [(i, form.products.index(piece[0]), *piece) for i, word in enumerate(form.words) for piece in word]
        self.words, self.products = np.array([row[:2] for row in rows]).T
        self.before = np.array([letters.endswith("B") and len(letters) > 1 for _, _, letters, *_ in rows])
        kinds = np.array([_kind(letters, a) for _, _, letters, a, _, _ in rows])
        self._pieces = _Pieces(kinds, form.counts.sum(1)[self.words], np.array([row[-1] for row in rows], complex))

    def scalars(self, after: Array, before: Array, A: float) -> Scalars:
        """From (f, f′) on each side. The side before comes with its twist."""
        f, slope = np.where(self.before, before[:, None], after[:, None])
        return self._pieces.scalars(f, slope, A)

    def spread(self, scalars: Array) -> Array:
        """Each word's coefficients of the form's products."""
        table = np.zeros((len(self.form.words), len(self.form.products)), complex)
        np.add.at(table, (self.words, self.products), scalars)
        return table
