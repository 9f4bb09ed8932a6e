"""Every observable of the ordered cMPS, mostly against free fermions in an oscillator."""

import math

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, profile, psi
from ordered_support import Gas, bosons, busch, covers, mixture, n, orbitals, oscillator

N = 3
X = np.random.default_rng(0).uniform(-4, 4, 12)


def kernel(x, y):
    x, y = np.broadcast_arrays(x, y)
    return (orbitals(N, x) * orbitals(N, y)).sum(0)


@pytest.fixture(scope="module")
def tonks():
    return cm.ground_state(bosons(oscillator, math.inf), particles=N)


@pytest.fixture(scope="module")
def fermions():
    f = cm.field("f", "fermi")
    return cm.ground_state(Gas(bulk(f.dpsi.dag * f.dpsi + profile(oscillator) * f.psi.dag * f.psi)), particles={"f": N})


def test_densities_of_one_and_two_particles(tonks):
    assert covers(tonks.density(X, errors=True), kernel(X, X), 0.02)
    assert tonks.density(100.0) == 0
    pairs = kernel(X, X) * kernel(0.3, 0.3) - kernel(X, 0.3) ** 2
    assert covers(tonks.g2(X, 0.3, normalised=False, errors=True), pairs, 0.02)


def test_fermions_have_their_sign(fermions):
    assert covers(fermions.g1(X, 0.3, normalised=False, errors=True), kernel(X, 0.3), 0.02)
    assert fermions.natural_occupations(N + 1) == pytest.approx([1] * N + [0], abs=1e-4)
    k = np.array([0, 0.4, 1.1])  # an orbital is its own Fourier transform, at x = 2k
    occupations = fermions.momentum_distribution(k * fermions.length / (2 * np.pi))
    assert occupations == pytest.approx(4 * np.pi / fermions.length * kernel(2 * k, 2 * k), rel=2e-3)


def test_the_structure_factor(tonks):
    x, k = np.linspace(-9, 9, 400), np.array([0, 0.5, 2.0])
    waves = np.einsum("ax,bx,kx->kab", orbitals(N, x), orbitals(N, x), np.exp(1j * k[:, None] * x)) * (x[1] - x[0])
    exact = 1 - (np.abs(waves) ** 2).sum((1, 2)) / N
    assert tonks.structure_factor(k * tonks.length / (2 * np.pi)) == pytest.approx(exact, abs=5e-4)


def test_the_entropy_of_an_interval(tonks):
    t, weights = np.polynomial.legendre.leggauss(30)
    p = np.linalg.eigvalsh(orbitals(N, 1.25 * t + 0.25) * weights * 1.25 @ orbitals(N, 1.25 * t + 0.25).T)
    assert covers(tonks.entanglement_entropy(-1, 1.5, errors=True), -(p @ np.log(p) + (1 - p) @ np.log(1 - p)), 0.02)


def test_operators(tonks):
    """By the virial theorem, and since Σ (x_i − x_j)² = N Σ x² − (Σ x)²."""
    assert covers(tonks.expectation(bulk(dpsi.dag * dpsi), errors=True), N**2 / 4, 0.02)
    assert covers(tonks.expectation(bulk(profile(oscillator) * n), errors=True), N**2 / 4, 0.02)
    assert covers(tonks.expectation(cm.pair(lambda r: r * r), errors=True), N**3 - N, 0.02)
    assert tonks.number_variance() == 0
    with pytest.raises(cm.InputError, match="correlation_length"):
        tonks.correlation_length()


@pytest.mark.parametrize("coupling", [-1, 2, math.inf])
def test_the_contact_is_the_slope_of_the_energy(coupling):
    c = min(coupling, 1e4)
    exact = c**2 * (busch(c * 1.001) - busch(c * 0.999)) / (0.002 * c)
    assert covers(cm.ground_state(bosons(oscillator, coupling), particles=2).contact(errors=True), exact, 0.1)


def test_two_species():
    result = cm.ground_state(mixture("fermi", 0, oscillator), particles={"a": 2, "b": 1}, tolerance=1e-3)
    first, second = orbitals(2, X), orbitals(2, 0.3)
    assert covers(result.g1(X, 0.3, species="a", normalised=False, errors=True), second @ first, 0.15)
    pairs = (first**2).sum(0) * second[0] ** 2
    assert covers(result.g2(X, 0.3, species=("a", "b"), normalised=False, errors=True), pairs, 0.15)


def test_a_flux_behind_a_wall_is_a_phase():
    ring = Gas(bulk(dpsi.dag * dpsi + 0 * psi.dag**2 * psi**2) + cm.wall(at=1), 2.0, 0.3)
    result = cm.ground_state(ring, particles=2)
    assert result.g1(1.5, 0.5) == pytest.approx(np.exp(0.3j * np.pi), abs=1e-3)
    assert result.condensate_fraction() == pytest.approx(1, abs=1e-4)
    assert abs(result.natural_orbital(0.0)) == pytest.approx(1, abs=5e-3)
