"""Expectation values of a ring cMPS by plain matrix exponentials, and states that are hard to diagonalise.

Nothing here uses the package's engines, forms or ensembles.
"""

import attrs
import numpy as np
from scipy.linalg import block_diag, expm

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi


@attrs.frozen(kw_only=True)
class Ring:
    """H = ∫ |∂ψ|² + c ψ†²ψ² + g ψ†³ψ³ + (Δ ψ² + h.c.) dx + U₀ n(0), with a wall at U₀ = ∞."""

    length: float
    coupling: float = 0.7
    barrier: float = 0.4
    flux: float = 0.0
    three_body: float = 0.0
    pairing: complex = 0.0

    def terms(self):
        pairs = self.pairing * psi**2
        density = dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2 + self.three_body * psi.dag**3 * psi**3
        edge = cm.wall() if np.isinf(self.barrier) else junction(self.barrier * psi.dag * psi)
        return bulk(density + pairs + pairs.dag) + edge


def _sector(ring, Q, R, B, a, z, epsilon, form):
    """⟨Ψ|z^N̂|Ψ⟩, and the same with H_ε and with N̂."""
    L, one, n = ring.length, np.eye(len(Q)), Q.size

    def pair(ket, bra, annihilated):
        return z**annihilated * np.kron(ket, bra.conj())

    T = pair(Q, one, 0) + pair(one, Q, 0) + pair(R, R, 1)
    slope = Q @ R - R @ Q - 2j * np.pi * a / L * R
    h = pair(slope, slope, 1) + ring.coupling * pair(R @ R, R @ R, 2) + ring.three_body * pair(R @ R @ R, R @ R @ R, 3)
    h = h + ring.pairing * pair(R @ R, one, 0) + np.conj(ring.pairing) * pair(one, R @ R, 0)
    t = np.exp(2j * np.pi * (ring.flux - a))
    start, end = B @ R, t * R @ B
    jump, mean = start - end, (start + end) / 2
    g = pair(jump, jump, 1) / epsilon
    if np.isinf(ring.barrier):
        g = g + 4 / epsilon * pair(mean, mean, 1)
    elif form == "paper":
        slopes = B @ slope + t * slope @ B
        g = g + (pair(jump, slopes, 1) + pair(slopes, jump, 1)) / 2
        g = g + ring.barrier * (pair(start, start, 1) + pair(end, end, 1)) / 2
    else:
        g = g + ring.barrier / (1 + ring.barrier * epsilon / 4) * pair(mean, mean, 1)
    zero, M = np.zeros((n, n)), pair(B, B, 0)
    whole = expm(L * np.block([[T, M / L], [zero, T]]))
    around, exponential = L * whole[:n, n:], whole[:n, :n]
    return np.trace(M @ exponential), np.trace(h @ around + g @ exponential), np.trace(pair(R, R, 1) @ around)


def energy_and_number(ring, Q, R, B, a=0.0, *, epsilon, form="paper", particles=0, sectors=1):
    """⟨H_ε⟩ and ⟨N̂⟩ in the part of the state with `particles` particles modulo `sectors`, in any gauge."""
    phases = np.exp(2j * np.pi * np.arange(sectors) / sectors)
    total = sum(z**-particles * np.array(_sector(ring, Q, R, B, a, z, epsilon, form)) for z in phases)
    return (total[1] / total[0]).real, (total[2] / total[0]).real


def moved(state, step, size):
    """Q, R, B and the bulk flux along a straight line with δQ = −R†W."""
    Q = state.Q - size * state.R.conj().T @ step.W
    return Q, state.R + size * step.W, state.B + size * step.Y, state.bulk_flux + size * step.bulk_flux


def derivative(function, h=1e-4):
    """The central difference of fourth order at zero."""
    return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)


def gaussian(rng, *shape, real=False):
    return rng.normal(size=shape) + (0j if real else 1j * rng.normal(size=shape))


def from_parts(K, R, B, length, bulk_flux=0.0):
    """The left-gauge state whose Q has the anti-Hermitian part of K."""
    return cm.CMPS((K - K.conj().T - R.conj().T @ R) / 2, R, B, length, bulk_flux=bulk_flux)


def random_state(D, length, seed=0, *, real=False, bulk_flux=0.0):
    """A state with a density and a gap of order one."""
    K, R, B = gaussian(np.random.default_rng([seed, D]), 3, D, D, real=real) / np.sqrt(D if real else 2 * D)
    return from_parts(K, R, np.eye(D) + B / 2, length, bulk_flux)


def random_step(D, seed=0, *, real=False, bulk_flux=0.0):
    W, Y = gaussian(np.random.default_rng([seed, D, 1]), 2, D, D, real=real) / D
    return cm.Tangent(W, Y, bulk_flux=bulk_flux)


def copies(length, *, real, apart=0.0):
    """Two copies of one state, so that every eigenvalue of T comes four times, or four close ones."""
    part, other = random_state(2, length, real=real), random_state(4, length, 1, real=real)
    return from_parts(block_diag(part.Q, part.Q), block_diag(part.R, part.R) + apart * other.R, other.B, length)


def jordan(length, *, real, apart=0.0):
    """A cascade of equal rates, so that Q and T have Jordan blocks. At `apart` = 0 a coherent field keeps it alive."""
    other = random_state(4, length, 2, real=real)
    shift = (0.6 if real else 0.6j) * np.eye(4, k=1)
    R = 0.7 * np.eye(4) + shift + apart * other.R
    return from_parts(0.7 * shift.conj().T, R, other.B, length)


def grown(length, *, real, apart=0.0):
    """A state embedded in a larger, block-triangular one whose new part repeats its leading eigenvalues."""
    rng, part = np.random.default_rng(3), random_state(2, length, 3, real=real)
    X, W = gaussian(rng, 2, 2, 2, real=real)
    zero = np.zeros((2, 2))
    R = np.block([[part.R, 0.3 * X], [apart * W, part.R]])
    K = np.block([[part.Q, -0.3 * part.R.conj().T @ X], [zero, part.Q]])
    return from_parts(K, R, block_diag(part.B, zero), length)


def exceptional(length, *, real, apart=0.0):
    """A driven two-level emitter at the drive where two modes of T merge, which at L = 12 are slow."""
    K = (0.125 + apart) * np.array([[0, 1], [-1, 0]]) * (1 if real else 1j * np.array([[0, 1], [-1, 0]]))
    return from_parts(K, np.eye(2, k=1), random_state(2, length, 4, real=real).B, length)
