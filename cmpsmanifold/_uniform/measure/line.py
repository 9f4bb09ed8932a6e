"""The field of a state on the infinite line, where a correlation depends on the distance alone.

    C(r) = ⟨l| A e^{rT} B |r⟩ = C(∞) + Σ_j w_j e^{λ_j r}

The state is put back on the long ring that it was solved on, and once around that only the leading mode of T survives.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._base.arrays import Array
from ..._base.threads import solver_threads
from ..._method.species import Kinds
from ..._model.model import Model
from ..state.cmps import CMPS, with_fields
from ..variational.ensembles import Projection
from .correlations import Local, counter, hopping
from .correlations.chains import Chain, carried, exponential
from .correlations.ring import decomposing, insertion_of, string_phases
from .correlations.sectors import PhaseSector, sector_of, whole_sector
from .field import UniformField
from .layout import Points
from .modes import per_particle

_STEADY = 1e-3  # a mode that decays by less than this around the ring does not decay
_BATCH = 2**19


class _Decay(NamedTuple):
    """`limit` + Tr[M e^{sG}], at a distance s in units of the ring's length. Every mode of G decays."""

    limit: complex
    M: Array
    G: Array

    @classmethod
    def of(cls, chain: Chain) -> _Decay:
        """From Tr[A e^{sG} B e^{G′}]."""
        (A, B), (G, outer) = chain
        M = carried(B, outer) @ A
        if G.ndim == 1:
            steady = np.abs(G) < _STEADY
            return cls(M.diagonal()[steady].sum(), M.diagonal()[~steady], G[~steady])
        steady = exponential(G)
        return cls(np.trace(M @ steady), M - M @ steady, G - np.linalg.norm(G) * steady)

    def _summed(self, kernel: Callable[[Array], Array], points: Array) -> Array:
        parts = np.array_split(points, 1 + len(points) * len(self.G) // _BATCH)
        return np.concatenate([kernel(part[:, None]) @ self.M for part in parts])

    def at(self, s: Array) -> Array:
        if self.G.ndim == 1:
            return self.limit + self._summed(lambda s: np.exp(s * self.G), s)
        return self.limit + Chain((self.M,), (self.G,)).at(s[None])

    def fourier(self, q: Array) -> Array:
        """∫₀^∞ e^{−iqs} ds of the part that decays."""
        if self.G.ndim == 1:
            return self._summed(lambda q: 1 / (1j * q - self.G), q)
        one = np.eye(len(self.G))
        return np.array([np.trace(linalg.solve(1j * each * one - self.G, self.M)) for each in q], complex)


class Line(UniformField):
    """What a ring integrates over its length is here per unit length."""

    def __init__(self, state: CMPS, model: Model, epsilon: float, engine: str = "auto") -> None:
        state = with_fields(state, length=model.length, B=np.eye(state.bond_dim))
        super().__init__(state, model, Projection(), engine, epsilon)
        self._sectors: dict[int | None, PhaseSector] = {}
        self._known: dict[tuple[tuple[Local, ...], int | None], list[_Decay]] = {}

    def _whole(self, string: int | None) -> PhaseSector:
        if string not in self._sectors:
            self._sectors[string] = whole_sector(self.state, string_phases(np.ones(len(self.kinds), complex), string))
        return self._sectors[string]

    @functools.cached_property
    def _sector(self) -> PhaseSector:
        if self.model.is_mixture or self.string(0) is not None:
            return self._whole(None)
        return sector_of(self.state, 1 + 0j, self._engine)

    def _chains(self, operators: tuple[Local, ...], string: int | None) -> Sequence[Chain]:
        own, (first, second) = self._sector, (insertion_of(each, self.state) for each in operators)
        if string is None:
            return list(own.chains([first, second]))
        inner = self._whole(string)
        return [Chain((own.link(first, inner), inner.link(second, own)), (inner.generator, own.generator))]

    def _trace(self, link: Array) -> complex:
        """Once around the ring."""
        return complex(np.trace(carried(link, self._sector.generator)))

    def _decays(self, operators: tuple[Local, ...], string: int | None) -> list[_Decay]:
        if (operators, string) not in self._known:
            self._known[operators, string] = list(map(_Decay.of, self._chains(operators, string)))
        return self._known[operators, string]

    @functools.cached_property
    def _norm(self) -> float:
        return self._trace(np.eye(len(self._sector.generator))).real

    def integral(self, terms: Local) -> complex:
        with solver_threads(), decomposing():
            return self._trace(self._sector.link(insertion_of(terms, self.state), self._sector)) / self._norm

    def around(self, measure: Callable[..., Array], *positions: Array) -> Array:
        ones = np.ones(positions[0].size)
        points = (Points(x.ravel(), 0 * ones, x.ravel(), ones, 0 * ones) for x in positions)
        return measure(*points).reshape(positions[0].shape)

    def uniform(self, operators: tuple[Local, ...], *points: Points, string: int | None = None) -> Array:
        if len(points) == 1:
            return np.full(len(points[0].u), self.integral(operators[0]))
        shares = points[1].u / self.length - points[0].u / self.length
        distances, index = np.unique(np.minimum(shares, 1), return_inverse=True)
        with solver_threads(), decomposing():
            parts = [decay.at(distances) for decay in self._decays(operators, string)]
        return np.sum(parts, axis=0)[index] / self._norm

    def _transform(self, operators: tuple[Local, ...], k: Array, string: int | None = None) -> Array:
        """Re ∫₀^∞ e^{−ikr} [C(r) − C(∞)] dr."""
        with solver_threads(), decomposing():
            parts = [decay.fourier(k * self.length) for decay in self._decays(operators, string)]
        return self.length * np.sum(parts, axis=0).real / self._norm

    def peak(self, kind: int) -> float:
        """The wave number that a species of bosons gathers at."""
        return 2 * np.pi * float(self.twists[kind]) / self.length

    def occupations(self, k: Array, kind: int) -> Array:
        """∫ e^{−ikr} ⟨ψ†(0) ψ(r)⟩ dr. Bosons have a divergence at their peak, in whose place the state has a δ."""
        values = np.maximum(2 * self._transform(hopping(kind), k - self.peak(kind), self.string(kind)), 0)
        diverges = self.model.conserves_number and self.string(kind) is None
        return np.where((k == self.peak(kind)) & diverges, np.inf, values)

    def structure_factor(self, k: Array, first: Kinds, second: Kinds, *, connected: bool) -> Array:
        a, b = counter(first), counter(second)
        values = per_particle(self, self._transform((a, b), k) + self._transform((b, a), k), first, second)
        return values if connected else np.where(k == 0, np.inf, values)

    def number_variance(self, kinds: Kinds) -> float:
        return self.number(kinds) * float(self.structure_factor(np.zeros(1), kinds, kinds, connected=True)[0])


def field_for(state: CMPS, model: Model, projection: Projection, epsilon: float) -> UniformField:
    return Line(state, model, epsilon) if model.infinite else UniformField(state, model, projection, epsilon=epsilon)
