"""Observables in sweeps, run files and `show`."""

import functools
import json
import pickle
import sys

import attrs
import numpy as np
import pytest
from click.testing import CliRunner

import cmpsmanifold as cm
from cmpsmanifold import bulk, psi
from cmpsmanifold._cli import main
from cmpsmanifold._sweep import point
from sweep_tools import QUICK, RUN_FILE, assert_same_table, crashed_sweep, remembering

GRID = QUICK | {"length": [10, 20], "barrier": 0.5, "flux": 0.2}
MEASURED = {
    "n(L/2)": "density(L/2)",
    "g1": "g1(1, [2, 3], normalised=false)",
    "number": bulk(psi.dag * psi),
    "dip": lambda result: result.density(0),
}


@pytest.fixture(scope="module", autouse=True)
def solve_each_point_once():
    with remembering():
        yield


def sweep(**arguments):
    return cm.sweep("barrier-ring", workers=1, **GRID | arguments)


def test_observables_are_columns_in_memory_in_the_journal_and_in_the_file(tmp_path):
    table = sweep(observables=MEASURED)
    for row, length in enumerate([10, 20]):
        result = table.result(row)
        assert table["n(L/2)"][row] == pytest.approx(result.density(length / 2))
        assert table["g1"][row] == pytest.approx(result.g1(1, [2, 3], normalised=False))
        assert (table["number"][row], table["dip"][row]) == pytest.approx((3, result.density(0)), rel=1e-3)
        assert table["current_over_I0"][row] == pytest.approx(result.current * length**2 / (4 * np.pi))
    assert table["g1"].imag.any() and table.to_numpy()["g1"].shape == (2, 2)
    assert "I/I₀" in table._repr_html_() and "g1_1_imag" in table._repr_html_()
    crashed_sweep(tmp_path / "run.h5", 2, "barrier-ring", observables=MEASURED, **GRID)
    assert_same_table(cm.load(tmp_path / "run.h5"), table)
    assert_same_table(sweep(observables=MEASURED, output=tmp_path / "run.h5"), table)


def test_other_observables_are_measured_in_the_stored_states(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    sweep(output=path, observables={"n": lambda result: result.density(0)})
    monkeypatch.setattr(point, "ground_state", None)
    assert sweep(output=path, observables={"n": lambda result: result.length})["n"].tolist() == [10, 20]
    assert sweep(output=path, observables={"n": lambda result: result.length, "two": lambda _: 2}).converged
    assert cm.load(path)["two"].tolist() == [2, 2]


def test_an_observable_that_fails_costs_neither_the_solve_nor_the_others():
    with pytest.warns(UserWarning, match="1 of 2 points.*odd could not be measured: ZeroDivisionError"):
        table = sweep(observables={"odd": lambda result: [1, 1 / (result.length - 10)], "n": "density(1)"})
    np.testing.assert_array_equal(table["odd"], [[np.nan, np.nan], [1, 0.1]])
    assert table.converged and (table["n"] > 0).all()


@pytest.mark.parametrize(
    ("observables", "named"),
    [
        (["density"], "missing a required argument"),
        (["density(0"], "write a call"),
        (["density(x)"], "'x' is not made of numbers"),
        (["density(print(1))"], "is not made of numbers"),
        (["summary"], "unknown observable"),
        (["density(range(1000000000))"], "limit"),
        (["density(1/0)"], "division"),
        ({"energy": "density(0)"}, "has a column 'energy'"),
        ({"n": 3}, "must be text"),
        ([len], "dictionary"),
    ],
)
def test_a_bad_observable_is_refused_before_any_solve(observables, named):
    with pytest.raises(cm.InputError, match=named):
        sweep(observables=observables, callback=pytest.fail)


def test_a_run_file_records_and_show_measures(tmp_path):
    (tmp_path / "run.toml").write_text('observables = ["density(0)"]\n' + RUN_FILE)
    printed = CliRunner().invoke(main, ["sweep", str(tmp_path / "run.toml"), "-j", "1"]).stdout
    assert {"density(0)", "I/I₀"} <= set(printed.splitlines()[1].split())
    shown = CliRunner().invoke(main, ["show", str(tmp_path / "run.h5"), "--observable", "density(L)", "--json"])
    columns = json.loads(shown.stdout)
    assert columns["density(L)"] == pytest.approx(columns["density(0)"]) and len(columns["density(L)"]) == 6


def test_a_function_from_the_users_own_module_travels_with_its_code(tmp_path, monkeypatch):

    (tmp_path / "my_potentials.py").write_text("def V(height, x):\n    return height * x")
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        import my_potentials

        ring = attrs.make_class("Ring", ["potential"])(functools.partial(my_potentials.V, 2))
        packed = point.pack(point.Problem(ring, "lbfgs", {}, ("ring", "lbfgs")))
    del sys.modules["my_potentials"]
    assert pickle.loads(packed).hamiltonian.potential(3) == 6


def test_the_table_says_why_a_point_did_not_converge(monkeypatch):
    monkeypatch.setattr(point, "ground_state", cm.ground_state)
    with pytest.warns(cm.ConvergenceWarning) as caught:
        table = sweep(length=10, bond_dim=2, max_iterations=1)
    assert len(caught) == 1 and "raise max_iterations" in table["remark"][0]
