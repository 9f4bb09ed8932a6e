"""pymanopt's conjugate gradients."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import attrs

import cmpsmanifold as cm

from ._pymanopt import NO_LIMITS, drive

Rule = Literal["FletcherReeves", "HagerZhang", "HestenesStiefel", "LiuStorey", "PolakRibiere"]


@attrs.frozen(kw_only=True)
class PymanoptConjugateGradient:
    """pymanopt's nonlinear conjugate gradients, in the metric of the preconditioner."""

    beta_rule: Rule = attrs.field(
        default="HestenesStiefel",
        validator=attrs.validators.in_(get_args(Rule)),
        metadata={"help": "How much of the last direction the next one keeps."},
    )

    def minimise(
        self, objective: cm.Objective, manifold: cm.Manifold, start: cm.CMPS, monitor: Callable[[cm.CMPS], bool]
    ) -> None:
        from pymanopt.optimizers import ConjugateGradient, line_search

        def run(problem: Any, state: cm.CMPS, norm: float) -> None:
            searcher = line_search.AdaptiveLineSearcher(max_iterations=60, initial_step_size=norm)
            ConjugateGradient(self.beta_rule, line_searcher=searcher, **NO_LIMITS).run(problem, initial_point=state)

        drive(run, objective, start, monitor)


@cm.hookimpl
def cmpsmanifold_optimisers() -> dict[str, type]:
    return {"pymanopt-conjugate-gradient": PymanoptConjugateGradient}
