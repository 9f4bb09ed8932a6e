"""Levels on the command line, in files and in sweeps."""

import csv
import io
import json
import pickle

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi
from cmpsmanifold._cli import spectrum as command
from plugin_support import fresh, run  # noqa: F401
from sweep_tools import assert_same, crashed_sweep

pytestmark = pytest.mark.usefixtures("fresh")

RING = {"length": 6, "coupling": 1, "barrier": 1, "flux": 0.5}
SOLVER = {"particles": 6, "levels": 2, "bond_dim": 4}
LINE = "spectrum barrier-ring " + " ".join(f"--{key.replace('_', '-')} {x}" for key, x in (RING | SOLVER).items())


@pytest.fixture(scope="module")
def levels():
    return cm.spectrum(cm.hamiltonian("barrier-ring", **RING), **SOLVER)


@pytest.fixture
def calls(levels, monkeypatch):
    """The arguments of each search, which is answered with the one spectrum."""

    def spectrum(hamiltonian, **arguments):
        calls.append(arguments)
        return levels

    calls = []
    monkeypatch.setattr(command, "spectrum", spectrum)
    monkeypatch.setattr("cmpsmanifold._sweep.point.spectrum", spectrum)
    return calls


def test_a_spectrum_returns_from_a_file_and_a_pickle_bit_for_bit(levels):
    cm.save(levels, "levels.h5")
    assert_same(cm.load("levels.h5"), levels)
    assert_same(pickle.loads(pickle.dumps(levels)), levels)
    assert cm.load("levels.h5")[1].density(1.0) == pytest.approx(levels[1].density(1.0))


def test_the_command_finds_the_gap_of_the_library(levels):
    outcome = run(f"{LINE} --json -o levels.h5")
    assert outcome.exit_code == 0 and json.loads(outcome.stdout)["gaps"] == levels.gaps.tolist()
    assert f"{levels.gaps[0]:.10g}" in run("show levels.h5").stdout
    rows = list(csv.DictReader(io.StringIO(run("show levels.h5 --csv --observable density(1)").stdout)))
    assert [float(row["energy"]) for row in rows] == levels.energies.tolist()
    assert [float(row["density(1)"]) for row in rows] == pytest.approx([level.density(1) for level in levels])


def test_an_output_is_kept_or_continued(levels, calls):
    cm.save(levels, "levels.h5")
    assert run(f"{LINE} -o levels.h5").exit_code == 0 and not calls
    assert "levels is 2 there and 3 here" in run(f"{LINE} --levels 3 -o levels.h5").stderr
    assert "holds a spectrum" in run("solve box --length 1 --coupling 1 --particles 1 -o levels.h5").stderr
    assert "holds a spectrum" in run("evolve levels.h5 --until 1").stderr
    run(f"{LINE} --bond-dim 6 -o levels.h5")
    assert_same(calls[0]["initial"], levels)


def test_a_sweep_of_levels(levels, calls):
    arguments = RING | SOLVER | {"seed": [0, 1], "observables": ["density(1)"]}
    crashed_sweep("run.h5", 1, "barrier-ring", **arguments)
    assert_same(cm.load("run.h5").result(0), levels)
    table = cm.sweep("barrier-ring", output="run.h5", workers=1, **arguments)
    assert [(call["levels"], call["seed"]) for call in calls] == [(2, 0), (2, 1)]
    for name, value in {"energy": levels[0].energy, "gap_1": levels.gaps[0], "current_1": levels[1].current}.items():
        assert table[name].tolist() == [value] * 2
    np.testing.assert_allclose(table["density(1)"][1], [level.density(1) for level in levels])
    assert_same(table.result(1), levels)
    assert "gap_1_error" in run("show run.h5").stdout


@pytest.mark.parametrize(
    ("change", "named"),
    [({"levels": 1}, "levels"), ({"epsilon": 0.1}, "with epsilon"), ({"warm_start": "flux"}, "no warm starts")],
)
def test_a_bad_sweep_of_levels_is_refused_at_once(change, named):
    with pytest.raises(cm.InputError, match=named):
        cm.sweep("barrier-ring", workers=1, **RING | SOLVER | change)


def test_a_plugins_field_that_is_named_like_an_argument():
    @attrs.frozen
    class Gas:
        length: float = 10.0
        levels: float = 1.0
        seed: int = 0

        def terms(self):
            return bulk(dpsi.dag * dpsi + self.levels * psi.dag**2 * psi**2)

    table = cm.sweep(Gas(), {"levels": [1, 2]}, mean_particles=3, bond_dim=1, workers=1)
    assert table["energy"] == pytest.approx(0.9 * table["parameter_levels"], rel=1e-3)
    with pytest.warns(UserWarning, match="seed goes to the solver"):
        assert cm.sweep(Gas(), seed=1, mean_particles=3, bond_dim=1, workers=1).result(0).settings.seed == 1


def test_an_evolution_in_levels_is_saved_resumed_and_continued():
    run("solve barrier-ring --length 6 --coupling 1 --barrier 1 --flux 0.4 --particles 2 --bond-dim 2 -o start.h5")
    line = "evolve start.h5 --set flux=1/2 --levels 2 --bond-dim 4 --observable-tolerance 0.5 --step 1 -o run.h5 --json"
    printed = json.loads(run(f"{line} --until 2").stdout)
    stored = cm.load("run.h5")
    assert (stored.levels, printed["levels"], printed["times"]) == (2, 2, [0, 1, 2])
    assert stored.current_error.tolist() == printed["current_error"]
    assert stored.populations[:, 1].tolist() == printed["population_1"] and 0.05 < stored.populations[0, 1] < 0.5
    cm.save(stored, "again.h5")
    assert_same(cm.load("again.h5"), stored)
    assert "--levels is 2 there and 3 here" in run(f"{line} --until 2 --levels 3").stderr
    longer = json.loads(run(f"{line} --until 3").stdout)
    assert longer["current"][:3] == printed["current"]
    further = json.loads(run("evolve again.h5 --until 3 --step 1 --json").stdout)
    assert further["current"][-1] == pytest.approx(longer["current"][-1], rel=1e-4)
    assert abs(further["current"][-1] - printed["current"][-1]) > 0.01 * abs(printed["current"][0])
