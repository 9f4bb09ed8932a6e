"""What a shaped state's Q, R and envelope give before any boundary matrix is known.

A Hermitian insertion h with a real weight g(x) is a *channel*. On an arc of length ℓ in u, and in the modes of T,

    Φ[h]_ab = h_ab F_ab        F_ab = ∫ g(x) e^{λ_a u(x) + λ_b (ℓ − u(x))} dx

F_ab is below the cutoff unless a or b outlasts the arc, so only that cross of rows and columns is computed.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ...._base.arrays import Array, dag
from ...._base.errors import InputError
from ...._model.model import Model
from ...state.cmps import CMPS, is_real, with_fields
from ...state.envelope import Envelope, Grid
from ...transfer import Engine, Environment, Insertion, phases_of
from ...transfer.arcs import Eigenmodes, Series, decayed
from ...transfer.crosses import Crosses
from ..evaluation import PARTS
from ..forms import Link, combine, twist_of
from .quadrature import Quadrature
from .words import BulkWords, JunctionWords, Scalars

_KEPT = 2  # older quadratures


class Layout:
    """A Hamiltonian's words on one grid, and the quadratures that served last."""

    def __init__(self, model: Model, junction: Link, grid: Grid, charges: tuple[int, ...]) -> None:
        self.model, self.grid, self.charges, self.bulk = model, grid, charges, BulkWords(model, junction, charges)
        self.species = len(model.kinds)
        self.junctions = [JunctionWords(model, junction, grid.origin + edge, charges) for edge in grid.edges[:-1]]
        forms = [words.form for words in self.junctions]
        self.hamiltonians: list[Array] = [np.sum([form.coefficients[name] for name in PARTS], 0) for form in forms]
        for at in model.junctions:
            if min(model.distance(at, grid.origin + edge) for edge in grid.edges) > 1e-11 * model.length:
                raise InputError(
                    f"the state has no junction at x = {at:g}, where this Hamiltonian has one; solve it afresh"
                )
        self._quadratures: list[list[Quadrature]] = [[] for _ in self.junctions]

    def quadrature(self, envelope: Envelope, arc: int, values: Array) -> Quadrature:
        """The coarsest that serves. One wild trial step may need a very fine one, so several are kept."""
        kept = self._quadratures[arc]
        if (rule := next((rule for rule in kept if rule.resolves(envelope, values)), None)) is None:
            rule = Quadrature(self.model, self.bulk, envelope, arc, values)
            kept[:] = sorted([*kept[:_KEPT], rule], key=lambda rule: len(rule.weights))
        return rule


class Arc:
    """One arc. `weights` are the channels' g times the Gauss weights, and `number` is N̂'s in each species' first.

    `F` has a cross for each channel, and then one for N̂. `integrals` has those of Φ[H] and each Φ[N̂_a].
    """

    def __init__(self, ring: ShapedRing, index: int) -> None:
        bulk, values, crosses = ring.layout.bulk, ring.modes.values, ring.crosses
        self.rule = rule = ring.layout.quadrature(ring.envelope, index, values)
        self.f, slope = rule.field(ring.envelope)
        self.number = rule.weights * np.abs(self.f) ** 2
        self.span, self.u = float(self.number.sum()), rule.running(np.abs(self.f) ** 2)
        self.whole = decayed(self.span * values[:, : crosses.m])
        self.from_start, self.to_end = decayed(
            values[:, :, None] * np.array([self.u, self.span - self.u])[:, None, None]
        )
        self.scalars = bulk.pieces.scalars(self.f[:, None], slope[:, None], ring.A)
        self.table = bulk.spread(self.scalars.value)
        self._duals = ring.duals
        self.weights = self.weighed(rule.hamiltonian)
        self.F = F = crosses.outer(self.from_start, np.vstack([self.weights, self.number]), self.to_end)
        numbers = ring.insertions[:, : ring.layout.species] * F[:, -1:]
        self.integrals = np.concatenate([(ring.insertions * F[:, :-1]).sum(1, keepdims=True), numbers], 1)

    def weighed(self, coefficients: Array) -> Array:
        """The channels' weights at each node, for these coefficients of the words."""
        local = dag(self.table) @ coefficients @ self.table
        return (self._duals @ local.reshape(len(local), -1).T).real * self.rule.weights

    def integral(self, *sums: tuple[float, Array]) -> Array:
        """The cross of Φ[energy·H + Σ numbers_a N̂_a] for each pair of those factors."""
        factors = np.array([[energy, *numbers] for energy, numbers in sums])
        return (factors @ self.integrals.reshape(len(self.F), factors.shape[1], -1)).reshape(
            len(self.F), -1, *self.F.shape[2:]
        )


class ShapedRing:
    """The modes of T, the arcs, the channels in the modes, and the scalars at each junction."""

    def __init__(self, layout: Layout, state: CMPS, envelope: Envelope, phases: Array, engine: Engine) -> None:
        model, bulk = layout.model, layout.bulk
        self.layout, self.envelope = layout, envelope
        self.A, self.twist = 2 * np.pi * state.bulk_flux / state.length, twist_of(model.flux, state)
        self.real = model.is_real and is_real(state) and not (self.A or self.twist.imag)
        phases = phases_of(phases, layout.charges, layout.species) if model.is_mixture else phases
        self.modes: Eigenmodes = engine.modes(state, phases, split=self.real)
        self.products = bulk.form.multiply(state)
        self.matrices = combine(bulk.mixing, self.products)
        self.channels = bulk.channels(real=self.real)
        flat = self.channels.reshape(len(self.channels), -1)
        self.duals = flat.conj() / (np.abs(flat) ** 2).sum(1)[:, None]
        self.operators = [self.operator(c, self.matrices, bulk.powers) for c in self.channels]
        slow = self.modes.slow(envelope.spans.min(), engine.cutoff)
        self.crosses = Crosses(self.modes, state.B.size if engine.name == "dense" else slow)
        self.insertions = self.crosses.inserted(self.operators)
        self.arcs = [Arc(self, index) for index in range(len(layout.junctions))]
        self._junctions: dict[int, Joint] = {}
        self.scalars, self.mixings = self.at_junctions(envelope)
        self.pairs: Any = None
        """What a force between pairs makes of the arcs, if there is one."""

    def at_junctions(self, envelope: Envelope) -> tuple[list[Scalars], list[Array]]:
        """The scalars of each junction's pieces, and its words' coefficients of the products."""
        sides = [arc.rule.sides(envelope) for arc in self.arcs]
        scalars = [
            words.scalars(sides[j][0], sides[j - 1][1] * (1 if j else self.twist), self.A)
            for j, words in enumerate(self.layout.junctions)
        ]
        return scalars, [words.spread(s.value) for words, s in zip(self.layout.junctions, scalars, strict=True)]

    def operator(self, coefficients: Array, words: Array, powers: Array) -> Insertion:
        """Σ_ij coefficients_ij word_i† word_j."""
        used = coefficients.any(0)
        return Insertion(words[used], combine(coefficients.conj().T[used], words), powers[used], self.modes.phases)

    def junction_products(self, state: CMPS, junction: int, B: Array) -> Array:
        return self.layout.junctions[junction].form.multiply(with_fields(state, B=B))

    def joint(self, state: CMPS, junction: int, B: Array) -> Joint:
        """A junction with this B. The last is kept, since an evaluation follows the solve for it."""
        if junction not in self._junctions or not np.array_equal(self._junctions[junction].products[1], B):
            self._junctions[junction] = Joint(self, junction, self.junction_products(state, junction, B))
        return self._junctions[junction]

    def across(self, joint: Joint, arc: Arc, integrals: Array, energy: float) -> Series:
        """A junction, and then its arc. The first of the changes holds `energy` times the junction's terms too."""
        m, changes = self.crosses.m, self.crosses.after(joint.M, integrals).swapaxes(0, 1)
        if energy:
            changes[0, :, :, :m] += joint.insertion[:, :, :m] * (energy * arc.whole[:, None])
        return Series(joint.M[:, :, :m] * arc.whole[:, None], changes)

    def beyond(self, arc: Arc, integrals: Array, others: Series | None) -> list[Environment]:
        """What a junction sees of each of these changes: in its arc, or in the rest of the ring."""
        if others is None:
            return self.crosses.environments(integrals)
        m, changes = self.crosses.m, self.crosses.times(integrals, others.value).swapaxes(0, 1)
        if self.crosses.whole:
            return [self.modes.environment(X) for X in changes + arc.whole[:, :, None] * others.changes]
        rows = np.concatenate([arc.whole[:, :, None] * others.changes[:, :, :m], changes[:, :, m:].swapaxes(2, 3)], 3)
        rows[..., :m] += changes[:, :, :m]
        return self.crosses.environments(rows.swapaxes(0, 1))

    def end(self, arc: Arc, others: Array | None) -> Environment:
        """What it sees of the plain ring, whose rest is the product `others`."""
        if others is None:
            return self.modes.environment(arc.whole)
        m, modes = self.crosses.m, self.modes
        left = (arc.whole[:, :, None] * others[:, :m]) @ modes.left[:, :m]
        return Environment(modes.by_sector(modes.right[:, :m]), modes.by_sector(left))


class Joint:
    """One junction with its boundary matrix: the products of its form, and its words."""

    def __init__(self, ring: ShapedRing, index: int, products: Array) -> None:
        self.products, self.words, self._crosses = products, combine(ring.mixings[index], products), ring.crosses
        self._operator = ring.operator(
            ring.layout.hamiltonians[index], self.words, ring.layout.junctions[index].form.powers
        )

    @functools.cached_property
    def M(self) -> Array:
        """B ⊗ B̄ in the modes."""
        return self._crosses.modes.boundary(self.products[1])

    @functools.cached_property
    def insertion(self) -> Array:
        """The junction's share of H in the modes, as far as a slow one is on either side of it."""
        return self._crosses.dense(self._crosses.inserted([self._operator]))[:, 0]
