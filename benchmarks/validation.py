"""Ground states at default settings against exact results: the tables of docs/validation.md.

    python benchmarks/validation.py              all tables, about half an hour of CPU time
    python benchmarks/validation.py energies     one table

It exits with 1 if a target is missed.
"""

import argparse
import functools
import math
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import cmpsmanifold as cm
from cmpsmanifold import exact

WALL = math.inf


class Case(NamedTuple):
    particles: int
    gamma: float
    strength: float  # the paper's λ
    flux: float
    length: float = 120.0

    @property
    def ring(self) -> tuple[int, float, float]:
        return self.particles, self.length, self.gamma * self.particles / self.length

    @property
    def barrier(self) -> float:
        return 2 * math.pi * self.strength / self.length

    @property
    def unit(self) -> float:
        """I₀."""
        return 4 * math.pi / self.length**2

    def solve(self, **settings: float) -> cm.Result:
        particles, length, coupling = self.ring
        if self.strength == WALL:
            hamiltonian = cm.hamiltonian("box", length=length, coupling=coupling)
        else:
            parameters = {"length": length, "coupling": coupling, "barrier": self.barrier, "flux": self.flux}
            hamiltonian = cm.hamiltonian("barrier-ring", **parameters)
        return cm.ground_state(hamiltonian, particles=particles, **settings)

    def cells(self) -> list[str]:
        return [str(self.particles), f"{self.gamma:g}", f"{self.strength:g}".replace("inf", "wall"), f"{self.flux:g}"]


class Reference(NamedTuple):
    name: str
    energy: float
    current: float
    error: float = 0.0  # of the energy


def reference(case: Case) -> Reference:
    if case.strength == WALL:
        return Reference("Bethe", exact.bethe_box(*case.ring), 0.0)
    if case.strength == 0:
        current = -case.particles * (case.flux - round(case.flux)) * case.unit
        return Reference("Bethe", exact.bethe_ring(*case.ring, case.flux), current)
    if case.particles <= 4:
        few = exact.few_body(*case.ring, case.barrier, case.flux)
        return Reference("few-body", few.energy, few.current, few.energy_error)
    strong = exact.strong_coupling(*case.ring, case.barrier, case.flux)
    # Its next order is +12/γ² for the uniform gas, and close to that with a barrier.
    second = 12 / case.gamma**2 * strong.energy
    return Reference("1/c", strong.energy + second, strong.current, second / 3)


# Tune the solver and its error bars on other rings than these.
ENERGIES = [
    Case(3, 6, 0, 0),
    Case(6, 0.03, 0, 0.35),
    Case(8, 250, 0, 0),
    Case(13, 4, 0, -0.3),
    Case(16, 0.6, 0, 1.2, 3.0),
    Case(22, 1000, 0, 0),
    Case(29, 0.05, 0, 0),
    Case(31, 2.5, 0, 0.48),
    Case(47, 12, 0, 0, 1e4),
    Case(66, 0.25, 0, 0.1),
    Case(79, 0.03, 0, 0),
    Case(80, 1.2, 0, 0),
    Case(80, 150, 0, 0),
    Case(2, 0.7, 0.2, 0.12),
    Case(2, 6, 0.4, 0.5),
    Case(2, 120, 0.25, 0.38),
    Case(3, 0.03, 0.15, 0),
    Case(3, 3, -0.25, 0),
    Case(3, 15, 0.6, 0.1),
    Case(3, 400, 6, 0.5),
    Case(4, 0.9, 0.25, 0.28),
    Case(4, 8, 2.5, 0),
    Case(4, 25, 0.6, 0.5),
    Case(7, 1000, 0.4, 0.22),
    Case(8, 1000, 5, 0.5),
    Case(11, 1000, 25, 0),
    Case(12, 1000, 1.2, 0.1),
    Case(15, 1000, 7, 1.0),
    Case(25, 1000, 3, 0),
    Case(4, 40, WALL, 0),
    Case(16, 3, WALL, 0),
    Case(13, 200, WALL, 0),
]

CURRENTS = [
    Case(2, 4, 0.6, 0.43),
    Case(3, 10, 1.2, 0.48),
    Case(3, 1.5, 1.5, 0.33),
    Case(5, 1000, 1.5, 0.4),
    Case(9, 1000, 2, 0.48),
    Case(18, 1000, 38.2, 0.4),
]

DENSITIES = [Case(7, 1000, 5, 0), Case(18, 1000, 38.2, 0), Case(18, 0.03, 1.9, 0), Case(60, 0.03, 2, 0.2)]


def drawn(seed: int, count: int = 60) -> list[Case]:
    """Random rings, in turn from the four families that have a reference."""
    rng, cases = np.random.default_rng(seed), []

    def between(low: float, high: float) -> float:
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")

    for index in range(count):
        gamma, strength, flux = between(0.03, 1000), between(0.1, 40), round(float(rng.uniform(-0.5, 0.5)), 2)
        flux = float(rng.choice([0.0, 0.5, flux], p=[0.3, 0.1, 0.6]))
        uniform = Case(round(between(2, 80)), gamma, 0, flux % 0.5)  # at ½ two currents are equally right
        few, strong = Case(int(rng.integers(2, 5)), gamma, strength, flux), round(between(5, 40))
        box = Case(round(between(2, 40)), gamma, WALL, 0)
        cases.append([uniform, few, Case(strong, 1000, strength, flux), uniform, few, box][index % 6])
    return cases


def solved(cases: list[Case], **settings: float) -> Iterator[tuple[Case, cm.Result]]:
    return ((case, case.solve(**settings)) for case in cases)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def verdict(name: str, value: float, low: float, high: float) -> bool:
    met = low <= value <= high
    print(f"- {name}: {value:.8g} (target {low:.8g} to {high:.8g}{'' if met else ', MISSED'})", flush=True)
    return met


def coverage(name: str, errors: list[float], bars: list[float], slack: list[float]) -> list[bool]:
    """`slack` is the references' own error."""
    covered = float(np.mean(np.array(errors) <= np.add(bars, slack)))
    return [
        verdict(f"share of {name} inside their bars", covered, 0.9, 1),
        verdict(
            f"median of bar over error for {name}", float(np.median(np.divide(bars, np.maximum(errors, 1e-300)))), 0, 10
        ),
    ]


def energies(cases: list[Case] = ENERGIES) -> list[bool]:
    header("N", "γ", "λ", "Ω", "reference", "D", "error", "bar", "error of I/I₀", "bar", "CPU s", "status")
    errors, bars, slack, flow_errors, flow_bars = [], [], [], [], []
    for case, result in solved(cases):
        truth = reference(case)
        error, bar = (result.energy - truth.energy) / abs(truth.energy), result.energy_error / abs(truth.energy)
        errors.append(abs(error))
        bars.append(bar)
        slack.append(truth.error / abs(truth.energy))
        flow = ["", ""]
        if result.current and case.strength:  # without a barrier it is exact
            flow_errors.append(abs(result.current - truth.current) / case.unit)
            flow_bars.append(result.current_error / case.unit)
            flow = [f"{flow_errors[-1]:.1e}", f"{flow_bars[-1]:.1e}"]
        numbers = result.bond_dim, f"{error:.1e}", f"{bar:.1e}", *flow, f"{result.seconds:.0f}"
        row(*case.cells(), truth.name, *numbers, result.status)
    print()
    return [
        verdict("largest error", max(errors), 0, 3e-4),
        verdict("median error", float(np.median(errors)), 0, 1e-4),
        *coverage("energies", errors, bars, slack),
        *coverage("currents", flow_errors, flow_bars, [0.0] * len(flow_bars)),
    ]


def survey(seed: int = 2026) -> list[bool]:
    """Keep this seed unseen while tuning: `--seed` draws other rings."""
    return energies(drawn(seed))


def crowded(seed: int = 2030, count: int = 40, tolerance: float = 2e-3) -> list[bool]:
    """Many particles at strong coupling, where windings lie close and a loose tolerance ends the ladder early."""
    rng, cases = np.random.default_rng(seed), []
    for index in range(count):
        particles, flux = int(rng.integers(40, 121)), round(float(rng.uniform(-0.49, 0.49)), 2)
        gamma, strength = round(10 ** rng.uniform(1, 3)), round(10 ** rng.uniform(-0.5, 1.5), 1)
        cases.append(Case(particles, 1000, strength, flux) if index % 2 else Case(particles, gamma, 0, flux))
    header("N", "γ", "λ", "Ω", "D", "error", "bar", "error of I/I₀", "bar", "CPU s", "status")
    errors, covered = [], []
    for case, result in solved(cases, tolerance=tolerance):
        truth = reference(case)
        error, bar = abs(result.energy / truth.energy - 1), result.energy_error / truth.energy
        flow, flow_bar = abs(result.current - truth.current) / case.unit, result.current_error / case.unit
        errors.append(error)
        covered.append((error <= bar, flow <= flow_bar + 1e-9))
        numbers = (f"{number:.1e}" for number in (error, bar, flow, flow_bar))
        row(*case.cells(), result.bond_dim, *numbers, f"{result.seconds:.0f}", result.status)
    print()
    shares = zip(("energies", "currents"), np.mean(covered, axis=0), strict=True)
    return [
        verdict("largest error", max(errors), 0, tolerance),
        *(verdict(f"share of {name} inside their bars", share, 0.9, 1) for name, share in shares),
    ]


def currents() -> list[bool]:
    header("N", "γ", "λ", "Ω", "D", "I/I₀", "bar", "exact", "error over amplitude", "CPU s")
    misses = []
    for case, result in solved(CURRENTS, bond_dim=16, tolerance=1e-4):
        truth = reference(case)
        amplitude = max(abs(reference(case._replace(flux=flux)).current) for flux in np.linspace(0.25, 0.49, 13))
        misses.append(abs(result.current - truth.current) / amplitude)
        flows = (f"{value / case.unit:.4f}" for value in (result.current, result.current_error, truth.current))
        row(*case.cells(), result.bond_dim, *flows, f"{misses[-1]:.2%}", f"{result.seconds:.0f}")
    print()
    return [verdict("largest error over amplitude", max(misses), 0, 0.02)]


def sharp_currents(seed: int = 2032, count: int = 8, share: float = 2e-3) -> list[bool]:
    """`current_tolerance` on random rings: few particles at any coupling, and up to 14 at a strong one."""
    header("N", "γ", "λ", "Ω", "D", "I/I₀", "error over I", "bar over I", "CPU s", "status")
    rng, misses, seconds = np.random.default_rng(seed), [], []
    for index in range(count):
        particles = int(rng.integers(5, 15) if index % 2 else rng.integers(2, 5))
        gamma = 1000 if index % 2 else float(f"{10 ** rng.uniform(-1.5, 2):.2g}")
        case = Case(particles, gamma, float(f"{10 ** rng.uniform(-0.5, 1):.2g}"), round(rng.uniform(0.1, 0.45), 2))
        result, truth = case.solve(current_tolerance=share), reference(case).current
        misses.append(abs(result.current / truth - 1) if result.converged else math.inf)
        seconds.append(result.seconds)
        errors = f"{abs(result.current / truth - 1):.3%}", f"{abs(result.current_error / truth):.3%}"
        row(*case.cells(), result.bond_dim, f"{truth / case.unit:.4f}", *errors, f"{seconds[-1]:.0f}", result.status)
    print()
    return [verdict("largest error over I", max(misses), 0, share), verdict("most CPU seconds", max(seconds), 0, 300)]


def densities() -> list[bool]:
    header("N", "γ", "λ", "Ω", "reference", "D", "largest error over ρ", "CPU s")
    misses = []
    for case, result in solved(DENSITIES):
        x = np.linspace(0, case.length, 601)
        if case.gamma > 1:
            name, gas = "Tonks", exact.tonks(case.particles, case.length, case.barrier, case.flux)
        else:
            name, gas = "Gross-Pitaevskii", exact.gross_pitaevskii(*case.ring, case.barrier, case.flux)
        misses.append(np.abs(result.density(x) - gas.density(x)).max() * case.length / case.particles)
        row(*case.cells(), name, result.bond_dim, f"{misses[-1]:.2%}", f"{result.seconds:.0f}")
    print()
    return [verdict("largest error over ρ", max(misses), 0, 0.02)]


def landmarks() -> list[bool]:
    uniform, flowing = Case(18, 2.33, 0, 0), Case(18, 2.33, 9.5, 0.25)
    error = uniform.solve(bond_dim=8).energy / reference(uniform).energy - 1
    ring, result = cm.hamiltonian("barrier-ring", length=256, coupling=10, barrier=1), flowing.solve()
    mean, exactly = (cm.ground_state(ring, bond_dim=16, **{name: 32}) for name in ("mean_particles", "particles"))
    return [
        verdict("N = 18, γ = 2.33, no barrier, D = 8: error", error, -1e-5, 1e-5),
        verdict("the same with λ = 9.5, Ω = 0.25: E", result.energy, 0.512492 * (1 - 1e-4), 0.512492 * (1 + 1e-4)),
        verdict("its I/I₀", result.current / flowing.unit, -4.277 * 1.01, -4.277 * 0.99),
        verdict("L = 256, ⟨N⟩ = 32, D = 16: E/L", mean.energy / 256, 0.0063303, 0.0063307),
        verdict("L = 256, N = 32, D = 16: E/L", exactly.energy / 256, 0.0063222, 0.0063233),
    ]


TABLES: dict[str, Callable[[], list[bool]]] = {
    table.__name__: table for table in (landmarks, energies, survey, crowded, currents, sharp_currents, densities)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", nargs="?", choices=list(TABLES))
    parser.add_argument("--seed", type=int, help="of the random rings in survey, crowded and sharp_currents")
    options = parser.parse_args()
    if options.seed is not None:
        TABLES |= {
            table.__name__: functools.partial(table, options.seed) for table in (survey, crowded, sharp_currents)
        }
    met = []
    for name in [options.table] if options.table else TABLES:
        print(f"\n## {name}\n")
        met += TABLES[name]()
    sys.exit(0 if all(met) else 1)
