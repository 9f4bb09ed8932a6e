"""Potentials and traps with flags, files and sweeps."""

import json
import math
import pickle
from collections.abc import Callable

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi
from plugin_support import fresh, run  # noqa: F401
from sweep_tools import assert_same

pytestmark = pytest.mark.usefixtures("fresh")


@attrs.frozen
class Mine:
    potential: Callable
    length: float = math.pi

    def terms(self):
        return bulk(dpsi.dag * dpsi + cm.profile(self.potential) * psi.dag * psi) + cm.wall()


def test_a_trap_is_solved_shown_and_resumed():
    line = "solve harmonic-trap --frequency 2 --coupling 0 --mean-particles 3 --bond-dim 1 -o trap.h5"
    assert json.loads(run(f"{line} --json").stdout)["energy"] == pytest.approx(3, rel=1e-3)
    shown = run("show trap.h5 --observable density(0)").stdout
    assert "solved within" in shown and "E/L" not in shown
    assert cm.load("trap.h5").density(-1.0) == pytest.approx(3 * math.exp(-1) / math.sqrt(math.pi), rel=1e-2)
    assert "Found this run" in run(line).stderr
    assert "frequency is 2.0 there" in run(f"{line} --frequency 3").stderr


def test_fermions_in_a_trap_are_solved_plotted_and_resumed():
    line = "solve fermi-trap --frequency 2 --coupling 0 --particles up=2,down=1 --tolerance 1e-2 -o trap.h5"
    printed = json.loads(run(f"{line} --json").stdout)
    assert printed["method"] == "ordered" and abs(printed["energy"] - 5) < printed["energy_error"] < 0.05
    assert "passes of the ordered cMPS" in run("show trap.h5").stdout
    assert "trap.png" in run("plot trap.h5 --quantity density").stdout
    assert "Found this run" in run(line).stderr


def test_a_run_file_sweeps_a_trap_and_continues(tmp_path):
    parameters, solver = "coupling = 0\nfrequency = [1, 2]", "particles = 3"
    (tmp_path / "run.toml").write_text(f'hamiltonian = "harmonic-trap"\n[parameters]\n{parameters}\n[solver]\n{solver}')
    assert cm.sweep("run.toml", output="run.h5", workers=1)["energy"] == pytest.approx([1.5, 3], rel=1e-3)
    assert cm.sweep("run.toml", output="run.h5", workers=1, callback=pytest.fail).converged


def test_functions_reach_the_workers_and_the_file_holds_their_numbers():
    """One particle in V = 2q cos 2x between walls has Mathieu's b₁(q) for its energy."""
    from scipy.special import mathieu_b

    def potentials(*strengths):
        return [lambda x, q=q: 2 * q * math.cos(2 * x) for q in strengths]

    arguments = {"particles": 1, "output": "run.h5", "warm_start": False}
    table = cm.sweep(Mine(np.cos), potential=potentials(0.5, 1), workers=2, **arguments)
    assert table["energy"] == pytest.approx(mathieu_b(1, [0.5, 1]), rel=1e-4)
    result = cm.load("run.h5").result(1)
    assert result.density(math.pi / 2) > 2.5 * result.density(math.pi / 4)
    assert_same(pickle.loads(pickle.dumps(result)), result)
    with pytest.raises(cm.FileError, match="terms of Mine have changed"):
        cm.sweep(Mine(np.cos), potential=potentials(0.5, 1.001), workers=1, **arguments)
