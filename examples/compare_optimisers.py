"""Run every optimiser from one start, and plot the energy error against CPU time.

python examples/compare_optimisers.py [--bond-dim 8] [--seconds 20] [--output DIR] [--quick]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cmpsmanifold as cm

ERROR = 1e-6


def ring(coupling: float, barrier: float) -> cm.Hamiltonian:
    return cm.hamiltonian("barrier-ring", length=256, coupling=coupling, barrier=barrier, flux=0.25)


def objective() -> cm.Objective:
    """A new one for each run, so that none starts with another's preconditioner."""
    return cm.Objective(ring(10, 1), chemical_potential=0.1445, epsilon=0.1, junction="link")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bond-dim", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=20, help="CPU time after which a run is interrupted")
    parser.add_argument("--output", type=Path, default=Path("."), help="folder for the picture")
    parser.add_argument("--quick", action="store_true", help="use bond dimension 2")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)

    # The ground state of another ring. From a random start, optimisers can end in different local minima.
    start = cm.ground_state(ring(5, 0.5), mean_particles=28, bond_dim=2 if options.quick else options.bond_dim).state

    import pymanopt  # noqa: F401  now, so that no optimiser's time includes the import

    def watch(progress: cm.Progress) -> None:
        if progress.seconds > options.seconds:
            raise KeyboardInterrupt  # as Ctrl-C does: the run returns its best state

    runs = {}
    for name in cm.plugins().optimisers:
        runs[name] = run = cm.minimise(objective(), start, name, callback=watch)
        print(f"{name}: {run.value:.9f} after {run.iterations} iterations", flush=True)
    lowest = min(run.value for run in runs.values())

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    print(f"To come within {ERROR:g} of the lowest value, {lowest:.9f}:")
    print(f"{'optimiser':28} {'iterations':>10} {'evaluations':>11} {'seconds':>8} {'final error':>11}  status")
    for name, run in runs.items():
        errors = (run.history["value"] - lowest) / abs(lowest)
        close = run.history[errors < ERROR]
        cost = f"{'never':>31}"
        if len(close):
            cost = f"{close[0]['iteration']:10} {close[0]['evaluations']:11} {close[0]['seconds']:8.2f}"
        print(f"{name:28} {cost} {(run.value - lowest) / abs(lowest):11.1e}  {run.status}")
        axes.loglog(run.history["seconds"], np.maximum(errors, 1e-12), label=name)
    axes.set(xlabel="CPU seconds", ylabel="relative error of E − μN", ylim=(1e-8, None))
    axes.set_title(f"Ring with barrier and flux, D = {start.bond_dim}")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left", fontsize="small")
    path = options.output / "compare_optimisers.png"
    figure.savefig(path, dpi=130)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
