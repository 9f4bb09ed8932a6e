"""A few spin-½ fermions in a harmonic trap, from attraction to strong repulsion."""

import numpy as np
from _common import Example, panels, points

import cmpsmanifold as cm

example = Example(__doc__)
gases, couplings = ([(1, 1)], [1.0]) if example.quick else ([(1, 1), (2, 1), (2, 2)], [-1, 0, 1, 2, 4, 8, 16])
tolerance, x = 1e-2 if example.quick else 2e-3, np.linspace(-5, 5, 101)

figure, (left, right) = panels(1, 2)
traps = [cm.hamiltonian("fermi-trap", frequency=1, coupling=coupling) for coupling in couplings]
for up, down in gases:
    results = [example.ground_state(trap, particles={"up": up, "down": down}, tolerance=tolerance) for trap in traps]
    energies, errors = np.array([(result.energy, result.energy_error) for result in results]).T
    points(left, couplings, energies, errors, [result.converged for result in results], label=f"{up} + {down}")
    left.axhline((up + down) ** 2 / 2, color="k", linestyle=":", linewidth=1)  # fermions without a spin
fine = np.linspace(0, 16, 100)
left.plot(fine, [cm.exact.trapped_pair(coupling, 1) for coupling in fine], "k--", linewidth=1, label="1 + 1, exact")
left.set(xlabel="coupling c/√ω", ylabel="energy / ω")
left.legend(fontsize="small", loc=(0.6, 0.55))

for coupling, result in list(zip(couplings, results, strict=True))[::3]:
    right.plot(x, result.density(x), label=f"c = {coupling:g}")
right.plot(x, cm.exact.trapped_tonks(up + down, 1).density(x), "k:", linewidth=1, label="without a spin")
right.set(xlabel="position x √ω", ylabel="density n(x) / √ω", title=f"{up} + {down}")
right.legend(fontsize="small")
example.save(figure, "trapped_fermions")
