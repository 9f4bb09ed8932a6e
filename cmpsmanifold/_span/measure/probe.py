"""Every measurement of one sum of members."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..._base.arrays import Array
from ..._base.panels import ORDER, Panels, moments
from ..._base.threads import solver_threads
from ..._method.species import Kinds
from ..._method.tabulated import Correlation, Orbitals, by_distance, orbitals_of
from ..._model.forces import Force
from ..._model.operators import Term
from ..._uniform.measure.modes import orbital, per_particle
from ..._uniform.measure.solution import UniformProbe
from . import entropy
from .field import SumField


class SumProbe(UniformProbe):
    """What a single state has in closed form comes by quadrature from the table of a correlation, and is kept."""

    field: SumField

    def __init__(self, field: SumField) -> None:
        super().__init__(field)
        self._distances: dict[int | tuple[Kinds, Kinds], Panels] = {}
        self._orbitals: dict[tuple[int, int], Orbitals] = {}

    def _correlation(self, species: int | tuple[Kinds, Kinds]) -> Correlation:
        """Of two offsets: the one-body function of one species, or the density of pairs."""
        field, points = self.field, self.field.layout.points
        if isinstance(species, tuple):
            return lambda x, y: field.meetings(*species, points(x), points(y), table=True)
        return lambda x, y: field.hopping(species, points(x), points(y), table=True)

    def _by_distance(self, species: int | tuple[Kinds, Kinds]) -> Panels:
        if species not in self._distances:
            with solver_threads():
                self._distances[species] = by_distance(self._correlation(species), self.field.tables.rough.edges)
        return self._distances[species]

    def pair_energy(self, term: Term) -> float:
        assert term.force is not None
        force, every = Force(((term.force, 1.0),), self.model.length, self.model.reach), self.field.kinds
        edges, series = self._by_distance((every, every))
        return float(np.sum(moments(force, force.breaks, edges[:-1], edges[1:], ORDER) * series))

    def occupations(self, n: Array, kind: int) -> Array:
        length = self.model.length
        return np.maximum(2 * self._by_distance(kind).fourier(2 * np.pi * n / length).real / length, 0)

    def structure_factor(self, n: Array, first: Kinds, second: Kinds, *, connected: bool) -> Array:
        field, k, orders = self.field, 2 * np.pi * n / self.model.length, ((first, second), (second, first))
        pairs = np.sum([self._by_distance(order).fourier(k).real for order in orders], 0)
        if connected:
            means = [field.fitted(functools.partial(field.density, kinds=each)).fourier(k) for each in orders[0]]
            pairs -= (means[0] * means[1].conj()).real
        return np.where((n == 0) & (connected and field.projected), 0.0, per_particle(field, pairs, first, second))

    def _natural(self, count: int, kind: int) -> Orbitals:
        """On panels with at least three polynomials for each orbital."""
        edges = self.field.tables.rough.edges
        parts = math.ceil(3 * max(count, 16) / (ORDER * (len(edges) - 1)))
        if (parts, kind) not in self._orbitals:
            finer = np.interp(np.arange((len(edges) - 1) * parts + 1) / parts, np.arange(len(edges)), edges)
            with solver_threads():
                self._orbitals[parts, kind] = orbitals_of(self._correlation(kind), finer)
        return self._orbitals[parts, kind]

    def natural_occupations(self, count: int, kind: int) -> Array:
        return self._natural(count, kind).occupations[:count].copy()

    def natural_orbital(self, x: Array, index: int, kind: int) -> Array:
        return self.field.around(orbital(self._natural(index + 1, kind), index), x)

    def entropies(self, start: Array, stop: Array) -> Array:
        return entropy.entropies(self.field, start, stop)

    def number_variance(self, kinds: Kinds) -> float:
        if self.field.projected:
            return 0.0
        mean, shares = self.field.number(kinds), self.field.tables.distribution
        return max(sum(share * (sum(n[kind] for kind in kinds) - mean) ** 2 for n, share in shares.items()), 0.0)
