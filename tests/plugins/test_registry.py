"""Finding, making and registering plugins."""

import enum
import json
import math
import pickle
import subprocess
import sys
import types
from typing import Literal

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi
from cmpsmanifold._plugins.building import resolve_optimiser
from cmpsmanifold._plugins.registry import describe
from plugin_support import HEADER, fresh, install, source  # noqa: F401

# ruff: noqa: F811
pytestmark = pytest.mark.usefixtures("fresh")


def cell(code):
    namespace = {"__name__": "notebook"}
    exec(code, namespace)
    return namespace


def test_every_built_in_plugin_loads():
    found = cm.plugins()
    assert not found.problems
    assert {"barrier-ring", "lieb-liniger", "box", "three-body", "pairing"} <= found.hamiltonians.keys()
    assert {"lbfgs", "conjugate-gradient", "euler-tdvp", "pymanopt-trust-regions"} <= found.optimisers.keys()


def test_listing_imports_nothing_heavy():
    code = "import sys, cmpsmanifold; cmpsmanifold.plugins(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "cmpsmanifold_plugins.optimisers.lbfgs" in modules
    assert not {"pymanopt", "click", "rich", "h5py", "matplotlib"} & set(modules)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("barier-ring", {}, "Did you mean 'barrier-ring'"),
        (None, {}, "name must be text"),
        ("box", {"length": 1, "couplng": 1}, "Did you mean 'coupling'"),
        ("box", {}, "needs a value for length and coupling"),
        ("box", {"length": "1", "coupling": 1}, "length must be a real number"),
        ("box", {"length": True, "coupling": 1}, "length must be a real number"),
        ("box", {"length": 10**400, "coupling": 1}, "length must be a finite number"),
    ],
)
def test_bad_hamiltonian_arguments(name, parameters, message):
    with pytest.raises(cm.InputError, match=message):
        cm.hamiltonian(name, **parameters)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"memry": 3}, "Did you mean 'memory'"), ({"memory": 2.5}, "whole number"), ({"memory": 0}, "memory.*0$")],
)
def test_bad_optimiser_settings(settings, message):
    with pytest.raises(cm.InputError, match=message):
        cm.optimiser("lbfgs", **settings)


def test_only_optimisers_resolve():
    solver = cm.optimiser("lbfgs", memory=np.int64(7))
    assert resolve_optimiser(solver) is solver
    assert resolve_optimiser(None) == cm.optimiser("lbfgs")
    assert describe(solver) == ("lbfgs", attrs.asdict(solver))
    for wrong in (type(solver), 3):
        with pytest.raises(cm.InputError, match="is not an optimiser"):
            resolve_optimiser(wrong)


class Shape(enum.Enum):
    FLAT = "flat"
    ROUND = "round"


@attrs.frozen(kw_only=True)
class Everything:
    length: "float"
    order: int = 2
    phase: complex = 1j
    on: bool = False
    side: Literal["left", "right"] = "left"
    shape: Shape = Shape.FLAT
    cut: float | None = None
    most: float = math.inf
    weights: list = attrs.Factory(list)
    _hidden: float = 0.0
    derived: float = attrs.field(init=False, default=1.0)

    def terms(self):
        return bulk(dpsi.dag * dpsi)


def test_a_description_makes_the_same_hamiltonian_again():
    cm.register("everything", Everything)
    made = cm.hamiltonian("everything", length=np.float32(2), order=3.0, phase=1 + 2j, shape="round", weights=[1, 2])
    assert (type(made.length), type(made.order), made.shape) == (float, int, Shape.ROUND)
    name, parameters = json.loads(json.dumps(describe(made)))
    assert cm.hamiltonian(name, **parameters) == made


@pytest.mark.parametrize("wrong", [{"phase": math.nan}, {"on": 1}, {"side": "up"}, {"shape": 3}, {"cut": "x"}])
def test_each_type_is_checked(wrong):
    cm.register("everything", Everything)
    with pytest.raises(cm.InputError, match=next(iter(wrong))):
        cm.hamiltonian("everything", length=1, **wrong)


def test_a_cell_can_run_again():
    code = HEADER.replace("@attrs.frozen", "@cm.register('my-gas')\n@attrs.frozen")
    cell(code)
    old = cm.hamiltonian("my-gas", length=1)
    cell(code.replace("default=1.0", "default=5.0"))
    assert cm.hamiltonian("my-gas", length=1).strength == 5
    assert describe(old) == ("my-gas", {"length": 1, "strength": 1})


def test_a_name_is_not_taken_unasked():
    cm.register("mine", cell(HEADER)["Gas"])
    with pytest.raises(cm.PluginError, match="'mine' is taken"):
        cm.register("mine", Everything)
    cm.register("mine", Everything, replace=True)
    assert cm.plugins().hamiltonians["mine"] is Everything
    with pytest.raises(cm.PluginError, match=r"'box' is taken \(built in\)"):
        cm.register("box", Everything, replace=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Everything,), "needs a name"),
        (("two words", Everything), "cannot be a plugin's name"),
        (("mine", dict), "needs a terms method"),
        (("mine", Everything(length=1)), "must be a class"),
        (("mine", type("Plain", (), {"terms": len})), "not an attrs class"),
        (("mine", attrs.frozen(type("Short", (), {"terms": len}))), "has no length"),
        ((42,), "offers nothing"),
        (("absent.py",), "cannot read the plugin absent.py"),
    ],
)
def test_what_cannot_be_registered(arguments, message):
    with pytest.raises(cm.InputError, match=message):
        cm.register(*arguments)


def test_modules_and_objects_with_hooks():
    for name in ("first", "renamed"):
        module = types.ModuleType("mine")
        exec(source(name), vars(module))
        cm.register(module)

    class Hooks:
        @cm.hookimpl
        def cmpsmanifold_hamiltonians(self):
            return {"everything": Everything}

    cm.register(Hooks())
    cm.register(Hooks())
    assert {"first", "renamed", "everything"} & cm.plugins().hamiltonians.keys() == {"renamed", "everything"}


@pytest.mark.parametrize("code", [source(), HEADER + "cm.register('my-gas', Gas)"], ids=["hook", "call"])
def test_a_file_is_loaded_again_or_not_at_all(fresh, code):
    file = fresh / "json.py"  # it must not hide the module of that name
    file.write_text(code)
    cm.register(file)
    file.write_text(code.replace("default=1.0", "default=5.0"))
    cm.register("json.py")
    file.write_text(code.replace("my-gas", "half-done") + "\n1/0")
    with pytest.raises(cm.PluginError, match=r"json\.py.*ZeroDivisionError.*line \d+"):
        cm.register(file)
    gas = cm.hamiltonian("my-gas", length=1)
    assert gas.strength == 5 and pickle.loads(pickle.dumps(gas)) == gas
    assert "half-done" not in cm.plugins().hamiltonians and sys.modules["json"] is json


BROKEN = {
    "import no_such_module": "No module named 'no_such_module'",
    "import sys; sys.exit(1)": "SystemExit",
    "def (": "SyntaxError",
    HEADER: "offers nothing",
    source(hook="cmpsmanifold_hamiltonian"): "Did you mean 'cmpsmanifold_hamiltonians'",
    source(hook="hamiltonians"): "unknown hook 'hamiltonians'",
    source().replace("@cm.hookimpl", ""): "not marked as a hook",
    source().replace("hamiltonians()", "hamiltonians(extra)"): "extra",
    source(answer="[Gas]"): "must return a dictionary",
    source(answer="None"): "must return a dictionary",
    source(answer="{'my-gas': 3}"): "must be a class",
    source(answer="{}['key']"): "KeyError",
    source(hook="cmpsmanifold_optimisers"): "no minimise method",
}


def test_broken_plugins_are_named_and_the_others_work(install):
    for index, code in enumerate(BROKEN):
        install(f"broken_{index}", code)
    install("sound", source("sound-gas"), point="broken_0")  # even under the same entry-point name
    with pytest.warns(cm.PluginWarning) as caught:
        assert cm.hamiltonian("sound-gas", length=2).length == 2
    assert tuple(str(warning.message) for warning in caught) == cm.plugins().problems
    for index, cause in enumerate(BROKEN.values()):
        assert any(f"(broken_{index})" in problem and cause in problem for problem in cm.plugins().problems), cause
    assert cm.hamiltonian("box", length=1, coupling=1).coupling == 1
    with pytest.raises(cm.PluginError, match="SystemExit"):
        cm.hamiltonian("broken_1")
    with pytest.raises(cm.InputError, match=r"failed to load: .*broken_2"):
        cm.hamiltonian("my-gas", length=1)


def test_a_repeated_name_is_never_settled_by_order(install):
    install("one", source(answer="{'twice': Gas, 'box': Gas, 'once': Gas}"))
    install("two", source("twice"))
    with pytest.warns(cm.PluginWarning) as caught:
        found = cm.plugins().hamiltonians
    assert any("'box'" in str(warning.message) and "(one)" in str(warning.message) for warning in caught)
    assert found["box"].__name__ == "Box" and "once" in found and "twice" not in found
    with pytest.raises(cm.PluginError, match=r"\(one\) and .*\(two\).*'twice'"):
        cm.hamiltonian("twice", length=1)


@pytest.mark.parametrize("imported_first", [False, True])
def test_an_installed_module_may_call_register(install, imported_first):
    install("direct", HEADER + "cm.register('my-gas', Gas)")
    if imported_first:
        __import__("direct")
    assert "my-gas" in cm.plugins().hamiltonians
    assert not [problem for problem in cm.plugins().problems if "direct" in problem]


def test_a_fault_in_terms_names_the_plugin():
    cm.register("my-gas", cell(HEADER.replace("self.strength", "self.strenght"))["Gas"])
    with pytest.raises(cm.PluginError, match=r"'my-gas'.*strenght"):
        cm.hamiltonian("my-gas", length=1)
