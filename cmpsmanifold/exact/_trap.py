"""Bosons on a line in the trap V = ω²x²/4, whose orbitals have the energies ω(n + ½)."""

import functools
from collections.abc import Callable
from math import atan2, cos, inf, pi, sin, sqrt

import numpy as np
from scipy import optimize, special

from .._base.checks import non_negative, positive, whole
from .._base.errors import InputError
from ._landscape import Landscape
from ._mean_field import field_in
from ._records import State
from ._ring import Real, checked_coupling, checked_length


def _filled_oscillator(particles: int, frequency: float, x: Real) -> Real:
    """Σ_{n<N} φ_n(x)², by the recurrence of the Hermite functions."""
    scale = sqrt(frequency / 2)
    y = np.clip(x * scale, -100, 100)
    previous, phi, total = np.zeros_like(y), pi**-0.25 * np.exp(-(y**2) / 2), np.zeros_like(y)
    for n in range(particles):
        total = total + phi**2
        previous, phi = phi, sqrt(2 / (n + 1)) * y * phi - sqrt(n / (n + 1)) * previous
    return scale * total


def trapped_tonks(particles: int, frequency: float) -> State:
    """Hard-core bosons in the trap V = ω²x²/4 with ω `frequency`: E = ωN²/2. Limit: N ≤ 500."""
    particles, frequency = whole("particles", particles, most=500), checked_length(frequency, "frequency")
    return State(frequency * particles**2 / 2, 0.0, functools.partial(_filled_oscillator, particles, frequency))


def trapped_pair(coupling: float, frequency: float, level: int = 0) -> float:
    """The energy of two bosons in the trap V = ω²x²/4, at any coupling up to `math.inf`.

        E = ω (e + ½),    c/√ω = −2 Γ(¾ − e/2) / Γ(¼ − e/2).

    `level` (0 to 50) counts the roots e, which are the levels of the relative motion. Each quantum of the centre of
    mass adds ω.
    """
    frequency, level = checked_length(frequency, "frequency"), whole("level", level, least=0, most=50)
    angle = atan2(checked_coupling(coupling), 2 * sqrt(frequency))

    def mismatch(e: float) -> float:
        return float(cos(angle) * special.rgamma(0.25 - e / 2) + sin(angle) * special.rgamma(0.75 - e / 2))

    return frequency * (0.5 + optimize.brentq(mismatch, 2 * level + 0.4, 2 * level + 1.6, xtol=1e-14))


def _centred(profile: Callable[[Real], Real], reach: float, x: Real) -> Real:
    return np.where(np.abs(x) < reach, profile(np.clip(x, -reach, reach) + reach), 0.0)


def trapped_gross_pitaevskii(particles: float, coupling: float, frequency: float) -> State:
    """The minimum of E = ∫ |∂ψ|² + ω²x²|ψ|²/4 + c|ψ|⁴ dx at ∫ |ψ|² dx = N, with ω `frequency`.

    Pass c(N − 1)/N for the product state of exactly N bosons. Limit: cN/√ω ≤ 1e6.
    """
    particles, frequency = positive("particles", particles), checked_length(frequency, "frequency")
    strength = non_negative("coupling", coupling) * particles
    if strength > 1e6 * sqrt(frequency):
        raise InputError("coupling × particles / √frequency is past the limit of 1e6; choose smaller values")
    # Past the Thomas-Fermi radius the field falls at least as fast as the ideal gas's e^{−ωx²/4}.
    reach = 2 * (3 * strength * frequency / 4) ** (1 / 3) / frequency + 10 / sqrt(frequency)
    box = Landscape(2 * reach, {0.0: inf}, lambda x: (frequency * (x - reach) / 2) ** 2)
    energy, _, profile = field_in(box, particles, strength * box.length, 0.0)
    return State(energy, 0.0, functools.partial(_centred, profile, reach))
