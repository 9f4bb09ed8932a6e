"""The density of a gas in a harmonic trap, from the Thomas-Fermi parabola to the Tonks gas."""

import math

import numpy as np
from _common import Example, panels

import cmpsmanifold as cm

FREQUENCY = 2  # V = x²
example = Example(__doc__)
accuracy = {"bond_dim": 1} if example.quick else {"tolerance": 1e-3}
x = np.linspace(-6, 6, 25 if example.quick else 241)

figure, axes = panels(1, 3)
for ax, (particles, coupling) in zip(
    axes, [(200, 0.1), (8, 3), (8, math.inf)][: 1 if example.quick else 3], strict=False
):
    trap = cm.hamiltonian("harmonic-trap", frequency=FREQUENCY, coupling=coupling)
    result = example.ground_state(trap, particles=particles, **accuracy)
    ax.plot(x, result.density(x), label="cMPS" if result.converged else f"cMPS, {result.status}")

    if coupling < 10:
        potential = (3 * particles * coupling * FREQUENCY / 4) ** (2 / 3)
        parabola = np.maximum(potential - (FREQUENCY * x / 2) ** 2, 0) / (2 * coupling)
        ax.plot(x, parabola, "k:", linewidth=1, label="Thomas-Fermi")
    if coupling > 1:
        ax.plot(x, cm.exact.trapped_tonks(particles, FREQUENCY).density(x), "C1--", linewidth=1, label="Tonks")
    ax.set(xlabel="position x [ℓ]", ylabel="density n(x) [ℓ⁻¹]", title=f"N = {particles}, c = {coupling}")
    ax.legend(fontsize="small")
example.save(figure, "trapped_gas")
