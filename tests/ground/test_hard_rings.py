"""Rings on which a wrong number could pass for converged: one small input for each way that it could."""

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact, junction, psi
from shaped_support import gas, n, pairs, ring_of
from solve_support import assert_current, assert_solved, ring


def test_a_very_weak_barrier_near_half_flux():
    truth = exact.few_body(2, 1, 5, 0.001, 0.4999)
    result = cm.ground_state(ring(1, 5, 0.001, 0.4999), particles=2, tolerance=1e-3)
    assert_solved(result, truth, error=2e-5)
    assert_current(result, truth, error=2e-4, bar=2e-3)
    assert not result.degenerate


@pytest.mark.parametrize(("barrier", "flux"), [(36, 0.4984), (150, 0.4984), (150, 0.3)])
def test_the_phase_of_a_nearly_ideal_gas_drops_within_the_short_dip_at_a_high_barrier(barrier, flux):
    truth = exact.few_body(3, 3, 0.001, barrier, flux)
    result = cm.ground_state(ring(3, 0.001, barrier, flux), particles=3, tolerance=1e-3)
    assert_solved(result, truth, error=1e-4)
    assert abs(result.current - truth.current) < result.current_error


def test_a_span_on_a_lower_rung_adds_its_rise_to_the_parents_best_energy():
    still, turning = (cm.ground_state(ring(14, 2000, 0.5, flux), particles=14, tolerance=3e-5) for flux in (0.0, 0.15))
    truths = [exact.strong_coupling(14, 14, 2000, 0.5, flux) for flux in (0.0, 0.15)]
    assert turning.bond_dim < turning.history["bond_dim"].max()
    assert_solved(turning, truths[1], doubt=4e-6)
    assert_current(turning, truths[1], error=3e-3, bar=0.02)
    assert turning.energy - still.energy == pytest.approx(truths[1].energy - truths[0].energy, abs=still.energy_error)
    assert sum(turning.parts.values()) == pytest.approx(turning.energy, rel=1e-12)


def test_a_nearly_exact_parent_does_not_climb_without_end_for_a_tiny_gap():
    levels = cm.spectrum(ring(2, 0.5234, 0.00186, 0.5), particles=2, levels=3)
    truth = exact.few_body_levels(2, 2, 0.5234, 0.00186, flux=0.5)
    assert levels.converged
    assert levels.bond_dim <= 8
    assert (np.abs(levels.gaps - (truth.energies[1:3] - truth.energies[0])) < levels.gap_errors + 1e-7).all()


def test_uniform_matrices_between_walls_converge_no_faster_than_in_an_infinite_gas():
    box = cm.hamiltonian("box", length=38, coupling=0.38)
    assert_solved(cm.ground_state(box, particles=38, method="uniform", tolerance=3e-4), exact.bethe_box(38, 38, 0.38))


def test_a_bar_far_below_the_tolerance_has_a_last_stage_that_is_converged_as_far():
    gas = cm.hamiltonian("gaussian-ring", length=6, coupling=2800, height=0.214, width=0.28, flux=0.488)
    truth = exact.strong_coupling(6, 6, 2800, flux=0.488, potential=gas.potential)
    assert_solved(cm.ground_state(gas, particles=6, tolerance=1e-3), truth, doubt=2e-6)


def test_levels_that_cross_are_said_to_be_degenerate():
    result = cm.ground_state(
        cm.hamiltonian("lieb-liniger", length=1, coupling=5, flux=0.5), particles=3, tolerance=1e-4
    )
    assert_solved(result, exact.bethe_ring(3, 1, 5, 0.5))
    assert abs(result.current) == pytest.approx(1.5 * 4 * np.pi, rel=1e-6)
    assert result.degenerate
    assert "degenerate" in repr(result)


@attrs.frozen
class Turning:
    """The barrier ring, with `written` quanta of flux in its kinetic term."""

    length: float
    coupling: float
    barrier: float
    written: float

    def terms(self):
        moving = dpsi - 2j * np.pi * self.written / self.length * psi
        return bulk(moving.dag * moving + self.coupling * pairs) + junction(self.barrier * n)


def test_flux_in_the_terms_of_a_uniform_ring():
    result = cm.ground_state(Turning(120, 0.05, 0, 2.2), particles=18, tolerance=1e-3)
    assert_solved(result, exact.bethe_ring(18, 120, 0.05, 2.2))
    assert result.current == pytest.approx(-18 * 0.2 * 4 * np.pi / 120**2, rel=1e-6)


def test_flux_in_the_terms_mixes_the_windings_near_half_flux():
    truth = exact.strong_coupling(8, 10, 300, 0.3, 0.49)
    result = cm.ground_state(Turning(10, 300, 0.3, 0.49), particles=8, tolerance=1e-2)
    assert_solved(result, truth, error=3e-3, doubt=1e-4)
    assert_current(result, truth, error=3e-3, bar=0.01)


def test_a_derivative_term_beyond_the_kinetic_one():
    term = -0.5j * psi.dag**2 * psi * dpsi
    result = cm.ground_state(ring_of(gas(2) + bulk(term + term.dag), 5, 0.2), particles=2, tolerance=1e-2)
    assert_solved(result, 0.515887, error=2e-3, doubt=1e-6)


def test_a_start_that_is_a_product_state_is_left():
    truth, start = exact.few_body(3, 4, 1, 0.5, 0.1, degree=10), cm.CMPS(-np.eye(2) / 2, np.eye(2), np.eye(2), length=4)
    result = cm.ground_state(ring(4, 1, 0.5, 0.1), particles=3, bond_dim=2, initial=start)
    assert_solved(result, truth, error=4e-3, bar=7e-3)
    assert_current(result, truth, error=0.02, bar=0.02)


def test_an_energy_near_zero_is_right_relative_to_itself():
    result = cm.ground_state(cm.hamiltonian("lieb-liniger", length=1, coupling=1e-6), particles=5)
    assert result.converged
    assert abs(result.energy - exact.bethe_ring(5, 1, 1e-6)) <= 2 * result.energy_error <= 2e-4 * result.energy


def test_an_energy_of_zero():
    result = cm.ground_state(cm.hamiltonian("lieb-liniger", length=1, coupling=0), particles=3)
    assert result.converged
    assert abs(result.energy) <= result.energy_error <= 1e-9


def test_a_wall_does_not_empty_the_first_state():
    result = cm.ground_state(
        cm.hamiltonian("box", length=0.3, coupling=0.13), particles=23, tolerance=1e-2, method="uniform"
    )
    assert_solved(result, exact.bethe_box(23, 0.3, 0.13), error=1e-4)


def test_a_condensate_near_half_flux_changes_its_current_at_no_cost():
    truth = exact.few_body(3, 1, 0.01, 1.2, 0.45, degree=8)
    result = cm.ground_state(ring(1, 0.01, 1.2, 0.45), particles=3, tolerance=1e-3)
    assert_solved(result, truth, error=1e-4)
    assert_current(result, truth, error=1e-3, bar=3e-3)


def test_a_high_barrier_near_half_flux_does_not_close_into_a_wall():
    """That would lie 2.8% higher."""
    truth = exact.strong_coupling(2, 2, 1000, 26, 0.49, barriers=[(1.4, 0.1)])
    squid = cm.hamiltonian("squid", length=2, coupling=1000, barrier=26, second_barrier=0.1, second_at=0.7, flux=0.49)
    assert_solved(cm.ground_state(squid, particles=2, tolerance=0.03), truth, error=5e-3)


def test_a_mean_number_gives_up_a_tolerance_that_is_out_of_reach():
    with pytest.warns(cm.ConvergenceWarning, match="tolerance"):
        result = cm.ground_state(ring(), mean_particles=18, tolerance=2e-5)
    assert_solved(result, exact.bethe_ring(18, 120, 0.3495), bar=5e-3, status=cm.Status.TOLERANCE_NOT_MET)
    assert result.bond_dim <= 12


@pytest.mark.parametrize(("length", "coupling", "energy"), [(6, -0.01, -0.01005030194), (4, -0.5, -0.9064609873)])
def test_an_attractive_ring_is_solved_at_exactly_n(length, coupling, energy):
    """The energies solve Bethe's equations with imaginary momenta."""
    result = cm.ground_state(ring_of(gas(coupling), length), particles=3, tolerance=1e-3)
    assert result.converged and abs(result.energy - energy) < result.energy_error


def test_a_collapse_is_refused_with_its_cause():
    with pytest.raises(cm.InputError, match=r"collapses: its particles attract.*give exactly `particles`"):
        cm.ground_state(ring_of(gas(-0.01), 6), mean_particles=3, bond_dim=4)


def test_a_small_box_with_a_mean_number_does_not_stall():
    result = cm.ground_state(cm.hamiltonian("box", length=5, coupling=2), mean_particles=3, bond_dim=3)
    assert_solved(result, exact.bethe_box(3, 5, 2), error=0.3, bar=1.5)


def test_the_currents_bar_holds_on_a_ring_longer_than_the_correlations():
    truth = exact.strong_coupling(200, 200, 1000, 5, 0.25)
    result = cm.ground_state(ring(200, 1000, 5, 0.25), particles=200, tolerance=1e-2)
    assert_solved(result, truth, doubt=2e-5)
    assert_current(result, truth, error=0.07, bar=0.4)


def test_the_current_is_free_of_the_links_scattering():
    """For one particle D hardly matters, and so the link is all that could bias the current."""
    truth = exact.ideal(1, 10, 0.05, 0.45)
    result = cm.ground_state(ring(10, 3.0, 0.05, 0.45), particles=1, tolerance=1e-2)
    assert_solved(result, truth, error=2e-3)
    assert_current(result, truth, error=1e-3, bar=2e-3)


def test_a_tolerance_for_the_current_is_met():
    truth, hamiltonian = exact.few_body(3, 4, 2, 1, 0.3, degree=10), ring(4, 2, 1, 0.3)
    rough = cm.ground_state(hamiltonian, particles=3, tolerance=0.05)
    assert_solved(rough, truth, error=9e-3)
    assert rough.current_error > 3e-3 * abs(truth.current)
    result = cm.ground_state(hamiltonian, particles=3, tolerance=0.05, current_tolerance=3e-3, initial=rough)
    assert_solved(result, truth, error=9e-3)
    assert_current(result, truth, bar=3.03e-3)


def test_a_tolerance_for_the_current_that_is_out_of_reach_is_reported():
    with pytest.warns(cm.ConvergenceWarning, match="tolerance"):
        result = cm.ground_state(ring(4, 2, 1, 0.3), particles=3, bond_dim=2, tolerance=0.5, current_tolerance=1e-4)
    assert_solved(
        result, exact.few_body(3, 4, 2, 1, 0.3, degree=10), error=0.02, bar=0.05, status=cm.Status.TOLERANCE_NOT_MET
    )


def test_the_link_does_not_pass_for_a_weak_barrier_near_half_flux():
    truth = exact.ideal(1, 1, 0.012, 0.49944)
    result = cm.ground_state(ring(1, 0, 0.012, 0.49944), particles=1, tolerance=1e-4)
    assert_solved(result, truth)
    assert_current(result, truth, error=1e-3, bar=3e-3)


def test_a_ladder_does_not_stay_in_a_minimum_that_mixes_the_windings_too_little():
    truth = exact.strong_coupling(12, 12, 4000, 2.5, 0.4)
    result = cm.ground_state(ring(12, 4000, 2.5, 0.4), particles=12, tolerance=1e-3)
    assert_solved(result, truth)
    assert_current(result, truth, error=1e-3, bar=0.015)


def test_the_wide_links_of_a_first_rung_bound_nothing():
    truth = exact.few_body(2, 2, 1.3, 2.1, barriers=[(0.72, 21)])
    squid = cm.hamiltonian("squid", length=2, coupling=1.3, barrier=2.1, second_barrier=21, second_at=0.36)
    result = cm.ground_state(squid, particles=2, tolerance=5e-3)
    assert result.error_parts["energy"]["optimiser"] < 1e-3 * truth.energy
    assert_solved(result, truth)


def test_a_high_gaussian_near_half_flux_does_not_cut_the_ring():
    spot = cm.hamiltonian("gaussian-ring", length=2, coupling=6, height=17, width=0.18, flux=0.493)
    truth = exact.few_body(2, 2, 6, flux=0.493, potential=spot.potential)
    result = cm.ground_state(spot, particles=2, tolerance=1e-2)
    assert_solved(result, truth, error=1e-3)
    assert_current(result, truth, error=2e-3, bar=0.1)


def test_a_smooth_high_potential_couples_the_windings_far_more_than_its_harmonic():
    spot = cm.hamiltonian("gaussian-ring", length=8, coupling=1700, height=4.4, width=0.77, flux=0.4989)
    truth = exact.strong_coupling(8, 8, 1700, flux=0.4989, potential=spot.potential)
    result = cm.ground_state(spot, particles=8, tolerance=2e-4)
    assert abs(truth.current) < 0.6 * 8 * 0.4989 * 4 * np.pi / 8**2  # of that of one winding
    assert_solved(result, truth)
    assert_current(result, truth, error=0.015, bar=0.05)


def test_a_product_state_does_not_win_by_its_wide_link():
    truth = exact.ideal(1, 19, 0.021 / 19, 0.49986)
    result = cm.ground_state(ring(19, 0.0051 / 19, 0.021 / 19, 0.49986), particles=1, tolerance=1e-3)
    assert_solved(result, truth)
    assert_current(result, truth, error=1e-3, bar=0.01)


def test_the_rung_at_two_is_free_of_its_first_link_where_it_is_nearly_exact():
    second = cm.ground_state(ring(3, 1000, 0), particles=3, bond_dim=4).ladder[1]
    assert second.bond_dim == 2
    assert second.energy == pytest.approx(exact.bethe_ring(3, 3, 1000), rel=1e-4)
