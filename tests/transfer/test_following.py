"""Slow modes that are followed from a nearby state, against a fresh search."""

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.state.tangent import retract
from cmpsmanifold._uniform.transfer import TIGHT, Engine
from cmpsmanifold._uniform.variational.ensembles import Ensemble, Projection
from cmpsmanifold._uniform.variational.forms import Link
from cmpsmanifold._uniform.variational.functional import Functional
from plain_reference import Ring, random_state, random_step

CUTOFF, PHASES = 1e-6, Projection(4, 4).half[0]

each = pytest.mark.parametrize("name", ["factorised", "slow-modes"])


def exponential(propagator):
    right, left = propagator.exponential
    return right.swapaxes(1, 2) @ left


def followed(engine, near, state, split=False):
    with engine.following(near):
        return engine(state, PHASES, split=split)


@each
@pytest.mark.parametrize("real", [False, True], ids=["complex", "real"])
def test_followed_modes_give_the_exponential_and_a_search_comes_soon(name, real):
    engine, state, step = Engine(name, CUTOFF), random_state(6, 25.0, real=real), random_step(6)
    step = 2e-3 * cm.Tangent(step.W.real if real else step.W, 0 * step.Y)
    propagator, steps = engine(state, PHASES, split=real), []
    for _ in range(8):
        state = retract(state, step)
        propagator = followed(engine, propagator, state, real)
        steps.append(propagator.trail.steps)
        exact = exponential(Engine("dense")(state, PHASES, split=real))
        np.testing.assert_allclose(exponential(propagator), exact, atol=20 * CUTOFF)
    assert max(steps) >= 3 and 0 in steps


@each
def test_a_far_state_is_searched_afresh(name):
    engine, far = Engine(name, CUTOFF), random_state(6, 12.0)
    propagator = followed(engine, engine(random_state(6, 25.0), PHASES), far)
    exact = exponential(Engine("dense")(far, PHASES))
    np.testing.assert_allclose(exponential(propagator), exact, atol=20 * CUTOFF)


@each
def test_a_measurement_never_follows(name):
    engine, state = Engine(name, TIGHT), random_state(6, 60.0)
    assert followed(engine, engine(state, PHASES), state).trail.steps == 0


@pytest.mark.parametrize(("size", "refined"), [(3e-3, True), (3.0, False)])
def test_every_mode_comes_from_the_last_state_if_that_is_near(size, refined, monkeypatch):
    engine, state, eig, kinds = Engine("dense", CUTOFF), random_state(6, 2.0), np.linalg.eig, []
    engine(state, PHASES)
    state = retract(state, size * random_step(6))
    exact = exponential(Engine("dense")(state, PHASES))
    monkeypatch.setattr(np.linalg, "eig", lambda T: kinds.append(T.dtype.kind) or eig(T))
    np.testing.assert_allclose(exponential(engine(state, PHASES)), exact, atol=CUTOFF / 10)
    assert ("c" not in kinds) == refined


def test_a_loose_cutoff_drops_no_mode_where_many_are_slow():
    engine, state = Engine("auto", 1e-5), random_state(10, 18.0)
    assert 12 < engine(state, PHASES).slow_modes(1e-5) < 50
    assert engine(state, PHASES).right.shape[1] == 100


def test_a_line_search_goes_on_past_a_search_that_shifts_the_value():
    ring = model_of(Ring(length=25.0))
    objective = cm.Objective._of(Functional(ring, Link(0.3), Ensemble(), Engine("factorised", CUTOFF)))
    state = random_state(6, 25.0)
    value, gradient = objective.value_and_gradient(state)
    at = objective._at(state)
    at.value, at.propagator.trail = value - 1, attrs.evolve(at.propagator.trail, steps=99)
    step = -1e-3 * objective.precondition(state, gradient) / max(abs(value), 1)
    objective.settle = lambda trial, near: trial
    found, share = cm.line_search(objective, objective.manifold(6), state, step, settle=True)
    assert share == 1 and value - 1 < objective.value(found) < objective.value(state) == pytest.approx(value)
