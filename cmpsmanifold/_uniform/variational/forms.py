"""Operators as quadratic forms in products of Q, R and B, with the regularised junction.

    ψ(x) → R        ∂ψ(x) → [Q, R] − iAR, with A = 2πa/L        ψ(0) → BR        ψ(L) → tRB, with t = e^{2πi(Ω − a)}

A *word* is such a sum of products. An operator is Σ c_ij word_i† word_j. Each species has its own R, a and t.
"""

from __future__ import annotations

import cmath
import copy
import itertools
import math
from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from ..._base import checks
from ..._base.arrays import Array, dag, summed
from ..._base.errors import InputError
from ..._base.threads import in_pieces
from ..._model.model import BARRIER, CONTACT, KINETIC, NUMBER, Model, of_species
from ..._model.operators import Factor, Term, terms_of
from ..state.cmps import CMPS
from ..state.tangent import Tangent

_LEAST_EPSILON = 1e-12
PAIR_LINK = 0.25
"""The width of the link between two particles, over ε. Every particle has these, so their error lacks a factor 1/N."""

_LETTERS = "RSTUVWXY"
"""The R of each species."""

# A word is a tuple of (letters, power of A, power of t, coefficient).
Word = tuple[tuple[str, int, int, complex], ...]
Entry = tuple[Word, Word, complex]


def bulk_word(factor: Factor) -> Word:
    """ψᵏ → Rᵏ, and ψᵏ⁻¹∂ψ = ∂(ψᵏ)/k → [Q, Rᵏ]/k − iARᵏ. Two species have the mean of both orders."""
    k = factor.particles
    power = "".join(_LETTERS[kind] for kind in factor.kinds)
    if len({*power}) > 1:
        return ((power, 0, 0, 0.5), (power[::-1], 0, 0, 0.5))
    if not factor.derivatives:
        return ((power, 0, 0, 1),)
    return (("Q" + power, 0, 0, 1 / k), (power + "Q", 0, 0, -1 / k), (power, 1, 0, -1j))


def _junction_word(factor: Factor, start: float, end: float) -> Word:
    """start · factor(0) + end · tᵏ factor(L)."""
    word = bulk_word(factor)
    at_start = tuple(("B" + letters, a, 0, start * c) for letters, a, _, c in word if start)
    return at_start + tuple((letters + "B", a, factor.particles, end * c) for letters, a, _, c in word if end)


_MEAN = _junction_word(Factor(1), 0.5, 0.5)
_SHIFT: Word = (("QB", 0, 0, 1), ("BQ", 0, 0, -1))
_SLOPE = _junction_word(Factor(0, 1), 1, 1)


def _across(factor: Factor) -> Word:
    """A factor in the link: the mean of ψᵏ, or for ψᵏ⁻¹∂ψ its integral, which is the jump of ψᵏ/k."""
    k = factor.particles
    return _junction_word(factor.underived, 1 / k, -1 / k) if factor.derivatives else _junction_word(factor, 0.5, 0.5)


def entries_of(terms: Mapping[Term, complex]) -> list[Entry]:
    """The entries (bra, ket, coefficient) of placed terms."""
    entries: list[Entry] = []
    for term, c in terms.items():
        if term.place == "bulk":
            entries.append((bulk_word(term.bra), bulk_word(term.ket), c))
        elif term.place == "junction":
            entries += [(_junction_word(term.bra, *s), _junction_word(term.ket, *s), c / 2) for s in ((1, 0), (0, 1))]
    return entries


def check_epsilon(epsilon: float, length: float) -> float:
    """Refuse a link whose penalty would drown the energy in rounding."""
    if checks.positive("epsilon", epsilon) < _LEAST_EPSILON * length:
        raise InputError(
            f"epsilon {epsilon:g} is past the limit of {_LEAST_EPSILON:g} times the length; choose a larger one, "
            "or leave it out to get the limit ε → 0"
        )
    return float(epsilon)


@attrs.frozen
class Link:
    """How the condition Δ = ψ(0) − tψ(L) = 0 is relaxed. With κ the kinetic coefficient and U the barrier:

    paper:    κ|Δ|²/ε + κ(Δ†S + S†Δ)/2 + U(n(0) + n(L))/2,  S = ∂ψ(0) + t∂ψ(L)
    default:  κ|Δ|²/ε + U|ψ(0) + tψ(L)|²/4 / (1 + Uε/4κ)

    The default is what remains of a massless link of length ε with the barrier at its middle. It is bounded below,
    its stiffness does not grow with U, it leaves the barrier's transmission exact, and a wall is U = ∞. Other
    terms with a derivative act across the link too, or else a jump there would dodge them.

    Two particles meet across such a link too, in their distance, where the kinetic coefficient is κ_a + κ_b. That
    relaxes R_a R_b = R_b R_a, with the contact force as the barrier. A hard core is a wall there, and relaxes R² = 0.

    A `pin` adds that multiple of |[Q, B]|². Moving B shifts the whole gas, so this is the square of its momentum, less
    what its bulk fluxes give it.
    """

    epsilon: float
    paper: bool = False
    pin: float = 0.0

    def core(self, kinetic: float) -> float:
        """The coefficient of ψ†²ψ² that stands for a hard core."""
        return 4 * kinetic / (PAIR_LINK * self.epsilon)

    def parts(self, model: Model) -> dict[str, list[Entry]]:
        """The Hamiltonian's entries, by the part of the energy that they belong to.

        "extrapolation" is −ε ∂H/∂ε, "meeting" its share from the links between particles, and "number" is N. These
        are not part of H. A mixture also has "number 0", "number 1", ….
        """
        terms = dict(terms_of(model.operator))
        names = "kinetic", "bulk", "junction", "regularisation", "extrapolation", "meeting", "number"
        parts: dict[str, list[Entry]] = {name: [] for name in names}
        kinetic = [terms.pop(of_species(KINETIC, kind)).real for kind in model.kinds]

        def link(jump: Word | None, mean: Word, stiffness: float, height: float, name: str) -> None:
            # The link and the barrier act in series; `share` is the link's share of their energy.
            share = 1.0 if height == math.inf else height / (height + 4 * stiffness)
            own = [(jump, jump, stiffness)] if jump else []
            if height:
                parts[name].append((mean, mean, 4 * stiffness * share * (1 - share)))
                own.append((mean, mean, 4 * stiffness * share**2))
            parts["regularisation"] += own
            parts["extrapolation"] += own
            parts["meeting"] += own if name == "bulk" else []

        for kind, kappa in enumerate(kinetic):
            field, number = Factor(1).of(kind), entries_of({of_species(NUMBER, kind): 1})
            jump, slope = _junction_word(field, 1, -1), _junction_word(Factor(0, 1).of(kind), 1, 1)
            parts["kinetic"] += entries_of({of_species(KINETIC, kind): kappa})
            parts["number"] += number
            if model.is_mixture:
                parts[f"number {kind}"] = number
            if self.paper and not (model.has_wall or model.infinite):
                link(jump, jump, kappa / self.epsilon, 0.0, "junction")
                parts["regularisation"] += [(jump, slope, kappa / 2), (slope, jump, kappa / 2)]
            elif not model.infinite:
                barrier = terms.pop(of_species(BARRIER, kind), 0j).real
                mean = _junction_word(field, 0.5, 0.5)
                link(jump, mean, kappa / self.epsilon, math.inf if model.has_wall else barrier, "junction")
        if self.pin:
            parts["regularisation"].append((_SHIFT, _SHIFT, self.pin))
        for a, b in itertools.combinations_with_replacement(model.kinds, 2):
            contact, letters = of_species(CONTACT, a, b), _LETTERS[a] + _LETTERS[b]
            hard = contact._replace(place="core") in terms
            if hard or a != b:
                swap: Word | None = None if a == b else ((letters, 0, 0, 1), (letters[::-1], 0, 0, -1))
                stiffness = (kinetic[a] + kinetic[b]) / (PAIR_LINK * self.epsilon) / (2 if a == b else 1)
                link(swap, bulk_word(contact.ket), stiffness, math.inf if hard else terms.pop(contact, 0j).real, "bulk")
        if not (self.paper or model.has_wall or model.infinite):
            for term, c in terms.items():
                if term.place == "bulk" and (term.bra.derivatives or term.ket.derivatives):
                    stiff = term.bra.derivatives and term.ket.derivatives
                    entry = _across(term.bra), _across(term.ket), c / self.epsilon if stiff else c
                    for name in ("regularisation", "extrapolation")[: 1 + stiff]:
                        parts[name].append(entry)
        parts["bulk"] += entries_of({term: c for term, c in terms.items() if term.place == "bulk"})
        parts["junction"] += entries_of({term: c for term, c in terms.items() if term.place == "junction"})
        return parts


def at_junction(word: Word) -> bool:
    return "B" in word[0][0]


def twist_of(flux: float, state: CMPS) -> complex:
    """t = e^{2πi(Ω − a)}, which is exactly real at whole and half turns."""
    return _phase(flux - state.bulk_flux)


def _phase(turns: float) -> complex:
    turns %= 1
    return -1 + 0j if turns == 0.5 else cmath.exp(2j * cmath.pi * turns)


class Jacobian:
    """The map X → left X + X right + Σ before X after, as a matrix J on flattened X."""

    def __init__(self, left: Array, right: Array, pairs: list[tuple[Array, Array]]) -> None:
        self._left, self._right, self._pairs = left, right, pairs

    def __bool__(self) -> bool:
        return bool(self._pairs or self._left.any() or self._right.any())

    def after(self, matrix: Array) -> Array:
        """A D²×D² matrix times J, at O(D⁵)."""
        D = len(self._left)
        product = np.empty((D * D, D, D), np.result_type(self._left, matrix))

        def work(rows: slice) -> None:
            flat, total = matrix[rows].reshape(-1, D), product[rows]
            np.matmul(self._left.T, flat.reshape(total.shape), out=total)
            total += (flat @ self._right.T).reshape(total.shape)
            for before, after in self._pairs:
                total += before.T @ (flat @ after.T).reshape(total.shape)

        in_pieces(work, D * D, D * D)
        return product.reshape(matrix.shape)

    def adjoint_times(self, matrix: Array) -> Array:
        """J† times a D²×D² matrix, at O(D⁵)."""
        D = len(self._left)
        product = np.empty((D, D, D * D), np.result_type(self._left, matrix))

        def work(columns: slice) -> None:
            rows = matrix[:, columns].reshape(D, -1)
            total = (dag(self._left) @ rows).reshape(D, D, -1)
            for before, after in self._pairs:
                total += after.conj() @ (dag(before) @ rows).reshape(total.shape)
            np.add(total, self._right.conj() @ rows.reshape(total.shape), out=product[:, :, columns])

        in_pieces(work, D * D, D * D)
        return product.reshape(matrix.shape)


class Form:
    """Several operators over one list of words: those of the bulk first, then those of the junction.

    `counts` holds each word's particles of each of the `species`, and `powers` their charge: the power of z it takes.
    """

    def __init__(self, parts: Mapping[str, Iterable[Entry]], species: int = 1) -> None:
        self.species, self._charges = species, (1,) * species
        self.jumps: int | slice = 3 if species == 1 else slice(3, 3 + species)
        """Where R stands among the products."""
        entries = {name: list(part) for name, part in parts.items()}
        used = dict.fromkeys(word for part in entries.values() for entry in part for word in entry[:2])
        self.words = sorted(used, key=at_junction)
        self.bulk = slice(sum(not at_junction(word) for word in self.words))
        self.junction = slice(self.bulk.stop, None)
        counts = [[word[0][0].count(letter) for letter in _LETTERS[:species]] for word in self.words]
        self.counts = np.array(counts, dtype=int).reshape(-1, species)
        self.powers = self.counts.sum(1)
        self.coefficients = {name: np.zeros((len(self.words),) * 2, complex) for name in entries}
        for name, part in entries.items():
            for bra, ket, coefficient in part:
                self.coefficients[name][self.words.index(bra), self.words.index(ket)] += coefficient

        # Every product comes after its prefix, so each takes one multiplication.
        pieces = {s[j:k] for word in self.words for s, *_ in word for k in range(len(s) + 1) for j in range(k)}
        self.products = sorted(pieces | {"", "Q", "B", *_LETTERS[:species]}, key=lambda s: (len(s), s))
        index = {letters: i for i, letters in enumerate(self.products)}
        self.steps = [(index[s], index[s[:-1]], index[s[-1]]) for s in self.products if len(s) > 1]
        self._cuts = [[(index[s[:k]], s[k], index[s[k + 1 :]]) for k in range(len(s))] for s in self.products]
        ends = sorted({s for word in self.words[self.junction] for s, *_ in word})
        self.beside_boundary = [
            np.array([(index[s], index[s.strip("B")]) for s in ends if (s[0] == "B") == first], int).reshape(-1, 2).T
            for first in (True, False)
        ]
        """Where the junction's products Ba stand, and their a; then the same for bB."""
        self._mixed: tuple[object, Array] = None, np.zeros(0)
        self._table = np.zeros((species, 2, self.powers.max(initial=0) + 1, len(self.words), len(index)), complex)
        for i, word in enumerate(self.words):
            for letters, a, t, coefficient in word:
                self._table[self.counts[i].argmax(), a, t, i, index[letters]] += coefficient

    def charged(self, charges: tuple[int, ...]) -> Form:
        """The same form, with the `powers` of these charges."""
        if len(charges) == 1 or charges == self._charges:
            return self
        form = copy.copy(self)
        form._charges, form.powers = charges, self.counts @ charges
        return form

    def mixing(self, state: CMPS, flux: float | Array) -> Array:
        """Each word's coefficients of the products; then their derivatives in each bulk flux, and in each twist."""
        splits = state.bulk_fluxes
        key = state.length, tuple(splits.tolist()), tuple((flux - splits).tolist())
        if self._mixed[0] != key:  # a step asks several times
            self._mixed = key, self._mixing(*key)
            self._mixed[1].flags.writeable = False
        return self._mixed[1]

    def _mixing(self, length: float, splits: tuple[float, ...], twists: tuple[float, ...]) -> Array:
        count, _, orders, *shape = self._table.shape
        k, rate = np.arange(orders), 2 * np.pi / length
        weights = np.zeros((1 + 2 * count, count, 2, orders), complex)
        for kind, (a, turns) in enumerate(zip(splits, twists, strict=True)):
            phases = _phase(turns) ** k
            turning = 2j * np.pi * k * phases
            weights[0, kind], weights[1 + kind, kind, 1] = (phases, rate * a * phases), rate * phases
            weights[1 + count + kind, kind] = turning, rate * a * turning
        return (weights.reshape(len(weights), -1) @ self._table.reshape(weights[0].size, -1)).reshape(-1, *shape)

    @property
    def plain_mixing(self) -> Array:
        """Each word's coefficients of the products, if it holds neither A nor t."""
        return self._table[:, 0, 0].sum(0)

    def multiply(self, state: CMPS) -> Array:
        """The products' matrices."""
        products = np.empty((len(self.products), *state.Q.shape), complex)
        products[0], products[1], products[2], products[self.jumps] = np.eye(state.bond_dim), state.B, state.Q, state.R
        for i, prefix, letter in self.steps:
            np.matmul(products[prefix], products[letter], out=products[i])
        return products

    def push_forward(self, products: Array, step: Tangent) -> Array:
        """The first-order change of the products in a step, whose W has the shape of R."""
        changes = np.zeros(products.shape, complex)
        changes[1], changes[2], changes[self.jumps] = step.Y, -summed(products[self.jumps], step.W), step.W
        for i, prefix, letter in self.steps:
            changes[i] = changes[prefix] @ products[letter] + products[prefix] @ changes[letter]
        return changes

    def jacobian(self, word: Array, products: Array, variable: str, *, real: bool, kind: int = 0) -> Jacobian:
        """∂/∂Y, or ∂/∂W of one species, of the word with these coefficients of the products."""
        if real:
            word, products = word.real, products.real
        zero = np.zeros_like(products[0])
        befores, right = {0: zero}, zero  # by the product that follows X; the first is the identity
        for k in word.nonzero()[0].tolist():
            for before, letter, after in self._cuts[k]:
                if letter not in (("B",) if variable == "Y" else ("Q", _LETTERS[kind])):
                    continue
                if letter != "Q" and not before:
                    right = right + word[k] * products[after]
                else:
                    factor = -products[before] @ dag(products[3 + kind]) if letter == "Q" else products[before]
                    befores[after] = befores.get(after, zero) + word[k] * factor
        return Jacobian(befores.pop(0), right, [(before, products[after]) for after, before in befores.items()])

    def pull_back(self, products: Array, gradients: Array) -> tuple[Array, Array, Array]:
        """Turn the gradients with respect to the products, which are overwritten, into those for Q, R and B."""
        adjoints = products.conj().swapaxes(1, 2)
        for i, prefix, letter in reversed(self.steps):
            gradients[prefix] += gradients[i] @ adjoints[letter]
            gradients[letter] += adjoints[prefix] @ gradients[i]
        return gradients[2], gradients[self.jumps], gradients[1]


def combine(weights: Array, matrices: Array) -> Array:
    """Σ_j weights[i, j] matrices[j]."""
    return (weights @ matrices.reshape(len(matrices), -1)).reshape(len(weights), *matrices.shape[1:])
