"""The true error of the energy against CPU time, for cmpsmanifold and for lattice DMRG, on one thread each.

    python benchmarks/dmrg.py --figure dmrg.png     all six rings (half an hour; needs the extra `bench`)
    python benchmarks/dmrg.py --ring 1 --refine 2   one ring, on lattices that are fine enough for 1e-5
    python benchmarks/dmrg.py --rows rows.json      keep DMRG's results in a file, or read them back from it

It fails unless cmpsmanifold reaches an error of 1e-4 in a twentieth of DMRG's time on every ring.
"""

import argparse
import itertools
import json
import math
import multiprocessing
import signal
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import scipy.linalg  # noqa: F401  so that its BLAS is loaded when threads are limited
from threadpoolctl import threadpool_limits

import cmpsmanifold as cm
from cmpsmanifold import exact

TOLERANCES = (1e-2, 3e-3, 1.5e-3, 1e-3, 7e-4, 5e-4, 3e-4, 2e-4, 1.5e-4, 1e-4, 5e-5, 3e-5, 1e-5)
TARGETS = (1e-4, 1e-5)
LONG_RUN = 60
SPEED_UP = 20


class Case(NamedTuple):
    """A ring, and DMRG's two lattices and most bosons on a site. `energy` is given where no exact result is known."""

    particles: int
    length: float
    coupling: float
    barrier: float
    flux: float
    sites: tuple[int, int]
    cutoff: int
    energy: float | None = None

    def ring(self):
        fields = {name: getattr(self, name) for name in ("length", "coupling", "barrier", "flux")}
        return cm.hamiltonian("barrier-ring", **fields)

    def reference(self):
        if self.energy is not None:
            return self.energy
        if self.barrier:
            first = exact.strong_coupling(self.particles, self.length, self.coupling, self.barrier, self.flux).energy
            return first * (1 + 12 * (self.particles / self.length / self.coupling) ** 2)  # the uniform gas's 1/γ²
        return exact.bethe_ring(self.particles, self.length, self.coupling, self.flux)


# The lattices are about the coarsest whose extrapolation is good to 1e-4, and the cutoffs the lowest that cost under
# 1e-5, by exact diagonalisation of 4 to 8 bosons at the same γ and filling. The two given energies are from finer
# DMRG; the first is 0.512492(6) at λ = 9.5, carried to U₀ = 0.5 along ∂E/∂U₀ = n(0) = 0.0417.
CASES = {
    "N = 18, γ = 2.33": Case(18, 120, 0.3495, 0, 0, (40, 60), 4),
    "N = 18, γ = 2.33, λ = 9.55, Ω = 0.25": Case(18, 120, 0.3495, 0.5, 0.25, (40, 60), 4, energy=0.5126),
    "N = 32, γ = 80, λ = 40.7": Case(32, 256, 10, 1, 0, (128, 192), 2, energy=256 * 0.0063227),
    "N = 40, γ = 0.5": Case(40, 100, 0.2, 0, 0, (60, 80), 5),
    "N = 24, γ = 10, Ω = 0.2": Case(24, 100, 2.4, 0, 0.2, (108, 156), 3),
    "N = 20, γ = 1000, λ = 10": Case(20, 100, 200, 0.2 * math.pi, 0, (110, 150), 2),
}


class Run(NamedTuple):
    """`effort` is (χ, χ) on the two lattices, or (1/tolerance,). `error` is relative and has a sign."""

    effort: tuple[float, ...]
    seconds: float
    error: float
    note: str


def dmrg_rows(case, budget):
    import lattice_dmrg

    with threadpool_limits(1):
        return lattice_dmrg.ramp(case.ring(), case.particles, case.sites, case.cutoff, budget)


def dmrg_runs(case, rows):
    """Richardson's E = (M₂²E₂ − M₁²E₁)/(M₂² − M₁²), for every pair of one result from each lattice."""
    runs, reference = [], case.reference()
    for coarse, fine in itertools.product(*rows):
        ratio = (fine["sites"] / coarse["sites"]) ** 2
        energy = (ratio * fine["energy"] - coarse["energy"]) / (ratio - 1)
        chi = coarse["chi"], fine["chi"]
        runs.append(Run(chi, coarse["seconds"] + fine["seconds"], energy / reference - 1, f"χ = {chi[0]}, {chi[1]}"))
    return runs


def cmps_runs(case):
    """One whole solve from a cold start for each tolerance, down to 1e-4 at least.

    A long run is cut short and left out: halfway through its stages, its energy is right or wrong by chance.
    """
    runs, reference = [], case.reference()
    warnings.simplefilter("ignore", cm.ConvergenceWarning)
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    with threadpool_limits(1):
        cm.ground_state(case.ring(), particles=case.particles, bond_dim=1)  # imports count on neither side
        for tolerance in TOLERANCES:
            begin = time.process_time()
            signal.setitimer(signal.ITIMER_PROF, LONG_RUN)
            result = cm.ground_state(case.ring(), particles=case.particles, tolerance=tolerance)
            signal.setitimer(signal.ITIMER_PROF, 0)
            if result.status is cm.Status.INTERRUPTED:
                break
            seconds, error = time.process_time() - begin, result.energy / reference - 1
            bar = result.energy_error / result.energy
            note = f"tolerance {tolerance:.1e}, D = {result.bond_dim}, bar {bar:.1e}, {result.status}"
            runs.append(Run((1 / tolerance,), seconds, error, note))
            if abs(error) < TARGETS[1] and tolerance <= TARGETS[0]:
                break
    return runs


def assured(run, runs):
    """The worst error of this run and of all with more effort, so that a lucky cancellation does not count."""
    further = (other for other in runs if all(a >= b for a, b in zip(other.effort, run.effort, strict=True)))
    return max(abs(other.error) for other in further)


def time_to(target, runs):
    return min((run.seconds for run in runs if assured(run, runs) <= target), default=None)


def report(name, ours, theirs):
    """Print one ring's runs and times. Returns whether the speed-up to the first target is shown."""
    print(f"\n{name}")
    for run in (*ours, *theirs):
        print(f"  {run.seconds:7.2f} s  {run.error:+.1e}  {run.note}")
    ratios = []
    for target in TARGETS:
        (mine, my_limit), (peer, limit) = ((time_to(target, r), max(x.seconds for x in r)) for r in (ours, theirs))
        ratios.append((peer or limit) / mine if mine else 0.0)
        print(
            f"  to {target:.0e}: cMPS",
            f"{mine:.2f} s," if mine else f"not within {my_limit:.0f} s,",
            f"DMRG {peer:.0f} s" if peer else f"DMRG not within {limit:.0f} s",
            f"(ratio {'' if peer else 'over '}{ratios[-1]:.1f})" if mine else "",
            flush=True,
        )
    return ratios[0] >= SPEED_UP


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for axes, (name, sides) in zip(panels.flat, results.items(), strict=False):
        for runs, label, colour in zip(sides, ("cmpsmanifold", "DMRG, extrapolated"), ("C0", "C1"), strict=True):
            runs = sorted(runs, key=lambda run: run.seconds)
            seconds = [run.seconds for run in runs]
            best = list(itertools.accumulate((assured(run, runs) for run in runs), min))
            axes.loglog(seconds, [abs(run.error) for run in runs], ".", color=colour, alpha=0.5)
            axes.step(seconds, best, where="post", color=colour, label=label)
        for target in TARGETS:
            axes.axhline(target, color="0.6", linestyle=":", linewidth=1)
        axes.set_title(name, fontsize=11)
    panels[0, 0].legend(loc="lower right", frameon=False)
    figure.supxlabel("CPU seconds on one thread")
    figure.supylabel("relative error of the energy")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=Path, help="JSON file of DMRG's results; rings missing from it are added")
    parser.add_argument("--figure", type=Path, help="where to save the plot")
    parser.add_argument("--budget", type=float, default=150, help="DMRG raises χ no more after these CPU seconds")
    parser.add_argument("--ring", type=int, choices=range(1, len(CASES) + 1), help="only this one")
    parser.add_argument("--refine", type=int, default=1, help="multiply the numbers of sites by this")
    options = parser.parse_args()
    cases = {
        name: case._replace(sites=tuple(options.refine * count for count in case.sites))
        for number, (name, case) in enumerate(CASES.items(), 1)
        if options.ring in (None, number)
    }

    rows = json.loads(options.rows.read_text()) if options.rows and options.rows.exists() else {}
    for name, case in cases.items():
        if name not in rows or tuple(lattice[0]["sites"] for lattice in rows[name]) != case.sites:
            print(f"DMRG: {name}", file=sys.stderr)
            rows[name] = dmrg_rows(case, options.budget)
            if options.rows:
                options.rows.write_text(json.dumps(rows, indent=1))

    results, met = {}, []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        for name, case in cases.items():
            results[name] = fresh.submit(cmps_runs, case).result(), dmrg_runs(case, rows[name])
            met.append(report(name, *results[name]))
    if options.figure:
        plot(results, options.figure)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
