"""Evolution in the space of levels, against exact dynamics, and the limits that either path owns up to."""

import functools

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import cmpsmanifold as cm
import evolution_support
from cmpsmanifold._evolution import stepper
from cmpsmanifold._evolution.flow import Flow

pytestmark = pytest.mark.filterwarnings("error::cmpsmanifold.ConvergenceWarning")

PERIOD = 2 * np.pi / cm.exact.tonks_levels(2, 6, 0.4, 0.5).gaps[0]
TIMES = np.linspace(0, PERIOD, 9)
FLUX = CubicSpline([0, PERIOD / 2, PERIOD], [0.3, 0.5, 0.7])  # which returns arrays without dimensions


def ring(flux, barrier=0.4):
    return cm.hamiltonian("barrier-ring", length=6, coupling=1000, barrier=barrier, flux=flux)


def ramp(time):
    return ring(FLUX(time))


def start():
    return evolution_support.ground(ring(0.3), particles=2, tolerance=1e-2)


@functools.cache
def ramped():
    checkpoints = []
    observables = {"dip": lambda gas: gas.density(0)}
    return cm.evolve(
        start(), ramp, TIMES, levels=2, tolerance=1e-5, observables=observables, checkpoint=checkpoints.append
    ), checkpoints


def tonks(after, times=TIMES):
    return cm.exact.tonks_quench(2, 6, {"barrier": 0.4, "flux": 0.3}, after, times, 1e-2)


def test_a_ramp_follows_the_tonks_gas():
    gas, exact = ramped()[0], tonks(lambda time: {"barrier": 0.4, "flux": float(FLUX(time))})
    errors, amplitude = np.abs(gas.current - exact.current), np.abs(exact.current).max()
    assert gas.converged and gas.levels == 2 and gas.trusted_until == PERIOD
    assert errors.max() < 0.03 * amplitude and (errors < gas.current_error).all()
    assert gas.current_error[-1] > gas.current_error[0]
    np.testing.assert_allclose(gas.energy, exact.energy, rtol=0.01)
    np.testing.assert_allclose(gas.observables["dip"], exact.density(0.0), rtol=0.05)
    assert gas.populations[0] == pytest.approx([1, 0], abs=1e-9) and 0.05 < gas.populations[-1, 1] < 0.6
    assert {"flux", "current_error", "population_1"} <= set(gas.columns) and "2 levels" in gas._repr_html_()


def test_a_stopped_run_is_completed_and_a_finished_one_undone():
    gas, checkpoints = ramped()
    completed = cm.evolve(checkpoints[-2], ramp, TIMES)
    np.testing.assert_allclose(completed.current, gas.current, atol=1e-4)
    np.testing.assert_allclose(completed.current_error, gas.current_error, rtol=0.02)
    assert cm.evolve(gas, ramp, TIMES[-2:-1]).current[0] == pytest.approx(gas.current[-2], abs=1e-4)


def test_a_long_time_outgrows_the_gaps_accuracy():
    with pytest.warns(cm.ConvergenceWarning, match="the current's bar is over a quarter"):
        gas = cm.evolve(ramped()[0], ring(0.7), [1.01 * PERIOD, 300 * PERIOD])
    assert gas.converged and gas.trusted_until == 1.01 * PERIOD


def test_a_jump_of_the_flux_and_the_barrier_rings_at_the_gap():
    gas, exact = cm.evolve(start(), ring(0.5, 0.5), TIMES, levels=2), tonks({"barrier": 0.5, "flux": 0.5})
    assert (np.abs(gas.current - exact.current) < np.minimum(gas.current_error, 0.05 * exact.current.max())).all()
    assert np.ptp(gas.populations, axis=0).max() < 1e-9 and np.ptp(gas.energy) < 1e-9


def test_too_few_levels_are_told():
    with pytest.warns(cm.ConvergenceWarning, match="outside the lowest 2 levels; raise levels"):
        gas = cm.evolve(start(), ring(0.5, 4), [0, 1], levels=2, bond_dim=4)
    assert gas.status == "tolerance-not-met" and gas.trusted_until == 0
    exact = cm.exact.tonks_quench(2, 6, {"barrier": 0.4, "flux": 0.3}, {"barrier": 4, "flux": 0.5}, [0, 1], 0.1)
    assert (np.abs(gas.current - exact.current) < gas.current_error).all()


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"levels": 1}, "at least 2"),
        ({"levels": None, "gap_tolerance": 0.1}, "give levels too"),
        ({"gap_tolerance": [0.1, 0.1]}, "gap_tolerance must be one number"),
        ({"epsilon": 0.01}, "leave epsilon out"),
        ({"hamiltonian": cm.hamiltonian("box", length=6, coupling=1000)}, "closing a wall"),
        ({"hamiltonian": cm.hamiltonian("lieb-liniger", length=7, coupling=1000)}, "keep the length"),
        ({"observables": {"n": cm.psi.dag * cm.psi}}, "has no place"),
        ({"start": evolution_support.small}, "a mean N is no level"),
        ({"start": lambda: ramped()[0], "hamiltonian": ring(0.9), "times": [1e3]}, "fitted to other Hamiltonians"),
        ({"start": lambda: ramped()[0], "levels": 3}, "keeps its 2 levels"),
        ({"levels": None, "hamiltonian": cm.hamiltonian("squid", length=6, coupling=1, second_barrier=1)}, "levels="),
    ],
)
def test_bad_input_is_refused(change, match):
    arguments = {"start": start, "hamiltonian": ring(0.5), "times": [0, 1], "levels": 2} | change
    with pytest.raises(cm.InputError, match=match):
        cm.evolve(arguments.pop("start")(), **arguments)


def test_tdvp_warns_past_its_window():
    with pytest.warns(cm.ConvergenceWarning, match="can be trusted only until t = 0"):
        gas = cm.evolve(evolution_support.small(), evolution_support.ring(barrier=3), [0, 0.01])
    assert gas.converged and gas.populations is None and gas.current_error is None


def test_tdvp_swaps_no_start_for_another():
    weak = evolution_support.ring(coupling=0.01, barrier=2, flux=0)
    shaped = cm.ground_state(weak, mean_particles=40, bond_dim=2, tolerance=0.02)
    with pytest.raises(cm.InputError, match=r"cannot move this result's envelope.*epsilon="):
        cm.evolve(shaped, weak, [0, 1e-4])
    uniform = cm.ground_state(weak, mean_particles=40, bond_dim=1, epsilon=0.01)
    assert cm.evolve(uniform, weak, [1e-4]).energy == pytest.approx(uniform.energy, rel=1e-3)
    with pytest.warns(cm.ConvergenceWarning):
        early = cm.ground_state(evolution_support.ring(), mean_particles=4, bond_dim=2, max_iterations=1)
    with pytest.raises(cm.InputError, match=r"max-iterations.* above one; finish it"):
        cm.evolve(early, evolution_support.ring(), [0, 1e-4])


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
        gas = cm.evolve(evolution_support.small(), evolution_support.ring(), [0, 1e-3, 3e-3], compare=False)
    assert gas.status == "failed" and gas.times.tolist() == [0, 1e-3]
