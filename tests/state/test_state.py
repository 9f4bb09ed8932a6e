"""States, their gauge, and tangent vectors."""

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import cmpsmanifold as cm
import plain_reference as plain
from cmpsmanifold._base.threads import solver_threads
from cmpsmanifold._uniform.state.cmps import is_real
from cmpsmanifold._uniform.state.tangent import retract
from plain_reference import Ring, gaussian, random_state, random_step


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    with solver_threads(1):
        yield


def violation(state):
    return np.linalg.norm(state.Q + state.Q.conj().T + state.R.conj().T @ state.R) / np.linalg.norm(state.Q)


def amplitudes(Q, R, B, length=1.0):
    """The wave function at a few positions of one, two and three particles, over that of the vacuum."""
    values = []
    for gaps in ([1], [0.3, 0.7], [0.1, 0.5, 0.4], [0.6, 0.1, 0.1, 0.2]):
        product = B @ expm(gaps[0] * length * Q)
        for gap in gaps[1:]:
            product = product @ R @ expm(gap * length * Q)
        values.append(np.trace(product))
    return np.array(values[1:]) / values[0]


def assert_same(state, Q, R, B, rel=1e-8):
    assert amplitudes(state.Q, state.R, state.B) == pytest.approx(amplitudes(Q, R, B), rel=rel)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("D", [1, 2, 5, 12, 20])
def test_any_matrices_are_brought_to_the_left_gauge(D, real):
    Q, R, B = gaussian(np.random.default_rng(D), 3, D, D, real=real) / D**0.5
    state = cm.CMPS(Q, R, B, length=1.0)
    assert violation(state) < 1e-13
    assert is_real(state) == real
    assert_same(state, Q, R, B)


@pytest.mark.parametrize("D", [4, 18])
@pytest.mark.parametrize("condition", [1e2, 1e4])
def test_a_badly_conditioned_gauge(D, condition):
    good = random_state(D, 1.0)
    u, _, v = np.linalg.svd(gaussian(np.random.default_rng(0), D, D))
    g = u * np.geomspace(1, condition, D) @ v
    state = cm.CMPS(*(g @ X @ np.linalg.inv(g) for X in (good.Q, good.R, good.B)), length=1.0)
    assert violation(state) < 1e-13
    assert_same(state, good.Q, good.R, good.B, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
@pytest.mark.parametrize("D", [3, 18])
def test_the_gauge_is_found_in_any_length_unit(D, unit):
    Q, R, B = gaussian(np.random.default_rng(D), 3, D, D) / D**0.5
    state, scaled = cm.CMPS(Q, R, B, 1.0), cm.CMPS(Q / unit, R / unit**0.5, B, unit)
    assert scaled.Q * unit == pytest.approx(state.Q, abs=1e-9)


def test_the_left_gauge_is_kept_bit_for_bit():
    state = random_state(4, 3.0)
    again = cm.CMPS(state.Q, state.R, state.B, 3.0)
    assert all(np.array_equal(getattr(again, name), getattr(state, name)) for name in "QRB")


@pytest.mark.parametrize("D", [2, 9])
def test_equal_copies_have_a_left_gauge(D):
    rng = np.random.default_rng(5)
    g, B = gaussian(rng, 2, 2 * D, 2 * D)
    Q, R = (g @ block_diag(X, X) @ np.linalg.inv(g) for X in gaussian(rng, 2, D, D) / D**0.5)
    state = cm.CMPS(Q, R, B, 1.0)
    assert violation(state) < 1e-13
    assert_same(state, Q, R, B)


def reducible(kind, rng):
    first, second = random_state(2, 1.0), random_state(2, 1.0, 1)
    if kind == "unequal blocks":
        return block_diag(first.Q + np.eye(2), second.Q), block_diag(first.R, second.R)
    if kind == "Jordan block":
        return np.eye(4, k=1) + 0.3 * np.eye(4), 0.8 * np.eye(4)
    if kind == "no particles":
        return gaussian(rng, 4, 4), np.zeros((4, 4))
    if kind == "at most three particles":
        return np.zeros((4, 4)), np.eye(4, k=1)
    return np.triu(gaussian(rng, 4, 4)) / 2, np.triu(gaussian(rng, 4, 4)) / 2


@pytest.mark.parametrize(("seed", "rotated"), [(7, False), *((seed, True) for seed in range(8))])
@pytest.mark.parametrize(
    "kind", ["unequal blocks", "Jordan block", "no particles", "at most three particles", "triangular"]
)
def test_reducible_states_keep_their_energy(kind, seed, rotated):
    rng = np.random.default_rng(seed)
    B, g = gaussian(rng, 2, 4, 4)
    g = np.linalg.qr(g)[0] if rotated else np.eye(4)
    Q, R = (g @ X @ g.conj().T for X in reducible(kind, rng))
    ring = Ring(length=5.0, flux=0.2)
    expected = plain.energy_and_number(ring, Q, R, B, epsilon=0.3)[0]
    for engine in ("dense", "factorised", "slow-modes"):
        value = cm.Objective(ring, epsilon=0.3, engine=engine).value(cm.CMPS(Q, R, B, 5.0))
        assert value == pytest.approx(expected, rel=1e-8, abs=1e-12), engine


def test_a_state_owns_its_matrices():
    B = np.eye(2, dtype=complex)
    state = cm.CMPS(-np.eye(2) / 2, np.eye(2), B, 1.0)
    B[0, 0] = 7
    assert state.B[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        state.R[0, 0] = 7


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Q": np.ones((2, 3))}, "Q must be a square"),
        ({"R": np.eye(3)}, "one size"),
        ({"R": [[1, np.nan], [0, 1]]}, "R holds NaN"),
        ({"B": np.zeros((2, 2))}, "B is zero"),
        ({"B": "identity"}, "B must be"),
        ({"length": -1}, "length"),
        ({"bulk_flux": np.inf}, "bulk_flux"),
    ],
)
def test_bad_states_are_named(changes, message):
    with pytest.raises(cm.InputError, match=message):
        cm.CMPS(**{"Q": np.eye(2), "R": np.eye(2), "B": np.eye(2), "length": 1.0} | changes)


@pytest.mark.parametrize("size", [1e-3, 1, 30])
def test_a_step_of_any_size_keeps_the_gauge(size):
    state, step = random_state(4, 3.0), size * random_step(4, bulk_flux=0.1)
    after = retract(state, step)
    assert violation(after) < 1e-14
    assert after.R - state.R == pytest.approx(step.W)
    assert after.B - state.B == pytest.approx(step.Y)
    assert after.bulk_flux == pytest.approx(0.1 * size)


def test_tangents_are_a_real_vector_space():
    u, v = random_step(3, 0, bulk_flux=0.2), random_step(3, 1, bulk_flux=-1.0)
    x, y = u.to_vector(), v.to_vector()
    assert u.dot(v) == pytest.approx(x @ y)
    assert (np.float64(2) * u - v / 4 + -u).to_vector() == pytest.approx(x - y / 4)
    assert np.array_equal(cm.Tangent.from_vector(x).to_vector(), x)
    with pytest.raises(cm.InputError, match="coordinates"):
        cm.Tangent.from_vector(x[1:])
