"""A result on the infinite line counts per unit length. The search counts on the long ring that stands for the line."""

from __future__ import annotations

import math

import attrs

from ..._method.settings import Settings
from ..._method.solution import Found, Rung
from ..errors.entanglement import remainder, scales
from ..measure.solution import UniformSolution
from ..state.cmps import with_fields


def rescaled(rung: Rung, factor: float, length: float) -> Rung:
    extensive = {name: factor * getattr(rung, name) for name in ("energy", "particles", "residual", "epsilon_error")}
    return attrs.evolve(rung, state=with_fields(rung.state, length=length), **extensive)


def per_length(found: Found, settings: Settings) -> Found:
    """With the limit of infinite D taken, where the error bars count on that."""
    solution = found.solution
    assert isinstance(solution, UniformSolution)
    factor, energy, parts = 1 / solution.model.length, found.energy, found.parts
    if scales(solution.model, settings) and (limit := remainder(solution.ladder)) is not None:
        energy, parts = energy - limit.size, parts | {"bond_dim": -limit.size}

    def each(parts: dict[str, float]) -> dict[str, float]:
        return {name: factor * value for name, value in parts.items()}

    ladder = tuple(rescaled(rung, factor, math.inf) for rung in solution.ladder)
    return attrs.evolve(
        found,
        solution=attrs.evolve(solution, state=with_fields(solution.state, length=math.inf), ladder=ladder),
        energy=factor * energy,
        particles=factor * found.particles,
        parts=each(parts),
        errors=found.errors | {"energy": each(found.errors["energy"])},
    )
