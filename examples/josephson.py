"""Four bosons in a double well after its tilt is taken away: Josephson oscillations, and self-trapping."""

import numpy as np
from _common import Example, panels

import cmpsmanifold as cm

example = Example(__doc__)
particles, times = (2, np.linspace(0, 20, 3)) if example.quick else (4, np.linspace(0, 60, 201))
cases = {"Josephson oscillations": (0.005, 0.03), "Self-trapping": (0.1, 0.15)}
imbalance = cm.bulk(cm.profile(np.sign) * cm.psi.dag * cm.psi) * (-1 / particles)


def wells(coupling: float, tilt: float) -> cm.Hamiltonian:
    return cm.hamiltonian("double-well", frequency=1, height=6, width=0.5, coupling=coupling, tilt=tilt)


figure, axes = panels(1, 2)
for ax, (title, (coupling, tilt)) in zip(axes[: 1 if example.quick else 2], cases.items(), strict=False):
    start = example.ground_state(wells(coupling, tilt), particles=particles)
    run = cm.evolve(
        start, wells(coupling, 0), times, observables={"z": imbalance}, observable_tolerance=0.1, growth_seconds=120
    )
    print(f"{title}: {run}, {run.seconds:.0f} CPU seconds")
    z, error = run.observables["z"], run.observable_errors["z"]
    ax.fill_between(times, z - error, z + error, alpha=0.3)
    ax.plot(times, z)
    ax.axhline(0, color="0.7", linewidth=0.8)
    ax.set(xlabel="time t [ℓ²]", ylabel="(left − right) / N", ylim=(-1, 1), title=f"{title}, c = {coupling}")
example.save(figure, "josephson")
