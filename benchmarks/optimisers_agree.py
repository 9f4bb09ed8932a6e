"""Whether all optimisers find the same ground state at D = 4, at default settings.

    python benchmarks/optimisers_agree.py

It fails if a run does not converge, or if two energies differ by more than 1e-5.
"""

import sys

import cmpsmanifold as cm

# length, coupling, barrier, flux, N
RINGS = [(120, 0.3495, 0.5, 0.25, 18), (120, 0.3495, 2, 0.4, 18), (256, 10, 1, 0.1, 32), (60, 0.05, 0.2, 0.15, 12)]


def main() -> int:
    misses = 0
    for length, coupling, barrier, flux, particles in RINGS:
        ring = cm.hamiltonian("barrier-ring", length=length, coupling=coupling, barrier=barrier, flux=flux)
        for ensemble in ("mean_particles", "particles"):
            print(f"{ring}, {ensemble}={particles}")
            energies = []
            for name in cm.plugins().optimisers:
                found = cm.ground_state(ring, bond_dim=4, optimiser=name, **{ensemble: particles})
                energies.append(found.energy)
                misses += not found.converged
                cost = f"{len(found.history):6} iterations {found.seconds:6.1f} s"
                print(f"  {name:28} {found.energy:.8f} {cost}  {found.status}", flush=True)
            spread = max(energies) / min(energies) - 1
            misses += spread > 1e-5
            print(f"  relative spread {spread:.1e}")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
