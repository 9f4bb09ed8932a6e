"""Expectation values at one or two positions, in a projected state.

A term with k annihilators carries z^k. The sector z̄ gives the conjugate of what z gives for the adjoint operator, so
only the upper half of the sectors is decomposed: with S the sum over it, ⟨O⟩ = (S[O] + conj S[O†])/2.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import NumericalError
from ..._base.threads import solver_threads
from ..._model.operators import Factor
from ..._state.cmps import CMPS, gauged
from ..._transfer import Insertion
from ..._variational.ensembles import Projection
from ..._variational.forms import Form, bulk_word, combine
from .chains import Chain
from .sectors import sector_of

Local = tuple[tuple[Factor, Factor, complex], ...]
"""An operator at one position, in the state's own field: Σ coefficient · bra† ket."""

_REMEMBERED_BYTES = 2**26


def _adjoint(operator: Local) -> Local:
    return tuple((ket, bra, coefficient.conjugate()) for bra, ket, coefficient in operator)


class Ring:
    """The modes of a state in every sector. Positions run from 0 to L, and these two are the junction's sides."""

    def __init__(self, state: CMPS, projection: Projection, engine: str = "auto") -> None:
        self.projection = projection
        self._state = state = gauged(state.Q, state.R, state.B / np.abs(state.B).max(), state.length, state.bulk_flux)
        self._remembered: dict[tuple[Local, ...], list[tuple[complex, Chain]]] = {}
        self._phases, weights = projection.half
        with solver_threads():
            try:
                self._sectors = [sector_of(state, z, engine) for z in self._phases]
            except np.linalg.LinAlgError as error:
                raise NumericalError(f"the transfer matrix could not be decomposed: {error}") from error
            norms = [
                sector.slow([self._boundary(z)]).at(np.ones((1, 1)))[0] if len(sector.right) else 0
                for z, sector in zip(self._phases, self._sectors, strict=True)
            ]
        norm = (weights @ norms).real
        if not norm > 1e-10 * np.vdot(state.B, state.B).real / state.bond_dim:
            raise NumericalError("the state's norm is lost in rounding, so nothing can be measured in it")
        self._weights = weights / norm

    def _boundary(self, z: complex) -> Insertion:
        return Insertion(self._state.B[None], self._state.B[None], np.zeros(1, int), np.array([z]))

    def _insertion(self, operator: Local, z: complex) -> Insertion:
        form = Form({"": [(bulk_word(bra), bulk_word(ket), coefficient) for bra, ket, coefficient in operator]})
        words = combine(form.mixing(self._state, 0.0)[0], form.multiply(self._state))
        return Insertion(combine(form.coefficients[""] * z**form.powers, words), words, 0 * form.powers, np.ones(1))

    def _chains(self, operators: tuple[Local, ...]) -> Iterator[tuple[complex, Chain]]:
        """The weighted chains of the upper half. Those of the last few questions are kept, unless they are large."""
        if operators in self._remembered:
            yield from self._remembered[operators]
            return
        kept, size = [], 0
        for z, weight, sector in zip(self._phases, self._weights, self._sectors, strict=True):
            for chain in sector.chains([self._boundary(z), *(self._insertion(o, z) for o in operators)]):
                yield weight, chain
                size += sum(link.nbytes for link in chain.links)
                if size <= _REMEMBERED_BYTES:
                    kept.append((weight, chain))
        if size <= _REMEMBERED_BYTES:
            self._remembered = {**dict(list(self._remembered.items())[-3:]), operators: kept}

    def _half(self, operators: tuple[Local, ...], measure: Callable[[Chain], Array], count: int) -> Array:
        total = np.zeros(count, complex)
        if count:
            with solver_threads():
                for weight, chain in self._chains(operators):
                    total += weight * measure(chain)
        return total

    def _sum(self, operators: tuple[Local, ...], measure: Callable[[Chain, int], Array], count: int) -> Array:
        """`measure` gets a chain, and −1 if it is the adjoint's, whose weight function must be conjugated."""
        total = self._half(operators, lambda chain: measure(chain, 1), count)
        if self.projection.sectors <= 2:
            return total
        adjoints = tuple(map(_adjoint, operators))
        if list(map(set, adjoints)) == list(map(set, operators)):
            return total.real.astype(complex)
        return (total + self._half(adjoints, lambda chain: measure(chain, -1), count).conj()) / 2

    def at(self, operators: tuple[Local, ...], *positions: Array) -> Array:
        """⟨:A(x):⟩, or ⟨:A(x) B(y):⟩ for x ≤ y."""
        L = self._state.length
        points, index = np.unique(np.array(positions), axis=1, return_inverse=True)
        lengths = np.diff(points, axis=0, prepend=0.0, append=L) / L
        return self._sum(operators, lambda chain, _: chain.at(lengths), points.shape[1])[index.ravel()]

    def fourier(self, operators: tuple[Local, ...], turns: Array, offset: float = 0.0) -> Array:
        """∫ e^{−iqx} ⟨:A(x):⟩, or ∫∫ e^{−iq(y − x)} ⟨:A(x) B(y):⟩ over x < y, at q = 2π(turns + offset)/L.

        Hermitian operators may only be asked for q = 0.
        """
        total = self._sum(operators, lambda chain, sign: chain.fourier(sign * turns, sign * offset), len(turns))
        return total * self._state.length ** len(operators)


_LAST: WeakKeyDictionary[CMPS, Ring] = WeakKeyDictionary()


def ring_of(state: CMPS, projection: Projection) -> Ring:
    """The ring of a state. The last one is kept while its state lives, so that further questions are quick."""
    ring = _LAST.get(state)
    if ring is None or ring.projection != projection:
        _LAST.clear()
        ring = _LAST[state] = Ring(state, projection)
    return ring
