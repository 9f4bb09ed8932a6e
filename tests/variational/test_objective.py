"""The public objective: its value, its symmetries and its refusals."""

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
import plain_reference as plain
from cmpsmanifold._base.threads import solver_threads
from plain_reference import Ring, random_state, random_step

RING = Ring(length=24.0, flux=0.3)

every_engine = pytest.mark.parametrize("engine", ["auto", "dense", "factorised", "slow-modes"])


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    with solver_threads(1):
        yield


def objective(ring, engine, **options):
    return cm.Objective(ring, **{"chemical_potential": 0.2, "epsilon": 0.3, "engine": engine} | options)


@every_engine
@pytest.mark.parametrize("form", ["paper", "link"])
def test_value_and_gradient(engine, form):
    state, step, target = random_state(4, 24.0), random_step(4), objective(RING, engine, junction=form)
    energy, number = plain.energy_and_number(RING, state.Q, state.R, state.B, epsilon=0.3, form=form)
    value, gradient = target.value_and_gradient(state)
    assert value == pytest.approx(energy - 0.2 * number, rel=1e-10)
    manifold = cm.Manifold(bond_dim=4, length=24.0)
    slope = plain.derivative(lambda size: target.value(manifold.retract(state, size * step)))
    assert 2 * gradient.dot(step) == pytest.approx(slope, rel=1e-7)


def test_a_coherent_state_has_the_gross_pitaevskii_energy():
    field, ring = 0.6 + 0.3j, RING
    n, state = abs(field) ** 2, cm.CMPS([[0]], [[field]], [[1]], 24.0, bulk_flux=0.3)
    expected = 24 * n * ((2 * np.pi * 0.3 / 24) ** 2 + ring.coupling * n - 0.2) + ring.barrier * n
    assert objective(ring, "auto").value(state) == pytest.approx(expected, rel=1e-12)


@every_engine
def test_exactly_n_particles(engine):
    ring, state = attrs.evolve(RING, length=8.0), random_state(3, 8.0)
    energy, number = plain.energy_and_number(ring, state.Q, state.R, state.B, epsilon=0.3, particles=5, sectors=48)
    assert number == pytest.approx(5, abs=1e-10)
    assert objective(ring, engine, particles=5, chemical_potential=0).value(state) == pytest.approx(energy, rel=1e-9)


@every_engine
def test_a_change_of_gauge_and_norm_changes_nothing(engine):
    state, g = random_state(4, 24.0), plain.gaussian(np.random.default_rng(1), 4, 4)
    Q, R, B = (g @ X @ np.linalg.inv(g) for X in (state.Q + (0.4 - 2j) * np.eye(4), state.R, 5j * state.B))
    target = objective(RING, engine)
    assert target.value(cm.CMPS(Q, R, B, 24.0)) == pytest.approx(target.value(state), rel=1e-9)


@every_engine
def test_a_flux_quantum_changes_nothing(engine):
    state = random_state(4, 24.0)
    value, gradient = objective(RING, engine).value_and_gradient(state)
    shifted = objective(attrs.evolve(RING, flux=1.3), engine)
    assert shifted.value(state) == pytest.approx(value, rel=1e-11)
    assert shifted.value_and_gradient(state)[1].to_vector() == pytest.approx(gradient.to_vector(), abs=1e-8)


@every_engine
def test_reversing_the_flux_conjugates_the_state_and_flips_the_current(engine):
    state = random_state(4, 24.0, bulk_flux=0.1)
    mirrored = cm.CMPS(state.Q.conj(), state.R.conj(), state.B.conj(), 24.0, bulk_flux=-0.1)
    there, back = objective(RING, engine)._at(state), objective(attrs.evolve(RING, flux=-0.3), engine)._at(mirrored)
    assert back.value == pytest.approx(there.value, rel=1e-11)
    assert back.currents == pytest.approx([-current for current in there.currents], rel=1e-9)
    assert back.gradient.W == pytest.approx(there.gradient.W.conj(), abs=1e-8)


@every_engine
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("unit", [1e-3, 1e3, 1e-30, 1e30])
def test_the_length_unit_changes_nothing(engine, unit, real):
    ring, state = attrs.evolve(RING, flux=0 if real else 0.3), random_state(6, 24.0, real=real)
    value, gradient = objective(ring, engine).value_and_gradient(state)
    ring = attrs.evolve(ring, length=24 * unit, coupling=ring.coupling / unit, barrier=ring.barrier / unit)
    scaled = objective(ring, engine, chemical_potential=0.2 / unit**2, epsilon=0.3 * unit)
    other, slope = scaled.value_and_gradient(cm.CMPS(state.Q / unit, state.R / unit**0.5, state.B, 24 * unit))
    assert other * unit**2 == pytest.approx(value, rel=1e-10)
    assert slope.W * unit**1.5 == pytest.approx(gradient.W, abs=1e-7)
    assert slope.Y * unit**2 == pytest.approx(gradient.Y, abs=1e-7)


def test_one_state_is_evaluated_once():
    state, target = random_state(2, 24.0), objective(RING, "auto")
    assert target.value(state) == target.value_and_gradient(state)[0]
    assert target.evaluations == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 0}, "epsilon"),
        ({"chemical_potential": np.nan}, "chemical_potential"),
        ({"particles": 2.5}, "particles"),
        ({"junction": "papr"}, "paper"),
        ({"engine": "dens"}, "dense"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(cm.InputError, match=message):
        cm.Objective(RING, **options)


def test_bad_states_are_named():
    with pytest.raises(cm.InputError, match="length"):
        cm.Objective(RING).value(random_state(2, 25.0))
    with pytest.raises(cm.InputError, match="CMPS"):
        cm.Objective(RING).value(np.eye(2))
    with pytest.raises(cm.InputError, match="conserves"):
        cm.Objective(attrs.evolve(RING, pairing=0.1), particles=3)


@every_engine
def test_a_state_without_a_norm_is_refused(engine):
    Q, R = -np.diag([0.5, 0.5]), np.eye(2)
    with pytest.raises(cm.NumericalError, match="norm"):
        objective(RING, engine).value(cm.CMPS(Q, R, np.diag([1, -1]), 24.0))
