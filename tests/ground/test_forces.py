"""Gases with a force of finite range against exact results."""

import math

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact, junction, psi
from shaped_support import gas, n, ring_of

CORE = bulk(dpsi.dag * dpsi + math.inf * psi.dag**2 * psi**2)


def soft(r):
    return 2 / (1 + (r / 0.8) ** 6)


def check(result, energy, tolerance):
    assert result.converged
    assert abs(result.energy - energy) <= result.energy_error <= tolerance * abs(energy)


def test_the_jastrow_ring_moves_with_its_flux_as_a_whole():
    ring = exact.jastrow_ring(8, 8, 0.3)
    force = cm.pair(lambda r: 8 * 0.3**2 * ((r / 8 - 0.5) ** 2 - 1 / 12))
    result = cm.ground_state(ring_of(gas(0.3) + force, 8.0, 0.2), particles=8, tolerance=1e-2)
    check(result, ring.energy + 8 * (2 * math.pi * 0.2 / 8) ** 2, 1e-2)
    assert result.state.envelope is None
    assert 0 < result.error_parts["energy"]["force"] < 1e-9


@pytest.mark.parametrize("spot", [None, lambda x: np.exp(-2 * (x - 2) ** 2)])
def test_two_soft_particles_agree_with_few_body(spot):
    truth = exact.few_body(2, 4, 0.5, 0 if spot else 1, 0.1, pair=soft, potential=spot)
    terms = gas(0.5) + cm.pair(soft) + (bulk(cm.profile(spot) * n) if spot else junction(n))
    result = cm.ground_state(ring_of(terms, 4.0, 0.1), particles=2, tolerance=2e-2)
    check(result, truth.energy, 2e-2)
    assert result.current == pytest.approx(truth.current, rel=0.02)


def test_springs_in_a_trap_stiffen_all_modes_but_one():
    terms = gas(0) + bulk(cm.profile(lambda x: x * x / 4) * n) + 0.01 * cm.pair(lambda r: r * r)
    result = cm.ground_state(ring_of(terms, math.inf), particles=30, tolerance=1e-2)
    check(result, (1 + 29 * math.sqrt(1 + 4 * 0.01 * 30)) / 2, 1e-2)


def test_the_line_with_an_inverse_square_force_has_sutherland_s_energy():
    terms = CORE + cm.pair(lambda r: 12 / np.maximum(r, 0.1) ** 2)
    result = cm.ground_state(ring_of(terms, math.inf), density=1, tolerance=2e-2)
    check(result, 3 * math.pi**2, 2e-2)


def test_a_force_acts_between_all_species():
    a, b = cm.field("a"), cm.field("b")
    terms = bulk(a.dpsi.dag * a.dpsi + b.dpsi.dag * b.dpsi) + cm.pair(soft)
    result = cm.ground_state(ring_of(terms, 4.0), particles={"a": 1, "b": 1}, tolerance=2e-2)
    check(result, exact.few_body(2, 4, 0, pair=soft).energy, 2e-2)


@pytest.mark.parametrize(
    ("terms", "length", "size", "message"),
    [
        (gas(0.1) - cm.pair(soft), 4.0, {"particles": 3}, "collapses"),
        (gas(0) + cm.pair(lambda r: 1 - 2 * np.exp(-9 * r * r)), 9.0, {"particles": 3}, "clump of size 0.[0-4]"),
        (gas(0) + cm.pair(soft), 6.0, {"particles": 500}, "crystal of clusters, with about 100 particles"),
        (gas(0) + cm.pair(soft), math.inf, {"density": 80}, "crystal of clusters"),
        (gas(0) + cm.pair(soft) + bulk(cm.profile(np.square) * n), math.inf, {"particles": 2000}, "crystal"),
        (gas(1) + cm.pair(lambda r: 1 / (1 + r)), math.inf, {"density": 1}, "must fall off"),
        (gas(1) + cm.pair(soft) + bulk(40 * cm.profile(np.sin) * n), 12 * math.pi, {"particles": 6}, "lattice"),
    ],
)
def test_a_gas_that_cannot_be_solved_is_refused(terms, length, size, message):
    with pytest.raises(cm.InputError, match=message):
        cm.ground_state(ring_of(terms, length), **size)
