"""A mixture under one envelope: against its uniform state, and its gradient against differences."""

import math

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk
from cmpsmanifold._base.arrays import noise
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.state.growth import uniform
from cmpsmanifold._uniform.state.tangent import extra_of, retract
from cmpsmanifold._uniform.transfer import Engine
from cmpsmanifold._uniform.variational.ensembles import Ensemble, Projection
from cmpsmanifold._uniform.variational.forms import Link
from cmpsmanifold._uniform.variational.functional import Functional, shaped_for
from shaped_support import ring_of, shaped_state

L, D = 4.0, 3
a, b = cm.field("a"), cm.field("b", "fermi")
n_a, n_b = a.psi.dag * a.psi, b.psi.dag * b.psi
BOX = bulk(a.dpsi.dag * a.dpsi + 0.6 * b.dpsi.dag * b.dpsi + a.psi.dag**2 * a.psi**2 + 3 * n_a * n_b) + cm.wall()


def functional_of(terms):
    sectors = Projection(5, 8, charges=(1, 3))
    ensemble = Ensemble(
        chemical_potential=0.7, target=3, spring=0.4, projection=sectors, populations=(2, 1), tilt=(0.2, -0.4)
    )
    return Functional(model_of(ring_of(terms, L)), Link(0.4), ensemble, Engine())


def mixed_state(real):
    rng = np.random.default_rng(3)
    R, K = 0.6 * np.eye(D) + 0.2 * noise(rng, 2, D, D, real=real), noise(rng, D, D, real=real)
    Q = (K - K.conj().T - np.einsum("sji,sjk->ik", R.conj(), R)) / 2
    return with_fields(uniform(np.ones(2), L, 0.0), Q=Q, R=R, B=np.eye(D) + 0.3 * noise(rng, D, D, real=real))


def test_a_flat_envelope_changes_nothing():
    functional, state = functional_of(BOX + cm.pair(np.cos)), mixed_state(False)
    plain, flat = functional(state), functional(shaped_for(functional.model, state))
    for name in ("kinetic", "bulk", "regularisation", "extrapolation", "meeting", "number 0", "number 1"):
        assert flat.part(name) == pytest.approx(plain.part(name), rel=1e-7)


@pytest.mark.parametrize("real", [False, True])
def test_the_gradients_agree_with_differences(real):
    functional = functional_of(BOX + bulk(cm.profile(np.sin) * n_a + cm.profile(math.cos) * n_b) + cm.pair(np.cos))
    state = with_fields(mixed_state(real), envelope=shaped_state(1, [0, L], real=real).envelope)
    at, rng, h = functional(state), np.random.default_rng(4), 1e-6
    for of_a, of_b, of_B, of_f in np.eye(4):
        W, f = np.array([of_a, of_b])[:, None, None] * noise(rng, 2, D, D, real=real), of_f * noise(rng, 6, real=real)
        step = cm.Tangent(W[0], of_B * noise(rng, D, D, real=real), extra=extra_of(state, f, [], W))
        back, forth = (functional(retract(state, sign * h * step)) for sign in (-1, 1))
        assert 2 * at.gradient.dot(step) == pytest.approx((forth.value - back.value) / (2 * h), rel=1e-5)
        slopes = [2 * gradient.dot(step) for gradient in at.species_gradients]
        assert slopes == pytest.approx((forth.numbers - back.numbers) / (2 * h), abs=1e-6)
    (H, Z, _), B = functional.quotient(state, 0.3)[0], state.B.ravel()
    assert (np.vdot(B, H @ B) / np.vdot(B, Z @ B)).real == pytest.approx(at.energy - 0.3 * at.particles)
