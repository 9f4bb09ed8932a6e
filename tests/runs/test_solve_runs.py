"""`ground_state` with a file, with progress, and under Ctrl-C."""

import signal
import subprocess
import sys

import attrs
import pytest

import cmpsmanifold as cm
from cmpsmanifold._base import interrupts
from sweep_tools import assert_same, disk_of

RING = cm.hamiltonian("barrier-ring", length=4, coupling=1, barrier=0.5)
SMALL = {"mean_particles": 3, "bond_dim": 1}


def test_an_output_is_saved_returned_grown_and_kept(tmp_path):
    path, steps = tmp_path / "ring.h5", []
    first = cm.ground_state(RING, output=path, **SMALL)
    assert_same(cm.load(path), first)
    assert_same(cm.ground_state(RING, output=path, callback=steps.append, **SMALL), first)
    assert steps == []
    other = attrs.evolve(RING, barrier=1)
    with pytest.raises(cm.FileError, match=r"barrier is 0\.5 there and 1 here.*overwrite=True"):
        cm.ground_state(other, output=path, **SMALL)
    grown = cm.ground_state(RING, output=path, mean_particles=3, bond_dim=2)
    assert cm.load(path).energy == grown.energy < first.energy
    assert cm.ground_state(other, output=path, overwrite=True, **SMALL).energy == cm.load(path).energy > first.energy


@pytest.mark.parametrize("name", ["absent/ring.h5", "n" * 256, "é" * 128, "."], ids=range(4))
def test_a_bad_output_is_refused_before_the_solve(tmp_path, name):
    with pytest.raises(cm.FileError):
        cm.ground_state(RING, output=tmp_path / name, callback=pytest.fail, **SMALL)


def test_a_full_disk_does_not_cost_the_result(tmp_path):
    with pytest.warns(UserWarning, match="returned, but not saved"), disk_of(1000):
        result = cm.ground_state(RING, output=tmp_path / "ring.h5", **SMALL)
    assert result.converged


def test_progress_goes_to_standard_error_only_when_asked(capsys):
    steps = []
    cm.ground_state(RING, **SMALL)
    assert capsys.readouterr() == ("", "")
    cm.ground_state(RING, progress=True, callback=steps.append, **SMALL)
    out, err = capsys.readouterr()
    assert not out and len(err.splitlines()) == len({step.stage for step in steps})
    assert f"E = {steps[-1].energy:.10g}" in err


@pytest.fixture
def keyboard(monkeypatch):
    monkeypatch.setattr(interrupts, "_presses", interrupts._Presses())
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda _: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler


@pytest.mark.filterwarnings("ignore::cmpsmanifold.ConvergenceWarning")
def test_a_second_control_c_ends_the_users_loop(keyboard, tmp_path):
    statuses = []
    with pytest.raises(KeyboardInterrupt):
        for index, callback in enumerate([keyboard, None, keyboard, None]):
            statuses.append(cm.ground_state(RING, callback=callback, output=tmp_path / f"{index}.h5", **SMALL).status)
    assert statuses == ["interrupted", "converged"]
    assert cm.load(tmp_path / "2.h5").status == "interrupted"
    assert cm.ground_state(RING, callback=keyboard, **SMALL).status == "interrupted"


@pytest.mark.filterwarnings("ignore::cmpsmanifold.ConvergenceWarning")
def test_neither_a_press_after_a_pause_nor_a_callbacks_own_exception_is_a_second_one(keyboard, monkeypatch):
    def stop(_):
        raise KeyboardInterrupt

    assert [cm.ground_state(RING, callback=stop, **SMALL).status for _ in range(2)] == ["interrupted"] * 2
    monkeypatch.setattr(interrupts, "PAUSE", 0.0)
    assert [cm.ground_state(RING, callback=keyboard, **SMALL).status for _ in range(2)] == ["interrupted"] * 2


def test_importing_loads_no_heavy_dependency():
    code = "import sys, cmpsmanifold; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"h5py", "rich", "click", "matplotlib", "pymanopt", "cloudpickle", "filelock", "loky"} & set(loaded)
