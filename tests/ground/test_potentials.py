"""Shaped ground states: potentials, several barriers, traps and the weakly interacting gas."""

import functools

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, exact, junction, profile
from shaped_support import gas, n, ring_of
from solve_support import assert_current, assert_solved, ring

SPOT = {"length": 4.0, "coupling": 1.0, "height": 3.0, "width": 0.3, "flux": 0.1}
SQUID = {"length": 4.0, "coupling": 1.0, "barrier": 1.0, "second_barrier": 0.6, "second_at": 0.4, "flux": 0.1}
OPTIMISERS = [
    "lbfgs",
    "conjugate-gradient",
    "pymanopt-steepest-descent",
    "pymanopt-conjugate-gradient",
    "pymanopt-trust-regions",
]


def spot(**changes):
    return cm.hamiltonian("gaussian-ring", **SPOT | changes)


def gaussian(x, height=3.0):
    return height * np.exp(-(np.minimum(x, 4 - x) ** 2) / 0.18)


@pytest.fixture(scope="module")
def pair():
    return exact.few_body(2, 4, 1, flux=0.1, potential=gaussian)


@pytest.fixture(scope="module")
def unbroken():
    checkpoints = []
    return cm.ground_state(spot(), particles=2, tolerance=2e-2, checkpoint=checkpoints.append), checkpoints


def test_a_gaussian_barrier(unbroken, pair):
    result = unbroken[0]
    assert_solved(result, pair, error=3e-3)
    assert_current(result, pair, error=5e-3, bar=0.05)
    assert result.state.envelope is not None
    assert result.error_parts["energy"]["grid"] > 0


def test_a_checkpoint_resumes_to_the_same_bits(unbroken):
    result, checkpoints = unbroken
    assert checkpoints[-1].status is cm.Status.UNFINISHED
    resumed = cm.ground_state(spot(), particles=2, tolerance=2e-2, initial=checkpoints[-1])
    assert resumed.converged
    assert (resumed.energy, resumed.energy_error) == (result.energy, result.energy_error)
    assert resumed.iterations == result.iterations


def test_a_warm_start_is_quick_and_follows_the_potential(unbroken):
    truth = exact.few_body(2, 4, 1, flux=0.11, potential=lambda x: gaussian(x, 3.3))
    warm = cm.ground_state(spot(height=3.3, flux=0.11), particles=2, tolerance=2e-2, initial=unbroken[0])
    assert_solved(warm, truth, error=4e-3)
    assert_current(warm, truth, error=1e-3, bar=0.05)
    assert warm.evaluations < unbroken[0].evaluations


def test_a_squid():
    truth = exact.few_body(2, 4, 1, 1, 0.1, barriers=[(1.6, 0.6)])
    result = cm.ground_state(cm.hamiltonian("squid", **SQUID), particles=2, tolerance=2e-2)
    assert_solved(result, truth, error=4e-3)
    assert_current(result, truth, error=5e-3, bar=0.12)
    assert len(result.state.joints) == 1
    assert result.density(0.0) < result.density(1.6) < result.density(2.8)


def test_a_junction_is_the_same_anywhere():
    truth = exact.few_body(2, 4, 1, 0.8, 0.1)
    here, there = (
        cm.ground_state(ring_of(gas(1) + junction(0.8 * n, at=x), 4, 0.1), particles=2, tolerance=2e-2)
        for x in (0.0, 2.7)
    )
    for result in (here, there):
        assert_solved(result, truth, error=4e-3)
        assert_current(result, truth, error=6e-3, bar=0.04)
    x = np.array([0.0, 0.5, 2.0, 3.0])
    assert there.density((x + 2.7) % 4) == pytest.approx(here.density(x), rel=0.02)


def test_a_lattice():
    truth = exact.few_body(2, 2, 2, potential=lambda x: 10 * np.sin(np.pi * x) ** 2)
    lattice = cm.hamiltonian("lattice-ring", length=2, coupling=2, depth=10, sites=2)
    result = cm.ground_state(lattice, particles=2, tolerance=2e-2)
    assert_solved(result, truth, error=4e-3)
    assert result.density(1.0) == pytest.approx(result.density(0.0), rel=0.02)
    assert result.density(0.5) < 0.7 * result.density(0.0)


def test_two_particles_in_a_trap():
    trap = cm.hamiltonian("harmonic-trap", coupling=1, frequency=2)
    result = cm.ground_state(trap, particles=2, tolerance=2e-2, method="uniform")
    assert_solved(result, exact.trapped_pair(1, 2), error=4e-3)
    assert result.current == 0
    x = np.linspace(-0.6, 0.6, 241) * result.length
    density = result.density(x)
    assert np.trapezoid(density, x) == pytest.approx(2, rel=1e-3)
    assert not density[np.abs(x) > 0.51 * result.length].any()
    assert density[np.abs(x) > 0.45 * result.length].max() < 1e-5 * density.max()  # the walls are not felt


@pytest.mark.parametrize(("ensemble", "pairs"), [("particles", 19 / 20), ("mean_particles", 1)])
def test_bond_dim_one_is_gross_pitaevskii(ensemble, pairs):
    truth = exact.gross_pitaevskii(20, 4, 0.02 * pairs, flux=0.1, potential=gaussian)
    result = cm.ground_state(spot(coupling=0.02), bond_dim=1, **{ensemble: 20})
    assert (result.status, result.bond_dim) == (cm.Status.CONVERGED, 1)
    assert result.energy == pytest.approx(truth.energy, rel=3e-6)
    assert result.current == pytest.approx(truth.current, rel=3e-3)
    x = np.linspace(0, 4, 9)
    assert result.density(x) == pytest.approx(truth.density(x), rel=1e-2)
    # Correlations lower E by about N²c²/12, as they do without a barrier, and a spread of N raises it by cN/L.
    above = 0.02**2 * 20 * 19 / 12 + 0.02 * 20 / 4 * (pairs == 1)
    assert above / 2 < result.energy_error < 5 * above


def test_a_table_is_its_function():
    x = np.linspace(0, 4, 201)
    table, function = (
        cm.ground_state(ring_of(gas(0.02) + bulk(V * n), 4), mean_particles=20, tolerance=5e-2)
        for V in (profile(x, gaussian(x)), profile(gaussian))
    )
    assert table.converged and function.converged
    assert table.energy == pytest.approx(function.energy, rel=1e-3)
    assert table.density(x) == pytest.approx(function.density(x), rel=1e-2)


@pytest.fixture(scope="module")
def three():
    """With a mean number, and the truth for exactly that many."""
    return cm.ground_state(spot(flux=0), mean_particles=3, bond_dim=2), exact.few_body(3, 4, 1, potential=gaussian)


def test_mean_particles_and_chemical_potential_are_conjugate(three):
    mean, truth = three
    fixed = cm.ground_state(spot(flux=0), chemical_potential=mean.chemical_potential, bond_dim=2)
    assert_solved(fixed, truth, error=0.2, bar=0.4)
    assert mean.converged
    assert mean.particles == pytest.approx(3, abs=1e-6)
    assert (fixed.particles, fixed.energy) == pytest.approx((3, mean.energy), rel=1e-3)


def test_the_bar_covers_a_small_mean_number(three):
    assert_solved(*three, error=0.2, bar=0.4)


@pytest.mark.parametrize(("coupling", "barrier", "flux", "N"), [(1e-3, 5, 0.25, 1000), (0.01, 20, 0, 1000)])
def test_a_weakly_interacting_gas_bends_around_its_barrier(coupling, barrier, flux, N):
    product = exact.gross_pitaevskii(N, 1, coupling * (N - 1) / N, barrier, flux)
    result = cm.ground_state(ring(1, coupling, barrier, flux), particles=N, tolerance=1e-3)
    # Correlations lower the product state's energy by less than twice the second order of a uniform gas.
    assert_solved(result, product, error=2e-4, bar=1e-3, doubt=(coupling * N) ** 2 / 6 / product.energy)
    assert result.energy < product.energy + result.energy_error
    assert result.state.envelope is not None
    assert result.current == (pytest.approx(product.current, rel=0.01) if flux else 0)


def test_epsilon_keeps_the_state_uniform_even_at_weak_coupling():
    result = cm.ground_state(ring(1, 0.01, 1), particles=20, bond_dim=2, epsilon=0.01)
    assert result.state.envelope is None
    assert_solved(result, exact.gross_pitaevskii(20, 1, 0.0095, 1), error=1e-3, bar=2e-3, doubt=5e-4)


@functools.cache
def product_energy(barriers):
    return exact.gross_pitaevskii(10, 4, 0.045, potential=gaussian, barriers=barriers).energy


class MatricesOnly:
    """Preconditioned descent by an optimiser that knows nothing of envelopes."""

    def minimise(self, objective, manifold, start, monitor):
        state = start
        while True:
            step = objective.precondition(state, objective.value_and_gradient(state)[1])
            found = cm.line_search(objective, manifold, state, cm.Tangent(-step.W, -step.Y))
            if found is None or monitor(state := found[0]):
                return


def test_an_optimiser_that_leaves_the_envelope_alone_does_not_converge():
    ring = ring_of(gas(0.05) + bulk(profile(gaussian) * n), 4)
    with pytest.warns(cm.ConvergenceWarning):
        assert not cm.ground_state(ring, particles=10, bond_dim=2, optimiser=MatricesOnly()).converged


@pytest.mark.parametrize("optimiser", OPTIMISERS)
def test_every_optimiser_shapes_the_gas(optimiser):
    """Only correlations take E below the product state's: by about N(N − 1)c²/12, as in a uniform gas."""
    terms = gas(0.05) + bulk(profile(gaussian) * n) + junction(0.6 * n, at=1.6)
    product, gain = product_energy(((1.6, 0.6),)), 90 * 0.05**2 / 12
    result = cm.ground_state(ring_of(terms, 4), particles=10, tolerance=5e-2, optimiser=optimiser)
    assert len(result.state.joints) == 1
    assert_solved(result, product - gain, bar=1e-2, doubt=gain / 2 / product)
    assert result.energy < product - gain / 4


def test_euler_steps_shape_the_gas_on_one_arc():
    """They are slow to build correlations, so this gas has few."""
    product = exact.gross_pitaevskii(10, 4, 0.018, flux=0.2, potential=gaussian)
    result = cm.ground_state(spot(coupling=0.02, flux=0.2), particles=10, tolerance=1e-2, optimiser="euler-tdvp")
    assert_solved(result, product, bar=1e-3, doubt=1e-3)
    assert result.current == pytest.approx(product.current, rel=0.01)
