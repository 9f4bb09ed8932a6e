"""The persistent current and the energy against the flux."""

import numpy as np
from _common import CURRENT_UNIT, LENGTH, Example, panels, points, ring

from cmpsmanifold import exact

N = 18
example = Example(__doc__)


def scan(gamma: float, strength: float, fluxes: list[float]) -> dict[str, np.ndarray]:
    """Columns of results. `cmpsmanifold.sweep` makes such tables too."""
    accuracy = {"tolerance": 0.1, "bond_dim": 4} if example.quick else {}
    fluxes = [0, 0.1] if example.quick else fluxes
    results = example.curve([ring(gamma, strength, flux) for flux in fluxes], particles=N, **accuracy)
    names = "energy", "energy_error", "current", "current_error", "converged"
    return {"flux": np.array(fluxes)} | {name: np.array([getattr(each, name) for each in results]) for name in names}


figure, (left, right) = panels(1, 2)
for strength in [9.5] if example.quick else [1.9, 9.5, 38.2]:
    table = scan(2.33, strength, [0, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.43, 0.46, 0.48, 0.49, 0.495, 0.5])
    current, error = table["current"] / CURRENT_UNIT, table["current_error"] / CURRENT_UNIT
    points(left, table["flux"], current, error, table["converged"], label=f"λ = {strength}")
left.plot([0, 0.5, 0.5], [0, -N / 2, 0], "k:", linewidth=1, label="no barrier")
left.set(xlabel="flux Ω", ylabel="current I/I₀ of all particles", title=f"L = {LENGTH}, N = {N}, γ = 2.33")

table = scan(33, 38.2, [0, 0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5])
rise = (table["energy"] - table["energy"][0]) / LENGTH
points(right, table["flux"], rise, table["energy_error"] / LENGTH, table["converged"], line="", label="γ = 33")
fluxes = np.linspace(0, 0.5, 26)
tonks = np.array([exact.tonks(N, LENGTH, ring(33, 38.2).barrier, flux).energy for flux in fluxes])
right.plot(fluxes, (tonks - tonks[0]) / LENGTH, "k:", linewidth=1, label="Tonks, γ = ∞")
right.set(xlabel="flux Ω", ylabel="(E(Ω) − E(0))/L [ℓ⁻³]", title=f"L = {LENGTH}, N = {N}, λ = 38.2")
right.ticklabel_format(axis="y", scilimits=(0, 0))

for ax in (left, right):
    ax.legend(fontsize="small")
example.save(figure, "paper_current")
