"""The extrapolation behind the error bars, on series whose limit is known."""

import math

import numpy as np
import pytest

from cmpsmanifold._ground.decay import remaining
from cmpsmanifold._ground.tuning import TUNING


@pytest.mark.parametrize("power", [2, 3, 4.5, 6, 8])
@pytest.mark.parametrize("dims", [(4, 6, 8), (8, 12, 16), (20, 24, 28)])
def test_a_power_law_is_covered_within_a_factor_of_30(power, dims):
    errors = np.array(dims, dtype=float) ** -power
    assert errors[-1] < remaining(dims, list(-np.diff(errors)), TUNING.usual) < 30 * errors[-1]


def test_a_stuck_step_does_not_pass_for_convergence():
    errors = np.array([2.0, 4.0, 4.0]) ** -6
    assert remaining((2, 4, 6), list(-np.diff(errors)), TUNING.usual) > errors[-1]


def test_one_rung_tells_nothing():
    assert remaining((2,), [], TUNING.usual) == math.inf


def test_a_short_step_on_a_plateau_does_not_overrule_the_estimate_before_it():
    errors = np.array([1.5e-2, 5e-3, 2.1e-3, 2e-4, 1.8e-4])
    assert remaining((4, 6, 8, 12, 14), list(-np.diff(errors)), TUNING.usual) > errors[-1]
