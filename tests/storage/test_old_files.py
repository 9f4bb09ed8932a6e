"""Files of format version 1, which every later release must open. Add files for a new version; never remake these."""

import shutil
from pathlib import Path

import h5py
import pytest

import cmpsmanifold as cm

DATA = Path(__file__).parents[1] / "data"


def test_a_result():
    result = cm.load(DATA / "result-v1.h5")
    assert (result.energy, result.energy_error) == (0.3898594695462046, 0.0006911477168218318)
    assert (result.current, result.status, result.iterations) == (-0.08567729735626722, "converged", 914)
    assert result.hamiltonian == "barrier-ring"
    assert result.parameters == {"length": 6, "coupling": 1, "barrier": 0.5, "flux": 0.125}
    assert (result.settings.particles, result.settings.seed, result.settings.epsilon) == (2, 2**70, None)
    assert result.state.R[0, 1] == 0.43623554822239774 - 0.20175737516294237j
    assert [rung.bond_dim for rung in result.ladder] == [1, 2]
    assert result.history["value"][-1] == 0.3862931950676468
    assert result.density(1.0) == pytest.approx(0.31925431260497694, rel=1e-8)


def test_a_sweep_with_a_failed_a_folded_a_journalled_and_a_missing_point():
    with h5py.File(DATA / "sweep-v1.h5") as file:
        assert list(file["points"]) == ["1"]
    table = cm.load(DATA / "sweep-v1.h5")
    assert (table.hamiltonian, table.axes, table.missing) == ("lieb-liniger", ("length",), 1)
    assert table["length"].tolist() == [-1, 10, 20]
    assert table["energy"][1:].tolist() == [0.8999999999999996, 0.45000000000000007]
    assert table["error"].tolist() == ["lieb-liniger: length must be positive, not -1", "", ""]
    assert table.result(1).energy == 0.8999999999999996
    assert table.result(2).state.R[0, 0] == 0.3872983346207417


def test_the_sweep_can_be_continued(tmp_path):
    path = shutil.copy(DATA / "sweep-v1.h5", tmp_path)
    grid = {"length": [-1, 10, 20, 30], "coupling": 1, "mean_particles": 3, "bond_dim": 1}
    with pytest.warns(cm.ConvergenceWarning, match="3 converged, 1 failed"):
        table = cm.sweep("lieb-liniger", output=path, workers=1, **grid)
    assert table["energy"][1:] == pytest.approx([0.9, 0.45, 0.3], rel=1e-6)
    assert table["method"].tolist() == ["", "uniform", "uniform", "uniform"]
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 3


def test_a_finished_sweep_of_format_2_is_taken_up_without_solving(tmp_path):
    path, rows = shutil.copy(DATA / "format-2" / "sweep.h5", tmp_path), []
    grid = {"length": 6, "coupling": 1, "barrier": 0.5, "flux": [0.1, 0.2], "mean_particles": 3, "bond_dim": 1}
    table = cm.sweep("barrier-ring", output=path, workers=1, callback=rows.append, **grid)
    assert not rows
    assert table["energy"].tolist() == cm.load(DATA / "format-2" / "sweep.h5")["energy"].tolist()
