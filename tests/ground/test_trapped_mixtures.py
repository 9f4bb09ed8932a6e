"""Mixtures in traps and boxes, on the uniform manifold."""

import math

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, junction
from shaped_support import ring_of

a, b = cm.field("a"), cm.field("b")
n_a, n_b = a.psi.dag * a.psi, b.psi.dag * b.psi
FREE, V = bulk(a.dpsi.dag * a.dpsi + b.dpsi.dag * b.dpsi), cm.profile(lambda x: x * x / 4)


def test_two_weak_gases_share_a_trap():
    weak = bulk(0.01 * a.psi.dag**2 * a.psi**2 + 0.02 * n_a * n_b)
    result = cm.ground_state(
        ring_of(FREE + weak + bulk(V * (n_a + n_b)), math.inf), particles={"a": 2, "b": 1}, bond_dim=1, method="uniform"
    )
    # To first order each of the three pairs adds 2c ∫φ⁴.
    assert result.energy == pytest.approx(1.5 + 0.03 / math.sqrt(math.pi), rel=3e-4)
    peaks = [result.density(0, species=name) for name in "ab"]
    assert peaks == pytest.approx(np.array([2, 1]) / math.sqrt(2 * math.pi), rel=0.01)


@pytest.mark.parametrize(
    ("terms", "length", "message"),
    [
        (bulk(V * n_a), 3.0, "only in a trap or a box"),
        (bulk(V * (n_a + n_b)) + junction(n_a, at=1), math.inf, "no further barrier"),
        (bulk(V * n_a * n_b) + cm.wall(), 3.0, "cannot vary"),
        (bulk(cm.profile(lambda x: 50.0 * (x > 1)) * (n_a + n_b)) + cm.wall(), 3.0, "reflects it, as at x = 1"),
        (bulk(V * n_a), math.inf, "does not hold the gas"),
    ],
)
def test_what_one_envelope_cannot_follow_is_refused(terms, length, message):
    with pytest.raises(cm.InputError, match=message):
        cm.ground_state(ring_of(FREE + terms, length), particles={"a": 2, "b": 2}, method="uniform")
