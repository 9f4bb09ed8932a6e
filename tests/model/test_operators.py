"""The language of Hamiltonians: its algebra, its checks, and what its terms mean."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import expm

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi
from plain_reference import random_state

KINETIC = bulk(dpsi.dag * dpsi)


def objective(operator, length=2.0):
    return cm.Objective(SimpleNamespace(length=length, terms=lambda: operator), epsilon=0.3)


def test_algebra():
    assert (psi.dag + 2) * (psi - 1j) == psi.dag * psi - 1j * psi.dag + 2 * psi - 2j
    assert (2j * psi.dag * dpsi).dag == -2j * dpsi.dag * psi
    assert psi * dpsi == dpsi * psi != psi**2
    assert (psi + 1) ** 2 == psi * psi + psi / 0.5 + psi**0
    assert np.float64(2) * bulk(psi) - junction(psi) == bulk(2 * psi) + junction(-psi)
    assert 1 - psi == -(psi - 1)
    assert len({psi + dpsi, dpsi + psi}) == 1
    assert repr(psi - psi) == "0"


def test_repr_is_code():
    operator = bulk(dpsi.dag * dpsi + 0.5j * psi.dag**2 * psi) + junction(psi.dag * psi) + cm.wall()
    assert eval(repr(operator), vars(cm).copy()) == operator


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: psi * psi.dag, "normal-ordered"),
        (lambda: dpsi * dpsi, "at most one dpsi"),
        (lambda: bulk(psi.dag) * psi, "cannot be multiplied"),
        (lambda: junction(bulk(psi)), "placed already"),
        (lambda: psi * np.nan, "finite"),
        (lambda: psi + "1", "numbers"),
        (lambda: psi**-1, "exponent"),
        (lambda: objective(KINETIC + psi.dag * psi), "without a place"),
        (lambda: objective(KINETIC + bulk(psi**2)), "not Hermitian"),
        (lambda: objective(KINETIC + bulk(1j * psi.dag * psi)), "not Hermitian"),
        (lambda: objective(-KINETIC), "kinetic"),
        (lambda: objective(3.0), "must return an Operator"),
        (lambda: objective(KINETIC, length=0), "length"),
        (lambda: cm.Objective("barrier-ring"), "not a Hamiltonian"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(cm.InputError, match=message):
        build()


TERMS = {
    "constant": (psi**0, lambda R, S: (np.eye(3), np.eye(3))),
    "source": (psi, lambda R, S: (R, np.eye(3))),
    "momentum": (psi.dag * dpsi, lambda R, S: (S, R)),
    "pair slope": (psi.dag**2 * psi * dpsi, lambda R, S: ((R @ S + S @ R) / 2, R @ R)),
    "conversion": (dpsi.dag * psi**3, lambda R, S: (R @ R @ R, S)),
}


@pytest.mark.parametrize("place", [bulk, junction])
@pytest.mark.parametrize("name", TERMS)
def test_a_term_adds_its_expectation_value(name, place):
    """Against quadrature around the ring, and the mean of the junction's two sides."""
    state, (term, matrices) = random_state(3, 2.0), TERMS[name]
    Q, R, B, one = state.Q, state.R, state.B, np.eye(3)
    ket, bra = matrices(R, Q @ R - R @ Q)
    T = np.kron(Q, one) + np.kron(one, Q.conj()) + np.kron(R, R.conj())
    M, X = np.kron(B, B.conj()), np.kron(ket, bra.conj())
    nodes, weights = np.polynomial.legendre.leggauss(20) if place is bulk else ([-1, 1], [0.5, 0.5])
    total = weights @ np.array([np.trace(M @ expm((1 + x) * T) @ X @ expm((1 - x) * T)) for x in nodes])
    expected = 2 * ((0.3 + 0.8j) * total / np.trace(M @ expm(2 * T))).real
    added = place((0.3 + 0.8j) * term)
    difference = objective(KINETIC + added + added.dag).value(state) - objective(KINETIC).value(state)
    assert difference == pytest.approx(expected, rel=1e-9)
