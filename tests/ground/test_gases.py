"""Mixtures, fermions, the hard core and the infinite line, against exact results."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq

import cmpsmanifold as cm
from cmpsmanifold import exact
from cmpsmanifold._model.model import model_of, populated
from cmpsmanifold._model.momenta import suspects, unswapped
from cmpsmanifold._model.normal_form import traits_of
from solve_support import assert_current, assert_solved


def mixture(length, own, between, **more):
    return cm.hamiltonian("mixture", length=length, coupling_a=own, coupling_b=own, coupling_ab=between, **more)


def test_two_species_with_equal_couplings_are_one_bose_gas():
    result = cm.ground_state(mixture(4, 1.5, 1.5), particles={"a": 3, "b": 1}, tolerance=3e-3)
    assert_solved(result, exact.bethe_ring(4, 4, 1.5), error=5e-4)
    assert result.species == ("a", "b")
    assert result.state.R.shape == (2, result.bond_dim, result.bond_dim)
    assert result.currents == {"a": 0, "b": 0}


def test_a_gas_with_a_flux_drags_another_past_a_barrier():
    particles = {"a": 1, "b": 1}
    result = cm.ground_state(mixture(2, 0, 3, barrier=1, flux_a=0.2), particles=particles, tolerance=3e-3)
    truth = exact.few_body_mixture(particles, 2, 3, barrier=1, fluxes=(0.2, 0))
    assert_solved(result, truth)
    for name, current in truth.currents.items():
        assert abs(result.currents[name] - current) < result.current_errors[name] < 0.03 * abs(truth.current)


@pytest.mark.parametrize(
    ("up", "down", "coupling", "flux"),
    [
        (1, 1, 30, 0.35),  # one particle winds, at half the period of a free one
        (2, 1, 100, 0.0),  # no species winds as a whole
    ],
)
def test_fermions_take_the_momentum_of_the_ground_state(up, down, coupling, flux):
    length, particles = up + down, {"up": up, "down": down}
    gas = cm.hamiltonian("gaudin-yang", length=length, coupling=coupling, flux=flux)
    result = cm.ground_state(gas, particles=particles, tolerance=2e-2)
    truth = exact.gaudin_yang(particles, length, coupling, flux)
    assert_solved(result, truth)
    assert abs(result.current - truth.current) < result.current_error < 0.5 * 4 * math.pi / length**2


def test_fermions_that_attract_bind():
    """On a ring of length L the pair has the energy −2κ², where κ tanh(κL/2) = |c|/2."""
    up, down = cm.field("up", statistics="fermi"), cm.field("down", statistics="fermi")
    terms = cm.bulk(
        up.dpsi.dag * up.dpsi + down.dpsi.dag * down.dpsi - 4 * up.psi.dag * up.psi * down.psi.dag * down.psi
    )
    result = cm.ground_state(
        SimpleNamespace(length=2, terms=lambda: terms), particles={"up": 1, "down": 1}, tolerance=1e-2
    )
    assert_solved(result, -2 * brentq(lambda k: k * math.tanh(k) - 1, 0.1, 5) ** 2)


def test_the_hard_core_is_the_tonks_gas():
    ring = cm.hamiltonian("barrier-ring", length=4, coupling=math.inf, barrier=2, flux=0.1)
    result, truth = cm.ground_state(ring, particles=4, tolerance=1e-3), exact.tonks(4, 4, 2, 0.1)
    assert_solved(result, truth, error=3e-4)
    assert_current(result, truth, bar=0.1)


@pytest.mark.parametrize("count", [2, 3])
def test_free_fermions_fill_the_lowest_orbitals(count):
    f = cm.field("f", statistics="fermi", flux=0.1)
    gas = SimpleNamespace(length=2 * math.pi, flux=0.05, terms=lambda: cm.bulk(f.dpsi.dag * f.dpsi))
    result = cm.ground_state(gas, particles={"f": count}, tolerance=3e-3)
    momenta = sorted(np.arange(-3, 4) - 0.15, key=abs)[:count]
    assert_solved(result, np.square(momenta).sum())
    assert result.currents["f"] == pytest.approx(sum(momenta) / math.pi, abs=result.current_error + 1e-12)


@pytest.mark.parametrize("gamma", [0.3, math.inf])
def test_the_line_is_lieb_and_linigers_gas(gamma):
    gas = cm.hamiltonian("lieb-liniger", length=math.inf, coupling=2 * gamma)
    truth = 8 * (exact.lieb_liniger(gamma).energy if gamma < math.inf else math.pi**2 / 3)
    line = cm.ground_state(gas, density=2, tolerance=3e-4)
    assert line.converged
    assert abs(line.energy_density - truth) < line.energy_density_error < 3e-4 * truth
    assert line.ladder[-1].energy - truth > line.energy_density_error  # no D reached it, but their limit does
    assert (line.length, line.particles) == (math.inf, pytest.approx(2))
    assert sum(line.parts.values()) == pytest.approx(line.energy)
    again = cm.ground_state(gas, density=2, tolerance=3e-4, initial=line)
    assert again.energy == pytest.approx(line.energy, abs=line.energy_error / 2)
    assert again.iterations < line.iterations + 30


def test_the_line_at_one_bond_dimension_is_an_upper_bound():
    truth, gas = exact.lieb_liniger(2), cm.hamiltonian("lieb-liniger", length=math.inf, coupling=2)
    line = cm.ground_state(gas, density=1, bond_dim=12)
    assert 0 < line.energy - truth.energy < line.energy_error
    other = cm.ground_state(gas, chemical_potential=truth.chemical_potential, bond_dim=8)
    assert other.converged
    assert abs(other.energy - truth.energy) < other.energy_error
    assert other.particles == pytest.approx(1, abs=5e-3)


def test_a_mixture_on_the_line():
    line = cm.ground_state(mixture(math.inf, 2, 2), density={"a": 0.3, "b": 0.7}, bond_dim=6)
    assert line.converged
    assert 0 < line.energy - exact.lieb_liniger(2).energy < line.energy_error < 3e-2
    assert line.density(0, species="a") == pytest.approx(0.3)
    assert cm.ground_state(mixture(math.inf, 1, 0.5), density={"a": 1, "b": 0.5}, bond_dim=4).converged


def test_fermi_seas_that_have_not_yet_traded_windings_have_that_in_their_bar():
    """Without the trade, the energy is that of the ideal gas plus the mean field 2c N↑N↓/L."""
    particles, gas = {"up": 3, "down": 3}, cm.hamiltonian("gaudin-yang", length=10, coupling=0.1, flux=0.5)
    sector = suspects(traits_of(populated(model_of(gas), (3, 3))).model, (3, 3))[0]
    gain = (
        exact.gaudin_yang(particles, 10, 0.0, 0.5).energy
        + 2 * 0.1 * 9 / 10
        - exact.gaudin_yang(particles, 10, 0.1, 0.5).energy
    )
    energy, current = unswapped(sector, -4 * math.pi * 3 * sector.splits / 10**2)
    assert energy == pytest.approx(gain, rel=0.25)
    assert current == pytest.approx(4 * math.pi * 1.5 / 10**2)
    assert unswapped(sector, np.zeros(2)) == (0, 0)


def test_too_few_levels_for_two_fermi_seas_show_in_the_bar():
    gas, particles = cm.hamiltonian("gaudin-yang", length=10, coupling=2), {"up": 5, "down": 5}
    result = cm.ground_state(gas, particles=particles, bond_dim=4, max_iterations=200)
    assert 0 < result.energy - exact.gaudin_yang(particles, 10, 2).energy < result.energy_error
