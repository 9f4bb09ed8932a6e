"""The CPU time to the gap at half flux within 1%, by cm.spectrum and by block2's excited-state DMRG, on one thread.

    python benchmarks/levels_dmrg.py [--budget SECONDS]

DMRG keeps a second state orthogonal to the ground state. Its time is that of the first χ from which the gap stays
within 1% on one lattice, as judged by the known gap, while cm.spectrum must prove its own bar. Half a flux quantum is
one bond with the opposite sign, so that DMRG's matrices are real too. The exit status is 1 unless cm.spectrum is 5
times as fast.
"""

import argparse
import sys

from lattice_block2 import ramp
from lattices import Case
from threadpoolctl import threadpool_limits

import cmpsmanifold as cm

GOAL, SPEED_UP = 0.01, 5
RINGS = [  # with lattices whose own error in the gap is within the goal
    Case("barrier-ring", 5, {"length": 20, "coupling": 500, "barrier": 0.4}, (40,), 2),
    Case("barrier-ring", 18, {"length": 120, "coupling": 0.3495, "barrier": 0.5}, (100,), 4),
]


def dmrg_seconds(case, gap, budget):
    """And whether two χ in a row were within the goal. If not, the time is a lower bound."""
    first = None
    for chi, found, seconds in ramp(case.lattice(case.sites[0])._replace(twist=-1.0), gap=100 * gap):
        print(f"  block2, χ = {chi}: error {found / gap - 1:+.2%}, {seconds:.1f} s", flush=True)
        within = abs(found / gap - 1) < GOAL
        if within and first:
            return first, True
        first = seconds if within else None
        if seconds > budget:
            break
    return seconds, False


def compared(case, budget):
    ring = cm.hamiltonian(case.name, **case.fields, flux=0.5)
    gap = cm.spectrum(ring, particles=case.particles, levels=2, tolerance=GOAL / 5).gaps[0]
    own = cm.spectrum(ring, particles=case.particles, levels=2, tolerance=GOAL)
    error, bar = own.gaps[0] / gap - 1, own.gap_errors[0] / gap
    print(f"N = {case.particles}: D = {own.bond_dim}, error {error:+.2%}, bar {bar:.2%}, {own.seconds:.2f} s")
    seconds, reached = dmrg_seconds(case, gap, budget)
    print(f"  ratio {'' if reached else 'over '}{seconds / own.seconds:.1f}")
    return own.converged and seconds >= SPEED_UP * own.seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--budget", type=float, default=60, help="CPU seconds after which DMRG takes no larger χ")
    budget = parser.parse_args().budget
    with threadpool_limits(1):
        met = [compared(case, budget) for case in RINGS]
    sys.exit(int(not all(met)))
