"""The pair correlation of a ring of dipoles, from a liquid towards a crystal."""

import numpy as np
from _common import Example, panels

import cmpsmanifold as cm

example = Example(__doc__)
particles = 2 if example.quick else 6
accuracy = {"bond_dim": 2, "max_iterations": 3} if example.quick else {"tolerance": 1e-3, "bond_dim": 12}
r = np.linspace(0, particles / 2, 5 if example.quick else 121)

figure, ax = panels(1, 1)
for strength in [1] if example.quick else [0.1, 2, 20]:
    ring = cm.hamiltonian("dipolar-ring", length=particles, strength=strength, width=0.2)
    g2, error = example.ground_state(ring, particles=particles, **accuracy).g2(0, r, errors=True)
    ax.plot(r, g2, label=f"strength {strength}")
    ax.fill_between(r, g2 - error, g2 + error, alpha=0.3)
ax.set(xlabel="distance / mean spacing", ylabel="g₂", title=f"N = {particles}, width 0.2", ylim=(0, None))
ax.legend()
example.save(figure, "dipolar_crystal")
