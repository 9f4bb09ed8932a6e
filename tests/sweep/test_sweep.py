import dataclasses
import itertools
import os
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import attrs
import h5py
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi
from cmpsmanifold._storage import frozen
from cmpsmanifold._storage import sweeps as storage
from cmpsmanifold._sweep import point, runner
from cmpsmanifold._sweep.plan import Plan
from sweep_tools import (
    QUICK,
    assert_same,
    assert_same_table,
    crashed_sweep,
    disk_of,
    remembered,
    remembering,
    stop_after,
)

GRID = QUICK | {"barrier": [0.5, 2.0], "flux": [0.0, 0.1, 0.2]}


def sweep(source="barrier-ring", **arguments):
    return cm.sweep(source, workers=1, **arguments)


@pytest.fixture(scope="module", autouse=True)
def solve_each_point_once():
    with remembering():
        yield


@pytest.fixture(scope="module")
def whole():
    return sweep(**GRID)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture
def starts(monkeypatch):
    """The flux of each search, and that of the result it started from."""
    calls = []

    def spy(hamiltonian, initial=None, **arguments):
        calls.append((hamiltonian.flux, initial and initial.parameters["flux"]))
        return remembered(hamiltonian, initial=initial, **arguments)

    monkeypatch.setattr(point, "ground_state", spy)
    return calls


def test_a_point_gets_only_the_arguments_that_were_given(monkeypatch):
    calls = []
    monkeypatch.setattr(point, "ground_state", lambda gas, **given: calls.append(given) or remembered(gas, **given))
    table = sweep(**QUICK, optimiser=None, engine=None)
    sweep(**QUICK, engine="Dense", optimiser_settings={"memory": 3})
    plain = {"mean_particles": 3, "bond_dim": 1}
    assert calls == [plain, plain | {"engine": "dense", "optimiser": cm.optimiser("lbfgs", memory=3)}]
    assert (table["optimiser"][0], table["engine"][0], table["seed"][0]) == ("lbfgs", "auto", 0)


def test_rows_follow_the_grid_and_match_their_results(whole):
    assert (whole.axes, whole.hamiltonian, len(whole)) == (("barrier", "flux"), "barrier-ring", 6)
    assert whole.converged
    assert whole["barrier"].tolist() == [0.5] * 3 + [2.0] * 3
    assert whole["flux"].tolist() == [0.0, 0.1, 0.2] * 2
    for row, values in enumerate(whole.to_numpy()):
        result = whole.result(row)
        for name, value in (result.parameters | result.summary()).items():
            assert values[name] == value
    assert list(dict(whole)) == list(whole.columns)
    assert "<table" in whole._repr_html_()
    with pytest.raises(cm.InputError, match="Did you mean 'energy'"):
        whole["enrgy"]
    with pytest.raises(cm.InputError, match="6 rows"):
        whole.result(6)


def test_energies_of_a_product_state_are_the_mean_field_ones():
    ring = cm.hamiltonian("lieb-liniger", length=10, coupling=1)
    table = sweep(ring, coupling=np.array([0.5, 2]), mean_particles=range(2, 4), bond_dim=1)
    assert table["energy"] == pytest.approx(table["coupling"] * table["mean_particles"] ** 2 / 10, rel=1e-3)


def test_the_papers_numbers_follow_the_density():
    table = sweep(parameters={"lambda": 3}, gamma=2, length=[10, 20], mean_particles=[2, 4], bond_dim=1)
    assert table["coupling"] == pytest.approx([0.4, 0.8, 0.2, 0.4])
    assert table["barrier"] == pytest.approx(np.pi * np.array([0.6, 0.6, 0.3, 0.3]))
    assert table.result(3).parameters["coupling"] == pytest.approx(0.4)


@dataclasses.dataclass
class Clashing:
    length: float = 10.0
    energy: float = 1.0

    def terms(self):
        return bulk(dpsi.dag * dpsi + self.energy * psi.dag**2 * psi**2)


@pytest.mark.filterwarnings("ignore::cmpsmanifold.ConvergenceWarning")
def test_names_that_are_both_asked_for_and_reported(path):
    arguments = {"mean_particles": 3, "bond_dim": 1, "tolerance": 0.1, "seed": [1, 2**70]}
    table = sweep(Clashing(), energy=[1, 2], optimiser_settings={"memory": 7}, output=path, **arguments)
    assert table.axes == ("parameter_energy", "seed")
    assert table["energy"] == pytest.approx([0.9, 0.9, 1.8, 1.8], rel=1e-3)
    assert table["bond_dim_reached"].tolist() == [1] * 4
    assert table["optimiser_memory"].tolist() == [7] * 4
    assert table.result(1).settings.optimiser_settings["memory"] == 7
    assert int(table["seed"][1]) == table.result(1).settings.seed == 2**70


def test_warm_starts_run_in_chains_along_the_longest_axis(starts):
    flux = [0.0, 0.01, 0.02, 0.03, 0.04, 0.05]
    sweep(flux=flux, barrier=[1], **QUICK)
    assert dict(starts) == {0.0: None, 0.01: 0.0, 0.02: 0.01, 0.03: 0.02, 0.04: None, 0.05: 0.04}
    starts.clear()
    sweep(flux=flux[:2], warm_start=False, **QUICK)
    sweep(seed=[0, 1], **QUICK)
    assert [initial for _, initial in starts] == [None] * 4


def test_a_warm_start_that_stalls_gives_way_to_a_cold_one(monkeypatch):
    def stalls_when_warm(hamiltonian, initial=None, **arguments):
        result = remembered(hamiltonian, **arguments)
        return attrs.evolve(result, status=cm.Status.STALLED) if initial else result

    cold = sweep(warm_start=False, **GRID)
    monkeypatch.setattr(point, "ground_state", stalls_when_warm)
    assert_same_table(sweep(**GRID), cold)


def test_warm_starts_change_their_winding():
    """The energy is even about flux ½. A state that kept its winding would lie a tenth higher beyond it."""
    table = sweep(length=6, coupling=1, barrier=0.1, flux=[0.43, 0.57], mean_particles=3, bond_dim=3)
    assert table["energy"][1] == pytest.approx(table["energy"][0], rel=5e-3)
    assert table["current"][0] < 0 < table["current"][1]


@pytest.mark.parametrize("seed", range(5))
def test_two_workers_stay_busy_to_the_end(seed):
    """On a simulated clock, with points of uneven cost and cold starts that cost three times as much."""
    plan = Plan("barrier-ring", {"length": 10, "coupling": range(1, 21)}, {"particles": 2}, {}, None)
    costs = np.random.default_rng(seed).uniform(0.5, 1.5, 20) * np.tile([3, 1, 1, 1], 5)

    class Pool:
        slots, now = 2, 0.0

        def submit(self, index, task):
            ends[index] = self.now + costs[index]

        def finished(self):
            index = min(ends, key=ends.get)
            self.now = ends.pop(index)
            return index, point.Outcome(error="simulated")

    ends, pool, rows = {}, Pool(), []
    runner.run(plan, storage.Store(None, plan.record()), pool, rows.append)
    assert len(rows) == 20
    assert costs.sum() / pool.now > 1.9


def test_a_failed_point_is_recorded_and_tried_again(path, monkeypatch, whole):
    def fragile(hamiltonian, **arguments):
        if (hamiltonian.barrier, hamiltonian.flux) == (0.5, 0.2):
            raise RuntimeError("no γ\ntoday")
        return remembered(hamiltonian, **arguments)

    with monkeypatch.context() as patch, pytest.warns(cm.ConvergenceWarning, match="5 converged, 1 failed"):
        patch.setattr(point, "ground_state", fragile)
        sweep(output=path, **GRID)
    table = cm.load(path)
    assert (table["status"][2], table["error"][2]) == ("failed", "RuntimeError: no γ today")
    assert np.isnan(table["energy"]).tolist() == [False, False, True, False, False, False]
    with pytest.raises(cm.InputError, match="no γ today"):
        table.result(2)
    assert_same_table(sweep(output=path, **GRID), whole)


def test_an_invalid_point_fails_alone_and_an_invalid_grid_is_refused(path):
    with pytest.raises(cm.InputError, match="length must be positive"):
        sweep(output=path, **QUICK | {"length": [-1, -2]})
    assert os.listdir(path.parent) == []
    with pytest.warns(cm.ConvergenceWarning):
        table = sweep(**QUICK | {"length": [-1, 10]})
    assert table["converged"].tolist() == [False, True]
    assert "length must be positive" in table["error"][0]


def test_ctrl_c_keeps_the_points_and_the_next_run_does_the_rest(path, whole, starts):
    with pytest.warns(cm.ConvergenceWarning, match="interrupted"):
        part = sweep(output=path, callback=stop_after(3), **GRID)
    assert (len(part), part.missing, part.converged) == (3, 3, False)
    assert_same_table(sweep(output=path, **GRID), whole)
    before = path.read_bytes()
    assert_same_table(sweep(output=path, **GRID), whole)
    assert (len(starts), path.read_bytes()) == (6, before)


def test_a_point_that_is_interrupted_is_not_stored(monkeypatch):
    def interrupted(hamiltonian, **arguments):
        return attrs.evolve(remembered(hamiltonian, **arguments), status=cm.Status.INTERRUPTED)

    monkeypatch.setattr(point, "ground_state", interrupted)
    with pytest.warns(cm.ConvergenceWarning, match="6 missing"):
        assert len(sweep(**GRID).to_numpy()) == 0


def test_a_file_that_ends_anywhere_in_its_journal_opens_and_resumes(path, whole):
    sizes = []
    for _ in range(3):
        crashed_sweep(path, 1, "barrier-ring", **GRID)
        sizes.append(path.stat().st_size)
    data = path.read_bytes()
    for size in [*range(sizes[0], sizes[0] + 40), *range(sizes[0], sizes[2], 1999), sizes[1] - 1, *sizes]:
        path.write_bytes(data[:size])
        assert len(cm.load(path)) == sum(end <= size for end in sizes)
    for tail in (data[sizes[1] : -1], bytes(100_000)):
        path.write_bytes(data[: sizes[1]] + tail)
        assert_same_table(sweep(output=path, **GRID), whole)
    assert_same(cm.load(path).result(4).state, whole.result(4).state)


def test_a_damaged_record_costs_one_point(path, whole):
    crashed_sweep(path, 6, "barrier-ring", **GRID)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.warns(UserWarning, match="damaged points"):
        assert len(cm.load(path)) == 5
        assert_same_table(sweep(output=path, **GRID), whole)


def test_a_full_disk_loses_no_finished_point(path, whole):
    crashed_sweep(path, 1, "barrier-ring", **GRID)
    rows = []
    with disk_of(3 * path.stat().st_size), pytest.raises(cm.FileError, match="free some space"):
        sweep(output=path, callback=rows.append, **GRID)
    assert 1 < len(cm.load(path)) == 1 + len(rows) < 6
    assert_same_table(sweep(output=path, **GRID), whole)


@pytest.mark.parametrize("room", [0, 5_000, 30_000])
def test_no_room_to_fold_the_journal_in(path, whole, room):
    crashed_sweep(path, 6, "barrier-ring", **GRID)
    with pytest.warns(UserWarning, match="every point is stored"), disk_of(room):
        table = sweep(output=path, **GRID)
    assert_same_table(table, whole)
    assert os.listdir(path.parent) == ["run.h5"]


def test_ctrl_c_while_the_journal_is_folded_in(path, whole, monkeypatch):
    monkeypatch.setattr(storage, "_copy", lambda *_: signal.raise_signal(signal.SIGINT))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(UserWarning, match="every point is stored.*interrupted"):
            sweep(output=path, **GRID)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert_same(cm.load(path).result(5).state, whole.result(5).state)


def test_storing_a_point_only_appends(path):
    contents = []
    sweep(output=path, callback=lambda _: contents.append(path.read_bytes()), **GRID)
    assert len(contents) == 6
    assert all(later.startswith(earlier) for earlier, later in itertools.pairwise(contents))


def test_a_finished_file_is_plain_hdf5(path, whole):
    cm.save(whole, path)
    with h5py.File(path) as file:
        assert list(file["table"]) == list(whole.columns)
        assert np.array_equal(file["table/energy"], whole["energy"])
        assert np.array_equal(file["points/5/state/B"], whole.result(5).state.B)
    assert_same(cm.load(path).columns, whole.columns)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(cm.FileError, match="cut off"):
        cm.load(path)


@pytest.mark.parametrize("held", [0, 2**26])
def test_a_loaded_sweep_outlives_its_file(path, whole, held, monkeypatch):
    monkeypatch.setattr(frozen, "_HELD_IN_MEMORY", held)
    cm.save(whole, path)
    loaded = cm.load(path)
    cm.save(loaded, path)
    path.unlink()
    assert_same(loaded.result(-1), whole.result(5))
    assert_same(pickle.loads(pickle.dumps(loaded)).result(2), whole.result(2))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda row: loaded.result(row % 6).energy, range(24))) == 4 * whole["energy"].tolist()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"coupling": 2}, "coupling was 1.0 and is now 2.0"),
        ({"flux": [0.0, 0.1, 0.3]}, "flux was"),
        ({"seed": 1}, "seed was 0"),
        ({"epsilon": 0.1}, "epsilon was not set"),
        ({"optimiser_settings": {"memory": 3}}, "optimiser_memory"),
        ({"warm_start": False}, "warm starts"),
    ],
)
def test_a_changed_sweep_does_not_mix_with_the_old_points(path, whole, change, named):
    cm.save(whole, path)
    before = path.read_bytes()
    with pytest.raises(cm.FileError, match=named):
        sweep(output=path, **GRID | change)
    assert path.read_bytes() == before


def test_the_same_sweep_in_other_words_continues(path, whole, starts):
    cm.save(whole, path)
    ring = cm.hamiltonian("barrier-ring", length=10.0, coupling=1.0)
    flux = {"start": 0, "stop": 0.2, "count": 3}
    table = sweep(ring, barrier=(0.5, 2), flux=flux, bond_dim=1.0, seed=0, mean_particles=3, output=path)
    assert (len(table), starts) == (6, [])


def test_an_edited_plugin_does_not_mix_with_the_old_points(path, monkeypatch):
    arguments = {"energy": [1, 2], "mean_particles": 3, "bond_dim": 1, "output": path}
    sweep(Clashing(), **arguments)
    monkeypatch.setattr(Clashing, "terms", lambda self: bulk(dpsi.dag * dpsi + self.energy**2 * psi.dag**2 * psi**2))
    with pytest.raises(cm.FileError, match="terms of Clashing have changed"):
        sweep(Clashing(), **arguments)
    assert sweep(Clashing(), overwrite=True, **arguments)["energy"] == pytest.approx([0.9, 3.6], rel=1e-3)


def test_an_unrelated_output_is_kept(path):
    path.write_text("my thesis")
    with pytest.raises(cm.FileError, match="overwrite"):
        sweep(output=path, **QUICK)
    assert path.read_text() == "my thesis"


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"flx": [0]}, "Did you mean 'flux'"),
        ({"flux": {0.1, 0.2}}, "no order"),
        ({"flux": iter(int, 1)}, "limit"),
        ({"flux": [0, np.nan]}, "flux must be a finite"),
        ({"parameters": {"length": 3}}, "twice"),
        ({"solver": [1]}, "dictionary"),
        ({"method": "orderd"}, "Did you mean 'ordered'"),
        ({"method": "Ordered", "optimiser": "lbfgs"}, "belongs to the uniform manifold"),
        ({"warm_start": "seed", "seed": [0, 1]}, "warm_start"),
        ({"workers": 0}, "workers"),
        ({"workers": 2, "scheduler": object()}, "not both"),
    ],
)
def test_bad_arguments(arguments, named):
    with pytest.raises(cm.InputError, match=named):
        cm.sweep("barrier-ring", **QUICK | arguments)
