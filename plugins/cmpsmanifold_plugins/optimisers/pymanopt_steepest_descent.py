"""pymanopt's steepest descent."""

from collections.abc import Callable
from typing import Any

import attrs

import cmpsmanifold as cm

from ._pymanopt import NO_LIMITS, drive


@attrs.frozen(kw_only=True)
class PymanoptSteepestDescent:
    """pymanopt's steepest descent, in the metric of the preconditioner."""

    optimism: float = attrs.field(
        default=2.0,
        validator=[attrs.validators.ge(1), attrs.validators.le(1000)],
        metadata={"help": "How far a line search starts beyond the step that would repeat the last gain."},
    )

    def minimise(
        self, objective: cm.Objective, manifold: cm.Manifold, start: cm.CMPS, monitor: Callable[[cm.CMPS], bool]
    ) -> None:
        from pymanopt.optimizers import SteepestDescent, line_search

        def run(problem: Any, state: cm.CMPS, norm: float) -> None:
            searcher = line_search.BackTrackingLineSearcher(
                optimism=self.optimism, max_iterations=50, initial_step_size=norm
            )
            SteepestDescent(searcher, **NO_LIMITS).run(problem, initial_point=state)

        drive(run, objective, start, monitor)


@cm.hookimpl
def cmpsmanifold_optimisers() -> dict[str, type]:
    return {"pymanopt-steepest-descent": PymanoptSteepestDescent}
