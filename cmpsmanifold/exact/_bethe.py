"""The Bethe ansatz: the ring without a barrier, the box, and the infinite gas."""

from math import pi

import numpy as np
from scipy import linalg, optimize, special

from .._base.checks import non_negative, positive, whole
from .._base.errors import NumericalError
from ._records import Bulk
from ._ring import Real, checked_length, reduced_flux

_FIRST_ORDER = 1e-12  # below this cL, the first order in c is exact to rounding
_HARD_CORE = 1e30  # a cL or γ that is infinite to rounding
_SERIES = 0.01  # below this γ, the weak-coupling series replaces the integral equation
_ROWS = 128  # rows of the Jacobian built at a time, which keeps temporary arrays small


def _equations(q: Real, coupling: float, particles: int, box: bool) -> tuple[Real, Real]:
    """Residual and Jacobian of the Bethe equations at unit length, for the positive rapidities in rising order.

    With θ(d) = atan(c/d) = ±π/2 − atan(d/c) the quantum numbers cancel, and with them the rounding error at weak c:

        ring:  q_j = 2 Σ_{l≠j} [θ(q_j − q_l) + θ(q_j + q_l)] + 2θ(2q_j) + 2θ(q_j),  the last term for odd N only
        box:   q_j = π + Σ_{l≠j} [θ(q_j − q_l) + θ(q_j + q_l)]
    """

    def slope(d: Real) -> Real:
        return coupling / (coupling**2 + d**2)

    weight, index = (1 if box else 2), np.arange(len(q))
    if box:
        residual, diagonal = q - pi + np.arctan2(coupling, 2 * q), 1 - 2 * slope(2 * q)
    else:
        centre = 2 * (particles % 2)
        residual, diagonal = q - centre * np.arctan2(coupling, q), 1 + centre * slope(q)
    jacobian = np.empty((len(q), len(q)))
    for start in range(0, len(q), _ROWS):
        rows = slice(start, start + _ROWS)
        order = np.sign(index[rows, None] - index)
        difference, total = q[rows, None] - q, q[rows, None] + q
        phases = order * np.arctan2(coupling, order * difference) + np.arctan2(coupling, total)
        direct, mirrored = np.abs(order) * slope(difference), slope(total)
        residual[rows] -= weight * phases.sum(1)
        diagonal[rows] += weight * (direct + mirrored).sum(1)
        jacobian[rows] = weight * (mirrored - direct)
    jacobian[index, index] += diagonal
    return residual, jacobian


def _rapidities(coupling: float, particles: int, box: bool) -> Real:
    """The positive rapidities at unit length, by damped Newton steps. The Jacobian is positive definite."""
    coupling = min(coupling, _HARD_CORE)
    squeeze = (1 + pi**2 * particles / (4 * coupling)) ** -0.5  # moves the edge from πN to 2√(cN) at weak c
    if box:
        q = pi * (1 + squeeze * np.arange(particles))
    else:
        q = 2 * pi * squeeze * (np.arange((particles + 1) // 2, particles) - (particles - 1) / 2)
    step, best = np.zeros_like(q), np.inf
    for _ in range(200):
        trial = q - step
        residual, jacobian = _equations(trial, coupling, particles, box)
        size = float(np.linalg.norm(residual))
        if size < best:
            q, best = trial, size
            step = linalg.cho_solve(linalg.cho_factor(jacobian.T, overwrite_a=True), residual)
            if np.abs(step).max() <= 1e-10 * q.max():
                return q - step
        else:
            step = step / 2
        del jacobian
    raise NumericalError(f"the Bethe equations did not converge at coupling × length = {coupling:g}")


def bethe_ring(particles: int, length: float, coupling: float, flux: float = 0.0) -> float:
    """The energy without a barrier, for up to 10,000 particles.

        E = Σ k_j² + N (2π/L)² min_w (Ω − w)²,    k_j L + 2 Σ_l atan((k_j − k_l)/c) = 2π (j − (N + 1)/2),

    where w is the integer winding.
    """
    particles, length = whole("particles", particles, most=10_000), checked_length(length)
    scaled = non_negative("coupling", coupling) * length
    rotation = particles * (2 * pi * reduced_flux(flux)) ** 2
    if particles == 1:
        return rotation / length**2
    if scaled < _FIRST_ORDER:
        return (scaled * particles * (particles - 1) + rotation) / length**2
    q = _rapidities(scaled, particles, box=False)
    return float(2 * q @ q + rotation) / length**2


def bethe_box(particles: int, length: float, coupling: float) -> float:
    """The energy between hard walls (U₀ = ∞), for up to 5,000 particles, from Gaudin's equations.

    E = Σ k_j²,    k_j L + Σ_{l≠j} [atan((k_j − k_l)/c) + atan((k_j + k_l)/c)] = πj.
    """
    particles, length = whole("particles", particles, most=5_000), checked_length(length)
    scaled = non_negative("coupling", coupling) * length
    if scaled < _FIRST_ORDER:
        return particles * (pi**2 + 1.5 * scaled * (particles - 1)) / length**2
    q = _rapidities(scaled, particles, box=True)
    return float(q @ q) / length**2


def _weak_coupling(gamma: float) -> Bulk:
    """e = γ − (4/3π) γ^(3/2) + … up to γ^(7/2), with μ = 3e − γe′ and (π/K)² = 3e − 2γe′ + γ²e″/2."""
    zeta3, zeta5 = special.zeta(3), special.zeta(5)
    coefficients = [
        1,
        -4 / (3 * pi),
        1 / 6 - 1 / pi**2,
        -(4 - 3 * zeta3) / (8 * pi**3),
        -(4 - 3 * zeta3) / (24 * pi**4),
        -(45 * zeta5 - 60 * zeta3 + 32) / (1024 * pi**5),
    ]
    powers = 1 + np.arange(len(coefficients)) / 2
    terms = np.array(coefficients) * gamma**powers
    stiffness = terms @ ((3 - powers) * (2 - powers) / 2)
    return Bulk(float(terms.sum()), float(terms @ (3 - powers)), float(pi / np.sqrt(stiffness)))


def lieb_liniger(gamma: float) -> Bulk:
    """The infinite uniform gas at γ = c/ρ > 0, to a relative error of 1e-10.

        Z(x) − (1/π) ∫₋₁¹ a Z(y) / (a² + (x − y)²) dy = 1,    γ = 2πa / ∫ Z,    e = (γ/a)³ ∫ x² Z dx / 2π.

    K = Z(1)², and μ makes the dressed energy vanish at x = 1. The kernel's width a ≈ √γ/2 sets the number of
    quadrature nodes. Below γ = 0.01 the series in √γ is used instead.
    """
    gamma = min(positive("gamma", gamma), _HARD_CORE)
    if gamma < _SERIES:
        return _weak_coupling(gamma)
    guess = np.sqrt(gamma) / 2 + gamma / pi
    x, weights = special.roots_legendre(32 + int(18 / guess))

    def kernel(a: float, at: Real) -> Real:
        return weights * a / (pi * (a**2 + (at[:, None] - x) ** 2))

    def dressed(a: float) -> Real:
        return linalg.solve(np.eye(len(x)) - kernel(a, x), np.stack([x**0, x**2], 1))

    a = optimize.brentq(lambda a: 2 * pi * a / (weights @ dressed(a)[:, 0]) - gamma, guess / 2, 2 * guess, xtol=1e-15)
    inside = dressed(a)
    charge, edge = 1 + (kernel(a, np.ones(1)) @ inside)[0]
    cutoff = gamma / a
    energy = cutoff**3 * (weights * x**2) @ inside[:, 0] / (2 * pi)
    return Bulk(float(energy), float(cutoff**2 * edge / charge), float(charge**2))
