"""Imaginary-time evolution by Euler steps."""

import math
from collections import deque
from collections.abc import Callable

import attrs

import cmpsmanifold as cm

from ._natural import REGULARISATION, NaturalGradient

_POSITIVE = attrs.validators.and_(attrs.validators.gt(0.0), attrs.validators.lt(math.inf))


class _Steps:
    """The steps of Barzilai and Borwein, from the last step s and the change y of the gradient.

    The short one, s·y / y·G⁻¹y, damps the stiff modes. Once the two agree those have gone, and the long one,
    s·Gs / s·y, can be taken. What counts as agreement adapts, so that both kinds keep their turn.
    """

    def __init__(self) -> None:
        self._short: deque[float] = deque(maxlen=5)
        self._agreement = 0.5

    def next(self, step: float, s_G_s: float, s_y: float, y_y: float) -> float:
        if not (s_y > 0 and y_y > 0):  # the value curves down, so go further
            return 4 * step
        long = s_G_s / s_y
        self._short.append(min(s_y / y_y, long))
        agree = self._short[-1] >= self._agreement * long
        self._agreement *= 1.1 if agree else 0.9
        return long if agree else min(self._short)


@attrs.frozen(kw_only=True)
class EulerTDVP:
    """Imaginary-time evolution in the exact metric, G ∂(W, Y)/∂τ = −gradient, by Euler steps."""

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
        uphill, steps = natural(state, gradient), _Steps()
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
            y = gradient - previous
            step = steps.next(step, step**2 * before.dot(previous), -step * before.dot(y), y.dot(uphill - before))


@cm.hookimpl
def cmpsmanifold_optimisers() -> dict[str, type]:
    return {"euler-tdvp": EulerTDVP}
