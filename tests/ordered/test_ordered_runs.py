"""Levels, matrix elements, and runs that stop and go on."""

import math
import pickle

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi
from cmpsmanifold._model.model import model_of
from cmpsmanifold._ordered.goal import Goal
from cmpsmanifold._ordered.search import search
from cmpsmanifold._ordered.sides import matrices
from cmpsmanifold._ordered.solution import OrderedSolution
from ordered_support import bosons, busch, covers, n, oscillator

TRAP = bosons(oscillator, 1)


def test_levels_are_upper_bounds_within_their_bars():
    """Fermions' levels, with a degenerate pair."""
    found = search(model_of(bosons(oscillator, math.inf)), (2,), Goal(levels=4, gap_tolerances=(1e-3,) * 3))
    excess = found.stages[-1].energies[:4] - [2, 3, 4, 4]
    assert found.status == "converged" and (excess > 0).all() and (excess < found.stages[-1].bars[:4]).all()
    ground, first = (OrderedSolution(found.gas, found.stages, {level: 1}) for level in (0, 1))
    x, swinging = np.linspace(-8, 8, 200), ground.superposed(first, 1)
    assert abs(swinging.probe().density(x, (0,)) @ x * (x[1] - x[0])) == pytest.approx(2**0.5, rel=2e-3)


def test_four_levels_of_a_double_well():
    """Two ideal bosons, from one particle's levels by finite differences."""
    from scipy.linalg import eigvalsh_tridiagonal

    def V(x):
        return x * x / 4 + 8 * np.exp(-x * x)

    x, h = np.linspace(-10, 10, 8001, retstep=True)
    a, b, c = eigvalsh_tridiagonal(2 / h**2 + V(x), np.full(8000, -1 / h**2), select="i", select_range=(0, 2))
    energies = search(model_of(bosons(V, 0)), (2,), Goal(levels=4, gap_tolerances=(1e-3,) * 3)).stages[-1].energies
    assert energies[1:4] - energies[0] == pytest.approx([b - a, 2 * (b - a), c - a], rel=1e-3)


def test_matrix_elements_of_imprinted_copies():
    """A boost by k adds Nk² to the kinetic energy. The centre of mass is a Gaussian with ⟨(Σx)²⟩ = N."""
    found, k = search(model_of(TRAP), (3,), Goal(tolerance=1e-4)), 0.4
    chain = found.stages[-1].state()
    members = [chain, chain.imprinted(lambda x: np.exp(1j * k * x))]
    S, T = matrices(members, found.gas.terms(chain.mesh, chain.cusp, bulk(dpsi.dag * dpsi)))
    assert S[0, 1] == pytest.approx(np.exp(-3 * k * k / 2), abs=1e-3)
    assert T[1, 1] - T[0, 0] == pytest.approx(3 * k * k, rel=1e-3)
    assert matrices(members, found.gas.terms(chain.mesh, chain.cusp, bulk(n)))[1] == pytest.approx(3 * S)


def test_a_file_measures_the_same_and_goes_on(tmp_path):
    result = cm.ground_state(TRAP, particles=2, tolerance=1e-2)
    cm.save(result, tmp_path / "trap.h5")
    loaded, x = cm.load(tmp_path / "trap.h5"), [0.0, 1.0]
    for copy in (loaded, pickle.loads(pickle.dumps(result))):
        assert copy.method == "ordered"
        assert np.array_equal(copy.density(x, errors=True), result.density(x, errors=True))
    ranks = []
    finer = cm.ground_state(
        TRAP, particles=2, tolerance=1e-6, initial=loaded, callback=lambda p: ranks.append(p.bond_dim)
    )
    assert min(ranks) == result.bond_dim and covers((finer.energy, finer.energy_error), busch(1), 1e-6)


@pytest.mark.parametrize("passes", [1, 4])
def test_an_interrupted_run_goes_on(passes):
    def interrupt(progress):
        if progress.iteration == passes:
            raise KeyboardInterrupt

    with pytest.warns(cm.ConvergenceWarning):
        cut = cm.ground_state(TRAP, particles=2, callback=interrupt)
    assert cut.status == "interrupted" and 0 < cut.energy - busch(1) < cut.energy_error
    checkpoints = []
    result = cm.ground_state(TRAP, particles=2, initial=cut, checkpoint=checkpoints.append)
    assert result.converged and covers((result.energy, result.energy_error), busch(1), 1e-4)
    assert {each.status for each in checkpoints} == {"unfinished"}


def test_bond_dim_is_a_size_or_a_cap():
    for size in (1, 3):
        result = cm.ground_state(TRAP, particles=2, bond_dim=size)
        assert result.converged and result.bond_dim == size and 0 < result.energy - busch(1) < result.energy_error
    with pytest.warns(cm.ConvergenceWarning):
        capped = cm.ground_state(TRAP, particles=4, bond_dim=2, tolerance=1e-6)
    assert capped.status == "tolerance-not-met" and capped.bond_dim == 2


def test_a_seed_repeats():
    assert len({cm.ground_state(TRAP, particles=3, tolerance=1e-2, seed=seed).energy for seed in (1, 1, 2)}) == 2
