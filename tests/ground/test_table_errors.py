"""What the rows of a table leave open is a part of the error bars. The references are solved from the function."""

import math

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, exact
from cmpsmanifold._measure.table_error import levels_with_tables
from shaped_support import gas, n, ring_of

L = 2 * math.pi


def well(x):
    return -20 * np.exp(-(x**2) / 8)


def ring(x, values, flux=0.0):
    return ring_of(gas(0) + bulk(cm.profile(x, values) * n), L, flux)


def test_a_smooth_well_on_the_line_is_within_its_bar():
    x = np.linspace(-8, 8, 81)
    result = cm.ground_state(ring_of(gas(0) + bulk(cm.profile(x, well(x)) * n), math.inf), particles=1)
    true = exact.ideal(1, 16, potential=lambda x: well(x - 8)).energy
    assert result.converged and abs(result.energy - true) <= result.energy_error
    assert 0 < result.error_parts["energy"]["table"] < 1e-7


def test_many_rounded_rows_solve():
    x = np.linspace(0, L, 20_000)
    result = cm.ground_state(ring(x.round(4), np.cos(x).round(4)), particles=1)
    assert result.converged
    assert abs(result.energy - exact.ideal(1, L, potential=np.cos).energy) <= result.energy_error


@pytest.mark.parametrize("V", [lambda x: 0.5 * (abs(x - 3) < 0.8), lambda x: 1 / (1 + 9 * (x - 3) ** 2)])
def test_too_few_rows_widen_both_bars_and_are_named(V, tmp_path):
    x, true = np.linspace(0, L, 21), exact.ideal(1, L, flux=0.4, potential=V)
    with pytest.warns(cm.ConvergenceWarning, match="rows of the table.*give more rows"):
        result = cm.ground_state(ring(x, V(x), 0.4), mean_particles=1, bond_dim=1, tolerance=1e-3)
    assert result.status == "tolerance-not-met"
    for name in ("energy", "current"):
        error, parts = abs(getattr(result, name) - getattr(true, name)), result.error_parts[name]
        assert error < parts["table"] < 100 * error
    cm.save(result, tmp_path / "result.h5")
    assert cm.load(tmp_path / "result.h5").error_parts == result.error_parts


def test_close_rows_around_a_step_mend_that():
    x = np.union1d(np.linspace(0, L, 41), np.add.outer([2.25, 3.85], [-1e-6, 1e-6]))
    result = cm.ground_state(ring(x, 0.5 * (abs(x - 3.05) < 0.8)), mean_particles=1, bond_dim=1)
    true = exact.ideal(1, L, potential=lambda x: 0.5 * (abs(x - 3.05) < 0.8)).energy
    assert result.energy == pytest.approx(true, rel=1e-4)
    assert result.error_parts["energy"]["table"] < 1e-6


def test_the_table_of_a_force_has_its_part():
    def w(r):
        return 0.2 * (r < 1.1)

    r = np.linspace(0, L / 2, 12)
    result = cm.ground_state(ring_of(gas(0.2) + cm.pair(r, w(r)), L), mean_particles=2, bond_dim=1)
    error = abs(result.expectation(cm.pair(r, w(r)) - cm.pair(w)))
    assert error < result.error_parts["energy"]["table"] < 10 * error


def test_a_gap_has_the_parts_of_both_levels():
    x = np.linspace(0, L, 9)
    result = cm.ground_state(ring(x, np.cos(x)), mean_particles=1, bond_dim=1)
    level = attrs.evolve(result._found[0], errors={"energy": {}, "gap": {}})
    part = result.error_parts["energy"]["table"]
    ground, met, missed = levels_with_tables([level] * 3, np.array([3, 1]) * part)
    assert (ground.error("gap"), met.error("gap")) == pytest.approx((0, 2 * part))
    assert (met.status, missed.status) == ("converged", "tolerance-not-met")
