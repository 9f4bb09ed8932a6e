"""The energy density on ever longer rings, at fixed density, γ and Λ."""

import numpy as np
from _common import Example, dilute_ring, panels, points

from cmpsmanifold import exact

example = Example(__doc__)
lengths = np.array([64, 128] if example.quick else [64, 128, 256, 512, 1024])
accuracy = {"tolerance": 0.1, "bond_dim": 4} if example.quick else {"tolerance": 2e-4, "bond_dim": 14}

results = [example.ground_state(dilute_ring(L // 8), particles=L // 8, **accuracy) for L in lengths.tolist()]
energies = np.array([result.energy for result in results]) / lengths
errors = np.array([result.energy_error for result in results]) / lengths
converged = [result.converged for result in results]

# The barrier adds a term in 1/L to the energy density, and the finite ring one in 1/L².
fit = np.polynomial.Polynomial.fit(1 / lengths, energies, 1 if example.quick else 2, w=1 / errors)
bethe = exact.lieb_liniger(80).energy / 8**3
print(f"E/L = {energies.round(8)} ± {errors.round(8)}")
print(f"E/L → {fit(0):.7f}, and the Bethe ansatz gives {bethe:.7f}")

figure, (left, right) = panels(1, 2)
points(left, lengths, energies, errors, converged, label="exactly N")
left.axhline(bethe, color="black", linestyle=":", label="Bethe ansatz, L = ∞")
left.set(xscale="log", xlabel="length L [ℓ]", ylabel="energy density E/L [ℓ⁻³]")
left.set_xticks(lengths, lengths)
left.set_xticks([], minor=True)

inverse = np.linspace(0, 1 / lengths[0], 50)
points(right, 1 / lengths, energies, errors, converged, line="")
right.plot(inverse, fit(inverse), "C0", linewidth=1, label=f"fit: E/L → {fit(0):.6f}")
right.plot(0, bethe, "k*", label=f"Bethe ansatz: {bethe:.6f}")
right.set(xlabel="1/L [ℓ⁻¹]")
right.locator_params(axis="x", nbins=5)

for ax in (left, right):
    ax.legend(fontsize="small")
figure.suptitle("ρ = 0.125, γ = 80, Λ = 4, Ω = 0")
example.save(figure, "paper_thermodynamic_limit")
