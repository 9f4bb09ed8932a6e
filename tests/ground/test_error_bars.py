"""The extrapolation behind the error bars, on series whose limit is known."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from cmpsmanifold._method.error_model import Powers, continued, forecast, heights_of, remaining, tail

DIMS = 2, 4, 6, 8, 12, 16, 20, 24


def bar_of(errors):
    return remaining(list(errors), np.array(list(errors.values())) - list(errors.values())[-1])


@pytest.mark.parametrize("power", [1, 2, 3, 4.5, 6])
@pytest.mark.parametrize("count", [3, 5, 8])
def test_a_power_law_is_covered_whatever_its_power(power, count):
    errors = {D: D**-power for D in DIMS[:count]}
    assert 1 < bar_of(errors) * DIMS[count - 1] ** power < (1.4 if power == 4.5 else 15)


def test_one_rung_tells_nothing():
    assert remaining((2,), [0.0]) == math.inf
    assert continued([], 1.0) == math.inf


def test_the_first_doubling_takes_the_power_of_its_kind_of_state():
    for powers in (Powers(), Powers(1.0, 2.0, 2.0)):
        errors = np.array([2.0, 4.0]) ** -powers.first
        assert 1 < remaining([2, 4], errors - errors[-1], powers) / errors[-1] < 1.4


def test_the_uneven_steps_of_a_long_ring_are_covered_closely():
    """The errors are those of 190 hard-core bosons, against their exact energy."""
    errors = {2: 0.21, 4: 2.4e-2, 6: 5.8e-3, 8: 3.3e-3, 12: 6.5e-4, 14: 6e-4, 16: 2.5e-4}
    for count in range(2, len(errors) + 1):
        known = dict(list(errors.items())[:count])
        assert 1 < bar_of(known) / list(known.values())[-1] < 4


def test_a_stuck_step_does_not_pass_for_convergence():
    assert bar_of({2: 0.17, 4: 9e-3, 6: 1.5e-3, 8: 1.6e-4, 12: 1.6e-4}) > 1.6e-4
    pinned = np.array([0.17, 1.2e-3, 7.5e-4, 5.3e-4])  # seven hard-core bosons with a square well, on a plateau
    assert remaining([2, 4, 6, 8], pinned - pinned[-1], Powers(1.0, 3.5)) > pinned[-1] / 2


def test_the_bar_of_the_next_rung_is_foreseen():
    errors = {2: 0.19, 4: 1.8e-2, 6: 3.7e-3, 8: 1.3e-3}
    foreseen = forecast(list(errors), np.array(list(errors.values())) - errors[8], 12)
    assert foreseen == pytest.approx(bar_of(errors | {12: 2.5e-4}), rel=0.3)


def test_a_value_moves_with_the_root_of_the_energys_error():
    errors = np.array([1e-2, 1e-3, 1e-4])
    values = 3 + 7 * errors**0.5
    lesser = [(values[k] - values[-1], errors[k] - errors[-1]) for k in (1, 0)]
    assert continued(lesser, errors[-1]) == pytest.approx(values[-1] - 3)


def test_a_wide_link_does_not_hide_a_rungs_height():
    def rung(energy, link):
        return SimpleNamespace(energy=energy, epsilon_error=link, particles=2, chemical_potential=1.0)

    assert heights_of([rung(0.9, 0.3), rung(0.99, 0.01), rung(1.0, 0.001)]) == pytest.approx([0.2, 0.005, 0])


def test_a_geometric_series_is_summed():
    assert tail(0.25, 0.5, 0.9) == pytest.approx(0.25)
    assert tail(1.0, 1.0, 0.9) == pytest.approx(9)
