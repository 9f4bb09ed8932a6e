"""pymanopt's trust regions."""

from collections.abc import Callable
from typing import Any

import attrs

import cmpsmanifold as cm

from ._pymanopt import NO_LIMITS, drive


@attrs.frozen(kw_only=True)
class PymanoptTrustRegions:
    """pymanopt's trust-region Newton method, with Hessian products from differences of the gradient."""

    inner_iterations: int = attrs.field(
        default=50,
        validator=attrs.validators.ge(1),
        metadata={"help": "Most Hessian products in one step. Each costs a gradient."},
    )
    forcing: float = attrs.field(
        default=0.1,
        validator=[attrs.validators.gt(0), attrs.validators.lt(1)],
        metadata={"help": "Relative residual at which a Newton step is good enough."},
    )

    def minimise(
        self, objective: cm.Objective, manifold: cm.Manifold, start: cm.CMPS, monitor: Callable[[cm.CMPS], bool]
    ) -> None:
        from pymanopt.optimizers import TrustRegions

        def run(problem: Any, state: cm.CMPS, norm: float) -> None:
            # A squared length is an energy here. pymanopt's defaults assume that both are about one.
            scale = max(abs(problem.cost(state)), norm**2)
            solver = TrustRegions(kappa=self.forcing, theta=0, rho_regularization=1e3 * min(scale, 1), **NO_LIMITS)
            solver.run(problem, initial_point=state, maxinner=self.inner_iterations, Delta0=norm, Delta_bar=scale**0.5)

        drive(run, objective, start, monitor)


@cm.hookimpl
def cmpsmanifold_optimisers() -> dict[str, type]:
    return {"pymanopt-trust-regions": PymanoptTrustRegions}
