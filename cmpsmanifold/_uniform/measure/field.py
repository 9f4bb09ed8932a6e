"""The physical field of a state at one or two positions.

    ψ(x) = f(x) φ(u(x)) e^{2πi(Ω − a)s/L}

is periodic. φ is the uniform cMPS, f the envelope, a the state's `bulk_flux`, and s the offset of x. Each species
has its own φ, Ω and a. A fermion's Ω is here the true one, without the twist that stood for its sign.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.panels import Panels, fitted
from ..._method.species import Kinds, is_fermi
from ..._model.model import CONTACT, CORE, KINETIC, Model, of_species
from ..._model.operators import Factor
from ..state.cmps import CMPS, with_fields
from ..variational.ensembles import Projection
from ..variational.forms import Link
from .correlations import Local, Ring, counter, hopping
from .layout import Layout, Points

_TOLERANCE = 1e-9
_FINEST = 1 / 30  # of the mean spacing: the first panel beside a junction


class UniformField:
    """A state, projected, on the ring of a model. `epsilon` is the length of the link across which particles meet."""

    def __init__(
        self, state: CMPS, model: Model, projection: Projection, engine: str = "auto", epsilon: float = 0.0
    ) -> None:
        self.state = with_fields(state)  # a copy, so that a cache does not keep its own key alive
        self.model, self.projection, self._engine, self.epsilon = model, projection, engine, epsilon
        self.length, self.layout = state.length, Layout(state, model.window)
        self.kinds: Kinds = tuple(model.kinds)
        self.twists = model.fluxes - model.twists - state.bulk_fluxes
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
        rough = np.linalg.norm(self.state.R.reshape(-1, self.state.bond_dim), 2) ** 2 / self.state.bond_dim
        count = 0 if self.model.is_mixture else sum(self.populations)  # a mixture's are found by an integral
        return _FINEST * self.length / max(count or rough * self.length, 1)

    @functools.cached_property
    def populations(self) -> tuple[int, ...]:
        """The number of each species that the state is projected on, if it is."""
        if not self.projected:
            return ()
        if not self.model.is_mixture:
            return (self.projection.particles,)
        return tuple(round(number) for number in self._numbers.tolist())

    def phase(self, distance: Array, kind: int = 0) -> Array:
        return np.exp(2j * np.pi * self.twists[kind] * distance / self.length)

    def string(self, kind: int) -> int | None:
        return kind if is_fermi(self.model, kind) else None

    def middle(self, a: int, b: int) -> float:
        """The wave function of two particles where they meet, over its mean at the two ends of their link."""
        model = self.model
        if model.coefficient(of_species(CORE, a, b)):
            return 0.0
        if a == b or not self.epsilon:
            return 1.0
        kinetic = sum(model.coefficient(of_species(KINETIC, kind)) for kind in (a, b))
        return 1 / (1 + model.coefficient(of_species(CONTACT, a, b)) / Link(self.epsilon).core(kinetic))

    def meeting(self, terms: Local) -> Local:
        """Terms as they act in the middle of the links between their particles."""

        def share(factor: Factor) -> float:
            return math.prod(itertools.starmap(self.middle, itertools.combinations(sorted(factor.kinds), 2)))

        return tuple((bra, ket, coefficient * share(bra) * share(ket)) for bra, ket, coefficient in terms)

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

    def uniform(self, operators: tuple[Local, ...], *points: Points, string: int | None = None) -> Array:
        """What `Ring.at` gives for φ, at points on any arcs."""
        values = np.zeros(len(points[0].u), complex)
        for arcs in itertools.combinations_with_replacement(range(len(self.layout.edges) - 1), len(points)):
            if (on := np.all([p.arcs == arc for p, arc in zip(points, arcs, strict=True)], axis=0)).any():
                values[on] = self.ring.at(operators, arcs, *(p.u[on] for p in points), string=string)
        return values

    def _factor(self, factor: Factor, at: Points) -> list[tuple[Factor, Array]]:
        """ψᵏ = fᵏφᵏ, and ψᵏ⁻¹Dψ = fᵏ|f|² φᵏ⁻¹Dφ + fᵏ⁻¹(f′ − iAf + iAf|f|²) φᵏ, with D = ∂ − iA."""
        k, f, stretch = factor.particles, at.f, np.abs(at.f) ** 2
        if not factor.derivatives:
            return [(factor, f**k)]
        rest = at.slopes - 2j * np.pi * self.state.bulk_flux / self.length * f * (1 - stretch)
        return [(factor, f**k * stretch), (Factor(k), f ** (k - 1) * rest)]

    def local(self, terms: Local, at: Points) -> Array:
        """The value of terms that all take away the same number of particles, which in a mixture is none."""
        phase = self.phase((terms[0][1].particles - terms[0][0].particles) * at.offsets)
        if not self.shaped:
            return self.uniform((terms,), at) * phase
        weights: dict[tuple[Factor, Factor], Array] = {}
        for bra, ket, coefficient in terms:
            for (left, a), (right, b) in itertools.product(self._factor(bra, at), self._factor(ket, at)):
                weights[left, right] = weights.get((left, right), 0) + coefficient * a.conj() * b
        return sum(weight * self.uniform((((*pair, 1),),), at) for pair, weight in weights.items()) * phase

    def density(self, at: Points, kinds: Kinds = ()) -> Array:
        """Of some species, or of all. Rounding can take a density that vanishes below zero."""
        return np.maximum(self.local(counter(kinds or self.kinds), at).real, 0)

    def density_at(self, x: Array, kinds: Kinds = ()) -> Array:
        return self.around(functools.partial(self.density, kinds=kinds), x)

    def hopping(self, kind: int, x: Points, y: Points) -> Array:
        """⟨ψ†(x) ψ(y)⟩ of one species, for positions that differ."""
        ordered = x.offsets <= y.offsets
        values = self.uniform(hopping(kind), x.where(ordered, y), y.where(ordered, x), string=self.string(kind))
        return np.where(ordered, values, values.conj()) * self.phase(y.offsets - x.offsets, kind) * x.f.conj() * y.f

    def meetings(self, first: Kinds, second: Kinds, x: Points, y: Points) -> Array:
        """⟨ψ†(x) ψ†(y) ψ(y) ψ(x)⟩ with the `first` species at x and the `second` at y, for positions that differ."""
        values, ordered, operators = np.zeros(len(x.u)), x.offsets <= y.offsets, (counter(first), counter(second))
        earlier, later = x.where(ordered, y), y.where(ordered, x)
        swapped = ~ordered & (first != second)
        for on, pair in ((~swapped, operators), (swapped, operators[::-1])):
            values[on] = self.uniform(pair, earlier.taken(on), later.taken(on)).real
        return values * np.abs(x.f * y.f) ** 2

    def one_body(self, x: Points, y: Points, kinds: Kinds = ()) -> Array:
        """⟨ψ†(x) ψ(y)⟩, summed over some species or all."""
        same, values = x.offsets == y.offsets, np.zeros(len(x.u), complex)
        values[same] = self.density(x.taken(same), kinds)
        values[~same] = np.sum([self.hopping(kind, x.taken(~same), y.taken(~same)) for kind in kinds or self.kinds], 0)
        return values

    def two_body(self, x: Points, y: Points, first: Kinds, second: Kinds) -> Array:
        """What `meetings` gives, and at one position the pairs in the middle of their link."""
        same, values = x.offsets == y.offsets, np.zeros(len(x.u))
        values[~same] = self.meetings(first, second, x.taken(~same), y.taken(~same))
        factors = [Factor(2).of(*sorted(pair)) for pair in itertools.product(first, second)]
        if same.any() and (terms := tuple(t for t in self.meeting(tuple((each, each, 1) for each in factors)) if t[2])):
            values[same] = self.local(terms, x.taken(same)).real
        return np.maximum(values, 0)

    def one_body_at(self, x: Array, y: Array, kinds: Kinds) -> Array:
        return self.around(functools.partial(self.one_body, kinds=kinds), x, y)

    def two_body_at(self, x: Array, y: Array, first: Kinds, second: Kinds) -> Array:
        return self.around(functools.partial(self.two_body, first=first, second=second), x, y)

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
        return complex(self.ring.fourier((terms,), np.zeros(1), -charge * self.twists[0])[0])

    @functools.cached_property
    def _numbers(self) -> Array:
        return np.array([self.integral(counter([kind])).real for kind in self.kinds])

    def number(self, kinds: Kinds) -> float:
        """⟨N⟩ of some species."""
        return float(self._numbers[list(kinds)].sum())

    @property
    def particles(self) -> float:
        return self.number(self.kinds)
