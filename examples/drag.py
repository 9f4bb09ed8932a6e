"""Drag between two Bose gases: a flux that only one of them feels sets the other in motion."""

import numpy as np
from _common import Example, panels, points

import cmpsmanifold as cm

LENGTH, COUPLING, FLUX = 3, 4, 0.1
example = Example(__doc__)
particles = {"a": 1, "b": 1} if example.quick else {"a": 2, "b": 1}
accuracy = {"bond_dim": 1, "max_iterations": 3} if example.quick else {"bond_dim": 6}
between = [1] if example.quick else [1, 2, 4]
free = -4 * np.pi * particles["a"] * FLUX / LENGTH**2  # the current of a without b

figure, ax = panels(1, 1)
for colour, ratio in [("C0", 1)] if example.quick else [("C0", 1), ("C1", 3)]:
    gas = {"length": LENGTH, "coupling_a": COUPLING, "coupling_b": COUPLING, "flux_a": FLUX, "mass_ratio": ratio}
    rings = [cm.hamiltonian("mixture", **gas, coupling_ab=coupling) for coupling in between]
    results = [example.ground_state(ring, particles=particles, **accuracy) for ring in rings]
    dragged, error = np.array([(result.currents["b"], result.current_errors["b"]) for result in results]).T / free
    converged = [result.converged for result in results]
    points(ax, between, dragged, abs(error), converged, line="", color=colour, label=f"mass of b = {ratio} × that of a")

    fine = np.linspace(0, max(between), 2 if example.quick else 9)
    own = {"coupling": COUPLING, "masses": (0.5, 0.5 * ratio), "fluxes": (FLUX, 0), "cutoff": 12}
    exact = [cm.exact.few_body_mixture(particles, LENGTH, coupling, **own).currents["b"] for coupling in fine]
    ax.plot(fine, np.array(exact) / free, "--", color=colour, linewidth=1)
title = f"{particles['a']} + {particles['b']} bosons, L = {LENGTH}, c = {COUPLING}"
ax.set(xlabel="coupling between the species", ylabel="current of b / that of a alone", title=title)
ax.legend()
example.save(figure, "drag")
