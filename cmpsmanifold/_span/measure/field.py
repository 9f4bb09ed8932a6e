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
from .mesh import Accuracy, Mesh
from .rows import Correlation
from .tables import Tables, TableSettings, density_vertex

_ROUGH = Accuracy(density=1e-2, legs=1e-5, counts=1e-5)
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

    @property
    def mesh(self) -> Mesh:
        return self.tables.mesh

    def _vertices(self, vertices: Sequence[Vertex], at: Points) -> list[Array]:
        return self.tables.local(vertices, at)

    def local(self, terms: Local, at: Points) -> Array:
        weights: dict[Vertex, Array] = {}
        for bra, ket, coefficient in terms:
            for (left, a), (right, b) in itertools.product(_words(bra, at), _words(ket, at)):
                weights[(left, right),] = weights.get(((left, right),), 0) + coefficient * a.conj() * b
        values = self._vertices(list(weights), at)
        return np.sum([weight * each for weight, each in zip(weights.values(), values, strict=True)], 0)

    def hopping(self, kind: int, x: Points, y: Points, *, table: bool = False) -> Array:
        field, none = Word(Factor(1).of(kind)), Word(Factor())
        correlation = Correlation(((field, none),), ((none, field),), self.string(kind))
        values, distance = (self.tables.tabulated if table else self.tables.pairs)(correlation, x, y)
        return values * self.phase(distance, kind) * x.f.conj() * y.f

    def meetings(self, first: Kinds, second: Kinds, x: Points, y: Points, *, table: bool = False) -> Array:
        correlation = Correlation(density_vertex(first), density_vertex(second))
        values, _ = (self.tables.tabulated if table else self.tables.pairs)(correlation, x, y)
        return values.real * np.abs(x.f * y.f) ** 2

    def fitted(self, measure: Callable[[Points], Array], cuts: Sequence[Array] = ()) -> Panels:
        return super().fitted(measure, [*cuts, self.layout.origin + self.mesh.edges[1:-1]])

    def integral(self, terms: Local) -> complex:
        return complex(self.fitted(functools.partial(self.local, terms)).integral())
