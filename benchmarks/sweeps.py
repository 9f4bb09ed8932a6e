"""Two workers against one, the cost of a curve over the flux, and the cost of storing a point in a large sweep.

    python benchmarks/sweeps.py curve       21 fluxes against one call at zero flux; --levels 2 for gaps
    python benchmarks/sweeps.py workers     needs two idle cores
    python benchmarks/sweeps.py storing     needs about 0.5 GB in the temporary folder

The exit status is 1 if the target is missed.
"""

import argparse
import contextlib
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import cmpsmanifold as cm
from cmpsmanifold._storage.sweeps import Store
from cmpsmanifold._sweep import runner
from cmpsmanifold._sweep.plan import Plan
from cmpsmanifold._sweep.point import Outcome, Task

SPEED_UP, GROWTH, POINTS_WORTH = 1.7, 1.5, 4


def workers(folder: Path, bond_dim: int) -> bool:
    """Wall time of 20 couplings, with the start of the workers and the storing included."""
    ring = cm.hamiltonian("barrier-ring", length=120, coupling=0.3495, barrier=0.5)
    seconds, tables = [], []
    for count in (1, 2):
        start, output = time.perf_counter(), folder / f"{count}.h5"
        grid = {"coupling": np.geomspace(0.1, 2, 20), "particles": 18, "bond_dim": bond_dim}
        tables.append(cm.sweep(ring, **grid, workers=count, output=output))
        seconds.append(time.perf_counter() - start)
        print(f"workers = {count}: {seconds[-1]:.1f} s, {tables[-1]}")
    same = np.array_equal(tables[0]["energy"], tables[1]["energy"])
    print(f"speed-up {seconds[0] / seconds[1]:.2f} (target {SPEED_UP}); the energies are identical: {same}")
    return same and seconds[0] / seconds[1] >= SPEED_UP


def curve(levels: int | None) -> bool:
    """CPU time of 21 fluxes from 0 to ½ at the default tolerance, over that of a cold ground state at zero flux."""
    ring = cm.hamiltonian("barrier-ring", length=120, coupling=0.35, barrier=0.5)

    def report(row: dict) -> None:
        numbers = f"I/I₀ = {row['current_over_I0']:.4f} ± {row['current_over_I0_error']:.4f}"
        work = f"D = {row['bond_dim']}, {row['iterations']} iterations, {row['seconds']:.1f} s"
        print(f"Ω = {row['flux']:.3f}: E = {row['energy']:.7f}, {numbers}, {work}, {row['status']}", flush=True)

    before, start = cm.ground_state(ring, particles=18), time.process_time()
    table = cm.sweep(ring, flux=np.linspace(0, 0.5, 21), particles=18, levels=levels, workers=1, callback=report)
    seconds, point = time.process_time() - start, (before.seconds + cm.ground_state(ring, particles=18).seconds) / 2
    agree = abs(table["energy"][0] - before.energy) <= table["energy_error"][0] + before.energy_error
    print(f"{seconds:.1f} s for the curve, and {point:.2f} s ({before.iterations} iterations) for the point")
    print(f"ratio {seconds / point:.1f} (target below {POINTS_WORTH}); the two agree at zero flux: {agree}")
    return table.converged and agree and seconds < POINTS_WORTH * point


class Instant:
    """Answers every point with one real result, so that only handing out and storing take time."""

    slots = 1

    def __init__(self, result: cm.Result) -> None:
        self.outcome = Outcome(result.summary(), Store.codec.encode(result))

    def submit(self, index: int, task: Task) -> None:
        self.index = index

    def finished(self) -> tuple[int, Outcome]:
        return self.index, self.outcome

    def close(self) -> None:
        """There is nothing to end."""


def storing(folder: Path, points: int) -> bool:
    """The median time from one stored point to the next, in the first and in the last twentieth."""
    path, solver = folder / "large.h5", {"mean_particles": 3, "bond_dim": 2}
    pool = Instant(cm.ground_state(cm.hamiltonian("lieb-liniger", length=10, coupling=1), **solver))
    plan = Plan("lieb-liniger", {"length": 10, "coupling": np.linspace(1, 2, points)}, solver, {}, None)
    clocks: list[tuple[float, float]] = []
    with contextlib.closing(Store(path, plan.record())) as store:
        runner.run(plan, store, pool, lambda _: clocks.append((time.process_time(), time.perf_counter())))
        start = time.process_time()
        store.finish()
        folding = time.process_time() - start
    steps, part = 1e3 * np.diff(clocks, axis=0), max(points // 20, 1)
    first, last = np.median(steps[:part], axis=0), np.median(steps[-part:], axis=0)
    for name, (cpu, wall) in (("first", first), ("last", last)):
        print(f"{name} {part} of {points} points: {cpu:.2f} ms CPU and {wall:.2f} ms wall a point")
    start = time.process_time()
    loaded = len(cm.load(path))
    print(f"folding the journal in: {folding:.1f} s CPU; loading: {time.process_time() - start:.2f} s CPU")
    print(f"{path.stat().st_size / 1e6:.0f} MB; last / first = {last[0] / first[0]:.2f} (target below {GROWTH})")
    return loaded == points and last[0] / first[0] < GROWTH


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["curve", "workers", "storing"])
    parser.add_argument("--bond-dim", type=int, default=6, help="for workers")
    parser.add_argument("--levels", type=int, help="for curve")
    parser.add_argument("--points", type=int, default=10_000, help="for storing")
    arguments = parser.parse_args()
    if arguments.what == "curve":
        return int(not curve(arguments.levels))
    with tempfile.TemporaryDirectory() as folder:
        if arguments.what == "workers":
            return int(not workers(Path(folder), arguments.bond_dim))
        return int(not storing(Path(folder), arguments.points))


if __name__ == "__main__":
    sys.exit(main())
