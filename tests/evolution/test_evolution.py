"""The physics of real-time evolution by TDVP."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cmpsmanifold as cm
from cmpsmanifold._evolution.drive import Regularisation
from cmpsmanifold._evolution.sectors import plain_projection, sharpened
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.transfer import Engine
from cmpsmanifold._uniform.variational.ensembles import Ensemble
from cmpsmanifold._uniform.variational.functional import Functional
from evolution_support import ground, ring, small
from shaped_support import gas as terms
from shaped_support import ring_of

pytestmark = pytest.mark.filterwarnings("error::cmpsmanifold.ConvergenceWarning", "ignore:TDVP (can be|lags)")

ENSEMBLES = [{"particles": 4}, {"mean_particles": 4}, {"chemical_potential": 3.0}]
X = np.array([0.0, 0.3, 1.1, 2.0, 3.5])


def drift(values):
    return np.abs(values / values[0] - 1).max()


@pytest.mark.parametrize("ensemble", ENSEMBLES, ids=lambda given: next(iter(given)))
def test_a_quench_conserves_energy_and_number_and_can_be_undone(ensemble):
    start, after = ground(ring(), bond_dim=2, **ensemble), ring(coupling=2.5, barrier=2.0, flux=0.35)
    there = cm.evolve(start, after, np.linspace(0, 0.045, 4), compare=False)
    assert drift(there.energy) < 1e-6 and drift(there.particles) < 1e-6
    assert there.particles[0] == pytest.approx(start.particles, rel=1e-6)
    assert there.density(0)[-1] < there.density(0)[0] - 1e-3

    back = cm.evolve(there, after, there.times[::-1])
    np.testing.assert_allclose(back.density(X)[::-1], there.density(X), atol=2e-5)
    np.testing.assert_allclose(back.current[::-1], there.current, rtol=1e-4)


@pytest.mark.parametrize("ensemble", [*ENSEMBLES, {"mean_particles": 4, "epsilon": 2.5e-3}], ids=" ".join)
def test_a_ground_state_stays_at_rest(ensemble):
    start = ground(ring(), bond_dim=2, **ensemble)
    rest = cm.evolve(start, ring(), [0, 0.01, 0.1, 0.5, 2], compare=False)
    assert np.ptp(rest.density(X), axis=0).max() < 1e-5 and np.ptp(rest.current) < 1e-5
    np.testing.assert_allclose(rest.energy, start.energy, rtol=1e-8)
    np.testing.assert_allclose(rest.density(X)[0], start.density(X), rtol=1e-2)
    assert rest.current[0] == pytest.approx(start.current, rel=1e-2)


def test_slow_motion_takes_long_steps():
    rest = cm.evolve(small(), ring(), [0, 1e3], compare=False)
    assert rest.converged and rest.evaluations < 1e4  # the explicit method alone needs a million


def test_the_energy_after_a_quench_is_that_of_the_start():
    start = ground(ring(), mean_particles=4, bond_dim=3)
    pairs = start.expectation(cm.bulk(cm.psi.dag**2 * cm.psi**2))
    gain = cm.evolve(start, ring(coupling=3, barrier=2.5), [0], compare=False).energy[0] - start.energy
    assert gain == pytest.approx(pairs + 1.5 * start.density(0), rel=5e-3)


def test_bond_dimension_one_is_the_uniform_gross_pitaevskii_field():
    """i ψ̇ = (A² + 2c|ψ|² − μ) ψ, for c = 1 + t and Ω = t/2."""
    start, t = ground(ring(4, 1, 0, 0), mean_particles=6, bond_dim=1), np.linspace(0, 1, 5)
    gas = cm.evolve(start, lambda t: ring(4, 1 + t, 0, t / 2), t)
    phase = (np.pi / 4) ** 2 * t**3 / 3 + 1.5 * t**2
    field = np.array([state.R[0, 0] for state in gas.states])
    np.testing.assert_allclose(field, field[0] * np.exp(-1j * phase), atol=1e-5)
    np.testing.assert_allclose(gas.energy, 6 * ((np.pi * t / 4) ** 2 + 1.5 * (1 + t)), rtol=1e-6)
    np.testing.assert_allclose(gas.current, -6 * t / 2 * 4 * np.pi / 4**2, atol=1e-6)
    assert gas.trusted_until is None


def test_pairing_changes_the_number_as_the_field_equation_says():
    """i ψ̇ = (2c|ψ|² − μ) ψ + 2Δψ*."""
    before, after = (cm.hamiltonian("pairing", length=4, coupling=1, pairing=delta) for delta in (-0.1, -0.5))
    t = np.linspace(0, 1, 6)
    gas = cm.evolve(ground(before, chemical_potential=2.0, bond_dim=1), after, t, method="tdvp")

    def velocity(_, psi):
        return -1j * ((2 * abs(psi) ** 2 - 2) * psi - psi.conj())

    field = solve_ivp(velocity, (0, 1), [1.1**0.5 + 0j], t_eval=t, rtol=1e-10, atol=1e-10).y[0]
    np.testing.assert_allclose(gas.particles, 4 * abs(field) ** 2, rtol=1e-5)
    assert np.ptp(gas.particles) > 1 and drift(gas.energy - 2 * gas.particles) < 1e-6


@pytest.mark.parametrize("ensemble", ENSEMBLES[:2], ids=lambda given: next(iter(given)))
def test_a_flux_ramp_without_a_barrier_gives_the_galilean_current(ensemble):
    start, t = ground(ring(barrier=0, flux=0), bond_dim=2, **ensemble), np.linspace(0, 0.1, 5)
    gas = cm.evolve(start, lambda t: ring(barrier=0, flux=8 * t), t, compare=False)
    np.testing.assert_allclose(gas.current, -4 * (8 * t) * 4 * np.pi / 4**2, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(gas.energy - start.energy, 4 * (4 * np.pi * t) ** 2, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(gas.columns["flux"], 8 * t)


def test_a_barrier_quench_at_strong_coupling_follows_free_fermions():
    """The values are those of three free fermions in the lowest 8,192 exact orbitals."""
    t = np.array([0, 0.002, 0.005, 0.01, 0.017])
    density, current = [0.79087, 0.77692, 0.76904, 0.76034, 0.75168], [-1.0353, -1.0353, -1.0353, -1.0352, -1.035]
    minima = (ground(ring(3, 200), particles=3, bond_dim=4, seed=seed) for seed in range(6))
    start = min(minima, key=lambda result: result.energy)  # D = 4 has several
    gas = cm.evolve(start, ring(3, 200, barrier=1.5), t, compare=False)
    errors = np.abs(gas.density(0.0) / density - 1)
    assert errors[0] < 0.01 and errors.max() < 0.03
    np.testing.assert_allclose(gas.current, current, rtol=0.01)


def test_a_gas_released_from_a_box_fills_the_junction():
    box = cm.hamiltonian("box", length=4, coupling=2)
    gas = cm.evolve(ground(box, mean_particles=4, bond_dim=3), ring(barrier=0, flux=0), [0, 0.01, 0.02], compare=False)
    density = gas.density(0)
    assert density[0] < 0.01 and density[0] < density[1] < density[2] and drift(gas.energy) < 1e-6


def test_the_length_unit_changes_nothing():
    t, s = np.linspace(0, 0.02, 3), 1e3
    gas = cm.evolve(small(), ring(barrier=2), t, compare=False)
    start = ground(ring(4 * s, 2 / s, 1 / s), mean_particles=4, bond_dim=2)
    scaled = cm.evolve(start, ring(4 * s, 2 / s, 2 / s), s**2 * t, compare=False)
    np.testing.assert_allclose(s * scaled.density(s * X), gas.density(X), rtol=1e-3)
    np.testing.assert_allclose(s**2 * scaled.current, gas.current, rtol=1e-3)


@pytest.mark.parametrize("ensemble", ENSEMBLES[:2], ids=lambda given: next(iter(given)))
def test_a_large_constant_only_shifts_the_energy(ensemble):
    def run(constant):
        local = terms(2) + cm.bulk(constant * cm.psi.dag * cm.psi)
        before, after = (ring_of(local + cm.junction(U * cm.psi.dag * cm.psi), 4) for U in (1, 2))
        return cm.evolve(cm.ground_state(before, bond_dim=2, **ensemble), after, [0, 0.02], compare=False)

    plain, raised = run(0), run(1e6)
    np.testing.assert_allclose(raised.density(X), plain.density(X), rtol=1e-4)
    np.testing.assert_allclose(raised.energy - 1e6 * raised.particles, plain.energy, rtol=1e-5)
    assert raised.evaluations < 1.5 * plain.evaluations


def test_a_jump_within_a_schedule_is_a_late_quench():
    late = cm.evolve(small(), lambda t: ring(barrier=1 if t < 0.33 else 2), [0, 0.3, 0.36], compare=False)
    prompt = cm.evolve(small(), ring(barrier=2), [0.03], epsilon=late.epsilon, compare=False)
    np.testing.assert_allclose(late.density(X)[-1], prompt.density(X)[0], atol=1e-4)


def test_trust_ends_where_a_smaller_bond_dimension_parts():
    start, t = ground(ring(coupling=0.3, barrier=0.05), mean_particles=4, bond_dim=3), np.linspace(0, 0.2, 11)
    gas = cm.evolve(start, ring(coupling=6, barrier=0.05), t)
    assert 0 < gas.trusted_until < t[-1]
    assert cm.evolve(gas, ring(coupling=6, barrier=0.05), [gas.times[-1] + 0.01]).trusted_until == gas.trusted_until
    assert cm.evolve(start, ring(coupling=0.3, barrier=0.05), [0.002]).trusted_until == 0.002
    assert cm.evolve(start, ring(coupling=0.3, barrier=2), [0], compare=False).trusted_until is None


def test_trust_ends_where_two_bond_dimensions_lag_alike():
    """At short times n(0) falls by 2ΔU √(t/2π) of itself."""
    start, t = ground(ring(6, 0.5, 0.2, 0.1), mean_particles=6, bond_dim=3), np.linspace(0, 0.1, 11)
    gas = cm.evolve(start, ring(6, 0.5, 0.5, 0.1), t)
    errors = np.abs(gas.density(0) / gas.density(0)[0] - (1 - 0.6 * np.sqrt(gas.times / (2 * np.pi))))
    assert 0 < gas.trusted_until == gas.times[-2] < t[-2] and errors[:-1].max() < 0.05


@pytest.mark.parametrize("particles", [1, 2, 5, 30])
def test_the_cheap_sectors_give_the_projected_energy(particles):
    rng = np.random.default_rng(particles)
    Q, R, B = rng.normal(size=(3, 3, 3)) + 1j * rng.normal(size=(3, 3, 3))
    state, cheap = sharpened(cm.CMPS(Q / 2, np.eye(3) + R / 3, np.eye(3) + B / 5, particles), particles)
    model = model_of(ring(float(particles)))
    first, second = (
        Functional(model, Regularisation(0.02), Ensemble(projection=projection), Engine())(state)
        for projection in (cheap, plain_projection(state, particles))
    )
    assert first.energy == pytest.approx(second.energy, rel=1e-8)
    assert first.particles == pytest.approx(particles, rel=1e-9)
