"""What a shaped state's Q, R and envelope give before any boundary matrix is known.

A Hermitian insertion h with a real weight g(x) is a *channel*. On an arc of length ℓ in u, and in the modes of T,

    Φ[h]_ab = h_ab F_ab        F_ab = ∫ g(x) e^{λ_a u(x) + λ_b (ℓ − u(x))} dx

F_ab is below the cutoff unless a or b outlasts the arc, so only those rows and columns are computed.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.arrays import Array, dag
from ..._base.errors import InputError
from ..._model.model import Model
from ..._state.cmps import CMPS, changed, is_real
from ..._state.envelope import Envelope, Grid
from ..._transfer import Engine
from ..._transfer.arcs import Eigenmodes, decayed
from ..evaluation import PARTS
from ..forms import Junction, combine, twist_of
from .quadrature import Quadrature
from .words import BulkWords, JunctionWords, Scalars


class Layout:
    """A Hamiltonian's words on one grid, and the quadratures that served last."""

    def __init__(self, model: Model, junction: Junction, grid: Grid) -> None:
        self.model, self.grid, self.bulk = model, grid, BulkWords(model)
        self.junctions = [JunctionWords(model, junction, grid.origin + edge) for edge in grid.edges[:-1]]
        forms = [words.form for words in self.junctions]
        self.hamiltonians: list[Array] = [np.sum([form.coefficients[name] for name in PARTS], 0) for form in forms]
        for at in model.junctions:
            if min(model.distance(at, grid.origin + edge) for edge in grid.edges) > 1e-11 * model.length:
                raise InputError(
                    f"the state has no junction at x = {at:g}, where this Hamiltonian has one; solve it afresh"
                )
        self.core = junction.core(model.kinetic) if model.has_core else 0.0
        self._quadratures: dict[int, Quadrature] = {}

    def quadrature(self, envelope: Envelope, arc: int, values: Array) -> Quadrature:
        if arc not in self._quadratures or not self._quadratures[arc].resolves(envelope, values):
            self._quadratures[arc] = Quadrature(self.model, self.bulk.factors, envelope, arc, values, self.core)
        return self._quadratures[arc]


class Arc:
    """One arc. `weights` are the channels' g times the Gauss weights, and `number` is N̂'s in the first channel."""

    def __init__(self, ring: ShapedRing, index: int, cutoff: float) -> None:
        bulk, values = ring.layout.bulk, ring.modes.values
        self.rule = rule = ring.layout.quadrature(ring.envelope, index, values)
        self.f, slope = rule.field(ring.envelope)
        self.number = rule.weights * np.abs(self.f) ** 2
        self.span, self.u = float(self.number.sum()), rule.running(np.abs(self.f) ** 2)
        self.slow = ring.modes.slow(self.span, cutoff) if cutoff else values.shape[1]
        self.whole = decayed(self.span * values)
        self.from_start, self.to_end = (decayed(values[:, :, None] * s) for s in (self.u, self.span - self.u))
        self.scalars = bulk.pieces.scalars(self.f[:, None], slope[:, None], ring.A)
        self.table = bulk.spread(self.scalars.value)
        self._duals = ring.duals
        self.weights = self.weighed(rule.hamiltonian)
        *F, self._F_number = self._integrals(np.vstack([self.weights, self.number]))
        self._F = np.array(F)

    def weighed(self, coefficients: Array) -> Array:
        """The channels' weights at each node, for these coefficients of the words."""
        local = dag(self.table) @ coefficients @ self.table
        return (self._duals @ local.reshape(len(local), -1).T).real * self.rule.weights

    def _integrals(self, weights: Array) -> Array:
        m, start, end = self.slow, self.from_start, self.to_end
        (S, n, _), T = start.shape, len(weights)
        F = np.zeros((T, S, n, n), complex)
        rows = (start[:, None, :m] * weights[:, None]).reshape(S, T * m, -1) @ end.swapaxes(1, 2)
        F[:, :, :m] = rows.reshape(S, T, m, n).swapaxes(0, 1)
        if m < n:
            columns = (end[:, None, :m] * weights[:, None]).reshape(S, T * m, -1) @ start[:, m:].swapaxes(1, 2)
            F[:, :, m:, :m] = columns.reshape(S, T, m, n - m).transpose(1, 0, 3, 2)
        return F

    def mixed(self, energy: float, number: float) -> tuple[Array, Array]:
        """The weights and the F of each channel, for energy·H + number·N̂."""
        weights, F = energy * self.weights, energy * self._F
        weights[0] += number * self.number
        F[0] += number * self._F_number
        return weights, F


class ShapedRing:
    """The modes of T, the arcs, the channels in the modes, and the scalars at each junction."""

    def __init__(self, layout: Layout, state: CMPS, envelope: Envelope, phases: Array, engine: Engine) -> None:
        model, bulk = layout.model, layout.bulk
        self.layout, self.envelope = layout, envelope
        self.A, self.twist = 2 * np.pi * state.bulk_flux / state.length, twist_of(model.flux, state)
        self.real = model.is_real and is_real(state) and not (self.A or self.twist.imag)
        self.modes: Eigenmodes = engine.modes(state, phases, split=self.real)
        self.products = bulk.form.multiply(state)
        self.matrices = combine(bulk.mixing, self.products)
        self.channels = bulk.channels(real=self.real)
        flat = self.channels.reshape(len(self.channels), -1)
        self.duals = flat.conj() / (np.abs(flat) ** 2).sum(1)[:, None]
        self.insertions = np.array([self.inserted(c, self.matrices, bulk.powers) for c in self.channels])
        cutoff = 0.0 if engine.name == "dense" else engine.cutoff
        self.arcs = [Arc(self, index, cutoff) for index in range(len(layout.junctions))]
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

    def inserted(self, coefficients: Array, words: Array, powers: Array) -> Array:
        """Σ_ij coefficients_ij word_i† word_j in the modes."""
        used = coefficients.any(0)
        return self.modes.inserted(words[used], combine(coefficients.conj().T[used], words), powers[used])

    def junction_products(self, state: CMPS, junction: int, B: Array) -> Array:
        return self.layout.junctions[junction].form.multiply(changed(state, B=B))

    def junction_insertion(self, junction: int, products: Array) -> Array:
        """The junction's share of H in the modes."""
        words, powers = combine(self.mixings[junction], products), self.layout.junctions[junction].form.powers
        return self.inserted(self.layout.hamiltonians[junction], words, powers)

    def integral(self, F: Array) -> Array:
        """Σ Φ[h] over the channels."""
        return np.einsum("tsab,tsab->sab", self.insertions, F)
