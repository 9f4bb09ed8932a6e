"""The current of a ring of spin-½ fermions against the flux, from weak to strong repulsion."""

import numpy as np
from _common import Example, panels, points

import cmpsmanifold as cm

LENGTH = 3
UNIT = 4 * np.pi / LENGTH**2
example = Example(__doc__)
particles = {"up": 1, "down": 1} if example.quick else {"up": 2, "down": 1}
accuracy = {"bond_dim": 2, "max_iterations": 3} if example.quick else {"tolerance": 1e-2, "bond_dim": 8}
fluxes, fine = [0.1] if example.quick else [0.05, 0.15, 0.25, 0.35, 0.45], np.linspace(0.001, 0.999, 500)

figure, axes = panels(1, 3)
for ax, coupling in zip(axes, [1] if example.quick else [1, 20, 50], strict=False):
    rings = [cm.hamiltonian("gaudin-yang", length=LENGTH, coupling=coupling, flux=flux) for flux in fluxes]
    results = [example.ground_state(ring, particles=particles, **accuracy) for ring in rings]
    current, error = np.array([(result.current, result.current_error) for result in results]).T / UNIT
    # The current is odd about Ω = ½, so half of the points serve.
    both = np.append(fluxes, 1 - np.array(fluxes)), np.append(current, -current), np.tile(error, 2)
    points(ax, *both, [result.converged for result in results] * 2, line="", label="cMPS")
    exact = [cm.exact.gaudin_yang(particles, LENGTH, coupling, flux).current / UNIT for flux in fine]
    ax.plot(fine, exact, "k--", linewidth=1, label="Gaudin-Yang")
    ax.set(xlabel="flux Ω", ylabel="current I/I₀", title=f"{particles['up']} + {particles['down']}, γ = {coupling}")
axes[0].legend()
example.save(figure, "fermi_ring")
