"""Limited-memory BFGS."""

import itertools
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

    def solve(self, gradient: Vector, precondition: Callable[[Vector], Vector], recent: int) -> Vector:
        """The two-loop recursion over the most recent pairs, with each loop as one triangular solve."""
        if not self.count:
            return precondition(gradient)
        used = slice(max(0, self.count - recent), self.count)
        s, y, triangle = self._s[used], self._y[used], self._triangle[used, used]
        alpha = dtrsv(triangle, s @ gradient)
        step = triangle[-1, -1] / (y[-1] @ precondition(y[-1])) * precondition(gradient - alpha @ y)
        return step + dtrsv(triangle, triangle.diagonal() * alpha - y @ step, trans=1) @ s


@attrs.frozen(kw_only=True)
class LBFGS:
    """Preconditioned limited-memory BFGS."""

    memory: int = attrs.field(
        default=60,
        validator=[attrs.validators.ge(1), attrs.validators.le(2000)],
        metadata={"help": "Largest number of past steps that estimate the curvature."},
    )

    def minimise(
        self, objective: cm.Objective, manifold: cm.Manifold, start: cm.CMPS, monitor: Callable[[cm.CMPS], bool]
    ) -> None:
        state, gradient = start, objective.value_and_gradient(start)[1].to_vector()
        curvature = _Curvature(self.memory, gradient.size)

        def precondition(vector: Vector) -> Vector:
            return objective.precondition(state, cm.Tangent.from_vector(vector)).to_vector()

        for iteration in itertools.count():
            # Early on the curvature changes fast, and old steps mislead.
            direction = -curvature.solve(gradient, precondition, max(6, iteration // 3 - 10))
            found = cm.line_search(objective, manifold, state, cm.Tangent.from_vector(direction))
            if found is None:
                if not curvature.count:
                    return
                curvature.count = 0
                continue
            state, step = found
            if monitor(state):
                return
            previous, gradient = gradient, objective.value_and_gradient(state)[1].to_vector()
            if direction @ (gradient - previous) > 0:
                curvature.add(step * direction, gradient - previous)


@cm.hookimpl
def cmpsmanifold_optimisers() -> dict[str, type]:
    return {"lbfgs": LBFGS}
