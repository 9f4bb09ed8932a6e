"""A laboratory with an axial trap, and with fermions."""

import math

import pytest
from pytest import approx

import cmpsmanifold as cm

TUBE = {"axial_frequency": "50 Hz", "transverse_frequency": "20 kHz"}


def test_a_tube_has_the_levels_of_its_trap():
    """Kohn's theorem: the lowest gap is the trap's frequency at any coupling."""
    lab = cm.Laboratory("Rb87", **TUBE, scattering_length="100 a0")
    levels = cm.spectrum(lab.hamiltonian(), particles=2, levels=2)
    assert lab.hertz(levels.gaps[0]) == approx(50, rel=1e-3)
    split = lab.hamiltonian(barrier_height="1 kHz", barrier_waist="1 um")
    assert lab.hertz(split.potential(0.5)) - lab.hertz(lab.hamiltonian().potential(0.5)) == approx(1000 / math.e**0.5)
    with pytest.raises(cm.InputError, match="a tube has no rotation"):
        lab.hamiltonian(rotation_frequency="1 Hz")


def test_two_lithium_atoms_attract():
    """To first order they gain g ∫φ⁴ = 2ħω⊥a / (√(2π) a_z), with a_z = 5.797 µm."""
    fields = {"atom": "Li6", **TUBE, "scattering_length": "-30 a0"}
    result = cm.ground_state(cm.hamiltonian("laboratory", **fields), particles={"up": 1, "down": 1}, tolerance=1e-3)
    summary = cm.Laboratory(**fields).summary(result)
    assert summary["energy_hz"] - 50 == approx(-2 * 2e4 * 1.5875e-9 / (2 * math.pi) ** 0.5 / 5.797e-6, rel=0.1)
    assert summary["current_per_second"] == 0 and summary["gamma"] < 0


def test_fermions_on_a_ring():
    lab = cm.Laboratory(mass="40 u", statistics="fermi", radius=5e-6, transverse_frequency=2e4, scattering_length=-1e-9)
    assert lab.hamiltonian(rotation_frequency=1) == cm.hamiltonian(
        "gaudin-yang", length=lab.length, coupling=lab.coupling, flux=lab.flux(1)
    )
    with pytest.raises(cm.InputError, match="no barrier"):
        lab.hamiltonian(barrier_height="50 nK", barrier_waist="1 um")


@pytest.mark.parametrize("length", ["3 a0", "100 a0", "1300 a0", "-100 a0"])
def test_gamma_is_about_that_at_the_centre(length):
    lab = cm.Laboratory("Rb87", **TUBE, scattering_length=length)
    result = cm.ground_state(lab.hamiltonian(), particles=3, tolerance=1e-2)
    assert lab.gamma(3) == approx(lab.coupling / result.density(0.0), rel=0.45)


def test_a_crowded_tube_warns():
    with pytest.warns(UserWarning, match="weaker axial trap"):
        cm.Laboratory("Li6", **TUBE, scattering_length=0).check(200)
