"""Mixtures, the hard core and the infinite line in files, on the command line and in sweeps."""

import json
import math
import pickle

import attrs
import h5py
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi
from cmpsmanifold._model.model import model_of
from cmpsmanifold._plugins import particles
from cmpsmanifold._plugins.likeness import has_terms
from cmpsmanifold._runs.sweep import _plan_from_file
from cmpsmanifold._sweep.plan import Plan
from plugin_support import fresh, run  # noqa: F401
from sweep_tools import assert_same, assert_same_table

# ruff: noqa: F811
pytestmark = [pytest.mark.usefixtures("fresh"), pytest.mark.filterwarnings("ignore::cmpsmanifold.ConvergenceWarning")]

ODD = "=a/b, 'x' <i>"
MIXTURE = {"length": 3, "coupling_a": 1, "coupling_b": 0.5, "coupling_ab": 0.3}
QUICK = {"bond_dim": 2, "max_iterations": 2}


@attrs.frozen
class Named:
    """Fermions of any name, alone or with bosons."""

    name: str = ODD
    alone: bool = False
    statistics: str = "fermi"
    length: float = 3.0
    flux: float = 0.1

    def terms(self):
        a, b = cm.field(self.name, self.statistics, flux=0.05), cm.field("error")
        others = b.dpsi.dag * b.dpsi / 2 + a.psi.dag * b.psi.dag * b.psi * a.psi
        return bulk(a.dpsi.dag * a.dpsi + (0 if self.alone else others))


GASES = {
    "mixture": (Named, {"particles": {ODD: 2, "error": 1}}),
    "fermions": (lambda: Named(alone=True), {"particles": 2}),
    "hard core": (lambda: cm.hamiltonian("barrier-ring", length=3, coupling=math.inf, barrier=1), {"particles": 2}),
    "force": (lambda: cm.hamiltonian("soft-core-ring", length=3, strength=2, range=0.5), {"particles": 2}),
    "line of dipoles": (lambda: cm.hamiltonian("dipolar-ring", length=math.inf, strength=1, width=1), {"density": 1}),
    "line": (lambda: cm.hamiltonian("lieb-liniger", length=math.inf, coupling=2), {"density": 1.5}),
}


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("kind", GASES)
def test_a_result_returns_from_its_file_bit_for_bit_and_is_continued(kind):
    make, ensemble = GASES[kind]
    result = cm.ground_state(make(), **ensemble, **QUICK, output="gas.h5")
    assert_same(cm.load("gas.h5"), result)
    assert_same(pickle.loads(pickle.dumps(result)), result)
    assert has_terms(make(), result._model)
    assert [has_terms(other(), result._model) for other, _ in GASES.values()].count(True) == 1
    assert not has_terms(Named(alone=kind == "fermions", statistics="bose"), result._model)

    longer = cm.ground_state(make(), **ensemble, **QUICK | {"max_iterations": 3}, output="gas.h5")
    assert_same(longer.history[: result.iterations], result.history)
    for flags in ("", "--csv"):
        shown = run(f"show gas.h5 {flags}")
        assert shown.exit_code == 0
        assert (ODD in shown.stdout) == (kind == "mixture" or kind == "fermions")
    assert strict(run("show gas.h5 --json").stdout)["energy"] == cm.load("gas.h5").energy


def test_another_force_is_told_from_the_stored_one():
    ring = GASES["force"][0]()
    assert not has_terms(attrs.evolve(ring, range=0.501), model_of(ring))


def test_a_file_of_a_mixture_is_refused_with_other_numbers_or_when_damaged():
    cm.ground_state(Named(), particles={ODD: 1, "error": 2}, bond_dim=2, max_iterations=1, output="gas.h5")
    with pytest.raises(cm.FileError, match="populations"):
        cm.ground_state(Named(), particles={ODD: 2, "error": 1}, **QUICK, output="gas.h5")
    with h5py.File("gas.h5", "r+") as file:
        file["model/term_species"][0] = 2
    with pytest.raises(cm.FileError, match="species do not fit"):
        cm.load("gas.h5")


@pytest.mark.parametrize(
    "text", ["a=7,b=3", "a = 7, b = 3,", "a:7;b:3", "a=7 b=3", '{"a": 7, "b": 3}', "{'a': 7, 'b': 3}", "{a=7,b=3.0}"]
)
def test_numbers_by_species_as_people_type_them(text):
    assert particles.parsed("particles", text) == {"a": 7, "b": 3}


def test_the_command_solves_a_mixture_and_gives_each_current():
    flags = "--length 3 --coupling-a 1 --coupling-b 1 --coupling-ab 0 --flux-a 0.1 --mass-ratio 2"
    flags += " --bond-dim 1 --max-iterations 8 --output m.h5"
    found = strict(run(f"solve mixture {flags} --particles a=2 --particles b=1 --json").stdout)
    assert found["populations"] == {"a": 2, "b": 1}
    assert found["currents"] == pytest.approx({"a": -0.8 * math.pi / 9, "b": 0}, abs=2e-3)
    assert "current of b" in run("show m.h5").stdout


def test_the_command_solves_the_line_and_writes_infinity_as_text():
    found = strict(run("solve lieb-liniger --length ∞ --gamma 0.5 --density 2 --bond-dim 1 --json").stdout)
    assert (found["length"], found["parameters"]) == ("inf", {"length": "inf", "coupling": 1, "flux": 0})
    assert found["energy_density"] == pytest.approx(4, rel=1e-5)  # cρ², the mean field


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("gaudin-yang --length 3 --coupling 1 --particles 4", "'up' has no particle number"),
        ("gaudin-yang --length 3 --coupling 1 --particles 2,2", "name each species"),
        ("gaudin-yang --length 3 --coupling 1 --particles up=2,dwn=2", "Did you mean 'down'"),
        ("gaudin-yang --length 3 --coupling 1 --particles up=2,up=2", "twice"),
        ("gaudin-yang --length 3 --coupling 1 --particles up=2 --particles 3", "twice"),
        ("gaudin-yang --length 3 --coupling 1 --particles up=2.5,down=1", "whole number"),
        ("gaudin-yang --length inf --coupling 1 --density up=0,5", "decimals with a point"),
        ("lieb-liniger --length 3 --gamma 1 --density 1", "infinite line"),
        ("lieb-liniger --length inf --gamma 1 --chemical-potential 1", "needs the density"),
        ("lieb-liniger --length 3 --coupling -inf --particles 2", "finite number or inf"),
        ("barrier-ring --length inf --coupling 1 --lambda 1 --density 1", "finite length"),
        ("box --length inf --coupling 1 --density 1", "length must be a finite"),
    ],
)
def test_the_command_names_bad_input(line, message):
    outcome = run(f"solve {line}")
    assert outcome.exit_code == 2
    assert message in outcome.stderr


def test_a_plugin_has_its_own_density_and_takes_an_infinite_coupling():
    @cm.register("dense")
    @attrs.frozen
    class Dense:
        length: float = 3.0
        coupling: float = 1.0
        density: float = 1.0

        def terms(self):
            return bulk(dpsi.dag * dpsi + self.density * self.coupling * psi.dag**2 * psi**2)

    assert (
        strict(run("solve dense --parameter-density 2 --mean-particles 2 --bond-dim 1 --json").stdout)["parameters"][
            "density"
        ]
        == 2
    )
    assert cm.sweep("dense", {"density": [2]}, mean_particles=2, bond_dim=1, workers=1)[
        "parameter_density"
    ].tolist() == [2]
    assert cm.hamiltonian("dense", coupling=math.inf).coupling == math.inf
    with pytest.raises(cm.InputError, match="density must be a finite"):
        cm.hamiltonian("dense", density=math.inf)


def test_a_species_number_is_an_axis_and_each_current_a_column():
    arguments = {**MIXTURE, "flux_a": 0.1, "particles": {"a": [1, 2], "b": 1}, "bond_dim": 1, "workers": 1}
    arguments["max_iterations"] = 8
    table = cm.sweep("mixture", **arguments, output="grid.h5")
    assert table.axes == ("particles[a]",)
    assert (table["particles"].tolist(), table["particles[b]"].tolist()) == ([2, 3], [1, 1])
    assert table["current[a]"] == pytest.approx(-0.4 * math.pi / 9 * np.array([1, 2]), rel=1e-2)
    assert table["current[b]_error"][1] == table.result(1).current_errors["b"]
    assert_same_table(cm.sweep("mixture", **arguments, output="grid.h5", callback=pytest.fail), table)
    assert "current[b]" in run("show grid.h5").stdout


def test_a_species_may_have_any_name_in_a_table():
    numbers = [{ODD: 1, "error": 1}, {"error": 2, ODD: 1}]
    cm.sweep(Named(statistics="bose"), particles=numbers, bond_dim=1, max_iterations=1, workers=1, output="grid.h5")
    table = cm.load("grid.h5")
    assert table["populations"].tolist() == [f"{ODD}=1, error=1", f"{ODD}=1, error=2"]
    assert table["particles[error]"].tolist() == [1, 2]
    assert table[f"current[{ODD}]"] + table["current[error]"] == pytest.approx(table["current"])
    assert f"\"'{ODD}=1" in run("show grid.h5 --csv").stdout


def test_a_sweep_of_the_line_counts_per_length():
    table = cm.sweep(
        "lieb-liniger", length=math.inf, gamma=0.5, density=[1, 2], bond_dim=1, workers=1, output="line.h5"
    )
    assert table["energy"] == pytest.approx([0.5, 4], rel=1e-5)
    assert table["remark"].tolist() == ["", ""]
    assert "energy/L" in run("show line.h5").stdout
    assert strict(run("show line.h5 --json").stdout)["length"] == ["inf", "inf"]


@pytest.mark.parametrize(
    "numbers",
    [
        "particles = { up = 3, down = [1, 2] }",
        "particles.Up = '3'\nparticles.DOWN = { start = 1, stop = 2, count = 2 }",
        "particles = [{ up = 3, down = 1 }, { down = 2, up = 3 }]",
        "particles = ['up=3,down=1', 'up=3, down=2']",
        "[solver.particles]\nup = 3\ndown = [1,2]",
    ],
)
def test_a_run_file_takes_species_and_infinity(numbers, fresh):
    text = f'hamiltonian = "gaudin-yang"\n[parameters]\nlength = 2\ngamma = [1, Inf]\n[solver]\n{numbers}\n'
    (fresh / "run.toml").write_text(text)
    plan = _plan_from_file("run.toml", None)
    assert [plan.problem(index).hamiltonian.coupling for index in range(4)] == [2, 2.5, math.inf, math.inf]
    assert plan.problem(1).solver["particles"] == {"up": 3, "down": 2}


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ({"a": 1, "c": 2}, "unknown species 'c'"),
        ({"a": [1, 2]}, "'b' has no particle number"),
        ([2, 3], "'a' has no particle number"),
        ([{"a": 1, "b": 1}, 3], "mixes numbers"),
        ({"a": 1, "b": [1.5]}, r"particles\[b\] must be a whole"),
        ({"start": 1, "stop": 2}, "lacks count"),
        ({}, "empty table"),
    ],
)
def test_a_sweep_refuses_bad_numbers_before_it_starts(numbers, message):
    with pytest.raises(cm.InputError, match=message):
        Plan("mixture", MIXTURE, {"particles": numbers}, {}, None)
