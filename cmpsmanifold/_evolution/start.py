"""From a result to the first position of an evolution."""

from __future__ import annotations

import math

import attrs

from .._base.errors import InputError
from .._method.solution import Rung
from .._model.model import KINETIC, Model
from .._solve.result import Result
from .._uniform.state.cmps import CMPS, in_left_gauge
from .._uniform.transfer import Engine
from .._uniform.variational.ensembles import Ensemble
from .._uniform.variational.forms import Link
from .._uniform.variational.functional import Functional
from .course import Position
from .drive import Regularisation, from_zero
from .kink import memory_at_rest
from .relax import relax
from .sectors import sharpened
from .settings import TDVP


def position_of(result: Result, optimum: Result | Rung) -> Position:
    """A result's state, or that of one of its rungs, as it is."""
    model, exact = result._model, result.settings.particles
    if not optimum.particles > 1e-8:
        raise InputError("the start holds no particles, and a cMPS cannot leave the vacuum; start from a gas")
    state = optimum.state
    if not isinstance(state, CMPS):
        raise InputError("TDVP cannot move an ordered cMPS; evolve in a span, or solve with method='uniform'")
    if state.envelope is not None:
        raise InputError(
            "TDVP cannot move this result's envelope; evolve a result that has exactly `particles` in a span, or "
            "solve with epsilon=, which keeps the state uniform"
        )
    if not model.conserves_number:
        state = in_left_gauge(state.Q, state.R, state.B, state.length, model.flux)
    return Position(
        time=0.0,
        state=state,
        particles=exact or 0,
        epsilon=optimum.epsilon,
        twist=model.flux - state.bulk_flux,
        chemical_potential=from_zero(model)[1] if exact else optimum.chemical_potential,
        offset=0.0,
        walled=model.has_wall,
    )


def default_epsilon(result: Result, start: Position, first: Model) -> float:
    """A length well below the wavelength of a typical particle, before and after the quench."""
    (state, projection), squares = sharpened(start.state, start.particles), []
    link = Link(result.epsilon, paper=result.settings.epsilon is not None)
    for model, constant in map(from_zero, (result._model, first)):
        ensemble = Ensemble(chemical_potential=start.chemical_potential - constant, projection=projection)
        moved = in_left_gauge(state.Q, state.R, state.B, state.length, model.flux - start.twist)
        at = Functional(model, link, ensemble, Engine())(moved)
        squares.append(at.particle_energy / model.coefficient(KINETIC))
    return TDVP.epsilon / max(squares) ** 0.5


def at_rest(result: Result, optimum: Result | Rung, start: Position, epsilon: float) -> Position:
    """The ground state of the dynamics' own H_ε with as many particles.

    The energy's offset makes up for what remains of the regularisation's error, so that it starts at the result's.
    """
    (model, constant), link = from_zero(result._model), Regularisation.of(start.state, epsilon)
    state, projection = sharpened(start.state, start.particles)
    ensemble = Ensemble(chemical_potential=start.chemical_potential - constant, projection=projection)
    at = Functional(model, link, ensemble, Engine("dense"))(state)
    # Where H changes N, a given μ is one of its parameters and must stay.
    if not start.particles and (model.conserves_number or result.settings.chemical_potential is None):
        spring = TDVP.spring * at.particle_energy / optimum.particles
        ensemble = attrs.evolve(ensemble, target=optimum.particles, spring=spring)
        at = Functional(model, link, ensemble, Engine("dense"))(state)
    at, ringing = relax(at, tightly=optimum is result)
    offset = optimum.energy - constant * optimum.particles - at.energy
    if optimum is result and not result.converged and offset > TDVP.largest_offset * at.energy_scale:
        raise InputError(
            f"TDVP starts from a ground state, and this result ({result.status}) lies {offset:.2g} above one; "
            "finish it first, with ground_state(..., initial=result)"
        )
    unit = 4 * math.pi * model.kinetic * result.particles / model.length**2
    allowed = 3 * result.current_error + TDVP.largest_shift * max(abs(result.current), unit / 20)
    if optimum is result and result._solution.kind != "uniform" and abs(at.currents[0] - result.current) > allowed:
        raise InputError(
            f"TDVP moves a single cMPS, whose current here is {at.currents[0]:.3g}, and this result is a sum of "
            f"several with the current {result.current:.3g}; evolve in a span, or solve with epsilon="
        )
    return attrs.evolve(
        start,
        state=at.state,
        epsilon=epsilon,
        ringing=ringing,
        memory=memory_at_rest(at),
        chemical_potential=at.chemical_potential + constant,
        offset=offset if abs(offset) < TDVP.largest_offset * at.energy_scale else 0.0,  # or else it was no minimum
    )
