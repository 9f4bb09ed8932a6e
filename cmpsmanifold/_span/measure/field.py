"""The physical field of a sum of members, at one or two positions."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from ..._base.arrays import Array
from ..._base.panels import Panels
from ..._method.probe import Local
from ..._method.species import Kinds
from ..._model.model import Model
from ..._model.operators import Factor
from ..._uniform.measure.field import UniformField
from ..._uniform.measure.layout import Points
from ..._uniform.variational.ensembles import Projection
from ..sums import Sum
from .carrier import Vertex, Word
from .mesh import Accuracy
from .rows import Correlation
from .tables import Tables, TableSettings, density_vertex

_ROUGH = Accuracy(density=1e-2, legs=1e-5, counts=1e-5, dtype=np.complex64)
PRECISE = TableSettings(fine=Accuracy(density=2e-3, legs=1e-7, counts=1e-7), rough=_ROUGH)
COMPARED = TableSettings(fine=_ROUGH, rough=_ROUGH)
"""For a sum that serves only an error bar."""


def _words(factor: Factor, at: Points) -> list[tuple[Word, Array]]:
    """ψᵏ = fᵏwᵏRᵏ, and ψᵏ⁻¹Dψ = fᵏ|f|² wᵏ[Q, Rᵏ]/k + fᵏ⁻¹f′ wᵏRᵏ + fᵏ wᵏ⁻¹(w′ − iAw)Rᵏ."""
    k, f = factor.particles, at.f
    if not factor.derivatives:
        return [(Word(factor), f**k)]
    plain = factor.underived
    words = [(Word(factor), f**k * np.abs(f) ** 2), (Word(plain, sloped=True), f**k)]
    return words + [(Word(plain), f ** (k - 1) * at.slopes)] * bool(at.slopes.any())


class SumField(UniformField):
    """A sum of members with about so many `particles`, on the ring of a model. `state` is its parent."""

    def __init__(self, own: Sum, model: Model, particles: float, settings: TableSettings = PRECISE) -> None:
        super().__init__(own.members[0].parent, model, Projection(), epsilon=own.epsilon)
        self.sum, self._rough, self._settings = own, particles, settings
        self.twists = -model.twists  # the members hold the rest of the phase

    @functools.cached_property
    def tables(self) -> Tables:
        return Tables(self.sum, self.layout, self.model.fluxes, self._rough, self._settings)

    @property
    def projected(self) -> bool:
        return bool(self.sum.total)

    @functools.cached_property
    def populations(self) -> tuple[int, ...]:
        return self.sum.total

    @functools.cached_property
    def _numbers(self) -> Array:
        if self.projected:
            return np.array(self.sum.total, float)
        return np.sum([np.multiply(counts, share) for counts, share in self.tables.distribution.items()], 0)

    def local(self, terms: Local, at: Points) -> Array:
        weights: dict[Vertex, Array] = {}
        for bra, ket, coefficient in terms:
            for (left, a), (right, b) in itertools.product(_words(bra, at), _words(ket, at)):
                weights[(left, right),] = weights.get(((left, right),), 0) + coefficient * a.conj() * b
        values = self.tables.local(list(weights), at)
        return np.sum([weight * each for weight, each in zip(weights.values(), values, strict=True)], 0)

    def hopping(self, kind: int, x: Points, y: Points, *, table: bool = False) -> Array:
        """⟨ψ†(x) ψ(y)⟩ of one species."""
        field, none = Word(Factor(1).of(kind)), Word(Factor())
        correlation = Correlation(((field, none),), ((none, field),), self.string(kind))
        values, distance = (self.tables.tabulated if table else self.tables.pairs)(correlation, x, y)
        return values * self.phase(distance, kind) * x.f.conj() * y.f

    def meetings(self, first: Kinds, second: Kinds, x: Points, y: Points, *, table: bool = False) -> Array:
        """⟨ψ†(x) ψ†(y) ψ(y) ψ(x)⟩ for positions that differ."""
        correlation = Correlation(density_vertex(first), density_vertex(second))
        values, _ = (self.tables.tabulated if table else self.tables.pairs)(correlation, x, y)
        return values.real * np.abs(x.f * y.f) ** 2

    def one_body(self, x: Points, y: Points, kinds: Kinds = ()) -> Array:
        same, values = x.offsets == y.offsets, np.zeros(len(x.u), complex)
        values[same] = self.density(x.taken(same), kinds)
        values[~same] = np.sum([self.hopping(kind, x.taken(~same), y.taken(~same)) for kind in kinds or self.kinds], 0)
        return values

    def two_body(self, x: Points, y: Points, first: Kinds, second: Kinds) -> Array:
        same, values = x.offsets == y.offsets, np.zeros(len(x.u))
        values[~same] = self.meetings(first, second, x.taken(~same), y.taken(~same))
        factors = [Factor(2).of(*sorted(pair)) for pair in itertools.product(first, second)]
        if same.any() and (terms := tuple(t for t in self.meeting(tuple((each, each, 1) for each in factors)) if t[2])):
            values[same] = self.local(terms, x.taken(same)).real
        return np.maximum(values, 0)

    def fitted(self, measure: Callable[[Points], Array], cuts: Sequence[Array] = ()) -> Panels:
        return super().fitted(measure, [*cuts, self.layout.origin + self.tables.mesh.edges[1:-1]])

    def integral(self, terms: Local) -> complex:
        return complex(self.fitted(functools.partial(self.local, terms)).integral())
