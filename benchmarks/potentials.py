"""Potentials, several barriers, traps and lattices against exact results: the tables of docs/validation.md.

    python benchmarks/potentials.py            all tables
    python benchmarks/potentials.py shapes     one table

It exits with 1 if a target is missed.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np
from references import Reference, in_trap, on_ring
from validation import header, row, verdict

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact, junction, psi

MOST_SECONDS = 240.0


@attrs.frozen
class Ring:
    """Any potential, and any barriers."""

    length: float
    coupling: float
    flux: float = 0.0
    barriers: tuple[tuple[float, float], ...] = ()
    potential: Callable | None = None

    def terms(self) -> cm.Operator:
        n = psi.dag * psi
        terms = bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2)
        if self.potential is not None:
            terms += bulk(cm.profile(self.potential) * n)
        return sum((cm.wall(at=x) if U == math.inf else junction(U * n, at=x) for x, U in self.barriers), terms)

    def reference(self, particles: int) -> Reference:
        return on_ring(particles, self.length, self.coupling, self.flux, self.barriers, self.potential)


class Case(NamedTuple):
    """Lengths are in units of the mean spacing, so that L = N and c = γ."""

    name: str
    particles: int
    hamiltonian: Any

    def reference(self) -> Reference:
        if isinstance(self.hamiltonian, Ring):
            return self.hamiltonian.reference(self.particles)
        return in_trap(self.particles, self.hamiltonian.coupling, self.hamiltonian.frequency)


def gaussian(N: int, gamma: float, height: float, width: float, flux: float) -> Case:
    spot = cm.hamiltonian("gaussian-ring", length=N, coupling=gamma, height=height, width=width)
    return Case(
        f"Gaussian, γ = {gamma:g}, height {height:g}, width {width:g}, Ω = {flux:g}",
        N,
        Ring(N, gamma, flux, (), spot.potential),
    )


def barriers(N: int, gamma: float, flux: float, *points: tuple[float, float]) -> Case:
    name = f"barriers {', '.join(f'{U:g} at {at:g} L' for at, U in points)}, γ = {gamma:g}, Ω = {flux:g}"
    return Case(name, N, Ring(N, gamma, flux, tuple((at * N, U) for at, U in points)))


def square_well(N: int, gamma: float, depth: float, width: float, flux: float) -> Case:
    ring = Ring(N, gamma, flux, (), lambda x: -depth * (np.abs(x - 0.3 * N) < width / 2))
    return Case(f"square well, γ = {gamma:g}, depth {depth:g}, width {width:g}, Ω = {flux:g}", N, ring)


def trap(N: int, coupling: float) -> Case:
    return Case(f"trap, ω = 1, c = {coupling:g}", N, cm.hamiltonian("harmonic-trap", coupling=coupling, frequency=1))


def lattice(N: int, gamma: float, recoils: float, flux: float = 0.0) -> Case:
    wells = cm.hamiltonian("lattice-ring", length=N, coupling=gamma, depth=recoils * math.pi**2, sites=N)
    return Case(
        f"lattice, γ = {gamma:g}, {recoils:g} recoils, Ω = {flux:g}", N, Ring(N, gamma, flux, (), wells.potential)
    )


SHAPES = [
    gaussian(2, 3, 8, 0.1, 0.3),
    gaussian(2, 40, 6, 0.3, 0.15),
    gaussian(3, 0.5, 2, 0.25, 0.2),
    gaussian(6, 1000, 15, 0.1, 0.2),
    gaussian(9, 1000, 6, 0.4, 0.25),
    gaussian(14, 1000, 12, 1, 0.1),
    gaussian(20, 1000, 5, 3, 0),
    gaussian(40, 1000, 8, 2, 0),
    gaussian(200, 1e-4, 5e-4, 6, 0.3),
    gaussian(2000, 2e-5, 6e-5, 80, 0.2),
    gaussian(2, 8, -10, 0.15, 0.25),
    gaussian(8, 1000, -12, 0.6, 0.2),
    gaussian(500, 5e-5, -3e-4, 20, 0.1),
    square_well(7, 1000, 6, 1.5, 0),
    barriers(2, 5, 0.3, (0, 2), (0.5, 2)),
    barriers(3, 1, 0.2, (0.1, 1), (0.45, 0.5)),
    barriers(6, 1000, 0.35, (0, 3), (0.5, 3)),
    barriers(10, 1000, 0.25, (0, 4), (0.4, 2.2)),
    barriers(2, 20, 0.1, (0, 1), (0.3, 4), (0.7, -1)),
    barriers(8, 1000, 0.15, (0, 2), (0.3, 1), (0.65, 3)),
    barriers(2, 3, 0.2, (0.1, math.inf), (0.55, math.inf)),
    barriers(5, 1000, 0, (0, math.inf), (0.37, math.inf)),
    trap(2, 0.1),
    trap(2, 2),
    trap(2, 50),
    trap(5, 3000),
    trap(12, 5000),
    trap(30, 8000),
    trap(100, 0.002),
    trap(2000, 0.003),
]

NEAR_HALF = [
    gaussian(2, 69, -0.6, 0.25, 0.4994),
    barriers(2, 5, 0.495, (0, 2), (0.4, 1)),
    barriers(3, 2, 0.494, (0, 0.3), (0.3, 1)),
]

LATTICES = [
    lattice(2, 3, 5),
    lattice(3, 10, 5),
    lattice(4, 1000, 5),
    lattice(6, 1000, 2, 0.2),
    lattice(10, 1000, 0.5),
    lattice(12, 1000, 5),
]

WEAK = [(0, 1, 0.5, 20), (0.01, 1, 0.5, 20), (0.001, 5, 0.25, 1000), (0.01, 20, 0, 1000)]


def solve(hamiltonian: Any, particles: int, tolerance: float, most_seconds: float) -> cm.Result:
    """One cold call, which is interrupted once it has taken too long."""

    def watch(progress: cm.Progress) -> None:
        if progress.seconds > most_seconds:
            raise KeyboardInterrupt

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.ConvergenceWarning)
        return cm.ground_state(hamiltonian, particles=particles, tolerance=tolerance, callback=watch)


def table(cases: list[Case], tolerance: float) -> list[bool]:
    header("Case", "N", "reference", "D", "error", "bar", "error of I", "CPU s", "status")
    errors, covered, flows, seconds, converged = [], [], [0.0], [], []
    for case in cases:
        result, truth = solve(case.hamiltonian, case.particles, tolerance, MOST_SECONDS), case.reference()
        error, flow = result.energy - truth.energy, ""
        errors.append(abs(error / truth.energy))
        covered.append(abs(error) <= result.energy_error + truth.error)
        seconds.append(result.seconds)
        converged.append(result.converged)
        if result.current:
            flows.append(abs(result.current / truth.current - 1))
            flow = f"{flows[-1]:.2%}"
        numbers = (f"{number / abs(truth.energy):.1e}" for number in (error, result.energy_error))
        row(
            case.name,
            case.particles,
            truth.name,
            result.bond_dim,
            *numbers,
            flow,
            f"{result.seconds:.0f}",
            result.status,
        )
    print()
    return [
        verdict("largest error", max(errors), 0, tolerance),
        verdict("share converged", float(np.mean(converged)), 1, 1),
        verdict("share inside their bars", float(np.mean(covered)), 1, 1),
        verdict("largest relative error of a current", max(flows), 0, 0.02),
        verdict("median CPU seconds", float(np.median(seconds)), 0, 40),
        verdict("most CPU seconds", max(seconds), 0, MOST_SECONDS),
    ]


def shapes() -> list[bool]:
    return table(SHAPES, 3e-4)


def half_flux() -> list[bool]:
    return table(NEAR_HALF, 3e-4)


def lattices() -> list[bool]:
    return table(LATTICES, 1e-3)


def weak() -> list[bool]:
    header("c", "U₀", "Ω", "N", "D", "E", "bar", "best product state", "I/I₀", "CPU s", "status")
    met = []
    for coupling, barrier, flux, N in WEAK:
        ring = cm.hamiltonian("barrier-ring", length=1, coupling=coupling, barrier=barrier, flux=flux)
        result = cm.ground_state(ring, particles=N, tolerance=1e-3)
        product = exact.gross_pitaevskii(N, 1, coupling * (N - 1) / N, barrier, flux).energy
        numbers = (
            f"{result.energy:.7g}",
            f"{result.energy_error:.2g}",
            f"{product:.7g}",
            f"{result.current / 4 / math.pi:.1f}",
        )
        row(coupling, barrier, flux, N, result.bond_dim, *numbers, f"{result.seconds:.0f}", result.status)
        met.append(result.converged and result.energy - result.energy_error <= product and result.seconds < 30)
    result = cm.ground_state(cm.hamiltonian("harmonic-trap", coupling=4, frequency=2), particles=10)
    print(f"\nV = x², N = 10, c = 4 at default settings: {result}, {result.seconds:.0f} CPU s\n")
    return [
        verdict("share at or below the product state, within 30 s", float(np.mean(met)), 1, 1),
        verdict("the trap's error against extrapolated DMRG", result.energy / 59.9381 - 1, -1e-4, 1e-4),
    ]


if __name__ == "__main__":
    tables = {each.__name__: each for each in (shapes, half_flux, lattices, weak)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", nargs="?", choices=list(tables))
    chosen, met = parser.parse_args().table, []
    for name in [chosen] if chosen else tables:
        print(f"\n## {name}\n")
        met += tables[name]()
    sys.exit(0 if all(met) else 1)
