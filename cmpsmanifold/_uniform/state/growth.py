"""Starting states: the first one, one of a larger bond dimension, and one carried over from another ring."""

import numpy as np
from scipy import linalg

from ..._base.arrays import Array, dag, noise, stacked, summed
from .cmps import CMPS, in_left_gauge, with_fields
from .envelope import Envelope, Grid
from .gauge import adjoint_transfer, left_gauge
from .tangent import retract, tangent_of

_DENSE = 2.0  # particles in a correlation length


def uniform(density: float | Array, length: float, bulk_flux: float, phase: complex = 1) -> CMPS:
    """The coherent state of a constant field. A mixture has a density for each species."""
    one, R = np.ones((1, 1)), phase * np.sqrt(density)[..., None, None]
    return in_left_gauge(-np.sum(density) / 2 * one, R, one, length, bulk_flux)


def _joined(blocks: list[Array]) -> Array:
    """The block-diagonal matrix, of each species if the blocks are stacks."""
    each = [linalg.block_diag(*species) for species in zip(*map(stacked, blocks), strict=True)]
    return np.array(each) if blocks[0].ndim == 3 else each[0]


def _copies(state: CMPS, levels: Array, count: int, rate: float) -> tuple[Array, Array]:
    """Q and R of `count` levels that copy the first of `levels`, but decay at `rate` or faster."""
    d = state.bond_dim
    drifts, jumps = [], []
    for copy, first in enumerate(range(0, count, d), 1):
        U = levels[:, : count - first]
        Q, R = dag(U) @ state.Q @ U, dag(U) @ state.R @ U
        drifts.append((Q - dag(Q) - summed(R, R)) / 2 - copy * rate * np.eye(len(Q)))
        jumps.append(R)
    return linalg.block_diag(*drifts), _joined(jumps)


def grow(
    state: CMPS, density: Array, D: int, rate: float, rng: np.random.Generator, *, real: bool, kick: float = 1e-3
) -> CMPS:
    """Embed a state in bond dimension D, block upper-triangular so that it is unchanged, then perturb it by `kick`.

    The new levels are damped copies of those with the most weight in the right `density` matrix, joined at random
    to the old ones, and more to the heavy. So R keeps its algebra, such as R² ≈ 0 at strong coupling, and no slow mode
    is added.
    """
    Q, R, d, k = state.Q, state.R, state.bond_dim, D - state.bond_dim
    weights, levels = np.linalg.eigh(density.real if real else density)
    q, r = _copies(state, levels[:, ::-1], k, rate)
    species = R.shape[:-2]
    if d == 1 and np.vdot(R, R).real < _DENSE * rate:  # a copy of a coherent state could only add small fluctuations
        turns = [linalg.polar(noise(rng, k, k, real=real))[0] for _ in stacked(R)]
        r = (rate / 4 / len(turns)) ** 0.5 * np.reshape(turns, r.shape)
        q = (1j * Q.imag if Q.imag.any() else 0) * np.eye(k) - 3 * rate / 8 * np.eye(k)
    Z = levels * np.abs(weights / weights[-1]) ** 0.25 @ dag(levels) @ noise(rng, d, k, real=real)
    X = Z @ r - R @ Z + 1e-3 * rate**0.5 * noise(rng, *species, d, k, real=real)

    # The gauge g of the new levels, from q†l + lq + r†lr = −X†X and l = g†g.
    g = linalg.cholesky(np.linalg.solve(adjoint_transfer(q, r), -summed(X, X).ravel()).reshape(k, k))
    inverse = np.linalg.inv(g)
    X, q, r, zero = X @ inverse, g @ q @ inverse, g @ r @ inverse, np.zeros((k, d))
    B = linalg.block_diag(state.B / np.linalg.norm(state.B), np.zeros((k, k)))
    embedded = with_fields(
        state,
        Q=np.block([[Q, -summed(R, X)], [zero, (q - dag(q) - summed(X, X) - summed(r, r)) / 2]]),
        R=np.block([[R, X], [np.zeros((*species, k, d)), r]]),
        B=B,
        joints=[linalg.block_diag(joint / np.linalg.norm(joint), np.zeros((k, k))) for joint in state.joints],
    )
    W = np.zeros((*species, D, D), complex)
    W[..., d:, :d] = kick * (rate / D) ** 0.5 * noise(rng, *species, k, d, real=real)
    return retract(embedded, tangent_of(W, 0 * B))


def reversed_in_time(state: CMPS) -> CMPS:
    """The complex conjugate, which belongs to the opposite flux."""
    envelope = state.envelope and Envelope(state.envelope.grid, state.envelope.coefficients.conj())
    joints = [joint.conj() for joint in state.joints]
    return in_left_gauge(
        state.Q.conj(),
        state.R.conj(),
        state.B.conj(),
        state.length,
        0.0 - state.bulk_flux,
        envelope,
        joints,
        0.0 - state.relative_flux,
    )


def reweighted(state: CMPS, factor: float | Array) -> CMPS:
    """R → sR for each species, which multiplies the part with N particles by sᴺ and changes none of these parts."""
    Q, R, (B, *joints) = left_gauge(
        state.Q, np.asarray(factor)[..., None, None] * state.R, np.array([state.B, *state.joints])
    )
    return with_fields(state, Q=Q, R=R, B=B, joints=joints)


def carried(state: CMPS, compression: float, length: float, bulk_flux: float) -> CMPS:
    """The state on another ring, with `compression` times the density. An envelope is stretched with the ring."""
    envelope, stretch = state.envelope, length / state.length
    if envelope is not None and stretch != 1:
        grid = Grid(stretch * envelope.origin, [stretch * knots for knots in envelope.grid.arcs])
        envelope = Envelope(grid, envelope.coefficients)
    Q, R = compression * state.Q, compression**0.5 * state.R
    return in_left_gauge(Q, R, state.B, length, bulk_flux, envelope, state.joints, state.relative_flux)
