"""Levels, matrix elements, and runs that stop and go on."""

import math
import pickle

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact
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


def test_a_start_of_the_other_method_is_passed_over():
    cold = cm.ground_state(TRAP, particles=2, bond_dim=2)
    uniform = cm.ground_state(TRAP, particles=2, bond_dim=1, method="uniform", initial=cold)
    assert uniform.method == "uniform"
    for options in ({"initial": uniform, "method": "ordered"}, {"initial": uniform.state}, {"initial": cold.state}):
        assert cm.ground_state(TRAP, particles=2, bond_dim=2, **options).energy == cold.energy


def test_the_chemical_potential_of_a_hard_core():
    """(E(N + 1) − E(N − 1))/2 = N, as E = N²/2."""
    result = cm.ground_state(bosons(oscillator, math.inf), particles=3, tolerance=1e-3)
    assert covers((result.chemical_potential, result.chemical_potential_error), 3, 2e-3)


def test_a_stored_spectrum_has_kohns_mode(tmp_path):
    """The centre of mass swings at the trap's frequency, with |⟨0|Σx|1⟩|² = N."""
    cm.save(cm.spectrum(TRAP, particles=2, levels=2, tolerance=1e-3), tmp_path / "levels.h5")
    levels = cm.load(tmp_path / "levels.h5")
    assert covers((levels.gaps[0], levels.gap_errors[0]), 1, 1e-3)
    assert abs(levels.matrix(bulk(cm.profile(lambda x: x) * n))[0, 1]) ** 2 == pytest.approx(2, rel=3e-3)


def test_a_sweep_and_its_plots(tmp_path):
    trap = cm.hamiltonian("harmonic-trap", frequency=1, coupling=0)
    table = cm.sweep(trap, coupling=[-2, 3], particles=2, workers=1, output=tmp_path / "sweep.h5")
    assert list(table["method"]) == ["ordered"] * 2
    assert covers((table["energy"], table["energy_error"]), [busch(-2), busch(3)], 1e-4)
    result = cm.load(tmp_path / "sweep.h5").result(1)
    x, density = cm.plot(result, "density").axes[0].lines[0].get_data()
    assert density == pytest.approx(result.density(x))


def test_the_rows_of_a_table_have_their_part_in_the_bar():
    def V(x):
        return x * x / 4 + 2 * np.exp(-x * x)

    x, true = np.linspace(-12, 12, 41), cm.ground_state(bosons(V, 1), particles=2).energy
    with pytest.warns(cm.ConvergenceWarning, match="give more rows"):
        result = cm.ground_state(bosons(None, 1, bulk(cm.profile(x, V(x)) * n)), particles=2)
    assert 10 * result.error_parts["energy"]["rank"] < abs(result.energy - true) < result.error_parts["energy"]["table"]


def test_a_thousand_weak_atoms_keep_the_uniform_manifold():
    trap = cm.hamiltonian("harmonic-trap", frequency=1, coupling=1e-3)
    assert cm.ground_state(trap, particles=1000, bond_dim=1).method == "uniform"


def test_a_seed_repeats():
    assert len({cm.ground_state(TRAP, particles=3, tolerance=1e-2, seed=seed).energy for seed in (1, 1, 2)}) == 2


@pytest.mark.parametrize(("particles", "gamma"), [(18, 2.33), (38, 0.38), (46, 3.7)])
def test_each_rank_of_a_long_box_is_filled_and_covered(particles, gamma):
    """A rank whose bonds stay small, or whose passes stall, gains little and looks converged."""
    box = model_of(cm.hamiltonian("box", coupling=gamma, length=particles))
    found, true = search(box, (particles,), Goal(tolerance=1e-4)), exact.bethe_box(particles, particles, gamma)
    assert found.status == "converged"
    for stage in found.stages[2:]:
        assert 0 < stage.energies[0] - true < stage.bars[0]
        assert {len(counts) for counts in stage.chains[0].counts[3:-3]} == {stage.rank}
