"""Two states of one species, side by side, are a state of a mixture whose energy is known from theirs."""

from types import SimpleNamespace

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, junction
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.state.cmps import in_left_gauge
from cmpsmanifold._uniform.transfer import Engine
from cmpsmanifold._uniform.variational.ensembles import Ensemble
from cmpsmanifold._uniform.variational.forms import Link
from cmpsmanifold._uniform.variational.functional import Functional
from cmpsmanifold._uniform.variational.populations import Populations
from plain_reference import random_state

LENGTH, NUMBERS = 3.0, {"a": 3, "b": 2}
FIELDS = {"a": cm.field("a", flux=0.2), "b": cm.field("b", flux=-0.15)}
OWN = {"a": (1.0, 0.7, 2.0), "b": (0.4, 1.5, 0.3)}  # κ, c and the barrier


def gas(*names, between=0.0):
    terms, n = 0, {name: field.psi.dag * field.psi for name, field in FIELDS.items()}
    for name in names:
        (kinetic, coupling, barrier), f = OWN[name], FIELDS[name]
        terms += bulk(kinetic * f.dpsi.dag * f.dpsi + coupling * f.psi.dag**2 * f.psi**2) + junction(barrier * n[name])
    terms += bulk(between * n["a"] * n["b"])
    return SimpleNamespace(length=LENGTH, flux=0.05, terms=lambda: terms)


def side_by_side(first, second):
    one, other = np.eye(first.bond_dim), np.eye(second.bond_dim)
    Q, R = np.kron(first.Q, other) + np.kron(one, second.Q), [np.kron(first.R, other), np.kron(one, second.R)]
    splits = first.bulk_flux, second.bulk_flux
    return in_left_gauge(Q, np.array(R), np.kron(first.B, second.B), LENGTH, 0.0, relative_flux=splits)


STATES = random_state(2, LENGTH, 1, bulk_flux=0.1), random_state(2, LENGTH, 2, bulk_flux=-0.3)


@pytest.mark.parametrize("engine", ["dense", "factorised"])
def test_independent_species_add_their_energies(engine):
    def value(state, *names):
        particles = {name: NUMBERS[name] for name in names}
        return cm.Objective(gas(*names), particles=particles, epsilon=0.1, junction="link", engine=engine).value(state)

    apart = value(STATES[0], "a") + value(STATES[1], "b")
    assert value(side_by_side(*STATES), "a", "b") == pytest.approx(apart, rel=1e-7)


def test_a_lattice_of_sectors_leaks_no_more_than_it_is_allowed():
    state, model, numbers = side_by_side(*STATES), model_of(gas("a", "b")), tuple(NUMBERS.values())
    distribution = Populations.of(state, numbers, Engine())
    for leak in (1e-2, 1e-5):
        projection = distribution.projection(leak)
        at = Functional(model, Link(0.1), Ensemble(projection=projection), Engine())(state)
        assert -1e-7 < at.weight / distribution.weight - 1 < leak
    assert distribution.projection(1e-2).sectors < distribution.sides.prod() / 2


def test_the_gradient_with_springs_free_splits_and_a_pin():
    state, model = side_by_side(*STATES), model_of(gas("a", "b", between=1.3))
    projection = Populations.of(state, (3, 2), Engine()).projection(0.1)
    ensemble = Ensemble(target=5, populations=(3, 2), tilt=(0.2, -0.3), spring=2.0, projection=projection)
    objective = cm.Objective._of(Functional(model, Link(0.1, pin=0.5), ensemble, Engine(), free_split=True))
    manifold, rng = objective.manifold(4), np.random.default_rng(0)
    size = objective.value_and_gradient(state)[1].to_vector().size
    state = manifold.retract(state, cm.Tangent.from_vector(0.05 * rng.normal(size=size), like=state))
    step, gradient = (
        cm.Tangent.from_vector(1e-6 * rng.normal(size=size), like=state),
        objective.value_and_gradient(state)[1],
    )
    change = objective.value(manifold.retract(state, step)) - objective.value(manifold.retract(state, -step))
    assert change == pytest.approx(4 * gradient.dot(step), rel=1e-6)
