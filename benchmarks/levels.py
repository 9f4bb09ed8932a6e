"""Three levels of many rings against exact ones.

    python benchmarks/levels.py [--only INDEX ...]

Each row is one call with default arguments. The exit status is 1 unless every run converged, every first gap is within
2%, every third level within 5% of its height, every current within 10% of its amplitude, and every bar covers its
error. A gap that is exactly zero is measured in units of the third level's height.
"""

import argparse
import sys
import warnings
from typing import NamedTuple

import numpy as np

import cmpsmanifold as cm


class Case(NamedTuple):
    particles: int
    length: float
    coupling: float
    barrier: float
    flux: float

    def ring(self, flux: float) -> cm.Hamiltonian:
        return cm.hamiltonian(
            "barrier-ring", length=self.length, coupling=self.coupling, barrier=self.barrier, flux=flux
        )

    def exact(self) -> tuple[str, cm.exact.Levels]:
        N, L, c, U, flux = self
        if not U:
            return "Bethe", cm.exact.bethe_levels(N, L, c, flux)
        if N <= 3:
            return "few-body", cm.exact.few_body_levels(N, L, c, U, flux, cutoff=12 if N == 3 else None)
        return "Tonks + 1/c", cm.exact.tonks_levels(N, L, U, flux, coupling=c)


CASES = [
    Case(10, 45, 200, 0.3, 0.5),
    Case(2, 8, 1, 2, 0.5),
    Case(2, 8, 0.025, 0.3, 0.35),
    Case(2, 8, 50, 20, 0.2),
    Case(3, 9, 0.3, 0.5, 0.5),
    Case(3, 9, 3, 6, 0.4),
    Case(5, 15, 500, 0.1, 0.45),
    Case(6, 18, 500, 30, 0.5),
    Case(8, 32, 500, 1, 0.25),
    Case(12, 48, 500, 0.6, 0.0),
    Case(6, 12, 0.05, 0, 0.2),
    Case(8, 16, 0.5, 0, 0.5),
    Case(12, 24, 1, 0, 0.4),
    Case(18, 36, 5, 0, 0.1),
    Case(24, 48, 0.25, 0, 0.0),
    Case(16, 64, 500, 0.8, 0.5),
]
QUBIT = CASES[0]


def spectrum_row(case: Case) -> bool:
    name, exact = case.exact()
    found = cm.spectrum(case.ring(case.flux), particles=case.particles, levels=3)
    sizes = np.where(exact.gaps > 1e-9 * exact.gaps[1], exact.gaps, exact.gaps[1])
    errors, bars = np.abs(found.gaps - exact.gaps) / sizes, found.gap_errors / sizes
    energies = (np.abs(found.energies - exact.energies) / found.energy_errors).max()
    # The order of degenerate levels is arbitrary, so a current may match that of any level at the same energy.
    alike = np.abs(exact.energies[:, None] - exact.energies) < 1e-9 * exact.gaps[1]
    misses = np.where(alike, np.abs(found.currents[:, None] - exact.currents), np.inf).min(1)
    misses = np.minimum(misses, np.abs(found.currents + exact.currents) + (case.flux % 0.5 > 0))
    currents = (misses / (found.current_errors + 1e-6 / case.length**2)).max()
    gamma = case.coupling * case.length / case.particles
    cells = [case.particles, f"{case.length:g}", f"{gamma:.4g}", f"{case.barrier:g}", f"{case.flux:g}", name]
    cells += [f"{error:.2%} ({bar:.2%})" for error, bar in zip(errors, bars, strict=True)]
    cells += [f"{energies:.2f}", f"{currents:.2f}", found.bond_dim, f"{found.seconds:.0f}"]
    print("| " + " | ".join(map(str, cells)) + " |" + ("" if found.converged else f" {found.status}"), flush=True)
    return bool(found.converged and (errors < np.minimum(bars, [0.02, 0.05])).all() and max(energies, currents) < 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", type=int, nargs="*", default=range(len(CASES)), help="indices of the rings")
    options, passed = parser.parse_args(), []
    warnings.simplefilter("ignore", cm.ConvergenceWarning)  # each status is printed
    if options.only:
        print("| N | L | γ | U₀ | Ω | Reference | First gap | Second gap | Energies | Currents | D | CPU seconds |")
        passed += [spectrum_row(CASES[index]) for index in options.only]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
