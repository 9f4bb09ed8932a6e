"""The levels of a flux qubit: the anticrossing E(Ω), and the gap and the quality against γ and the barrier.

python examples/qubit_levels.py [--output DIR] [--quick]
"""

import numpy as np
from _common import Example, panels, points

import cmpsmanifold as cm

LENGTH = 10.0
UNIT = (2 * np.pi / LENGTH) ** 2


def main() -> None:
    example = Example(__doc__.splitlines()[0])
    particles, rough = (2, {"bond_dim": 3, "tolerance": 0.5}) if example.quick else (3, {})

    def levels(gamma: float = 10.0, strength: float = 1.0, flux: float = 0.5) -> cm.Spectrum:
        """From γ = c/ρ and the barrier's strength λ = U₀L/2π."""
        coupling, barrier = gamma * particles / LENGTH, 2 * np.pi * strength / LENGTH
        ring = cm.hamiltonian("barrier-ring", length=LENGTH, coupling=coupling, barrier=barrier, flux=flux)
        file = example.file((ring, particles, rough), ".h5")
        if not file.exists():
            found = cm.spectrum(ring, particles=particles, levels=3, **rough)
            if found.status is cm.Status.INTERRUPTED:
                raise SystemExit("interrupted; run it again to continue")
            cm.save(found, file)
        print(f"{ring}: {(found := cm.load(file))}, {found.seconds:.1f} CPU seconds", flush=True)
        return found

    # The levels are even about Ω = ½, so half of the points serve.
    fluxes = np.array([0.5] if example.quick else [0.3, 0.35, 0.4, 0.45, 0.5])
    spectra = [levels(flux=flux) for flux in fluxes]
    fluxes, spectra = np.append(fluxes, 1 - fluxes[-2::-1]), spectra + spectra[-2::-1]
    figure, ax = panels(1, 1)
    for j in range(3):
        energies, errors = np.array([(found[j].energy, found[j].energy_error) for found in spectra]).T / UNIT
        points(ax, fluxes, energies, errors, [found.converged for found in spectra], label=f"level {j}")
    ax.set(xlabel="flux Ω", ylabel="E / (2π/L)²", title=f"N = {particles}, γ = 10, λ = 1")
    ax.legend()
    example.save(figure, "qubit_anticrossing")

    figure, axes = panels(2, 2)
    scans = {
        "gamma": ("γ, at λ = 1", [10.0] if example.quick else [0.3, 2.0, 10.0, 100.0]),
        "strength": ("λ, at γ = 10", [1.0] if example.quick else [0.3, 1.0, 3.0, 10.0]),
    }
    for (top, bottom), (name, (label, values)) in zip(axes.T, scans.items(), strict=True):
        spectra = [levels(**{name: value}) for value in values]
        gaps, errors = np.array([[found.gaps, found.gap_errors] for found in spectra]).transpose(1, 2, 0)
        quality, converged = gaps[1] / gaps[0], [found.converged for found in spectra]
        points(top, values, gaps[0] / UNIT, errors[0] / UNIT, converged)
        points(bottom, values, quality, quality * (errors / gaps).sum(0), converged)
        top.set(xscale="log", ylabel="(E₁ − E₀) / (2π/L)²", title=f"N = {particles}, Ω = ½")
        bottom.set(xscale="log", xlabel=label, ylabel="(E₂ − E₀) / (E₁ − E₀)")
    example.save(figure, "qubit_quality")


if __name__ == "__main__":
    main()
