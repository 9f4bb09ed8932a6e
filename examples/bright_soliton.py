"""A bright soliton of attracting bosons in a harmonic trap: its binding energy, and its density."""

import numpy as np
from _common import Example, panels, points

import cmpsmanifold as cm

example = Example(__doc__)
N, couplings = (3, [-1.0]) if example.quick else (10, [-0.05, -0.1, -0.2, -0.35, -0.5, -0.75, -1.0])
x, fine = np.linspace(-2, 2, 161), np.linspace(-1.05, 0, 100)

traps = [cm.hamiltonian("harmonic-trap", frequency=1, coupling=coupling) for coupling in couplings]
results = [example.ground_state(trap, particles=N, tolerance=1e-2 if example.quick else 1e-4) for trap in traps]

figure, (left, right) = panels(1, 2)
energies, errors = np.array([(result.energy, result.energy_error) for result in results]).T
points(left, couplings, energies, errors, [result.converged for result in results], line="", label="cMPS")
# McGuire, J. Math. Phys. 5, 622 (1964): the free soliton. The trap adds ω/2 for its centre of mass.
left.plot(fine, 0.5 - fine**2 * N * (N**2 - 1) / 12, "k--", linewidth=1, label="McGuire + ω/2")
left.set(xlabel="coupling c/√ω", ylabel="energy / ω", title=f"N = {N}")
left.legend(fontsize="small")

density, error = results[-1].density(x, errors=True)
right.fill_between(x, density - error, density + error, alpha=0.3)
right.plot(x, density, label="cMPS")
rate = -couplings[-1] * (N - 1) / 2
soliton = N * rate / 2 / np.cosh(rate * x) ** 2
centre = np.exp(-N * x**2 / 2)  # the centre of mass has the variance 1/Nω
right.plot(x, soliton, "k:", linewidth=1, label="mean field, at rest")
right.plot(x, np.convolve(soliton, centre / centre.sum(), "same"), "k--", linewidth=1, label="with its centre's spread")
right.set(xlabel="position x √ω", ylabel="density n(x) / √ω", title=f"c = {couplings[-1]:g}")
right.legend(fontsize="small")
example.save(figure, "bright_soliton")
