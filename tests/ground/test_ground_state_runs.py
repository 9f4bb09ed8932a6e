"""How a search starts, stops, resumes and refuses."""

import math
import subprocess
import sys

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import exact
from solve_support import DMRG_AT_REST, DMRG_BARRIER, assert_current, assert_solved

RING = {"length": 120.0, "coupling": 0.3495, "barrier": DMRG_BARRIER}


def ring(**changes):
    return cm.hamiltonian("barrier-ring", **RING | changes)


@pytest.fixture(scope="module")
def unbroken():
    checkpoints, seen = [], []
    result = cm.ground_state(ring(), mean_particles=18, bond_dim=6, checkpoint=checkpoints.append, callback=seen.append)
    return result, checkpoints, seen


def test_a_seed_repeats_a_run_and_another_seed_does_not():
    first, again, other = (cm.ground_state(ring(), mean_particles=18, bond_dim=2, seed=seed) for seed in (5, 5, 6))
    assert_solved(other, DMRG_AT_REST, error=0.2, bar=0.4)
    assert np.array_equal(first.state.R, again.state.R)
    assert not np.allclose(first.state.R, other.state.R)
    assert first.energy == again.energy == pytest.approx(other.energy, rel=1e-5)


def test_the_history_is_what_the_callback_saw(unbroken):
    result, _, seen = unbroken
    assert_solved(result, DMRG_AT_REST, error=0.02, bar=0.07)
    assert result.history.tolist() == [tuple(progress) for progress in seen]
    assert list(result.history["iteration"]) == list(range(1, result.iterations + 1))
    assert result.iterations < result.history["evaluations"][-1] <= result.evaluations
    dims = [rung.bond_dim for rung in result.ladder]
    assert (dims[0], dims[-1]) == (1, 6) and dims == sorted(set(dims))


def test_a_checkpoint_resumes_to_the_same_bits(unbroken):
    result, checkpoints, _ = unbroken
    assert [(part.bond_dim, part.status) for part in checkpoints] == [
        (rung.bond_dim, "unfinished") for rung in result.ladder[1:-1]
    ]
    resumed = cm.ground_state(ring(), mean_particles=18, bond_dim=6, initial=checkpoints[-1])
    assert (resumed.status, resumed.energy, resumed.error_parts) == ("converged", result.energy, result.error_parts)
    assert resumed.iterations == result.iterations


def test_a_result_grows(unbroken):
    result = unbroken[0]
    grown = cm.ground_state(ring(), mean_particles=18, bond_dim=8, initial=result)
    assert_solved(grown, DMRG_AT_REST, error=0.01, bar=0.03)
    assert grown.ladder[:-1] == result.ladder
    assert result.energy - result.energy_error < grown.energy < result.energy


def test_a_warm_start_is_quicker_and_as_good(unbroken):
    cold, warm = (
        cm.ground_state(ring(barrier=0.55), mean_particles=18, bond_dim=6, initial=i) for i in (None, unbroken[0])
    )
    assert warm.converged and cold.converged
    assert warm.energy == pytest.approx(cold.energy, rel=1e-5)
    assert warm.energy_error == pytest.approx(cold.energy_error, rel=0.3)
    assert warm.evaluations < cold.evaluations


@pytest.mark.parametrize(("before", "after"), [(0.45, 0.55), (0.05, 3.1)])
def test_a_warm_start_does_not_keep_its_winding(before, after):
    gas = {"length": 100, "coupling": 20, "barrier": 0.02}
    start = cm.ground_state(ring(**gas, flux=before), mean_particles=20, bond_dim=2)
    warm = cm.ground_state(ring(**gas, flux=after), mean_particles=20, bond_dim=2, initial=start)
    truth = exact.strong_coupling(20, **gas, flux=after)
    assert_solved(warm, truth, error=0.3, bar=0.8, doubt=2e-3)
    assert_current(warm, truth, error=3e-3, bar=0.01)


def test_a_state_in_any_gauge_is_a_start(unbroken):
    result = unbroken[0]
    state, g = result.state, np.eye(6) + 0.3 * np.random.default_rng(0).normal(size=(6, 6))
    start = cm.CMPS(*(g @ X @ np.linalg.inv(g) for X in (state.Q, state.R, state.B)), length=120)
    again = cm.ground_state(ring(), mean_particles=18, bond_dim=6, initial=start)
    assert_solved(again, DMRG_AT_REST, error=0.02, bar=0.07)
    assert again.energy == pytest.approx(result.energy, rel=1e-5)


def test_an_iteration_limit_is_reported():
    with pytest.warns(cm.ConvergenceWarning, match="max_iterations"):
        result = cm.ground_state(ring(), particles=18, bond_dim=4, max_iterations=3)
    assert_solved(result, DMRG_AT_REST, bar=0.2, status=cm.Status.MAX_ITERATIONS)
    assert not result.converged


def test_a_tolerance_out_of_reach_is_reported():
    with pytest.warns(cm.ConvergenceWarning, match="tolerance"):
        result = cm.ground_state(ring(), mean_particles=18, bond_dim=4, tolerance=1e-12)
    assert_solved(result, DMRG_AT_REST, error=0.05, bar=0.2, status=cm.Status.TOLERANCE_NOT_MET)
    assert result.bond_dim == 4


def test_an_optimiser_that_gives_up_has_not_converged():
    class Idle:
        def minimise(self, objective, manifold, start, monitor):
            return

    with pytest.warns(cm.ConvergenceWarning):
        assert cm.ground_state(ring(), mean_particles=18, bond_dim=2, optimiser=Idle()).status is cm.Status.STALLED


def test_ctrl_c_returns_the_best_state_and_the_run_can_go_on(unbroken):
    result, checkpoints, _ = unbroken

    def interrupt(progress):
        if progress.iteration == checkpoints[-1].iterations + 40:
            raise KeyboardInterrupt

    with pytest.warns(cm.ConvergenceWarning, match="interrupted"):
        stopped = cm.ground_state(ring(), mean_particles=18, bond_dim=6, callback=interrupt)
    assert (stopped.status, stopped.energy_error) == (cm.Status.INTERRUPTED, math.inf)
    assert result.energy - 1e-3 < stopped.energy < checkpoints[-1].energy
    resumed = cm.ground_state(ring(), mean_particles=18, bond_dim=6, initial=stopped)
    assert_solved(resumed, DMRG_AT_REST, error=0.02, bar=0.07)
    assert resumed.energy == pytest.approx(result.energy, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of"),
        ({"particles": 3, "mean_particles": 3}, "particles and mean_particles"),
        ({"particles": 0}, "particles must be positive"),
        ({"particles": 2.5}, "whole number"),
        ({"particles": 10**9}, "past the limit"),
        ({"mean_particles": math.nan}, "finite"),
        ({"chemical_potential": math.inf}, "finite"),
        ({"particles": 3, "bond_dim": -1}, "bond_dim must be positive"),
        ({"particles": 3, "bond_dim": 10**4}, "past the limit"),
        ({"particles": 3, "tolerance": 2}, "tolerance"),
        ({"particles": 3, "epsilon": 0}, "epsilon"),
        ({"particles": 3, "seed": -1}, "seed"),
        ({"particles": 3, "engine": "slow-mode"}, "Did you mean 'slow-modes'"),
        ({"particles": 3, "optimiser": "lbgfs"}, "Did you mean 'lbfgs'"),
        ({"particles": 3, "initial": "ring.h5"}, "initial must be"),
        ({"particles": 3, "initial": cm.CMPS(-0.5, 1, 1, length=7)}, "length"),
        ({"particles": 3, "callback": 1}, "callback"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(cm.InputError, match=message):
        cm.ground_state(ring(), **arguments)


def test_a_size_past_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("cmpsmanifold._method.settings.available_memory", lambda: 2**30)
    with pytest.raises(cm.InputError, match="GiB"):
        cm.ground_state(ring(), particles=3, bond_dim=64, engine="dense")


def test_exactly_n_needs_a_conserved_number():
    with pytest.raises(cm.InputError, match="conserves N"):
        cm.ground_state(cm.hamiltonian("pairing", length=8, pairing=0.3), particles=3)


@pytest.mark.parametrize(
    ("hamiltonian", "mu"), [(ring(coupling=0), 0.1), (cm.hamiltonian("pairing", length=8, pairing=0.3), -0.1)]
)
def test_a_chemical_potential_without_a_ground_state_is_refused(hamiltonian, mu):
    with pytest.raises(cm.InputError, match="no ground state"):
        cm.ground_state(hamiltonian, chemical_potential=mu, bond_dim=2)


def test_importing_loads_no_heavy_package_and_no_plugin():
    code = "import sys, cmpsmanifold; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "cmpsmanifold" in loaded
    assert not loaded & {"h5py", "rich", "matplotlib", "pymanopt", "click", "dask", "cmpsmanifold_plugins"}
