"""What a shaped state's Q, R and envelope give before any boundary matrix is known.

For a channel h with the weight g(x), on an arc of length ℓ in u, and in the modes of T,

    Φ[h]_ab = h_ab F_ab        F_ab = ∫ g(x) e^{λ_a u(x) + λ_b (ℓ − u(x))} dx

F_ab is below the cutoff unless a or b outlasts the arc, so only that cross of rows and columns is computed.
"""

from __future__ import annotations

import functools

import numpy as np

from ...._base.arrays import Array
from ...state.cmps import CMPS
from ...state.envelope import Envelope
from ...transfer import Engine, Environment, Insertion, phases_of
from ...transfer.arcs import Eigenmodes, Series, decayed
from ...transfer.crosses import Crosses
from ..forms import combine
from .shape import Layout, Nodes, Shape


class Arc(Nodes):
    """`F` has a cross for each channel, and then one for N̂. `integrals` has those of Φ[H] and each Φ[N̂_a]."""

    def __init__(self, ring: ShapedRing, index: int) -> None:
        values, crosses = ring.modes.values, ring.crosses
        super().__init__(ring, index, values)
        self.whole = decayed(self.span * values[:, : crosses.m])
        self.from_start, self.to_end = decayed(
            values[:, :, None] * np.array([self.u, self.span - self.u])[:, None, None]
        )
        self.F = F = crosses.outer(self.from_start, np.vstack([self.weights, self.number]), self.to_end)
        numbers = ring.insertions[:, : ring.layout.species] * F[:, -1:]
        self.integrals = np.concatenate([(ring.insertions * F[:, :-1]).sum(1, keepdims=True), numbers], 1)

    def integral(self, *sums: tuple[float, Array]) -> Array:
        """The cross of Φ[energy·H + Σ numbers_a N̂_a] for each pair of those factors."""
        factors = np.array([[energy, *numbers] for energy, numbers in sums])
        return (factors @ self.integrals.reshape(len(self.F), factors.shape[1], -1)).reshape(
            len(self.F), -1, *self.F.shape[2:]
        )


class ShapedRing(Shape[Arc]):
    """The modes of T, the arcs, and the channels in the modes."""

    def __init__(self, layout: Layout, state: CMPS, envelope: Envelope, phases: Array, engine: Engine) -> None:
        super().__init__(layout, state, envelope)
        bulk = layout.bulk
        phases = phases_of(phases, layout.charges, layout.species) if layout.model.is_mixture else phases
        self.modes: Eigenmodes = engine.modes(state, phases, split=self.real)
        self.matrices = combine(bulk.mixing, self.products)
        self.operators = [self.operator(c, self.matrices, bulk.powers) for c in self.channels]
        slow = self.modes.slow(envelope.spans.min(), engine.cutoff)
        self.crosses = Crosses(self.modes, state.B.size if engine.name == "dense" else slow)
        self.insertions = self.crosses.inserted(self.operators)
        self.lay([Arc(self, index) for index in range(len(layout.junctions))])
        self._junctions: dict[int, Joint] = {}

    def operator(self, coefficients: Array, words: Array, powers: Array) -> Insertion:
        """Σ_ij coefficients_ij word_i† word_j."""
        used = coefficients.any(0)
        return Insertion(words[used], combine(coefficients.conj().T[used], words), powers[used], self.modes.phases)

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
