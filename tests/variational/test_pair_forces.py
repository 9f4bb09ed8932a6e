"""A force between pairs against plain exponentials, and its gradient against differences."""

import attrs
import numpy as np
import pytest
from scipy.linalg import expm

import cmpsmanifold as cm
from cmpsmanifold import junction
from cmpsmanifold._base.arrays import noise
from cmpsmanifold._model.model import model_of
from cmpsmanifold._state.cmps import changed, retract
from cmpsmanifold._transfer import Engine
from cmpsmanifold._variational.ensembles import Ensemble, Projection
from cmpsmanifold._variational.forms import Junction
from cmpsmanifold._variational.functional import Functional
from shaped_support import gas, n, ring_of, shaped_state

L = 4.0


def force(r):
    """With a cusp at r = 0 and another at L/2."""
    return 3 * np.exp(-r) - 0.4 * r


def functional_of(terms, sectors=1, flux=0.0):
    ensemble = Ensemble(chemical_potential=0.7, target=3, spring=0.4, projection=Projection(3, sectors))
    return Functional(model_of(ring_of(gas(1.3) + terms, L, flux)), Junction(0.2), ensemble, Engine())


def plain_state(D, real=False):
    return changed(shaped_state(D, [0, L], real=real), envelope=None)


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
    twice = changed(small, Q=np.kron(np.eye(2), small.Q), R=np.kron(np.eye(2), small.R), B=np.kron(np.eye(2), small.B))
    assert functional(twice).value == pytest.approx(functional(small).value, rel=1e-10)
    twice, step = changed(twice, B=plain_state(4).B), cm.Tangent(*noise(np.random.default_rng(2), 2, 4, 4))
    assert 2 * functional(twice).gradient.dot(step) == pytest.approx(slope_of(functional, twice, step, 1e-4), rel=2e-5)


def test_the_matrix_on_B_holds_the_force():
    functional, state = functional_of(cm.pair(force) + junction(n), 6, 0.3), plain_state(3)
    functional.ensemble = attrs.evolve(functional.ensemble, spring=0.0)
    (H, Z, _), b = functional.quotient(state, 0.0)[0], state.B.ravel()
    assert (np.vdot(b, H @ b) / np.vdot(b, Z @ b)).real == pytest.approx(functional(state).energy, rel=1e-10)
