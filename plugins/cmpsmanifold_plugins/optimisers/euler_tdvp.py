"""Imaginary-time evolution by Euler steps."""

import math
from collections.abc import Callable

import attrs

import cmpsmanifold as cm

from ._natural import REGULARISATION, NaturalGradient

_POSITIVE = [attrs.validators.gt(0), attrs.validators.lt(math.inf)]


@attrs.frozen(kw_only=True)
class EulerTDVP:
    """Imaginary-time evolution in the exact metric, G ∂(W, Y)/∂τ = −gradient, by Euler steps.

    The adaptive step is that of Barzilai and Borwein, s·y / y·G⁻¹y, for the last step s and change y of the gradient.
    """

    step: float | None = attrs.field(
        default=None,
        validator=attrs.validators.optional(_POSITIVE),
        metadata={"help": "Fixed step of imaginary time, cut only where it would not lead down. Default: adaptive."},
    )
    regularisation: float = attrs.field(
        default=REGULARISATION, validator=_POSITIVE, metadata={"help": "Shift of the metric's eigenvalues."}
    )

    def minimise(
        self, objective: cm.Objective, manifold: cm.Manifold, start: cm.CMPS, monitor: Callable[[cm.CMPS], bool]
    ) -> None:
        natural = NaturalGradient(objective, manifold, start, self.regularisation)
        state, gradient, step = start, objective.value_and_gradient(start)[1], natural.time
        uphill = natural(state, gradient)
        while True:
            found = cm.line_search(objective, manifold, state, -uphill, step=self.step or step)
            if found is None:
                if self.step or step >= natural.time:
                    return
                step = natural.time  # the step may have been too short to outweigh rounding
                continue
            state, step = found
            if monitor(state):
                return
            previous, before = gradient, uphill
            gradient = objective.value_and_gradient(state)[1]
            uphill = natural(state, gradient)
            curvature, square = before.dot(previous - gradient), (before - uphill).dot(previous - gradient)
            step *= curvature / square if curvature > 0 and square > 0 else 4


@cm.hookimpl
def cmpsmanifold_optimisers() -> dict[str, type]:
    return {"euler-tdvp": EulerTDVP}
