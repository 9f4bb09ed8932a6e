import codecs
import tomllib
from pathlib import Path

import pytest

import cmpsmanifold as cm
from cmpsmanifold._runs.sweep import _plan_from_file
from cmpsmanifold._storage import run_file
from sweep_tools import RUN_FILE


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "run.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return _plan_from_file(tmp_path / "run.toml", None).record()

    return read


def edited(old, new):
    assert old in RUN_FILE
    return RUN_FILE.replace(old, new)


SAME = {
    "plain": RUN_FILE,
    "byte-order mark": RUN_FILE.encode("utf-8-sig"),
    "UTF-16": RUN_FILE.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + RUN_FILE.encode("utf-16-be"),
    "UTF-16 without a mark": RUN_FILE.encode("utf-16-le"),
    "UTF-32": RUN_FILE.encode("utf-32"),
    "code page in a comment": ("# für µ\n" + RUN_FILE).encode("cp1252"),
    "CRLF": edited("\n", "\r\n"),
    "CR": edited("\n", "\r"),
    "upper case": RUN_FILE.upper(),
    "title case": RUN_FILE.title(),
    "hyphens": edited("_", "-"),
    "quoted number": edited("1.0", '"1000e-3"'),
    "quoted list": edited("[0.5, 2.0]", '["0.5", " 2 "]'),
    "quoted range": edited("stop = 0.2, count = 3", 'stop = "2e-1", count = "3"'),
    "whole float": edited("bond_dim = 1", "bond_dim = 1.0"),
    "no-break spaces": edited(" = ", "\u00a0=\u00a0"),
    "tight list": edited("[0.5, 2.0]", "[0.5,2.0] # not [0,5, 2,0]"),
    "bare decimals": edited("[0.5, 2.0]", "[.5,2.]"),
    "fractions": edited("[0.5, 2.0]", "[\n  1/2,\n  2 # or 3/2\n]").replace("0.2,", "1/5,"),
    "a step": edited("count = 3", "step = 0.1"),
    "American": RUN_FILE + 'optimizer = "LBFGS"\nengine = "Auto"',
}


@pytest.mark.parametrize("name", SAME)
def test_the_file_means_the_same_however_it_is_saved(read, name):
    record = read(SAME[name])
    assert record["hamiltonian"] == "barrier-ring"
    assert record["axes"] == [["barrier", [0.5, 2.0]], ["flux", [0.0, 0.1, 0.2]]]
    solver = {"mean_particles": 3, "bond_dim": 1, "optimiser": "lbfgs", "seed": 0, "engine": "auto"}
    assert record["fixed"] == {"length": 10, "coupling": 1, **solver}


@pytest.mark.parametrize(
    "string", ['"x–y.csv"', "'−0.5\u00a0µm'", '"½ €"', '"""a –\n= .5, [0,5, 2,5]\n"""', "'''Ω\n'−' = 1/4\n'''"]
)
@pytest.mark.parametrize(("beside", "meant"), [("-0.5", -0.5), ("\u00a0−.5", "-.5")])
def test_a_string_means_what_toml_says(tmp_path, string, beside, meant):
    (path := tmp_path / "run.toml").write_text(f"a = {string}\nb = {beside}\n", encoding="utf-8")
    assert run_file.read(path).tables == tomllib.loads(f"a = {string}") | {"b": meant}


WRONG = [
    (edited("coupling", "copling"), "'copling'. Did you mean 'coupling'"),
    (edited("[solver]", "[solvr]"), "'solvr'"),
    (edited("count", "step"), "flux.*'step'"),
    (edited(", count = 3", ""), "flux lacks count"),
    (edited("[solver]\n", ""), r"'mean_particles'.*move it to \[solver\]"),
    (edited("1.0", "0,75"), "line 5.*point"),
    (edited("1.0", '"0,75"'), "coupling.*point"),
    (edited("0.2,", "0,2,"), "line 7.*point"),
    (edited("[0.5, 2.0]", "[0,5, 2,5]"), "line 6.*decimal comma"),
    (edited("[0.5, 2.0]", "[0,5, 2]"), "line 6.*decimal comma"),
    (edited("[0.5, 2.0]", "[\n0,5,\n2,5,\n]"), "line 6.*decimal comma"),
    (edited("[0.5, 2.0]", "[0,5; 2,5]"), "line 6.*point"),
    (edited("[0.5, 2.0]", "[0,5,2,0]"), "barrier holds 0.0 twice"),
    (edited("[0.5, 2.0]", "[0,25]"), "line 6.*decimal comma"),
    (edited("[0.5, 2.0]", "[ -0,25 ]"), "line 6.*decimal comma"),
    (edited("[0.5, 2.0]", "[0,25,1,5]"), "line 6.*decimal comma"),
    (edited("[0.5, 2.0]", "[0,05]"), "line 6.*point"),
    (edited("[0.5, 2.0]", "0.5,2.0"), r"line 6.*; write a list in \[brackets"),
    (edited("count = 3", "step ="), "line 7.*step has no value"),
    (edited("count = 3", "step = 0"), "does not get from 0 to 0.2"),
    (edited("count = 3", "step = 1e-9"), "flux is past the limit"),
    (edited("count = 3", "count = 3, step = 0.1"), "keep one"),
    (edited("1.0", ""), "line 5.*coupling has no value"),
    (edited("1.0", "2*pi"), "line 5.*no arithmetic"),
    (edited("1.0", "1\ncoupling = 2"), "line 6.*twice"),
    (edited("= 10", "= 10 um"), "'laboratory' takes units"),
    (RUN_FILE + ".".join(["a", '"b"'] * 10_000) + " = 1", "line 12.*limit of 16 parts"),
    (RUN_FILE + 'observables = ["density(0)"]', "move it to the top"),
    ('observables = ["densty(0)"]\n' + RUN_FILE, "Did you mean 'density'"),
    (edited("[0.5, 2.0]", "[]"), "barrier is empty"),
    (edited("[0.5, 2.0]", "[[1]]"), "barrier must be a real number"),
    (edited("count = 3", "count = 0"), "count of flux"),
    (edited("count = 3", "count = 1000000000000"), "flux is past the limit"),
    (edited("count = 3", "count = 50001"), "100002 points, past the limit of 100000"),
    (edited("count = 3", 'count = 3, spacing = "log"'), "flux cannot reach zero"),
    (edited("1.0", "nan"), "coupling must be a finite"),
    (edited("1.0", "true"), "coupling must be a real"),
    (edited("1.0", "2026-01-01"), "coupling must be a real"),
    (edited("1.0", "1\ngamma = 2"), "gamma and coupling"),
    (edited("coupling = 1.0", ""), "needs a value for coupling"),
    (edited("coupling", "gamma").replace("mean_particles", "chemical_potential"), "gamma needs the density"),
    (edited("bond_dim = 1", "bond_dim = 1.5"), "bond_dim must be a whole"),
    (edited("bond_dim = 1", "bond_dim = 1\nBond-Dim = 2"), "bond_dim is given twice"),
    (edited("mean_particles = 3", ""), "exactly one of"),
    (edited("barrier-ring", "barier-ring"), "Did you mean 'barrier-ring'"),
    (edited('"barrier-ring"', "“barrier-ring”"), "line 1.*straight quotes"),
    (edited("length", "länge").encode("cp1252"), "line 4.*länge"),
    (RUN_FILE + "[optimiser]\nmemroy = 3", "Did you mean 'memory'"),
    (RUN_FILE + 'engine = "' + '\\"' * 200_000, "line 12"),
    (RUN_FILE + "seed = [1", "line 12"),
    (RUN_FILE + "#" * 2**20, "limit of 1 MiB"),
    (RUN_FILE + "seed = " + "[" * 5000, "nests too deeply|line 12"),
    ("", "hamiltonian must be"),
    (b"\x89HDF\r\n", "HDF5 file"),
    (b"PK\x03\x04\0\0", "not a text file"),
]


@pytest.mark.parametrize(("content", "named"), WRONG, ids=[named for _, named in WRONG])
def test_a_mistake_is_named(read, content, named):
    with pytest.raises(cm.InputError, match=rf"run\.toml.*({named})"):
        read(content)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("[1,2,4]", [1, 2, 4]),
        ("[1,2,\n  3,4,\n  5]", [1, 2, 3, 4, 5]),
        ('{ start = 0.1, stop = 100, count = 4, spacing = "log" }', [0.1, 1, 10, 100]),
    ],
)
def test_axes(read, written, meant):
    assert dict(read(edited("[0.5, 2.0]", written))["axes"])["barrier"] == meant


def test_a_pair_that_might_be_a_decimal_gives_a_warning_unless_the_key_is_a_count(read, recwarn):
    assert dict(read(edited("bond_dim = 1", "bond_dim = 1\nseed = [0,1]"))["axes"])["seed"] == [0, 1]
    assert not recwarn
    with pytest.warns(UserWarning, match="line 6.*read as 2 values"):
        assert dict(read(edited("[0.5, 2.0]", "[1,5]"))["axes"])["barrier"] == [1, 5]


def test_the_axis_of_the_warm_starts(read):
    assert read(RUN_FILE)["warm_start"] == "flux"
    assert read('warm-start = "Barrier"\n' + RUN_FILE)["warm_start"] == "barrier"
    assert read("warm_start = false\n" + RUN_FILE)["warm_start"] is None


def test_the_example_is_a_valid_run_file():
    assert _plan_from_file(Path(__file__).parents[2] / "examples" / "run.toml", None).size == 22


def test_the_run_file_is_never_the_output(tmp_path):
    path = tmp_path / "run.toml"
    path.write_text(RUN_FILE)
    with pytest.raises(cm.FileError, match="run file itself"):
        cm.sweep(path, output=path, overwrite=True)
    with pytest.raises(cm.InputError, match="'seed' cannot be added"):
        cm.sweep(str(path), seed=1)
    assert path.read_text() == RUN_FILE
