"""The metric of mixtures and of the infinite line, against overlaps of nearby states."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import cmpsmanifold as cm
from cmpsmanifold._base.arrays import noise
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.state.tangent import retract, tangent_of
from cmpsmanifold._uniform.variational.metric import flatten
from species_support import mixed_state


def transfer(bra, ket, numbers):
    """With two `numbers`, its corner block holds the term of those orders in the Dyson series."""
    one = np.eye(ket.bond_dim)
    drift = np.kron(ket.Q, one) + np.kron(one, bra.Q.conj())
    a, b = (np.kron(x, y.conj()) for x, y in zip(ket.R, bra.R, strict=True))
    if numbers is None:
        return drift + a + b
    (stay_a, up_a), (stay_b, up_b) = ((np.eye(n + 1), np.eye(n + 1, k=1)) for n in numbers)
    ladders = np.kron(stay_a, stay_b), np.kron(up_a, stay_b), np.kron(stay_a, up_b)
    return sum(np.kron(ladder, part) for ladder, part in zip(ladders, (drift, a, b), strict=True))


def log_overlap(bra, ket, numbers):
    T, n = transfer(bra, ket, numbers), ket.Q.size
    if ket.length == math.inf:
        return np.linalg.eigvals(T).real.max()
    return np.log(abs(np.trace(np.kron(ket.B, bra.B.conj()) @ expm(ket.length * T)[:n, -n:])))


def tangent(D):
    Y, *W = noise(np.random.default_rng(1), 3, D, D)
    return tangent_of(np.array(W), Y)


@pytest.mark.parametrize(("length", "numbers"), [(4.0, None), (4.0, (2, 1)), (math.inf, None)])
def test_inner_is_the_infidelity_and_solve_inverts_it(length, numbers):
    state, u, h = mixed_state(3, length), tangent(3), 1e-4
    manifold = cm.Manifold(3, length, particles=numbers)
    a, b = retract(state, -h / 2 * u), retract(state, h / 2 * u)
    lost = log_overlap(a, a, numbers) + log_overlap(b, b, numbers) - 2 * log_overlap(a, b, numbers)
    assert manifold.inner(state, u, u) == pytest.approx(lost / h**2, rel=1e-5)
    image = manifold.metric(state, u)
    again = manifold.metric(state, manifold.solve(state, image, regularisation=1e-11))
    np.testing.assert_allclose(flatten(again, state), flatten(image, state), atol=1e-6)


def test_the_iterative_solve_agrees_with_the_direct_one():
    state = mixed_state(3, 4.0)
    metric = cm.Manifold(3, 4.0, particles=(2, 1))._at(state)
    source = flatten(tangent(3), state)
    np.testing.assert_allclose(metric._iterative(source, 1e-2, 1e-10, 500), metric._direct(source, 1e-2), atol=1e-7)


def test_what_a_manifold_refuses():
    state, u = mixed_state(2, 4.0), tangent(2)
    with pytest.raises(cm.InputError, match="a number for each"):
        cm.Manifold(2, 4.0, particles=3).inner(state, u, u)
    with pytest.raises(cm.InputError, match="as a list"):
        cm.Manifold(2, 4.0, particles={"a": 1, "b": 2})
    with pytest.raises(cm.InputError, match="no number of particles"):
        cm.Manifold(2, math.inf, particles=3)
    with pytest.raises(cm.InputError, match="length"):
        cm.Manifold(2, 4.0).inner(with_fields(state, length=math.inf), u, u)
