"""A force between pairs against plain exponentials, and its gradient against differences."""

import attrs
import numpy as np
import pytest
from scipy.linalg import expm

import cmpsmanifold as cm
from cmpsmanifold import junction
from cmpsmanifold._base.arrays import noise
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.state.tangent import retract
from cmpsmanifold._uniform.transfer import Engine
from cmpsmanifold._uniform.variational.ensembles import Ensemble, Projection
from cmpsmanifold._uniform.variational.forms import Link
from cmpsmanifold._uniform.variational.functional import Functional, shaped_for
from shaped_support import gas, n, ring_of, shaped_state, steps_of

L = 4.0


def force(r):
    """With a cusp at r = 0 and another at L/2."""
    return 3 * np.exp(-r) - 0.4 * r


def functional_of(terms, sectors=1, flux=0.0):
    ensemble = Ensemble(chemical_potential=0.7, target=3, spring=0.4, projection=Projection(3, sectors))
    return Functional(model_of(ring_of(gas(1.3) + terms, L, flux)), Link(0.2), ensemble, Engine())


def plain_state(D, real=False):
    return with_fields(shaped_state(D, [0, L], real=real), envelope=None)


def slope_of(functional, state, step, h=1e-5):
    back, forth = (functional(retract(state, sign * h * step)).value for sign in (-1, 1))
    return (forth - back) / (2 * h)


def gauss(start, stop, order=14):
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return zip(start + (stop - start) * (nodes + 1) / 2, weights * (stop - start) / 2, strict=True)


def test_the_energy_agrees_with_plain_exponentials():
    state = plain_state(2)
    M, density = (np.kron(X, X.conj()) for X in (state.B, state.R))
    T = np.kron(state.Q, np.eye(2)) + np.kron(np.eye(2), state.Q.conj()) + density
    total = 0
    for r, weight in (*gauss(0, L / 2), *gauss(L / 2, L)):
        shifted = expm((L - r) * np.block([[T, density @ expm(r * T) @ density], [0 * T, T]]))
        total += weight * force(min(r, L - r)) * np.trace(M @ shifted[:4, 4:])
    at = functional_of(cm.pair(force))(state)
    assert at.part("pair") == pytest.approx((total / np.trace(M @ expm(L * T))).real, rel=1e-9)
    assert at.energy == pytest.approx(functional_of(0 * n)(state).energy + at.part("pair"), rel=1e-12)


@pytest.mark.parametrize(("D", "real", "sectors"), [(1, False, 6), (3, False, 1), (3, False, 6), (5, True, 6)])
def test_the_gradient_agrees_with_differences(D, real, sectors):
    functional, state = functional_of(cm.pair(force) + junction(n), sectors, 0.3 * (not real)), plain_state(D, real)
    for weights in np.eye(2):
        step = cm.Tangent(*weights[:, None, None] * noise(np.random.default_rng(2), 2, D, D, real=real))
        assert 2 * functional(state).gradient.dot(step) == pytest.approx(slope_of(functional, state, step), abs=3e-6)


def test_coinciding_modes_change_neither_the_value_nor_its_gradient():
    functional, small = functional_of(cm.pair(force)), plain_state(2)
    twice = with_fields(
        small, Q=np.kron(np.eye(2), small.Q), R=np.kron(np.eye(2), small.R), B=np.kron(np.eye(2), small.B)
    )
    assert functional(twice).value == pytest.approx(functional(small).value, rel=1e-10)
    twice, step = with_fields(twice, B=plain_state(4).B), cm.Tangent(*noise(np.random.default_rng(2), 2, 4, 4))
    assert 2 * functional(twice).gradient.dot(step) == pytest.approx(slope_of(functional, twice, step, 1e-4), rel=2e-5)


@pytest.mark.parametrize("edges", [None, [0, L], [0, 1.5, 2.2, L]])
def test_the_matrix_on_B_holds_the_force(edges):
    functional = functional_of(cm.pair(force) + junction(n), 6, 0.3)
    functional.ensemble = attrs.evolve(functional.ensemble, spring=0.0)
    state = plain_state(3) if edges is None else shaped_state(2, edges)
    (H, Z, _), b = functional.quotient(state, 0.0)[0], state.B.ravel()
    assert (np.vdot(b, H @ b) / np.vdot(b, Z @ b)).real == pytest.approx(functional(state).energy, rel=1e-10)


@pytest.mark.parametrize("w", [force, lambda r: 2.0 * (r < 0.7), lambda r: 1 / (r**3 + 0.02**3)])
@pytest.mark.parametrize("places", [[], [1.5], [1.5, 2.2]])
def test_a_flat_envelope_and_clear_joints_change_nothing(w, places):
    functional, state = functional_of(cm.pair(w), 6), plain_state(3)
    jointed = shaped_for(model_of(ring_of(gas(1) + sum(junction(n, at=x) for x in [0, *places]), L)), state)
    assert functional(jointed).part("pair") == pytest.approx(functional(state).part("pair"), rel=1e-6)


def test_a_shaped_product_state_has_the_mean_field_energy():
    state, x = shaped_state(1, [0, 1.5, L], 0.5), L * (np.arange(1600) + 0.5) / 1600
    density, r = np.abs(state.R[0, 0] * state.envelope(x)) ** 2 * L / len(x), np.abs(x[:, None] - x)
    expected = density @ force(np.minimum(r, L - r)) @ density / 2
    assert functional_of(cm.pair(force))(state).part("pair") == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("D", "real", "edges"), [(3, False, [0, L]), (2, False, [0, 1.5, 2.2, L]), (5, True, [0, 1, L])]
)
def test_a_shaped_state_s_gradient_agrees_with_differences(D, real, edges):
    functional, state = functional_of(cm.pair(force), 4, 0.3 * (not real)), shaped_state(D, edges, real=real)
    gradient = functional(state).gradient
    for step in steps_of(state, real=real):
        assert 2 * gradient.dot(step) == pytest.approx(slope_of(functional, state, step), abs=1e-5)
