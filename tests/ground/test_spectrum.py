"""Levels against exact ones, and how their search starts, stops and refuses."""

import functools
import pickle

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi

pytestmark = pytest.mark.filterwarnings("error::cmpsmanifold.ConvergenceWarning")

NUMBER = psi.dag * psi


def ring(barrier=1.0, flux=0.5, coupling=1.0):
    return cm.hamiltonian("barrier-ring", length=6, coupling=coupling, barrier=barrier, flux=flux)


@functools.cache
def qubit():
    checkpoints = []
    return cm.spectrum(ring(), particles=2, levels=3, checkpoint=checkpoints.append), checkpoints


@functools.cache
def pair(barrier=1.0, flux=0.5):
    return cm.exact.few_body_levels(2, 6, 1, barrier, flux, cutoff=16)


def assert_covered(found, energies):
    assert (np.abs(found.energies - energies) <= found.energy_errors).all()
    assert (np.abs(found.gaps - (energies[1:] - energies[0])) <= found.gap_errors).all()


def test_a_qubit_has_its_exact_levels():
    found, exact = qubit()[0], pair()
    assert found.converged and found.tolerances == (0.02, 0.05) and len(found) == 3
    assert_covered(found, exact.energies)
    assert (found.gap_errors < found.gaps * found.tolerances).all()
    np.testing.assert_allclose(found.gaps, exact.gaps, rtol=3e-3)
    assert not found.currents.any() and not found.current_errors.any()
    assert sum(found[1].error_parts["gap"].values()) == pytest.approx(found.gap_errors[0])


def test_a_level_measures_the_slope_of_its_energy():
    """n(0) = ∂E/∂U₀."""
    above, below = (pair(U).energies for U in (1.01, 0.99))
    np.testing.assert_allclose([level.density(0) for level in qubit()[0]], (above - below) / 0.02, rtol=0.03, atol=3e-3)


def test_matrix_elements():
    found = qubit()[0]
    np.testing.assert_allclose(found.matrix(bulk(NUMBER)), 2 * np.eye(3), atol=1e-6)
    # The current couples the levels, and so bends the lowest: E₀″ = 2N(2π/L)² − 2 Σ |2π I₀ⱼ|²/gap.
    momentum = found.matrix(bulk(1j * (dpsi.dag * psi - psi.dag * dpsi)) / 6)
    np.testing.assert_allclose(momentum, momentum.conj().T, atol=1e-9)
    bending = 2 * (pair(flux=0.499).energies[0] - pair().energies[0]) / 0.001**2
    coupled = 2 * np.abs(2 * np.pi * momentum[0, 1:]) ** 2 / found.gaps
    assert 4 * (2 * np.pi / 6) ** 2 - coupled.sum() == pytest.approx(bending, rel=0.01)
    local, adjoint = (found.matrix(operator, [1.0, 2.0]) for operator in (psi.dag * dpsi, dpsi.dag * psi))
    assert local.shape == (3, 3, 2) and np.abs(local[0, 1]).max() > 0.01
    np.testing.assert_allclose(local, adjoint.conj().swapaxes(0, 1), atol=1e-9)


def test_degenerate_levels_are_each_found_once():
    found = cm.spectrum(ring(barrier=0, flux=0), particles=3, levels=3, bond_dim=6)
    exact = cm.exact.bethe_levels(3, 6, 1)
    assert_covered(found, exact.energies)
    np.testing.assert_allclose(found.gaps, exact.gaps, rtol=0.02)
    np.testing.assert_allclose(np.sort(found.currents), np.sort(exact.currents), atol=0.01)


def test_the_other_winding_is_found():
    exact = cm.exact.bethe_levels(5, 6, 0.6, 0.47, 2)
    found = cm.spectrum(ring(0, 1.47, 0.6), particles=5, levels=2, bond_dim=6)
    assert found.gaps[0] == pytest.approx(exact.gaps[0], rel=0.05)
    np.testing.assert_allclose(found.currents, exact.currents, rtol=0.05)


def test_a_trap_has_its_sloshing_mode():
    """Kohn's theorem: the first gap is the trap's frequency at any coupling."""
    found = cm.spectrum(cm.hamiltonian("harmonic-trap", frequency=2, coupling=1), particles=2, levels=2, bond_dim=3)
    assert_covered(found, cm.exact.trapped_pair(1, 2) + np.array([0, 2]))
    assert found.gaps[0] == pytest.approx(2, rel=0.03)
    assert abs(found.matrix(bulk(cm.profile(lambda x: x) * NUMBER))[0, 1]) == pytest.approx(1, rel=0.03)


def test_pairing_has_bogoliubovs_levels():
    found = cm.spectrum(cm.hamiltonian("pairing", length=2, pairing=0.6), chemical_potential=-2, levels=2, bond_dim=6)
    assert found.gaps[0] == pytest.approx(1.6, abs=min(found.gap_errors[0], 0.02))


def test_a_flux_in_the_terms_is_a_flux():
    class Written:
        length = 6.0

        def terms(self):
            moving = dpsi - 1j * np.pi / 6 * psi
            return bulk(moving.dag * moving + psi.dag**2 * psi**2) + junction(NUMBER)

    found = cm.spectrum(Written(), particles=2, levels=2, initial=qubit()[0])
    assert found.gaps[0] == pytest.approx(qubit()[0].gaps[0], abs=found.gap_errors[0])
    assert found[1].expectation(Written().terms()) == pytest.approx(found.energies[1], rel=1e-3)


def test_a_checkpoint_is_continued():
    whole, (first, *_) = qubit()
    assert first.status == "unfinished" and first.bond_dim < whole.bond_dim
    continued = cm.spectrum(ring(), particles=2, levels=3, initial=pickle.loads(pickle.dumps(first)))
    assert continued.converged and first.bond_dim not in continued.history["bond_dim"][first.iterations :]
    np.testing.assert_allclose(continued.gaps, whole.gaps, rtol=1e-3)


def test_a_missed_tolerance_is_told():
    with pytest.warns(cm.ConvergenceWarning, match="above the tolerance"):
        found = cm.spectrum(ring(), particles=2, levels=3, bond_dim=4, tolerance=1e-5, initial=qubit()[0])
    assert found.status == "tolerance-not-met" and "NOT CONVERGED" in found._repr_html_()


def test_ctrl_c_returns_the_last_rung():
    whole, (first, *_) = qubit()

    def impatient(progress):
        if progress.bond_dim > first.bond_dim:
            raise KeyboardInterrupt

    with pytest.warns(cm.ConvergenceWarning, match="interrupted"):
        found = cm.spectrum(ring(), particles=2, levels=3, initial=first, callback=impatient)
    assert found.status == "interrupted"
    assert_covered(found, whole.energies)
    np.testing.assert_allclose(found.gaps, whole.gaps, rtol=0.1)


def test_the_users_optimiser_does_the_work():
    calls = []

    class Counting:
        def minimise(self, objective, manifold, start, monitor):
            calls.append(type(objective).__name__)
            cm.optimiser("lbfgs").minimise(objective, manifold, start, monitor)

    cm.spectrum(ring(), particles=2, levels=2, bond_dim=2, optimiser=Counting())
    assert "Objective" in calls


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"levels": 1}, "levels must be at least 2"),
        ({"levels": 21}, "past the limit of 20"),
        ({"particles": None}, "give particles"),
        ({"mean_particles": 2}, "defines no levels"),
        ({"epsilon": 1e-3}, "not bounded below"),
        ({"tolerance": [0.01]}, "one for each of the 2 gaps"),
        ({"tolerance": 2}, "from 1e-8 to below 1"),
        ({"tolerance": "tight"}, "must be a real number"),
        ({"bond_dim": 2}, "no room for 3 levels"),
        ({"bond_dim": 64}, "at most 48"),
        ({"initial": "levels.h5"}, "load a file"),
        ({"checkpoint": 3}, "must be a function"),
        ({"hamiltonian": cm.hamiltonian("pairing", length=2, pairing=1)}, "conserves N"),
    ],
)
def test_bad_input_is_refused(change, match):
    with pytest.raises(cm.InputError, match=match):
        cm.spectrum(**{"hamiltonian": ring(), "particles": 2} | change)
