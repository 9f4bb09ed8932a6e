"""The ordered cMPS against exact energies, and how it fills wells."""

import itertools
import math

import numpy as np
import pytest
from scipy import linalg, special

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


def test_the_uniform_manifold_fills_the_distant_well_too():
    gas = bosons(lambda x: np.minimum(x * x / 4, (x - 20) ** 2 / 4 + 0.6), 10)
    result = cm.ground_state(gas, particles=2, tolerance=2e-2, method="uniform")
    assert result.converged and covers((result.energy, result.energy_error), 1.6, 2e-2)
    assert result.density([0, 20]) == pytest.approx((2 * np.pi) ** -0.5, rel=1e-2)


def test_attracting_particles_find_the_lower_of_two_wells():
    solved(bosons(lambda x: np.minimum(x * x / 4 + 0.1, (x + 300) ** 2 / 4), -1), 2, busch(-1))


def test_a_narrow_well_far_away_is_found():
    solved(bosons(lambda x: np.minimum(x * x / 4 + 1, (x - 1003) ** 2), 0), 1, 1.0)


@pytest.mark.parametrize("tilt", [-0.01, 0, 0.01])
def test_a_soliton_takes_the_lower_well_or_both(tilt):
    """The barrier is too low to part single particles, but six together hardly tunnel. A tilt adds ⟨Σx⟩ × tilt."""
    wells = cm.hamiltonian("double-well", frequency=1, coupling=-1, height=2, width=0.7, tilt=tilt)
    result, x = cm.ground_state(wells, particles=6, tolerance=1e-3), np.linspace(0, 8, 200)
    assert result.converged
    assert np.trapezoid(result.density(x), x) == pytest.approx(3 - 3 * np.sign(tilt), abs=0.02)


def test_a_soliton_in_a_trap():
    """McGuire's −c²N(N² − 1)/12 and the centre's ω/2. To first order the trap adds ω²/4 × ⟨Σ(x − X)²⟩, with 7/9c²."""
    solved(
        cm.hamiltonian("harmonic-trap", frequency=0.5, coupling=-3), 3, -18 + 0.25 + 0.25 / 4 * 7 / 81, tolerance=1e-3
    )


def test_a_soliton_in_a_wide_trap():
    """Its centre spreads over twenty times its size, as a Gaussian of variance 1/Nω."""
    result = solved(cm.hamiltonian("harmonic-trap", frequency=0.005, coupling=-3), 3, -18 + 0.0025)
    x = np.array([-9, 0, 5])
    assert result.density(x) == pytest.approx(3 * np.exp(-0.0075 * x * x) * (0.0075 / np.pi) ** 0.5, rel=0.05)
    with pytest.raises(cm.InputError, match="tighten the trap"):
        cm.ground_state(cm.hamiltonian("harmonic-trap", frequency=1e-5, coupling=-3), particles=3)


def test_species_that_separate_have_even_densities():
    gas = cm.hamiltonian("mixture-trap", frequency=1, coupling_a=0.1, coupling_b=0.1, coupling_ab=20)
    result, x = cm.ground_state(gas, particles={"a": 3, "b": 3}, tolerance=1e-3), np.linspace(0, 8, 200)
    assert np.trapezoid(result.density(x, species="a"), x) == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize(("depth", "widest"), [(100, 0.3), (900, 3)])
def test_holes_in_a_deep_lattice(depth, widest):
    """Tunnelling mixes ten fillings. Where it is too faint to resolve, the bars say so."""

    def V(x):
        return depth * np.cos(np.pi * x) ** 2

    x, h = np.linspace(0, 5, 20_001, retstep=True)
    energies, U = linalg.eigh_tridiagonal(2 / h**2 + V(x[1:-1]), np.full(19_998, -1 / h**2), 0, "i", (0, 2))
    energies += h * h / 12 * (((energies - V(x[1:-1, None])) * U) ** 2).sum(0)  # the differences' first error
    result = solved(bosons(V, math.inf, wall(), 5.0), 3, energies.sum())
    assert covers(result.density(x[2000::4000], errors=True), (U[1999::4000] ** 2).sum(1) / h, widest)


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


def test_one_particle_bounces_on_a_wall():
    solved(bosons(lambda x: x, 0, wall(at=0)), 1, 2.338107410)  # the first zero of Airy's function


def test_the_built_in_box_takes_an_attraction():
    """Bethe's energies at weak repulsion, continued past zero."""
    couplings = 0.02 * np.arange(1, 7)
    exact = np.polyval(np.polyfit(couplings, [cm.exact.bethe_box(2, 1, c) for c in couplings], 5), -0.02)
    solved(cm.hamiltonian("box", length=1, coupling=-0.02), 2, exact, tolerance=1e-5)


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


def test_the_built_in_traps_of_two_species():
    """Two fermions with opposite spins are two bosons, and so are two bosons of equal masses."""
    fermions = cm.hamiltonian("fermi-trap", frequency=1, coupling=-1)
    solved(fermions, {"up": 1, "down": 1}, busch(-1), tolerance=1e-2)
    ideal = cm.hamiltonian("mixture-trap", frequency=1, coupling_a=2, coupling_b=0, coupling_ab=0, mass_ratio=4)
    solved(ideal, {"a": 2, "b": 1}, busch(2) + 0.25, tolerance=3e-3)


def pair_energy(w, coupling):
    """Of two particles in the `oscillator`, by finite differences in their distance on two grids."""
    energies = []
    for cells in (4000, 8000):
        r, h = (np.arange(cells) + 0.5) * 14 / cells, 14 / cells
        diagonal, cusp = 4 / h**2 + r * r / 8 + w(r), min(coupling, 1e20) * h / 4
        diagonal[0] -= 2 / h**2 * (1 - cusp) / (1 + cusp)
        energies.append(linalg.eigvalsh_tridiagonal(diagonal, np.full(cells - 1, -2 / h**2), "i", (0, 0))[0])
    return 0.5 + (4 * energies[1] - energies[0]) / 3


@pytest.mark.parametrize(
    ("w", "coupling"),
    [
        (lambda r: 3 * np.exp(-r * r), -0.5),
        (lambda r: 2 / (r * r + 0.09) ** 1.5, 0),
        (lambda r: -3 / (1 + r * r), math.inf),
    ],
)
def test_a_force_between_a_trapped_pair(w, coupling):
    solved(bosons(oscillator, coupling, cm.pair(w)), 2, pair_energy(w, coupling))


def test_a_force_reaches_past_the_neighbours():
    """Springs w = kr² give the N − 1 inner modes the frequency √(1 + 4kN)."""
    solved(bosons(oscillator, 0, cm.pair(lambda r: 0.5 * r * r)), 4, 0.5 + 1.5 * 3, tolerance=1e-3)


def test_a_force_too_narrow_to_follow_says_so():
    def w(r):
        return 100 * np.exp(-((r / 0.02) ** 2))

    with pytest.warns(cm.ConvergenceWarning, match="write its core as a contact force"):
        result = cm.ground_state(bosons(oscillator, 0, cm.pair(w)), particles=2)
    assert covers((result.energy, result.energy_error), pair_energy(w, 0), 1e-2)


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
    [(lambda x: -x * x, 1, 2), (lambda x: x, 1, 1), (lambda x: -2 / np.cosh(x) ** 2, math.inf, 3), (np.cos, 1, 2)],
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
