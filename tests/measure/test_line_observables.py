"""The infinite line against free fermions, the Tonks gas and a long ring."""

import math

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.measure.line import Line
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.variational.ensembles import Projection
from measure_support import Measured, measured, random_state
from solve_support import with_solution
from species_support import FERMION, Gas, kinetic

R, K = np.linspace(0.1, 20, 30), np.linspace(-12, 12, 24)


@pytest.fixture(scope="module")
def fermions():
    return cm.ground_state(Gas(kinetic(FERMION), math.inf), density=1, bond_dim=8)


def test_free_fermions(fermions):
    for (value, error), exact, most in [
        (fermions.density(R, errors=True), 1, 1e-8),
        (fermions.g1(-3, R - 3, errors=True), np.sinc(R), 0.03),
        (fermions.g2(R, 0, errors=True), 1 - np.sinc(R) ** 2, 0.01),
        (fermions.momentum_distribution(K, errors=True), np.abs(K) < np.pi, 0.15),
        (fermions.structure_factor(K, errors=True), np.minimum(np.abs(K) / (2 * np.pi), 1), 0.03),
        (fermions.entanglement_entropy(1, 4, errors=True), np.log(6 * np.pi) / 3 + 0.495, 0.03),
    ]:
        assert (np.abs(value - exact) < np.minimum(error + 1e-8, most)).all()


def test_the_same_state_as_a_tonks_gas(fermions):
    tonks = with_solution(fermions, model=attrs.evolve(fermions._model, species=()))
    value, error = tonks.contact(errors=True)
    assert abs(value - 4 * np.pi**2 / 3) < error < 0.1 * value
    far = np.array([5, 50, 5e9])
    value, error = tonks.g1(0, far, errors=True)
    assert (np.abs(value - 0.92418 / np.sqrt(np.pi * far)) < error).all()
    assert tonks.momentum_distribution(0, errors=True) == (math.inf, math.inf)
    assert tonks.expectation(cm.psi, 0) == 0
    length, error = tonks.correlation_length(errors=True)
    assert length > with_solution(tonks, state=tonks.ladder[-2].state).correlation_length() and error == math.inf


def line_of(state):
    model = attrs.evolve(model_of(cm.hamiltonian("lieb-liniger", length=math.inf, coupling=1)), length=1e5)
    return Measured(with_fields(state, length=math.inf), model, Projection())


@pytest.mark.parametrize("defective", [False, True])
def test_the_line_is_a_long_ring(defective):
    state = with_fields(random_state(3, 200.0), B=np.eye(3), bulk_flux=0.0)
    if defective:
        state = cm.CMPS([[0, 0.16], [-0.16, -0.32]], [[0, 0.8], [0, 0]], np.eye(2), 200.0)
    line, ring, n = line_of(state), measured(state, flux=0.0), np.array([-40, 3, 90])
    for name in ("g1", "g2"):
        np.testing.assert_allclose(getattr(line, name)(1, R), getattr(ring, name)(1, R), atol=1e-7)
    for name in ("momentum_distribution", "structure_factor"):
        np.testing.assert_allclose(getattr(line, name)(2 * np.pi * n / 200), getattr(ring, name)(n), atol=1e-7)
    assert line.number_variance() == pytest.approx(ring.number_variance() / 200)


def test_the_slow_modes_give_what_all_modes_do():
    line = line_of(random_state(4, 1.0))
    whole, slow = (Line(line.state, line._model, 0.0, engine) for engine in ("dense", "slow-modes"))
    np.testing.assert_allclose(slow.one_body_at(0 * R, R, (0,)), whole.one_body_at(0 * R, R, (0,)), atol=1e-6)
    np.testing.assert_allclose(slow.occupations(K, 0), whole.occupations(K, 0), atol=1e-6)


def test_the_correlation_length_is_that_of_the_slowest_mode():
    state = random_state(3, 9.0)
    T = np.kron(state.Q, np.eye(3)) + np.kron(np.eye(3), state.Q.conj()) + np.kron(state.R, state.R.conj())
    assert measured(state).correlation_length() == pytest.approx(-1 / np.sort(np.linalg.eigvals(T).real)[-2])


def test_the_luttinger_parameter():
    liquid = cm.luttinger(cm.hamiltonian("lieb-liniger", length=math.inf, coupling=4), density=2, bond_dim=4)
    assert abs(liquid.K - cm.exact.lieb_liniger(2).luttinger_parameter) < min(liquid.K_error, 0.03)


def test_the_picture_has_wave_numbers(fermions):
    (ax,) = cm.plot(fermions, "momentum_distribution").axes
    k, occupations = ax.lines[0].get_data()
    assert np.abs(occupations - (np.abs(k) < np.pi))[np.abs(np.abs(k) - np.pi) > 1].max() < 0.05


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda line, gas: line.condensate_fraction(), "line has no condensate"),
        (lambda line, gas: line.dip_width(), "line has no dip"),
        (lambda line, gas: line.expectation(cm.bulk(cm.profile(np.cos) * cm.psi.dag * cm.psi)), "needs no profile"),
        (lambda line, gas: cm.spectrum(gas, chemical_potential=1), "continuum"),
        (lambda line, gas: cm.evolve(line, gas, [1]), "line cannot be evolved"),
        (lambda line, gas: cm.luttinger(gas, particles=6), "give only density"),
    ],
)
def test_what_the_line_lacks_is_named(fermions, ask, message):
    with pytest.raises(cm.InputError, match=message):
        ask(fermions, Gas(kinetic(FERMION), math.inf))
