"""Files and programs of a release keep working. Its folder under data/ was written by it, and is never made again."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import cmpsmanifold as cm
from promises import blocks_of, measurements
from scripts import run
from sweep_tools import assert_same

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
MANUAL = json.loads((DATA / "format-2" / "manual.json").read_text(encoding="utf-8"))
MEASURED = {
    f"{path.parent.name}/{kind}.h5": numbers
    for path in sorted(DATA.glob("*/measured.json"))
    for kind, numbers in json.loads(path.read_text(encoding="utf-8")).items()
}


@pytest.mark.parametrize("name", MEASURED)
def test_a_released_file_measures_the_same_also_when_pickled_and_saved_again(name, tmp_path):
    found = cm.load(DATA / name)
    cm.save(pickle.loads(pickle.dumps(found)), tmp_path / "again.h5")
    for each in (found, cm.load(tmp_path / "again.h5")):
        now = measurements(each)
        for key, value in MEASURED[name].items():
            tolerance = 1e-4 if key.endswith("with errors") else 1e-7  # a bar is a difference of close numbers
            np.testing.assert_allclose(np.asarray(now[key], float), value, rtol=tolerance, atol=1e-9, err_msg=key)


def untested(released, today):
    """The released blocks, up to the last one that today's page lacks. test_docs.py runs today's page."""
    rest, count = "".join(today), 0
    for number, block in enumerate(released, 1):
        if block in rest:
            rest = rest.partition(block)[2]
        else:
            count = number
    return released[:count]


@pytest.mark.parametrize(
    ("today", "count"), [("abc", 0), ("xaybzc", 0), ("axc", 2), ("ab", 3), ("bac", 2), ("xbc", 1), ("", 3)]
)
def test_a_block_that_was_changed_moved_or_dropped_is_run_with_those_before_it(today, count):
    assert untested(list("abc"), list(today)) == list("abc")[:count]


@pytest.mark.parametrize("page", MANUAL)
def test_the_released_manual_runs(page, tmp_path):
    """A block that has to change is edited in manual.json, and the changelog gives the reason and the upgrade step."""
    blocks = untested(MANUAL[page], blocks_of(ROOT / page))
    if not blocks:
        pytest.skip("today's page holds the same code")
    (tmp_path / "page.py").write_text("\n".join(blocks), encoding="utf-8")
    run(tmp_path, "page.py")


def test_the_other_records_pickle():
    """Results, sweeps and trajectories are pickled above, and spectra and exact states in their own tests."""
    result = cm.load(DATA / "0.1.0" / "result.h5")
    ring = cm.hamiltonian(result.hamiltonian, **result.parameters)
    steps = []
    with pytest.warns(cm.ConvergenceWarning):
        minimum = cm.minimise(cm.Objective(ring, particles=2), result.state, max_iterations=1, callback=steps.append)
        amplitude = cm.current_amplitude(ring, mean_particles=2, bond_dim=1, max_iterations=1)
    laboratory = cm.Laboratory("Rb87", radius=5e-6, transverse_frequency=2e4, scattering_length=5e-9)
    for record in (minimum, amplitude, steps[0], result.ladder[0], ring, ring.terms(), laboratory, cm.plugins()):
        assert_same(pickle.loads(pickle.dumps(record)), record)
