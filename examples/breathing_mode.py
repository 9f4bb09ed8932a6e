"""The breathing mode of bosons in a harmonic trap, from the ideal gas through Thomas-Fermi to Tonks."""

import numpy as np
from _common import Example, panels, points

import cmpsmanifold as cm

example = Example(__doc__)
couplings, fine = [1.0] if example.quick else np.geomspace(0.02, 100, 9), np.geomspace(0.01, 200, 200)

figure, ax = panels(1, 1)
for particles in [2] if example.quick else [2, 4, 10]:
    traps = [cm.hamiltonian("harmonic-trap", frequency=1, coupling=coupling) for coupling in couplings]
    # The centre of mass has levels at 1 and 2, whatever the coupling. The gas breathes between them.
    spectra = [example.spectrum(trap, levels=3, particles=particles, tolerance=2e-3) for trap in traps]
    gaps, errors = np.array([(found[2].gap, found[2].gap_error) for found in spectra]).T
    points(ax, couplings, gaps, errors, [found.converged for found in spectra], label=f"N = {particles}")
pair = [cm.exact.trapped_pair(coupling, 1, level=1) - cm.exact.trapped_pair(coupling, 1) for coupling in fine]
ax.plot(fine, pair, "k--", linewidth=1, label="N = 2, exact")
ax.axhline(3**0.5, color="k", linestyle=":", linewidth=1, label="Thomas-Fermi, √3")
ax.set(xscale="log", xlabel="coupling c/√ω", ylabel="breathing frequency / ω")
ax.legend(fontsize="small")
example.save(figure, "breathing_mode")
