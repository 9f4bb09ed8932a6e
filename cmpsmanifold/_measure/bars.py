"""The error of an observable, from how its value changed between the stages of the run.

    error = 2.5 √(Σ_j [|v − v_j|/((D/D_j)ᵖ − 1)]²)  +  |v − v_ε| ε/|ε′ − ε|  +  η |v|

v_j are the values at the two bond dimensions before the last, and v_ε is that of the last stage with another link
length ε′. Differences pass through zero where the error need not. So η adds the first two terms of the density, as a
share of it and averaged over the gas.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.errors import InputError, NumericalError
from .._base.threads import solver_threads
from .._state.cmps import CMPS
from .._transfer import Engine
from .._variational.ensembles import Distribution, Projection
from .field import Field
from .layout import Points

_SAFETY = 2.5
# The power p. An observable's error is of first order in the state's, so it falls about half as fast as the energy's.
_USUAL, _LONG, _FLUCTUATING = 3.0, 1.5, 1.0
_OTHER_LINK = 1.5  # the ratio at which two values of ε differ
_LEAK = 1e-8
_SAMPLES = 48

Measure = Callable[[Field], ArrayLike]


class Stage(Protocol):
    """An optimum on the way to a result."""

    @property
    def state(self) -> CMPS: ...

    @property
    def epsilon(self) -> float: ...


class Bars:
    """The stages that `field`, found with the link length `epsilon`, is compared with."""

    def __init__(self, field: Field, epsilon: float, ladder: Sequence[Stage]) -> None:
        self._field, self._epsilon, D = field, epsilon, field.state.bond_dim
        if any(1 < stage.state.bond_dim < D for stage in ladder):  # mean-field theory can be off by any factor
            ladder = [stage for stage in ladder if stage.state.bond_dim > 1]
        self._smaller = [stage for stage in reversed(ladder) if stage.state.bond_dim < D]
        self._others = [s for s in reversed(ladder) if abs(math.log(s.epsilon / epsilon)) > math.log(_OTHER_LINK)]
        self._fields: dict[int, Field] = {}
        self._shares: dict[bool, float] = {}
        if not self._smaller:
            raise InputError(
                f"errors=True compares the run's stages, and this run has none below bond_dim {D}; "
                "solve with a tolerance, or with a bond_dim of at least 4"
            )

    def _field_of(self, stage: Stage) -> Field:
        if id(stage) not in self._fields:
            field, projection = self._field, Projection()
            if field.projected:
                with solver_threads():
                    distribution = Distribution.of(stage.state, field.projection.particles, Engine())
                projection = distribution.projection(_LEAK, _LEAK / 100)
            self._fields[id(stage)] = Field(stage.state, field.model, projection)
        return self._fields[id(stage)]

    def _weight(self, smaller: int, ripples: bool) -> float:
        """`ripples` are Friedel's. They reach around the ring, and a state with D < N damps them at every D alike."""
        field, D = self._field, self._field.state.bond_dim
        if D <= 2:  # the step from mean-field theory follows no power law
            return 1 / _SAFETY
        long = field.projection.particles > (D if ripples and not field.model.is_uniform else D * D)
        power = _FLUCTUATING if not field.projected else _LONG if long else _USUAL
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
                            changes[id(stage)] = np.abs(np.asarray(measure(self._field_of(stage))) - value)
                        found.append((stage, changes[id(stage)]))
            return found

        squares = [(self._weight(s.state.bond_dim, ripples) * change) ** 2 for s, change in first(2, self._smaller)]
        if not squares:
            return np.full(value.shape, math.inf)
        # Without a second ε, count what the link does to the density beside it.
        link = self._epsilon * self._field.particles / self._field.length * np.abs(value)
        for stage, change in first(1, self._others):
            link = change * self._epsilon / abs(stage.epsilon - self._epsilon)
        return _SAFETY * np.sqrt(sum(squares)) + link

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
            x = self._at_shares((np.arange(_SAMPLES) + 0.5) / _SAMPLES)
            density = self._field.around(self._field.density, x)
            errors = self._differences(lambda field: field.around(field.density, x), density, ripples)
            self._shares[ripples] = float(errors.sum() / (density.sum() or 1.0))
        return self._shares[ripples]

    def __call__(self, measure: Measure, value: Array, *, ripples: bool = False) -> Array:
        errors, share = self._differences(measure, value, ripples), self._overall(ripples)
        return errors + share * np.abs(value) if math.isfinite(share) else errors + math.inf

    @functools.cached_property
    def _incoherence(self) -> tuple[Array, Array]:
        """Distances, as shares of the gas, and the largest error of |g₁| up to each."""
        distances = np.geomspace(0.1 / max(self._field.particles, 1.0), 0.5, _SAMPLES // 2)
        x, y = np.broadcast_arrays(self._at_shares(np.array([0.25])), self._at_shares(0.25 + distances))

        def coherence(field: Field) -> Array:
            densities = field.around(field.density, x) * field.around(field.density, y)
            return np.abs(field.around(field.one_body, x, y)) / np.sqrt(np.where(densities > 0, densities, np.inf))

        errors = self._differences(coherence, coherence(self._field))
        return np.append(0, distances), np.append(0, np.maximum.accumulate(errors))

    def coherence(self, x: Array, y: Array) -> Array:
        """The least error of g₁(x, y).

        Past its correlation length every stage has lost the gas's algebraic order, and they agree on zero. So the
        error at a distance is never taken to be below that at a shorter one.
        """
        layout = self._field.layout
        first, second = (self._share(layout.points(layout.offsets(part.ravel()))) for part in (x, y))
        distances = np.abs(first - second)
        if not self._field.model.has_wall:
            distances = np.minimum(distances, 1 - distances)
        return np.interp(distances, *self._incoherence).reshape(x.shape)

    @property
    def condensate(self) -> float:
        """The least error of the condensate fraction, which is about the mean of g₁."""
        return float(np.interp(np.linspace(0, 0.5, _SAMPLES), *self._incoherence).mean())
