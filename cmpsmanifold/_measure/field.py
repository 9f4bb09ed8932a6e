"""The physical field of a state at one or two positions.

    ψ(x) = f(x) φ(u(x)) e^{2πi(Ω − a)s/L}

is periodic. φ is the uniform cMPS, f the envelope, a the state's `bulk_flux`, and s the offset of x.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._base.arrays import Array
from .._model.model import Model
from .._model.operators import Factor
from .._state.cmps import CMPS, changed
from .._variational.ensembles import Projection
from .correlations import CREATOR, DENSITY, FIELD, Local, Ring
from .layout import Layout, Points
from .panels import Panels, fitted

_TOLERANCE = 1e-9
_FINEST = 1 / 30  # of the mean spacing: the first panel beside a junction


class Field:
    """A state, projected, on the ring of a model."""

    def __init__(self, state: CMPS, model: Model, projection: Projection, engine: str = "auto") -> None:
        self.state = changed(state)  # a copy, so that a cache does not keep its own key alive
        self.model, self.projection, self._engine = model, projection, engine
        self.length, self.layout = state.length, Layout(state, model.window)
        self.twist = model.flux - state.bulk_flux
        self.kept: dict[type, Any] = {}  # what other modules have worked out from it

    @functools.cached_property
    def ring(self) -> Ring:
        return Ring(self.state, self.projection, self._engine)

    @property
    def projected(self) -> bool:
        return self.projection.sectors > 1

    @property
    def shaped(self) -> bool:
        return self.state.envelope is not None

    @functools.cached_property
    def finest(self) -> float:
        """A length short enough to show the layer beside a junction. Without a fixed N, R tells the density roughly."""
        rough = np.linalg.norm(self.state.R, 2) ** 2 / self.state.bond_dim * self.length
        return _FINEST * self.length / max(self.projection.particles if self.projected else rough, 1)

    def phase(self, distance: Array) -> Array:
        return np.exp(2j * np.pi * self.twist * distance / self.length)

    def around(self, measure: Callable[..., Array], *positions: Array) -> Array:
        """Measure at arrays of x of one shape, with the mean of both sides at a junction, and 0 outside a trap."""
        layout, flat = self.layout, np.reshape(positions, (len(positions), -1))
        inside = layout.inside(flat).all(0)
        offsets = layout.offsets(flat[:, inside])
        values = measure(*map(layout.points, offsets))
        if (touching := np.isin(offsets, layout.edges[:-1]).any(0)).any():
            other_side = measure(*(layout.points(row[touching], before=True) for row in offsets))
            values[touching] = (values[touching] + other_side) / 2
        result = np.zeros(flat.shape[1], values.dtype)
        result[inside] = values
        return result.reshape(positions[0].shape)

    def uniform(self, operators: tuple[Local, ...], *points: Points) -> Array:
        """What `Ring.at` gives for φ, at points on any arcs."""
        values = np.zeros(len(points[0].u), complex)
        for arcs in itertools.combinations_with_replacement(range(len(self.layout.edges) - 1), len(points)):
            if (on := np.all([p.arcs == arc for p, arc in zip(points, arcs, strict=True)], axis=0)).any():
                values[on] = self.ring.at(operators, arcs, *(p.u[on] for p in points))
        return values

    def _factor(self, factor: Factor, at: Points) -> list[tuple[Factor, Array]]:
        """ψᵏ = fᵏφᵏ, and ψᵏ⁻¹Dψ = fᵏ|f|² φᵏ⁻¹Dφ + fᵏ⁻¹(f′ − iAf + iAf|f|²) φᵏ, with D = ∂ − iA."""
        k, f, stretch = factor.particles, at.f, np.abs(at.f) ** 2
        if not factor.derivatives:
            return [(factor, f**k)]
        rest = at.slopes - 2j * np.pi * self.state.bulk_flux / self.length * f * (1 - stretch)
        return [(factor, f**k * stretch), (Factor(k), f ** (k - 1) * rest)]

    def local(self, terms: Local, at: Points) -> Array:
        """The value of terms that all take away the same number of particles."""
        phase = self.phase((terms[0][1].particles - terms[0][0].particles) * at.offsets)
        if not self.shaped:
            return self.uniform((terms,), at) * phase
        weights: dict[tuple[Factor, Factor], Array] = {}
        for bra, ket, coefficient in terms:
            for (left, a), (right, b) in itertools.product(self._factor(bra, at), self._factor(ket, at)):
                weights[left, right] = weights.get((left, right), 0) + coefficient * a.conj() * b
        return sum(weight * self.uniform((((*pair, 1),),), at) for pair, weight in weights.items()) * phase

    def density(self, at: Points) -> Array:
        return np.maximum(self.local(DENSITY, at).real, 0)  # rounding can take a density that vanishes below zero

    def one_body(self, x: Points, y: Points) -> Array:
        """⟨ψ†(x) ψ(y)⟩."""
        ordered = x.offsets <= y.offsets
        values = self.uniform((CREATOR, FIELD), x.where(ordered, y), y.where(ordered, x))
        values = np.where(ordered, values, values.conj()) * x.f.conj() * y.f * self.phase(y.offsets - x.offsets)
        return np.where(x.offsets == y.offsets, values.real, values)

    def two_body(self, x: Points, y: Points) -> Array:
        """⟨ψ†(x) ψ†(y) ψ(y) ψ(x)⟩."""
        ordered = x.offsets <= y.offsets
        values = self.uniform((DENSITY, DENSITY), x.where(ordered, y), y.where(ordered, x))
        return np.maximum(values.real, 0) * np.abs(x.f * y.f) ** 2

    def fitted(self, measure: Callable[[Points], Array], cuts: Sequence[Array] = ()) -> Panels:
        """A function of the offset, on panels. It may have steps and kinks at the positions `cuts`."""
        layout = self.layout
        edges = np.unique(np.concatenate([layout.panels(self.finest), *map(layout.offsets, cuts)]))
        return fitted(lambda offsets: measure(layout.points(offsets)), edges, _TOLERANCE)

    def integral(self, terms: Local) -> complex:
        """∫ dx of what `local` gives."""
        if self.shaped:
            return complex(self.fitted(functools.partial(self.local, terms)).integral())
        charge = terms[0][1].particles - terms[0][0].particles
        return complex(self.ring.fourier((terms,), np.zeros(1), -charge * self.twist)[0])

    @functools.cached_property
    def particles(self) -> float:
        """⟨N⟩."""
        return self.integral(DENSITY).real


_LAST: WeakKeyDictionary[CMPS, Field] = WeakKeyDictionary()


def field_of(state: CMPS, model: Model, projection: Projection) -> Field:
    """The field of a state. The last one is kept while its state lives, so that further questions are quick."""
    field = _LAST.get(state)
    if field is None or (field.model, field.projection) != (model, projection):
        _LAST.clear()
        field = _LAST[state] = Field(state, model, projection)
    return field
