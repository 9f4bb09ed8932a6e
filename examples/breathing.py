"""Six bosons breathe after their trap is opened to half its ω²."""

import numpy as np
from _common import Example

import cmpsmanifold as cm

example = Example(__doc__)
particles, times = (1, np.linspace(0, 3, 3)) if example.quick else (6, np.linspace(0, 20, 161))
before, after = (cm.hamiltonian("harmonic-trap", coupling=2, frequency=square**0.5) for square in (1, 0.5))
size = cm.bulk(cm.profile(np.square) * cm.psi.dag * cm.psi) * (1 / particles)

run = cm.evolve(example.ground_state(before, particles=particles), after, times, observables={"mean x²": size})
print(f"{run}, {run.seconds:.0f} CPU seconds")
example.save(cm.plot(run), "breathing")
