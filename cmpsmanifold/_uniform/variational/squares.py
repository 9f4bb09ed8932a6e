"""The Gauss-Newton matrix of a uniform state.

Each environment is taken as X → X r, with its reduced right density matrix r. That serves a descent as well as the
whole environment does. A word changes by Σ_t A_t X P_t in a step X, so the matrix is a sum of Kronecker products:

    H = Σ_words c Σ_tu A_t†A_u ⊗ (P_u r P_t†)ᵀ
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, dag
from ..._base.threads import in_pieces
from ..state.tangent import Tangent, retract, steps_of, tangent_of
from .ensembles import density
from .forms import Form, Word, at_junction, combine
from .frame import DAMPING, SQUARES_FLOOR, Frame, GaussNewton
from .uniform import UniformEvaluation

_SINGLE_FROM = 256  # coordinates
_SINGLE_UP_TO = 1e5
"""Up to this stiffness, in units of the damping, the factor is computed in single precision."""


class _Terms(NamedTuple):
    """The terms A X P of all squares, and then of each variable's damping, which is the square of X itself.

    A *cut* is one place of X in one product of a word. It adds to its term's A the product before that place, times
    −R_a† where X = W_a changes a Q.
    """

    squares: Array
    variables: Array
    afters: Array
    cuts: Array
    """The word, the product, the product before, and 1 + a or 0."""
    sums: Array
    """Which cuts make each term."""
    pairs: Array
    blocks: list[tuple[int, int, slice]]
    """The pairs of terms that make each block of the upper triangle."""


def squared_words(form: Form, hamiltonian: Array) -> Array:
    """Those whose squares make the Hamiltonian stiff."""
    return ((hamiltonian.real.diagonal() > 0) & [word[0][0] not in ("", "B") for word in form.words]).nonzero()[0]


@functools.lru_cache(maxsize=32)
def terms_of_squares(
    words: tuple[Word, ...], products: tuple[str, ...], squared: tuple[int, ...], letters: str
) -> _Terms:
    """`letters` are those of the variables."""
    index, cuts = products.index, []
    for square, word in enumerate(squared):
        for product in dict.fromkeys(piece[0] for piece in words[word]):
            for (k, letter), (v, variable) in itertools.product(enumerate(product), enumerate(letters)):
                if letter == variable or (letter == "Q" and variable != "B"):
                    term, jump = (square, v, index(product[k + 1 :])), (index(variable) - 2) * (letter == "Q")
                    cuts.append((term, (word, index(product), index(product[:k]), jump)))
    terms = [*dict.fromkeys(term for term, _ in cuts), *((len(squared) + v, v, 0) for v in range(len(letters)))]
    pairs: list[tuple[int, int]] = []
    blocks = []
    for v, w in itertools.combinations_with_replacement(range(len(letters)), 2):
        start = len(pairs)
        for (t, first), (u, second) in itertools.product(enumerate(terms), repeat=2):
            if first[0] == second[0] and (first[1], second[1]) == (v, w):
                pairs.append((t, u))
        blocks.append((v, w, slice(start, len(pairs))))
    sums = np.array([[term == own for own, _ in cuts] for term in terms], float)
    table = np.array([cut for _, cut in cuts], int).reshape(-1, 4).T
    squares, variables, afters = np.array(terms).T
    return _Terms(squares, variables, afters, table, sums, np.array(pairs).T, blocks)


def kronecker_sum(left: Array, right: Array, out: Array) -> None:
    """out[i, k, j, l] = Σ_t left[t, i, j] right[t, l, k]."""
    left, right = np.ascontiguousarray(left.transpose(1, 2, 0)), np.ascontiguousarray(right.transpose(2, 0, 1))
    in_pieces(lambda rows: np.matmul(left[rows, None], right, out=out[rows]), len(out), len(out) ** 3)


def _stiffness(left: Array, right: Array, terms: _Terms) -> float:
    """The largest diagonal entry."""
    left, right = left.diagonal(0, 1, 2), right.diagonal(0, 1, 2)
    return max(float((left[pairs].T @ right[pairs]).real.max()) for v, w, pairs in terms.blocks if v == w)


def _weights(at: UniformEvaluation, places: list[tuple[bool, int]], floors: Array) -> Array:
    """The density matrix of each place, which is the bulk or not and has a power of z, made positive."""
    distinct = list(dict.fromkeys(places))
    environments = at.propagator.exponential, at.around
    found = [density(environments[bulk], power, at.projection.half, real=at.real) for bulk, power in distinct]
    values, levels = np.linalg.eigh(found)
    chosen = [distinct.index(place) for place in places]
    values, levels = np.abs(values[chosen]) / at.norm, levels[chosen]
    return levels * (values + floors[:, None] * values.sum(1, keepdims=True))[:, None] @ dag(levels)


class UniformGaussNewton(GaussNewton):
    """The flux splits are its real coordinates, where they are free. On the infinite line there is no Y.

    The frame acts on X m, where m m† is the variable's damping. That takes the levels' weights out of the matrix.
    """

    def __init__(self, at: UniformEvaluation) -> None:
        form, D, count, functional = at.form, at.state.bond_dim, at.form.species, at.functional
        self._at, self._ends = at, int(not functional.model.infinite)
        coefficients = functional.hamiltonian.real.diagonal()
        self._squared = squared = squared_words(form, functional.hamiltonian)
        letters = "B" * self._ends + "".join(form.products[3 : 3 + count])
        terms = terms_of_squares(tuple(form.words), tuple(form.products), tuple(squared.tolist()), letters)

        charges = itertools.islice(itertools.cycle(at.projection.charges), count)
        places = [(not at_junction(form.words[word]), int(form.powers[word])) for word in squared]
        places += [(False, 0)] * self._ends + [(True, charge) for charge in charges]
        damping = [at.particle_energy * DAMPING[letter == "B"] for letter in letters]
        floors = functional.least_weight * np.array([SQUARES_FLOOR] * len(squared) + [1.0] * len(letters))
        weights = np.append(coefficients[squared], damping)[:, None, None] * _weights(at, places, floors)
        self._weights = weights[: len(squared)]

        mixing, products = (at.mixing[0].real, at.products.real) if at.real else (at.mixing[0], at.products)
        word, product, before, jump = terms.cuts
        factors = np.concatenate([products[:1], -dag(products[3 : 3 + count])])
        A = combine(terms.sums * mixing[word, product], products[before] @ factors[jump])
        A[-len(letters) :] = products[0]
        self._scales = np.linalg.inv(np.linalg.cholesky(weights[len(squared) :]))
        adjoints, P, (t, u) = dag(A), self._scales[terms.variables] @ products[terms.afters], terms.pairs
        closing = weights[terms.squares] @ dag(P)
        left, right = adjoints[t] @ A[u], P[u] @ closing[t]
        if len(letters) * D * D >= _SINGLE_FROM and _stiffness(left, right, terms) < _SINGLE_UP_TO:
            left, right = (X.astype(np.float32 if at.real else np.complex64) for X in (left, right))
        H = np.zeros((len(letters), D, D) * 2, left.dtype)
        for v, w, pairs in terms.blocks:
            kronecker_sum(left[pairs], right[pairs], H[v, :, :, w])

        free, size = count * functional.free_split, len(letters) * D * D
        by_split = (at.mixing[1 : 1 + free] - at.mixing[1 + count : 1 + count + free])[:, squared]
        self._by_split = by_split @ at.products.reshape(-1, D * D)
        border, corner = np.zeros((size, 0)), np.zeros((0, 0))
        if free:
            slopes, own = self._by_split.reshape(free, -1, D, D), slice(-len(letters))
            pulls = (adjoints[own] @ slopes[:, terms.squares[own]] @ closing[own]).reshape(free, -1, D * D)
            border = ((terms.variables[own] == np.arange(len(letters))[:, None]) @ pulls).reshape(free, size).T
            corner = (slopes.reshape(free, -1).conj() @ (slopes @ self._weights).reshape(free, -1).T).real
        self.frame = Frame(H.reshape(size, size), border, corner)

    def pack(self, tangent: Tangent) -> tuple[Array, Array]:
        W, splits = steps_of(self._at.state, tangent)
        return np.concatenate([tangent.Y, W], axis=None) if self._ends else W.ravel(), splits[: self.frame.reals]

    def unpack(self, vector: Array, reals: Array) -> Tangent:
        B, R = self._at.state.B, self._at.state.R
        Y = vector[: B.size].reshape(B.shape) if self._ends else 0 * B
        return tangent_of(vector[-R.size :].reshape(R.shape), Y, reals)

    def whiten(self, gradient: Tangent) -> Tangent:
        vector, reals = self.pack(gradient)
        return self.unpack(*self.frame.whiten((vector.reshape(self._scales.shape) @ dag(self._scales)).ravel(), reals))

    def unwhiten(self, step: Tangent) -> Tangent:
        vector, reals = self.frame.unwhiten(*self.pack(step))
        return self.unpack((vector.reshape(self._scales.shape) @ self._scales).ravel(), reals)

    def strain(self, step: Tangent) -> tuple[float, Tangent]:
        at, form, moved = self._at, self._at.form, retract(self._at.state, step)
        W, splits = steps_of(at.state, step)
        own = at.mixing[0, self._squared]
        mixing = form.mixing(moved, at.functional.flux)[0, self._squared] if splits.any() else own
        linear = combine(own, at.products + form.push_forward(at.products, Tangent(W, step.Y)))
        by_split = self._by_split.reshape(self.frame.reals, linear.size)
        excess = combine(mixing, form.multiply(moved)) - linear
        excess -= (splits[: self.frame.reals] @ by_split).reshape(linear.shape)
        images = (excess.real if at.real else excess) @ self._weights
        Q, R, Y = form.pull_back(at.products, combine(dag(own), images))
        pull = tangent_of(R - at.state.R @ Q, Y, (by_split @ images.ravel().conj()).real)
        return float(np.vdot(excess, images).real), pull
