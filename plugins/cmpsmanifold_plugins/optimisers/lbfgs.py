"""Limited-memory BFGS."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsv

import cmpsmanifold as cm

Vector = NDArray[np.float64]


class _Curvature:
    """The last steps s and changes y of the gradient, with the triangle U_ij = s_i·y_j, i ≤ j."""

    def __init__(self, memory: int, size: int) -> None:
        self._s, self._y = np.empty((2, memory, size))
        self._triangle = np.zeros((memory, memory))
        self.count = 0

    def add(self, s: Vector, y: Vector) -> None:
        if self.count == len(self._s):  # drop the oldest eighth at once, to copy seldom
            drop = max(1, self.count // 8)
            self._s[:-drop], self._y[:-drop] = self._s[drop:], self._y[drop:]
            self._triangle[:-drop, :-drop] = self._triangle[drop:, drop:]
            self.count -= drop
        k = self.count
        self._s[k], self._y[k] = s, y
        self._triangle[: k + 1, k] = self._s[: k + 1] @ y
        self.count += 1

    def solve(self, gradient: Vector) -> Vector:
        """The two-loop recursion, with each loop as one triangular solve."""
        if not (k := self.count):
            return gradient
        s, y, triangle = self._s[:k], self._y[:k], self._triangle[:k, :k]
        alpha = dtrsv(triangle, s @ gradient)
        step = triangle[-1, -1] / (y[-1] @ y[-1]) * (gradient - alpha @ y)
        return step + dtrsv(triangle, triangle.diagonal() * alpha - y @ step, trans=1) @ s


@attrs.frozen(kw_only=True)
class LBFGS:
    """Limited-memory BFGS in the preconditioner's frame.

    Past steps are kept in whitened coordinates, so they turn with the narrow valley and stay useful for longer.
    """

    memory: int = attrs.field(
        default=30,
        validator=[attrs.validators.ge(1), attrs.validators.le(2000)],
        metadata={"help": "Largest number of past steps that estimate the curvature."},
    )
    settle: bool = attrs.field(default=True, metadata={"help": "Solve for the best B after each step."})
    bend: bool = attrs.field(default=True, metadata={"help": "Bend each step to follow the curve of the valley."})

    def minimise(
        self, objective: cm.Objective, manifold: cm.Manifold, start: cm.CMPS, monitor: Callable[[cm.CMPS], bool]
    ) -> None:
        def whitened(state: cm.CMPS) -> Vector:
            return objective.whiten(state, objective.value_and_gradient(state)[1]).to_vector()

        state, gradient = start, whitened(start)
        curvature, settle = _Curvature(self.memory, gradient.size), self.settle
        while True:
            direction = -curvature.solve(gradient)
            tangent = objective.unwhiten(state, cm.Tangent.from_vector(direction, like=state))
            found = cm.line_search(objective, manifold, state, tangent, settle=settle, bend=self.bend)
            if found is None:
                if not curvature.count and not settle:
                    return
                settle, curvature.count = settle and curvature.count > 0, 0
                continue
            state, step = found
            if monitor(state):
                return
            previous, gradient = gradient, whitened(state)
            if direction @ (gradient - previous) > 0:
                curvature.add(step * direction, gradient - previous)


@cm.hookimpl
def cmpsmanifold_optimisers() -> dict[str, type]:
    return {"lbfgs": LBFGS}
