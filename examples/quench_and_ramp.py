"""Raise a barrier at once, then stir the gas by ramping the flux, and draw both.

python examples/quench_and_ramp.py [--bond-dim 3] [--output DIR] [--quick]
"""

import argparse
from pathlib import Path

import numpy as np

import cmpsmanifold as cm


def ring(barrier: float, flux: float) -> cm.Hamiltonian:
    return cm.hamiltonian("barrier-ring", length=6, coupling=0.5, barrier=barrier, flux=flux)


def stirred(time: float) -> cm.Hamiltonian:
    """The flux rises smoothly from 0.1 to 0.4 in one unit of time, and stays there."""
    return ring(barrier=0.2, flux=0.1 + 0.3 * np.sin(np.pi / 2 * min(time, 1)) ** 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bond-dim", type=int, default=3)
    parser.add_argument("--output", type=Path, default=Path("."), help="folder for the pictures")
    parser.add_argument("--quick", action="store_true", help="a short run at bond dimension 2")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)

    if options.quick:
        start = cm.ground_state(ring(barrier=0.2, flux=0.1), mean_particles=6, bond_dim=2)
    else:
        start = cm.ground_state(ring(barrier=0.2, flux=0.1), particles=6, bond_dim=options.bond_dim)
    times = np.linspace(0, 0.2, 5) if options.quick else np.linspace(0, 1.5, 51)
    for name, hamiltonian in {"barrier_quench": ring(barrier=0.5, flux=0.1), "flux_ramp": stirred}.items():
        trajectory = cm.evolve(start, hamiltonian, times)
        print(f"{name}: {trajectory}, {trajectory.evaluations} evaluations, {trajectory.seconds:.0f} CPU seconds")
        cm.plot(trajectory).savefig(options.output / f"{name}.png", dpi=90)


if __name__ == "__main__":
    main()
