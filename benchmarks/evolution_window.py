"""For how long a barrier quench stays within 2% of the exact dynamics, at several bond dimensions.

    python benchmarks/evolution_window.py [fermions|pair] [--bond-dims 3 4 6] [--keep DIR] [--picture FILE]

A window ends at the last recorded time before the error first passes 2%. The exit status is 1 unless the window of
the density at the barrier grows from each bond dimension to the next.
"""

import argparse
import itertools
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import cmpsmanifold as cm

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import exact_dynamics

FLUX, ERROR = 0.25, 0.02


class Case(NamedTuple):
    particles: int
    length: float
    coupling: float
    before: float
    after: float
    times: np.ndarray

    def ring(self, barrier: float) -> cm.Hamiltonian:
        return cm.hamiltonian("barrier-ring", length=self.length, coupling=self.coupling, barrier=barrier, flux=FLUX)

    def exact(self) -> exact_dynamics.Trajectory:
        if self.particles == 2:
            return exact_dynamics.pair_quench(self.length, self.coupling, self.before, self.after, FLUX, self.times)
        return exact_dynamics.tonks_quench(self.particles, self.length, self.before, self.after, FLUX, self.times)


CASES = {
    "fermions": Case(3, 3.0, 200.0, 1.0, 1.5, np.linspace(0, 0.1, 101)),
    "pair": Case(2, 2.0, 2.0, 1.0, 1.5, np.linspace(0, 0.1, 101)),
}


def kept(folder: Path | None, name: str, compute: Callable[[], Any]) -> Any:
    if folder is None:
        return compute()
    if not (folder / name).exists():
        folder.mkdir(parents=True, exist_ok=True)
        cm.save(compute(), folder / name)
    return cm.load(folder / name)


def window(times: np.ndarray, values: np.ndarray, exact: np.ndarray) -> str:
    outside = np.nonzero(np.abs(values / exact[: len(values)] - 1) > ERROR)[0]
    if not len(outside):
        return f"≥ {times[-1]:.3g}"
    return f"{times[outside[0] - 1]:.3g}" if outside[0] else "0"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", nargs="?", choices=CASES, default="fermions")
    parser.add_argument("--bond-dims", type=int, nargs="+", default=[3, 4, 6])
    parser.add_argument("--keep", type=Path, help="folder that keeps ground states and trajectories for the next run")
    parser.add_argument("--picture", type=Path)
    options = parser.parse_args()
    case = CASES[options.case]
    exact, figure = case.exact(), Figure(figsize=(9, 3.4), layout="constrained")
    axes = figure.subplots(1, 2)
    for ax, values, label in zip(axes, (exact.density(0.0), exact.current), ("n(0)", "current I"), strict=True):
        ax.plot(case.times, values, "k", linewidth=2.5, alpha=0.6, label="exact")
        ax.fill_between(case.times, values * (1 - ERROR), values * (1 + ERROR), color="0.88")
        ax.set(xlabel="time t", ylabel=label)

    changes = [np.ptp(values) / abs(values[0]) for values in (exact.density(0.0), exact.current)]
    print(f"The exact n(0) changes by {changes[0]:.1%}, and the exact current by {changes[1]:.1%}.")
    print(
        "| D | n(0): window, largest error | I: window, largest error | Trusted until | Drift | Evaluations | CPU s |"
    )
    print("|---|---|---|---|---|---|---|")
    windows = []
    for D in options.bond_dims:
        solve = partial(cm.ground_state, case.ring(case.before), particles=case.particles, bond_dim=D)
        start = kept(options.keep, f"{options.case}-{D}-start.h5", solve)
        follow = partial(cm.evolve, start, case.ring(case.after), case.times, method="tdvp")
        part = kept(options.keep, f"{options.case}-{D}-trusted.h5", follow)
        gas = kept(options.keep, f"{options.case}-{D}-quench.h5", partial(cm.evolve, part, *follow.args[1:]))
        density = gas.density(0.0)
        windows.append(window(gas.times, density, exact.density(0.0)))
        drift = max(np.abs(values / values[0] - 1).max() for values in (gas.energy, gas.particles))
        trusted = "none" if gas.trusted_until is None else f"{gas.trusted_until:.3g}"
        current = window(gas.times, gas.current, exact.current)
        pairs = (density, exact.density(0.0)), (gas.current, exact.current)
        worst = [np.abs(values / true[: len(values)] - 1).max() for values, true in pairs]
        errors = f"{windows[-1]}, {worst[0]:.1%}", f"{current}, {worst[1]:.1%}"
        row = D, *errors, trusted, f"{drift:.0e}", gas.evaluations, f"{gas.seconds:.0f}"
        print("|", " | ".join(map(str, row)), "|", flush=True)
        for ax, values in zip(axes, (density, gas.current), strict=True):
            ax.plot(gas.times, values, linewidth=1.2, label=f"D = {D}")
    if options.picture:
        axes[1].legend()
        figure.savefig(options.picture, dpi=100)
    return int(not all(a < b for a, b in itertools.pairwise(float(text.removeprefix("≥")) for text in windows)))


if __name__ == "__main__":
    sys.exit(main())
