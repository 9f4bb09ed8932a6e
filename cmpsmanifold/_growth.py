"""Starting states: the first one, and one of a larger bond dimension."""

import numpy as np
from scipy import linalg

from ._arrays import dag, noise
from ._state import CMPS, Tangent, gauged, retract


def uniform(density: float, length: float, bulk_flux: float) -> CMPS:
    """The coherent state of a constant field."""
    return gauged(np.array([[-density / 2]]), np.array([[density**0.5]]), np.ones((1, 1)), length, bulk_flux)


def grow(state: CMPS, D: int, rate: float, rng: np.random.Generator, *, real: bool) -> CMPS:
    """Embed a state in bond dimension D, block upper-triangular so that it is unchanged, then perturb it."""
    Q, R, d, k = state.Q, state.R, state.bond_dim, D - state.bond_dim
    size = (rate / D) ** 0.5
    X, Y, zero = size * noise(rng, d, k, real=real), size * noise(rng, k, k, real=real), np.zeros((k, d))
    embedded = gauged(
        np.block([[Q, -dag(R) @ X], [zero, -(dag(X) @ X + dag(Y) @ Y) / 2]]),
        np.block([[R, X], [zero, Y]]),
        linalg.block_diag(state.B, np.zeros((k, k))),
        state.length,
        state.bulk_flux,
    )
    W = np.zeros((D, D), complex)
    W[d:, :d] = 1e-2 * size * noise(rng, k, d, real=real)
    return retract(embedded, Tangent(W, 0 * W))
