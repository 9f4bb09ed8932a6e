"""The exact solvers for fermions, mixtures and pair forces, against one another and against their limits."""

import itertools
import math
from math import pi

import numpy as np
import pytest
from pytest import approx

from cmpsmanifold import InputError, exact

SMALL = {"cutoff": 12}


def heisenberg_ring(sites, flipped):
    """The highest eigenvalue of Σ (1 − P_{j,j+1}) at each momentum 2πk/N."""
    states = [s for s in itertools.product((0, 1), repeat=sites) if sum(s) == flipped]
    exchange, shift = sites * np.eye(len(states)), np.zeros((len(states),) * 2)
    for column, state in enumerate(states):
        shift[states.index(state[1:] + state[:1]), column] = 1
        for j in range(sites):
            swapped = list(state)
            swapped[j], swapped[j - 1] = state[j - 1], state[j]
            exchange[states.index(tuple(swapped)), column] -= 1
    turned = [shift * np.exp(2j * pi * k / sites) for k in range(sites)]
    projectors = [sum(np.linalg.matrix_power(turn, n) for n in range(sites)) / sites for turn in turned]
    return [np.linalg.eigvalsh(projector @ exchange)[-1] for projector in projectors]


@pytest.mark.parametrize(("up", "down"), [(3, 3), (4, 3), (2, 6), (4, 4)])
def test_strongly_repelling_fermions_have_the_period_one_over_n_and_the_best_spin_state_in_each(up, down):
    particles, coupling = up + down, 1e7
    sea = pi**2 * particles * (particles**2 - 1) / 3
    for k, exchange in enumerate(heisenberg_ring(particles, down)):
        gas = exact.gaudin_yang((up, down), 1, coupling, (particles - 1) / 2 + k / particles)
        assert (sea - gas.energy) / sea * coupling / 2 == approx(exchange, abs=1e-3)
        assert gas.current == approx(0, abs=1e-9)


def test_weakly_repelling_fermions_are_two_seas_and_the_first_order():
    free, weak = (exact.gaudin_yang({"x": 3, "y": 5}, 2, coupling, 0.2) for coupling in (0, 1e-5))
    assert free.energy == approx(exact.tonks(3, 2, flux=0.2).energy + exact.tonks(5, 2, flux=0.2).energy)
    assert weak.energy - free.energy == approx(15e-5, rel=1e-4)
    assert weak.currents == approx({"x": -0.6 * pi, "y": -pi}, rel=1e-6)
    assert exact.gaudin_yang((3, 5), 2, 1e-9, 0.2).energy - free.energy == approx(15e-9, rel=1e-3)


@pytest.mark.parametrize(
    ("particles", "coupling", "flux"), [((1, 1), 0.7, 0.2), ((1, 1), 3, 0.4), ((2, 1), 1.5, 0.1), ((1, 2), 4, 0.45)]
)
def test_few_fermions_in_plane_waves_agree_with_the_bethe_ansatz(particles, coupling, flux):
    bethe = exact.gaudin_yang(particles, 3, coupling, flux)
    waves = exact.few_body_mixture(particles, 3, coupling, flux=flux, fermions=True, **SMALL)
    assert abs(waves.energy - bethe.energy) <= waves.energy_error < 2e-3 * bethe.energy
    assert list(waves.currents.values()) == approx(list(bethe.currents.values()), abs=2e-3)


def test_two_bose_species_with_one_coupling_are_one_gas():
    one = exact.few_body(3, 3, 0.8, 1.0, 0.1, degree=8)
    two = exact.few_body_mixture((2, 1), 3, 0.8, 1.0, 0.1, coupling=0.8, **SMALL)
    assert abs(two.energy - one.energy) <= two.energy_error + one.energy_error < 1e-3
    assert two.currents == approx({"a": one.current * 2 / 3, "b": one.current / 3}, rel=1e-3)


def test_two_masses_without_a_barrier_are_a_centre_and_a_reduced_mass():
    # With Ω_a/m_a = Ω_b/m_b the relative motion feels no flux. Its mass, 3/8, is 3/2 of that of two bosons.
    gas = exact.few_body_mixture((1, 1), 3, 0.8, masses=(0.5, 1.5), fluxes=(0.02, 0.06), cutoff=24)
    assert gas.energy == approx(exact.bethe_ring(2, 3, 1.2) / 1.5 + (2 * pi * 0.08 / 3) ** 2 / 4, rel=1e-6)
    assert list(gas.currents.values()) == approx([-2 * pi * 0.08 / 18] * 2, rel=1e-4)


def test_species_that_ignore_each_other_feel_the_landscape_with_their_own_mass():
    def potential(x):
        return np.cos(2 * pi * x / 3)

    gas = exact.few_body_mixture((1, 1), 3, 0, 1.0, 0.1, masses=(0.5, 1), fluxes=(0, 0.2), potential=potential, **SMALL)
    light = exact.ideal(1, 3, 1.0, 0.1, potential=potential)
    heavy = exact.ideal(1, 3, 2.0, 0.3, potential=lambda x: 2 * potential(x))
    assert gas.energy == approx(light.energy + heavy.energy / 2, rel=1e-5)
    assert gas.currents == approx({"a": light.current, "b": heavy.current / 2}, rel=1e-4)


@pytest.mark.parametrize("particles", [2, 3])
def test_the_jastrow_ring_is_the_ground_state_of_its_force(particles):
    ring = exact.jastrow_ring(particles, 5, 0.7)
    found = exact.few_body_levels(particles, 5, 0.7, levels=1, pair=ring.pair, **SMALL)
    assert abs(found.energies[0] - ring.energy) <= found.energy_errors[0] < 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: exact.gaudin_yang(6, 1, 1), "two species"),
        (lambda: exact.gaudin_yang({"up": 2, "down": -1}, 1, 1), "'down' must be at least 0"),
        (lambda: exact.gaudin_yang((0, 0), 1, 1), "total of particles"),
        (lambda: exact.gaudin_yang((2, 1), 1, -1), "coupling"),
        (lambda: exact.few_body_mixture((2, 2), 1, 1), "limit of 3"),
        (lambda: exact.few_body_mixture((1, 1), 1, 1, masses=2), "masses must be two numbers"),
        (lambda: exact.few_body(2, 1, 1, pair=lambda r: np.where(r > 0, 1, math.inf)), "pair is inf"),
        (lambda: exact.few_body(2, 1, 1, pair=3), "pair must be a function"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
