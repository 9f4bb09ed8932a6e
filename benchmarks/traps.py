"""The ordered cMPS against exact results, on random traps, boxes, lattices and wells.

    python benchmarks/traps.py cases       at default settings: do the bars cover the energies and the densities?
    python benchmarks/traps.py large       the same for 60 particles, in boxes and a trap
    python benchmarks/traps.py precise     tolerance=1e-6, against Bethe's box and the two-body trap
    python benchmarks/traps.py levels      four levels of double wells, with their gaps to 0.1%
    python benchmarks/traps.py fermions    two species, to 3e-4

Each time is the CPU time of one cold call. The exit code is 1 if a run did not converge or a bar missed.
"""

import argparse
import functools
import itertools
import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

import cmpsmanifold as cm
import cmpsmanifold.exact
from cmpsmanifold import bulk, dpsi, junction, profile, psi, wall

POINTS = 16_000


class Gas(NamedTuple):
    length: float
    operator: cm.Operator

    def terms(self):
        return self.operator


class Case(NamedTuple):
    name: str
    gas: Gas
    particles: object
    energy: float
    density: Callable | None = None
    rounding: float = 0.0


def bosons(V, coupling, length=math.inf, extra=0):
    density = dpsi.dag * dpsi + coupling * psi.dag**2 * psi**2 + (profile(V) * psi.dag * psi if V else 0)
    return Gas(length, bulk(density) + extra + (wall() if length < math.inf else 0))


def fermions(coupling):
    up, down = cm.field("up", "fermi"), cm.field("down", "fermi")
    n_up, n_down = up.psi.dag * up.psi, down.psi.dag * down.psi
    trap = profile(lambda x: x * x / 4) * (n_up + n_down)
    return Gas(math.inf, bulk(up.dpsi.dag * up.dpsi + down.dpsi.dag * down.dpsi + trap + 2 * coupling * n_up * n_down))


def orbitals(V, start, stop, count, barrier=0.0):
    """By finite differences on two grids, with a point barrier in the middle: energies, positions and densities."""
    energies = []
    for cells in (POINTS // 2, POINTS):
        x, h = np.linspace(start, stop, cells + 1)[1:-1], (stop - start) / cells
        diagonal = 2 / h**2 + V(x) + barrier / h * (np.arange(cells - 1) == cells // 2 - 1)
        found = linalg.eigh_tridiagonal(
            diagonal, np.full(cells - 2, -1 / h**2), select="i", select_range=(0, count - 1)
        )
        energies.append(found[0])
    return (4 * energies[1] - energies[0]) / 3, x, found[1] ** 2 / h


def busch(coupling):
    """Two particles in V = x²/4 with 2cδ (Busch et al. 1998): their energy, and their density."""

    def mismatch(e):
        return 2 * special.rgamma(0.25 - e / 2) + coupling * special.rgamma(0.75 - e / 2)

    e = optimize.brentq(mismatch, -10 - coupling**2 * (coupling < 0), 1.5, xtol=1e-14)
    r, weights = np.polynomial.legendre.leggauss(200)
    r, weights = 6 * (r + 1), weights * special.pbdv(e - 0.5, 6 * (r + 1) / 2**0.5)[0] ** 2

    def density(x):
        return (
            sum(np.exp(-((x[:, None] + sign * r / 2) ** 2)) @ weights for sign in (1, -1)) / weights.sum() / np.pi**0.5
        )

    return e + 0.5, density


def soliton(particles, coupling, frequency):
    """McGuire's bound state in a wide trap, to first order in V. Its gaps are independent, with exponential laws."""
    n = np.arange(1, particles)
    means = 1 / (-coupling * n * (particles - n))
    squares = sum(
        means[i:j].sum() ** 2 + (means[i:j] ** 2).sum() for i, j in itertools.combinations(range(particles), 2)
    )
    first, binding = frequency**2 / 4 * squares / particles, coupling**2 * particles * (particles - 1) / 4
    energy = frequency / 2 - binding * (particles + 1) / 3 + first
    gas = bosons(lambda x: (frequency * x) ** 2 / 4, coupling)
    return Case(f"soliton, c = {coupling:.3g}", gas, particles, energy, rounding=10 * first**2 / binding)


def landscape(rng, kind, particles):
    """V, its interval, whether that is a box, and a point barrier."""
    a, b, reach = rng.uniform(0.5, 2), rng.uniform(0.5, 2), 9 + 3.5 * particles**0.5
    if kind == "trap":
        return lambda x: a * (x - b) ** 2 / 4 + 0.01 * b * np.abs(x) ** 3, (-reach, reach), False, 0.0
    if kind == "lattice":
        sites = max(2, round(particles * rng.uniform(0.6, 1.5)))
        return lambda x: 12 * a * np.cos(np.pi * x) ** 2, (0, sites), True, 0.0
    if kind == "barrier":
        return lambda x: 0.3 * b * x / particles, (0, a * particles), True, 10 ** rng.uniform(-0.5, 1.5)
    tilt = 0.05 * b * (kind == "tilted")
    return lambda x: x * x / 4 + 6 * a * np.exp(-x * x / b) + tilt * x, (-reach, reach), False, 0.0


def random_case(rng, index):
    kind = ("trap", "box", "lattice", "even", "pair", "tilted", "barrier", "distant", "soliton")[index % 9]
    particles = round(60 ** rng.uniform(0, 1))
    if kind == "box":
        length, coupling = particles * rng.uniform(0.5, 2), 10 ** rng.uniform(-2, 2.5)
        energy = cm.exact.bethe_box(particles, length, coupling)
        return Case(f"box, c = {coupling:.3g}", bosons(None, coupling, length), particles, energy)
    if kind == "pair":
        coupling = rng.uniform(-4, 0) if index % 18 < 9 else 10 ** rng.uniform(-1, 2)
        return Case(f"pair, c = {coupling:.3g}", bosons(lambda x: x * x / 4, coupling), 2, *busch(coupling))
    if kind == "soliton":
        particles, rate = min(max(particles, 2), 30), rng.uniform(1, 5)
        return soliton(particles, -2 * rate / (particles - 1), rate**2 * 10 ** rng.uniform(-2.2, -1.5))
    if kind == "distant":
        coupling, step, distance = rng.uniform(-1, 4), rng.uniform(0, 0.8), rng.uniform(20, 60)
        gas = bosons(lambda x: np.minimum(x * x / 4, (x - distance) ** 2 / 4 + step), coupling)
        return Case(f"distant wells, c = {coupling:.3g}", gas, 2, min(busch(coupling)[0], 1 + step))
    V, (start, stop), boxed, barrier = landscape(rng, kind, particles)
    hard = rng.uniform() < 0.7
    energies, x, densities = orbitals(V, start, stop, particles if hard else 1, barrier)
    extra, weight = junction(barrier * psi.dag * psi, at=stop / 2), 1 if hard else particles
    gas = bosons(V, math.inf if hard else 0, stop if boxed else math.inf, extra)
    name = f"{kind}, " + ("hard core" if hard else "ideal")
    density = functools.partial(np.interp, xp=x, fp=weight * densities.sum(1))
    rounding = particles * np.finfo(float).eps * 4 / (x[1] - x[0]) ** 2  # of the finite differences
    return Case(name, gas, particles, weight * energies.sum(), density, rounding)


def solved(cases, **options):
    """Print a row for each case and a summary. Returns whether all converged with their energies covered."""
    rows, covered = [], []
    for case in cases:
        began = time.process_time()
        result = cm.ground_state(case.gas, particles=case.particles, **options)
        seconds, error, size = time.process_time() - began, result.energy - case.energy, abs(case.energy)
        good, note = result.converged and abs(error) <= result.energy_error + case.rounding, ""
        if case.density:
            x = np.linspace(-result.length, result.length, 4001)
            x = x[(result.density(x) > 0) & ((x > 0) | (case.gas.length == math.inf))][1:-1]
            value, bar = result.density(x, errors=True)
            miss = np.abs(value - case.density(x))
            covered.append(np.mean(miss <= bar))
            worst, widest = miss.max() / value.max(), bar.max() / value.max()
            note = f"densities {covered[-1]:.0%} covered, off by {worst:.0e} with bars of {widest:.0e}"
        rows.append((good, result.particles, seconds, result.energy_error / abs(error)))
        print(
            f"{case.name:26} N = {result.particles:2.0f}  D = {result.bond_dim:2}  {seconds:5.1f} s  "
            f"error {error / size:8.1e}  bar {result.energy_error / size:.1e}  "
            f"{'' if good else 'FAILED ' + result.status}  {note}",
            flush=True,
        )
    good, particles, seconds, ratios = np.array(rows).T
    print(f"{good.sum():.0f} of {len(good)} converged and covered; the median bar is {np.median(ratios):.1f} errors")
    few = f", and {np.median(seconds[particles <= 10]):.2f} for N ≤ 10" if particles.min() <= 10 else ""
    print(f"seconds: the worst is {seconds.max():.1f}, the median {np.median(seconds):.2f}{few}")
    if covered:
        print(f"densities covered: {np.mean(covered):.1%}, and {min(covered):.0%} in the worst case")
    return good.all() and np.mean(covered or 1) >= 0.95


def large(rng):
    for coupling in 10 ** (np.arange(-2, 3, 1.25) + rng.uniform(0, 1.25, 4)):
        yield Case(f"box, c = {coupling:.3g}", bosons(None, coupling, 60), 60, cm.exact.bethe_box(60, 60, coupling))
    tonks = cm.exact.trapped_tonks(60, 1)
    yield Case("trap, hard core", bosons(lambda x: x * x / 4, math.inf), 60, tonks.energy, tonks.density)


def precise(rng):
    for particles in (2, 3, 5, 7, 10, 10):
        gamma = 3.0 if particles == 10 and rng.uniform() < 0.5 else rng.uniform(0.1, 3)
        energy = cm.exact.bethe_box(particles, particles, gamma)
        yield Case(f"box, γ = {gamma:.3g}", bosons(None, gamma, particles), particles, energy)
    for coupling in rng.uniform(-1, 2, 3):
        yield Case(f"pair, c = {coupling:.3g}", bosons(lambda x: x * x / 4, coupling), 2, busch(coupling)[0])


def two_species(rng):
    """At c = 10⁵ the energy is within 2e-5 of that of spinless fermions."""
    for coupling in rng.uniform(-2, 5, 2):
        yield Case(f"1 + 1, c = {coupling:.3g}", fermions(coupling), {"up": 1, "down": 1}, *busch(coupling))
    for (up, down), coupling in itertools.product(((2, 1), (4, 1), (2, 2), (3, 3)), (0, 1e5)):
        energy = (up + down) ** 2 / 2 if coupling else (up**2 + down**2) / 2
        yield Case(f"{up} + {down}, c = {coupling:g}", fermions(coupling), {"up": up, "down": down}, energy)


def levels(rng, count):
    passed, times = True, []
    for index in range(count):
        particles, hard = 1 + index % 4, rng.uniform() < 0.6
        V, interval, *_ = landscape(rng, ("even", "tilted")[index // 4 % 2], particles)
        fill = itertools.combinations if hard else itertools.combinations_with_replacement
        true = np.sort([sum(each) for each in fill(orbitals(V, *interval, 8)[0], particles)])[:4]
        began = time.process_time()
        found = cm.spectrum(bosons(V, math.inf if hard else 0), particles=particles, levels=4, tolerance=1e-3)
        seconds, gaps = time.process_time() - began, true[1:] - true[0]
        values, bars = np.array([(level.gap, level.gap_error) for level in found.levels[1:]]).T
        errors = np.abs(values - gaps)
        times.append(seconds)
        passed &= (good := found.converged and (errors <= bars).all())
        print(
            f"N = {particles} {'hard core' if hard else 'ideal':9} {seconds:5.1f} s  first gap {gaps[0]:.1e}  "
            f"worst error {(errors / gaps).max():.1e}  {'' if good else 'FAILED ' + found.status}",
            flush=True,
        )
    print(f"seconds: the worst is {max(times):.1f}, the median {np.median(times):.2f}")
    return passed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("cases", "large", "precise", "levels", "fermions"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    if arguments.part == "cases":
        return solved(random_case(rng, index) for index in range(arguments.count or 45))
    if arguments.part == "large":
        return solved(large(rng))
    if arguments.part == "levels":
        return levels(rng, arguments.count or 8)
    cases, tolerance = (precise(rng), 1e-6) if arguments.part == "precise" else (two_species(rng), 3e-4)
    return solved(itertools.islice(cases, arguments.count), tolerance=tolerance)


if __name__ == "__main__":
    sys.exit(not main())
