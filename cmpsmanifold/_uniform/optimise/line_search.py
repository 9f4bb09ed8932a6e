"""A bounded backtracking line search."""

import math

from ..._base.errors import NumericalError
from ..state.cmps import CMPS
from ..state.tangent import Tangent
from ..variational.manifold import Manifold
from ..variational.objective import Objective


def line_search(
    objective: Objective,
    manifold: Manifold,
    state: CMPS,
    direction: Tangent,
    *,
    step: float = 1.0,
    trials: int = 25,
    settle: bool = False,
    bend: bool = False,
) -> tuple[CMPS, float] | None:
    """The first state along `direction` that lowers the value enough (Armijo's rule), and the step that led to it.

    It tries `step` first, and then at most `trials` − 1 shorter ones. It returns None if none of them will do, or if
    the direction does not lead down. A state that cannot be evaluated counts as too far. With `settle`, each trial
    passes through `objective.settle`. With `bend`, it follows the curve of the energy's valley instead of a straight
    line, and is shortened beforehand where that curve is sharp.
    """
    value, gradient = objective.value_and_gradient(state)
    slope = 2 * gradient.dot(direction)
    earlier = math.inf, math.inf
    for _ in range(trials):
        if not value + step * slope < value:
            break
        move = step * direction
        if bend:
            move, share = objective._curvature(state).along_the_valley(move, -step * slope)
            step *= share
        trial = manifold.retract(state, move)
        try:
            trial = objective.settle(trial, state) if settle else trial
            rise = objective.value(trial) - value
        except NumericalError:
            rise = math.inf
        if rise <= 1e-4 * step * slope:
            return trial, step
        if settle and rise < math.inf and objective._rebase(state):
            rise, value = rise + value - objective.value(state), objective.value(state)
            if rise <= 1e-4 * step * slope:
                return trial, step
        if max(earlier) < 1.1 * rise and -step * slope < 0.02 * rise < math.inf:  # a jump, which no shorter step avoids
            break
        earlier = earlier[1], rise
        step *= min(max(-slope * step / (2 * (rise - slope * step)), 0.1), 0.5)
    return None
