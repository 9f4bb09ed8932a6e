"""Measuring a state at its particle number: exactly N, or ⟨N⟩ put on its target."""

from __future__ import annotations

import contextlib
import math

import attrs

from .._base.arrays import Array
from .._base.errors import NumericalError
from .._state.cmps import CMPS, retract
from .._state.growth import reweighted
from .._transfer import TIGHT, Engine, Propagator
from .ensembles import Distribution
from .evaluation import Evaluation
from .functional import Functional
from .preconditioner import curvature

ON_TARGET = 1e-9
"""The relative distance at which ⟨N⟩ counts as on its target."""


class _Once(Engine):
    """An engine for several measurements of one state in the same sectors."""

    _propagator: Propagator | None = None

    def __call__(self, state: CMPS, phases: Array, *, split: bool = False) -> Propagator:
        if self._propagator is None:
            self._propagator = super().__call__(state, phases, split=split)
        return self._propagator


def centred(state: CMPS, particles: int, engine: Engine) -> tuple[CMPS, Distribution]:
    """The same N-particle state, with ⟨N⟩ moved to N so that sums over phase sectors lose no digits."""
    for _ in range(30):
        distribution = Distribution.of(state, particles, engine)
        excess, variance = distribution.excess, distribution.variance
        if abs(excess) < 0.1 + 0.2 * variance**0.5:
            break
        state = reweighted(state, math.exp(min(max(-excess / (2 * variance + 1e-9), -0.4), 0.4)))
    return state, distribution


def projected(functional: Functional, state: CMPS, particles: int) -> tuple[Evaluation, float]:
    """The state with exactly N particles, and μ = (E(N + 1) − E(N − 1))/2 from its neighbouring parts."""
    name, cutoff = functional.engine.name, max(functional.engine.cutoff / 100, TIGHT)
    state, distribution = centred(state, particles, Engine(name, cutoff))
    projection, engine = distribution.projection(100 * cutoff, cutoff), _Once(name, cutoff)

    def at(count: int) -> Evaluation:
        ensemble = attrs.evolve(functional.ensemble, projection=attrs.evolve(projection, particles=count))
        return Functional(functional.model, functional.junction, ensemble, engine)(state)

    exact = at(particles)
    if particles == 1:
        return exact, exact.extrapolated
    # Nothing optimises these parts, and with few particles they can be far off. E″ is at most about 6E/N².
    with contextlib.suppress(NumericalError):
        below, above = at(particles - 1).extrapolated, at(particles + 1).extrapolated
        size = sum(abs(part) for part in exact.parts.values()) / particles
        if abs(below + above - 2 * exact.extrapolated) < size * (8 / (particles - 1) + 0.1):
            return exact, (above - below) / 2
    return exact, functional.ensemble.chemical_potential


def on_target(at: Evaluation) -> Evaluation:
    """Move ⟨N⟩ to its target by Newton's method, along the direction that costs the least energy."""
    source = at.functional
    functional = Functional(source.model, source.junction, source.ensemble, Engine(source.engine.name))
    target, at = source.ensemble.target, functional(at.state)
    frame = curvature(at)
    for _ in range(8):
        miss = target - at.particles
        if abs(miss) < ON_TARGET * target / 10:
            break
        direction = frame.unwhiten(frame.whiten(at.number_gradient))
        slope = 2 * at.number_gradient.dot(direction)
        try:
            moved = functional(retract(at.state, miss / slope * direction)) if slope > 0 else at
        except NumericalError:
            break
        if not abs(target - moved.particles) < abs(miss):
            break
        at = moved
    return at
