"""The ordered cMPS against exact energies, and how it fills wells."""

import itertools
import math

import numpy as np
import pytest
from scipy import special

import cmpsmanifold as cm
import cmpsmanifold.exact
from cmpsmanifold import bulk, dpsi, junction, psi, wall
from ordered_support import Gas, bosons, busch, covers, mixture, n, oscillator


def solved(gas, particles, exact, **options):
    result = cm.ground_state(gas, particles=particles, **options)
    assert result.method == "ordered" and result.converged
    assert abs(result.energy - exact) <= result.energy_error <= options.get("tolerance", 1e-4) * abs(exact) * 1.001
    return result


def test_a_distant_well_takes_a_particle():
    result = solved(bosons(lambda x: np.minimum(x * x / 4, (x - 20) ** 2 / 4 + 0.6), 10), 2, 0.5 + 1.1)
    assert covers(result.density([0, 20], errors=True), (2 * np.pi) ** -0.5, 1e-2)


def test_attracting_particles_find_the_lower_of_two_wells():
    solved(bosons(lambda x: np.minimum(x * x / 4 + 0.1, (x + 300) ** 2 / 4), -1), 2, busch(-1))


def test_one_particle_fills_both_of_two_even_wells():
    result = cm.ground_state(bosons(lambda x: (abs(x) - 5) ** 2 / 4, 0), particles=1)
    assert covers(result.density([-5, 5], errors=True), 0.5 / math.sqrt(2 * math.pi), 1e-2)


def test_bars_cover_wells_that_the_energy_cannot_tell_apart():
    """The right well is lower by 1e-9, far less than the bar and far more than the tunnelling."""
    gas = bosons(lambda x: np.minimum((x - 1) ** 2 / 4 + 1e-9, (x - 31) ** 2 / 4), 0)
    assert covers(cm.ground_state(gas, particles=1).density([1, 31], errors=True), [0, (2 * np.pi) ** -0.5], 2)


def test_two_fermions_of_unit_mass():
    """Busch et al. give 1.306746 for ½∂ψ†∂ψ + ½x²n + n↑n↓."""
    solved(mixture("fermi", 0.5, lambda x: x * x / 2, (0.5, 0.5)), {"a": 1, "b": 1}, 1.306746, tolerance=1e-2)


def test_three_ideal_fermions_of_two_masses():
    """The frequencies are √κ: 1 and ½."""
    result = solved(mixture("fermi", 0, oscillator, (1, 0.25)), {"a": 2, "b": 1}, 2 + 0.25, tolerance=1e-3)
    assert covers(result.density(0.0, species="b", errors=True), math.pi**-0.5, 0.1)


def test_two_species_of_like_bosons_are_one():
    gas = mixture("bose", 2, None, own=2, length=3)
    solved(gas, {"a": 2, "b": 1}, cm.exact.bethe_box(3, 3, 2), tolerance=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_half_line(sign):
    solved(bosons(lambda x: sign * x, math.inf, wall(at=0)), 2, -special.ai_zeros(2)[0].sum())


def test_two_walls_on_the_line_are_a_box():
    solved(bosons(None, 1, wall(at=-1) + wall(at=2)), 3, cm.exact.bethe_box(3, 3, 1))


def test_a_wall_anywhere_cuts_a_ring():
    ring = bosons(np.sin, math.inf, wall(at=2) + junction(3 * n, at=1), length=2 * np.pi)
    exact = cm.exact.tonks(3, 2 * np.pi, 0, barriers=[(2, math.inf), (1, 3)], potential=np.sin)
    solved(ring, 3, exact.energy)


def test_two_walls_share_out_the_particles():
    levels = sorted((k * np.pi / length) ** 2 for k in range(1, 5) for length in (1, 2.3))
    solved(bosons(None, math.inf, wall() + wall(at=1), length=3.3), 4, sum(levels[:4]))


def test_a_square_well():
    """k tan k = √(4 − k²) at k = 1.029866529, and E = k² − 4."""
    solved(bosons(lambda x: -4.0 * (abs(x - 0.3) < 1), 0), 1, 1.029866529**2 - 4, tolerance=1e-7)


def test_a_point_well_alone_holds_a_gas():
    solved(bosons(None, 0, junction(-2 * n, at=1)), 2, -2.0)


@pytest.mark.parametrize("coupling", [-2, 0.3, 30])
def test_a_trapped_pair(coupling):
    solved(bosons(oscillator, coupling), 2, busch(coupling), tolerance=1e-5)


def test_the_built_in_trap_takes_an_attraction():
    solved(cm.hamiltonian("harmonic-trap", frequency=1, coupling=-1), 2, busch(-1))


@pytest.mark.parametrize("seed", range(3))
def test_random_boxes_are_upper_bounds(seed):
    rng = np.random.default_rng(seed)
    particles, length, coupling = int(rng.integers(3, 7)), 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-1, 2)
    exact = cm.exact.bethe_box(particles, length, coupling / length)
    result = solved(bosons(None, coupling / length, wall(), length), particles, exact, tolerance=1e-3, seed=seed)
    energies = [rung.energy for rung in result.ladder]
    assert all(a >= b > exact for a, b in itertools.pairwise(energies))
    assert result.parts["bulk"] == pytest.approx(result.expectation(bulk(coupling / length * psi.dag**2 * psi**2)))


@pytest.mark.parametrize(
    ("V", "coupling", "particles"),
    [(lambda x: -x * x, 1, 2), (lambda x: x, 1, 1), (lambda x: -2 / np.cosh(x) ** 2, math.inf, 3)],
)
def test_a_potential_that_holds_no_gas(V, coupling, particles):
    with pytest.raises(cm.InputError, match="does not hold the gas"):
        cm.ground_state(bosons(V, coupling), particles=particles)


def test_a_size_that_cannot_fit():
    with pytest.raises(cm.InputError, match="GiB"):
        cm.ground_state(mixture("fermi", 1, oscillator), particles={"a": 3, "b": 3}, bond_dim=100)


def test_a_term_is_refused_by_name():
    gas = Gas(bulk(dpsi.dag * dpsi + psi.dag**3 * psi**3) + wall(), 2.0)
    with pytest.raises(cm.InputError, match=r"psi\.dag\*psi\.dag\*psi\.dag"):
        cm.ground_state(gas, particles=3, method="ordered")
