"""Runs a solver of pymanopt under the contract of an optimiser."""

import math
import sys
from collections.abc import Callable
from typing import Any

import cmpsmanifold as cm

# pymanopt's own limits are lifted, since the monitor decides. What is left ends a run that cannot move.
NO_LIMITS: dict[str, Any] = {
    "max_time": math.inf,
    "max_iterations": sys.maxsize,
    "max_cost_evaluations": sys.maxsize,
    "min_gradient_norm": 1e-100,
    "min_step_size": 1e-100,
    "verbosity": 0,
}

_FRUITLESS = 64


class _Stop(Exception):
    """Leaves the solver, which has no other way to be stopped."""


class _Watched:
    """A problem that ends a run once `_FRUITLESS` trials in a row were turned down."""

    def __init__(self, problem: Any) -> None:
        self._problem, self.trials = problem, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    def cost(self, point: cm.CMPS) -> float:
        self.trials += 1
        if self.trials > _FRUITLESS:
            raise _Stop
        return self._problem.cost(point)


def drive(
    run: Callable[[Any, cm.CMPS, float], object],
    objective: cm.Objective,
    start: cm.CMPS,
    monitor: Callable[[cm.CMPS], bool],
) -> None:
    """Call `run(problem, state, gradient norm)`, and again from its last iterate for as long as it moves."""
    manifold, state = cm.PymanoptManifold(objective, start.bond_dim), start

    def moved(point: cm.CMPS) -> None:
        nonlocal state
        state, problem.trials = point, 0
        if monitor(point):
            raise _Stop

    problem = _Watched(manifold.problem(moved))
    while True:
        first, norm = state, manifold.norm(state, problem.riemannian_gradient(state))
        if not norm > NO_LIMITS["min_gradient_norm"]:
            return
        try:
            run(problem, first, norm)
        except (_Stop, ZeroDivisionError):  # pymanopt divides by the norm of a gradient that has become zero
            return
        if state is first:
            return
