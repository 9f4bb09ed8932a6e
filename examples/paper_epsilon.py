"""How the bulk and boundary energies of the paper's H_ε depend on the regularisation ε."""

import numpy as np
from _common import Example, dilute_ring, panels

N, L = 32, 256
example = Example(__doc__)
epsilons = np.array([0.1, 0.05] if example.quick else [0.1, 0.075, 0.05, 0.025, 0.01, 0.0025])
problem = {"mean_particles": N, "bond_dim": 4 if example.quick else 16}

limit = example.ground_state(dilute_ring(N), **problem)
results = [example.ground_state(dilute_ring(N), initial=limit, epsilon=eps, **problem) for eps in epsilons.tolist()]
boundary = np.array([result.parts["regularisation"] for result in results])
total = np.array([result.energy for result in results]) - limit.energy

figure, (left, right) = panels(1, 2)
wide = epsilons >= 0.025
for ax, name, values in [(left, "bulk", total - boundary), (right, "boundary", boundary)]:
    slope, offset = np.polyfit(epsilons[wide], values[wide] / L, 1)
    ax.plot(epsilons, values / L, "C0o", label=name)
    ax.plot([0, epsilons[0]], [offset, offset + slope * epsilons[0]], "C0", linewidth=0.8, label="line for ε ≥ 0.025")
    print(f"{name}/L = {values / L}; the line has the slope {slope:.3g} and the offset {offset:.2g}")
left.plot(epsilons, total / L, "C1s", label="bulk + boundary")
left.set_ylabel("(E − E(ε → 0))/L [ℓ⁻³]")
right.set_ylabel("E/L [ℓ⁻³]")
for ax in (left, right):
    ax.set(xlabel="regularisation ε [ℓ]", xlim=(0, None))
    ax.ticklabel_format(axis="y", scilimits=(0, 0))
    ax.legend(fontsize="small")
figure.suptitle(f"L = {L}, ⟨N⟩ = {N}, γ = 80, Λ = 4, Ω = 0, D = {limit.bond_dim}")
example.save(figure, "paper_epsilon")
