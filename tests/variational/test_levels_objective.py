"""The weighted sum of levels: its gradient, and its value against the levels' own evaluations."""

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold._base.arrays import noise
from cmpsmanifold._model.model import model_of
from cmpsmanifold._state.cmps import retract
from cmpsmanifold._variational.ensembles import Projection
from cmpsmanifold._variational.forms import Junction
from cmpsmanifold._variational.functional import Functional, shaped_for
from cmpsmanifold._variational.levels import SharedEngine, Tethered
from cmpsmanifold._variational.levels_objective import Aim, LevelsObjective
from species_support import Gas, mixed_state

RINGS = {
    "uniform": cm.hamiltonian("barrier-ring", length=3, coupling=2, barrier=1, flux=0.3),
    "shaped": cm.hamiltonian("squid", length=3, coupling=2, barrier=1, second_barrier=0.5, flux=0.3),
    "mixture": cm.hamiltonian("mixture", length=3, coupling_a=2, coupling_b=1, coupling_ab=1, barrier=1, flux=0.3),
    "force": Gas(cm.hamiltonian("lieb-liniger", length=3, coupling=1).terms() + cm.pair(np.cos), 3, 0.3),
}


@pytest.fixture(params=RINGS)
def problem(request):
    """Three levels of one flux and two of another, at a random state."""
    model, rng = model_of(RINGS[request.param]), np.random.default_rng(3)
    state = cm.CMPS(noise(rng, 3, 3) / 2, np.eye(3) + noise(rng, 3, 3) / 2, np.eye(3), 3, bulk_flux=0.1)
    state = shaped_for(model, state) if model.needs_envelope else state
    state = mixed_state(3, 3.0) if model.is_mixture else state
    projection = Projection(5, 14, charges=(1, 3)) if model.is_mixture else Projection(3, 8)
    sizes = {"junctions": 1 + len(state.joints), "bond_dim": 3}
    ensemble = Tethered(chemical_potential=2, target=3, tether=1e-3, projection=projection, **sizes)
    engine, aims = SharedEngine("dense", 1e-14, real=False), []
    for flux, weights in ((0.3, [0.4, 0.2, 0.1]), (0.45, [0.2, 0.1])):
        functional = Functional(attrs.evolve(model, flux=flux), Junction(0.1), ensemble, engine, free_split=True)
        aims.append(Aim(functional, np.array(weights), 0.0, 10.0))
    return LevelsObjective(aims), state, rng


def test_the_gradient_is_the_slope_of_the_value(problem):
    objective, state, rng = problem
    gradient = objective.value_and_gradient(state)[1]
    step = objective.unwhiten(state, cm.Tangent.from_vector(rng.normal(size=gradient.to_vector().size), like=gradient))
    ahead, behind = (objective.value(retract(state, size * step)) for size in (1e-5, -1e-5))
    assert (ahead - behind) / 2e-5 == pytest.approx(2 * gradient.dot(step), rel=1e-5)


def test_each_root_is_the_value_of_its_own_state(problem):
    objective, state, _ = problem
    for member in objective._at(state).members:
        values = [member.functional(level).value for level in member.states]
        np.testing.assert_allclose(values, member.roots, rtol=1e-9)
        assert (np.diff(values) > 0).all()


def test_a_bent_preconditioned_step_leads_down(problem):
    objective, state, _ = problem
    value, gradient = objective.value_and_gradient(state)
    direction = -objective.precondition(state, gradient)
    lower, step = cm.line_search(objective, objective.manifold(3), state, direction, bend=True)
    assert step > 0.02 and objective.value(lower) < value + 0.3 * step * gradient.dot(direction)
