"""The public face of a search for levels."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from .._base import caveats, checks
from .._base.arrays import Array
from .._base.errors import InputError, warn_unconverged
from .._base.interrupts import interruptible
from .._base.threads import solver_threads
from .._ground.problem import completed
from .._ground.settings import Settings
from .._measure.solution import Rung
from .._measure.uniform import UniformSolution
from .._model.model import Hamiltonian, Model, model_of
from .._model.traits import traits_of
from .._model.trap import confined
from .._optimise.descent import Log, Optimiser
from .._optimise.status import Progress, Status
from .._plugins.registry import describe, resolve_optimiser
from .._state.cmps import CMPS
from .._variational.levels_objective import with_splits
from .level_search import Found, LevelSearch
from .level_space import summed
from .level_stage import LevelStages
from .level_start import automatic_dim, first_dim, levelled, rough_ground, shifted, start_state
from .levels import Level, Spectrum
from .result import Result
from .run import version as _version

__all__ = ["Level", "Spectrum", "spectrum"]

MAX_LEVELS, _LARGEST_DIM = 20, 48
_FIRST_GAP, _HIGHER_GAPS = 0.02, 0.05


def gap_tolerances(tolerance: float | Sequence[float] | None, levels: int, name: str = "tolerance") -> Array:
    """One relative error for each gap."""
    if tolerance is None:
        return np.array([_FIRST_GAP] + [_HIGHER_GAPS] * (levels - 2))
    several = isinstance(tolerance, list | tuple) or np.ndim(tolerance) == 1
    given: Any = tolerance if several else [tolerance] * (levels - 1)
    if len(given) != levels - 1:
        raise InputError(f"{name} must be one number, or one for each of the {levels - 1} gaps, not {len(given)}")
    values = np.array([checks.positive(name, value) for value in given])
    if not (1e-8 <= values.min() and values.max() < 1):
        raise InputError(f"{name} is a gap's relative error from 1e-8 to below 1, such as 0.02, not {tolerance!r}")
    return values


def checked_count(levels: int | None, bond_dim: int | None) -> int:
    """The number of levels, if a space of this bond dimension can hold them."""
    count = checks.whole("levels", levels, least=2, most=MAX_LEVELS)
    if bond_dim is not None and bond_dim**2 < 2 * count:
        raise InputError(f"bond_dim {bond_dim} has no room for {count} levels; give at least {first_dim(count)}")
    if bond_dim is not None and bond_dim > _LARGEST_DIM:
        raise InputError(f"levels need several matrices of D⁴ entries; choose a bond_dim of at most {_LARGEST_DIM}")
    return count


def _resplit(state: CMPS, change: float | Array) -> CMPS:
    return with_splits(state, state.bulk_fluxes + change)


def _levels_of(found: Found, model: Model, count: int) -> tuple[Level, ...]:
    top, parts = found.spaces[-1], found.budgets[0]
    shell, own, split = top.shells[0], top.shells[0].model, traits_of(model, boost=False).split
    symmetric = own.is_real and own.conserves_number and not (own.fluxes % 0.5).any()
    # Time reversal forbids a current at whole and half flux, unless momentum is conserved.
    at_rest = own.has_wall or (symmetric and not own.is_uniform)
    named = {"energy": parts.energies, "gap": parts.gaps, "current": {} if at_rest else parts.currents}
    for each, bar in zip(model.species, parts.species, strict=False):
        named[f"current of {each.name}"] = {} if at_rest else bar

    def level(j: int) -> Level:
        errors = {name: {part: float(values[j]) for part, values in bar.items()} for name, bar in named.items()}
        ladder = tuple(
            Rung(
                state=_resplit(space.shells[0].level(j), split),
                epsilon=space.epsilon,
                energy=float(space.shells[0].energies[j]),
                current=0.0 if at_rest else float(space.shells[0].currents[j]),
                particles=float(space.shells[0].particles[j]),
                chemical_potential=space.ensemble.chemical_potential,
                status=space.status,
                residual=space.residual,
                currents=tuple((space.shells[0].species_currents[:, j, j].real * (not at_rest) + 0.0).tolist())
                if model.is_mixture
                else (),
            )
            for space in found.spaces
        )
        return Level(
            energy=ladder[-1].energy,
            gap=float(shell.heights[j]),
            current=ladder[-1].current,
            **{f"{name}_error": float(sum(errors[name].values())) for name in ("energy", "gap", "current")},
            particles=ladder[-1].particles,
            error_parts=errors,
            solution=UniformSolution(ladder[-1].state, model, top.ensemble.projection, top.epsilon, ladder),
        )

    return tuple(map(level, range(count)))


def _continues(initial: object, model: Model, settings: Settings, count: int) -> bool:
    if not isinstance(initial, Spectrum):
        return False
    same = all(
        getattr(initial.settings, name) == getattr(settings, name)
        for name in ("particles", "populations", "chemical_potential")
    )
    return same and initial[0]._model == model and len(initial) == count


def _restore(search: LevelSearch, earlier: Spectrum, largest: int) -> None:
    """Take over the finished rungs. A single one may still lack the other winding."""
    rows = [row for row in zip(*(level.ladder for level in earlier), strict=True) if row[0].bond_dim <= largest]
    for row in rows if len(rows) > 1 else ():
        state = _resplit(summed([rung.state for rung in row]), -traits_of(earlier[0]._model, boost=False).split)
        search.restore(state, row[0].epsilon, row[0].status, row[0].residual)


@interruptible()
def spectrum(
    hamiltonian: Hamiltonian,
    *,
    levels: int = 3,
    particles: int | Mapping[str, int] | None = None,
    mean_particles: float | None = None,
    chemical_potential: float | None = None,
    density: float | Mapping[str, float] | None = None,
    bond_dim: int | None = None,
    tolerance: float | Sequence[float] | None = None,
    optimiser: str | Optimiser = "lbfgs",
    seed: int = 0,
    initial: CMPS | Result | Spectrum | None = None,
    max_iterations: int | None = None,
    epsilon: float | None = None,
    engine: str = "auto",
    callback: Callable[[Progress], object] | None = None,
    checkpoint: Callable[[Spectrum], object] | None = None,
) -> Spectrum:
    """Find the lowest `levels` of a Hamiltonian: their energies, gaps and currents, with error bars.

    Give one of:
        particles: the levels of H with exactly N particles. A mixture takes a mapping from each species to its number.
        chemical_potential: the levels of H − μN, with any number of particles.

    Args:
        levels: how many, from 2 to 20. A degenerate level counts as often as it is degenerate.
        tolerance: grow D, up to `bond_dim` or else 24 (16 with an envelope), until each gap's relative error is
            below this. It is one number or one for each gap. With neither argument it is 0.02 for the first gap, and
            0.05 for the others.
        bond_dim: the bond dimension D, which all levels share. With `tolerance` it is the largest one allowed.
        initial: a spectrum of the same problem is continued. Any other start is passed over, since it would lead to
            the levels that it holds already, and could skip others.
        checkpoint: gets an unfinished `Spectrum` after each bond dimension.
        mean_particles: is refused, since a mean number defines no levels.
        density: is refused, since the infinite line has a continuum in place of levels.
        epsilon: is refused, since the paper's H_ε has no lowest levels.

    The other arguments are those of `ground_state`. A run that did not converge says so in `status` and with a
    `ConvergenceWarning`. Ctrl-C returns the last bond dimension that was finished.
    """
    model = model_of(hamiltonian)
    if model.is_mixture and model.needs_envelope:
        raise InputError("spectrum cannot take a mixture in a potential; keep to one barrier or wall at x = 0")
    if model.infinite or density is not None:
        raise InputError("the infinite line has a continuum in place of levels; give a finite length, and particles")
    if mean_particles is not None:
        raise InputError("mean_particles defines no levels; give particles, or chemical_potential for those of H − μN")
    if epsilon is not None:
        raise InputError("the paper's H_ε is not bounded below, so it has no lowest levels; leave epsilon out")
    if particles is None and chemical_potential is None:
        raise InputError("give particles, or a chemical_potential, to say how many particles there are")
    if not isinstance(initial, CMPS | Result | Spectrum | None):
        raise InputError(f"initial must be a Spectrum, not {type(initial).__name__}; load a file with load()")
    for argument, function in (("callback", callback), ("checkpoint", checkpoint)):
        if function is not None and not callable(function):
            raise InputError(f"{argument} must be a function, not {reprlib.repr(function)}")
    solver = resolve_optimiser(optimiser)
    (name, parameters), (optimiser_name, optimiser_settings) = describe(hamiltonian), describe(solver)
    settings = Settings._of(
        particles=particles,
        chemical_potential=chemical_potential,
        bond_dim=bond_dim,
        max_iterations=max_iterations,
        seed=seed,
        engine=engine,
        optimiser=optimiser_name,
        optimiser_settings=optimiser_settings,
    )
    count = checked_count(levels, settings.bond_dim)
    tolerances, binding = gap_tolerances(tolerance, count), tolerance is not None or bond_dim is None
    settings = attrs.evolve(settings, tolerance=None if tolerance is None else float(tolerances.min()))

    log = Log(callback)
    given, model = model, completed(model, settings)
    if model.window is not None and settings.particles:
        # The window must hold the highest level, which reaches as far as a gas with that many more particles.
        model = confined(given, settings.particles + count, None)
    own = shifted([model])
    ground = rough_ground(own[0], settings, solver, min(first_dim(count), settings.bond_dim or _LARGEST_DIM))
    caveats.review(hamiltonian, ground.particles)
    largest = settings.bond_dim or max(automatic_dim(ground), initial.bond_dim if isinstance(initial, Spectrum) else 1)
    earlier = initial if isinstance(initial, Spectrum) and _continues(initial, model, settings, count) else None
    if earlier is not None:
        log.follow(earlier.history)
    stages = LevelStages([levelled(own[0], ground)], count, settings, ground.chemical_potential, solver, log)
    search = LevelSearch(stages, ground, tolerances, largest, binding=binding)

    def spectrum_of(found: Found) -> Spectrum:
        return Spectrum(
            levels=_levels_of(found, model, count),
            status=found.status,
            tolerances=tuple(tolerances.tolist()) if binding else (),
            hamiltonian=name,
            parameters=parameters,
            settings=settings,
            history=log.history(),
            evaluations=log.evaluations,
            seconds=log.seconds,
            version=_version(),
        )

    with solver_threads():
        if earlier is not None:
            _restore(search, earlier, largest)
        start = None if search.spaces else start_state(ground, stages.models[0])
        found = search.run(start, None if checkpoint is None else lambda found: checkpoint(spectrum_of(found)))
    if found.status is not Status.CONVERGED:
        warn_unconverged(f"not converged: {found.status.explanation}" + (f" ({found.cause})" if found.cause else ""))
    return spectrum_of(found)
