"""One run of an optimiser that may be given by its name."""

from __future__ import annotations

from collections.abc import Callable

from .._base import checks
from .._base.errors import warn_unconverged
from .._base.interrupts import interruptible
from .._base.threads import solver_threads
from .._method.status import Progress, Status
from .._plugins.building import resolve_optimiser
from .._uniform.optimise.descent import MAX_ITERATIONS, Descent, Log, Minimum, Optimiser
from .._uniform.state.cmps import CMPS
from .._uniform.variational.objective import Objective


@interruptible()
def minimise(
    objective: Objective,
    start: CMPS,
    optimiser: str | Optimiser = "lbfgs",
    *,
    tolerance: float = 1e-7,
    max_iterations: int | None = None,
    callback: Callable[[Progress], object] | None = None,
) -> Minimum:
    """Run one optimiser on one objective, at the bond dimension of `start`.

    It converges when the value falls by less than `tolerance`, relative to the energy. Ctrl-C returns the best state
    so far. `callback` gets the `Progress` of each iteration.
    """
    solver, tolerance = resolve_optimiser(optimiser), checks.positive("tolerance", tolerance)
    limit = MAX_ITERATIONS if max_iterations is None else checks.whole("max_iterations", max_iterations)
    log = Log(callback)
    with solver_threads():
        descent = Descent(objective, start, lambda at: tolerance * at.energy_scale, limit, log).run(solver)
    if descent.status is not Status.CONVERGED:
        warn_unconverged(f"not converged: {descent.status.explanation}")
    return Minimum(
        state=descent.best.state,
        value=descent.best.value,
        status=descent.status,
        iterations=descent.iterations,
        evaluations=descent.evaluations,
        history=log.history(),
    )
