"""From a result to the first position of an evolution."""

from __future__ import annotations

import attrs

from .._ensembles import Ensemble
from .._errors import InputError
from .._functional import Functional
from .._model import KINETIC, Model
from .._result import Result, Rung
from .._state import gauged
from .._transfer import Engine
from .drive import Link
from .relax import relax
from .sectors import sharpened
from .trajectory import Position

_EPSILON = 0.02  # in units of 1/k, where κk² is the energy of a typical particle
_SPRING = 1e3  # on ⟨N⟩, in units of that energy over N
_LARGEST_OFFSET = 1e-2


def position_of(result: Result, optimum: Result | Rung) -> Position:
    """A result's state, or that of one of its rungs, as it is."""
    model, exact = result._model, result.settings.particles
    if not optimum.particles > 1e-8:
        raise InputError("the start holds no particles, and a cMPS cannot leave the vacuum; start from a gas")
    state, projection = optimum.state, result._projection
    if exact:
        state, projection = sharpened(state, attrs.evolve(projection, particles=exact, sectors=8, reach=None))
    if not model.conserves_number:
        state = gauged(state.Q, state.R, state.B, state.length, model.flux)
    return Position(
        time=0.0,
        state=state,
        projection=projection,
        epsilon=optimum.epsilon,
        twist=model.flux - state.bulk_flux,
        chemical_potential=0.0 if exact else optimum.chemical_potential,
        offset=0.0,
        walled=model.has_wall,
    )


def default_epsilon(result: Result, start: Position, first: Model) -> float:
    """A length well below the wavelength of a typical particle, before and after the quench."""
    state, squares = start.state, []
    ensemble = Ensemble(chemical_potential=start.chemical_potential, projection=start.projection)
    for model in (result._model, first):
        moved = gauged(state.Q, state.R, state.B, state.length, model.flux - start.twist)
        at = Functional(model, result._junction, ensemble, Engine())(moved)
        squares.append(at.particle_energy / model.coefficient(KINETIC))
    return _EPSILON / max(squares) ** 0.5


def at_rest(result: Result, optimum: Result | Rung, start: Position, epsilon: float) -> tuple[Position, float]:
    """The ground state of the dynamics' own H_ε with as many particles, and the amplitude that it may ring with.

    The energy's offset makes up for what remains of the regularisation's error, so that it starts at the result's.
    """
    model, link = result._model, Link(epsilon)
    ensemble = Ensemble(chemical_potential=start.chemical_potential, projection=start.projection)
    at = Functional(model, link, ensemble, Engine("dense"))(start.state)
    # Where H changes N, a given μ is one of its parameters and must stay.
    if start.projection.sectors == 1 and (model.conserves_number or result.settings.chemical_potential is None):
        spring = _SPRING * at.particle_energy / optimum.particles
        ensemble = attrs.evolve(ensemble, target=optimum.particles, spring=spring)
        at = Functional(model, link, ensemble, Engine("dense"))(start.state)
    at, ringing = relax(at, tightly=optimum is result)
    offset = optimum.energy - at.energy
    return attrs.evolve(
        start,
        state=at.state,
        projection=at.projection,
        epsilon=epsilon,
        chemical_potential=at.chemical_potential,
        offset=offset if abs(offset) < _LARGEST_OFFSET * at.energy_scale else 0.0,  # or else it was no minimum
    ), ringing
