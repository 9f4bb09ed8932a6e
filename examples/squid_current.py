"""The current of a SQUID against the flux: two opposite barriers, whose reflections interfere."""

import numpy as np
from _common import Example, panels, points

import cmpsmanifold as cm

LENGTH, COUPLING = 10, 50
UNIT = 4 * np.pi / LENGTH**2
example = Example(__doc__)
accuracy = {"tolerance": 0.1, "bond_dim": 2} if example.quick else {"tolerance": 2e-3, "bond_dim": 10}
fluxes, fine = [0.1] if example.quick else [0.1, 0.2, 0.3, 0.4, 0.47], np.linspace(0, 0.5, 3 if example.quick else 51)

figure, axes = panels(1, 2)
for ax, particles in zip(axes, [6] if example.quick else [6, 5], strict=False):
    for first, second in [(3, 3)] if example.quick else [(3, 3), (3, 1)]:
        squid = {"length": LENGTH, "coupling": COUPLING, "barrier": first, "second_barrier": second}
        rings = [cm.hamiltonian("squid", **squid, flux=flux) for flux in fluxes]
        results = example.curve(rings, particles=particles, **accuracy)
        current, error = np.array([(result.current, result.current_error) for result in results]).T / UNIT
        converged, colour = [result.converged for result in results], "C0" if first == second else "C1"
        points(ax, fluxes, current, error, converged, line="", color=colour, label=f"U = {first} and {second}")

        other = [(LENGTH / 2, second)]
        exact = [cm.exact.strong_coupling(particles, LENGTH, COUPLING, first, flux, barriers=other) for flux in fine]
        ax.plot(fine, [state.current / UNIT for state in exact], "--", color=colour, linewidth=1)
    ax.set(
        xlabel="flux Ω", ylabel="current I/I₀ of all particles", title=f"N = {particles}, L = {LENGTH}, c = {COUPLING}"
    )
    ax.legend(fontsize="small")
example.save(figure, "squid_current")
