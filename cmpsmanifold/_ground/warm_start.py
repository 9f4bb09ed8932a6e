"""What a search takes from `initial`."""

from __future__ import annotations

import itertools
import math

import attrs

from .._base.errors import InputError
from .._model.model import Model
from .._optimise.status import Status
from .._state.cmps import CMPS, is_real
from .._state.growth import carried, reversed_in_time
from .._variational.functional import check_state
from .result import Result, Rung
from .settings import Settings

_NEARBY = 0.15  # in flux quanta


def folded(model: Model) -> Model:
    """The same ring with its flux in [−½, ½], where a gauge change allows that."""
    if not model.conserves_number:
        return model
    return attrs.evolve(model, flux=0.0 if model.has_wall else round(model.flux - round(model.flux), 13) + 0.0)


@attrs.frozen
class Start:
    """Finished `rungs` to go on from, and `states` to try at their bond dimensions.

    `falls` are the relative gains that these states brought on their own ring. `earlier` is the run that continues.
    """

    rungs: list[Rung] = attrs.field(factory=list)
    states: dict[int, CMPS] = attrs.field(factory=dict)
    falls: dict[int, float] = attrs.field(factory=dict)
    earlier: Result | None = None
    least_dim: int = 1


def _same_problem(result: Result, model: Model, settings: Settings) -> bool:
    names = "particles", "mean_particles", "chemical_potential"
    return result._model == model and all(getattr(result.settings, name) == getattr(settings, name) for name in names)


def _carried_over(result: Result, model: Model, settings: Settings, rungs: list[Rung]) -> Start:
    old, new = folded(result._model).flux, folded(model).flux
    mirror = model.conserves_number and old * new < 0
    shift = new - (-old if mirror else old)
    target = settings.particles or settings.mean_particles
    if abs(shift) > _NEARBY or not result.particles > 1e-3:
        return Start()
    compression = target / model.length * result.length / result.particles if target else 1.0
    states, falls = {}, {}
    for below, rung in itertools.pairwise(rungs[1:]):
        state = reversed_in_time(rung.state) if mirror else rung.state
        if new == 0 and model.is_real and model.conserves_number and (state.bulk_flux or not is_real(state)):
            continue  # a real state is found sooner from nothing
        states[rung.bond_dim] = carried(state, compression, model.length, state.bulk_flux + shift)
        falls[rung.bond_dim] = abs(below.energy - rung.energy) / (abs(rung.energy) or 1.0)
    return Start(states=states, falls=falls)


def start_from(initial: CMPS | Result | None, model: Model, settings: Settings, largest: int) -> Start:
    if initial is None:
        return Start()
    if isinstance(initial, Result):
        rungs = [rung for rung in initial.ladder if rung.bond_dim <= largest]
        if not _same_problem(initial, model, settings):
            return _carried_over(initial, model, settings, rungs)
        if rungs and rungs[-1].status is not Status.CONVERGED:
            last = rungs.pop()
            # Below the third rung nothing tells what it should gain, and a fresh start beside it is cheap.
            falls = {last.bond_dim: math.inf} if len(rungs) < 3 else {}
            return Start(rungs, {last.bond_dim: last.state}, falls, initial)
        return Start(rungs, earlier=initial)
    if not isinstance(initial, CMPS):
        raise InputError(f"initial must be a CMPS or a Result, not {type(initial).__name__}; load a file with load()")
    check_state(initial, model.length)
    if settings.bond_dim is not None and initial.bond_dim > settings.bond_dim:
        raise InputError(
            f"the initial state has bond_dim {initial.bond_dim}, above bond_dim {settings.bond_dim}; "
            "raise bond_dim, or start from a result, which holds smaller states too"
        )
    return Start(states={initial.bond_dim: initial}, least_dim=initial.bond_dim)
