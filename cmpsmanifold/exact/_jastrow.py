"""A ring with a finite-range force whose ground state is known at any N."""

from math import comb

from .._base.checks import non_negative, whole
from ._records import JastrowRing
from ._ring import checked_length


def jastrow_ring(particles: int, length: float, coupling: float) -> JastrowRing:
    """Bosons with the contact c and the periodic Coulomb force w(r) = N c² (s² − s + 1/6), s = r/L, without flux.

        Ψ = Π_{i<j} exp(c r_ij (L − r_ij) / 2L),        E = ½ N (N − 1) (2c/L − c²/6).

    The logarithmic derivative of a factor is a sawtooth, for which the three-body terms add up to two-body ones.
    """
    particles, length = whole("particles", particles, most=10**9), checked_length(length)
    coupling = non_negative("coupling", coupling)
    energy = comb(particles, 2) * (2 * coupling / length - coupling**2 / 6)
    return JastrowRing(energy, length, particles * coupling**2)
