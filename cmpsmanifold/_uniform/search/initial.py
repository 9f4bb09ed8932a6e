"""What a search takes from `initial`."""

from __future__ import annotations

import itertools
import math

import attrs
import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._method.settings import Settings
from ..._method.solution import Rung
from ..._method.status import Status
from ..._model.model import Model
from ..._model.normal_form import traits_of
from ..._model.traits import Traits
from ..state.cmps import CMPS, is_real, with_fields
from ..state.growth import carried, reversed_in_time
from ..variational.functional import check_state
from .line import rescaled
from .task import Task

_NEARBY_FLUX = 0.15
"""A state from further away in flux is no better than none."""


@attrs.frozen
class Initial:
    """Finished `rungs` to go on from, and `states` to try at their bond dimensions.

    `falls` are the relative gains that these states brought on their own ring.
    """

    rungs: list[Rung] = attrs.field(factory=list)
    states: dict[int, CMPS] = attrs.field(factory=dict)
    falls: dict[int, float] = attrs.field(factory=dict)
    least_dim: int = 1
    most_dim: int = 1


def resplit(rung: Rung, change: float | Array) -> Rung:
    """The rung with more flux in the bulk, as another way to write its Hamiltonian needs."""
    if isinstance(change, np.ndarray):
        return attrs.evolve(rung, state=with_fields(rung.state, relative_flux=rung.state.relative_flux + change))
    return (
        attrs.evolve(rung, state=with_fields(rung.state, bulk_flux=rung.state.bulk_flux + change)) if change else rung
    )


def _carried_over(model: Model, traits: Traits, settings: Settings, rungs: list[Rung]) -> Initial:
    theirs, particles = traits_of(model), rungs[-1].particles
    if theirs.model.is_mixture or traits.model.is_mixture or theirs.model.infinite != traits.model.infinite:
        return Initial()  # which windings a mixture takes is found afresh
    old, new = theirs.flux, traits.flux
    mirror = traits.conserves_number and old * new < 0
    shift = new - (-old if mirror else old)
    target = settings.particles or settings.mean_particles or (settings.density or 0.0) * traits.length
    if (abs(shift) > _NEARBY_FLUX and not (theirs.boost and traits.boost)) or not particles > 1e-3:
        return Initial()
    compression = target / traits.length * model.length / particles if target else 1.0
    states, falls = {}, {}
    for below, rung in itertools.pairwise(rungs):
        state = resplit(rung, theirs.boost - theirs.split).state
        state = reversed_in_time(state) if mirror else state
        state = carried(state, compression, traits.length, round(state.bulk_flux + shift - traits.boost, 13) + 0.0)
        at_rest = traits.model.flux % 0.5 == 0 and traits.time_reversal and traits.conserves_number
        if at_rest and (state.bulk_flux or not is_real(state)):
            continue  # a real state is found sooner from nothing
        states[rung.bond_dim] = state
        falls[rung.bond_dim] = abs(below.energy - rung.energy) / (abs(rung.energy) or 1.0)
    return Initial(states=states, falls=falls, most_dim=rungs[-1].bond_dim)


def _from_earlier(task: Task, model: Model, traits: Traits) -> Initial:
    solution, settings = task.earlier[0].solution, task.settings
    theirs, most = solution.model, solution.state.bond_dim
    rungs = [rung for rung in solution.ladder if rung.bond_dim <= (settings.bond_dim or math.inf)]
    if solution.method != "uniform" or not rungs:
        return Initial()
    if theirs.infinite:
        rungs = [rescaled(rung, theirs.length, theirs.length) for rung in rungs]
    usable = model.needs_envelope or settings.epsilon is None or solution.state.envelope is None
    if not (task.continues and theirs == model and usable):
        return _carried_over(theirs, traits, settings, rungs)
    rungs = [resplit(rung, -traits.split) for rung in rungs]
    if rungs[-1].status is not Status.CONVERGED:
        last = rungs.pop()
        return Initial(rungs, {last.bond_dim: last.state}, most_dim=most)
    return Initial(rungs, most_dim=most)


def taken_from(task: Task, model: Model, traits: Traits) -> Initial:
    initial, settings = task.state, task.settings
    if initial is None:
        return _from_earlier(task, model, traits) if task.earlier else Initial()
    if model.infinite:
        initial = with_fields(initial, length=model.length)
    check_state(initial, model.length, len(model.kinds))
    if settings.bond_dim is not None and initial.bond_dim > settings.bond_dim:
        raise InputError(
            f"the initial state has bond_dim {initial.bond_dim}, above bond_dim {settings.bond_dim}; "
            "raise bond_dim, or start from a result, which holds smaller states too"
        )
    splits, D = np.round(initial.bulk_fluxes - traits.split, 13) + 0.0, initial.bond_dim
    state = (
        with_fields(initial, bulk_flux=0.0, relative_flux=splits)
        if model.is_mixture
        else with_fields(initial, bulk_flux=splits[0])
    )
    return Initial(states={D: state}, least_dim=D, most_dim=D)
