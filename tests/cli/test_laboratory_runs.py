"""A laboratory's numbers on the command line and in run files."""

import json
import math

import pytest
from scipy import constants

import cmpsmanifold as cm
from plugin_support import fresh, run  # noqa: F401

pytestmark = pytest.mark.usefixtures("fresh")

TRAP = "--atom Rb87 --radius 5um --transverse-frequency 20kHz --scattering-length 100a0"
RUN_FILE = """\
hamiltonian = "laboratory"
[parameters]
atom = "Rb87"
radius = 5 µm
transverse_frequency = "20 kHz"
scattering_length = 100 a0
rotation_frequency = { start = 500 mHz, stop = 1 Hz, count = 2 }
[solver]
mean_particles = 3
bond_dim = 1
"""

MASS, RADIUS, A = 86.909180 * constants.atomic_mass, 5e-6, 100 * constants.value("Bohr radius")


def mean_field_hertz(atoms, rotation):
    """Of a uniform field at rest, seen from the turning frame."""
    omega = 2 * math.pi * 20e3
    g = 2 * constants.hbar * omega * A / (1 - 1.0326 * A / math.sqrt(constants.hbar / (MASS * omega)))
    speed = 2 * math.pi * RADIUS * rotation
    return (g * atoms**2 / (4 * math.pi * RADIUS) + atoms * MASS * speed**2 / 2) / constants.h


def test_solve_and_show_give_hertz_and_atoms_per_second():
    line = f"solve laboratory {TRAP} --rotation-frequency −1Hz --mean-particles 3 --bond-dim 1 -o lab.h5"
    printed = json.loads(run(f"{line} --json").stdout)
    assert printed["energy_hz"] == pytest.approx(mean_field_hertz(3, 1), rel=1e-3)
    assert printed["current_per_second"] == pytest.approx(3, rel=1e-3)
    assert printed["parameters"]["radius"] == 5e-6
    assert all(unit in run("show lab.h5").stdout for unit in (" Hz", " nK", "atoms per second"))
    assert "Found this run" in run(line.replace("5um", "5e-6")).stderr
    assert "radius must be a length" in run(line.replace("5um", "5nK")).stderr


def test_a_run_file_takes_units_with_or_without_quotes(tmp_path):
    (tmp_path / "run.toml").write_text(RUN_FILE, encoding="utf-8")
    table = cm.sweep("run.toml", workers=1)
    assert table["rotation_frequency"].tolist() == [0.5, 1.0]
    assert table["energy_hz"] == pytest.approx([mean_field_hertz(3, f) for f in (0.5, 1)], rel=1e-3)
    assert table["current_per_second"] == pytest.approx([-1.5, -3], rel=1e-3)
