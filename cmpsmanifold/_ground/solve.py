"""The public face of a ground-state search."""

from __future__ import annotations

import functools
import importlib.metadata
from collections.abc import Callable, Mapping

from .._base import caveats
from .._base.errors import InputError, warn_unconverged
from .._base.threads import solver_threads
from .._measure.link import without_link
from .._model.model import Hamiltonian, Model, model_of
from .._model.traits import Traits, traits_of
from .._optimise.descent import Log, Optimiser
from .._optimise.status import Progress, Status
from .._plugins.registry import describe, resolve_optimiser
from .._state.cmps import CMPS
from .._variational.forms import check_epsilon
from .initial import resplit, taken_from
from .line import per_length
from .problem import completed
from .result import Result
from .search import Answer, Search
from .settings import Settings, require_memory
from .stage import Stages


@functools.cache
def _version() -> str:
    return importlib.metadata.version("cmpsmanifold")


def _traits(model: Model, settings: Settings) -> tuple[Traits, Traits | None]:
    """Those of the limit ε → 0, and those to end on where a finite ε or a finite D is what was asked for.

    The two differ by the terms that the limit takes away, such as a repulsion of pairs at a junction.
    """
    if settings.epsilon is None and settings._goal:
        return traits_of(model), None
    limit, literal = traits_of(model, boost=False), traits_of(model, limit=False, boost=False)
    if literal.needs_envelope:
        literal = limit
    if settings.epsilon is None and literal.model.junction_terms == limit.model.junction_terms:
        return traits_of(model), None
    return limit, literal


def ground_state(
    hamiltonian: Hamiltonian,
    *,
    particles: int | Mapping[str, int] | None = None,
    mean_particles: float | None = None,
    chemical_potential: float | None = None,
    density: float | Mapping[str, float] | None = None,
    bond_dim: int | None = None,
    tolerance: float | None = None,
    current_tolerance: float | None = None,
    optimiser: str | Optimiser = "lbfgs",
    seed: int = 0,
    initial: CMPS | Result | None = None,
    max_iterations: int | None = None,
    epsilon: float | None = None,
    engine: str = "auto",
    callback: Callable[[Progress], object] | None = None,
    checkpoint: Callable[[Result], object] | None = None,
) -> Result:
    """`cmpsmanifold.ground_state`, without its file and its display."""
    model, solver = model_of(hamiltonian), resolve_optimiser(optimiser)
    (name, parameters), (optimiser_name, optimiser_settings) = describe(hamiltonian), describe(solver)
    settings = Settings._of(
        particles=particles,
        mean_particles=mean_particles,
        chemical_potential=chemical_potential,
        density=density,
        bond_dim=bond_dim,
        tolerance=tolerance,
        current_tolerance=current_tolerance,
        epsilon=epsilon,
        max_iterations=max_iterations,
        seed=seed,
        engine=engine,
        optimiser=optimiser_name,
        optimiser_settings=optimiser_settings,
    )
    for argument, function in (("callback", callback), ("checkpoint", checkpoint)):
        if function is not None and not callable(function):
            raise InputError(f"{argument} must be a function, not {function!r}")
    target = settings.particles or settings.mean_particles
    caveats.review(hamiltonian, target)
    model = completed(model, settings)
    if settings.epsilon is not None:
        check_epsilon(settings.epsilon, model.length)
    traits, literal = _traits(model, settings)
    if traits.needs_envelope:
        require_memory(settings.bond_dim or 1, "dense", (4 if settings.particles else 1) * (1 + len(traits.barriers)))
    start = taken_from(initial, model, traits, settings)
    log = Log(callback, None if start.earlier is None else start.earlier.history)

    def result_of(answer: Answer) -> Result:
        rung, at, budget = resplit(answer.measured.rung, traits.split), answer.measured.at, answer.budget
        parts, moving = at.parts, traits.carried_energy(at.particles)
        parts["regularisation"] += at.extrapolated - at.energy
        parts["kinetic"], parts["bulk"] = parts["kinetic"] + moving, parts["bulk"] - moving
        result = Result(
            energy=rung.energy,
            energy_error=budget.energy_error,
            current=rung.current,
            current_error=budget.current_error,
            error_parts={"energy": budget.energy, "current": budget.current},
            particles=rung.particles,
            chemical_potential=rung.chemical_potential,
            status=answer.status,
            state=rung.state if answer.status is Status.UNFINISHED else without_link(rung.state, at),
            epsilon=rung.epsilon,
            parts=parts,
            hamiltonian=name,
            parameters=parameters,
            settings=settings,
            ladder=tuple(resplit(step, traits.split) for step in answer.rungs),
            history=log.history(),
            evaluations=log.evaluations,
            seconds=log.seconds,
            version=_version(),
            model=model,
            projection=at.projection,
        )
        return per_length(result) if model.infinite else result

    report = None if checkpoint is None else lambda answer: checkpoint(result_of(answer))
    with solver_threads():
        answer = Search(Stages(traits, settings, solver, log), start, report, literal).run()
    result = result_of(answer)
    if target is None and not model.infinite:
        caveats.review(hamiltonian, result.particles)
    if result.status is not Status.CONVERGED:
        cause = f" ({answer.cause})" if answer.cause else ""
        warn_unconverged(f"not converged: {result.status.explanation}{cause}")
    return result
