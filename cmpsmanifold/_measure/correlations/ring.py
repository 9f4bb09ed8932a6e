"""Expectation values at one or two positions, in a projected state.

A term with k annihilators carries z^k. The sector z̄ gives the conjugate of what z gives for the adjoint operator, so
only the upper half of the sectors is decomposed: with S the sum over it, ⟨O⟩ = (S[O] + conj S[O†])/2.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import NumericalError
from ..._base.threads import solver_threads
from ..._model.operators import Factor
from ..._state.cmps import CMPS, gauged
from ..._transfer import Insertion
from ..._variational.ensembles import Projection
from ..._variational.forms import Form, bulk_word, combine
from .arcs import Arcs
from .chains import Chain
from .sectors import Sector, sector_of

Local = tuple[tuple[Factor, Factor, complex], ...]
"""An operator at one position, in the state's own field: Σ coefficient · bra† ket."""

FIELD: Local = ((Factor(), Factor(1), 1),)
CREATOR: Local = ((Factor(1), Factor(), 1),)
DENSITY: Local = ((Factor(1), Factor(1), 1),)

_REMEMBERED_BYTES = 2**26


def _adjoint(operator: Local) -> Local:
    return tuple((ket, bra, coefficient.conjugate()) for bra, ket, coefficient in operator)


def _is_real(operator: Local) -> bool:
    return not any(bra.derivatives or ket.derivatives or coefficient.imag for bra, ket, coefficient in operator)


class _Question(NamedTuple):
    operators: tuple[Local, ...]
    arcs: tuple[int, ...]


class Ring:
    """The modes of a state's uniform field φ in every sector.

    A position is an arc and a distance u from its start, up to the arc's span. Both ends are sides of a junction.
    """

    def __init__(self, state: CMPS, projection: Projection, engine: str = "auto") -> None:
        self.projection = projection
        self.spans = np.array([state.length]) if state.envelope is None else state.envelope.spans
        self._boundaries = [B / np.abs(B).max() for B in (state.B, *state.joints)]
        self._real = not any(matrix.imag.any() for matrix in (state.Q, state.R, *self._boundaries))
        self._state = state = gauged(state.Q, state.R, self._boundaries[0], state.length, state.bulk_flux)
        self._remembered: dict[_Question, list[tuple[complex, Chain]]] = {}
        self._phases, weights = projection.half
        self._sectors: list[Sector] = []
        self._arcs: list[Arcs] = []
        with solver_threads():
            try:
                if len(self.spans) > 1:
                    self._arcs = [Arcs(state, z, self._junctions(z), self.spans / state.length) for z in self._phases]
                else:
                    self._sectors = [sector_of(state, z, engine) for z in self._phases]
            except np.linalg.LinAlgError as error:
                raise NumericalError(f"the transfer matrix could not be decomposed: {error}") from error
            norms = [arcs.norm for arcs in self._arcs] or [
                sector.slow(self._junctions(z)).at(np.ones((1, 1)))[0] if len(sector.right) else 0
                for z, sector in zip(self._phases, self._sectors, strict=True)
            ]
        norm = (weights @ norms).real
        # Each joint can make the norm small without any loss of digits, so with joints only the sectors' sum counts.
        terms = np.abs(norms).max() if self._arcs else np.vdot(state.B, state.B).real / state.bond_dim
        if not norm > 1e-10 * terms:
            raise NumericalError("the state's norm is lost in rounding, so nothing can be measured in it")
        self._weights = weights / norm

    def _junctions(self, z: complex) -> list[Insertion]:
        return [Insertion(B[None], B[None], np.zeros(1, int), np.array([z])) for B in self._boundaries]

    def _insertion(self, operator: Local, z: complex) -> Insertion:
        form = Form({"": [(bulk_word(bra), bulk_word(ket), coefficient) for bra, ket, coefficient in operator]})
        words = combine(form.mixing(self._state, 0.0)[0], form.multiply(self._state))
        return Insertion(combine(form.coefficients[""] * z**form.powers, words), words, 0 * form.powers, np.ones(1))

    def _sector_chains(self, question: _Question, index: int) -> Iterable[Chain]:
        z = self._phases[index]
        insertions = [self._insertion(operator, z) for operator in question.operators]
        if self._arcs:
            return [self._arcs[index].chain(question.arcs, insertions)]
        return self._sectors[index].chains([*self._junctions(z), *insertions])

    def _chains(self, question: _Question) -> Iterator[tuple[complex, Chain]]:
        """The weighted chains of the upper half. Those of the last few questions are kept, unless they are large."""
        if question in self._remembered:
            yield from self._remembered[question]
            return
        kept, size = [], 0
        for index, weight in enumerate(self._weights):
            for chain in self._sector_chains(question, index):
                yield weight, chain
                size += sum(link.nbytes for link in chain.links)
                if size <= _REMEMBERED_BYTES:
                    kept.append((weight, chain))
        if size <= _REMEMBERED_BYTES:
            self._remembered = {**dict(list(self._remembered.items())[-3:]), question: kept}

    def _half(self, question: _Question, measure: Callable[[Chain], Array], count: int) -> Array:
        total = np.zeros(count, complex)
        if count:
            with solver_threads():
                for weight, chain in self._chains(question):
                    total += weight * measure(chain)
        return total

    def _sum(self, question: _Question, measure: Callable[[Chain, int], Array], count: int, *, waves: bool) -> Array:
        """`measure` gets a chain, and −1 if it is the adjoint's, whose `waves` must be conjugated."""
        total, operators = self._half(question, lambda chain: measure(chain, 1), count), question.operators
        if self.projection.sectors <= 2:
            return total
        adjoints = tuple(map(_adjoint, operators))
        hermitian = list(map(set, adjoints)) == list(map(set, operators))
        if not waves and (hermitian or (self._real and all(map(_is_real, operators)))):
            return total.real.astype(complex)
        return (total + self._half(question._replace(operators=adjoints), lambda c: measure(c, -1), count).conj()) / 2

    def at(self, operators: tuple[Local, ...], arcs: tuple[int, ...], *positions: Array) -> Array:
        """⟨:A(u):⟩, or ⟨:A(u) B(v):⟩ where v comes after u, with each position on its own one of `arcs`."""
        points, index = np.unique(np.array(positions), axis=1, return_inverse=True)
        on_arcs = {arc: points[np.equal(arcs, arc)] for arc in arcs}
        pieces = [np.diff(u, axis=0, prepend=0.0, append=self.spans[arc]) for arc, u in on_arcs.items()]
        lengths = np.maximum(np.vstack(pieces), 0) / self._state.length
        total = self._sum(_Question(operators, arcs), lambda c, _: c.at(lengths), points.shape[1], waves=False)
        return total[index.ravel()]

    def fourier(self, operators: tuple[Local, ...], turns: Array, offset: float = 0.0) -> Array:
        """∫ e^{−iqu} ⟨:A(u):⟩, or ∫∫ e^{−iq(v − u)} ⟨:A(u) B(v):⟩ over u < v, at q = 2π(turns + offset)/L.

        The ring must be a single arc.
        """
        question, waves = _Question(operators, (0,) * len(operators)), bool(offset or turns.any())
        total = self._sum(question, lambda c, sign: c.fourier(sign * turns, sign * offset), len(turns), waves=waves)
        return total * self._state.length ** len(operators)
