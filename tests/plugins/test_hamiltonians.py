"""The built-in Hamiltonians, each against a result found by other means."""

import math
import runpy
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import integrate

import cmpsmanifold as cm
from cmpsmanifold import exact
from cmpsmanifold.testing import check_hamiltonian
from solve_support import assert_current, assert_solved

EXAMPLES = {
    "barrier-ring": {"length": 5, "coupling": 1, "barrier": -0.4, "flux": 0.3},
    "lieb-liniger": {"length": 5, "coupling": 1, "flux": 0.3},
    "box": {"length": 5, "coupling": 1},
    "three-body": {"length": 5, "three_body": 2, "coupling": 1, "barrier": 0.7, "flux": 0.3},
    "pairing": {"length": 5, "pairing": -0.3, "coupling": 1},
    "gaussian-ring": {"length": 5, "coupling": 1, "height": 2, "width": 0.4, "flux": 0.3},
    "squid": {"length": 5, "coupling": 1, "barrier": 0.5, "second_barrier": 0.3, "second_at": 0.4, "flux": 0.3},
    "lattice-ring": {"length": 5, "coupling": 1, "depth": 2, "sites": 3, "flux": 0.3},
    "harmonic-trap": {"coupling": 1, "frequency": 2},
    "double-well": {"coupling": 1, "frequency": 2, "height": 2, "width": 0.4, "tilt": 0.1},
    "fermi-trap": {"coupling": -1, "frequency": 2},
    "mixture-trap": {"frequency": 2, "coupling_a": 1, "coupling_b": 2, "coupling_ab": -0.5, "mass_ratio": 2},
    "mixture": {
        "length": 5,
        "coupling_a": 1,
        "coupling_b": 2,
        "coupling_ab": -0.5,
        "barrier": 0.5,
        "mass_ratio": 2,
        "flux_a": 0.2,
    },
    "dipolar-ring": {"length": 5, "strength": 0.2, "width": 0.3, "barrier": 0.5, "flux": 0.3},
    "soft-core-ring": {"length": 5, "coupling": 1, "strength": 2, "range": 0.8},
    "gaudin-yang": {"length": 5, "coupling": 1, "barrier": 0.5, "flux": 0.3},
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_hermitian_with_the_right_gradient(name):
    check_hamiltonian(cm.hamiltonian(name, **EXAMPLES[name]))


@pytest.mark.parametrize("name", EXAMPLES)
def test_direct_construction_checks_every_field(name):
    cls, good = cm.plugins().hamiltonians[name], EXAMPLES[name]
    for field in attrs.fields(cls):
        assert field.metadata["help"]
        out_of_range = {"length": [0, -1], "coupling": [-1e-9], "three_body": [-1]}.get(field.name, [])
        out_of_range = [] if field.name == "coupling" and "attract" in field.metadata["help"] else out_of_range
        out_of_range += [] if field.metadata["infinite"] else [math.inf]
        for wrong in (math.nan, -math.inf, "1", None, True, 1j, *out_of_range):
            with pytest.raises(cm.InputError, match=field.name):
                cls(**good | {field.name: wrong})


@pytest.mark.parametrize("r", [0, 0.1, 1.5, 2.99, 3.01, 50, 1e7])
def test_the_dipolar_force_is_the_mean_over_the_tube(r):
    """Dipoles along the tube have (2r² − s²)/2(r² + s²)^(5/2) at the transverse distance s. Integrated by parts."""
    width, ring = 0.3, cm.hamiltonian("dipolar-ring", length=5, strength=1, width=0.3)
    s = np.linspace(0, 12 * width, 40_001) + 1e-9
    mean = integrate.simpson(s**3 * np.exp(-(s**2) / (2 * width**2)) / (r**2 + s**2) ** 1.5, x=s) / (2 * width**4)
    assert ring.force(np.array([r]))[0] == pytest.approx(mean, rel=1e-7, abs=0)


def test_lieb_liniger_with_flux_against_bethe():
    gas = {"length": 6, "coupling": 1.0, "flux": 0.2}
    result = cm.ground_state(cm.hamiltonian("lieb-liniger", **gas), particles=4, tolerance=1e-2)
    assert_solved(result, exact.bethe_ring(4, **gas), error=2e-3)
    assert result.current == pytest.approx(-4 * 0.2 * 4 * math.pi / 6**2, rel=1e-6)


def test_a_well_against_diagonalisation():
    ring = {"length": 4, "coupling": 1.0, "barrier": -0.4, "flux": 0.15}
    result = cm.ground_state(cm.hamiltonian("barrier-ring", **ring), particles=3, tolerance=1e-2)
    assert_solved(result, truth := exact.few_body(3, **ring, degree=10), error=2e-3)
    assert_current(result, truth, error=2e-3, bar=0.02)


def test_three_body_against_mean_field():
    """N particles in one plane wave, and the second order of the two-body repulsion that they then feel."""
    N, L, g, c = 6, 4, 2e-3, 1e-3
    gas = cm.hamiltonian("three-body", length=L, three_body=g, coupling=c)
    result = cm.ground_state(gas, particles=N, tolerance=1e-2)
    mean_field = g * N * (N - 1) * (N - 2) / L**2 + c * N * (N - 1) / L
    second_order = -N * (N - 1) * (c + 3 * g * (N - 2) / L) ** 2 / 12
    assert_solved(result, mean_field + second_order, error=1e-3, bar=2e-3, doubt=5e-4)


def test_three_body_without_its_own_term_is_the_barrier_ring():
    ring = cm.hamiltonian("barrier-ring", **EXAMPLES["barrier-ring"])
    assert cm.hamiltonian("three-body", three_body=0, **EXAMPLES["barrier-ring"]).terms() == ring.terms()


def test_pairing_against_bogoliubov():
    L, mu, pairing = 8, -1.0, 0.3
    result = cm.ground_state(cm.hamiltonian("pairing", length=L, pairing=pairing), chemical_potential=mu, bond_dim=4)
    known = exact.bogoliubov_pairing(L, mu, pairing)
    assert_solved(result, known, error=0.01, bar=0.1)
    assert result.energy - mu * result.particles == pytest.approx(known.energy - mu * known.particles, rel=1e-3)
    assert result.particles == pytest.approx(known.particles, rel=1e-2)


@pytest.fixture(scope="module")
def stranger():
    code = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "example_plugin" / "cmpsmanifold_example.py"))
    return code["KerrRing"]


@pytest.mark.parametrize(
    "optimiser",
    [
        "lbfgs",
        "conjugate-gradient",
        "euler-tdvp",
        "pymanopt-steepest-descent",
        "pymanopt-conjugate-gradient",
        "pymanopt-trust-regions",
    ],
)
def test_a_new_hamiltonian_has_every_optimiser(stranger, optimiser):
    """At D = 1 the field is constant, so E − μN = (cL + K)N²/L² − μN, which is −3 at its minimum."""
    objective = cm.Objective(stranger(length=4, coupling=0.5, kerr=1), chemical_potential=1.5)
    found = cm.minimise(objective, cm.CMPS([[0]], [[0.7]], [[1]], length=4), optimiser)
    assert found.converged
    assert found.value == pytest.approx(-3, rel=1e-6)


@pytest.mark.parametrize(
    ("ensemble", "pairs"), [({"particles": 3}, 6), ({"mean_particles": 3}, 9), ({"chemical_potential": 1.5}, 16)]
)
def test_a_new_hamiltonian_has_every_ensemble(stranger, ensemble, pairs):
    """At D = 1 the energy is (cL + K)/L² times ⟨N(N − 1)⟩."""
    result = cm.ground_state(stranger(length=4, coupling=0.5, kerr=1), bond_dim=1, **ensemble)
    assert result.converged
    assert result.energy == pytest.approx(3 / 16 * pairs, rel=1e-3)
