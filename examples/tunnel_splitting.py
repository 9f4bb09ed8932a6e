"""The tunnel splitting of three bosons in a double well, against the height of the barrier."""

import math

import numpy as np
from _common import Example, panels, points

import cmpsmanifold as cm

REACH = 10
example = Example(__doc__)
heights, fine = ([4], [3, 5]) if example.quick else ([2, 4, 6, 8, 10], np.linspace(1.5, 10.5, 10))


def wells(height: float, coupling: float = 0.0) -> cm.Hamiltonian:
    return cm.hamiltonian("double-well", frequency=1, height=height, width=0.7, coupling=coupling)


def orbital_energies(height: float) -> np.ndarray:
    """Of one particle, on a ring so long that its far side stays empty."""
    V = wells(height).potential
    return cm.exact.tonks_levels(1, 2 * REACH, levels=4, potential=lambda x: V(x - REACH)).energies


figure, ax = panels(1, 1)
for coupling in [0] if example.quick else [math.inf, 1, 0, -0.2]:
    spectra = [example.spectrum(wells(height, coupling), levels=2, particles=3, tolerance=1e-2) for height in heights]
    gaps, errors = np.array([(found[1].gap, found[1].gap_error) for found in spectra]).T
    points(ax, heights, gaps, errors, [found.converged for found in spectra], line="", label=f"c = {coupling}")
# An ideal gas lifts a particle out of the first orbital, and a hard core out of the third.
steps = np.diff([orbital_energies(height) for height in fine])
ax.plot(fine, steps[:, 0], "k--", linewidth=1, label="exact")
ax.plot(fine, steps[:, 2], "k--", linewidth=1)
ax.set(yscale="log", xlabel="barrier height / ω", ylabel="(E₁ − E₀) / ω", title="N = 3")
ax.legend(fontsize="small")
example.save(figure, "tunnel_splitting")
