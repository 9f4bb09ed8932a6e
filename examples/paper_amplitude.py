"""The amplitude α of the persistent current against the interaction γ, for several barriers λ."""

import numpy as np
from _common import CURRENT_UNIT, LENGTH, Example, panels, points, ring
from scipy.optimize import minimize_scalar

from cmpsmanifold import exact

N = 18
example = Example(__doc__)
strengths = [38.2] if example.quick else [1.9, 19.1, 38.2, 95.5]
gammas = [2.33] if example.quick else [0.3, 1, 2.33, 7, 33]
unit = N * CURRENT_UNIT  # α is drawn per particle, so a ring without a barrier has ½
accuracy = {"tolerance": 0.1, "bond_dim": 4} if example.quick else {"tolerance": 1e-3}


def largest(solver, *arguments: float) -> float:
    """α of an exact solver, whose last argument is the flux."""
    found = minimize_scalar(
        lambda flux: -abs(solver(*arguments, flux).current), bounds=(0, 0.5), options={"xatol": 1e-3}
    )
    return -found.fun


figure, ax = panels(1, 1)
weak = np.geomspace(0.01, 1, 2 if example.quick else 13)
for number, strength in enumerate(strengths):
    colour, barrier = f"C{number}", ring(0, strength).barrier
    found = [example.amplitude(ring(gamma, strength), particles=N, **accuracy) for gamma in gammas]
    values, errors, converged = np.transpose(found)
    points(ax, gammas, values / unit, errors / unit, converged, color=colour, label=f"λ = {strength}")

    field = [largest(exact.gross_pitaevskii, N, LENGTH, gamma * N / LENGTH, barrier) / unit for gamma in weak]
    tonks = largest(exact.tonks, N, LENGTH, barrier) / unit
    ax.plot(weak, field, "--", color=colour, linewidth=1)
    ax.plot([60, 300], [tonks, tonks], ":", color=colour)
    print(f"λ = {strength}: α/(N I₀) = {np.round(values / unit, 3)} ± {np.round(errors / unit, 3)}, Tonks {tonks:.3f}")

ax.plot([], "k--", linewidth=1, label="Gross-Pitaevskii")
ax.plot([], "k:", label="Tonks, γ = ∞")
ax.set(xscale="log", ylim=(0, 0.55), xlabel="interaction γ", ylabel="amplitude per particle α/(N I₀)")
ax.set_title(f"L = {LENGTH}, N = {N}")
figure.legend(fontsize="small", loc="outside right upper")
figure.set_figwidth(7.5)
example.save(figure, "paper_amplitude")
