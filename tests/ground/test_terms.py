"""Large numbers in a Hamiltonian, and terms that do nothing."""

import functools
import math

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, junction, psi
from cmpsmanifold._model.local_density import LocalGas
from cmpsmanifold._model.model import model_of
from shaped_support import gas, ring_of

n, pairs = psi.dag * psi, psi.dag**2 * psi**2
a, b = cm.field("a"), cm.field("b")
n_a, n_b = a.psi.dag * a.psi, b.psi.dag * b.psi
MIXTURE = bulk(a.dpsi.dag * a.dpsi + b.dpsi.dag * b.dpsi + a.psi.dag * b.psi.dag * b.psi * a.psi)


def test_a_constant_in_a_trap_only_shifts_the_energy():
    trap = ring_of(gas(1) + bulk(cm.profile(lambda x: x * x / 4 - 1000) * n), math.inf)
    result = cm.ground_state(trap, particles=2, tolerance=1e-2)
    assert result.converged and result.energy_error < 0.02
    assert abs(result.energy + 2000 - 1.392744) < result.energy_error  # Busch's two-body solution
    assert result.expectation(trap.terms()) == pytest.approx(result.energy, abs=0.02)


@pytest.mark.parametrize(
    ("terms", "length", "number", "ensemble"),
    [
        (gas(1) + junction(n), 6, n, {"particles": 3}),
        (gas(1), math.inf, n, {"chemical_potential": 1.0}),
        (MIXTURE, 4, 3 * n_a - 3 * n_b, {"particles": {"a": 2, "b": 1}}),
    ],
)
def test_a_constant_changes_nothing_else(terms, length, number, ensemble):
    solve, rows = functools.partial(cm.ground_state, bond_dim=2, tolerance=0.5), []
    plain, raised = solve(ring_of(terms, length), **ensemble), ring_of(terms - bulk(1e6 * number), length)
    ensemble = {key: value - 1e6 if key == "chemical_potential" else value for key, value in ensemble.items()}
    result = solve(raised, callback=rows.append, **ensemble)
    assert result.particles == pytest.approx(plain.particles, rel=1e-6) and result.converged
    assert result.energy + 1e6 * result.particles == pytest.approx(plain.energy, rel=1e-5)
    assert sum(result.parts.values()) == pytest.approx(result.energy, rel=1e-12)
    assert [row.energy for row in rows] == pytest.approx(result.history["energy"])
    again = solve(raised, initial=result, **ensemble)
    assert again.energy + 1e6 * again.particles == pytest.approx(plain.energy, abs=plain.energy_error)


def test_a_very_high_barrier_leaves_a_box():
    high = cm.hamiltonian("gaussian-ring", length=20, coupling=1, height=1e6, width=1)
    assert LocalGas(model_of(high), np.zeros(1), product=True).chemical_potential(np.zeros(1)) == 0
    result = cm.ground_state(high, particles=2, tolerance=1e-2)
    assert (
        result.converged and abs(result.energy - 0.3388437) < result.energy_error
    )  # by finite differences, extrapolated


@pytest.mark.parametrize("term", [junction(100 * pairs), junction(psi.dag**3 * psi**3, at=1)])
def test_a_repulsion_at_a_point_is_refused_where_it_would_be_left_out(term):
    start = cm.ground_state(ring_of(gas(1), 6), particles=3, bond_dim=1)
    for solve in (functools.partial(each, particles=3) for each in (cm.ground_state, cm.spectrum)):
        with pytest.raises(cm.InputError, match=r"junction\(psi.dag\*psi.dag.* does nothing"):
            solve(ring_of(gas(1) + term, 6))
    with pytest.raises(cm.InputError, match="does nothing"):
        cm.evolve(start, ring_of(gas(1) + term, 6), [1], levels=2)


def test_one_attracted_impurity_does_not_collapse():
    def polaron(coupling_a, coupling_ab, atoms):
        mixture = cm.hamiltonian("mixture", length=4, coupling_a=coupling_a, coupling_b=0, coupling_ab=coupling_ab)
        return cm.ground_state(mixture, particles={"a": atoms, "b": 1}, tolerance=1e-2)

    pair = polaron(0, -1, 1)
    assert abs(pair.energy + 0.7196144) < pair.energy_error  # −2q², where q tanh(qL/2) = |c|/2
    bath = cm.exact.bethe_ring(8, 4, 1)
    assert bath - 1.5 < polaron(1, -0.3, 8).energy < bath - 1.2  # the mean field gives 2 c_ab n = −1.2
