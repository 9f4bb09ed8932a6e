"""One whole cold call with a tolerance, against lattice DMRG's quickest way to that error. One thread each.

    python benchmarks/dmrg.py                       every case against block2 and TeNPy (the extras `block2`, `bench`)
    python benchmarks/dmrg.py 2 9 --peer block2     two cases against one peer
    python benchmarks/dmrg.py 2 --scan              pick the peers' schedules anew, knowing the answer
    python benchmarks/dmrg.py --figure dmrg.png     draw the times too

A peer runs to the χ that dmrg_schedules.json holds for each of two lattices, and extrapolates in the spacing. The
script fails if a side misses the tolerance, or if cmpsmanifold is not 10 times as fast on a ring with a point barrier
or none, 4 times with a Gaussian barrier, 5 times in the trap, and 100 times for a curve of 21 fluxes. For that curve
the peer's times are interpolated between those at the seven fluxes of the first ring.
"""

import argparse
import importlib
import itertools
import json
import multiprocessing
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg  # noqa: F401  so that its BLAS is loaded when threads are limited
from lattices import CASES, README
from threadpoolctl import threadpool_limits

import cmpsmanifold as cm

PEERS = {"block2": "lattice_block2", "TeNPy": "lattice_dmrg"}
SPEED_UPS = {"barrier-ring": 10, "gaussian-ring": 4, "harmonic-trap": 5}
CURVE_SPEED_UP = 100
SCHEDULES = Path(__file__).with_name("dmrg_schedules.json")
SETTLED = 0.3
"""A scan ends when a step in χ gains less than this share of the tolerance."""


class Run(NamedTuple):
    """`effort` is χ on the two lattices, or (D,). `error` is relative and has a sign."""

    effort: tuple[int, ...]
    seconds: float
    error: float


def ours(case, seeds):
    """The call with the median time among a few seeds, with the worst error of them all."""
    runs = []
    with threadpool_limits(1):
        cm.ground_state(case.hamiltonian(), particles=case.particles, bond_dim=1)  # imports count on neither side
        for seed in range(seeds):
            begin = time.process_time()
            result = cm.ground_state(case.hamiltonian(), particles=case.particles, tolerance=case.tolerance, seed=seed)
            seconds, error = time.process_time() - begin, result.energy / case.reference() - 1
            runs.append(Run((result.bond_dim,), seconds, error if result.converged else float("inf")))
    median = statistics.median_low(run.seconds for run in runs)
    worst = max((run.error for run in runs), key=abs)
    return next(run for run in runs if run.seconds == median)._replace(error=worst)


def our_curve(case, fluxes):
    """The time of a cold sweep, or infinity if a point did not converge."""
    with threadpool_limits(1):
        cm.sweep(case.hamiltonian(), flux=[0.0], particles=case.particles, bond_dim=1, workers=1)
        begin = time.process_time()
        table = cm.sweep(case.hamiltonian(), flux=fluxes, particles=case.particles, tolerance=case.tolerance, workers=1)
    return time.process_time() - begin if table.converged else float("inf")


def curve(seconds, fresh):
    """Whether the curve is fast enough, if the first ring has been timed against a peer at each of its fluxes."""
    names = list(CASES)[: len(README)]
    peers = [min(seconds.get(name, {}).get(peer, np.inf) for peer in PEERS) for name in names]
    if max(peers) == np.inf:
        return True
    fluxes = np.linspace(0, 0.5, 21)
    own, peer = fresh.submit(our_curve, CASES[names[0]], fluxes).result(), np.interp(fluxes, [*README], peers).sum()
    print(f"a curve of 21 fluxes: {own:.2f} s against {peer:.0f} s, ratio {peer / own:.0f}")
    return peer >= CURVE_SPEED_UP * own


def climbed(case, peer, sites, last):
    """(χ, energy, seconds) on one lattice, up to the `last` χ, or with None until the energy has settled."""
    ramp, rows = importlib.import_module(PEERS[peer]).ramp, []
    with threadpool_limits(1):
        next(ramp(case._replace(particles=3).lattice(12)))
        for chi, energy, seconds in ramp(case.lattice(sites)):
            settled = bool(rows) and abs(energy / rows[-1][1] - 1) < SETTLED * case.tolerance
            rows.append((chi, energy, seconds))
            if chi == last or (settled and last is None):
                break
    return rows


def extrapolated(case, coarse, fine):
    """Richardson's E = (M₂²E₂ − M₁²E₁)/(M₂² − M₁²)."""
    ratio = (case.sites[1] / case.sites[0]) ** 2
    energy = (ratio * fine[1] - coarse[1]) / (ratio - 1)
    return Run((coarse[0], fine[0]), coarse[2] + fine[2], energy / case.reference() - 1)


def picked(case, rows):
    """The quickest pair of χ within the tolerance, if all larger ones stay within it: luck does not count."""
    runs = [extrapolated(case, *pair) for pair in itertools.product(*rows)]

    def assured(run):
        further = (other for other in runs if all(a >= b for a, b in zip(other.effort, run.effort, strict=True)))
        return all(abs(other.error) <= case.tolerance for other in further)

    return min(filter(assured, runs), key=lambda run: run.seconds, default=runs[-1])


def theirs(name, peer, scan, fresh):
    """None if the peer has no schedule for this case."""
    case, schedules = CASES[name], json.loads(SCHEDULES.read_text())
    if not (scan or peer in schedules.get(name, {})):
        return None
    lasts = (None, None) if scan else schedules[name][peer]
    rows = [fresh.submit(climbed, case, peer, *pair).result() for pair in zip(case.sites, lasts, strict=True)]
    if not scan:
        return extrapolated(case, rows[0][-1], rows[1][-1])
    for sites, lattice in zip(case.sites, rows, strict=True):
        print(
            f"  {sites} sites:", *(f"χ = {chi}: {energy:.8g} in {seconds:.1f} s;" for chi, energy, seconds in lattice)
        )
    best = picked(case, rows)
    schedules.setdefault(name, {})[peer] = best.effort
    lines = (f" {json.dumps(key, ensure_ascii=False)}: {json.dumps(value)}" for key, value in schedules.items())
    SCHEDULES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return best


def report(case, side, run, own):
    """Print one side's run, and return whether it is as it should be."""
    ratio = run.seconds / own.seconds
    effort = f"D = {run.effort[0]}" if run is own else f"χ = {run.effort[0]}, {run.effort[1]}, ratio {ratio:.2f}"
    print(f"  {side:12} {run.seconds:7.2f} s  error {run.error:+.1e}  {effort}", flush=True)
    return abs(run.error) <= case.tolerance and (run is own or ratio >= SPEED_UPS[case.name])


def plot(seconds, path):
    """`seconds` holds each case's time for each side."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for side, marker in zip(("cmpsmanifold", *PEERS), "os^", strict=True):
        points = [(times[side], row) for row, times in enumerate(seconds.values()) if side in times]
        axes.semilogx(*zip(*points, strict=True) if points else ([], []), marker, label=side)
    axes.set_yticks(range(len(seconds)), seconds)
    axes.set(xlabel="CPU seconds on one thread", ylim=(len(seconds) - 0.5, -0.5))
    axes.grid(color="0.9")
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=int, nargs="*", help=f"only these, from 1 to {len(CASES)}")
    parser.add_argument("--peer", choices=[*PEERS, "none"], help="only this one")
    parser.add_argument("--scan", action="store_true", help="pick and store the peers' schedules")
    parser.add_argument("--seeds", type=int, default=3, help="how many calls of cmpsmanifold to time")
    parser.add_argument("--figure", type=Path, help="where to save the plot")
    options = parser.parse_args()
    if options.seeds < 1 or not all(1 <= number <= len(CASES) for number in options.cases):
        parser.error(f"the cases go from 1 to {len(CASES)}, and one seed is the least")

    seconds, met = {}, []
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh:
        for name in [list(CASES)[number - 1] for number in options.cases] or CASES:
            print(name, flush=True)
            runs = {"cmpsmanifold": (own := fresh.submit(ours, CASES[name], options.seeds).result())}
            runs |= {peer: theirs(name, peer, options.scan, fresh) for peer in PEERS if options.peer in (None, peer)}
            met += [report(CASES[name], side, run, own) for side, run in runs.items() if run]
            seconds[name] = {side: run.seconds for side, run in runs.items() if run}
        met.append(curve(seconds, fresh))
    rings = [times for name, times in seconds.items() if CASES[name].name == "barrier-ring" and len(times) > 1]
    if ratios := [min(times[peer] for peer in PEERS if peer in times) / times["cmpsmanifold"] for times in rings]:
        print(f"rings against the faster peer: worst ratio {min(ratios):.1f}, median {statistics.median(ratios):.1f}")
    if options.figure:
        plot(seconds, options.figure)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
