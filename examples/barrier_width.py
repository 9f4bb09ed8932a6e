"""The amplitude of the current against the width of a Gaussian barrier of fixed area."""

import numpy as np
from _common import Example, panels, points

import cmpsmanifold as cm

N, LENGTH, AREA = 6, 6, 8
UNIT = N * 4 * np.pi / LENGTH**2
example = Example(__doc__)
accuracy = {"tolerance": 0.1, "bond_dim": 1} if example.quick else {"tolerance": 2e-3}


def height(width: float) -> float:
    return AREA / (width * np.sqrt(2 * np.pi))


def limit(solver, width: float, **more: float) -> float:
    """The largest |I| of an exact solver, on a grid of fluxes."""

    def barrier(x: np.ndarray) -> np.ndarray:
        return height(width) * np.exp(-(np.minimum(x, LENGTH - x) ** 2) / (2 * width**2))

    fluxes = [0.3] if example.quick else np.linspace(0.25, 0.499, 25)
    return max(abs(solver(N, LENGTH, flux=flux, potential=barrier, **more).current) for flux in fluxes)


figure, ax = panels(1, 1)
widths = [0.3] if example.quick else [0.1, 0.2, 0.35, 0.5]
for coupling in [1] if example.quick else [1, 100]:
    rings = [
        cm.hamiltonian("gaussian-ring", length=LENGTH, coupling=coupling, height=height(w), width=w) for w in widths
    ]
    value, error, converged = np.array([example.amplitude(ring, particles=N, **accuracy) for ring in rings]).T
    points(ax, widths, value / UNIT, error / UNIT, converged, line="", label=f"γ = {coupling * LENGTH / N:g}")

fine = widths if example.quick else np.linspace(0.02, 0.55, 15)
ax.plot(
    fine, [limit(cm.exact.strong_coupling, w, coupling=100) / UNIT for w in fine], "C1--", label="first order in 1/γ"
)
ax.plot(fine, [limit(cm.exact.ideal, w) / UNIT for w in fine], "k:", label="ideal gas")
ax.set(xlabel="width σ, in particle spacings", ylabel="amplitude α/(N I₀)", title=f"N = {N}, L = {LENGTH}, area {AREA}")
ax.legend(fontsize="small")
example.save(figure, "barrier_width")
