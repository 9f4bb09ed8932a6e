"""No part of a drive is passed over, whichever times are recorded."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cmpsmanifold as cm
from cmpsmanifold import bulk, psi
from cmpsmanifold._evolution.magnus import Magnus
from cmpsmanifold._evolution.path import Path
from cmpsmanifold._evolution.survey import Survey
from cmpsmanifold._evolution.tracer import Tracer
from cmpsmanifold._model.model import model_of
from evolution_support import ground, ring, small
from shaped_support import gas, ring_of

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])


def test_a_resonant_drive_is_felt_when_only_its_nodes_are_recorded():
    """The value is that of two free fermions in plane waves."""
    frequency = 0.158624883927

    def qubit(time):
        return ring(6, np.inf, 0.5, 0.5 + 0.001 * np.sin(frequency * time))

    start, times = ground(qubit(0), particles=2, tolerance=1e-2), np.arange(9) * 4 * np.pi / frequency
    run = cm.evolve(start, qubit, times, levels=2, bond_dim=6, observable_tolerance=0.5)
    assert abs(run.current[-1] + 0.341) < min(run.current_error[-1], 0.01)


def test_tdvp_feels_a_short_pulse(capsys):
    """A pulse that is not recorded does what three quenches do."""

    def pulsed(time):
        return ring(barrier=1 + 40 * (6e-4 < time < 6.025e-4))

    unseen = cm.evolve(small(), pulsed, [1e-3], compare=False, progress=True)
    seen = small()
    for time, barrier in (6e-4, 1), (6.025e-4, 41), (1e-3, 1):
        seen = cm.evolve(seen, ring(barrier=barrier), [time], compare=False)
    before = cm.evolve(small(), ring(), [1e-3], compare=False).density(0)[0]
    assert unseen.density(0)[0] - before == pytest.approx(seen.density(0)[-1] - before, rel=1e-2)
    assert abs(seen.density(0)[-1] - before) > 5e-7
    assert capsys.readouterr().err.splitlines()[-1].startswith("t = 0.001  100%")


@pytest.mark.parametrize(
    "change",
    [
        lambda s: ring(flux=0.25 + 1e-3 * s),
        lambda s: ring(barrier=1 + s),
        lambda s: ring_of(gas(1) + bulk(cm.profile(lambda x: np.cos(20 * np.pi * x + s)) * psi.dag * psi), 4),
        lambda s: ring_of(gas(1) + cm.pair(lambda r: np.exp(-r * (1 + s))), 4),
    ],
)
def test_a_step_ends_within_the_shortest_pulse_of_any_kind(change):
    begin = np.random.default_rng(0).uniform(0, 0.99)

    def inside(time):
        return begin < time < begin + 0.0015

    survey = Survey.of(lambda time: change(0.1 * time + 0.01 * inside(time)), model_of(change(0)), [0, 1])
    assert any(map(inside, survey.legs(1, 0))) and len(survey.stops) < 50


def test_magnus_steps_do_not_fall_on_the_nodes_of_a_drive():
    def matrix(time):
        return np.pi * Z + 0.1 * np.sin(2 * np.pi * time) * X

    up = np.array([1, 0j])
    magnus = Magnus(matrix, 1e-7)
    amplitudes = magnus.evolved(4.0, magnus.evolved(0.0, up, 4.0), 8.0)
    exact = solve_ivp(lambda t, y: -1j * matrix(t) @ y, (0, 8), up, rtol=1e-9, atol=1e-9).y[:, -1]
    assert abs(exact[1]) > 0.3
    np.testing.assert_allclose(amplitudes, exact, atol=1e-5)


@pytest.mark.parametrize("width", [0.0015, 1e-5])
def test_a_path_holds_a_pulse_that_a_probe_or_a_recorded_time_meets(width):
    def flux(time):
        return 0.25 + 0.1 * np.sin(3 * time) + 0.2 * (0.7 < time < 0.7 + width)

    times = [1.0, 0.2] if width > 1e-3 else [0.7 + width / 3, 1.0, 0.2]
    start = Path((model_of(ring()),), (True, True))
    path, marks, _ = Tracer(start, lambda time: ring(flux=flux(time)), (2,), times).traced(times)
    means = path.series[:, ::2, -1] @ (1 / (1 - np.arange(0, path.series.shape[1], 2) ** 2))
    areas = np.cumsum(means * np.diff(path.segments)[:, 0])[[count - 1 for count, _ in marks[-2:]]]
    exact = 0.25 * np.array([1, 0.2]) + (1 - np.cos([3, 0.6])) / 30 + [0.2 * width, 0]
    np.testing.assert_allclose(areas, exact, atol=3e-8)


def test_the_recorded_times_change_nothing_and_a_function_is_sampled_anew_at_each_time():
    """The centre of one particle obeys x″ = a(t) − x, here with a = 0.2 sin 2t."""
    centre = [0.0]
    trap = ring_of(gas(1) + bulk(cm.profile(lambda x: (x - centre[0]) ** 2 / 4) * psi.dag * psi), np.inf)

    def moved(time):
        centre[0] = 0.2 * np.sin(2 * time)
        return trap

    start, x = cm.ground_state(trap, particles=1), {"x": bulk(cm.profile(lambda x: x) * psi.dag * psi)}
    few, many = (cm.evolve(start, moved, times, observables=x) for times in ([5], np.linspace(0, 5, 12)))
    assert few.observables["x"][0] == pytest.approx((2 * np.sin(5) - np.sin(10)) / 15, abs=1e-4)
    assert few.observables["x"][0] == pytest.approx(many.observables["x"][-1], abs=1e-5)
    assert few.observable_errors["x"][0] == pytest.approx(many.observable_errors["x"][-1], abs=1e-5)
