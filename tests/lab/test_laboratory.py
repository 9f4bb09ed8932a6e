"""The laboratory's units, against conversions that are written out here with their own constants."""

import gc
import pickle
import warnings
from math import pi, sqrt

import attrs
import numpy as np
import pytest
from pytest import approx

import cmpsmanifold as cm
from cmpsmanifold._base import caveats
from cmpsmanifold._lab import LaboratoryWarning
from cmpsmanifold._lab.quantities import ENERGY, FREQUENCY, LENGTH, MASS, TIME, quantity

H, BOLTZMANN, DALTON = 6.62607015e-34, 1.380649e-23, 1.6605390666e-27
HBAR, RUBIDIUM = H / (2 * pi), 86.9091805 * DALTON
NUMBERS = {"atom": "Rb87", "radius": 5e-6, "transverse_frequency": 20e3, "scattering_length": 5.3e-9}


@pytest.fixture(scope="module")
def lab():
    return cm.Laboratory(**NUMBERS)


def bethe_in_hertz(atoms, mass, radius, frequency, scattering_length):
    """With the ring as the unit of length, and Olshanii's own a⊥ = √(2ħ/mω) and one-dimensional scattering length."""
    width, ring = sqrt(2 * HBAR / (mass * 2 * pi * frequency)), 2 * pi * radius
    length_1d = -(width**2) / (2 * scattering_length) * (1 - 1.4603545 * scattering_length / width)
    return cm.exact.bethe_ring(atoms, 1, -2 / length_1d * ring) * HBAR**2 / (2 * mass * ring**2) / H


def test_the_solver_gives_bethes_energy_in_hertz(lab):
    result = cm.ground_state(lab.hamiltonian(), particles=30, tolerance=3e-4)
    expected = bethe_in_hertz(30, RUBIDIUM, 5e-6, 20e3, 5.3e-9)
    assert lab.hertz(result.energy) == approx(expected, rel=3e-4)
    assert lab.nanokelvin(result.energy) == approx(1e9 * H * expected / BOLTZMANN, rel=3e-4)


@pytest.mark.parametrize("scattering_length", [1e-10, 2e-8, 1.4e-7])  # the resonance is at 1.44e-7
def test_the_coupling_follows_olshanii_up_to_the_resonance(scattering_length):
    lab = cm.Laboratory("Na", radius=8e-6, transverse_frequency=2e4, scattering_length=scattering_length)
    expected = bethe_in_hertz(9, 22.98976928 * DALTON, 8e-6, 2e4, scattering_length)
    assert lab.hertz(cm.exact.bethe_ring(9, lab.length, lab.coupling)) == approx(expected, rel=1e-6)


@pytest.mark.parametrize(("rotation", "winding"), [(1.0, 0), (-1.0, 0), (4.0, 1)])
def test_a_smooth_ring_does_not_notice_the_frame(lab, rotation, winding):
    result = cm.ground_state(lab.hamiltonian(rotation_frequency=rotation), particles=6, bond_dim=4)
    numbers, speed = lab.summary(result), winding * HBAR / (RUBIDIUM * 5e-6)
    assert numbers["rotation_frequency_hz"] == approx(rotation)
    assert numbers["lab_frame_current_per_second"] == approx(6 * speed / (2 * pi * 5e-6), abs=0.1)
    assert numbers["current_per_second"] == approx(6 * speed / (2 * pi * 5e-6) - 6 * rotation, abs=0.1)
    at_rest = bethe_in_hertz(6, RUBIDIUM, 5e-6, 20e3, 5.3e-9)
    assert numbers["lab_frame_energy_hz"] == approx(at_rest + 3 * RUBIDIUM * speed**2 / H, rel=1e-2)


def test_a_stirred_ideal_gas_matches_plane_waves_in_si_units():
    angle, n = np.linspace(-pi, pi, 512, endpoint=False), np.arange(-50, 51)
    barrier, waves = BOLTZMANN * 1e-10 * np.exp(-2 * (5e-6 * angle / 2e-6) ** 2), np.exp(1j * np.outer(angle, n))
    at_rest = (np.diag((HBAR * n / 5e-6) ** 2 / (2 * RUBIDIUM)) + waves.conj().T * barrier @ waves / 512) / H
    orbital = np.linalg.eigh(at_rest - np.diag(1.5 * n))[1][:, 0]  # H − ωL_z, in hertz
    current = 10 * np.abs(orbital) ** 2 @ n * HBAR / (RUBIDIUM * 2 * pi * 5e-6**2)

    lab = cm.Laboratory(**NUMBERS | {"scattering_length": 0})
    ring = lab.hamiltonian(barrier_height="0.1 nK", barrier_waist="2 um", rotation_frequency=1.5)
    numbers = lab.summary(cm.ground_state(ring, particles=10, bond_dim=1))
    assert numbers["lab_frame_energy_hz"] == approx(10 * np.vdot(orbital, at_rest @ orbital).real, rel=5e-3)
    assert numbers["lab_frame_current_per_second"] == approx(current, abs=0.03)
    assert numbers["current_per_second"] == approx(current - 15, abs=0.03)


def test_conversions_take_numbers_and_arrays(lab):
    assert type(lab.hertz(np.float32(2))) is float
    assert lab.hertz([[1, np.nan]]) == approx(np.array([[1, np.nan]]) * H / (8e-12 * pi**2 * RUBIDIUM), nan_ok=True)
    assert lab.micrometres(lab.hamiltonian().length) == approx(10 * pi)
    assert lab.nanokelvin(lab.energy(["50 nK", "1 uK"])) == approx([50, 1000])
    assert lab.hertz(lab.energy("1 kHz")) == approx(1000)
    assert lab.rotation_frequency(lab.flux([1, 2])) == approx([1, 2])
    assert lab.seconds(lab.time("20 ms")) == approx(0.02)
    assert lab.seconds(2 * pi / 0.3) == approx(1 / lab.hertz(0.3))
    for bad in "1", 1j, None, [[1], [1, 2]]:
        with pytest.raises(cm.InputError, match="real number"):
            lab.hertz(bad)


def test_text_and_numbers_make_the_same_laboratory(lab):
    assert cm.Laboratory("Rb87", radius="5 µm", transverse_frequency="20kHz", scattering_length="5.3 nm") == lab
    assert pickle.loads(pickle.dumps(lab)) == lab
    assert attrs.evolve(lab, radius="10 um").length == approx(2 * lab.length)
    for other in {"atom": "87rb"}, {"atom": "Rb-87"}, {"atom": None, "mass": "86.9091805 u"}:
        assert cm.Laboratory(**NUMBERS | other).mass / RUBIDIUM == approx(1, rel=1e-8)


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("5 μm", LENGTH, 5e-6),
        (" .5e1\u2009um ", LENGTH, 5e-6),
        ("5e-6", LENGTH, 5e-6),
        ("100 a₀", LENGTH, 5.29177e-9),
        ("−50 nK", ENERGY, -5e-8),
        ("1 kHz", ENERGY, 4.79924e-8),
        ("2 mHz", FREQUENCY, 2e-3),
        ("2 MHz", FREQUENCY, 2e6),
        ("6.283185 rad/s", FREQUENCY, 1),
        ("3 ms", TIME, 3e-3),
        ("1 u", MASS, DALTON),
    ],
)
def test_quantities_are_read(text, kind, expected):
    assert quantity("it", text, kind) == approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"atom": "Rb"}, "Rb85 or Rb87"),
        ({"atom": "K40", "statistics": "bose"}, "statistics .fermi."),
        ({"radius": None}, "or a tube"),
        ({"axial_frequency": 50}, "or a tube"),
        ({"atom": "Rb870"}, "no isotope"),
        ({"atom": "Xx3"}, "such as 'Rb87'"),
        ({"atom": None}, "or a mass"),
        ({"mass": 1e-25}, "not both"),
        ({"atom": None, "mass": 87}, "86.9 u"),
        ({"radius": 5}, "SI units"),
        ({"radius": "5 nK"}, "a length"),
        ({"radius": "5,5 um"}, "point"),
        ({"radius": "10³ nm"}, "not its unit"),
        ({"radius": "1e999 um"}, "finite"),
        ({"radius": "um"}, "a number"),
        ({"transverse_frequency": 0}, "between"),
        ({"scattering_length": 100}, "100 a0"),
        ({"scattering_length": "-10 a0"}, "negative"),
        ({"scattering_length": "2000 a0"}, "past the confinement resonance"),
    ],
)
def test_a_bad_laboratory_is_named(change, message):
    with pytest.raises(cm.InputError, match=message):
        cm.Laboratory(**NUMBERS | change)


@pytest.mark.parametrize(
    ("barrier", "message"),
    [
        ({"barrier_height": 50e-9}, "barrier_waist is missing"),
        ({"barrier_height": 50, "barrier_waist": 1e-6}, "50 nK"),
        ({"barrier_height": 50e-9, "barrier_waist": 1}, "1 um"),
        ({"rotation_frequency": [1, 2]}, "real number"),
    ],
)
def test_a_bad_barrier_is_named(lab, barrier, message):
    with pytest.raises(cm.InputError, match=message):
        lab.hamiltonian(**barrier)


def test_the_chemical_potential_is_estimated_to_a_fifth(lab):
    for atoms in np.geomspace(0.5, 500, 12):
        exact = cm.exact.lieb_liniger(lab.gamma(atoms)).chemical_potential * (atoms / lab.length) ** 2
        assert lab.check(atoms) == approx(lab.hertz(exact) / 20e3, rel=0.2)


def test_a_gas_that_is_not_one_dimensional_warns(lab):
    with pytest.warns(LaboratoryWarning, match="transverse length"):
        cm.Laboratory(**NUMBERS | {"transverse_frequency": 20})
    ring = lab.hamiltonian()
    with pytest.warns(LaboratoryWarning, match="2000 atoms") as caught:
        cm.ground_state(ring, particles=2000, bond_dim=1)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        caveats.review(ring, 100)
        caveats.review(cm.hamiltonian("lieb-liniger", length=ring.length, coupling=ring.coupling), 2000)
    key = id(ring)
    del ring
    gc.collect()
    assert key not in caveats._CHECKS
