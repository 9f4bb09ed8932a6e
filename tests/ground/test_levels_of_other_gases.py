"""Levels, evolution and pictures of fermions and mixtures."""

import math

import numpy as np
import pytest

import cmpsmanifold as cm
from species_support import FERMION, Gas, kinetic, number

L = 6.0

pytestmark = pytest.mark.filterwarnings("ignore::cmpsmanifold.ConvergenceWarning")  # few iterations keep them quick


def fermions(flux):
    return Gas(kinetic(FERMION) + cm.junction(number(FERMION)), L, flux)


@pytest.fixture(scope="module")
def mixture():
    """Two particles that ignore each other, with different masses."""
    a, b = cm.field("a"), cm.field("b")
    gas = Gas(kinetic(a) + 2 * kinetic(b) + cm.junction(number(a) + 2 * number(b)), L, 0.5)
    return cm.spectrum(gas, particles={"a": 1, "b": 1}, levels=2, bond_dim=4, max_iterations=16)


def test_the_levels_of_a_mixture_are_sums(mixture):
    own = cm.exact.tonks_levels(1, L, 1, 0.5, 2).energies
    exact = np.sort(np.add.outer(own, 2 * own), axis=None)[:2]
    assert (np.abs(mixture.energies - exact) < np.minimum(mixture.energy_errors, 0.2 * exact)).all()
    assert abs(mixture.gaps[0] - np.diff(exact)[0]) < mixture.gap_errors[0]
    assert mixture[1].currents == {"a": 0, "b": 0}
    assert mixture[1].density(0, species="a") > 5 * mixture[0].density(0, species="a")


def test_a_mixture_has_a_curve_for_each_species(mixture):
    (ax,) = cm.plot(mixture[0], "g2").axes
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["species a", "species b", "a with b"]


@pytest.fixture(scope="module")
def start():
    return cm.ground_state(fermions(0.0), particles=2, bond_dim=2, max_iterations=15)


def test_fermions_keep_their_sign_in_levels(start):
    """Two fermions at zero flux are two hard-core bosons at half flux."""
    run = cm.evolve(start, fermions(0.05), [0, 2, 4], levels=2, bond_dim=6, observable_tolerance=0.5)
    exact = cm.exact.tonks_quench(2, L, {"barrier": 1, "flux": 0.5}, {"barrier": 1, "flux": 0.55}, run.times)
    errors = np.abs(run.current - exact.current)
    assert errors.max() < 1e-4 and (errors < run.current_error)[1:].all()  # at t = 0 the bar's parts cancel


def test_what_cannot_be_evolved_is_named(start):
    pair = cm.hamiltonian("gaudin-yang", length=L, coupling=1)
    cores = [cm.hamiltonian("lieb-liniger", length=L, coupling=c) for c in (1, math.inf)]
    with pytest.raises(cm.InputError, match="TDVP cannot move fermions"):
        cm.evolve(start, fermions(0.1), [1], method="tdvp")
    for levels in (None, 2):
        with pytest.raises(cm.InputError, match=r"gain or lose|keeps its species"):
            cm.evolve(start, pair, [1], levels=levels)
    for gas in cores:
        with pytest.raises(cm.InputError, match="gain or lose"):
            cm.evolve(start, gas, [1], levels=2)
    with pytest.raises(cm.InputError, match="no single K"):
        cm.luttinger(pair, particles={"up": 3, "down": 3})


def test_a_sweep_draws_each_species_current_and_an_infinite_coupling():
    fixed = {"length": L, "coupling_a": 1, "coupling_b": 1, "flux": 0.1, "particles": {"a": 1, "b": 1}}
    table = cm.sweep("mixture", coupling_ab=[1, math.inf], **fixed, bond_dim=2, max_iterations=1, workers=1)
    (ax,) = cm.plot(table, "current").axes
    assert [text.get_text() for text in ax.get_legend().get_texts()][:3] == ["all species", "species a", "species b"]
    assert ax.get_xticklabels()[-1].get_text() == "∞" and np.isfinite(ax.lines[0].get_xdata()).all()
