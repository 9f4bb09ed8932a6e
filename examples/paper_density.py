"""Density profiles from weak to strong interaction, beside the Gross-Pitaevskii and Tonks limits."""

import numpy as np
from _common import LENGTH, Example, panels, ring

from cmpsmanifold import exact

N = 18
example = Example(__doc__)
strengths = [1.9] if example.quick else [1.9, 19.1]
x = np.linspace(-LENGTH / 2, LENGTH / 2, 721)
angle, mean = 2 * np.pi * x / LENGTH, N / LENGTH

figure, axes = panels(1, 3)
figure.set_figwidth(11.5)
for ax, (gamma, bond_dim) in zip(axes, [(0.03, 4), (2.33, 10), (33, 12)], strict=True):
    accuracy = {"tolerance": 0.1, "bond_dim": 4} if example.quick else {"tolerance": 1e-4, "bond_dim": bond_dim}
    # The Gross-Pitaevskii field fixes the mean N too. At weak interaction that is also much the cheaper ensemble.
    ensemble, words = ("mean_particles", "mean N") if gamma < 1 else ("particles", "exactly N")
    for strength in strengths:
        hamiltonian = ring(gamma, strength)
        result = example.ground_state(hamiltonian, **{ensemble: N}, **accuracy)
        if gamma < 10:
            name, limit = (
                "Gross-Pitaevskii",
                exact.gross_pitaevskii(N, LENGTH, hamiltonian.coupling, hamiltonian.barrier),
            )
        else:
            name, limit = "Tonks", exact.tonks(N, LENGTH, hamiltonian.barrier)
        ax.plot(angle, result.density(x) / mean, label=f"λ = {strength}, D = {result.bond_dim}")
        (reference,) = ax.plot(angle, limit.density(x) / mean, "k--", linewidth=0.8)
        print(f"  largest |n − n({name})|/ρ = {np.abs(result.density(x) - limit.density(x)).max() / mean:.3f}")
    reference.set_label(name)
    ax.set(xlabel="angle Θ = 2πx/L", xlim=(-np.pi, np.pi), ylim=(0, 1.7), title=f"γ = {gamma}, {words}")
    ax.legend(fontsize="small", loc="lower right")
axes[0].set_ylabel("density n/ρ")
figure.suptitle(f"L = {LENGTH}, N = {N}, Ω = 0")
example.save(figure, "paper_density")
