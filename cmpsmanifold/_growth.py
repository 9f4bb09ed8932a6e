"""Starting states: the first one, one of a larger bond dimension, and one carried over from another ring."""

import numpy as np
from scipy import linalg

from ._arrays import dag, noise
from ._gauge import left_gauge
from ._state import CMPS, Tangent, gauged, retract


def uniform(density: float, length: float, bulk_flux: float, phase: complex = 1) -> CMPS:
    """The coherent state of a constant field."""
    one = np.ones((1, 1))
    return gauged(-density / 2 * one, phase * density**0.5 * one, one, length, bulk_flux)


def grow(state: CMPS, D: int, rate: float, rng: np.random.Generator, *, real: bool) -> CMPS:
    """Embed a state in bond dimension D, block upper-triangular so that it is unchanged, then perturb it.

    The new blocks are random isometries, so that every new level decays at `rate` and none adds a slow mode.
    """
    Q, R, d, k = state.Q, state.R, state.bond_dim, D - state.bond_dim
    X, Y = (
        linalg.polar(noise(rng, rows, k, real=real))[0] * (share * rate) ** 0.5 for rows, share in ((d, 1), (k, 0.5))
    )
    phase = 1j * np.trace(Q).imag / d * np.eye(k)
    zero = np.zeros((k, d))
    embedded = gauged(
        np.block([[Q, -dag(R) @ X], [zero, phase - (dag(X) @ X + dag(Y) @ Y) / 2]]),
        np.block([[R, X], [zero, Y]]),
        linalg.block_diag(state.B / np.linalg.norm(state.B), np.zeros((k, k))),
        state.length,
        state.bulk_flux,
    )
    W = np.zeros((D, D), complex)
    W[d:, :d] = 1e-2 * (rate / D) ** 0.5 * noise(rng, k, d, real=real)
    return retract(embedded, Tangent(W, 0 * W))


def reversed_in_time(state: CMPS) -> CMPS:
    """The complex conjugate, which belongs to the opposite flux."""
    return gauged(state.Q.conj(), state.R.conj(), state.B.conj(), state.length, 0.0 - state.bulk_flux)


def reweighted(state: CMPS, factor: float) -> CMPS:
    """R → sR, which multiplies the part with N particles by sᴺ and changes none of these parts."""
    return gauged(*left_gauge(state.Q, factor * state.R, state.B), state.length, state.bulk_flux)


def carried(state: CMPS, compression: float, length: float, bulk_flux: float) -> CMPS:
    """The state on another ring, with `compression` times the density."""
    return gauged(compression * state.Q, compression**0.5 * state.R, state.B, length, bulk_flux)
