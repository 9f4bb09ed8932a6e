"""Expectation values at one or two positions, in a projected state.

A term with k annihilators carries z^k. The sector z̄ gives the conjugate of what z gives for the adjoint operator, so
only the upper half of the sectors is decomposed: with S the sum over it, ⟨O⟩ = (S[O] + conj S[O†])/2.

A fermion is a hard-core boson times the *string* (−1)^n, where n counts the particles of its species between the two
positions. So there its phase z is −z.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from ...._base.arrays import Array
from ...._base.errors import NumericalError
from ...._base.threads import solver_threads
from ...._method.probe import Local
from ...._model.operators import Factor
from ...state.cmps import CMPS, with_fields
from ...transfer import Insertion, phases_of
from ...variational.ensembles import Projection
from ...variational.forms import Form, bulk_word, combine
from ...variational.functional import _decomposing as decomposing
from .arcs import Arcs
from .chains import Chain
from .sectors import PhaseSector, sector_of, whole_sector

_REMEMBERED_BYTES = 2**26


def counter(kinds: Iterable[int]) -> Local:
    """The density of these species together."""
    return tuple((Factor(1).of(kind), Factor(1).of(kind), 1) for kind in kinds)


def hopping(kind: int) -> tuple[Local, Local]:
    """ψ† and ψ of one species."""
    return ((Factor(1).of(kind), Factor(), 1),), ((Factor(), Factor(1).of(kind), 1),)


def insertion_of(operator: Local, state: CMPS, z: complex = 1, charges: tuple[int, ...] = (1,)) -> Insertion:
    entries = [(bulk_word(bra), bulk_word(ket), coefficient) for bra, ket, coefficient in operator]
    form = Form({"": entries}, len(state.bulk_fluxes)).charged(charges)
    words = combine(form.mixing(state, 0.0)[0], form.multiply(state))
    return Insertion(combine(form.coefficients[""] * z**form.powers, words), words, 0 * form.powers, np.ones(1))


def string_phases(phases: Array, kind: int | None) -> Array:
    """Each species' phase under the string of one, or of none."""
    return np.where(np.arange(len(phases)) == kind, 0 - phases, phases)


def _adjoint(operator: Local) -> Local:
    return tuple((ket, bra, coefficient.conjugate()) for bra, ket, coefficient in operator)


def _is_real(operator: Local) -> bool:
    return not any(bra.derivatives or ket.derivatives or coefficient.imag for bra, ket, coefficient in operator)


class _Question(NamedTuple):
    operators: tuple[Local, ...]
    arcs: tuple[int, ...]
    string: int | None


class Ring:
    """The modes of a state's uniform field φ in every sector.

    A position is an arc and a distance u from its start, up to the arc's span. Both ends are sides of a junction.
    """

    def __init__(self, state: CMPS, projection: Projection, engine: str = "auto") -> None:
        self.projection = projection
        self.spans = np.array([state.length]) if state.envelope is None else state.envelope.spans
        self._boundaries = [B / np.abs(B).max() for B in (state.B, *state.joints)]
        self._real = not any(matrix.imag.any() for matrix in (state.Q, state.R, *self._boundaries))
        self._state = state = with_fields(state, B=self._boundaries[0], envelope=None, joints=())
        self._remembered: dict[_Question, list[tuple[complex, Chain]]] = {}
        self._phases, weights = projection.half
        self._cut: dict[tuple[complex, int | None], Arcs] = {}
        self._sectors: list[PhaseSector] = []
        with solver_threads(), decomposing():
            if len(self.spans) > 1 or state.R.ndim == 3:
                norms = [self._arcs(z).norm for z in self._phases]
            else:
                self._sectors = [sector_of(state, z, engine) for z in self._phases]
                norms = [
                    sector.slow(self._junctions(z)).at(np.ones((1, 1)))[0] if len(sector.right) else 0
                    for z, sector in zip(self._phases, self._sectors, strict=True)
                ]
        norm = (weights @ norms).real
        # Each joint can make the norm small without any loss of digits, so with joints only the sectors' sum counts.
        terms = np.abs(norms).max() if len(self.spans) > 1 else np.vdot(state.B, state.B).real / state.bond_dim
        if not norm > 1e-10 * terms:
            raise NumericalError("the state's norm is lost in rounding, so nothing can be measured in it")
        self._norm = norm

    def _junctions(self, z: complex) -> list[Insertion]:
        return [Insertion(B[None], B[None], np.zeros(1, int), np.array([z])) for B in self._boundaries]

    def _arcs(self, z: complex, string: int | None = None) -> Arcs:
        if (z, string) not in self._cut:
            state, known = self._state, dict(zip(self._phases, self._sectors, strict=False))
            sector = known.get(z if string is None else -z)
            if sector is None or len(sector.right) < state.Q.size:
                phases = phases_of(np.array([z]), self.projection.charges, len(state.bulk_fluxes))[0]
                with decomposing():
                    sector = whole_sector(state, string_phases(phases, string))
            self._cut[z, string] = Arcs(sector, self._junctions(z), self.spans / state.length)
        return self._cut[z, string]

    def _sector_chains(self, question: _Question, index: int, z: complex) -> Iterable[Chain]:
        insertions = [insertion_of(each, self._state, z, self.projection.charges) for each in question.operators]
        if self._sectors and question.string is None:
            return self._sectors[index].chains([*self._junctions(z), *insertions])
        return [self._arcs(z).chain(question.arcs, insertions, self._arcs(z, question.string))]

    def _chains(self, question: _Question) -> Iterator[tuple[complex, Chain]]:
        """The weighted chains of the upper half. Those of the last few questions are kept, unless they are large."""
        if question in self._remembered:
            yield from self._remembered[question]
            return
        kept, size = [], 0
        # A string around most of the ring gives weight to sectors that have none without it.
        projection = self.projection if question.string is None else attrs.evolve(self.projection, reach=None)
        phases, weights = projection.half
        for index, (z, weight) in enumerate(zip(phases, weights / self._norm, strict=True)):
            for chain in self._sector_chains(question, index, z):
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

    def at(
        self, operators: tuple[Local, ...], arcs: tuple[int, ...], *positions: Array, string: int | None = None
    ) -> Array:
        """⟨:A(u):⟩, or ⟨:A(u) B(v):⟩ where v comes after u, with each position on its own one of `arcs`."""
        points, index = np.unique(np.array(positions), axis=1, return_inverse=True)
        on_arcs = {arc: points[np.equal(arcs, arc)] for arc in arcs}
        pieces = [np.diff(u, axis=0, prepend=0.0, append=self.spans[arc]) for arc, u in on_arcs.items()]
        lengths = np.maximum(np.vstack(pieces), 0) / self._state.length
        total = self._sum(_Question(operators, arcs, string), lambda c, _: c.at(lengths), points.shape[1], waves=False)
        return total[index.ravel()]

    def fourier(
        self, operators: tuple[Local, ...], turns: Array, offset: float = 0.0, string: int | None = None
    ) -> Array:
        """∫ e^{−iqu} ⟨:A(u):⟩, or ∫∫ e^{−iq(v − u)} ⟨:A(u) B(v):⟩ over u < v, at q = 2π(turns + offset)/L.

        The ring must be a single arc.
        """
        question, waves = _Question(operators, (0,) * len(operators), string), bool(offset or turns.any())
        total = self._sum(question, lambda c, sign: c.fourier(sign * turns, sign * offset), len(turns), waves=waves)
        return total * self._state.length ** len(operators)
