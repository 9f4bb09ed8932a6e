"""Points that differ only in the flux share one parent."""

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold._span import solve as span
from cmpsmanifold._sweep.plan import Plan
from cmpsmanifold._sweep.starts import Starts
from solve_support import ring
from sweep_tools import assert_same_table, stop_after

FLUXES = [0.0, 0.3, -0.3, 1.3, 2.0, 0.1]
SOLVER = {"particles": 2, "bond_dim": 4}


@pytest.fixture
def searches(monkeypatch):
    calls, search = [], span.single_state
    monkeypatch.setattr(span, "single_state", lambda task: calls.append(task) or search(task))
    return calls


def test_one_search_gives_the_numbers_of_cold_calls_also_with_workers_after_a_resume(tmp_path, searches):
    table = cm.sweep(ring(6, 1, 0.5), flux=FLUXES, **SOLVER, workers=1)
    assert len(searches) == 1
    energy, current = table["energy"], table["current"]
    assert energy[1] == energy[2] == energy[3] and current[1] == -current[2] == current[3] and energy[0] == energy[4]
    for row in (4, 5):
        cold = cm.ground_state(ring(6, 1, 0.5, FLUXES[row]), **SOLVER)
        assert (cold.energy, cold.current, cold.energy_error) == (energy[row], current[row], table["energy_error"][row])
        assert cold._model == table.result(row)._model
    arguments = {"flux": FLUXES, **SOLVER, "output": tmp_path / "run.h5"}
    with pytest.warns(cm.ConvergenceWarning, match="interrupted"):
        cm.sweep(ring(6, 1, 0.5), **arguments, workers=1, callback=stop_after(2))
    assert_same_table(cm.sweep(ring(6, 1, 0.5), **arguments, workers=2), table)


def test_levels_share_their_parent_too(searches):
    table = cm.sweep(ring(6, 1, 0.5), flux=[0.0, 0.4, 0.5, 0.6], levels=2, **SOLVER, workers=1)
    assert len(searches) == 1 and table["gap_1"][1] == table["gap_1"][3]
    assert table["gap_1"][1] == cm.spectrum(ring(6, 1, 0.5, 0.4), levels=2, **SOLVER).gaps[0]


def before(source, parameters, solver=SOLVER, warm_start=None):
    plan = Plan(source, parameters, solver, {}, warm_start)
    return list(map(Starts(plan).before, range(plan.size)))


def test_each_curve_starts_from_its_most_demanding_point():
    gas, flux = ring(6, 1, 0.5), [0.0, 0.4, 0.5]
    assert before(gas, {"barrier": [1, 2], "flux": flux}) == [1, None, 1, 4, None, 4]
    assert before(gas, {"flux": flux, "barrier": [1, 2]}, warm_start="barrier") == [2, 3, None, 2, 2, 3]
    assert before(gas, {"flux": flux}, {"particles": 2, "levels": 2}) == [2, 2, None]
    assert before(gas, {"flux": flux}, warm_start=False) == [None] * 3
    assert before(gas, {"flux": flux}, SOLVER | {"epsilon": 0.1}) == [None, 0, 1]
    assert before(gas, {"flux": flux, "length": [-1, 6]})[1::2] == [3, None, 3]


def test_a_rotation_is_a_flux_too():
    trap = {"atom": "Rb87", "radius": 5e-6, "transverse_frequency": 2e4, "scattering_length": 5e-9}
    stirred = {"barrier_height": "1 nK", "barrier_waist": 2e-6, "rotation_frequency": np.array([0, 1.0, 2.0])}
    assert before("laboratory", trap | stirred) == [2, 2, None]
