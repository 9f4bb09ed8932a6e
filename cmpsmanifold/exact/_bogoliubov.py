"""The quadratic Hamiltonian with a pairing term."""

from math import pi, sqrt, tanh

import numpy as np

from .._base.checks import finite
from .._base.errors import InputError
from ._records import PairedState
from ._ring import checked_length


def bogoliubov_pairing(length: float, chemical_potential: float, pairing: float) -> PairedState:
    """The ground state of H − μN on the periodic ring, for H = ∫ ∂ψ†∂ψ + Δ (ψψ + ψ†ψ†) dx and μ < −2|Δ|.

        ⟨H − μN⟩ = ½ Σ_k (ω − ε),    ⟨N⟩ = ½ Σ_k (ε/ω − 1),    ε = k² − μ,    ω = √(ε² − 4Δ²),    k = 2πn/L.

    The energy returned is ⟨H⟩. L√(−μ) may be up to 1e5.
    """
    length = checked_length(length)
    chemical_potential, pairing = finite("chemical_potential", chemical_potential), finite("pairing", pairing)
    if chemical_potential >= -2 * abs(pairing):
        raise InputError(
            f"there is no ground state unless chemical_potential < −2|pairing| = {-2 * abs(pairing):g}, "
            f"and it is {chemical_potential:g}"
        )
    size, delta = length * sqrt(-chemical_potential), pairing / chemical_potential  # in units where μ = −1
    if not 1e-50 <= size <= 1e5:
        raise InputError(f"length × √(−chemical_potential) must lie between 1e-50 and 1e5, not {size:g}")
    modes = 1000 + int(30 * size)
    epsilon = 1 + (2 * pi / size * np.arange(modes)) ** 2
    omega = np.sqrt(epsilon - 2 * delta) * np.sqrt(epsilon + 2 * delta)
    copies = np.r_[1.0, np.full(modes - 1, 2.0)]
    depletion = 2 * delta**2 / (epsilon + omega)  # (ε − ω)/2

    # Both sums converge slowly. The term Δ²/ε of the first has a closed sum; the second gets its tail ∫ Δ²/k⁴.
    grand = -(delta**2) * size / (2 * tanh(size / 2)) - copies @ (depletion**2 / epsilon)
    cutoff = 2 * pi / size * (modes - 0.5)
    particles = copies @ (depletion / omega) + delta**2 * size / (3 * pi * cutoff**3)
    return PairedState(float(-chemical_potential * (grand - particles)), float(particles))
