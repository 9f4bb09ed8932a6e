"""Programs and files of a release keep working. Its folder under data/ was written by it, and is never made again."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import cmpsmanifold as cm
from promises import measurements, public_names, signature
from sweep_tools import assert_same

RELEASE = Path(__file__).parent / "data" / "0.1.0"


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text(encoding="utf-8"))


def faults(old, new):
    """Why a call that suited the old signature might fail, or mean something else, with the new one."""
    old, new = ({words[0]: words[1:] for words in (text.split(" ", 2) for text in texts)} for texts in (old, new))
    by_position = [[name for name in each if each[name][0].startswith("positional")] for each in (old, new)]
    if by_position[1][: len(by_position[0])] != by_position[0]:
        yield "the positional parameters have moved"
    for name, (kind, *default) in old.items():
        if name not in new or new[name][0] not in (kind, "positional_or_keyword"):
            yield f"{name} is gone, or is passed in another way"
        elif default and new[name][1:] != default:
            yield f"the default of {name} has changed"
    for name, (kind, *default) in new.items():
        if name not in old and not default and not kind.startswith("var_"):
            yield f"{name} is required"


def test_every_released_name_is_there_and_takes_the_same_calls():
    now, broken = public_names(), []
    for name, old in recorded("names").items():
        if name not in now or (old is not None and now[name] is None):
            broken.append(f"{name} is gone")
        elif old is not None:
            broken += [f"{name}: {fault}" for fault in faults(old, now[name])]
    assert broken == []


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        (lambda x, y=1, z=0, *, a=2, b=None, **more: 0, True),
        (lambda x=0, y=1, a=2: 0, True),
        (lambda x, z=0, y=1, *, a=2: 0, False),
        (lambda x, y=2, *, a=2: 0, False),
        (lambda x, y, *, a=2: 0, False),
        (lambda x, /, y=1, *, a=2: 0, False),
        (lambda x, *, y=1, a=2: 0, False),
        (lambda x, y=1, *, b=2: 0, False),
        (lambda x, y=1, *, a=2, b: 0, False),
    ],
)
def test_only_extensions_pass(new, compatible):
    assert (not list(faults(signature(lambda x, y=1, *, a=2: 0), signature(new)))) == compatible


def assert_measures_as(found, kind):
    now = measurements(found)
    for name, value in recorded("measured")[kind].items():
        np.testing.assert_allclose(np.asarray(now[name], float), value, rtol=1e-7, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("kind", ["result", "box", "trajectory", "sweep"])
def test_a_released_file_measures_the_same_also_when_saved_again_or_pickled(kind, tmp_path):
    found = cm.load(RELEASE / f"{kind}.h5")
    assert_measures_as(found, kind)
    cm.save(pickle.loads(pickle.dumps(found)), tmp_path / "again.h5")
    assert_measures_as(cm.load(tmp_path / "again.h5"), kind)


def test_a_result_that_the_release_pickled(tmp_path):
    result = pickle.loads((RELEASE / "result.pickle").read_bytes())
    assert (type(result), type(result.state), result.status) == (cm.Result, cm.CMPS, cm.Status.CONVERGED)
    assert_measures_as(result, "result")
    cm.save(result, tmp_path / "result.h5")
    assert cm.load(tmp_path / "result.h5").settings == result.settings == cm.load(RELEASE / "result.h5").settings


def test_the_other_records_pickle():
    """Results, sweeps and trajectories are pickled above, and spectra and exact states in their own tests."""
    result = cm.load(RELEASE / "result.h5")
    ring = cm.hamiltonian(result.hamiltonian, **result.parameters)
    steps = []
    with pytest.warns(cm.ConvergenceWarning):
        minimum = cm.minimise(cm.Objective(ring, particles=2), result.state, max_iterations=1, callback=steps.append)
        amplitude = cm.current_amplitude(ring, mean_particles=2, bond_dim=1, max_iterations=1)
    laboratory = cm.Laboratory("Rb87", radius=5e-6, transverse_frequency=2e4, scattering_length=5e-9)
    for record in (minimum, amplitude, steps[0], result.ladder[0], ring, ring.terms(), laboratory, cm.plugins()):
        assert_same(pickle.loads(pickle.dumps(record)), record)
