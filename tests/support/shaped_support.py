"""Random shaped states, and Hamiltonians from bare terms."""

import itertools
from types import SimpleNamespace

import numpy as np

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi
from cmpsmanifold._base.arrays import noise
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.state.envelope import Grid
from cmpsmanifold._uniform.state.tangent import extra_of

n = psi.dag * psi
pairs = psi.dag**2 * psi**2


def gas(coupling):
    return bulk(dpsi.dag * dpsi + coupling * pairs)


def ring_of(operator, length, flux=0.0):
    return SimpleNamespace(length=length, flux=flux, terms=lambda: operator)


def shaped_state(D, edges, origin=0.0, *, real=False, bulk_flux=0.0, seed=0):
    rng, length = np.random.default_rng(seed), edges[-1]

    def near_one():
        return np.eye(D) + 0.3 * noise(rng, D, D, real=real)

    R, K = (3 / length) ** 0.5 * near_one(), noise(rng, D, D, real=real)
    state = cm.CMPS((K - K.conj().T - R.conj().T @ R) / 2, R, near_one(), length, bulk_flux=bulk_flux)
    grid = Grid(origin, [np.linspace(*ends, 4) for ends in itertools.pairwise(edges)])
    envelope = grid.normalised(1 + 0.2 * noise(rng, grid.size, real=real))
    return with_fields(state, envelope=envelope, joints=[near_one() for _ in edges[2:]])


def steps_of(state, *, real=False):
    """One random step each in R, in B, in the envelope and in the joints."""
    rng, D = np.random.default_rng(1), state.bond_dim
    shapes = (D, D), (D, D), (state.envelope.grid.size,), (len(state.joints), D, D)
    for weights in np.eye(4):
        W, Y, *extra = (weight * noise(rng, *shape, real=real) for weight, shape in zip(weights, shapes, strict=True))
        yield cm.Tangent(W, Y, extra=extra_of(state, *extra))
