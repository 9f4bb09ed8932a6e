"""A result on the infinite line counts per unit length. The search counts on the long ring that stands for the line."""

from __future__ import annotations

import math

import attrs

from .._state.cmps import changed
from .entanglement import remainder, scales
from .result import Result, Rung


def _scaled(rung: Rung, factor: float, length: float) -> Rung:
    extensive = {name: factor * getattr(rung, name) for name in ("energy", "particles", "residual", "epsilon_error")}
    return attrs.evolve(rung, state=changed(rung.state, length=length), **extensive)


def per_length(result: Result) -> Result:
    """With the limit of infinite D taken, where the error bars count on that."""
    factor, parts = 1 / result._model.length, result.parts
    if scales(result._model, result.settings) and (limit := remainder(result.ladder)) is not None:
        result, parts = attrs.evolve(result, energy=result.energy - limit.size), parts | {"bond_dim": -limit.size}

    def each(parts: dict[str, float]) -> dict[str, float]:
        return {name: factor * value for name, value in parts.items()}

    return attrs.evolve(
        result,
        **{name: factor * getattr(result, name) for name in ("energy", "energy_error", "particles")},
        parts=each(parts),
        error_parts=result.error_parts | {"energy": each(result.error_parts["energy"])},
        state=changed(result.state, length=math.inf),
        ladder=tuple(_scaled(rung, factor, math.inf) for rung in result.ladder),
    )


def on_its_ring(result: Result) -> Result:
    """As much of the inverse as a search needs to go on from a result."""
    length = result._model.length
    ladder = tuple(_scaled(rung, length, length) for rung in result.ladder)
    return attrs.evolve(result, state=ladder[-1].state, particles=result.particles * length, ladder=ladder)
