"""The reference dynamics against ground states, limits and an independent lattice calculation."""

from math import pi

import numpy as np
import pytest
from pytest import approx
from scipy import linalg

from cmpsmanifold import exact
from exact_dynamics import pair_quench, tonks_quench, tonks_ramp

L = 4.0
X = np.array([0.0, 0.5, 2.0, 3.0])
TIMES = np.array([0.0, 0.3, 1.0])


def lattice(sites, barrier, flux):
    """One particle by finite differences: the Hamiltonian and the current operator."""
    hop = np.exp(-2j * pi * flux / sites) * np.roll(np.eye(sites), 1, axis=1) * (sites / L) ** 2
    hamiltonian = 2 * np.eye(sites) * (sites / L) ** 2 - hop - hop.conj().T
    hamiltonian[0, 0] += barrier * sites / L
    return hamiltonian, -1j * (hop - hop.conj().T) / sites


@pytest.mark.parametrize(("particles", "before", "after"), [(1, 0.0, 1.0), (2, 1.0, -1.0)])
def test_quench_matches_a_lattice(particles, before, after):
    sites, flux = 400, 0.3 + (particles - 1) / 2
    start = linalg.eigh(lattice(sites, before, flux)[0], subset_by_index=[0, particles - 1])[1]
    hamiltonian, current = lattice(sites, after, flux)
    energies, vectors = linalg.eigh(hamiltonian)
    states = vectors @ (np.exp(-1j * np.outer(TIMES, energies))[..., None] * (vectors.conj().T @ start))
    run = tonks_quench(particles, L, before, after, 0.3, TIMES)
    assert run.current == approx([np.vdot(state, current @ state).real for state in states], abs=3e-4)
    assert run.density(X) == approx(np.sum(np.abs(states[:, (100 * X).astype(int)]) ** 2, -1) * 100, abs=5e-3)


def test_quench_is_converged_and_starts_in_the_ground_state():
    coarse, fine = (tonks_quench(3, L, 0.5, 3.0, 0.3, TIMES, modes) for modes in (4096, 8192))
    assert coarse.current == approx(fine.current, abs=1e-4)
    assert coarse.density(X) == approx(fine.density(X), abs=1e-4)
    ground = exact.tonks(3, L, 0.5, 0.3)
    assert fine.current[0] == approx(ground.current, abs=1e-4)
    assert fine.density(X)[0] == approx(ground.density(X))


def test_a_slow_ramp_follows_the_ground_state():
    run = tonks_ramp(2, L, 2.0, lambda t: 0.3 * np.sin(pi * t / 80) ** 2, [40.0], modes=32, step=5e-4)
    ground = exact.tonks(2, L, 2.0, 0.3)
    assert run.current[0] == approx(ground.current, abs=2e-3)
    assert run.density(X)[0] == approx(ground.density(X), abs=2e-3)


def test_a_ramp_without_a_barrier_keeps_the_winding():
    run = tonks_ramp(3, L, 0.0, lambda t: t, TIMES, modes=16, step=1e-2)
    assert run.current == approx(-3 * TIMES * 4 * pi / L**2, abs=1e-10)


def test_a_pair_starts_in_the_ground_state_and_is_converged():
    coarse, fine = (pair_quench(L, 2.0, 0.5, 2.0, 0.3, TIMES, modes) for modes in (32, 48))
    assert fine.current[0] == approx(exact.few_body(2, L, 2.0, 0.5, 0.3).current, abs=1e-3)
    assert coarse.current == approx(fine.current, abs=1e-3)


def test_a_free_pair_is_twice_one_particle():
    pair, single = pair_quench(L, 0.0, 0.5, 2.0, 0.3, TIMES, modes=32), tonks_quench(1, L, 0.5, 2.0, 0.3, TIMES)
    assert pair.current == approx(2 * single.current, abs=1e-3)
    assert pair.density(X) == approx(2 * single.density(X), abs=5e-3)
