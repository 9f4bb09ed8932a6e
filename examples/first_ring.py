"""A first ground state: 18 bosons on a rotating ring with a barrier. Print its energy and current, and draw it."""

import argparse
from pathlib import Path

import numpy as np

import cmpsmanifold as cm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a rougher answer, sooner")
parser.add_argument("--output", type=Path, default=Path("."), help="folder for the picture")
options = parser.parse_args()

# H = ∫ |(∂ − 2πiΩ/L)ψ|² + c ψ†ψ†ψψ dx + U₀ ψ†ψ(0), with ħ = 1 and m = ½
ring = cm.hamiltonian("barrier-ring", length=120, coupling=0.35, barrier=0.5, flux=0.25)

# The bond dimension grows until the relative error of the energy is below the tolerance.
result = cm.ground_state(ring, particles=18, tolerance=1e-2 if options.quick else 1e-3)

unit = 4 * np.pi / result.length**2
print(f"{result.status} at bond dimension {result.bond_dim}")
print(f"energy   E    = {result.energy:.5f} ± {result.energy_error:.5f}")
print(f"current  I/I₀ = {result.current / unit:.3f} ± {result.current_error / unit:.3f}")
print(f"density  n    = {result.density(0):.4f} at the barrier, {result.density(60):.4f} opposite it")

options.output.mkdir(parents=True, exist_ok=True)
cm.plot(result).savefig(options.output / "first_ring.png")
print(f"wrote {options.output / 'first_ring.png'}")
