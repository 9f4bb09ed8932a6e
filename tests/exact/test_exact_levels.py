"""Excited levels and real time: the solvers against each other and against closed forms."""

from math import inf, pi

import numpy as np
import pytest
from pytest import approx

from cmpsmanifold import ConvergenceWarning, InputError, exact

L = 10.0
X = np.linspace(0, L, 41)
TIMES = np.array([0.0, 0.4, 1.0])


def wave(x):
    return 0.8 * np.cos(2 * pi * x / L)


def table(levels):
    return np.array([levels.energies, levels.currents])


def assert_covers(estimate, levels, within):
    errors = np.array([estimate.energy_errors, estimate.current_errors])
    assert (np.abs(table(estimate) - table(levels)) <= errors).all()
    assert errors.max() < within


@pytest.mark.parametrize("flux", [0.0, 0.3, 0.5])
@pytest.mark.parametrize("particles", [1, 4, 5])
def test_tonks_levels_are_bethes(particles, flux):
    hard_core = table(exact.tonks_levels(particles, L, 0, flux, 12))
    assert hard_core == approx(table(exact.bethe_levels(particles, L, inf, flux, 12)), abs=1e-9)
    correction = exact.tonks_levels(particles, L, 0, flux, 12, coupling=1e5).energies - hard_core[0]
    expected = exact.bethe_levels(particles, L, 1e5, flux, 12).energies - hard_core[0]
    assert correction == approx(expected, rel=1e-4, abs=1e-10)


@pytest.mark.parametrize("coupling", [0, 1e-14, 1e-11, 1e-5, 0.7, 1e40])
def test_bethes_lowest_level_is_the_ground_state(coupling):
    levels = exact.bethe_levels(7, L, coupling, levels=6)
    assert levels.energies[0] == approx(exact.bethe_ring(7, L, coupling), rel=1e-8, abs=0)
    if coupling < 1e-4:  # one boson in the first wave, with its exchange energy
        assert levels.gaps[:2] == approx((2 * pi / L) ** 2 + 12 * coupling / L, rel=1e-7)


def test_the_first_gap_is_a_phonon():
    sound = exact.lieb_liniger(2.0).sound_velocity
    assert exact.bethe_levels(60, 60, 2.0, levels=2).gaps[0] == approx(sound * 2 * pi / 60, rel=2e-3)


@pytest.mark.parametrize(("particles", "flux", "cutoff"), [(2, 0.0, 20), (2, 0.5, 20), (3, 0.3, 12)])
def test_few_body_levels_are_bethes(particles, flux, cutoff):
    estimate = exact.few_body_levels(particles, L, 1.0, 0, flux, cutoff=cutoff)
    assert_covers(estimate, exact.bethe_levels(particles, L, 1.0, flux), within=1e-4)


def test_few_body_levels_are_tonks_levels_in_a_landscape():
    rough = {"flux": -0.3, "barriers": [(1.0, 1.0), (4.7, 0.6)], "potential": wave}
    assert_covers(exact.few_body_levels(2, L, inf, cutoff=28, **rough), exact.tonks_levels(2, L, **rough), within=1e-3)


def test_the_qubit_of_ten_bosons():
    levels = exact.tonks_levels(10, 45, 0.3, 0.5, coupling=200)
    assert levels.energies == approx([1.700376, 1.713306, 1.875081], abs=1e-6)
    assert levels.currents[:2] == approx(0, abs=1e-7)


def test_a_trap_breathes_by_scaling():
    def trap(frequency):
        return {"potential": lambda x: (frequency * (x - L / 2)) ** 2 / 4}

    run = exact.tonks_quench(3, L, trap(6.0), trap(8.0), TIMES)
    square, rate = 1 - 7 / 16 * np.sin(8 * TIMES) ** 2, -7 / 4 * np.sin(16 * TIMES)  # b² and b b′
    assert run.echo == approx((4 * square / ((1 + square) ** 2 + (rate / 6) ** 2)) ** 4.5, abs=1e-7)
    assert run.density(X)[2] == approx(exact.trapped_tonks(3, 6 / square[2]).density(X - L / 2), abs=1e-5)
    assert run.energy == approx(13.5 * (1 + 16 / 9))


def test_a_removed_barrier_leaves_free_waves():
    before = exact.ideal(1, L, 1.0, 0.3)
    k = 2 * pi * (np.arange(-9999, 10000) - 0.3) / L
    weight = before.density(0) / (k**2 - before.energy) ** 2 / L
    with pytest.warns(ConvergenceWarning, match="the orbitals"):
        run = exact.tonks_quench(1, L, {"flux": 0.3, "barrier": 1.0}, {"flux": 0.3}, TIMES, tolerance=1e-6)
    assert run.echo == approx(np.abs(np.exp(-1j * np.outer(TIMES, k**2)) @ weight) ** 2, abs=1e-5)
    assert run.current == approx(before.current, abs=1e-5)


def test_a_moving_potential_is_a_jump_of_the_flux():
    rest = {"potential": wave}
    stirred = exact.tonks_quench(4, L, rest, lambda t: {"potential": lambda x: wave(x - 1.2 * t)}, [0.5])
    jumped = exact.tonks_quench(4, L, rest, {**rest, "flux": 0.3 * L / pi}, [0.5])
    assert stirred.density(X) == approx(jumped.density(X - 0.6), abs=1e-7)
    assert stirred.current == approx(jumped.current + 4 * 1.2 / L, abs=1e-7)


def test_a_ramp_across_half_flux_follows_landau_and_zener():
    gap, duration = exact.tonks_levels(3, L, 0.1, 0.5, 2).gaps[0], 1500
    ramp = exact.tonks_quench(
        3, L, {"barrier": 0.1}, lambda t: {"barrier": 0.1, "flux": 0.9 * t / duration}, [duration], tolerance=1e-2
    )
    levels = exact.tonks_levels(3, L, 0.1, 0.9, 12)
    slope = 3 * 2 * (2 * pi / L) ** 2 * 0.9 / duration  # of the difference between the two windings' energies
    jumped = np.exp(-pi * gap**2 / (2 * slope))
    assert 0.2 < jumped < 0.8
    assert ramp.current[0] == approx(levels.currents[0] - jumped * 3 * 4 * pi / L**2, abs=5e-3)


@pytest.mark.parametrize(
    ("after", "times", "message"),
    [
        ({"flx": 1}, TIMES, "flux"),
        (0.5, TIMES, "dict"),
        ({}, [1, 0], "rise"),
        ({"barriers": [(1, inf)]}, TIMES, "walls"),
        (lambda t: {"barriers": [(1 + t, 1.0)]}, TIMES, "stay in place"),
    ],
)
def test_a_bad_quench_is_named(after, times, message):
    with pytest.raises(InputError, match=message):
        exact.tonks_quench(2, L, {}, after, times)
