"""Stir four bosons on a ring: as the flux passes half a quantum, a part of the gas starts to circulate."""

import numpy as np
from _common import Example

import cmpsmanifold as cm

example = Example(__doc__)
particles, times = (2, np.linspace(0, 4, 3)) if example.quick else (4, np.linspace(0, 40, 161))
rough = {"bond_dim": 2, "observable_tolerance": 1, "growth_seconds": 0.1} if example.quick else {}


def ring(time: float) -> cm.Hamiltonian:
    flux = 0.8 * np.sin(np.pi / 2 * min(time / 25, 1)) ** 2
    return cm.hamiltonian("barrier-ring", length=6, coupling=2, barrier=0.6, flux=flux)


start = example.ground_state(ring(0), particles=particles, tolerance=1e-2)
run = cm.evolve(start, ring, times, **rough)
print(f"{run}, {run.seconds:.0f} CPU seconds")
example.save(cm.plot(run), "stirring")
