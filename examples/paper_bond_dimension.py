"""Convergence with the bond dimension D, with the mean particle number fixed as in the paper, and with exactly N."""

import numpy as np
from _common import Example, dilute_ring, panels

from cmpsmanifold import exact

N, L = 16, 128
example = Example(__doc__)
dims = [2, 4] if example.quick else [4, 8, 12]
x = np.linspace(0, L / 2, 321)
tonks = exact.tonks(N, L, barrier=1).density(x) * L / N

figure, axes = panels(1, 3)
figure.set_figwidth(11.5)
largest = {}
for ax, (ensemble, name) in zip(axes, {"mean_particles": "mean N", "particles": "exactly N"}.items(), strict=False):
    result = None
    for D in dims:  # each run grows the one before
        accuracy = {"bond_dim": D, "tolerance": 1e-2 if example.quick else 3e-5}
        result = example.ground_state(dilute_ring(N), initial=result, **{ensemble: N}, **accuracy)
        ax.plot(x, result.density(x) * L / N, label=f"D = {result.bond_dim}")
    ax.plot(x, tonks, "k--", linewidth=0.8, label="Tonks")
    ax.set(xlabel="position x [ℓ]", ylabel="density n/ρ", xlim=(0, L / 2), ylim=(0.85, 1.25), title=name)
    largest[name] = result

best = largest["exactly N"]
for name, result in largest.items():
    rungs = [rung for rung in result.ladder if rung.bond_dim > 1 and rung is not best.ladder[-1]]
    above = {rung.bond_dim: rung.energy / best.energy - 1 for rung in rungs}
    axes[2].semilogy(list(above), list(above.values()), "o-", label=name)
    print(f"{name}: " + ", ".join(f"{value:.1e} at D = {D}" for D, value in above.items()))
axes[2].axhline(best.energy_error / best.energy, color="black", linestyle=":", label="error bar of E₀")
axes[2].set(xlabel="bond dimension D", ylabel="(E − E₀)/E₀", title=f"E₀: exactly N at D = {best.bond_dim}")
axes[2].locator_params(axis="x", integer=True)

for ax in axes:
    ax.legend(fontsize="small", loc="upper right")
figure.suptitle(f"L = {L}, N = {N}, γ = 80, Λ = 4, Ω = 0")
example.save(figure, "paper_bond_dimension")
