"""A Fermi polaron: one impurity in a trapped Fermi sea that grows atom by atom."""

import numpy as np
from _common import Example, panels, points

import cmpsmanifold as cm

example = Example(__doc__)
seas, couplings = ([1], [1.0]) if example.quick else ([1, 2, 5], [-1.0, -0.5, 0.5, 1.0, 2.0, 4.0, 8.0])
tolerance, x = 1e-2 if example.quick else 1e-3, np.linspace(-6, 6, 121)

figure, (left, right) = panels(1, 2)
for sea in seas:
    # Scaled by the Fermi energy Nω, the wave number at the trap's centre is k = √(Nω).
    traps = [cm.hamiltonian("fermi-trap", frequency=1, coupling=coupling * sea**0.5) for coupling in couplings]
    results = [example.ground_state(trap, particles={"up": sea, "down": 1}, tolerance=tolerance) for trap in traps]
    shifts, errors = np.array([(result.energy - (sea**2 + 1) / 2, result.energy_error) for result in results]).T / sea
    points(left, couplings, shifts, errors, [result.converged for result in results], line="", label=f"{sea} + 1")

# McGuire, J. Math. Phys. 6, 432 (1965) and 7, 123 (1966): the impurity in a uniform sea, with y = c/2k.
y = np.linspace(-0.6, 4.2, 200)
mcguire = 2 / np.pi * (y + np.arctan(y) - y**2 * (np.pi / 2 - np.arctan(y)))
left.plot(2 * y, mcguire, "k--", linewidth=1, label="McGuire, uniform sea")
left.set(xlabel="coupling c/k", ylabel="interaction energy / Fermi energy")
left.legend(fontsize="small")

for result, coupling, colour in zip(results[::4], couplings[::4], ("C3", "C4"), strict=False):
    right.plot(x, result.density(x, species="up"), colour, label=f"sea, c/k = {coupling:g}")
    right.plot(x, result.density(x, species="down"), colour + "--", label="impurity")
right.set(xlabel="position x √ω", ylabel="density n(x) / √ω", title=f"{seas[-1]} + 1")
right.legend(fontsize="small")
example.save(figure, "polaron")
