"""The values between the rows of a table, and their doubt."""

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk
from cmpsmanifold._model.model import model_of
from shaped_support import gas, n, ring_of

L = 2 * np.pi
X = L * (np.arange(20_000) + 0.5) / 20_000


def sampled(profile, length=L):
    return model_of(ring_of(gas(1) + bulk(profile * n), length)).profiles[0]


@pytest.mark.parametrize("x", [np.linspace(0, L, 41), np.linspace(-1, L - 1, 40, endpoint=False)])
def test_smooth_rows_are_joined_to_high_order(x):
    assert sampled(cm.profile(x, np.exp(np.cos(x))))(X) == pytest.approx(np.exp(np.cos(X)), abs=1e-6)


def test_kinks_at_rows_are_exact_and_leave_no_doubt():
    x, corners = np.linspace(0, L, 41), (L * np.array([0, 0.2, 0.5, 0.6, 1]), [0, 0, 3, 1, 0])
    V = sampled(cm.profile(x, np.interp(x, *corners)))
    assert V(X) == pytest.approx(np.interp(X, *corners), abs=1e-12)
    assert V.doubts[0].size.sum() < 1e-10


@pytest.mark.parametrize("rows", [12, 60, 5000])
def test_steps_do_not_ring(rows):
    rng = np.random.default_rng(rows)
    for _ in range(5):
        x = np.linspace(0, L, rows)
        values = rng.integers(0, 4, 7)[np.searchsorted(np.sort(rng.uniform(0, L, 6)), x)]
        V, after = sampled(cm.profile(x, values))(X), np.searchsorted(x, X)
        assert ((V - values[after - 1]) * (V - values[after])).max() < 1e-12


@pytest.mark.parametrize(
    "shape",
    [lambda u: np.exp(-(u**2)), lambda u: 1 / (1 + u**2), np.tanh, np.abs, np.sign, lambda u: np.sqrt(np.abs(u))],
)
def test_the_doubt_covers_the_error(shape):
    rng = np.random.default_rng(0)
    for _ in range(10):
        x, centre, width = np.linspace(0, L, rng.integers(20, 100)), rng.uniform(2, 4), rng.uniform(0.1, 1)
        V = sampled(cm.profile(x, shape((x - centre) / width)))
        assert L * np.abs(V(X) - shape((X - centre) / width)).mean() < V.doubts[0].size.sum()


def test_a_product_carries_the_doubt_of_its_table():
    x = np.linspace(0, L, 15)
    table = cm.profile(x, np.cos(x))
    (own,), (doubled,) = (sampled(each).doubts for each in (table, table * cm.profile(lambda x: -2)))
    assert doubled.size == pytest.approx(2 * own.size) and doubled.signed == pytest.approx(-2 * own.signed)


@pytest.mark.parametrize(("rows", "digits"), [(20_000, 4), (101, 4), (50_000, 6), (64, 2)])
def test_rounded_rows_close_the_ring(rows, digits):
    x = np.linspace(0, L, rows)
    V = sampled(cm.profile(x.round(digits), np.cos(x).round(digits)))
    assert V(X) == pytest.approx(np.cos(X), abs=2 * 10.0**-digits)
    assert len(V.breaks) < 2000
