"""The extrapolation behind the error bars, on series whose limit is known."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from cmpsmanifold._method.settings import Settings
from cmpsmanifold._model.model import model_of
from cmpsmanifold._model.normal_form import traits_of
from cmpsmanifold._uniform.errors.decay import remaining
from cmpsmanifold._uniform.errors.ladder import Ladder
from cmpsmanifold._uniform.errors.truncation import Truncation
from cmpsmanifold._uniform.stages.stage import Stages
from solve_support import ring

DIMS = 2, 4, 6, 8, 12, 16, 20, 24


def ladder_of(particles, errors):
    """A uniform Tonks gas of density 1, whose rungs have these relative errors."""
    energy, rungs = particles * math.pi**2 / 3, []
    for D, error in {1: 1e3, **errors}.items():
        numbers = {"energy": energy * (1 + error), "particles": particles, "chemical_potential": math.pi**2}
        state = SimpleNamespace(envelope=None, joints=())
        rungs.append(SimpleNamespace(bond_dim=D, state=state, current=0.0, epsilon_error=0.0, **numbers))
    return Ladder(Stages(traits_of(model_of(ring(particles, 1e4))), Settings(particles=particles), None, None), rungs)


@pytest.mark.parametrize("power", [1, 2, 3, 4.5, 6])
@pytest.mark.parametrize("count", [3, 5, 8])
def test_a_power_law_is_covered_even_if_it_is_slower_than_was_assumed(power, count):
    errors = np.array(DIMS[:count], dtype=float) ** -power
    heights = errors - errors[-1]
    assert 0.99 * errors[-1] < remaining(DIMS[:count], heights, 3.0, (heights, heights)) < 15 * errors[-1]


def test_one_rung_tells_nothing():
    assert remaining((2,), [0.0], 3.0) == math.inf


def test_the_uneven_steps_of_a_long_ring_are_covered_closely():
    errors = {2: 0.21, 4: 2.4e-2, 6: 5.8e-3, 8: 3.3e-3, 12: 6.5e-4, 14: 6e-4, 16: 2.5e-4}
    for count in range(2, len(errors) + 1):
        ladder, error = ladder_of(190, dict(list(errors.items())[:count])), list(errors.values())[count - 1]
        assert error < Truncation(ladder).error / ladder.scale < 4 * error


def test_a_stuck_step_does_not_pass_for_convergence():
    ladder = ladder_of(24, {2: 0.17, 4: 9e-3, 6: 1.5e-3, 8: 1.6e-4, 12: 1.6e-4})
    assert Truncation(ladder).error > 1.6e-4 * ladder.scale


def test_the_bar_of_the_next_rung_is_foreseen():
    errors = {2: 0.19, 4: 1.8e-2, 6: 3.7e-3, 8: 1.3e-3}
    assert Truncation(ladder_of(54, errors)).expected(12) == pytest.approx(
        Truncation(ladder_of(54, errors | {12: 2.5e-4})).error, rel=0.3
    )
