"""Nonlinear conjugate gradients."""

from collections.abc import Callable
from typing import Literal, get_args

import attrs

import cmpsmanifold as cm

from ._natural import NaturalGradient

Metric = Literal["preconditioner", "exact"]


def _line_minimum(
    objective: cm.Objective, manifold: cm.Manifold, state: cm.CMPS, direction: cm.Tangent, guess: float
) -> tuple[cm.CMPS, float] | None:
    """A step that leads down, moved once to the minimum of its parabola: conjugacy needs more than Armijo's rule."""
    value, gradient = objective.value_and_gradient(state)
    found = cm.line_search(objective, manifold, state, direction, step=guess)
    if found is None:
        return None
    trial, step = found
    reached, linear = objective.value(trial), 2 * step * gradient.dot(direction)
    factor = 0.5 / max(1 - (reached - value) / linear, 0.05)
    if abs(factor - 1) < 0.05:
        return found
    better = manifold.retract(state, factor * step * direction)
    try:
        return (better, factor * step) if objective.value(better) < reached else found
    except cm.NumericalError:
        return found


@attrs.frozen(kw_only=True)
class ConjugateGradient:
    """Nonlinear conjugate gradients by the rule of Polak and Ribière, without parallel transport."""

    metric: Metric = attrs.field(
        default="preconditioner",
        validator=attrs.validators.in_(get_args(Metric)),
        metadata={"help": "What turns a gradient into a step: the preconditioner, or the exact metric."},
    )

    def minimise(
        self, objective: cm.Objective, manifold: cm.Manifold, start: cm.CMPS, monitor: Callable[[cm.CMPS], bool]
    ) -> None:
        invert: Callable[[cm.CMPS, cm.Tangent], cm.Tangent] = objective.precondition
        first = 1.0
        if self.metric == "exact":
            invert = natural = NaturalGradient(objective, manifold, start)
            first = natural.time
        state, gradient = start, objective.value_and_gradient(start)[1]
        uphill = invert(state, gradient)
        direction, step, beta = -uphill, first, 0.0
        while True:
            found = _line_minimum(objective, manifold, state, direction, step)
            if found is None:
                if not beta:
                    return
                direction, step, beta = -uphill, first, 0.0
                continue
            state, step = found
            if monitor(state):
                return
            previous, square = gradient, uphill.dot(gradient)
            gradient = objective.value_and_gradient(state)[1]
            uphill = invert(state, gradient)
            beta = max(uphill.dot(gradient - previous) / square, 0.0)
            direction = beta * direction - uphill


@cm.hookimpl
def cmpsmanifold_optimisers() -> dict[str, type]:
    return {"conjugate-gradient": ConjugateGradient}
