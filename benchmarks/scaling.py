"""CPU time and peak memory of whole solves, each in a process of its own on one thread.

    python benchmarks/scaling.py length     L = 256, 2,560 and 25,600 at density 1/8 and D = 16
    python benchmarks/scaling.py bond       D = 32 against D = 16 at L = 256
    python benchmarks/scaling.py particles  default calls on a ring and in a box, with ten times the particles
    python benchmarks/scaling.py dense      N = 1,000 at γ = 0.01 against the Bethe ansatz

`length` fails if a longer ring takes over twice the time of the shortest, or over 5% more memory. `bond` fails unless
D = 32 lowers the energy in under 1 GiB. `particles` fails if that takes over fifteen times the time, or 1 GiB.
`dense` fails if the error bar misses the exact energy. All need convergence.
"""

import argparse
import multiprocessing
import resource
import signal
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import scipy.linalg  # noqa: F401  so that its BLAS is loaded when threads are limited
from threadpoolctl import threadpool_limits

import cmpsmanifold as cm
from cmpsmanifold import exact

ENSEMBLES = ("particles", "mean_particles")
MEBIBYTE = 2**20 if sys.platform == "darwin" else 2**10  # in the units of ru_maxrss


class Cost(NamedTuple):
    seconds: float
    mebibytes: float
    energy: float
    energy_error: float
    converged: bool


def solve(name, ring, settings, limit):
    """Past `limit` CPU seconds the solve is stopped as by Ctrl-C, and reports its best so far."""
    warnings.simplefilter("ignore", cm.ConvergenceWarning)
    hamiltonian = cm.hamiltonian(name, **ring)
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_PROF, limit)
    with threadpool_limits(1):
        begin = time.process_time()
        result = cm.ground_state(hamiltonian, **settings)
        seconds = time.process_time() - begin
    signal.setitimer(signal.ITIMER_PROF, 0)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEBIBYTE
    print(
        f"L = {result.length:g}, {settings}: {seconds:.1f} s, {memory:.0f} MiB, {result.evaluations} evaluations,",
        f"D = {result.bond_dim}, E/L = {result.energy / result.length:.9f}",
        f"± {result.energy_error / result.length:.1e}, {result.status}",
        flush=True,
    )
    return Cost(seconds, memory, result.energy, result.energy_error, result.converged)


def measure(name, ring, settings, limit):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(solve, name, ring, settings, limit).result()


def dilute(length, bond_dim, ensemble, limit):
    ring = {"length": length, "coupling": 10, "barrier": 1}
    return measure("barrier-ring", ring, {ensemble: length // 8, "bond_dim": bond_dim}, limit)


def length(ensemble, limit):
    short, *longer = (dilute(L, 16, ensemble, limit) for L in (256, 2560, 25600))
    print("time against L = 256:", *(f"{cost.seconds / short.seconds:.2f}" for cost in longer))
    return short.converged and all(
        cost.converged and cost.seconds <= 2 * short.seconds and cost.mebibytes <= 1.05 * short.mebibytes
        for cost in longer
    )


def bond(ensemble, limit):
    small, large = (dilute(256, D, ensemble, limit) for D in (16, 32))
    print(f"time against D = 16: {large.seconds / small.seconds:.1f}")
    return small.converged and large.converged and large.energy < small.energy and large.mebibytes < 1024


def particles(ensemble, limit):
    """At the density and the coupling of the README's ring."""
    met = []
    for name, own in ("barrier-ring", {"barrier": 0.5, "flux": 0.25}), ("box", {}):
        gas = {"coupling": 0.35, **own}
        for N in 10, 18, 40:
            few, many = (measure(name, {"length": n / 0.15, **gas}, {ensemble: n}, limit) for n in (N, 10 * N))
            print(f"{name}, time against N = {N}: {many.seconds / few.seconds:.1f}")
            met.append(few.converged and many.converged and many.seconds <= 15 * few.seconds and many.mebibytes < 1024)
    return all(met)


def dense(ensemble, limit):
    ring = {"length": 1000, "coupling": 0.01}
    cost, bethe = measure("barrier-ring", ring, {ensemble: 1000}, limit), exact.bethe_ring(1000, **ring)
    print(f"Bethe E/L = {bethe / 1000:.9f}: error {cost.energy / bethe - 1:+.1e}, bar {cost.energy_error / bethe:.1e}")
    return cost.converged and abs(cost.energy - bethe) <= cost.energy_error


def main():
    studies = {study.__name__: study for study in (length, bond, particles, dense)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--ensemble", choices=ENSEMBLES, help="only this one, in place of both")
    parser.add_argument("--limit", type=float, default=1800, help="stop a solve after this many CPU seconds")
    options = parser.parse_args()
    ensembles = [options.ensemble] if options.ensemble else ENSEMBLES[: 1 if options.study == "particles" else 2]
    met = [studies[options.study](ensemble, options.limit) for ensemble in ensembles]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
