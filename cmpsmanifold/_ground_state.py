"""The driver."""

from __future__ import annotations

import importlib.metadata
import warnings
from collections.abc import Callable

import numpy as np

from ._ensembles import Distribution, Ensemble, Projection
from ._errors import ConvergenceWarning
from ._forms import Junction
from ._functional import Functional
from ._growth import grow, uniform
from ._minimise import MAX_ITERATIONS, Descent, Log, Optimiser
from ._model import Hamiltonian, model_of
from ._objective import Objective
from ._registry import describe, resolve_optimiser
from ._result import Result, Rung
from ._settings import Settings
from ._state import CMPS
from ._status import Progress, Status
from ._threads import blas_threads
from ._transfer import Engine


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
    """Find the ground state."""
    model, solver = model_of(hamiltonian), resolve_optimiser(optimiser)
    name, fields = describe(solver)
    settings = Settings(particles=particles, mean_particles=mean_particles, chemical_potential=chemical_potential, bond_dim=bond_dim, tolerance=tolerance, epsilon=epsilon, max_iterations=max_iterations, seed=seed, engine=engine, optimiser=name, optimiser_settings=fields)
    if particles:
        model.require_conservation()
    N = particles or mean_particles or model.length * 0.1
    rho, log, ladder = N / model.length, Log(callback), []
    state = uniform(rho, model.length, (model.flux - round(model.flux)) * 0.8)
    mu, top = rho**2, bond_dim or 6
    junction = Junction(epsilon or 0.0125 / rho, paper=epsilon is not None)
    with blas_threads(1):
        for D in sorted({*range(2, top, 2), top}):
            if D > 1:
                state = grow(state, D, rho, np.random.default_rng([seed, D]), real=model.is_real and not model.flux)
            projection = Projection()
            for k in range(4 if D == top or D == 2 else 1):
                if particles and (D > 2 or k == 3):
                    projection = Distribution.of(state, particles, Engine(engine)).projection(1e-6)
                ensemble = Ensemble(chemical_potential=mu, target=N, spring=20 * rho**2 / N, projection=projection) if chemical_potential is None else Ensemble(chemical_potential=chemical_potential)
                objective = Objective._of(Functional(model, junction, ensemble, Engine(engine)))
                run = Descent(objective, state, 1e-6 * objective._at(state).energy_scale if D < top or k == 0 else 1e-7 * run.best.energy_scale, max_iterations or MAX_ITERATIONS, log).run(solver)
                at = run.best
                state, mu = at.state, at.chemical_potential
                if projection.sectors > 1 or run.status is Status.INTERRUPTED:
                    break
            ladder.append(Rung(state=state, epsilon=junction.epsilon, energy=at.extrapolated, current=at.currents[0], particles=at.particles, chemical_potential=mu, status=run.status))
            done = D == top or run.status is Status.INTERRUPTED
            name, fields = describe(hamiltonian)
            result = Result(energy=at.extrapolated, energy_error=abs(at.extrapolated - ladder[-2].energy) if D > 2 else np.inf, current=at.currents[0], current_error=abs(at.currents[0] - at.currents[1]), particles=at.particles, chemical_potential=mu, status=run.status if done else Status.UNFINISHED, state=state, epsilon=junction.epsilon, parts=at.parts, hamiltonian=name, parameters=fields, settings=settings, ladder=tuple(ladder), history=log.history(), evaluations=log.evaluations, seconds=log.seconds, version=importlib.metadata.version("cmpsmanifold"), model=model, projection=projection)
            if done:
                break
            if checkpoint:
                checkpoint(result)
    if not result.converged:
        warnings.warn(f"not converged: {result.status.explanation}", ConvergenceWarning, stacklevel=2)
    return result
