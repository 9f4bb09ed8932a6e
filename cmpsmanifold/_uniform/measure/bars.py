"""The error of an observable, from how its value changed between the stages of the run.

    error = 2.5 √(Σ_j [|v − v_j|/((D/D_j)ᵖ − 1)]²)  +  |v − v_ε| ε/|ε′ − ε|  +  η |v|

v_j are the values at the two bond dimensions before the last, and v_ε is that of the last stage with another link
length ε′. Differences pass through zero where the error need not. So η adds the first two terms of the density, as a
share of it and averaged over the gas. The line's density is uniform, so there η is that of g₂ at short distances.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.errors import InputError, NumericalError
from ..._base.threads import solver_threads
from ..._method.species import Kinds
from ..state.cmps import CMPS
from ..transfer import Engine
from ..variational.ensembles import Ensemble, Projection
from ..variational.forms import Link
from ..variational.functional import Functional
from ..variational.particle_number import distribution_of
from .counting import correlation_length
from .field import UniformField
from .layout import Points
from .line import Line, field_for
from .link import without_link

_SAFETY = 2.5
# The power p. An observable's error is of first order in the state's, so it falls about half as fast as the energy's.
# It is fixed, and not measured as in the error model, because a stored file must keep its bars.
_USUAL, _SHARED, _LINE, _LONG, _FLUCTUATING = 3.0, 2.0, 2.0, 1.5, 1.0
_OTHER_LINK = 1.5  # the ratio at which two values of ε differ
_LEAK = 1e-8
_SAMPLES = 48

Measure = Callable[[UniformField], ArrayLike]


def _distance(first: Array, second: Array) -> Array:
    """Where a value is infinite at every stage, so is its error."""
    infinite = np.isinf(first) | np.isinf(second)
    return np.where(infinite, np.inf, np.abs(np.where(infinite, 0, first) - np.where(infinite, 0, second)))


class Stage(Protocol):
    """An optimum on the way to a result."""

    @property
    def state(self) -> CMPS: ...

    @property
    def epsilon(self) -> float: ...

    @property
    def chemical_potential(self) -> float: ...


class FieldBars:
    """The stages that `field`, found with the link length `epsilon`, is compared with.

    If its link was taken out, so that it has another B than the last stage on the same Q, theirs is too.
    """

    def __init__(self, field: UniformField, epsilon: float, ladder: Sequence[Stage]) -> None:
        self._field, self._epsilon, D = field, epsilon, field.state.bond_dim
        self._continued = any(
            np.array_equal(last.state.Q, field.state.Q) and not np.array_equal(last.state.B, field.state.B)
            for last in ladder[-1:]
        )
        if any(1 < stage.state.bond_dim < D for stage in ladder):  # mean-field theory can be off by any factor
            ladder = [stage for stage in ladder if stage.state.bond_dim > 1]
        self._smaller = [stage for stage in reversed(ladder) if stage.state.bond_dim < D]
        self._others = [s for s in reversed(ladder) if abs(math.log(s.epsilon / epsilon)) > math.log(_OTHER_LINK)]
        # What D = 2 changes is mostly its own error, so it shows the link's only if its link is far wider.
        self._others = [
            s for s in self._others if not s.state.bond_dim == 2 < D or s.epsilon > _OTHER_LINK**3 * epsilon
        ]
        self._fields: dict[int, UniformField] = {}
        self._shares: dict[bool, float] = {}
        self._incoherences: dict[Kinds, tuple[Array, Array]] = {}
        if not self._smaller:
            raise InputError(
                f"errors=True compares the run's stages, and this run has none below bond_dim {D}; "
                "solve with a tolerance, or with a bond_dim of at least 4"
            )

    def _field_of(self, stage: Stage) -> UniformField:
        if id(stage) not in self._fields:
            field, projection = self._field, Projection()
            if field.projected:
                with solver_threads():
                    numbers = field.populations if field.model.is_mixture else field.populations[0]
                    distribution = distribution_of(stage.state, numbers, Engine())
                projection = distribution.projection(_LEAK, _LEAK / 100)
            state = stage.state
            if self._continued:
                ensemble = Ensemble(chemical_potential=stage.chemical_potential, projection=projection)
                with solver_threads():
                    state = without_link(state, Functional(field.model, Link(stage.epsilon), ensemble, Engine())(state))
            self._fields[id(stage)] = field_for(state, field.model, projection, stage.epsilon)
        return self._fields[id(stage)]

    def _weight(self, smaller: int, ripples: bool) -> float:
        """`ripples` are Friedel's. They reach around the ring, and a state with D < N damps them at every D alike."""
        field, D = self._field, self._field.state.bond_dim
        if D <= 2:  # the step from mean-field theory follows no power law
            return 1 / _SAFETY
        long = sum(field.populations) > (D if ripples and not field.model.is_uniform else D * D)
        power = (
            _FLUCTUATING if not field.projected else _LONG if long else _SHARED if field.model.is_mixture else _USUAL
        )
        return 1 / ((D / smaller) ** power - 1)

    def _differences(self, measure: Measure, value: Array, ripples: bool = False) -> Array:
        """The first two terms. A stage that cannot answer, such as one without a dip, is passed over."""
        changes: dict[int, Array] = {}

        def first(count: int, stages: Sequence[Stage]) -> list[tuple[Stage, Array]]:
            found: list[tuple[Stage, Array]] = []
            for stage in stages:
                if len(found) < count:
                    with contextlib.suppress(InputError, NumericalError):
                        if id(stage) not in changes:
                            changes[id(stage)] = _distance(np.asarray(measure(self._field_of(stage))), value)
                        found.append((stage, changes[id(stage)]))
            return found

        squares = [(self._weight(s.state.bond_dim, ripples) * change) ** 2 for s, change in first(2, self._smaller)]
        if not squares:
            return np.full(value.shape, math.inf)
        return _SAFETY * np.sqrt(sum(squares)) + self._link(value, first(1, self._others))

    def _link(self, value: Array, others: list[tuple[Stage, Array]]) -> Array:
        """Without a second ε, count what the link does to the density beside it."""
        for stage, change in others:
            return change * self._epsilon / abs(stage.epsilon - self._epsilon)
        return self._epsilon * self._density * np.abs(value)

    @property
    def _density(self) -> float:
        return self._field.particles / self._field.length

    def _typical(self) -> Measure:
        """What η is taken from."""
        x = self._at_shares((np.arange(_SAMPLES) + 0.5) / _SAMPLES)
        return lambda field: [field.density_at(x, (kind,)) for kind in field.kinds]

    def _at_shares(self, shares: Array) -> Array:
        """The positions that have these shares of u, and so about these shares of the gas, before them."""
        layout = self._field.layout
        offsets = np.union1d(layout.panels(self._field.finest), np.linspace(0, layout.length, 200))
        return layout.origin + np.interp(shares, self._share(layout.points(offsets)), offsets)

    def _share(self, at: Points) -> Array:
        return self._field.layout.along(at) / self._field.length

    def _overall(self, ripples: bool) -> float:
        """η."""
        if ripples not in self._shares:
            measure = self._typical()
            values = np.asarray(measure(self._field))
            self._shares[ripples] = float(self._differences(measure, values, ripples).sum() / (values.sum() or 1.0))
        return self._shares[ripples]

    def __call__(self, measure: Measure, value: Array, *, ripples: bool = False, flat: bool = False) -> Array:
        """A `flat` value is the same everywhere, so its differences pass through no zero."""
        errors, share = self._differences(measure, value, ripples), 0.0 if flat else self._overall(ripples)
        return (
            errors + share * np.abs(np.where(np.isinf(value), 0, value)) if math.isfinite(share) else errors + math.inf
        )

    def _probes(self) -> tuple[Array, Array, Array]:
        """Distances, as shares of the gas, and two positions for each."""
        distances = np.geomspace(0.1 / max(self._field.particles, 1.0), 0.5, _SAMPLES // 2)
        return distances, self._at_shares(0.25 + 0 * distances), self._at_shares(0.25 + distances)

    def _incoherence(self, kinds: Kinds) -> tuple[Array, Array]:
        """Distances, and the largest error of |g₁| up to each."""
        if kinds not in self._incoherences:
            distances, x, y = self._probes()

            def coherence(field: UniformField) -> Array:
                densities = field.density_at(x, kinds) * field.density_at(y, kinds)
                return np.abs(field.one_body_at(x, y, kinds)) / np.sqrt(np.where(densities > 0, densities, np.inf))

            errors = self._differences(coherence, coherence(self._field))
            self._incoherences[kinds] = np.append(0, distances), np.append(0, np.maximum.accumulate(errors))
        return self._incoherences[kinds]

    def coherence(self, x: Array, y: Array, kinds: Kinds) -> Array:
        """The least error of g₁(x, y).

        Past its correlation length every stage has lost the gas's algebraic order, and they agree on zero. So the
        error at a distance is never taken to be below that at a shorter one.
        """
        layout = self._field.layout
        first, second = (self._share(layout.points(layout.offsets(part.ravel()))) for part in (x, y))
        distances = np.abs(first - second)
        if not self._field.model.has_wall:
            distances = np.minimum(distances, 1 - distances)
        return np.interp(distances, *self._incoherence(kinds)).reshape(x.shape)

    def condensate(self, kind: int) -> float:
        """The least error of the condensate fraction, which is about the mean of g₁."""
        return float(np.interp(np.linspace(0, 0.5, _SAMPLES), *self._incoherence((kind,))).mean())

    def occupations(self, n: Array, kind: int) -> Array:
        """The least error of the modes n. Order that is missing at long distances belongs to the lowest modes of
        bosons, and to the edges of a sea of fermions.
        """
        field, number = self._field, self._field.number((kind,))
        edge = 0.0 if field.string(kind) is None else number / 2
        offsets = np.abs(n - (field.model.fluxes - field.model.twists)[kind]) - edge
        return self.condensate(kind) * number / (1 + offsets**4)


class LineBars(FieldBars):
    """On the line, the state's correlation length ξ is the longest distance at which it follows the gas."""

    _field: Line

    def _weight(self, smaller: int, ripples: bool) -> float:
        D = self._field.state.bond_dim
        return super()._weight(smaller, ripples) if D <= 2 else 1 / ((D / smaller) ** _LINE - 1)

    def _link(self, value: Array, others: list[tuple[Stage, Array]]) -> Array:
        linked = self._field.model.has_core or self._field.model.is_mixture
        return super()._link(value, others) if linked else np.zeros(value.shape)

    @property
    def _density(self) -> float:
        return self._field.particles

    def _typical(self) -> Measure:
        r, kinds = np.linspace(0, 3, _SAMPLES) / self._density, self._field.kinds
        return lambda field: field.two_body_at(0 * r, r, kinds, kinds)

    @functools.cached_property
    def _reach(self) -> float:
        return min(max(correlation_length(self._field), 1 / self._density), self._field.length)

    def _probes(self) -> tuple[Array, Array, Array]:
        distances = np.geomspace(0.1 / self._density, 10 * self._reach, _SAMPLES)
        return distances, 0 * distances, distances

    def _order(self, kinds: Kinds) -> float:
        """|⟨ψ†(0) ψ(ξ)⟩|, which the gas loses at longer distances and the state keeps, or loses too soon."""
        if not self._field.model.conserves_number:
            return 0.0
        return float(np.abs(self._field.one_body_at(np.zeros(1), np.full(1, self._reach), kinds))[0])

    def coherence(self, x: Array, y: Array, kinds: Kinds) -> Array:
        """With K ≥ 1, the g₁ of bosons falls no faster than r^(−½)."""
        distances = np.abs(x - y)
        lost = 1 - np.sqrt(self._reach / np.maximum(distances, self._reach))
        return np.interp(distances, *self._incoherence(kinds)) + lost * self._order(kinds) / self._field.number(kinds)

    def occupations(self, n: Array, kind: int) -> Array:
        """Within 1/ξ of the bosons' peak or of the fermions' edges, the state misses the weight of that order."""
        field = self._field
        edge = 0.0 if field.string(kind) is None else np.pi * field.number((kind,))
        offsets = np.abs(np.abs(n - field.peak(kind)) - edge)
        if edge:
            return 0.5 / (1 + (offsets * self._reach) ** 2) / (1 + offsets / edge) ** 2
        with np.errstate(over="ignore"):
            return np.pi * self._order((kind,)) / np.maximum(offsets, 1e-300) / (1 + (offsets * self._reach) ** 4)
