"""Currents and gaps from a span, against exact ones and against their symmetries."""

import functools

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import exact
from solve_support import assert_current, assert_solved, ring

pytestmark = pytest.mark.filterwarnings("error::cmpsmanifold.ConvergenceWarning")

STRONG, WEAK = (7, 5000, 1.2), (3, 0.05, 0.02)  # L = N, the coupling and the barrier


@functools.cache
def parent(gas):
    return cm.ground_state(ring(*gas), particles=gas[0])


def at(gas, flux):
    return cm.ground_state(ring(*gas, flux), particles=gas[0], initial=parent(gas))


@pytest.mark.parametrize("flux", [0.1, 0.3, 0.45, 0.499])
@pytest.mark.parametrize(("gas", "solver"), [(STRONG, exact.strong_coupling), (WEAK, exact.few_body)])
def test_one_parent_gives_every_flux(gas, solver, flux):
    result, truth = at(gas, flux), solver(gas[0], *gas, flux)
    assert_solved(result, truth, bar=1e-4, doubt=1e-6)
    assert_current(result, truth, error=2e-3, bar=0.02)
    assert result.energy > truth.energy * (1 - 5e-6)


def test_a_whole_quantum_or_the_opposite_sign_changes_no_digit():
    own, shifted, opposite = (at(STRONG, flux) for flux in (0.3, -1.7, -0.3))
    assert own.energy == shifted.energy == opposite.energy
    assert own.current == shifted.current == -opposite.current


def test_the_gap_at_half_flux_is_that_of_the_tonks_gas():
    found = cm.spectrum(ring(*STRONG, 0.5), particles=7, levels=3, initial=parent(STRONG))
    truth = exact.tonks_levels(7, 7, 1.2, 0.5, coupling=5000)
    assert (np.abs(found.gaps - truth.gaps) < np.minimum(found.gap_errors, [5e-3, 2e-2] * truth.gaps)).all()


def test_a_tolerance_for_the_current_shortens_the_link():
    result = cm.ground_state(ring(*WEAK, 0.3), particles=3, current_tolerance=2e-4, initial=parent(WEAK))
    assert_current(result, exact.few_body(3, *WEAK, 0.3), bar=2.01e-4)


def test_ctrl_c_after_the_search_keeps_the_answer():
    def impatient(progress):
        raise KeyboardInterrupt

    with pytest.warns(cm.ConvergenceWarning, match="interrupted"):
        result = cm.ground_state(ring(*WEAK, 0.3), particles=3, initial=parent(WEAK), callback=impatient)
    assert result.status == "interrupted" and result.energy == at(WEAK, 0.3).energy
