"""The chemical potential of a ground state, with its error bar. At exactly N it takes further solves."""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from .._base.errors import CmpsError, InputError, warn_unconverged
from .._method.problem import numbers_of
from .._method.settings import Settings
from .._method.solution import Found
from .._method.status import Status
from .._model.local_density import LocalGas
from .._model.mixtures import each_alone
from .._model.model import Model
from .._model.normal_form import traits_of
from .._model.operators import Factor, Operator, terms_of
from .._plugins import building, registry
from .._uniform.optimise.descent import Log, Optimiser
from .._uniform.search.easing import without_forces
from .._uniform.search.task import Task
from .methods import chosen

_MANY = 100  # up to so many particles, the step in N is always one
_STEEPEST = 3  # the power of N in the energy of a Tonks gas. No error bar is taken to grow faster
_CUT_SHORT = Status.INTERRUPTED, Status.UNFINISHED, Status.FAILED


class Estimate(NamedTuple):
    value: float
    error: float


UNSOLVED = Estimate(math.nan, math.nan)


def without_solving(found: Found, settings: Settings) -> Estimate:
    """What the run itself tells. At exactly N that is `UNSOLVED`."""
    if settings.chemical_potential is not None:
        return Estimate(settings.chemical_potential, 0.0)
    return UNSOLVED if settings.particles else _multiplier(found)


def _multiplier(found: Found) -> Estimate:
    """The Lagrange multiplier that holds ⟨N⟩. Its bar has three parts.

    One is the slope in N of the energy's error. One is the change since two lower rungs, which is taken to fall with
    the root of the energy's error, as any expectation value does. The last is what a given ε has moved it by.
    """
    *lower, top = found.solution.ladder
    bar, drift = found.error("energy") + abs(found.energy - top.energy), 0.0  # the line's energy is extrapolated
    for rung in lower[-2:] if 0 < bar < math.inf else ():
        height = abs(rung.energy - top.energy - top.chemical_potential * (rung.particles - top.particles))
        change = abs(rung.chemical_potential - top.chemical_potential)
        drift = max(drift, change / (math.sqrt(max(1 + height / bar, 2.0)) - 1))
    value = top.chemical_potential if found.chemical_potential is None else found.chemical_potential
    slope = _STEEPEST * bar / found.particles if found.particles > 0 else math.inf
    return Estimate(value, slope + drift + abs(value - top.chemical_potential))


def _without_species(model: Model, gone: int) -> Model:
    def renumbered(factor: Factor) -> Factor:
        return factor.of(*(kind - (kind > gone) for kind in factor.kinds))

    terms = Operator(
        (term._replace(bra=renumbered(term.bra), ket=renumbered(term.ket)), coefficient)
        for term, coefficient in terms_of(model.operator).items()
        if gone not in term.ket.kinds
    )
    species, flux = model.species[:gone] + model.species[gone + 1 :], model.flux
    if len(species) == 1:
        flux, species = flux + species[0].flux + species[0].twist, (species[0]._replace(flux=0.0),)
    return attrs.evolve(model, operator=terms, species=species, flux=flux)


def _one_body(model: Model) -> Model:
    """One particle has no statistics and feels no forces, which would only slow its search."""
    return attrs.evolve(without_forces(model), species=(), flux=model.flux - float(model.twists[0]))


def _optimiser(settings: Settings) -> Optimiser:
    """A file may name a plugin that is not loaded. Any optimiser finds the same energies."""
    try:
        return building.optimiser(settings.optimiser, **settings.optimiser_settings)
    except InputError:
        return building.optimiser(registry.DEFAULT_OPTIMISER)


def _energy(found: Found, settings: Settings, kind: int, count: int) -> Estimate:
    """Of the same sampled gas with `count` particles of one species. What a table leaves open grows with N."""
    model = found.solution.model
    names, numbers = [each.name for each in model.species], list(numbers_of(model, settings))
    numbers[kind] = count
    if not (total := int(sum(numbers))):
        return Estimate(0.0, 0.0)
    own = attrs.evolve(
        settings,
        particles=total,
        populations={name: number for name, number in zip(names, numbers, strict=False) if number and total > 1},
        tolerance=settings._goal,
        current_tolerance=None,
        method=found.solution.method,
    )
    model = model if count else _without_species(model, kind)
    task = Task(model=model if total > 1 else _one_body(model), settings=own, optimiser=_optimiser(own), log=Log(None))
    other = chosen(task).ground_state(task)
    if other.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if other.status is not Status.CONVERGED:
        warn_unconverged(
            f"the chemical potential rests on a run with {own.populations or total} particles that has not "
            f"converged: {other.status.explanation}" + (f" ({other.cause})" if other.cause else "")
        )
    table = found.errors["energy"].get("table", 0.0) * total / found.particles
    return Estimate(other.energy, other.error("energy") + table)


def _step(found: Found, count: float) -> int:
    """The h that balances the bars' δ/h against a truncation of 8Eh²/N³. It is odd, which keeps the fermions' signs."""
    if count <= _MANY:
        return 1
    size = abs(found.energy - found.particles * traits_of(found.solution.model).floor)
    share = (found.error("energy") / (16 * size)) ** (1 / 3) if size else 0.0
    return 1 + 2 * int(min(share * found.particles, count / 4) / 2)


def _walls(model: Model, kind: int, level: float) -> float:
    """What the walls around a trap may add to a particle at this energy: e^{−2∫√((V − level)/κ) dx} of its height.

    The window was made for N particles, and nothing is known of V outside it.
    """
    if model.window is None:
        return 0.0
    x, step = np.linspace(*model.window, 2049, retstep=True)
    gas = LocalGas(each_alone(model)[kind], x[1:-1])
    allowed = np.flatnonzero(gas.potential <= max(level, gas.potential.min()))
    rates = np.sqrt(np.maximum(gas.potential - level, 0) / gas.kinetic)
    actions = step * np.array([rates[: allowed[0]].sum(), rates[allowed[-1] :].sum()])
    return float(abs(level - gas.potential.min()) * np.exp(-2 * actions).sum())


def _of_species(found: Found, settings: Settings, kind: int, count: int) -> Estimate:
    """(E(N + h) − E(N − h))/2h.

    For h > 1 the truncation is how far that slope and the second difference change with a step of 3h. The first shows
    a smooth bend, and the second a cusp close to N.
    """

    def differences(step: int) -> tuple[float, float, float]:
        below, above = (_energy(found, settings, kind, count + sign * step) for sign in (-1, 1))
        walls = _walls(found.solution.model, kind, (above.value - found.energy) / step)
        bend = (above.value + below.value - 2 * found.energy) / step**2
        return (above.value - below.value) / (2 * step), bend, (above.error + below.error) / (2 * step) + walls

    step = _step(found, count)
    slope, bend, error = differences(step)
    if step > 1:
        wide_slope, wide_bend, _ = differences(3 * step)
        error += abs(wide_slope - slope) + step * abs(wide_bend - bend)
    return Estimate(slope, error)


def from_neighbours(found: Found, settings: Settings) -> Estimate:
    """(E(N+1) − E(N−1))/2 with E(0) = 0, as the mean over the species. It is NaN ± ∞ where there is none."""
    if found.status in _CUT_SHORT:
        return Estimate(math.nan, math.inf)
    try:
        numbers = numbers_of(found.solution.model, settings)
        each = [_of_species(found, settings, kind, int(count)) for kind, count in enumerate(numbers)]
    except CmpsError as error:
        warn_unconverged(f"there is no chemical potential, as the gas with a particle more or fewer fails: {error}")
        return Estimate(math.nan, math.inf)
    value, bar = np.mean(each, axis=0).tolist()
    return Estimate(value, bar if math.isfinite(value + bar) else math.inf)
