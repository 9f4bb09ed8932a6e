"""Gases built from the orbitals of one particle: ideal, hard-core and nearly hard-core bosons.

The orbitals live on a ring of unit length, with the flux in the boundary condition φ(0) = e^{2πiΩ} φ(1).
"""

import functools
from collections.abc import Callable
from math import pi

import attrs
import numpy as np
from scipy import special

from .._base.checks import positive, whole
from ._landscape import Barriers, Landscape, Potential, landscape
from ._levels import MOST_PARTICLES, hard_core_levels
from ._mesh import modes
from ._records import Expansion, State
from ._ring import Complex, Real, checked_length, fermi_flux, reduced_flux


def _decay(energies: Real) -> Real:
    """κ = Im k, which is zero unless the orbital is bound."""
    return np.sqrt(np.maximum(-energies, 0))


def _waves(energies: Real, y: Real | float) -> tuple[Real, Real]:
    """cos(ky) and sin(ky)/k for k² = E of either sign. Both carry e^{−κ/2}, so a deep well cannot overflow."""
    k, kappa = np.sqrt(np.maximum(energies, 0)), _decay(energies)
    envelope, exponent = np.exp(kappa * (np.abs(y) - 0.5)), -2 * kappa * np.abs(y)
    even = envelope * np.cos(k * y) * (1 + np.exp(exponent)) / 2
    return even, envelope * y * np.sinc(k * y / pi) * special.exprel(exponent)


@attrs.frozen(eq=False)
class Orbitals:
    """Normalised orbitals φ = e^{−κ/2} (a cos(ky) + i b sin(ky)/k) in rising order of E = k², with y = x − ½."""

    energies: Real
    a: Real
    b: Real

    def at(self, x: Real) -> tuple[Complex, Complex]:
        """Values and derivatives for 0 ≤ x ≤ 1. The last axis runs over the orbitals."""
        even, odd = _waves(self.energies, x[..., None] - 0.5)
        a, b = self.a.astype(complex), 1j * self.b
        return a * even + b * odd, b * even - a * self.energies * odd

    def filled(self, occupation: int, length: float) -> State:
        """The state with the same occupation of every orbital. Each particle carries the current 2 Im φ*φ′."""
        currents = 2 * self.a * self.b * np.exp(-_decay(self.energies))
        return State(
            occupation * float(self.energies.sum()) / length**2,
            occupation * float(currents.sum()) / length**2,
            functools.partial(self.density, occupation, length),
        )

    def density(self, occupation: int, length: float, x: Real) -> Real:
        return occupation / length * np.sum(np.abs(self.at(np.mod(x, length) / length)[0]) ** 2, axis=-1)


def _bisect(below_root: Callable[[Real], Real], low: Real, high: Real) -> Real:
    """The points between `low` and `high` where `below_root` turns from positive to negative."""
    for _ in range(100):
        middle = (low + high) / 2
        below = below_root(middle) > 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


def _energies(count: int, barrier: float, twist: float) -> Real:
    """The lowest roots E = k² of cos k + U₀ sin(k)/2k = cos θ. A well with −U₀ ≥ 4 sin²(θ/2) binds one: k = iκ."""
    band, binding = np.arange(count, dtype=np.float64), 4 * np.sin(twist / 2) ** 2

    def travelling(k: Real) -> Real:  # cos(k − shift) = cos(shift) cos θ has one root in each band
        shift = np.arctan2(barrier, 2 * k)
        sine = np.hypot(np.sin(shift), np.cos(shift) * np.sin(twist))
        return band * pi + shift + np.arctan2(sine, (-1.0) ** band * np.cos(shift) * np.cos(twist)) - k

    def bound(kappa: Real) -> Real:  # −U₀ = 2κ tanh(κ/2) + 4 sin²(θ/2) κ/sinh κ
        return -barrier - 2 * kappa * np.tanh(kappa / 2) - binding * np.exp(-kappa) / special.exprel(-2 * kappa)

    energies = _bisect(travelling, band * pi, (band + 1) * pi) ** 2
    if -barrier >= binding:
        energies[:1] = -(_bisect(bound, np.zeros(1), np.full(1, 2 - barrier / 2)) ** 2)
    return energies


def orbitals(count: int, barrier: float, flux: float) -> Orbitals:
    """The lowest orbitals, which obey φ(0) = e^{iθ} φ(1) and φ′(0) − e^{iθ} φ′(1) = U₀ φ(0) with θ = 2πΩ."""
    twist = 2 * pi * reduced_flux(flux)
    if abs(barrier) < 1e-13:  # rounding hides the gaps that so low a barrier opens
        k = 2 * pi * np.arange(-count, count + 1) - twist
        k = k[np.argsort(np.abs(k), kind="stable")[:count]]
        return Orbitals(k**2 + barrier, np.ones(count), k)
    energies = _energies(count, barrier, twist)
    even, odd = _waves(energies, 0.5)
    cosine, sine = np.cos(twist / 2), np.sin(twist / 2)

    # The two boundary conditions on (a, b/scale), each with entries of order one.
    scale = np.sqrt(1 + np.abs(energies))
    continuity = np.stack([even * sine, scale * odd * cosine], -1)
    kink = np.stack([(2 * energies * odd - barrier * even) * cosine, scale * (2 * even + barrier * odd) * sine], -1)
    conditions = np.stack([continuity, kink / np.hypot(2 * scale, barrier)[:, None]], 1)
    a, b = np.linalg.svd(conditions)[2][:, -1].T
    b = b * scale

    # The integrals of the squared waves. The odd one is 0/0 at E = 0, where its series takes over.
    damping, small = np.exp(-_decay(energies)), np.abs(energies) < 1e-2
    series = damping * (1 - energies / 20 + energies**2 / 840 - energies**3 / 60480) / 12
    odd_norm = np.divide(damping / 2 - even * odd, energies, out=series, where=~small)
    norm = np.sqrt(a**2 * (damping / 2 + even * odd) + b**2 * odd_norm)
    return Orbitals(energies, a / norm, b / norm)


def _filled(ring: Landscape, flux: float, count: int, occupation: int) -> State:
    """The lowest `count` orbitals, each with the same occupation."""
    length = ring.length
    if ring.is_simple:
        return orbitals(count, ring.barriers.get(0.0, 0.0), flux).filled(occupation, length)
    found = modes(ring, flux, whole("particles, with a potential or further barriers,", count, most=MOST_PARTICLES))
    return State(
        occupation * float(found.energies.sum()) / length**2,
        0.0 if ring.walls else occupation * float(found.currents.sum()) / length**2,
        found.mesh.profile(np.sqrt(occupation) * found.fields, length),
    )


def ideal(
    particles: int,
    length: float,
    barrier: float = 0.0,
    flux: float = 0.0,
    *,
    barriers: Barriers = (),
    potential: Potential | None = None,
) -> State:
    """c = 0: all bosons in the lowest orbital, so E = Nk².

    With one barrier, k is the lowest root of cos(kL) + U₀ sin(kL)/2k = cos(2πΩ), and in a well it may be imaginary.
    Limits: N ≤ 1e9 and UL ≥ −1e4.
    """
    particles, length = whole("particles", particles, most=10**9), checked_length(length)
    return _filled(landscape(length, barrier, barriers, potential), reduced_flux(flux), 1, particles)


def tonks(
    particles: int,
    length: float,
    barrier: float = 0.0,
    flux: float = 0.0,
    *,
    barriers: Barriers = (),
    potential: Potential | None = None,
) -> State:
    """c = ∞: E = Σk² over the N lowest orbitals of the dual fermions.

    With one barrier, the k are roots of cos(kL) + U₀ sin(kL)/2k = (−1)^(N−1) cos(2πΩ), and in a well the lowest may be
    imaginary. Limits: UL ≥ −1e4, and N ≤ 10,000, or 200 with `barriers` or a `potential`.
    """
    particles, length = whole("particles", particles, most=10_000), checked_length(length)
    return _filled(landscape(length, barrier, barriers, potential), fermi_flux(particles, flux), particles, 1)


def strong_coupling(
    particles: int,
    length: float,
    coupling: float,
    barrier: float = 0.0,
    flux: float = 0.0,
    *,
    barriers: Barriers = (),
    potential: Potential | None = None,
) -> Expansion:
    """The Tonks gas plus the first order in 1/c, with sums over the orbitals φ of its Fermi sea:

        E = E_Tonks − (4/c) ∫ [Σ|φ|² Σ|φ′|² − |Σφ*φ′|²] dx.

    The relative error is about 12/γ², and a well also needs c ≫ |U|.
    Limits: UL ≥ −1e4, and N ≤ 500, or 200 with `barriers` or a `potential`.
    """
    length, coupling, flux = checked_length(length), positive("coupling", coupling), reduced_flux(flux)
    ring = landscape(length, barrier, barriers, potential)
    particles = whole("particles", particles, most=500 if ring.is_simple else MOST_PARTICLES)
    if not ring.is_simple:
        lowest = hard_core_levels(particles, ring, flux, coupling, 1)
        return Expansion(float(lowest.energies[0]), float(lowest.currents[0]))
    scaled = ring.barriers.get(0.0, 0.0)
    x, weights = special.roots_legendre(4 * particles + 32 + int(6 * np.sqrt(max(-scaled, 0))))

    def correction(at_flux: float) -> float:
        phi, slope = orbitals(particles, scaled, fermi_flux(particles, at_flux)).at((x + 1) / 2)
        contact = np.sum(np.abs(phi) ** 2, 1) * np.sum(np.abs(slope) ** 2, 1)
        contact -= np.abs(np.sum(phi.conj() * slope, 1)) ** 2
        return -2 * float(weights @ contact) / coupling / length**3

    hard_core, step = _filled(ring, fermi_flux(particles, flux), particles, 1), 1e-5
    current = (correction(flux - step) - correction(flux + step)) / (4 * pi * step)
    return Expansion(hard_core.energy + correction(flux), hard_core.current + current)
