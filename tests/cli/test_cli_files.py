"""The commands `sweep` and `show`."""

import csv
import io
import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from click.testing import CliRunner

import cmpsmanifold as cm
from cmpsmanifold._cli import main
from sweep_tools import RUN_FILE, crashed_sweep, remembering


def call(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module", autouse=True)
def solve_each_point_once():
    with remembering():
        yield


@pytest.fixture
def run(tmp_path):
    (tmp_path / "run.toml").write_text(RUN_FILE)
    return tmp_path / "run.toml"


@pytest.fixture(scope="module")
def result():
    return cm.ground_state(cm.hamiltonian("lieb-liniger", length=10, coupling=1), mean_particles=3, bond_dim=1)


def test_a_sweep_and_its_three_views(run):
    done, output = call("sweep", run, "--workers", 1, "--json"), run.with_suffix(".h5")
    assert done.exit_code == 0
    assert "[6/6] barrier=2 flux=0.2 converged" in done.stderr
    table = cm.load(output)
    assert json.loads(done.stdout)["energy"] == table["energy"].tolist()
    assert call("show", output, "--json").stdout == done.stdout

    text = io.StringIO(call("show", output, "--csv").stdout)
    rows = np.genfromtxt(text, delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert rows.dtype.names == tuple(table.columns)
    for name in ("flux", "energy", "energy_error", "current", "converged", "status"):
        assert rows[name].tolist() == table[name].tolist()

    title, header, *lines = call("show", output).stdout.splitlines()
    assert title.startswith("barrier-ring: ") and "coupling = 1," in title
    assert header.split()[:3] == ["barrier", "flux", "energy"]
    assert [float(line.split()[2]) for line in lines] == pytest.approx(table["energy"], rel=1e-9)


def test_a_failed_point_gives_status_3(run):
    run.write_text(RUN_FILE.replace("length = 10", "length = [10, -1]"))
    done = call("sweep", run, "--workers", 1, "--json")
    assert done.exit_code == 3
    assert "6 failed" in done.stderr
    assert json.loads(done.stdout)["energy"][6:] == [None] * 6
    assert "length must be positive" in call("show", run.with_suffix(".h5")).stdout


def test_bad_input_gives_status_2(run):
    other = run.with_name("thesis.h5")
    other.write_text("my thesis")
    for arguments, named in [
        (("sweep", run.with_name("absent.toml")), "absent.toml"),
        (("sweep", run, "--output", other), "--overwrite"),
        (("sweep", run, "--workers", 0), "workers"),
        (("sweep", run, "--csv", "--json"), "only one"),
        (("show", run), "not a cmpsmanifold file"),
    ]:
        done = call(*arguments)
        assert (done.exit_code, done.stdout) == (2, "")
        assert named in done.stderr
    assert other.read_text() == "my thesis"


def test_an_unfinished_sweep_says_so(run):
    crashed_sweep(run.with_suffix(".h5"), 2, run)
    shown = call("show", run.with_suffix(".h5"), "--csv")
    assert len(shown.stdout.splitlines()) == 3
    assert "lacks 4 of its 6 points" in shown.stderr


def test_a_result(result, tmp_path):
    path = tmp_path / "ring.h5"
    cm.save(attrs.evolve(result, status=cm.Status.UNFINISHED, energy_error=np.inf), path)
    shown = call("show", path, "--json")
    values = json.loads(shown.stdout)
    assert (values["energy"], values["energy_error"], values["converged"]) == (result.energy, None, False)
    assert "unfinished" in shown.stderr
    (row,) = csv.DictReader(io.StringIO(call("show", path, "--csv").stdout))
    assert (float(row["coupling"]), float(row["energy"])) == (1.0, result.energy)
    assert f"{result.energy:.10g}" in call("show", path).stdout


def test_a_trajectory():
    path = Path(__file__).parents[1] / "data" / "trajectory-v1.h5"
    trajectory = cm.load(path)
    assert json.loads(call("show", path, "--json").stdout)["energy"] == trajectory.energy.tolist()
    rows = csv.DictReader(io.StringIO(call("show", path, "--csv").stdout))
    assert [float(row["current"]) for row in rows] == trajectory.current.tolist()
    header, *times = (line.split()[0] for line in call("show", path).stdout.splitlines())
    assert (header, list(map(float, times))) == ("time", pytest.approx(trajectory.times))


def test_text_from_a_file_stays_text(result, tmp_path):
    path = tmp_path / "ring.h5"
    parameters = {"formula": "=1+1", "escape": "\x1b[2J", "markup": '[red]a,"b"', "number": -1.5}
    cm.save(attrs.evolve(result, parameters=parameters), path)
    (row,) = csv.DictReader(io.StringIO(call("show", path, "--csv").stdout))
    assert [row[name] for name in parameters] == ["'=1+1", r"\x1b[2J", '[red]a,"b"', "-1.5"]
    text = call("show", path).stdout
    assert r"\x1b[2J" in text and "[red]" in text
