"""The observables of ground states, against exact gases."""

import numpy as np
import pytest
from scipy.optimize import brentq

import cmpsmanifold as cm
from cmpsmanifold import exact


def ring(length, coupling, barrier, flux=0.0):
    return cm.hamiltonian("barrier-ring", length=length, coupling=coupling, barrier=barrier, flux=flux)


def test_friedel_oscillations_and_the_dip_of_a_tonks_gas():
    result = cm.ground_state(ring(48, 250, 2), particles=12, tolerance=1e-3)
    tonks, x = exact.tonks(12, 48, 2), np.linspace(-24, 24, 385)
    np.testing.assert_allclose(result.density(x), tonks.density(x), atol=0.02 * 0.25, rtol=0)
    half_way = (0.25 + tonks.density(0)) / 2
    assert result.dip_width() == pytest.approx(2 * brentq(lambda x: tonks.density(x) - half_way, 0, 2), rel=0.03)
    assert result.g2(3.0, 3.0) < 1e-3


def test_the_density_of_a_weakly_interacting_gas():
    result = cm.ground_state(ring(120, 0.0045, 1), particles=18, tolerance=1e-2)
    field, x = exact.gross_pitaevskii(18, 120, 0.0045, 1), np.linspace(-60, 60, 97)
    np.testing.assert_allclose(result.density(x), field.density(x), atol=0.02 * 0.15, rtol=0)


def test_one_particle_has_the_momenta_of_its_wave_function():
    """In a δ barrier, the amplitude of the mode n is proportional to 1/((2π/L)²(n − Ω)² − E)."""
    result, n = cm.ground_state(ring(5, 0, 1, flux=1.3), particles=1, tolerance=1e-2), np.arange(-200, 201)
    weights = ((2 * np.pi / 5 * (n - 1.3)) ** 2 - exact.ideal(1, 5, 1, 1.3).energy) ** -2.0
    np.testing.assert_allclose(result.momentum_distribution(n), weights / weights.sum(), atol=2e-3)


def test_the_amplitude_of_one_particle():
    found = cm.current_amplitude(ring(10, 0, 1), particles=1, tolerance=1e-2)
    true = max(abs(exact.ideal(1, 10, 1, flux).current) for flux in np.linspace(0.25, 0.45, 41))
    assert found.converged and found.value == pytest.approx(true, rel=0.02)
    assert abs(found.value - true) <= found.error
