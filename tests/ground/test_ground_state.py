"""The driver against exact results, and its symmetries."""

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact, psi
from solve_support import DMRG, DMRG_AT_REST, DMRG_BARRIER, assert_current, assert_solved, ring

BETHE = 0.467841782  # of ring() with 18 particles


@pytest.fixture(scope="module")
def flowing():
    return cm.ground_state(ring(barrier=DMRG_BARRIER, flux=0.25), particles=18, bond_dim=4)


@pytest.fixture(scope="module")
def fine():
    return cm.ground_state(ring(barrier=DMRG_BARRIER, flux=0.25), particles=18, tolerance=2e-4)


@pytest.mark.parametrize("seed", range(3))
def test_random_uniform_rings_meet_their_tolerance_and_their_error_bars(seed):
    rng = np.random.default_rng(seed)
    N, length, flux = int(rng.integers(10, 30)), 10 ** rng.uniform(-2, 4), rng.choice([0, rng.uniform(-2, 2)])
    coupling = 10 ** rng.uniform(-1.5, 1) * N / length
    result = cm.ground_state(ring(length, coupling, flux=flux), particles=N, tolerance=1e-3, seed=seed)
    assert_solved(result, exact.bethe_ring(N, length, coupling, flux))
    assert result.particles == N
    assert result.current == pytest.approx(-N * (flux - round(flux)) * 4 * np.pi / length**2, rel=1e-9)
    assert result.current_error <= 1e-3 * abs(result.current)


def test_exactly_n_is_within_1e_5_of_bethe_at_bond_dim_8():
    result = cm.ground_state(ring(), particles=18, bond_dim=8)
    assert_solved(result, BETHE, error=1e-5, bar=1e-4)
    assert result.number_variance() < 1e-6


def test_barrier_and_flux_agree_with_dmrg(flowing, fine):
    assert_solved(flowing, DMRG, error=6e-3, bar=0.04)
    assert_solved(fine, DMRG, error=1.5e-4)
    assert_current(fine, DMRG, error=2e-3, bar=0.015)


def test_the_currents_bar_covers_dmrg_at_a_small_bond_dim(flowing):
    assert_current(flowing, DMRG, error=5e-3, bar=0.05)


def test_an_ordinary_barrier_needs_no_envelope(flowing):
    assert all(rung.state.envelope is None for rung in flowing.ladder)
    assert flowing.state.envelope is None


def test_the_last_rung_is_the_result(flowing):
    last = flowing.ladder[-1]
    assert (last.energy, last.current, last.epsilon) == (flowing.energy, flowing.current, flowing.epsilon)
    assert np.array_equal(last.state.R, flowing.state.R)


def test_the_papers_headline():
    result = cm.ground_state(ring(256, 10, 1), mean_particles=32, bond_dim=16)
    assert_solved(result, 256 * 0.0063227, error=3e-3, bar=0.02)
    assert result.energy / 256 == pytest.approx(0.0063305, abs=2e-7)
    assert result.particles == pytest.approx(32, abs=1e-6)


def test_the_bar_of_few_particles_at_a_barrier_covers_the_slow_cusp():
    result = cm.ground_state(ring(120, 8, 0.2), particles=4, tolerance=1e-3)
    assert_solved(result, exact.few_body(4, 120, 8, 0.2).energy)


def test_the_bar_covers_a_strongly_coupled_gas_beside_a_high_barrier():
    result = cm.ground_state(ring(120, 1000 / 6, 2.2), particles=20, tolerance=3e-3)
    assert_solved(result, exact.strong_coupling(20, 120, 1000 / 6, 2.2), doubt=2e-5)


def test_a_few_particles_in_a_box_step_over_the_plateau():
    result = cm.ground_state(
        cm.hamiltonian("box", length=120, coupling=5), particles=6, tolerance=1e-3, method="uniform"
    )
    assert_solved(result, exact.bethe_box(6, 120, 5))
    assert result.density(0.0) < 1e-3 * result.density(60.0)


@pytest.mark.parametrize(("N", "gamma", "tolerance"), [(300, 0.03, 2e-4), (1500, 0.005, 1e-4)])
def test_the_bar_covers_the_slow_decay_of_a_dense_gas_with_a_mean_number(N, gamma, tolerance):
    truth = exact.bethe_ring(N, N, gamma)
    result = cm.ground_state(ring(N, gamma, 0), mean_particles=N, bond_dim=12, tolerance=tolerance)
    assert_solved(result, truth)
    assert result.energy > truth


def test_a_well_agrees_with_few_body():
    result = cm.ground_state(ring(50, 0.2, -0.05), particles=4, tolerance=1e-3)
    assert_solved(result, exact.few_body(4, 50, 0.2, -0.05, degree=10))


@pytest.mark.parametrize(("ensemble", "flux", "quanta"), [("particles", 0.04, 1), ("mean_particles", -0.25, -3)])
def test_a_start_on_another_winding_ends_on_the_lowest(ensemble, flux, quanta):
    hamiltonian, settings = ring(100, 200, 0.1, flux), {ensemble: 40, "bond_dim": 4, "tolerance": 0.3}
    truth, low = exact.strong_coupling(40, 100, 200, 0.1, flux), cm.ground_state(hamiltonian, **settings)
    state = cm.CMPS(low.state.Q, low.state.R, low.state.B, 100, bulk_flux=low.state.bulk_flux + quanta)
    found = cm.ground_state(hamiltonian, initial=state, **settings)
    assert_solved(found, truth, error=0.07)
    assert_current(found, truth, error=0.02, bar=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_a_strongly_coupled_gas_does_not_slip_to_another_winding(seed):
    rng = np.random.default_rng(seed)
    N, barrier, flux = int(rng.integers(40, 80)), rng.uniform(0.05, 0.3), rng.uniform(0.03, 0.15)
    result = cm.ground_state(ring(100, 5 * N, barrier, flux), particles=N, bond_dim=4, tolerance=0.1, seed=seed)
    truth = exact.strong_coupling(N, 100, 5 * N, barrier, flux)
    assert_solved(result, truth, error=0.05)
    assert_current(result, truth, error=0.01, bar=0.05)


@pytest.mark.parametrize(("N", "gamma"), [(82, 31), (110, 500), (60, 88)])
def test_the_error_bar_holds_across_a_small_step_on_a_long_ring(N, gamma):
    result = cm.ground_state(ring(100, gamma * N / 100), particles=N, tolerance=1e-2)
    assert_solved(result, truth := exact.bethe_ring(N, 100, gamma * N / 100))
    assert result.energy > truth


def test_near_half_flux_the_state_holds_both_windings():
    truth = exact.strong_coupling(6, 100, 60, 0.125, 0.47)
    result = cm.ground_state(ring(100, 60, 0.125, 0.47), particles=6, tolerance=1e-2)
    assert abs(truth.current) < 0.5 * 6 * 0.47 * 4 * np.pi / 100**2  # of that of one winding
    assert_solved(result, truth)
    assert_current(result, truth, error=3e-3, bar=0.02)


def test_a_gap_that_the_energies_do_not_resolve_shows_in_the_current():
    truth = exact.strong_coupling(90, 120, 750, 0.403, -0.48)
    result = cm.ground_state(ring(120, 750, 0.403, -0.48), particles=90, tolerance=3e-3)
    assert_solved(result, truth)
    assert_current(result, truth, error=0.07, bar=0.12)


def test_a_mean_number_holds_both_windings_too():
    truth = exact.strong_coupling(8, 100, 80, 0.06, 0.49)
    result = cm.ground_state(ring(100, 80, 0.06, 0.49), mean_particles=8, bond_dim=4)
    assert_solved(result, truth, error=0.1, bar=0.6)
    assert_current(result, truth, error=0.06, bar=0.3)


def test_at_half_flux_a_barrier_stops_the_current():
    result = cm.ground_state(ring(100, 60, 0.125, 0.5), particles=6, tolerance=1e-2)
    assert_solved(result, exact.strong_coupling(6, 100, 60, 0.125, 0.5))
    assert (result.current, result.current_error, result.degenerate) == (0, 0, False)
    momentum = result.expectation(bulk(0.5j * dpsi.dag * psi - 0.5j * psi.dag * dpsi))
    assert abs(momentum) < 0.02 * 6 * np.pi / 100  # of that of one winding


@pytest.mark.parametrize(("flux", "sign", "unit"), [(-2.75, 1, 1e-3), (0.75, -1, 1e3)])
def test_flux_is_periodic_and_odd_and_the_length_unit_changes_nothing(flowing, flux, sign, unit):
    result = cm.ground_state(ring(120 * unit, 0.3495 / unit, DMRG_BARRIER / unit, flux), particles=18, bond_dim=4)
    assert result.converged
    assert result.energy * unit**2 == pytest.approx(flowing.energy, rel=1e-6)
    assert result.current * unit**2 == pytest.approx(sign * flowing.current, rel=1e-3)
    assert result.energy_error * unit**2 == pytest.approx(flowing.energy_error, rel=0.05)
    assert result.current_error * unit**2 == pytest.approx(flowing.current_error, rel=0.2)


def test_the_current_is_the_slope_of_the_energy(fine):
    low, high = (
        cm.ground_state(ring(barrier=DMRG_BARRIER, flux=flux), particles=18, tolerance=2e-4, initial=fine)
        for flux in (0.24, 0.26)
    )
    assert low.converged and high.converged
    assert fine.current == pytest.approx(-(high.energy - low.energy) / 0.02 / (2 * np.pi), rel=2e-3)


def test_the_parts_add_up_and_the_barriers_is_its_density(flowing):
    assert sum(flowing.parts.values()) == pytest.approx(flowing.energy, rel=1e-12)
    assert flowing.parts["junction"] == pytest.approx(DMRG_BARRIER * flowing.density(0), rel=0.02)


def test_mean_particles_and_chemical_potential_are_conjugate():
    mean = cm.ground_state(ring(barrier=0.5), mean_particles=17.3, bond_dim=2)
    fixed = cm.ground_state(ring(barrier=0.5), chemical_potential=mean.chemical_potential, bond_dim=2)
    assert mean.converged and fixed.converged
    assert mean.particles == pytest.approx(17.3, abs=1e-7)
    assert fixed.particles == pytest.approx(17.3, rel=1e-3)
    assert fixed.energy == pytest.approx(mean.energy, rel=3e-3)


def test_at_a_fixed_chemical_potential_the_bar_covers_the_true_ground_state():
    energies = {N: exact.bethe_ring(N, 120, 0.3495) for N in range(12, 24)}
    N = min(energies, key=lambda N: energies[N] - 0.06 * N)
    result = cm.ground_state(ring(), chemical_potential=0.06, bond_dim=6)
    assert_solved(result, energies[N], error=0.08, bar=0.3)


def test_bond_dim_one_is_mean_field_and_says_how_poor_that_is():
    result = cm.ground_state(ring(), mean_particles=18, bond_dim=1)
    assert result.bond_dim == 1
    assert result.energy == pytest.approx(0.3495 * 18**2 / 120, rel=1e-8)
    assert_solved(result, BETHE, bar=2 * (result.energy / BETHE - 1))


def test_epsilon_keeps_the_papers_hamiltonian():
    hamiltonian = ring(barrier=0.5)
    result = cm.ground_state(hamiltonian, chemical_potential=0.06, bond_dim=3, epsilon=0.1)
    objective = cm.Objective(hamiltonian, chemical_potential=0.06, epsilon=0.1)
    assert (result.status, result.epsilon, result.state.envelope) == (cm.Status.CONVERGED, 0.1, None)
    assert objective.value(result.state) == pytest.approx(result.energy - 0.06 * result.particles, rel=1e-10)
    assert cm.minimise(objective, result.state).value == pytest.approx(objective.value(result.state), rel=1e-5)


@pytest.mark.parametrize("ensemble", ["particles", "mean_particles"])
def test_a_bond_dim_beyond_need_does_no_harm(ensemble):
    result = cm.ground_state(ring(10, 0.0), bond_dim=4, **{ensemble: 3})
    assert_solved(result, 0.0, bar=1e-4)


def test_an_empty_ring():
    result = cm.ground_state(ring(10, 1.0), chemical_potential=-0.5, bond_dim=2)
    assert_solved(result, 0.0, error=1e-3, bar=9e-5)
    assert result.particles < 1e-5


def test_one_particle_is_the_ideal_gas():
    truth = exact.ideal(1, 10, 0.5, 0.1)
    result = cm.ground_state(ring(10, 3.0, 0.5, 0.1), particles=1, tolerance=1e-2)
    assert_solved(result, truth, error=2e-3)
    assert_current(result, truth, error=1e-3, bar=3e-3)


def test_a_dense_gas():
    result = cm.ground_state(ring(100, 0.1), particles=1000, tolerance=1e-3)
    assert_solved(result, exact.bethe_ring(1000, 100, 0.1))


def test_every_engine_finds_the_same_state():
    dense, *others = (
        cm.ground_state(ring(barrier=DMRG_BARRIER), mean_particles=18, bond_dim=2, engine=engine)
        for engine in ("dense", "factorised", "slow-modes")
    )
    for result in (dense, *others):
        assert_solved(result, DMRG_AT_REST, error=0.2, bar=0.4)
        assert result.energy == pytest.approx(dense.energy, rel=1e-6)
