"""The command: `solve`, `plugins`, and what all subcommands share."""

import json
import math
import os
import signal
import subprocess
import sys
import time

import pytest

import cmpsmanifold as cm
from cmpsmanifold._base.disk import locked
from cmpsmanifold._cli import solve
from cmpsmanifold._cli._output import echo_json
from cmpsmanifold._uniform.search.starts import Starts
from plugin_support import HEADER, fresh, run, source  # noqa: F401

# ruff: noqa: F811
pytestmark = pytest.mark.usefixtures("fresh")

SMALL = "--length 4 --mean-particles 3 --bond-dim 2"
RING = f"solve barrier-ring --coupling 1 --barrier 0.5 {SMALL}"


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def solved(line, code=0):
    outcome = run(f"{line} --json")
    assert outcome.exit_code == code, outcome.output
    return strict(outcome.stdout)


def refused(line, *words):
    outcome = run(line)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert all(word in outcome.stderr for word in words), outcome.stderr


@pytest.fixture
def asked(monkeypatch):
    """Run a command line as far as its call of `ground_state`, and give the arguments of that."""

    class Called(BaseException):
        pass

    def record(hamiltonian, **arguments):
        raise Called({"hamiltonian": hamiltonian, **arguments})

    def asked(line):
        with pytest.raises(Called) as caught:
            print(run(line).output)
        return caught.value.args[0]

    monkeypatch.setattr(solve, "ground_state", record)
    return asked


def test_json_is_the_library_result():
    ring = cm.hamiltonian("barrier-ring", length=4, coupling=1, barrier=0.5)
    result, printed = cm.ground_state(ring, mean_particles=3, bond_dim=2), solved(RING)
    for key in ("energy", "current", "particles", "chemical_potential", "converged", "status", "parts", "parameters"):
        assert printed[key] == getattr(result, key)
    assert printed["error_parts"].keys() == {"energy", "current"}
    assert printed.keys() >= result.summary().keys() and printed["hamiltonian"] == "barrier-ring"


def test_json_stays_valid(capsys):
    echo_json({"a": math.inf, "b": [math.nan, 1j]})
    assert strict(capsys.readouterr().out) == {"a": None, "b": [None, "1j"]}


def test_a_run_that_does_not_converge_says_so():
    outcome = run(f"{RING} --max-iterations 2")
    assert outcome.exit_code == 3
    assert "max-iterations" in outcome.stdout and "E/L" in outcome.stdout
    assert outcome.stderr.count("not converged") == 1 and "\x1b" not in outcome.stderr


def test_every_argument_reaches_the_solver(asked):
    call = asked(
        "solve --json --flux=0.25 barrier-ring --length 20 --gamma 3 --lambda -2 --particles 1e1 --bond-dim 5 --seed 7 "
        "--tolerance 1e-3 --epsilon 0.1 --max-iterations 9 --engine dense --optimiser lbfgs --setting memory=4 "
        "--current-tolerance 0.01"
    )
    expected = cm.hamiltonian("barrier-ring", length=20, coupling=1.5, barrier=-math.pi / 5, flux=0.25)
    assert call["hamiltonian"] == expected and call["optimiser"] == cm.optimiser("lbfgs", memory=4)
    rest = {"particles": 10, "bond_dim": 5, "seed": 7, "tolerance": 1e-3, "epsilon": 0.1, "max_iterations": 9}
    assert call.items() >= {**rest, "engine": "dense", "current_tolerance": 0.01}.items()
    assert asked("solve box --length 2 --coupling 1 --chemical-potential -1")["chemical_potential"] == -1


def test_numbers_as_people_type_them(asked):
    call = asked("solve barrier-ring --length 4 --coupling 1/4 --flux −0.25 --barrier=–1e−1 --chemical-potential −.5")
    ring = call["hamiltonian"]
    assert (ring.coupling, ring.flux, ring.barrier, call["chemical_potential"]) == (0.25, -0.25, -0.1, -0.5)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solv", "Did you mean 'solve'"),
        ("solve", "name a Hamiltonian"),
        (f"solve barier-ring {SMALL}", "Did you mean 'barrier-ring'"),
        (f"solve box {SMALL}", "needs --coupling (or --gamma)"),
        (f"solve box --coupling 1 --lambda 1 {SMALL}", "--lambda"),
        (f"solve box --gamma -1 {SMALL}", "gamma must be zero or positive"),
        ("solve box --length 1 --coupling 1", "exactly one of"),
        ("solve box --length 1 --gamma 1 --chemical-potential 1", "gamma needs the density"),
        ("solve box --length 0 --gamma 1 --particles 1", "length must be positive"),
        ("solve box --length 1 --gamma 1 --particles 0", "particles must be positive"),
        ("solve box --length 1 --gamma 1 --particles 2.5", "whole number"),
        ("solve pairing --length 1 --pairing 1 --particles 2", "conserves N"),
        (f"{RING} --gamma 1", "give only one"),
        (f"{RING} --particles 3", "exactly one of"),
        (f"{RING} --length -1", "length must be positive"),
        (f"{RING} --coupling -1", "attraction"),
        (f"{RING} --flux nan", "flux must be a finite"),
        (f"{RING} --barrier inf", "barrier must be a finite"),
        (f"{RING} --flux 0,5", "with a point"),
        (f"{RING} --flux 1/0", "must be a number"),
        (f"{RING} --length 5um", "'laboratory' takes units"),
        pytest.param(f"{RING} --output {'n' * 300}.h5", "shorten the name", id="long name"),
        (f"{RING} --epsilon 1e-300", "epsilon"),
        (f"{RING} --flx 1", "--flux"),
        (f"{RING} --bond-dim 0", "bond_dim must be positive"),
        (f"{RING} --bond-dim 100000", "past the limit"),
        (f"{RING} --engine dens", "Did you mean 'dense'"),
        (f"{RING} --optimiser lbgfs", "Did you mean 'lbfgs'"),
        (f"{RING} --setting memry=3", "Did you mean 'memory'"),
        (f"{RING} --setting memory", "KEY=VALUE"),
        (f"{RING} --setting memory=many", "whole number"),
        (f"{RING} --overwrite", "needs --output"),
        (f"{RING} --output absent/ring.h5", "make its folder"),
        (f"{RING} --initial absent.h5", "cannot read absent.h5"),
        (f"{RING} --plugin absent.py", "cannot read the plugin absent.py"),
    ],
)
def test_bad_input(line, cause):
    refused(line, cause)


def test_help_and_version():
    assert cm.__version__ in run("--version").stdout
    assert "three-body" in run("solve --help").stdout
    assert "--three-body NUMBER  Three-body repulsion" in run("solve three-body --help").stdout
    for name in ("solve", "plugins", "sweep", "show", "plot", "evolve"):
        assert name in run("--help").stdout
        assert run(f"{name} --help").exit_code == 0


def test_help_survives_a_narrow_encoding():
    text = run("solve box --help", charset="latin-1").stdout
    assert "H = int" in text and "psi" in text and "\\u" not in text
    assert "I/I0 (I0 = 4pi/L²)" in run(f"{RING} --bond-dim 1", charset="latin-1").stdout


@pytest.mark.parametrize(
    "line",
    [
        "--plugin a.py solve my-gas --strength 2 --plugin b.py",
        "solve --plugin a.py --plugin=a.py my-gas --strength 2",
        "solve my-gas --strength 2 --plugin b.py --plugin=a.py",
    ],
)
def test_a_plugin_file_may_stand_anywhere(fresh, asked, line):
    (fresh / "a.py").write_text(source())
    (fresh / "b.py").write_text(source("other-gas"))
    assert asked(f"{line} {SMALL}")["hamiltonian"].strength == 2


def test_a_new_hamiltonian_has_help_and_solves(fresh):
    (fresh / "a.py").write_text(source().replace("return bulk", "print('noise'); return bulk") + "print('noise')")
    assert "How hard they push." in run("solve my-gas --help --plugin a.py").stdout
    mine = solved(f"solve my-gas --plugin a.py --strength 2 {SMALL}")
    assert mine["energy"] == solved(f"solve lieb-liniger --coupling 2 {SMALL}")["energy"]


def test_fields_of_any_name_and_type(fresh, asked):
    fields = (
        "length: float; epsilon: float = 0.0; gamma: float = 0.0; coupling: float = 0.0; lambda_: int = 0; "
        "U0: complex = 0; name: str = ''; open: bool = True; weights: list = attrs.Factory(list); help: float = 0.0"
    )
    (fresh / "a.py").write_text(source().replace("length: float", fields))
    line = f"solve my-gas --plugin a.py {SMALL} --epsilon 0.1"
    call = asked(f"{line} --parameter-epsilon 2 --gamma 3 --lambda 4 --U0 1+2j --name x --no-open --weights [1,2.5]")
    gas = call["hamiltonian"]
    assert (call["epsilon"], gas.epsilon, gas.gamma, gas.coupling, gas.lambda_) == (0.1, 2, 3, 0, 4)
    assert (gas.U0, gas.name, gas.open, gas.weights) == (1 + 2j, "x", False, [1, 2.5])
    assert asked(line)["hamiltonian"].open
    refused(f"{line} --U0 nan", "the epsilon of my-gas is --parameter-epsilon")


def test_plugins_lists_the_sound_and_names_the_broken(fresh):
    (fresh / "a.py").write_text(source().replace("A gas of", "A \\x1b[31m[bold]gas of"))
    (fresh / "broken.py").write_text("raise SystemExit('no')")
    (fresh / "clash.py").write_text(source("box"))
    outcome = run("--plugin broken.py plugins --plugin a.py --plugin clash.py")
    assert outcome.exit_code == 2 and "broken.py" in outcome.stderr and "clash.py" in outcome.stderr
    assert all(word in outcome.stdout for word in ("my-gas", "\\x1b[31m[bold]gas", "barrier-ring", "lbfgs", "memory"))
    listed = solved("plugins")
    assert listed["hamiltonians"]["my-gas"]["parameters"]["strength"]["default"] == 1
    assert listed["optimisers"]["lbfgs"]["source"] == "built in"
    refused(f"solve box --coupling 1 {SMALL} --plugin clash.py", "clash.py", "'box' is taken")


# L-BFGS, with something done to it after three iterations at bond dimension 3 or more, if the file `armed` is there.
TRIPPED = f"""{HEADER}
import os, signal, time

@cm.register("tripped")
@attrs.frozen
class Tripped:
    def minimise(self, objective, manifold, start, monitor):
        states = []
        def watch(state):
            states.append(state)
            if len(states) == 3 and state.bond_dim > 2 and os.path.exists("armed"):
                os.remove("armed")
                ACTION
            return monitor(state)
        cm.optimiser("lbfgs").minimise(objective, manifold, start, watch)
"""
LONGER = f"{RING} --bond-dim 3 --plugin tripped.py --optimiser tripped"


def arm(folder, action):
    (folder / "tripped.py").write_text(TRIPPED.replace("ACTION", action))
    (folder / "armed").touch()


def test_a_crash_in_an_optimiser_names_it(fresh):
    arm(fresh, "{}['oops']")
    refused(LONGER, "'tripped'", "KeyError", "tripped.py, line")


def test_a_solve_that_fails_tells_the_cause(fresh, monkeypatch):
    def grown(*_):
        raise cm.NumericalError("the cause")

    monkeypatch.setattr(Starts, "grown", grown)
    outcome = run(RING)
    assert outcome.exit_code == 3 and "failed" in outcome.stdout and "(the cause)" in outcome.stderr


def test_control_c_prints_and_saves_the_best_so_far(fresh):
    arm(fresh, "raise KeyboardInterrupt")
    stopped = solved(f"{LONGER} -o ring.h5", code=3)
    assert stopped["status"] == "interrupted" and cm.load("ring.h5").energy == stopped["energy"]
    assert solved(f"{LONGER} -o ring.h5")["energy"] == pytest.approx(solved(LONGER)["energy"], rel=1e-4)


def test_control_c_does_not_cost_a_finished_result(fresh):
    arm(fresh, "raise KeyboardInterrupt")
    (fresh / "armed").unlink()
    solved(f"{LONGER} --bond-dim 2 -o ring.h5")
    (fresh / "armed").touch()
    solved(f"{LONGER} -o ring.h5", code=3)
    kept = cm.load("ring.h5")
    assert kept.converged or kept.bond_dim == 3


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL and a pseudo-terminal")
def test_a_killed_run_showed_progress_and_resumes(fresh):
    import pty
    import select

    arm(fresh, "time.sleep(60)")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "cmpsmanifold", *LONGER.split(), "-o", "ring.h5"]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        try:
            seen, deadline = b"", time.monotonic() + 50
            while (b"D = 3" not in seen or (fresh / "armed").exists()) and time.monotonic() < deadline:
                if select.select([screen], [], [], 0.1)[0]:
                    seen += os.read(screen, 4096)
            refused(f"{LONGER} -o ring.h5", "in use by another run")
        finally:
            process.send_signal(signal.SIGKILL)
            os.close(screen)
            os.close(terminal)
        assert b"D = 3" in seen and not process.stdout.read()
    assert cm.load("ring.h5").status is cm.Status.UNFINISHED
    resumed, unbroken = solved(f"{LONGER} -o ring.h5"), solved(LONGER)
    assert resumed["energy"] == unbroken["energy"] == cm.load("ring.h5").energy


def test_an_output_is_kept_grown_or_replaced_as_asked(fresh):
    file, line = fresh / "ring.h5", f"{RING} --output ring.h5"
    first = solved(line)
    content = file.read_bytes()
    assert solved(line) == first
    for change, cause in {
        "--barrier 1": "barrier is 0.5 there and 1.0 here",
        "--mean-particles 2": "mean_particles",
        "--epsilon 0.1": "epsilon is not set there",
        "--seed 1": "seed",
        "--bond-dim 1": "has reached bond_dim 2",
    }.items():
        refused(f"{line} {change}", cause, "--overwrite")
    refused(f"solve box --coupling 1 {SMALL} -o ring.h5", "barrier-ring there and box here")
    with locked(file):
        refused(f"{line} --overwrite", "in use")
    assert file.read_bytes() == content

    assert solved(f"{line} --bond-dim 3")["energy"] < first["energy"]
    assert cm.load(file).bond_dim == 3
    solved(f"{line} --barrier 1 --overwrite")
    assert cm.load(file).parameters["barrier"] == 1


def test_an_edited_plugin_does_not_continue_an_old_file(fresh):
    line = f"solve my-gas --plugin a.py {SMALL} --bond-dim 1 -o gas.h5"
    (fresh / "a.py").write_text(source())
    solved(line)
    (fresh / "a.py").write_text(source().replace("self.strength", "2 * self.strength"))
    refused(line, "the terms of my-gas have changed")


def test_an_unrelated_file_is_left_alone(fresh):
    (fresh / "notes.txt").write_text("my thesis")
    refused(f"{RING} --output notes.txt", "notes.txt", "--overwrite")
    refused(f"{RING} --initial notes.txt", "notes.txt")
    assert (fresh / "notes.txt").read_text() == "my thesis"
    assert solved(f"{RING} --bond-dim 1 --output notes.txt --overwrite")["energy"] == cm.load("notes.txt").energy


def test_initial_is_read_from_a_file(request):
    energy = solved(f"{RING} --bond-dim 1 -o start.h5")["energy"]
    assert request.getfixturevalue("asked")(f"{RING} --barrier 2 --initial start.h5")["initial"].energy == energy


def test_a_full_disk_does_not_cost_the_answer(monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    outcome = run(f"{RING} --bond-dim 3 -o ring.h5 --json")
    assert outcome.exit_code == 2 and strict(outcome.stdout)["converged"]
    assert "no checkpoint" in outcome.stderr and "Error: cannot write ring.h5" in outcome.stderr
