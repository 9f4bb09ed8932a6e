"""The width of the density dip against the number of particles, at fixed γ and λ."""

import numpy as np
from _common import LENGTH, Example, panels, ring
from scipy.optimize import brentq

from cmpsmanifold import exact

example = Example(__doc__)
numbers = np.array([18, 40] if example.quick else [18, 40, 60, 80])
accuracy = {"tolerance": 0.1, "bond_dim": 4} if example.quick else {"tolerance": 2e-4, "bond_dim": 12}
to_angle = 2 * np.pi / LENGTH


def tonks_width(particles: int) -> float:
    """The definition of `dip_width`, for the Tonks gas."""
    gas = exact.tonks(particles, LENGTH, ring(33, 19.1).barrier)
    half_way = (gas.density(0) + particles / LENGTH) / 2
    return 2 * brentq(lambda x: gas.density(x) - half_way, 0, LENGTH / particles / 2)


figure, (left, right) = panels(1, 2)
x, widths = np.linspace(-12, 12, 481), []
for N in numbers.tolist():
    result = example.ground_state(ring(33, 19.1, particles=N), particles=N, **accuracy)
    left.plot(x * to_angle, result.density(x) * LENGTH / N, label=f"N = {N}, D = {result.bond_dim}")
    widths.append(result.dip_width())
left.set(xlabel="angle Θ = 2πx/L", ylabel="density n/ρ", ylim=(0, None))

for name, mark, values in [("γ = 33", "C0o", widths), ("Tonks", "k+", [tonks_width(N) for N in numbers.tolist()])]:
    sigma = np.array(values) * to_angle
    exponent, offset = np.polyfit(np.log(numbers), np.log(sigma), 1)
    (marks,) = right.loglog(numbers, sigma, mark, label=f"{name}: exponent {exponent:.2f}")
    right.plot(numbers, np.exp(offset) * numbers**exponent, color=marks.get_color(), linewidth=0.8)
    print(f"{name}: σ = {sigma.round(5)}, exponent {exponent:.3f}")
right.set(xlabel="particle number N", ylabel="full width at half maximum σ [rad]")
right.set_xticks(numbers, numbers)
right.set_xticks([], minor=True)

for ax in (left, right):
    ax.legend(fontsize="small")
figure.suptitle(f"L = {LENGTH}, γ = 33, λ = 19.1, Ω = 0")
example.save(figure, "paper_width")
