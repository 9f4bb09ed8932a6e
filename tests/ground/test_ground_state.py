"""The driver against exact results, and its symmetries."""

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact, psi


def ring(length=120.0, coupling=0.3495, barrier=0.0, flux=0.0):
    return cm.hamiltonian("barrier-ring", length=length, coupling=coupling, barrier=barrier, flux=flux)


@pytest.fixture(scope="module")
def flowing():
    return cm.ground_state(ring(barrier=0.5, flux=0.25), particles=18, bond_dim=4)


@pytest.mark.parametrize("seed", range(4))
def test_random_uniform_rings_meet_their_tolerance_and_their_error_bars(seed):
    rng = np.random.default_rng(seed)
    N, length, flux = int(rng.integers(10, 30)), 10 ** rng.uniform(-2, 4), rng.choice([0, rng.uniform(-2, 2)])
    coupling = 10 ** rng.uniform(-1.5, 1) * N / length
    result = cm.ground_state(ring(length, coupling, flux=flux), particles=N, tolerance=1e-3, seed=seed)
    assert result.converged
    assert result.particles == N
    assert abs(result.energy - exact.bethe_ring(N, length, coupling, flux)) < result.energy_error < 1e-3 * result.energy
    galilean = -N * (flux - round(flux)) * 4 * np.pi / length**2
    assert abs(result.current - galilean) <= result.current_error <= 0.03 * N * 4 * np.pi / length**2
    above, below = (exact.bethe_ring(N + k, length, coupling, flux) for k in (1, -1))
    assert result.chemical_potential == pytest.approx((above - below) / 2, rel=0.01)


def test_exactly_n_is_within_1e_5_of_bethe_at_bond_dim_8():
    result = cm.ground_state(ring(), particles=18, bond_dim=8)
    assert result.energy == pytest.approx(0.467841782, rel=1e-5)
    assert result.number_variance() < 1e-6


def test_barrier_and_flux_agree_with_dmrg():
    result = cm.ground_state(ring(barrier=9.5 * 2 * np.pi / 120, flux=0.25), particles=18, tolerance=5e-4)
    assert result.energy == pytest.approx(0.512492, rel=1.5e-4)
    assert result.current / (4 * np.pi / 120**2) == pytest.approx(-4.277, rel=0.01)


def test_the_papers_headline():
    result = cm.ground_state(ring(256, 10, 1), mean_particles=32, bond_dim=16)
    assert result.converged
    assert result.energy / 256 == pytest.approx(0.0063305, abs=2e-7)
    assert result.particles == pytest.approx(32, abs=1e-6)
    assert 0.0063305 - 0.0063227 < result.energy_error / 256 < 10 * (0.0063305 - 0.0063227)


@pytest.mark.parametrize(("coupling", "barrier", "tolerance"), [(8, 0.2, 2e-4), (0.8, 2, 3e-4)])
def test_the_bar_of_few_particles_at_a_barrier_covers_the_slow_cusp(coupling, barrier, tolerance):
    truth = exact.few_body(4, 120, coupling, barrier).energy
    result = cm.ground_state(ring(120, coupling, barrier), particles=4, tolerance=tolerance)
    assert abs(result.energy - truth) < result.energy_error < tolerance * truth


def test_the_bar_covers_the_plateau_beside_a_high_barrier():
    N, gamma, barrier = 20, 1000, 2.2
    truth = exact.strong_coupling(N, 120, gamma * N / 120, barrier).energy * (1 + 12 / gamma**2)
    result = cm.ground_state(ring(120, gamma * N / 120, barrier), particles=N, tolerance=1.2e-4)
    assert abs(result.energy - truth) < result.energy_error < 1.2e-4 * truth


def test_a_few_particles_in_a_box_step_over_the_plateau():
    truth = exact.bethe_box(6, 120, 5)
    result = cm.ground_state(cm.hamiltonian("box", length=120, coupling=5), particles=6, tolerance=3e-4)
    assert [rung.bond_dim for rung in result.ladder][-2:] == [8, 12]
    assert abs(result.energy - truth) < result.energy_error < 3e-4 * truth


@pytest.mark.parametrize(("N", "gamma", "tolerance"), [(300, 0.03, 2e-4), (1000, 0.01, 1e-4), (1500, 0.005, 1e-4)])
def test_the_bar_covers_the_slow_decay_of_a_dense_gas_with_a_mean_number(N, gamma, tolerance):
    result = cm.ground_state(ring(N, gamma, 0), mean_particles=N, bond_dim=12, tolerance=tolerance)
    assert 0 < result.energy - exact.bethe_ring(N, N, gamma) < result.energy_error


def test_a_well_agrees_with_few_body():
    truth = exact.few_body(4, 50, 0.2, -0.05)
    result = cm.ground_state(ring(50, 0.2, -0.05), particles=4, tolerance=1e-3)
    assert abs(result.energy - truth.energy) < result.energy_error < 1e-3 * truth.energy


@pytest.mark.parametrize("ensemble", ["particles", "mean_particles"])
@pytest.mark.parametrize(("flux", "quanta"), [(0.04, 1), (0.2, -1), (-0.25, 3)])
def test_a_start_on_another_winding_ends_on_the_lowest(ensemble, flux, quanta):
    hamiltonian, settings = ring(100, 200, 0.1, flux), {ensemble: 40, "bond_dim": 4, "tolerance": 0.15}
    low = cm.ground_state(hamiltonian, **settings)
    state = cm.CMPS(low.state.Q, low.state.R, low.state.B, 100, bulk_flux=low.state.bulk_flux + quanta)
    found = cm.ground_state(hamiltonian, initial=state, **settings)
    assert found.current == pytest.approx(exact.strong_coupling(40, 100, 200, 0.1, flux).current, rel=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_a_strongly_coupled_gas_does_not_slip_to_another_winding(seed):
    rng = np.random.default_rng(seed)
    N, barrier, flux = int(rng.integers(40, 80)), rng.uniform(0.05, 0.3), rng.uniform(0.03, 0.15)
    result = cm.ground_state(ring(100, 5 * N, barrier, flux), particles=N, bond_dim=4, tolerance=0.1, seed=seed)
    assert result.current == pytest.approx(exact.strong_coupling(N, 100, 5 * N, barrier, flux).current, rel=0.03)


@pytest.mark.parametrize(("N", "gamma"), [(82, 31), (110, 500)])
def test_the_error_bar_holds_across_a_small_step_on_a_long_ring(N, gamma):
    result = cm.ground_state(ring(100, gamma * N / 100), particles=N, bond_dim=8, tolerance=5e-3)
    assert 0 < result.energy - exact.bethe_ring(N, 100, gamma * N / 100) < result.energy_error


def test_near_half_flux_the_state_holds_both_windings():
    truth = exact.strong_coupling(6, 100, 60, 0.125, 0.47)
    result = cm.ground_state(ring(100, 60, 0.125, 0.47), particles=6, tolerance=1e-2)
    one_winding = -6 * 0.47 * 4 * np.pi / 100**2
    assert abs(truth.current) < 0.5 * abs(one_winding)
    assert abs(result.current - truth.current) < min(result.current_error, 0.05 * abs(one_winding))
    assert abs(result.energy - truth.energy) < result.energy_error


def test_the_currents_bar_counts_a_gap_that_the_energies_do_not_resolve():
    truth = exact.strong_coupling(90, 120, 750, 0.403, -0.48)
    result = cm.ground_state(ring(120, 750, 0.403, -0.48), particles=90, tolerance=2e-3)
    assert abs(result.current - truth.current) < result.current_error


def test_a_state_left_on_one_winding_has_a_wide_error_bar():
    truth = exact.strong_coupling(8, 100, 80, 0.06, 0.49)
    result = cm.ground_state(ring(100, 80, 0.06, 0.49), mean_particles=8, bond_dim=4)
    assert abs(truth.current) < abs(result.current - truth.current) < result.current_error


def test_at_half_flux_a_barrier_stops_the_current():
    result = cm.ground_state(ring(100, 60, 0.125, 0.5), particles=6, tolerance=1e-2)
    assert result.current == 0
    momentum = result.expectation(bulk(0.5j * dpsi.dag * psi - 0.5j * psi.dag * dpsi))
    assert abs(momentum) < 0.02 * 6 * np.pi / 100  # of that of one winding
    assert abs(result.energy - exact.strong_coupling(6, 100, 60, 0.125, 0.5).energy) < result.energy_error


@pytest.mark.parametrize(("flux", "sign"), [(1.25, 1), (-2.75, 1), (-0.25, -1), (0.75, -1)])
def test_flux_is_periodic_and_odd(flowing, flux, sign):
    result = cm.ground_state(ring(barrier=0.5, flux=flux), particles=18, bond_dim=4)
    assert result.energy == pytest.approx(flowing.energy, rel=1e-6)
    assert result.current == pytest.approx(sign * flowing.current, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_length_unit_changes_nothing(flowing, unit):
    result = cm.ground_state(ring(120 * unit, 0.3495 / unit, 0.5 / unit, 0.25), particles=18, bond_dim=4)
    assert result.energy * unit**2 == pytest.approx(flowing.energy, rel=1e-6)
    assert result.current * unit**2 == pytest.approx(flowing.current, rel=1e-3)
    assert result.energy_error * unit**2 == pytest.approx(flowing.energy_error, rel=0.05)


def test_the_current_is_the_slope_of_the_energy(flowing):
    low, high = (cm.ground_state(ring(barrier=0.5, flux=f), particles=18, bond_dim=4).energy for f in (0.22, 0.28))
    assert flowing.current == pytest.approx(-(high - low) / 0.06 / (2 * np.pi), rel=5e-3)


def test_the_parts_add_up_and_the_barriers_is_its_density(flowing):
    assert sum(flowing.parts.values()) == pytest.approx(flowing.energy, rel=1e-12)
    assert flowing.parts["junction"] == pytest.approx(0.5 * flowing.density(0), rel=0.02)


def test_mean_particles_and_chemical_potential_are_conjugate():
    mean = cm.ground_state(ring(barrier=0.5), mean_particles=17.3, bond_dim=2)
    fixed = cm.ground_state(ring(barrier=0.5), chemical_potential=mean.chemical_potential, bond_dim=2)
    assert mean.particles == pytest.approx(17.3, abs=1e-7)
    assert fixed.particles == pytest.approx(17.3, rel=1e-3)
    assert fixed.energy == pytest.approx(mean.energy, rel=3e-3)


def test_at_a_fixed_chemical_potential_the_bar_covers_the_true_ground_state():
    energies = {N: exact.bethe_ring(N, 120, 0.3495) for N in range(12, 24)}
    N = min(energies, key=lambda N: energies[N] - 0.06 * N)
    result = cm.ground_state(ring(), chemical_potential=0.06, bond_dim=6)
    assert abs(result.energy - energies[N]) < result.energy_error < 0.3 * energies[N]


def test_bond_dim_one_is_mean_field_and_says_how_poor_that_is():
    result = cm.ground_state(ring(), mean_particles=18, bond_dim=1)
    assert result.bond_dim == 1
    assert result.energy == pytest.approx(0.3495 * 18**2 / 120, rel=1e-8)
    assert 1 < result.energy_error / (result.energy - 0.467841782) < 2


def test_epsilon_keeps_the_papers_hamiltonian():
    hamiltonian = ring(barrier=0.5)
    result = cm.ground_state(hamiltonian, chemical_potential=0.06, bond_dim=3, epsilon=0.1)
    objective = cm.Objective(hamiltonian, chemical_potential=0.06, epsilon=0.1)
    assert result.epsilon == 0.1
    assert objective.value(result.state) == pytest.approx(result.energy - 0.06 * result.particles, rel=1e-10)
    assert cm.minimise(objective, result.state).value == pytest.approx(objective.value(result.state), rel=1e-5)


@pytest.mark.parametrize("ensemble", ["particles", "mean_particles"])
def test_a_bond_dim_beyond_need_does_no_harm(ensemble):
    result = cm.ground_state(ring(10, 0.0), bond_dim=4, **{ensemble: 3})
    assert result.converged
    assert abs(result.energy) < 1e-6


def test_an_empty_ring():
    result = cm.ground_state(ring(10, 1.0), chemical_potential=-0.5, bond_dim=2)
    assert result.converged
    assert result.particles < 1e-5
    assert abs(result.energy) < 1e-5


def test_one_particle_is_the_ideal_gas():
    truth = exact.ideal(1, 10, 0.5, 0.1)
    result = cm.ground_state(ring(10, 3.0, 0.5, 0.1), particles=1, tolerance=1e-2)
    assert result.converged
    assert abs(result.energy - truth.energy) < result.energy_error
    assert abs(result.current - truth.current) < result.current_error


def test_a_dense_gas():
    result = cm.ground_state(ring(100, 0.1), particles=1000, tolerance=1e-3)
    assert abs(result.energy - exact.bethe_ring(1000, 100, 0.1)) < result.energy_error


def test_a_hamiltonian_may_carry_flux_in_its_own_terms():
    @attrs.frozen
    class Turning:
        length: float = 120.0

        def terms(self):
            moving = dpsi - 2j * np.pi * 2.2 / self.length * psi
            return bulk(moving.dag * moving + 0.05 * psi.dag**2 * psi**2)

    result = cm.ground_state(Turning(), particles=18, tolerance=1e-3)
    assert abs(result.energy - exact.bethe_ring(18, 120, 0.05, 2.2)) < result.energy_error


@pytest.mark.parametrize("engine", ["dense", "factorised", "slow-modes"])
def test_every_engine_finds_the_same_state(engine):
    found, auto = (cm.ground_state(ring(barrier=0.5), particles=18, bond_dim=2, engine=e) for e in (engine, "auto"))
    assert found.energy == pytest.approx(auto.energy, rel=1e-6)
