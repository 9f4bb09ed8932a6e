"""Ground states with potentials, several barriers, walls and traps: the solvers against each other and closed forms."""

import math
import pickle
from math import inf, pi

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special

from cmpsmanifold import InputError, exact

L = 10.0
X = np.linspace(0, L, 41)


def wave(x):
    return 0.8 * np.cos(2 * pi * x / L)


def trap(frequency):
    return lambda x: (frequency * (x - L / 2)) ** 2 / 4


ROUGH = {"flux": 0.3, "barriers": [(1.0, 1.0), (4.7, 0.6)], "potential": wave}


def pair(result):
    return np.array([result.energy, result.current])


@pytest.mark.parametrize("flux", [0.0, 0.3, 0.5])
@pytest.mark.parametrize("barrier", [0.0, 1.5, -3.0, 1e9])
def test_a_barrier_may_stand_anywhere(barrier, flux):
    moved = {"flux": flux, "barriers": [(3.3, barrier)], "potential": lambda x: 2.0}
    for solver, arguments in (exact.ideal, (4, L)), (exact.tonks, (4, L)), (exact.gross_pitaevskii, (4, L, 0.5)):
        here, there = solver(*arguments, barrier, flux), solver(*arguments, **moved)
        assert pair(there) == approx(pair(here) + np.array([8, 0]), abs=1e-7)
        assert there.density(X + 3.3) == approx(here.density(X), abs=1e-6)
    here, there = exact.strong_coupling(4, L, 50, barrier, flux), exact.strong_coupling(4, L, 50, **moved)
    assert pair(there) == approx(pair(here) + np.array([8, 0]), abs=1e-6)


def test_a_cosine_gives_mathieus_levels():
    q = 40 / pi**2
    expected = np.sort(np.r_[special.mathieu_a([0, 2, 4], q), special.mathieu_b([2, 4], q)]) * (pi / L) ** 2
    assert exact.tonks_levels(1, L, levels=5, potential=wave).energies == approx(expected, abs=1e-10)


def test_a_step_written_for_scalars_gives_kronig_and_penneys_level():
    def mismatch(energy):
        k, kappa = math.sqrt(energy), math.sqrt(3 - energy)
        mixed = (kappa**2 - k**2) / (2 * k * kappa) * math.sin(k * 9.3) * math.sinh(kappa * 0.7)
        return math.cos(k * 9.3) * math.cosh(kappa * 0.7) + mixed - math.cos(0.6 * pi)

    state = exact.ideal(1, L, flux=0.3, potential=lambda x: 3.0 if 2.1 < x < 2.8 else 0.0)
    assert state.energy == approx(optimize.brentq(mismatch, 0.01, 0.11), rel=1e-8)


def test_a_narrow_gaussian_is_a_point_barrier():
    spot = exact.tonks(5, L, flux=0.3, potential=lambda x: np.exp(-((x - 3) ** 2) / 2e-6) / math.sqrt(2e-6 * pi))
    assert pair(spot) == approx(pair(exact.tonks(5, L, 1.0, 0.3)), rel=1e-3)


def test_walls_make_boxes():
    state = exact.tonks(3, L, flux=0.3, barriers=[(1, inf), (4.5, inf)])
    assert pair(state) == approx([5 * (pi / 6.5) ** 2 + (pi / 3.5) ** 2, 0])
    assert state.density([1, 2.75]) == approx([0, 2 / 3.5])
    box = exact.few_body(2, L, 1.0, flux=0.3, barriers=[(2, inf)])
    assert abs(box.energy - exact.bethe_box(2, L, 1.0)) < box.energy_error < 1e-5
    assert exact.gross_pitaevskii(5, L, 1, barriers=[(2, inf)]).energy == approx(
        exact.gross_pitaevskii(5, L, 1, 1e12).energy
    )


def test_density_and_current_are_derivatives_of_the_energy():
    for solver, arguments in (exact.tonks, (4, L)), (exact.gross_pitaevskii, (4, L, 0.5)):
        state = solver(*arguments, **ROUGH)
        low, high = (solver(*arguments, shift, **ROUGH).energy for shift in (-1e-4, 1e-4))
        assert state.density(0) == approx((high - low) / 2e-4, rel=1e-6)
        low, high = (solver(*arguments, **{**ROUGH, "flux": 0.3 + shift}).energy for shift in (-1e-4, 1e-4))
        assert state.current == approx((low - high) / (4e-4 * pi), rel=1e-5)


def test_a_symmetric_squid_at_half_flux_is_the_limit_from_below():
    below, at = (exact.tonks(3, L, 1, flux, barriers=[(5, 1)]) for flux in (0.5 - 1e-7, 0.5))
    assert at.current < -0.05
    assert pair(at) == approx(pair(below), rel=1e-5)


def test_few_body_meets_both_ends_of_the_coupling():
    hard_core = pair(exact.tonks(2, L, **ROUGH))
    correction = pair(exact.strong_coupling(2, L, 300, **ROUGH)) - hard_core
    strong = exact.few_body_levels(2, L, 300, levels=1, cutoff=24, **ROUGH)
    assert strong.energies[0] - hard_core[0] == approx(correction[0], rel=5e-3)
    assert abs(strong.currents[0] - hard_core[1] - correction[1]) < strong.current_errors[0] < abs(correction[1]) / 2
    free = exact.ideal(2, L, **ROUGH).energy
    weak = exact.few_body_levels(2, L, 1e-3, levels=1, cutoff=24, **ROUGH).energies[0]
    assert weak - free == approx(exact.gross_pitaevskii(2, L, 0.5e-3, **ROUGH).energy - free, rel=3e-3)
    assert pair(exact.few_body(1, L, 1, **ROUGH)) == approx(pair(exact.ideal(1, L, **ROUGH)))


def test_mean_field_finds_the_state_that_a_potential_was_made_for():
    def shape(x):
        return (1 + 0.5 * np.cos(2 * pi * x / L)) / np.sqrt(1.125 * L)

    def potential(x):
        return (2 * pi / L) ** 2 / (1 + 0.5 * np.cos(2 * pi * x / L)) - 2 * 0.5 * 5 * shape(x) ** 2

    assert exact.gross_pitaevskii(5, L, 0.5, potential=potential).density(X) == approx(5 * shape(X) ** 2, abs=1e-8)


def test_trapped_gases_match_a_trap_on_a_ring():
    line, ring = exact.trapped_tonks(4, 6.0), exact.tonks(4, L, potential=trap(6.0))
    assert line.energy == approx(ring.energy, rel=1e-9)
    assert line.density(X - L / 2) == approx(ring.density(X), abs=1e-7)
    two = exact.few_body(2, L, 1.3, potential=trap(3.0))
    assert abs(two.energy - exact.trapped_pair(1.3, 3.0)) < two.energy_error < 1e-4
    assert [exact.trapped_pair(0, 2.0, 1), exact.trapped_pair(inf, 2.0)] == approx([6, 4])


def test_trapped_mean_field_runs_from_the_oscillator_to_thomas_fermi():
    free = exact.trapped_gross_pitaevskii(7, 0, 2.0)
    assert free.energy == approx(7)
    assert free.density([0, 1, 1e3]) == approx(7 * exact.trapped_tonks(1, 2.0).density([0, 1, 1e3]))
    dense, mu = exact.trapped_gross_pitaevskii(1e4, 1.0, 2.0), 1.5e4 ** (2 / 3)
    assert dense.energy == approx(0.6e4 * mu, rel=1e-4)
    assert dense.density([0, 10]) == approx([mu / 2, (mu - 100) / 2], rel=1e-4)


def test_every_result_pickles():
    local = {"potential": lambda x: wave(x)}
    for state in [
        exact.ideal(3, L, 1),
        exact.tonks(3, L, 1),
        exact.tonks(3, L, **local),
        exact.gross_pitaevskii(3, L, 1, 1),
        exact.gross_pitaevskii(3, L, 1, **local),
        exact.trapped_tonks(3, 1),
        exact.trapped_gross_pitaevskii(3, 1, 1),
        exact.tonks_quench(2, L, local, {}, [0.1]),
    ]:
        copy = pickle.loads(pickle.dumps(state))
        assert np.array_equal(copy.density(X), state.density(X))
        assert copy.energy == state.energy
    for record in [
        exact.lieb_liniger(1),
        exact.few_body(1, L, 1, 1),
        exact.strong_coupling(2, L, 100, 1),
        exact.bogoliubov_pairing(L, -1, 0.1),
        exact.bethe_levels(2, L, 1),
        exact.few_body_levels(2, L, 1, levels=1, cutoff=12),
    ]:
        assert repr(pickle.loads(pickle.dumps(record))) == repr(record)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"potential": 3.0}, "function"),
        ({"potential": lambda x: np.where(x > 4, np.nan, 0)}, "nan at x = 4"),
        ({"potential": lambda x: 1j * x}, "real"),
        ({"potential": lambda x: x[:3]}, "one number for each"),
        ({"barriers": [(11, 1)]}, "outside the ring"),
        ({"barriers": (1, 2)}, "pairs"),
        ({"barriers": [(1, -inf)]}, "finite"),
        ({"barriers": [(1, -600), (1, -600)]}, "shallower"),
    ],
)
def test_a_bad_landscape_is_named(options, message):
    with pytest.raises(InputError, match=message):
        exact.tonks(2, L, **options)


def test_the_limits_with_a_landscape_are_named():
    with pytest.raises(InputError, match="limit of 200"):
        exact.tonks(201, L, potential=wave)
    with pytest.raises(InputError, match="limit of 3"):
        exact.few_body(4, L, 1, potential=wave)
    for solver in exact.few_body, exact.gross_pitaevskii:
        with pytest.raises(InputError, match="degree"):
            solver(2, L, 1, degree=10, potential=wave)
