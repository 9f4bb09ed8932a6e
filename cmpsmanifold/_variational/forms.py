"""Operators as quadratic forms in products of Q, R and B, with the regularised junction.

    ψ(x) → R        ∂ψ(x) → [Q, R] − iAR, with A = 2πa/L        ψ(0) → BR        ψ(L) → tRB, with t = e^{2πi(Ω − a)}

A *word* is such a sum of products. An operator is Σ c_ij word_i† word_j.
"""

from __future__ import annotations

import cmath
from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from .._base import checks
from .._base.arrays import Array, dag
from .._base.errors import InputError
from .._base.threads import in_pieces
from .._model.model import BARRIER, KINETIC, NUMBER, Model
from .._model.operators import Factor, Term, terms_of
from .._state.cmps import CMPS, Tangent

_LEAST_EPSILON = 1e-12

# A word is a tuple of (letters, power of A, power of t, coefficient).
Word = tuple[tuple[str, int, int, complex], ...]
Entry = tuple[Word, Word, complex]


def bulk_word(factor: Factor) -> Word:
    """ψᵏ → Rᵏ, and ψᵏ⁻¹∂ψ = ∂(ψᵏ)/k → [Q, Rᵏ]/k − iARᵏ."""
    k = factor.particles
    power = "R" * k
    if not factor.derivatives:
        return ((power, 0, 0, 1),)
    return (("Q" + power, 0, 0, 1 / k), (power + "Q", 0, 0, -1 / k), (power, 1, 0, -1j))


def _junction_word(factor: Factor, start: float, end: float) -> Word:
    """start · factor(0) + end · tᵏ factor(L)."""
    word = bulk_word(factor)
    at_start = tuple(("B" + letters, a, 0, start * c) for letters, a, _, c in word if start)
    return at_start + tuple((letters + "B", a, factor.particles, end * c) for letters, a, _, c in word if end)


_JUMP = _junction_word(Factor(1), 1, -1)
_MEAN = _junction_word(Factor(1), 0.5, 0.5)
_SLOPE = _junction_word(Factor(0, 1), 1, 1)


def _across(factor: Factor) -> Word:
    """A factor in the link: the mean of ψᵏ, or for ψᵏ⁻¹∂ψ its integral, which is the jump of ψᵏ/k."""
    k = factor.particles
    return _junction_word(Factor(k), 1 / k, -1 / k) if factor.derivatives else _junction_word(factor, 0.5, 0.5)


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
class Junction:
    """How the condition Δ = ψ(0) − tψ(L) = 0 is relaxed. With κ the kinetic coefficient and U the barrier:

    paper:    κ|Δ|²/ε + κ(Δ†S + S†Δ)/2 + U(n(0) + n(L))/2,  S = ∂ψ(0) + t∂ψ(L)
    default:  κ|Δ|²/ε + U|ψ(0) + tψ(L)|²/4 / (1 + Uε/4κ)

    The default is what remains of a massless link of length ε with the barrier at its middle. It is bounded below,
    its stiffness does not grow with U, it leaves the barrier's transmission exact, and a wall is U = ∞. Other
    terms with a derivative act across the link too, or else a jump there would dodge them.
    """

    epsilon: float
    paper: bool = False

    def parts(self, model: Model) -> dict[str, list[Entry]]:
        """The Hamiltonian's entries, by the part of the energy that they belong to.

        "extrapolation" is −ε ∂H/∂ε, and "number" is N. These two are not part of H.
        """
        terms = dict(terms_of(model.operator))
        kinetic = terms.pop(KINETIC).real
        stiffness = kinetic / self.epsilon
        parts: dict[str, list[Entry]] = {
            "kinetic": entries_of({KINETIC: kinetic}),
            "junction": [],
            "regularisation": [(_JUMP, _JUMP, stiffness)],
            "extrapolation": [(_JUMP, _JUMP, stiffness)],
            "number": entries_of({NUMBER: 1}),
        }
        if self.paper and not model.has_wall:
            parts["regularisation"] += [(_JUMP, _SLOPE, kinetic / 2), (_SLOPE, _JUMP, kinetic / 2)]
        elif BARRIER in terms or model.has_wall:
            barrier = terms.pop(BARRIER, 0j).real
            # The link and the barrier act in series; `link` is the link's share of their energy.
            link = 1.0 if model.has_wall else barrier / (barrier + 4 * stiffness)
            parts["junction"].append((_MEAN, _MEAN, 4 * stiffness * link * (1 - link)))
            parts["regularisation"].append((_MEAN, _MEAN, 4 * stiffness * link**2))
            parts["extrapolation"].append((_MEAN, _MEAN, 4 * stiffness * link**2))
        if not (self.paper or model.has_wall):
            for term, c in terms.items():
                if term.place == "bulk" and (term.bra.derivatives or term.ket.derivatives):
                    stiff = term.bra.derivatives and term.ket.derivatives
                    entry = _across(term.bra), _across(term.ket), c / self.epsilon if stiff else c
                    for name in ("regularisation", "extrapolation")[: 1 + stiff]:
                        parts[name].append(entry)
        parts["bulk"] = entries_of({term: c for term, c in terms.items() if term.place == "bulk"})
        parts["junction"] += entries_of({term: c for term, c in terms.items() if term.place == "junction"})
        return parts


def at_junction(word: Word) -> bool:
    return "B" in word[0][0]


def twist_of(flux: float, state: CMPS) -> complex:
    """t = e^{2πi(Ω − a)}, which is exactly real at whole and half turns."""
    turns = (flux - state.bulk_flux) % 1
    return -1 + 0j if turns == 0.5 else cmath.exp(2j * cmath.pi * turns)


class Jacobian:
    """The map X → left X + X right + Σ before X after, as a matrix J on flattened X."""

    def __init__(self, left: Array, right: Array, pairs: list[tuple[Array, Array]]) -> None:
        self._left, self._right, self._pairs = left, right, pairs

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
    """Several operators over one list of words: those of the bulk first, then those of the junction."""

    def __init__(self, parts: Mapping[str, Iterable[Entry]]) -> None:
        entries = {name: list(part) for name, part in parts.items()}
        used = dict.fromkeys(word for part in entries.values() for entry in part for word in entry[:2])
        self.words = sorted(used, key=at_junction)
        self.bulk = slice(sum(not at_junction(word) for word in self.words))
        self.junction = slice(self.bulk.stop, None)
        self.powers = np.array([word[0][0].count("R") for word in self.words], dtype=int)
        self.coefficients = {name: np.zeros((len(self.words),) * 2, complex) for name in entries}
        for name, part in entries.items():
            for bra, ket, coefficient in part:
                self.coefficients[name][self.words.index(bra), self.words.index(ket)] += coefficient

        # Every product comes after its prefix, so each takes one multiplication.
        pieces = {s[j:k] for word in self.words for s, *_ in word for k in range(len(s) + 1) for j in range(k)}
        self.products = sorted(pieces | {"", "Q", "R", "B"}, key=lambda s: (len(s), s))
        index = {letters: i for i, letters in enumerate(self.products)}
        self._steps = [(index[s], index[s[:-1]], index[s[-1]]) for s in self.products if len(s) > 1]
        self._cuts = [[(index[s[:k]], s[k], index[s[k + 1 :]]) for k in range(len(s))] for s in self.products]
        self._table = np.zeros((2, self.powers.max(initial=0) + 1, len(self.words), len(index)), complex)
        for i, word in enumerate(self.words):
            for letters, a, t, coefficient in word:
                self._table[a, t, i, index[letters]] += coefficient

    def mixing(self, state: CMPS, flux: float) -> Array:
        """Each word's coefficients of the products, and their derivatives in the bulk flux and in the twist."""
        t, k = twist_of(flux, state), np.arange(self._table.shape[1])
        rate, phases = 2 * np.pi / state.length, t**k
        A, turning = rate * state.bulk_flux, 2j * np.pi * k * phases
        weights = np.array([[phases, A * phases], [0 * phases, rate * phases], [turning, A * turning]])
        return (weights.reshape(3, -1) @ self._table.reshape(2 * len(k), -1)).reshape(3, *self._table.shape[2:])

    @property
    def plain_mixing(self) -> Array:
        """Each word's coefficients of the products, if it holds neither A nor t."""
        return self._table[0, 0]

    def multiply(self, state: CMPS) -> Array:
        """The products' matrices."""
        products = np.empty((len(self.products), *state.Q.shape), complex)
        products[0], products[1], products[2], products[3] = np.eye(state.bond_dim), state.B, state.Q, state.R
        for i, prefix, letter in self._steps:
            np.matmul(products[prefix], products[letter], out=products[i])
        return products

    def push_forward(self, products: Array, step: Tangent) -> Array:
        """The first-order change of the products in a step."""
        changes = np.zeros_like(products)
        changes[1], changes[2], changes[3] = step.Y, -dag(products[3]) @ step.W, step.W
        for i, prefix, letter in self._steps:
            changes[i] = changes[prefix] @ products[letter] + products[prefix] @ changes[letter]
        return changes

    def jacobian(self, word: Array, products: Array, variable: str, *, real: bool) -> Jacobian:
        """∂/∂W or ∂/∂Y of the word with these coefficients of the products."""
        if real:
            word, products = word.real, products.real
        zero = np.zeros_like(products[0])
        befores, right = {0: zero}, zero  # by the product that follows X; the first is the identity
        for k in word.nonzero()[0].tolist():
            for before, letter, after in self._cuts[k]:
                if (letter == "B") != (variable == "Y"):
                    continue
                if letter != "Q" and not before:
                    right = right + word[k] * products[after]
                else:
                    factor = -products[before] @ dag(products[3]) if letter == "Q" else products[before]
                    befores[after] = befores.get(after, zero) + word[k] * factor
        return Jacobian(befores.pop(0), right, [(before, products[after]) for after, before in befores.items()])

    def pull_back(self, products: Array, gradients: Array) -> tuple[Array, Array, Array]:
        """Turn the gradients with respect to the products, which are overwritten, into those for Q, R and B."""
        adjoints = products.conj().swapaxes(1, 2)
        for i, prefix, letter in reversed(self._steps):
            gradients[prefix] += gradients[i] @ adjoints[letter]
            gradients[letter] += adjoints[prefix] @ gradients[i]
        return gradients[2], gradients[3], gradients[1]


def combine(weights: Array, matrices: Array) -> Array:
    """Σ_j weights[i, j] matrices[j]."""
    return (weights @ matrices.reshape(len(matrices), -1)).reshape(len(weights), *matrices.shape[1:])
