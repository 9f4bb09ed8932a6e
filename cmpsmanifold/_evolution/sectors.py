"""Keeping a projection on exactly N sharp while the state's number distribution moves."""

from __future__ import annotations

from .._ensembles import Distribution, Projection
from .._particle_number import centred
from .._state import CMPS
from .._transfer import Engine

_PLANNED_LEAK, _LARGEST_LEAK = 2e-10, 2e-9


def sharpened(state: CMPS, projection: Projection) -> tuple[CMPS, Projection]:
    """The same N-particle state, and sectors that suffice for it. Both are returned as they are while they serve."""
    if projection.sectors == 1:
        return state, projection
    particles, engine, resolution = projection.particles, Engine("dense"), 2 * projection.sectors + 4
    distribution = Distribution.of(state, particles, engine, resolution)
    if abs(distribution.excess) > 0.2 + 0.5 * distribution.variance**0.5:
        state = centred(state, particles, engine)[0]
        distribution = Distribution.of(state, particles, engine, resolution)
    planned, least = distribution.projection(_PLANNED_LEAK), distribution.projection(_LARGEST_LEAK)
    reaches = 2 * len(projection.half[0]) > projection.sectors or (projection.reach or 0) >= (least.reach or 0)
    return state, projection if reaches and least.sectors <= projection.sectors <= planned.sectors else planned
