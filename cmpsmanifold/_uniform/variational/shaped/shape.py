"""What an envelope makes of a Hamiltonian: the weights of its terms along each arc, and its scalars at each junction.

A Hermitian insertion h with a real weight g(x) is a *channel*.
"""

from __future__ import annotations

from typing import Any, Generic, TypeVar

import numpy as np

from ...._base.arrays import Array, dag
from ...._base.errors import InputError
from ...._model.model import Model
from ...state.cmps import CMPS, is_real, with_fields
from ...state.envelope import Envelope, Grid
from ..evaluation import PARTS
from ..forms import Link, twist_of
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
        self.channels: dict[bool, tuple[Array, Array]] = {}
        """For a complex state and for a real one, the channels and their dual basis."""
        for real in (False, True):
            flat = (channels := self.bulk.channels(real=real)).reshape(len(channels), -1)
            self.channels[real] = channels, flat.conj() / (np.abs(flat) ** 2).sum(1)[:, None]

    def quadrature(self, envelope: Envelope, arc: int, values: Array) -> Quadrature:
        """The coarsest that serves. One wild trial step may need a very fine one, so several are kept."""
        kept = self._quadratures[arc]
        if (rule := next((rule for rule in kept if rule.resolves(envelope, values)), None)) is None:
            rule = Quadrature(self.model, self.bulk, envelope, arc, values)
            kept[:] = sorted([*kept[:_KEPT], rule], key=lambda rule: len(rule.weights))
        return rule


class Nodes:
    """One arc. `weights` are the channels' g times the Gauss weights, and `number` is N̂'s in each species' first."""

    def __init__(self, shape: Shape[Any], index: int, values: Array) -> None:
        bulk = shape.layout.bulk
        self.rule = rule = shape.layout.quadrature(shape.envelope, index, values)
        self.f, slope = rule.field(shape.envelope)
        self.number = rule.weights * np.abs(self.f) ** 2
        self.span, self.u = float(self.number.sum()), rule.running(np.abs(self.f) ** 2)
        self.scalars = bulk.pieces.scalars(self.f[:, None], slope[:, None], shape.A)
        self.table, self._duals = bulk.spread(self.scalars.value), shape.duals
        self.weights = self.weighed(rule.hamiltonian)

    def weighed(self, coefficients: Array) -> Array:
        """The channels' weights at each node, for these coefficients of the words."""
        local = dag(self.table) @ coefficients @ self.table
        return (self._duals @ local.reshape(len(local), -1).T).real * self.rule.weights


_Arc = TypeVar("_Arc", bound=Nodes)


class Shape(Generic[_Arc]):
    """A state's envelope on a layout. A subclass finds the modes of T, and then `lay`s arcs that resolve them."""

    pairs: Any = None
    """What a force between pairs makes of the arcs, if there is one."""

    def __init__(self, layout: Layout, state: CMPS, envelope: Envelope) -> None:
        self.layout, self.envelope = layout, envelope
        self.A, self.twist = 2 * np.pi * state.bulk_flux / state.length, twist_of(layout.model.flux, state)
        self.real = layout.model.is_real and is_real(state) and not (self.A or self.twist.imag)
        self.products = layout.bulk.form.multiply(state)
        self.channels, self.duals = layout.channels[self.real]

    def lay(self, arcs: list[_Arc]) -> None:
        self.arcs = arcs
        self.scalars, self.mixings = self.at_junctions(self.envelope)

    def at_junctions(self, envelope: Envelope) -> tuple[list[Scalars], list[Array]]:
        """The scalars of each junction's pieces, and its words' coefficients of the products."""
        sides = [arc.rule.sides(envelope) for arc in self.arcs]
        scalars = [
            words.scalars(sides[j][0], sides[j - 1][1] * (1 if j else self.twist), self.A)
            for j, words in enumerate(self.layout.junctions)
        ]
        return scalars, [words.spread(s.value) for words, s in zip(self.layout.junctions, scalars, strict=True)]

    def junction_products(self, state: CMPS, junction: int, B: Array) -> Array:
        return self.layout.junctions[junction].form.multiply(with_fields(state, B=B))
