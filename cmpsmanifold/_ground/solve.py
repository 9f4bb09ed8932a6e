"""The public face of a ground-state search."""

from __future__ import annotations

import functools
import importlib.metadata
import warnings
from collections.abc import Callable

from .._base.errors import ConvergenceWarning, InputError
from .._base.threads import solver_threads
from .._model.model import Hamiltonian, model_of
from .._optimise.descent import Log, Optimiser
from .._optimise.status import Progress, Status
from .._plugins.registry import describe, resolve_optimiser
from .._state.cmps import CMPS
from .result import Result
from .search import Answer, Search
from .settings import Settings
from .stage import Stages
from .warm_start import folded, start_from

_AUTOMATIC_UP_TO = 32


@functools.cache
def _version() -> str:
    return importlib.metadata.version("cmpsmanifold")


def ground_state(
    hamiltonian: Hamiltonian,
    *,
    particles: int | None = None,
    mean_particles: float | None = None,
    chemical_potential: float | None = None,
    bond_dim: int | None = None,
    tolerance: float | None = None,
    optimiser: str | Optimiser = "lbfgs",
    seed: int = 0,
    initial: CMPS | Result | None = None,
    max_iterations: int | None = None,
    epsilon: float | None = None,
    engine: str = "auto",
    callback: Callable[[Progress], object] | None = None,
    checkpoint: Callable[[Result], object] | None = None,
) -> Result:
    """Find the ground state of a Hamiltonian, with error bars.

    Give exactly one of:
        particles: exactly N particles. This is by far the most accurate.
        mean_particles: ⟨N⟩, as in the paper.
        chemical_potential: minimise ⟨H − μN⟩.

    Args:
        bond_dim: the bond dimension D. With `tolerance` it is the largest one allowed.
        tolerance: grow D, up to `bond_dim` or else 32, until the relative energy error is below this. With neither
            argument it is 1e-4.
        optimiser: a name, or what `cmpsmanifold.optimiser(name, **settings)` returns.
        seed: the same seed gives the same result.
        initial: a state or a result to start from. A result of the same problem is continued.
        max_iterations: the limit for each stage.
        epsilon: keep the paper's H_ε at this ε, in place of the limit ε → 0.
        engine: "auto", "dense", "factorised" or "slow-modes".
        callback: gets the `Progress` of each iteration.
        checkpoint: gets an unfinished `Result` after each bond dimension.

    A run that did not converge says so in `status` and with a `ConvergenceWarning`. Ctrl-C returns the best so far.
    """
    model, solver = model_of(hamiltonian), resolve_optimiser(optimiser)
    (name, parameters), (optimiser_name, optimiser_settings) = describe(hamiltonian), describe(solver)
    settings = Settings(
        particles=particles,
        mean_particles=mean_particles,
        chemical_potential=chemical_potential,
        bond_dim=bond_dim,
        tolerance=tolerance,
        epsilon=epsilon,
        max_iterations=max_iterations,
        seed=seed,
        engine=engine,
        optimiser=optimiser_name,
        optimiser_settings=optimiser_settings,
    )
    if settings.particles:
        model.require_conservation()
    for argument, function in (("callback", callback), ("checkpoint", checkpoint)):
        if function is not None and not callable(function):
            raise InputError(f"{argument} must be a function, not {function!r}")
    largest = settings.bond_dim or max(_AUTOMATIC_UP_TO, getattr(initial, "bond_dim", 1))
    start = start_from(initial, model, settings, largest)
    log = Log(callback, None if start.earlier is None else start.earlier.history)

    def result_of(answer: Answer) -> Result:
        rung, at = answer.measured
        parts = at.parts
        parts["regularisation"] += at.extrapolated - at.energy
        # Time reversal forbids a current at whole flux, and at half flux once a barrier has joined the two windings.
        period = 1.0 if model.is_uniform else 0.5
        at_rest = model.has_wall or (model.is_real and model.conserves_number and folded(model).flux % period == 0)
        return Result(
            energy=rung.energy,
            energy_error=float(answer.energy_error),
            current=0.0 if at_rest else rung.current,
            current_error=0.0 if at_rest else float(answer.current_error),
            particles=rung.particles,
            chemical_potential=rung.chemical_potential,
            status=answer.status,
            state=rung.state,
            epsilon=rung.epsilon,
            parts=parts,
            hamiltonian=name,
            parameters=parameters,
            settings=settings,
            ladder=tuple(search.ladder.rungs),
            history=log.history(),
            evaluations=log.evaluations,
            seconds=log.seconds,
            version=_version(),
            model=model,
            projection=at.projection,
        )

    report = None if checkpoint is None else lambda answer: checkpoint(result_of(answer))
    search = Search(Stages(folded(model), settings, solver, log), start, largest, report)
    with solver_threads():
        answer = search.run()
    result = result_of(answer)
    if result.status is not Status.CONVERGED:
        cause = f" ({answer.cause})" if answer.cause else ""
        warnings.warn(f"not converged: {result.status.explanation}{cause}", ConvergenceWarning, stacklevel=2)
    return result
