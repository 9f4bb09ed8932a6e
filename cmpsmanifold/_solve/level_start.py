"""Where a search for levels begins: at a ground state of small bond dimension."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np

from .._base.errors import quietly
from .._ground.settings import Settings
from .._model.model import NUMBER, Model, of_species
from .._model.operators import Operator, psi, terms_of
from .._model.traits import traits_of
from .._optimise.descent import Optimiser
from .._optimise.status import Status
from .._state.cmps import CMPS, changed
from .._transfer import Engine
from .._variational.ensembles import Ensemble
from .._variational.forms import Junction
from .._variational.functional import Functional
from .._variational.levels_objective import with_splits
from .._variational.particle_number import scaling_potentials
from .ground_state import ground_state
from .result import Result

_ROUGH = 3e-3


def followed(count: int) -> int:
    """How many levels are followed for `count` wanted ones. The rest show whether one was skipped."""
    return count + 3 + count // 3


def first_dim(count: int) -> int:
    """The D at which the D² entries of B have room for twice the levels that are followed."""
    return max(4, 2 * math.ceil(math.sqrt(followed(count) / 2)))


def automatic_dim(ground: Result) -> int:
    """The largest D that a tolerance alone leads to. The next would take over a quarter of an hour."""
    return 24 if ground.state.envelope is None else 16


def rough_ground(model: Model, settings: Settings, optimiser: Optimiser, D: int) -> Result:
    """The ground state at this D or below. Where time reversal allows, it is the cheap, real one without flux."""
    moving = not (model.is_real and model.conserves_number)
    at_rest = model if moving else attrs.evolve(model, flux=0.0)
    if model.is_mixture:  # its fermions have their cores and their twists already
        species = tuple(each._replace(statistics="bose", flux=each.flux * moving) for each in model.species)
        at_rest = attrs.evolve(at_rest, species=species)
    with quietly():
        ground = ground_state(
            at_rest,
            particles=settings.populations or settings.particles,
            chemical_potential=settings.chemical_potential,
            bond_dim=D,
            tolerance=_ROUGH,
            optimiser=optimiser,
            seed=settings.seed,
            max_iterations=settings.max_iterations,
            engine=settings.engine,
        )
    if ground.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return ground


def plain(model: Model, shift: float = 0.0) -> Model:
    """The Hamiltonian in the one form of `Traits`, with its whole flux less `shift`. Its states keep their twist."""
    traits = traits_of(model, boost=False)
    if model.is_mixture:
        return traits.model
    return attrs.evolve(traits.model, flux=round(model.flux - traits.split - shift, 13) + 0.0)


def shifted(models: Sequence[Model]) -> list[Model]:
    """The plain rings with whole quanta taken from every flux, so that the first is in [−½, ½]. A wall takes all."""
    first = plain(models[0])
    shift = first.flux if first.has_wall else round(first.flux)
    return [plain(model, shift * all(model.conserves_number for model in models)) for model in models]


def levelled(model: Model, ground: Result) -> Model:
    """A mixture with a potential for each species that gives all the same μ, and adds nothing at the given numbers.

    The optimiser's few sectors let in other numbers, and so these lie higher.
    """
    if not model.is_mixture:
        return model
    projection = ground._solution.projection  # type: ignore[attr-defined]
    functional = Functional(ground._model, Junction(ground.epsilon), Ensemble(projection=projection), Engine())
    at = functional(ground.ladder[-1].state)
    numbers, potentials = np.rint(at.numbers), scaling_potentials(at)
    tilts = potentials - potentials @ numbers / numbers.sum()
    return attrs.evolve(
        model, operator=model.operator - Operator((of_species(NUMBER, a), tilts[a]) for a in model.kinds)
    )


def start_state(ground: Result, model: Model) -> CMPS:
    """The ground state under the flux of `model`, with all of the difference in the bulk."""
    state = _with_partners(ground)
    return with_splits(state, state.bulk_fluxes + model.fluxes - ground._model.fluxes)


def _with_partners(ground: Result) -> CMPS:
    """Where H keeps only N modulo m, a state may pick one of m phases of ψ. Levels hold them all, so the start does."""
    model = ground._model
    order = math.gcd(*(term.ket.particles - term.bra.particles for term in terms_of(model.operator)))
    x = model.start + model.length * (np.arange(16) + 0.5) / 16
    if order < 2 or np.sum(np.abs(ground.expectation(psi, x)) ** 2) < 0.05 * np.sum(ground.density(x)):
        return ground.state
    state = [rung.state for rung in ground.ladder if rung.bond_dim <= max(4 // order, 1)][-1]
    phases = np.exp(2j * np.pi * np.arange(order) / order).round(15)
    Q, B, *joints = (np.kron(np.eye(order), matrix) for matrix in (state.Q, state.B, *state.joints))
    return changed(state, Q=Q, R=np.kron(np.diag(phases), state.R), B=B, joints=joints)
