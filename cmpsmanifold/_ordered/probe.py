"""Every measurement of one chain."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.panels import ORDER, Panels, evaluated, fitted, gauss
from .._method.probe import Local
from .._method.species import Kinds, is_fermi
from .._method.tabulated import Orbitals, by_distance, orbitals_of
from .._model.operators import Factor, Term
from .._model.sampling import Sampled
from .chain import Chain
from .field import OrderedField
from .gas import Gas, couplings


def _products(factor: Factor) -> list[tuple[tuple[int, ...], Array]]:
    """The mean over the orders of its species. Where like bosons meet, ∂ψ is the mean of their slopes."""
    orders, count = sorted({*itertools.permutations(factor.kinds)}), factor.particles
    weights = np.r_[0, np.ones(count) / count] if factor.derivatives else np.eye(count + 1)[0]
    return [(order, weights / len(orders)) for order in orders]


class OrderedProbe:
    """A `Probe` of a chain. `blur` is a table that is added to the density, to see what its error does."""

    exact_number = True

    def __init__(self, gas: Gas, chain: Chain) -> None:
        self.gas, self.model, self.field = gas, gas.model, OrderedField(chain)
        self.blur = np.zeros((len(gas.numbers), 1, 1))
        self._kept: dict[object, object] = {}

    def _once(self, key: object, make: Callable[[], object]) -> Array:
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]  # type: ignore[return-value]

    def _placed(self, x: Array) -> tuple[Array, Array]:
        """Flat positions within the mesh, and whether there is any gas at each."""
        gas, x = self.gas, np.ravel(x)
        if self.model.window is None:
            x = gas.start + (x - gas.start) % self.model.length
        return np.clip(x, gas.start, gas.stop), (x >= gas.start) & (x <= gas.stop)

    def _at(self, table: Array, x: Array) -> Array:
        flat, inside = self._placed(x)
        return (self.field.at(table, flat) * inside).reshape(np.shape(x))

    def _table(self, terms: Local) -> Array:
        def one(bra: Factor, ket: Factor) -> Array:
            return self._once((bra, ket), lambda: self.field.local(_products(bra), _products(ket)))

        return np.sum([c * one(bra, ket) for bra, ket, c in terms], 0)

    def densities(self) -> Array:
        """The table of each species."""
        return np.array([self._table(((Factor(1).of(kind), Factor(1).of(kind), 1),)).real for kind in self.model.kinds])

    def _phase(self, kind: int) -> float:
        """The wave number of the flux. Behind a wall it is only a gauge."""
        return 0.0 if self.model.window else 2 * math.pi * float(self.model.fluxes[kind]) / self.model.length

    def edges(self) -> Array:
        return self.field.mesh.edges

    def number(self, kinds: Kinds) -> float:
        return float(sum(self.gas.numbers[kind] for kind in kinds))

    def density(self, x: Array, kinds: Kinds) -> Array:
        values = np.maximum(self._at((self.densities() + self.blur)[list(kinds)].sum(0), x), 0)
        return np.where(np.isin(self._placed(x)[0], self.gas.walls).reshape(values.shape), 0.0, values)

    def _hops(self, kind: int, x: Array, y: Array) -> Array:
        """⟨ψ†(x) ψ(y)⟩ for x ≤ y, without the flux."""
        signs = np.where((np.arange(len(self.gas.numbers)) == kind) & is_fermi(self.model, kind), -1.0, 1.0)
        return self.field.pairs_at(self._once(("hops", kind), lambda: self.field.pairs(kind, signs))[:, :, 0], x, y)

    def _pairs(self, first: Kinds, second: Kinds, x: Array, y: Array) -> Array:
        """The density of pairs for x ≤ y."""
        tables = [self._once(("pairs", kind), functools.partial(self.field.pairs, kind, None)) for kind in first]
        return self.field.pairs_at(np.sum(tables, 0)[:, :, list(second)].sum(2), x, y).real

    def one_body(self, x: Array, y: Array, kinds: Kinds) -> Array:
        (a, here), (b, there), total = self._placed(x), self._placed(y), np.zeros(x.size, complex)
        for kind in kinds:
            values = self._hops(kind, np.minimum(a, b), np.maximum(a, b))
            total += np.where(a <= b, values, values.conj()) * np.exp(1j * self._phase(kind) * (b - a))
        return np.where(a == b, self.density(a, kinds), total).reshape(x.shape) * (here & there).reshape(x.shape)

    def two_body(self, x: Array, y: Array, first: Kinds, second: Kinds) -> Array:
        (a, here), (b, there) = self._placed(x), self._placed(y)
        ends = np.minimum(a, b), np.maximum(a, b)
        values = self._pairs(first, second, *ends)
        if first != second:
            turned = self._pairs(second, first, *ends)
            values = (values + turned + np.sign(b - a) * (values - turned)) / 2
        return (np.maximum(values, 0) * (here & there)).reshape(x.shape)

    def local(self, terms: Local, x: Array) -> Array:
        return self._at(self._table(terms), x)

    def integral(self, terms: Local, profile: Sampled | None) -> complex:
        mesh = self.field.mesh
        weight = 1 if profile is None else mesh.projected(profile, self.gas.inside(profile.breaks))
        return complex((self._table(terms) * weight * mesh.dx).sum())

    def _by_distance(self, function: Callable[..., Array], *species: object) -> Panels:
        return self._once(
            ("distance", *species), lambda: by_distance(functools.partial(function, *species), self.edges())
        )  # type: ignore[return-value]

    def distances(self) -> Panels:
        """The number of pairs per unit of their distance."""
        return self._by_distance(self._pairs, tuple(self.model.kinds), tuple(self.model.kinds))

    def pair_energy(self, term: Term) -> float:
        assert isinstance(term.force, Sampled)
        pairs, breaks, length = self.distances(), term.force.breaks, self.model.length
        cuts = np.unique(np.clip(np.r_[pairs.edges, breaks, length - breaks], 0, length))
        r, weights = (each.ravel() for each in gauss(cuts[:-1], cuts[1:], 12))
        w = term.force(r if self.model.window else np.minimum(r, length - r))
        return float(weights @ (w * evaluated(*pairs, r)))

    def occupations(self, n: Array, kind: int) -> Array:
        k = 2 * np.pi * n / self.model.length - self._phase(kind)
        return np.maximum(2 * self._by_distance(self._hops, kind).fourier(k).real / self.model.length, 0)

    def structure_factor(self, n: Array, first: Kinds, second: Kinds, *, connected: bool) -> Array:
        k, orders = 2 * np.pi * n / self.model.length, ((first, second), (second, first))
        pairs = np.sum([self._by_distance(self._pairs, *order).fourier(k).real for order in orders], 0)
        if connected:
            means = [
                fitted(functools.partial(self.density, kinds=each), self.edges(), 1e-8).fourier(k) for each in orders[0]
            ]
            pairs -= (means[0] * means[1].conj()).real
        values = pairs / math.sqrt(self.number(first) * self.number(second))
        return np.where((n == 0) & connected, 0.0, np.maximum(1 + values, 0) if first == second else values)

    def _orbitals(self, count: int, kind: int) -> Orbitals:
        parts = -(-3 * count // (ORDER * (len(self.edges()) - 1)))
        edges = np.interp(
            np.arange((len(self.edges()) - 1) * parts + 1) / parts, np.arange(len(self.edges())), self.edges()
        )
        return self._once(("orbitals", parts, kind), lambda: orbitals_of(functools.partial(self._hops, kind), edges))  # type: ignore[return-value]

    def natural_occupations(self, count: int, kind: int) -> Array:
        return self._orbitals(count, kind).occupations[:count].copy()

    def natural_orbital(self, x: Array, index: int, kind: int) -> Array:
        panels, (flat, inside) = self._orbitals(index + 1, kind).panels, self._placed(x)
        samples = gauss(panels.edges[:-1], panels.edges[1:])[0].ravel()
        known, values = (
            evaluated(panels.edges, panels.series[..., index], at) * np.exp(1j * self._phase(kind) * at)
            for at in (samples, flat)
        )
        peak = known[np.abs(known).argmax()]
        return (values * inside * abs(peak) / peak).reshape(np.shape(x))

    def contact(self, first: Kinds, second: Kinds) -> float:
        """∫ (2c/(κ_a + κ_b))² ⟨ψ_a†ψ_b†ψ_bψ_a⟩ dx. For a hard core, cψ is the cusp (κ₂∂₂ − κ₁∂₁)ψ."""
        mesh, kinetic, total = self.field.mesh, self.gas.kinetic, 0.0
        c = couplings(self.model, mesh.x.ravel()).reshape(len(kinetic), len(kinetic), *mesh.x.shape)
        for a, b in itertools.product(first, second):
            if a == b and is_fermi(self.model, a):
                continue
            products, hard = _products(Factor(2).of(a, b)), np.isinf(c[a, b]).any()
            if hard:
                products = [(order, np.r_[0, -kinetic[order[0]], kinetic[order[1]]] * w[0]) for order, w in products]
            pairs = self.field.local(products, products).real * (1 if hard else c[a, b] ** 2)
            total += (pairs * mesh.dx).sum() * (2 / (kinetic[a] + kinetic[b])) ** 2
        return float(total)

    def entropies(self, start: Array, stop: Array) -> Array:
        """An arc across the wall has the entropy of the rest."""
        ends = np.sort([self._placed(start)[0], self._placed(stop)[0]], 0).T
        return np.reshape([self.field.entropy(a, b) if a < b else 0.0 for a, b in ends], start.shape)

    def number_variance(self, kinds: Kinds) -> float:
        return 0.0

    def correlation_length(self) -> float:
        raise InputError(
            "the ordered cMPS has no transfer matrix, and so no correlation_length; measure g1, "
            "or solve with method='uniform'"
        )
