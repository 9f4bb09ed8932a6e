"""Evolution in a span, against exact dynamics."""

import functools
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi
from evolution_support import ground, ring, small
from plugin_support import run as command
from shaped_support import gas, ring_of

rough = pytest.mark.filterwarnings("ignore:the error bar of")

TIMES = np.linspace(0, 12, 9)


def weighted(function):
    return bulk(cm.profile(function) * psi.dag * psi)


def trap(potential, coupling=1.0):
    return ring_of(gas(coupling) + weighted(potential), math.inf)


def alone(potential):
    return cm.ground_state(trap(potential), particles=1)


def harmonic(frequency):
    return cm.hamiltonian("harmonic-trap", coupling=math.inf, frequency=frequency)


def assert_covered(values, bars, exact, most, slack=0.0):
    errors = np.abs(values - exact)
    assert errors.max() < most and (errors <= bars + slack).all()


def test_josephson_oscillations():
    """The values are from diagonalising four bosons in the lowest 10 to 14 orbitals."""

    def well(tilt):
        return trap(lambda x: x * x / 4 + 3 * np.exp(-2 * x * x) + tilt * x, 0.05)

    run = cm.evolve(
        cm.ground_state(well(0.02), particles=4), well(0), [0, 24, 36, 60], observables={"z": weighted(np.sign)}
    )
    assert_covered(run.observables["z"][1:], run.observable_errors["z"][1:], [0.202, -0.554, 0.063], 0.02, 0.003)
    assert run.trusted_until == 60 and not run.current.any()


@functools.cache
def breathing():
    checkpoints, size = [], {"size": weighted(np.square)}
    start = ground(harmonic(1), particles=2)
    return cm.evolve(
        start, harmonic(1.2), TIMES, levels=4, observables=size, checkpoint=checkpoints.append
    ), checkpoints


def squared_scale(t):
    """b² of the scaling solution."""
    return np.cos(1.2 * t) ** 2 + np.sin(1.2 * t) ** 2 / 1.2**2


def test_a_hard_core_breathes_as_the_scaling_solution():
    run, x, b = breathing()[0], np.array([0.0, 0.7, 2.0]), squared_scale(TIMES)[:, None] ** 0.5
    assert_covered(run.observables["size"], run.observable_errors["size"], 4 * squared_scale(TIMES), 0.01)
    assert_covered(*run.density(x, errors=True), cm.exact.trapped_tonks(2, 1).density(x / b) / b, 2e-3)
    assert run.converged and run.populations[:, 1].max() < 1e-6 < 0.01 < run.populations[:, 2:].sum(1).min()
    assert np.ptp(run.energy) < 1e-9 and run.energy[0] == pytest.approx(1 + 1.2**2, rel=1e-4)


def test_correlations_in_a_trap_scale_too():
    """g₁ gains the phase e^{iḃ(y² − x²)/4b}."""
    at, start, b = breathing()[0].snapshots[3], ground(harmonic(1), particles=2), squared_scale(TIMES[3]) ** 0.5
    rate = (squared_scale(at.time + 1e-6) / squared_scale(at.time) - 1) / 2e-6
    exact = start.g1(-0.3 / b, 1.5 / b) * np.exp(0.25j * rate * (1.5**2 - 0.3**2))
    assert_covered(*map(np.array, at.g1(-0.3, 1.5, errors=True)), exact, 3e-3, 1e-3)
    assert at.g2(-0.3, 1.5) == pytest.approx(start.g2(-0.3 / b, 1.5 / b), abs=3e-3)


def test_a_run_is_completed_undone_and_drawn():
    run, checkpoints = breathing()
    size = {"size": weighted(np.square)}
    completed = cm.evolve(checkpoints[3], harmonic(1.2), TIMES, observables=size)
    np.testing.assert_allclose(completed.observables["size"], run.observables["size"], atol=1e-6)
    back = cm.evolve(run, harmonic(1.2), TIMES[[4, 0]], observables=size)
    np.testing.assert_allclose(back.observables["size"], run.observables["size"][[4, 0]], atol=1e-6)
    with pytest.raises(cm.InputError, match="give times from 12 on"):
        cm.evolve(run, harmonic(1.1), TIMES)
    populations, drawn = cm.plot(run).axes
    assert len(populations.lines) == 4 and drawn.get_ylabel() == "size" and len(drawn.collections) == 1


def test_a_moved_trap_carries_a_mixture():
    """By Kohn's theorem the centre obeys x″ = a(t) − x."""
    up, down = cm.field("up", "fermi"), cm.field("down", "fermi")

    def total(function):
        return sum((bulk(cm.profile(function) * f.psi.dag * f.psi) for f in (up, down)), 0 * bulk(psi.dag * psi))

    def moved(a):
        free = up.dpsi.dag * up.dpsi + down.dpsi.dag * down.dpsi
        return ring_of(
            bulk(free + up.psi.dag * up.psi * down.psi.dag * down.psi) + total(lambda x: (x - a) ** 2 / 4), math.inf
        )

    start, times = cm.ground_state(moved(0), particles={"up": 1, "down": 1}, tolerance=1e-2), np.array([0, 2.0, 5.0])
    run = cm.evolve(start, moved(0.2), times, observables={"x": total(lambda x: x)}, observable_tolerance=0.1)
    assert_covered(run.observables["x"], run.observable_errors["x"], 0.4 * (1 - np.cos(times)), 0.01, 1e-6)
    assert run.density(0.3, species="up") == pytest.approx(run.density(0.3) / 2, rel=0.02)


def test_a_file_goes_on_under_a_new_drive(tmp_path):
    """The centre obeys x″ = a(t) − x."""

    def moved(a):
        return trap(lambda x: (x - a) ** 2 / 4)

    centre = {"x": weighted(lambda x: x)}
    first = cm.evolve(cm.ground_state(moved(0), particles=1), moved(0.3), [0, 1], observables=centre)
    cm.save(pickle.loads(pickle.dumps(first)), tmp_path / "first.h5")
    read = cm.load(tmp_path / "first.h5")
    np.testing.assert_equal(read.columns, first.columns)
    np.testing.assert_allclose(read.density([0, 1], errors=True), first.density([0, 1], errors=True), atol=1e-9)

    later = cm.evolve(read, lambda t: moved(0.2 * np.sin(t)), [3, 8], observables=centre)
    pushed = solve_ivp(
        lambda t, y: [y[1], 0.2 * np.sin(t) - y[0]],
        (1, 8),
        [0.3 - 0.3 * np.cos(1), 0.3 * np.sin(1)],
        t_eval=[3, 8],
        rtol=1e-9,
        atol=1e-9,
    )
    assert_covered(later.observables["x"], later.observable_errors["x"], pushed.y[0], 5e-3, 1e-4)


def test_a_violent_change_is_told():
    """A pulse of a lattice splits the gas into parts that fly apart, as in Newton's cradle."""

    def cradle(time):
        return trap(lambda x: x * x / 4 + 30 * np.cos(5 * x) * (time < 0.05))

    with pytest.warns(cm.ConvergenceWarning, match="the error bar of the density|too violent"):
        run = cm.evolve(alone(lambda x: x * x / 4), cradle, [0, 1], growth_seconds=0.1)
    assert run.status == "tolerance-not-met" and run.trusted_until == 0
    with pytest.warns(cm.ConvergenceWarning, match="too violent"):
        run = cm.evolve(alone(lambda x: (x - 70) ** 2 / 4), trap(lambda x: x * x / 4), [0, 1])
    assert np.isinf(run.density(0, errors=True)[1]).all()


def test_a_failing_drive_keeps_what_came_before():
    with pytest.warns(cm.ConvergenceWarning, match="stopped at t = 1: .*ZeroDivisionError"):
        run = cm.evolve(alone(lambda x: x * x / 4), lambda t: trap(lambda x: x * x / 3, 1 / (t < 2)), [0, 1, 3])
    assert run.status == "failed" and run.times.tolist() == [0, 1]


def test_a_large_constant_only_shifts_the_energy():
    centre = {"x": weighted(lambda x: x)}
    run = cm.evolve(
        alone(lambda x: 1e6 + (x - 0.1) ** 2 / 4), trap(lambda x: 1e6 + x * x / 4), TIMES, observables=centre
    )
    assert_covered(run.observables["x"], run.observable_errors["x"], 0.1 * np.cos(TIMES), 1e-4, 1e-5)
    np.testing.assert_allclose(run.energy - 1e6, 0.5025, atol=1e-5)


def test_a_force_between_pairs_and_a_new_mass_act_in_a_trap():
    """The force r²/8 keeps both coordinates harmonic: the centre has ω² = κ, and the distance twice that."""

    def pair(kinetic):
        terms = bulk(kinetic * dpsi.dag * dpsi) + weighted(lambda x: x * x / 4) + cm.pair(lambda r: r * r / 8)
        return ring_of(terms, math.inf)

    start, size, times = cm.ground_state(pair(1), particles=2, tolerance=1e-3), {"size": weighted(np.square)}, TIMES / 4
    run = cm.evolve(start, pair(1.1), times, observables=size, observable_tolerance=0.5)
    exact = sum((1 + 0.1 * np.sin((1.1 * k) ** 0.5 * times) ** 2) / k**0.5 for k in (1, 2))
    assert_covered(run.observables["size"], run.observable_errors["size"], exact, 5e-3, 1e-3)


@pytest.mark.parametrize("mixed", [False, True])
def test_the_coupling_on_a_ring_is_ramped(mixed):
    """The distance of two particles moves as one particle does past a barrier c, twice as fast."""
    a, b, times = cm.field("a"), cm.field("b"), np.linspace(0, 4, 5)
    pairs = bulk(2 * a.psi.dag * a.psi * b.psi.dag * b.psi) if mixed else bulk(psi.dag**2 * psi**2)
    free = bulk(a.dpsi.dag * a.dpsi + b.dpsi.dag * b.dpsi) if mixed else bulk(dpsi.dag * dpsi)

    def coupling(time):
        return 0.5 + np.sin(np.pi * time / 8) ** 2

    start = cm.ground_state(ring_of(free + 0.5 * pairs, 4), particles={"a": 1, "b": 1} if mixed else 2, bond_dim=2)
    options = {"observables": {"pairs": pairs}, "observable_tolerance": 1, "bond_dim": 4}
    run = cm.evolve(start, lambda t: ring_of(free + coupling(t) * pairs, 4), times, **options)
    exact = cm.exact.tonks_quench(1, 4, {"barrier": 0.5}, lambda t: {"barrier": coupling(t / 2)}, 2 * times, 1e-2)
    assert_covered(run.observables["pairs"], run.observable_errors["pairs"], 2 * exact.density(0.0), 0.01, 1e-3)


@rough
def test_a_start_with_an_envelope_keeps_its_energy():
    weak = ring(20, 0.005, 2, 0)
    start = cm.ground_state(weak, particles=20, bond_dim=2)
    run = cm.evolve(start, weak, [0, 50], bond_dim=2, growth_seconds=0.1)
    assert start.state.envelope is not None and run.method == "span"
    np.testing.assert_allclose(run.energy, start.energy, atol=start.energy_error)
    np.testing.assert_allclose(run.density([0, 10]), [start.density([0, 10])] * 2, rtol=1e-2)


@rough
@pytest.mark.parametrize(
    ("gas", "barriers", "time", "exact", "most"),
    [((6, math.inf, 2, 0.3), (1, 1.6), 3, 0.0969, 0.005), ((3, 200, 3, 0.0), (1, 3), 0.05, 0.569, 0.04)],
)
def test_the_density_on_a_raised_barrier(gas, barriers, time, exact, most):
    """The values are those of free fermions."""
    length, coupling, particles, flux = gas
    before, after = (ring(length, coupling, barrier, flux) for barrier in barriers)
    start, dip = ground(before, particles=particles, bond_dim=3), {"dip": lambda gas: gas.density(0)}
    run = cm.evolve(start, after, [0, time], observables=dip, bond_dim=6, growth_seconds=0.1)
    assert_covered(run.observables["dip"][1:], run.observable_errors["dip"][1:], exact, most)


@rough
def test_a_barrier_that_is_taken_away_leaves_the_current_as_it_is(tmp_path):
    start = ground(ring(6, 1, 2, 0.25), particles=6, bond_dim=4)
    run = cm.evolve(start, ring(6, 1, 0, 0.25), [0, 0.5, 1, 2], growth_seconds=0.1)
    density, bars = run.density(0, errors=True)
    assert np.ptp(run.current) < min(run.current_error.max(), 0.05 * abs(run.current[0]))
    assert abs(density[0] - start.density(0)) < bars[0] and bars.max() < np.ptp(density) and density.max() > 1
    cm.save(run, tmp_path / "run.h5")
    assert cm.load(tmp_path / "run.h5").snapshots[1].density(0) == pytest.approx(density[1])


def test_the_command_ramps_the_flux_of_a_tonks_gas(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cm.save(ground(ring(6, 1000, 0.4, 0.3), particles=2, bond_dim=2), "start.h5")
    line = "--until 40 --step 10 --ramp flux=0.7 --shape linear --levels 2 --observable-tolerance 0.5 --bond-dim 4"
    outcome = command(f"evolve start.h5 {line} --json -o run.h5")
    found, before = json.loads(outcome.stdout), {"barrier": 0.4, "flux": 0.3}
    exact = cm.exact.tonks_quench(2, 6, before, lambda t: before | {"flux": 0.3 + t / 100}, found["times"], 1e-2)
    assert outcome.exit_code == 0 and found["method"] == "span" and 0.05 < found["population_1"][-1] < 0.6
    assert_covered(np.array(found["current"]), np.array(found["current_error"]), exact.current, 2e-3, 5e-4)
    assert_covered(np.array(found["density(0)"]), np.array(found["density(0)_error"]), exact.density(0.0), 0.01, 1e-3)
    assert "density(0)_error" in command("show run.h5 --csv").stdout and command("plot run.h5").exit_code == 0


@rough
def test_a_released_trajectory_in_levels_goes_on(tmp_path):
    old = cm.load(Path(__file__).parents[1] / "data" / "format-2" / "trajectory-in-levels.h5")
    half = cm.hamiltonian(old.hamiltonian, **old.snapshots[-1].parameters)
    cm.save(old, tmp_path / "old.h5")
    longer = cm.evolve(cm.load(tmp_path / "old.h5"), half, [*old.times, 7], growth_seconds=0.1)
    assert_covered(longer.current[:2], longer.current_error[:2], old.current, 0.02 * abs(old.current).max(), 1e-3)
    assert longer.levels == 2 and longer.energy == pytest.approx(old.energy[0], rel=1e-3)
    cm.save(longer, tmp_path / "longer.h5")
    back = cm.evolve(cm.load(tmp_path / "longer.h5"), half, [5], growth_seconds=0.1)
    assert back.current[0] == pytest.approx(longer.current[1], rel=1e-4)


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"levels": 1}, "at least 2"),
        ({"levels": None, "gap_tolerance": 0.1}, "give levels too"),
        ({"gap_tolerance": [0.1, 0.1]}, "gap_tolerance must be one number"),
        ({"observable_tolerance": 2}, "share of each observable's range"),
        ({"method": "spam"}, "Did you mean 'span'"),
        ({"method": "tdvp"}, "levels belongs to an evolution in a span"),
        ({"epsilon": 0.01}, "leave epsilon out"),
        ({"hamiltonian": cm.hamiltonian("box", length=4, coupling=2)}, "closing a wall"),
        ({"hamiltonian": ring(length=7)}, "keep the length"),
        ({"hamiltonian": lambda t: ring_of(gas(2) + cm.junction(psi.dag * psi, at=t), 4)}, "moving point barrier"),
        ({"observables": {"n": psi.dag * psi}}, "has no place"),
        ({"start": small}, "a mean N is no level"),
        ({"start": lambda: breathing()[0], "levels": 3}, "keeps its 4 levels"),
        (
            {"start": lambda: breathing()[0], "levels": None, "hamiltonian": ring_of(bulk(dpsi.dag * dpsi), math.inf)},
            "infinite line",
        ),
    ],
)
def test_bad_input_is_refused(change, match):
    arguments = {"start": lambda: ground(ring(), particles=2, bond_dim=2), "hamiltonian": ring(flux=0.5)}
    arguments |= {"times": [0, 1], "levels": 2} | change
    with pytest.raises(cm.InputError, match=match):
        cm.evolve(arguments.pop("start")(), **arguments)
