"""The gases on which cmpsmanifold is timed against DMRG, and the lattices that stand for them.

On M sites with spacing a = L/M a gas is a Bose-Hubbard model with hopping 1/a², on-site repulsion (c/a) n(n − 1)
and barrier (U₀/a) n₀, less the bottom of the band. Both scattering lengths are exact, so the error is O(a²).
"""

import math
from typing import NamedTuple

import numpy as np

import cmpsmanifold as cm
from cmpsmanifold import exact


class Lattice(NamedTuple):
    """H = Σ hopping b†_j b_j+1 + h.c. + linear_j n_j + repulsion n_j (n_j − 1), with at most `cutoff` on a site.

    `filling` is a guess of the mean numbers, from which a DMRG starts. The last bond of a ring has the factor `twist`.
    """

    particles: int
    hopping: complex
    linear: np.ndarray
    repulsion: float
    periodic: bool
    cutoff: int
    filling: np.ndarray
    twist: float = 1.0

    @property
    def sites(self):
        return len(self.linear)


class Case(NamedTuple):
    """A gas, DMRG's two lattices, and the most bosons on a site. `energy` is given where no exact result is known.

    `tolerance` is the relative error to reach. A trap's lattice has the length `window`.
    """

    name: str
    particles: int
    fields: dict
    sites: tuple[int, int]
    cutoff: int
    energy: float | None = None
    tolerance: float = 1e-4
    window: float | None = None

    def hamiltonian(self):
        return cm.hamiltonian(self.name, **self.fields)

    def reference(self):
        gas, N = self.hamiltonian(), self.particles
        if self.energy is not None:
            return self.energy
        if gas.barrier:
            first = exact.strong_coupling(N, gas.length, gas.coupling, gas.barrier, gas.flux).energy
            return first * (1 + 12 * (N / gas.length / gas.coupling) ** 2)  # the uniform gas's 1/γ²
        return exact.bethe_ring(N, gas.length, gas.coupling, gas.flux)

    def lattice(self, sites):
        gas, flux = self.hamiltonian(), self.fields.get("flux", 0)
        a = (self.window or gas.length) / sites
        x = a * (np.arange(sites) - ((sites - 1) / 2 if self.window else 0))
        linear = 2 / a**2 + (gas.potential(x) if hasattr(gas, "potential") else gas.barrier / a * (x == 0))
        hopping = -(np.exp(-2j * np.pi * flux / sites) if flux else 1.0) / a**2
        cloud = np.maximum(1 - (x / (0.4 * self.window)) ** 2, 0) if self.window else np.ones(sites)
        filling = self.particles * cloud / cloud.sum()
        return Lattice(self.particles, hopping, linear, gas.coupling / a, not self.window, self.cutoff, filling)


def _ring(particles, length, coupling, barrier, flux, *rest, **named):
    fields = {"length": length, "coupling": coupling, "barrier": barrier, "flux": flux}
    return Case("barrier-ring", particles, fields, *rest, **named)


def _drawn(particles, gamma, height, flux, sites, cutoff, energy):
    name = f"N = {particles}, γ = {gamma:g}, λ = {height:g}, Ω = {flux:g}"
    return name, _ring(particles, 100, gamma * particles / 100, height * math.pi / 100, flux, sites, cutoff, energy)


README = {0: 0.509665, 0.15: 0.510722, 0.25: 0.512598, 0.3: 0.513887, 0.4: 0.517149, 0.45: 0.51909, 0.49: 0.520648}
_SPOT = {"length": 120, "coupling": 0.3495, "height": 0.1, "width": 2, "flux": 0.25}

# The lattices are about the coarsest whose extrapolation is good to the tolerance, and the cutoffs the lowest that cost
# under a tenth of it. docs/performance.md says where the given energies are from.
CASES = {
    **{
        f"N = 18, γ = 2.33, λ = 9.55, Ω = {flux:g}": _ring(18, 120, 0.3495, 0.5, flux, (40, 60), 4, energy)
        for flux, energy in README.items()
    },
    "N = 18, γ = 2.33": _ring(18, 120, 0.3495, 0, 0, (40, 60), 4),
    "N = 32, γ = 80, λ = 40.7": _ring(32, 256, 10, 1, 0, (128, 192), 2, energy=256 * 0.0063226),
    "N = 40, γ = 0.5": _ring(40, 100, 0.2, 0, 0, (60, 80), 5),
    "N = 24, γ = 10, Ω = 0.2": _ring(24, 100, 2.4, 0, 0.2, (108, 156), 3),
    "N = 20, γ = 1000, λ = 10": _ring(20, 100, 200, 0.2 * math.pi, 0, (110, 150), 2),
    "N = 24, γ = 3.33, λ = 4.77, Ω = 0.15": _ring(24, 100, 0.8, 0.3, 0.15, (72, 108), 4, energy=2.041375),
    # Drawn at random: N from 8 to 28, log γ from 0.3 to 100, log λ from 1 to 30, and Ω from 0 to ½.
    **dict(
        _drawn(*row)
        for row in [
            (21, 2.8, 1.3, 0.25, (54, 80), 4, 1.212558),
            (8, 4.1, 11, 0.15, (26, 38), 4, 0.0965640),
            (10, 7.8, 1.4, 0, (40, 58), 3, 0.214646),
            (21, 2.8, 21, 0.01, (54, 80), 4, 1.280606),
            (25, 23, 12, 0.09, (110, 160), 3, 4.428494),
            (28, 9.1, 11, 0.45, (116, 168), 3, 5.021056),
        ]
    ),
    "Gaussian barrier, N = 18, Ω = 0.25": Case("gaussian-ring", 18, _SPOT, (48, 72), 4, energy=0.52474),
    "trap, N = 10, c = 4": Case(
        "harmonic-trap", 10, {"coupling": 4, "frequency": 2}, (48, 72), 3, energy=59.9381, window=10
    ),
    "N = 18, γ = 2.33, to 1e-5": _ring(18, 120, 0.3495, 0, 0, (70, 100), 4, tolerance=1e-5),
}
