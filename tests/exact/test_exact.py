"""The exact solvers against each other, against series, and against independent lattice calculations."""

from math import pi

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy import linalg, optimize

from cmpsmanifold import exact
from cmpsmanifold._base.errors import InputError

L = 10.0
X = np.linspace(0, L, 400, endpoint=False)


def pair(result):
    return np.array([result.energy, result.current])


def current_from(energy, flux):
    return (energy(flux - 1e-4) - energy(flux + 1e-4)) / (4e-4 * pi)


def lattice(sites, barrier, flux):
    """One particle by finite differences: the Hamiltonian and the current operator."""
    step = L / sites
    hop = np.exp(-2j * pi * flux / sites) * np.roll(np.eye(sites), 1, axis=1) / step**2
    hamiltonian = 2 * np.eye(sites) / step**2 - hop - hop.conj().T
    hamiltonian[0, 0] += barrier / step
    return hamiltonian, -1j * (hop - hop.conj().T) / sites


def lattice_fermions(count, barrier, flux):
    """Energy, current and the density at ten points, extrapolated from two lattices."""
    results = []
    for sites in 100, 200:
        hamiltonian, current = lattice(sites, barrier, flux)
        energies, vectors = linalg.eigh(hamiltonian, subset_by_index=[0, count - 1])
        density = np.sum(np.abs(vectors[:: sites // 10]) ** 2, 1) * sites / L
        results.append(np.r_[energies.sum(), np.vdot(vectors, current @ vectors).real, density])
    return (4 * results[1] - results[0]) / 3


def lattice_mean_field(particles, coupling, barrier, flux, sites):
    """The lowest Gross-Pitaevskii energy on a lattice, from both windings and a random start."""
    hamiltonian, strength = lattice(sites, barrier, flux)[0], coupling * particles * sites / L

    def energy(coordinates):
        norm = np.linalg.norm(coordinates)
        psi = coordinates.view(complex) / norm
        linear, cubic = hamiltonian @ psi, strength * np.abs(psi) ** 2 * psi
        force = linear + 2 * cubic
        return np.vdot(psi, linear + cubic).real, 2 * (force - np.vdot(psi, force).real * psi).view(float) / norm

    noise = np.random.default_rng(0).normal(size=2 * sites)
    starts = [np.exp(2j * pi * winding * np.arange(sites) / sites).view(float) + 0.1 * noise for winding in (0, 1)]
    runs = [optimize.minimize(energy, start, jac=True, method="L-BFGS-B", tol=1e-12) for start in [*starts, noise]]
    return particles * min(run.fun for run in runs)


@pytest.mark.parametrize("particles", [1, 2, 5, 6])
def test_bethe_reaches_tonks(particles):
    assert exact.bethe_ring(particles, L, 1e9, 0.7) == approx(exact.tonks(particles, L, 0, 0.7).energy, rel=1e-8)
    assert exact.bethe_box(particles, L, 1e9) == approx(exact.tonks(particles, L, 1e9, 0.2).energy, rel=1e-8)


@pytest.mark.parametrize("coupling", [1e-20, 1e-12, 1e-9, 1e-6])
def test_bethe_at_first_order(coupling):
    assert exact.bethe_ring(5, L, coupling) / coupling == approx(20 / L, rel=1e-5)
    assert exact.bethe_box(5, L, coupling) == approx(5 * (pi / L) ** 2 + 30 * coupling / L, rel=1e-10)


@pytest.mark.parametrize("particles", [201, 1000])
def test_bethe_ring_has_the_finite_size_term_of_a_luttinger_liquid(particles):
    bulk = exact.lieb_liniger(2.0)
    casimir = pi**2 / (3 * bulk.luttinger_parameter * particles)
    assert particles * bulk.energy - exact.bethe_ring(particles, particles, 2.0) == approx(casimir, rel=1e-4)


def test_lieb_liniger_series_meets_the_integral_equation():
    series, integral = exact.lieb_liniger(0.01 * (1 - 1e-14)), exact.lieb_liniger(0.01)
    assert attrs.astuple(series) == approx(attrs.astuple(integral), rel=1e-10, abs=0)


def test_lieb_liniger_limits():
    assert exact.lieb_liniger(1e-8).energy / 1e-8 == approx(1 - 4e-4 / (3 * pi), rel=1e-8)
    assert exact.lieb_liniger(1e3).energy == approx(pi**2 / 3 * (1 - 4e-3 + 12e-6), rel=1e-7)
    assert attrs.astuple(exact.lieb_liniger(1e300)) == approx((pi**2 / 3, pi**2, 1))


def test_lieb_liniger_thermodynamics():
    below, bulk, above = (exact.lieb_liniger(gamma) for gamma in (1.999, 2.0, 2.001))
    assert bulk.chemical_potential == approx(3 * bulk.energy - (above.energy - below.energy) / 1e-3)
    stiffness = bulk.chemical_potential - (above.chemical_potential - below.chemical_potential) / 2e-3
    assert bulk.luttinger_parameter == approx(pi / np.sqrt(stiffness))


@pytest.mark.parametrize("flux", [0.0, 0.3, 0.5])
@pytest.mark.parametrize("barrier", [1.0, -0.05, -0.4, -2.0])  # at flux ½, −0.4 is the threshold of binding
def test_free_gases_match_a_lattice(barrier, flux):
    for state, expected in [
        (exact.ideal(3, L, barrier, flux), 3 * lattice_fermions(1, barrier, flux)),
        (exact.tonks(3, L, barrier, flux), lattice_fermions(3, barrier, flux)),
        (exact.tonks(4, L, barrier, flux), lattice_fermions(4, barrier, flux + 0.5)),
    ]:
        assert np.r_[pair(state), state.density(np.arange(10))] == approx(expected, abs=5e-5)


def test_a_deep_well_holds_the_bound_state_of_the_line():
    state = exact.ideal(1, L, -1000.0, 0.3)
    assert pair(state) == approx([-250_000, 0])
    assert state.density([0, 1e-3, -1e-3]) == approx(500 * np.exp([0, -1, -1]))


@pytest.mark.parametrize("barrier", [1e-9, -1e-9, 1e-20])
@pytest.mark.parametrize("particles", [5, 6])
def test_tonks_is_continuous_at_zero_barrier(particles, barrier):
    assert pair(exact.tonks(particles, L, barrier, 0.3)) == approx(pair(exact.tonks(particles, L, 0, 0.3)), rel=1e-8)


@pytest.mark.parametrize("barrier", [1.0, -1.0])
def test_tonks_obeys_hellmann_feynman(barrier):
    state = exact.tonks(6, L, barrier, 0.3)
    assert state.current == approx(current_from(lambda flux: exact.tonks(6, L, barrier, flux).energy, 0.3))
    rise = exact.tonks(6, L, barrier + 1e-4, 0.3).energy - exact.tonks(6, L, barrier - 1e-4, 0.3).energy
    assert state.density(0) == approx(rise / 2e-4)
    assert L * state.density(X).mean() == approx(6, rel=1e-4)


@pytest.mark.parametrize("flux", [-0.5, 0.5, 1.5])
@pytest.mark.parametrize("particles", [1, 2])
def test_a_jump_in_the_current_is_taken_from_below(particles, flux):
    results = [
        exact.ideal(particles, L, 0, flux),
        exact.tonks(particles, L, 0, flux),
        exact.strong_coupling(particles, L, 100, 0, flux),
        exact.gross_pitaevskii(particles, L, 1, 0, flux),
        exact.few_body(particles, L, 1, 0, flux),
    ]
    assert [result.current for result in results] == approx([-particles * 2 * pi / L**2] * 5)
    assert results[-1].energy == approx(exact.bethe_ring(particles, L, 1, flux))


@pytest.mark.parametrize("particles", [5, 6])
def test_strong_coupling_matches_bethe(particles):
    for barrier, energy in (0, exact.bethe_ring(particles, L, 1e5)), (1e12, exact.bethe_box(particles, L, 1e5)):
        hard_core = exact.tonks(particles, L, barrier).energy
        correction = exact.strong_coupling(particles, L, 1e5, barrier).energy - hard_core
        assert correction == approx(energy - hard_core, rel=1e-4)


@pytest.mark.parametrize("barrier", [1.0, -1.0])
def test_strong_coupling_matches_few_body(barrier):
    hard_core = pair(exact.tonks(2, L, barrier, 0.3))
    correction = pair(exact.strong_coupling(2, L, 1e4, barrier, 0.3)) - hard_core
    assert correction == approx(pair(exact.few_body(2, L, 1e4, barrier, 0.3)) - hard_core, rel=2e-3)


@pytest.mark.parametrize("flux", [0.0, 0.3, 0.5])
@pytest.mark.parametrize("barrier", [1e12, 1.0, 1e-3, -1.0, -10.0])
def test_mean_field_reaches_the_ideal_gas(barrier, flux):
    field, gas = exact.gross_pitaevskii(5, L, 0, barrier, flux), exact.ideal(5, L, barrier, flux)
    assert pair(field) == approx(pair(gas), abs=1e-8)
    assert field.density(X) == approx(gas.density(X), abs=1e-7)


@pytest.mark.parametrize("flux", [0.45, 0.5, 0.55])
@pytest.mark.parametrize("barrier", [0.3, 5.0, -0.3, -2.0])
def test_mean_field_finds_the_lowest_solution(barrier, flux):
    coarse, fine = (lattice_mean_field(5, 0.5, barrier, flux, sites) for sites in (80, 160))
    assert exact.gross_pitaevskii(5, L, 0.5, barrier, flux).energy == approx((4 * fine - coarse) / 3, abs=3e-4)


def test_mean_field_at_half_flux_continues_the_solution_from_below():
    below, at = (exact.gross_pitaevskii(5, L, 0.5, 0.3, flux) for flux in (0.5 - 1e-7, 0.5))
    assert at.current < -0.1
    assert pair(at) == approx(pair(below), rel=1e-5)


def test_mean_field_limits_and_current():
    assert exact.gross_pitaevskii(5, L, 0.3, 0, 0.8).energy == approx(0.75 + exact.bethe_ring(5, L, 0, 0.8), rel=1e-9)
    assert exact.gross_pitaevskii(100, L, 0.99e-3, 1e8).energy == approx(exact.bethe_box(100, L, 1e-3), rel=1e-4)
    slope = current_from(lambda flux: exact.gross_pitaevskii(5, L, 0.3, 1, flux).energy, 0.3)
    assert exact.gross_pitaevskii(5, L, 0.3, 1, 0.3).current == approx(slope)


@pytest.mark.parametrize(("particles", "degree", "tolerance"), [(2, None, 1e-8), (3, 12, 1e-6), (4, 8, 1e-3)])
def test_few_body_matches_bethe(particles, degree, tolerance):
    result, energy = exact.few_body(particles, L, 1, 0, 0.3, degree), exact.bethe_ring(particles, L, 1, 0.3)
    assert result.energy == approx(energy, rel=tolerance)
    assert abs(result.energy - energy) <= result.energy_error


@pytest.mark.parametrize("barrier", [1.0, -1.0, -4.0])
@pytest.mark.parametrize("particles", [1, 2])
def test_few_body_reaches_the_free_gases(particles, barrier):
    for coupling, solver in (0, exact.ideal), (1e8, exact.tonks):
        result, limit = exact.few_body(particles, L, coupling, barrier, 0.3), solver(particles, L, barrier, 0.3)
        assert abs(result.energy - limit.energy) < result.energy_error + 1e-6 < 1e-2
        assert abs(result.current - limit.current) < result.current_error + 1e-6 < 1e-2


def test_few_body_box_and_current():
    assert exact.few_body(2, L, 1, 1e7).energy == approx(exact.bethe_box(2, L, 1))
    slope = current_from(lambda flux: exact.few_body(2, L, 1, 2, flux).energy, 0.3)
    assert exact.few_body(2, L, 1, 2, 0.3).current == approx(slope, rel=1e-5)


def test_pairing_matches_diagonalisation_mode_by_mode():
    mu, pairing, n = -1.0, 0.4, np.arange(60.0)
    levels, vectors = linalg.eigh_tridiagonal(-2 * mu * n, pairing * np.sqrt((2 * n + 1) * (2 * n + 2))[:-1])
    grand, particles = levels[0], 2 * n @ vectors[:, 0] ** 2  # k = 0, in the states |2n⟩
    for k in 2 * pi / L * np.arange(1, 201):  # ±k, in the states |n, n⟩
        levels, vectors = linalg.eigh_tridiagonal(2 * (k**2 - mu) * n, 2 * pairing * n[1:])
        grand, particles = grand + levels[0], particles + 2 * n @ vectors[:, 0] ** 2
    grand -= pairing**2 * L**2 / (2 * pi**2 * 200.5)  # the remaining modes, to second order
    result = exact.bogoliubov_pairing(L, mu, pairing)
    assert (result.energy, result.particles) == approx((grand + mu * particles, particles), rel=1e-6)
    assert exact.bogoliubov_pairing(L, mu, -pairing) == result
    assert exact.bogoliubov_pairing(L, mu, 0) == exact.PairedState(0, 0)


def test_density_keeps_the_shape_of_its_argument():
    for state in exact.tonks(3, L, 1), exact.gross_pitaevskii(3, L, 1, 1):
        assert type(state.density(1)) is float
        assert state.density([[1, 1 + L], [1 - L, -1]]) == approx(np.full((2, 2), state.density(1)))
        with pytest.raises(InputError, match="x must"):
            state.density([0, np.nan])


@pytest.mark.parametrize(
    ("solver", "arguments", "message"),
    [
        (exact.bethe_ring, (10_001, L, 1), "limit of 10000"),
        (exact.bethe_ring, (2.5, L, 1), "particles"),
        (exact.bethe_ring, (2, L, -1), "coupling"),
        (exact.bethe_box, (2, 0, 1), "length"),
        (exact.bethe_box, (2, 1e200, 1), "length"),
        (exact.lieb_liniger, (0,), "gamma"),
        (exact.ideal, (2, L, np.inf), "barrier"),
        (exact.tonks, (2, L, 1, np.nan), "flux"),
        (exact.tonks, (2, L, -1e4), "shallower"),
        (exact.strong_coupling, (2, L, 0, 1), "coupling"),
        (exact.gross_pitaevskii, (2, L, 1e9, 1), "limit"),
        (exact.gross_pitaevskii, (2, L, 1, 1, 0, 2), "degree"),
        (exact.few_body, (5, L, 1, 1), "limit of 4"),
        (exact.few_body, (2, L, 1e12, 1), "coupling"),
        (exact.few_body, (2, L, 1, 1, 0, 40), "degree"),
        (exact.bogoliubov_pairing, (L, -1, 0.5), "no ground state"),
        (exact.bogoliubov_pairing, (1e6, -1, 0.1), "1e5"),
    ],
)
def test_bad_input_is_named(solver, arguments, message):
    with pytest.raises(InputError, match=message):
        solver(*arguments)
