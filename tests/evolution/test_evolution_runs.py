"""How an evolution is started, watched, stopped, saved and resumed."""

import csv
import functools
import io
import json
from pathlib import Path

import attrs
import h5py
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold._evolution import stepper
from cmpsmanifold._evolution.flow import Flow
from evolution_support import ground, ring, small
from plugin_support import run

pytestmark = pytest.mark.filterwarnings("ignore:TDVP lags")
evolve = functools.partial(cm.evolve, compare=False)

TIMES = np.linspace(0, 0.04, 5)
NUMBER = cm.bulk(cm.psi.dag * cm.psi)
OBSERVABLES = {
    "number": NUMBER,
    "dip/=": lambda gas: gas.density(0),
    "g1": lambda gas: gas.g1(0.5, 1.5),
    "profile": lambda gas: gas.density([0.5, 1.0]),
}


def ramp(time):
    return ring(barrier=2, flux=0.25 + time)


@functools.cache
def whole():
    return evolve(small(), ramp, TIMES, observables=OBSERVABLES)


def stopped(status, match, hamiltonian=ramp, times=TIMES, **options):
    with pytest.warns(cm.ConvergenceWarning, match=match):
        part = evolve(small(), hamiltonian, times, **options)
    assert part.status == status and not part.converged
    assert len(part.times) == len(part.states) == len(part.energy) == len(part.density([0, 1])) < len(times)
    return part


def assert_like_whole(trajectory):
    assert trajectory.converged and trajectory.times.tolist() == TIMES.tolist()
    np.testing.assert_allclose(trajectory.density(0), whole().density(0), atol=1e-5)
    np.testing.assert_allclose(trajectory.energy, whole().energy, rtol=1e-6)


def test_observables_and_columns():
    gas = whole()
    assert " ".join(gas.columns) == "time flux energy particles current number dip/= g1.real g1.imag"
    np.testing.assert_allclose(gas.observables["number"], gas.particles, rtol=1e-10)
    np.testing.assert_allclose(gas.observables["profile"], gas.density([0.5, 1.0]))
    assert gas.density(0).shape == (5,) and gas.density(np.ones((2, 3))).shape == (5, 2, 3)
    assert "5 times from 0 to 0.04" in repr(gas)


def test_times_may_skip_zero_repeat_and_turn_around():
    gas = evolve(small(), ramp, TIMES[[2, 2, 4, 0]])
    np.testing.assert_allclose(gas.density(0), whole().density(0)[[2, 2, 4, 0]], atol=1e-5)


def test_progress_and_checkpoints():
    steps, parts = [], []
    evolve(small(), ramp, TIMES, callback=steps.append, checkpoint=parts.append)
    fractions = [step.fraction for step in steps]
    assert fractions == sorted(fractions) and fractions[0] < 0.1 and fractions[-1] == pytest.approx(1)
    assert [(len(part.times), part.status) for part in parts] == [(n, "unfinished") for n in (1, 2, 3, 4)]
    assert_like_whole(cm.evolve(parts[1], ramp, TIMES))
    with pytest.raises(cm.InputError, match=r"give times from 0\.01 on"):
        cm.evolve(parts[1], ring(), TIMES)


def test_ctrl_c_returns_what_is_done(tmp_path):
    def interrupt(step):
        if step.time > 0.021:
            raise KeyboardInterrupt

    cm.save(stopped("interrupted", "was interrupted", callback=interrupt), tmp_path / "part.h5")
    finished = cm.evolve(cm.load(tmp_path / "part.h5"), ramp, TIMES, observables={"number": NUMBER})
    assert_like_whole(finished)
    assert finished.observables["number"].shape == (5,)


def test_the_work_is_bounded(tmp_path):
    part = stopped("max-iterations", "limit of 5 evaluations", times=TIMES[1:], max_evaluations=5)
    cm.save(part, tmp_path / "empty.h5")
    assert not len(cm.load(tmp_path / "empty.h5").times)
    assert_like_whole(cm.evolve(cm.load(tmp_path / "empty.h5"), ramp, TIMES))


def test_a_hopeless_run_ends_early():
    assert stopped("max-iterations", "never reach", ring(barrier=2), [0, 1e9]).evaluations < 5000


@pytest.mark.parametrize(
    ("later", "match"),
    [
        (lambda: ring(barrier=float("nan")), "barrier must be a finite"),
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: ring(length=5), "length"),
        (lambda: ring(barrier=1e300), "shrunk to nothing"),
    ],
)
def test_a_hamiltonian_that_goes_wrong_fails_the_step(later, match):
    part = stopped("failed", match, lambda time: ramp(time) if time < 0.025 else later())
    np.testing.assert_allclose(part.current, whole().current[:3], rtol=1e-6)


def test_a_state_that_cannot_be_evaluated_fails_the_step(monkeypatch):
    evaluate = Flow._evaluate

    def fragile(self, time, y):
        if time > 0.025:
            raise cm.NumericalError("the norm is lost")
        return evaluate(self, time, y)

    monkeypatch.setattr(Flow, "_evaluate", fragile)
    assert len(stopped("failed", r"t = 0\.025.*the norm is lost").times) == 3


def test_a_drift_is_reported_and_outlives_a_resume(monkeypatch):
    velocity = Flow.velocity
    monkeypatch.setattr(Flow, "velocity", lambda self, time, y: velocity(self, time, y) + 0.1 * y)
    with pytest.warns(cm.ConvergenceWarning, match="drifted"):
        gas = evolve(small(), ring(), [0, 1e-3])
    with pytest.warns(cm.ConvergenceWarning, match="drifted"):
        assert cm.evolve(gas, ring(), [0, 1e-3]).status == "tolerance-not-met"


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"start": "ring.h5"}, "starts from a result"),
        ({"hamiltonian": "barrier-ring"}, "not a Hamiltonian"),
        ({"hamiltonian": lambda time: None}, "not a Hamiltonian"),
        ({"hamiltonian": ring(length=5)}, "length"),
        ({"hamiltonian": cm.hamiltonian("box", length=4, coupling=2)}, "infinite energy"),
        ({"hamiltonian": cm.hamiltonian("pairing", length=4, pairing=1)}, "flux at the junction"),
        ({"times": []}, "list of times"),
        ({"times": 3.0}, "list of times"),
        ({"times": [0, np.nan]}, "finite"),
        ({"tolerance": 0}, "tolerance"),
        ({"epsilon": 4}, "epsilon"),
        ({"compare": 2}, "compare"),
        ({"max_evaluations": 0}, "max_evaluations"),
        ({"callback": 1}, "callback"),
        ({"observables": [NUMBER]}, "map names"),
        ({"observables": {"energy": NUMBER}}, "cannot be named"),
        ({"observables": {"n": 3}}, "operator or a function"),
        ({"observables": {"n": cm.psi.dag * cm.psi}}, "no place"),
        ({"observables": {"n": lambda gas: "text"}}, "must give a number"),
    ],
)
def test_bad_input(change, match):
    with pytest.raises(cm.InputError, match=match):
        cm.evolve(**{"start": small(), "hamiltonian": ring(), "times": [0, 0.01]} | change)


def test_a_file_holds_everything(tmp_path):
    gas = cm.evolve(ground(ring(), particles=4, bond_dim=3), ramp, [0], observables=OBSERVABLES, method="tdvp")
    cm.save(gas, tmp_path / "gas.h5")
    read = cm.load(tmp_path / "gas.h5")
    np.testing.assert_equal(read.columns, gas.columns)
    np.testing.assert_equal(read.observables, gas.observables)
    np.testing.assert_equal(read.density([0, 1]), gas.density([0, 1]))
    assert attrs.asdict(read, recurse=False, filter=lambda _, value: isinstance(value, str | float | int | None)) == (
        attrs.asdict(gas, recurse=False, filter=lambda _, value: isinstance(value, str | float | int | None))
    )
    np.testing.assert_equal(*(evolve(start, ramp, [2e-3]).columns for start in (read, gas)))

    with h5py.File(tmp_path / "gas.h5", "r+") as file:
        del file["energy"]
        file["energy"] = [1.0, 2.0]
    with pytest.raises(cm.FileError, match="damaged"):
        cm.load(tmp_path / "gas.h5")


def test_a_file_of_version_one_still_reads_and_goes_on():
    gas = cm.load(Path(__file__).parents[1] / "data" / "trajectory-v1.h5")
    np.testing.assert_allclose(gas.density(0), gas.observables["density(0)"], rtol=1e-9)
    back = cm.evolve(gas, ring(barrier=2), gas.times[::-1], compare=False)
    np.testing.assert_allclose(back.energy[::-1], gas.energy, rtol=1e-6)
    np.testing.assert_allclose(back.density(0)[::-1], gas.density(0), rtol=1e-4)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cm.save(small(), "start.h5")
    return tmp_path


COMMAND = "evolve start.h5 --until 0.04 --step 0.01 --set barrier=2 --ramp flux=0.29 --shape linear --no-compare"


def test_the_command_quenches_and_ramps(folder):
    outcome = run(f"{COMMAND} --json")
    answer = json.loads(outcome.stdout)
    assert outcome.exit_code == 0 and answer["status"] == "converged" and answer["times"] == TIMES.tolist()
    np.testing.assert_allclose(answer["current"], whole().current, rtol=1e-6)
    rows = list(csv.DictReader(io.StringIO(run(f"{COMMAND} --csv --density 1").stdout)))
    np.testing.assert_allclose([float(row["density(1)"]) for row in rows], whole().density(1), rtol=1e-6)


def test_the_command_resumes_its_own_run_only(folder):
    first = run(f"{COMMAND} -o run.h5 --max-evaluations 30")
    assert first.exit_code == 3 and "limit of 30" in first.stderr
    before = (folder / "run.h5").read_bytes()
    for other in ("--set barrier=3", "--density 1", "--shape smooth"):
        refused = run(f"{COMMAND} -o run.h5 {other}")
        assert refused.exit_code == 2 and "holds another run" in refused.stderr
    assert run(f"{COMMAND} -o start.h5").exit_code == 2 and (folder / "run.h5").read_bytes() == before

    second = run(f"{COMMAND} -o run.h5")
    assert second.exit_code == 0 and "Found this run" in second.stderr
    assert_like_whole(cm.load("run.h5"))
    assert "its times are others" in run(f"{COMMAND} -o run.h5 --step 0.004").stderr
    assert "current" in run("show run.h5").stdout and run("plot run.h5").exit_code == 0
    back = json.loads(run("evolve run.h5 --until 0 --step 0.02 --ramp flux=0.25 --shape linear --json").stdout)
    np.testing.assert_allclose(back["density(0)"], whole().density(0)[::-2], atol=1e-5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("missing.h5 --until 1", "cannot read"),
        ("start.h5", "--until"),
        ("start.h5 --until 0", "must differ"),
        ("start.h5 --until nan", "finite"),
        ("start.h5 --until 1 --step 1e-9", "larger one"),
        ("start.h5 --until 1 --set barier=2", "Did you mean 'barrier'"),
        ("start.h5 --until 1 --set length=5", "length"),
        ("start.h5 --until 1 --ramp length=5", "cannot be ramped"),
        ("start.h5 --until 1 --ramp coupling=-1", "coupling"),
        ("start.h5 --until 1 --ramp-time 1", "needs --ramp"),
    ],
)
def test_the_command_refuses_bad_input(folder, line, message):
    outcome = run(f"evolve {line}")
    assert outcome.exit_code == 2 and message in outcome.stderr


def test_tdvp_stops_where_its_trust_ends():
    with pytest.warns(cm.ConvergenceWarning, match="can be trusted only until t = 0,.*compare=False"):
        gas = cm.evolve(small(), ring(barrier=3), [0, 0.01, 0.02])
    assert gas.status == "tolerance-not-met" and gas.method == "tdvp" and len(gas.times) < 3
    assert gas.populations is None and gas.current_error is None and not gas.observable_errors


def test_tdvp_swaps_no_start_for_another():
    weak = ring(coupling=0.01, barrier=2, flux=0)
    shaped = cm.ground_state(weak, mean_particles=40, bond_dim=2, tolerance=0.02)
    with pytest.raises(cm.InputError, match=r"cannot move this result's envelope.*epsilon="):
        cm.evolve(shaped, weak, [0, 1e-4])
    uniform = cm.ground_state(weak, mean_particles=40, bond_dim=1, epsilon=0.01)
    assert cm.evolve(uniform, weak, [1e-4]).energy == pytest.approx(uniform.energy, rel=1e-3)
    box = cm.hamiltonian("box", length=4, coupling=2)
    with pytest.raises(cm.InputError, match="cannot move an ordered cMPS"):
        cm.evolve(cm.ground_state(box, particles=1), box, [1e-4], method="tdvp")
    with pytest.warns(cm.ConvergenceWarning):
        early = cm.ground_state(ring(), mean_particles=4, bond_dim=2, max_iterations=1)
    with pytest.raises(cm.InputError, match=r"max-iterations.* above one; finish it"):
        cm.evolve(early, ring(), [0, 1e-4])


def test_nan_in_the_implicit_method_keeps_the_trajectory(monkeypatch):
    begin, velocity = stepper._Choice.__init__, Flow.velocity

    def implicit(self, work):
        begin(self, work)
        self.method = stepper.Radau

    monkeypatch.setattr(stepper._Choice, "__init__", implicit)
    monkeypatch.setattr(Flow, "jacobian", lambda self, time, y: np.full((len(y), len(y)), np.nan))
    monkeypatch.setattr(
        Flow, "velocity", lambda self, time, y: velocity(self, time, y) * (1 if time < 2e-3 else np.nan)
    )
    with pytest.warns(cm.ConvergenceWarning, match="stopped at t = 0.002: .*shrunk to nothing"):
        gas = cm.evolve(small(), ring(), [0, 1e-3, 3e-3], compare=False)
    assert gas.status == "failed" and gas.times.tolist() == [0, 1e-3]
