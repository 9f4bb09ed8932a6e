"""Random gases from the whole range against the exact solvers, to see how often the error bars hold.

    python benchmarks/campaign.py --seed 2029 --count 300
    python benchmarks/campaign.py --defaults     rings with one barrier or none and N ≤ 40, at the default tolerance

Each gas is one cold call, with the tolerance 1e-3, 3e-4 or the default. The exit status is 1 unless the bars cover 98%
of the energies and of the currents, no miss is over two bars, and the median bar is under five times the error.
"""

import argparse
import math
import sys
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
import traps
from potentials import Ring, solve
from references import Reference
from validation import header, row, verdict

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi

TOLERANCES = 1e-3, 3e-4, 1e-4
FAMILIES = "uniform", "few", "strong", "few", "strong", "box", "potential", "barriers", "well", "potential", "trap"


@attrs.frozen
class Rewritten:
    """The same ring as a plugin might state it, with the flux inside its derivative and no field for it."""

    ring: Ring

    @property
    def length(self) -> float:
        return self.ring.length

    def terms(self) -> cm.Operator:
        moving = dpsi - 2j * math.pi * self.ring.flux / self.length * psi
        return self.ring.terms() + bulk(moving.dag * moving - dpsi.dag * dpsi)


@attrs.frozen
class Gaussian:
    """On a ring of this length."""

    length: float
    centre: float
    height: float
    width: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        images = (x - self.centre + self.length / 2) % self.length + self.length * np.array([-1.5, -0.5, 0.5])[:, None]
        return self.height * np.exp(-(images**2) / (2 * self.width**2)).sum(0)


class Draw(NamedTuple):
    """A gas with two ends comes with its `energy`, and a `ring` has a reference."""

    name: str
    particles: int
    hamiltonian: Any
    ring: Ring | None = None
    energy: Reference | None = None

    def reference(self) -> Reference:
        return self.energy or self.ring.reference(self.particles)


def random_ring(rng: np.random.Generator, family: str) -> Draw:
    """Barriers are in units of the density, and widths in those of the spacing. Each family has a reference."""

    def between(low: float, high: float) -> float:
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")

    length, gamma, strong = between(0.1, 1e3), between(1e-3, 1e4), between(1e3, 1e4)
    flux = float(rng.choice([-1, 1]) * (0.5 - between(1e-4, 0.1)) if rng.random() < 0.5 else rng.uniform(-0.5, 0.5))
    N, gamma = {
        "uniform": (round(between(1, 400)), gamma),
        "few": (int(rng.integers(1, 5)), gamma),
        "strong": (round(between(5, 400)), strong),
        "box": (round(between(2, 400)), gamma),
        "potential": [(2, gamma), (round(between(3, 30)), strong)][rng.integers(2)],
    }.get(family, [(2, gamma), (round(between(3, 12)), strong)][rng.integers(2)])
    density, flux, V, shapes = N / length, round(flux, 6), None, []
    if family in ("potential", "well"):
        sign = -1 if family == "well" else float(rng.choice([1, 1, -1]))
        area, width, centre = sign * between(1e-2, 10), min(between(0.1, 3), N / 8), round(rng.uniform(), 2)
        V = Gaussian(length, centre * length, area * density**2 / width / math.sqrt(2 * math.pi), width / density)
        shapes.append(f"Gaussian of area {area:g} and width {width:g} at {centre:g} L")
    number = {"uniform": 0, "potential": 0, "barriers": int(rng.integers(2, 4))}.get(family, 1)
    heights = [math.inf] if family == "box" else [between(1e-3, 1e2) for _ in range(number)]
    shapes += ["barriers " + ", ".join(f"{height:g}" for height in heights)] * bool(heights)
    places = [0.0, *np.sort(rng.uniform(0.1, 0.9, 2)).round(2) * length]
    points = tuple((float(x), height * density) for x, height in zip(places, heights, strict=False))
    ring = Ring(length, gamma * density, flux, points, V)
    name = f"γ = {gamma:g}, Ω = {flux:g}, L = {length:g}, {' and '.join(shapes) or 'uniform'}"
    return Draw(name, N, Rewritten(ring) if rng.integers(2) else ring, ring)


def drawn(seed: int, count: int) -> Iterator[Draw]:
    for index in range(count):
        rng, family = np.random.default_rng([seed, index]), FAMILIES[index % len(FAMILIES)]
        if family == "trap":
            case = traps.random_case(rng, index)
            yield Draw(case.name, case.particles, case.gas, energy=Reference("exact", case.energy, error=case.rounding))
        else:
            yield random_ring(rng, family)


def is_small_barrier_ring(draw: Draw) -> bool:
    return bool(draw.ring and draw.particles <= 40 and draw.ring.potential is None and len(draw.ring.barriers) <= 1)


def campaign(runs: Iterable[tuple[Draw, float]], most_seconds: float) -> list[bool]:
    """Of gases and their tolerances. A solve is stopped after so many seconds, and then has no bars."""
    header("Gas", "N", "tolerance", "D", "error", "bar", "error of I/I₀", "bar", "CPU s", "status", "miss, in bars")
    energies, currents, ratios, seconds, converged = [], [], [], [], []
    for draw, tolerance in runs:
        result, truth = solve(draw.hamiltonian, draw.particles, tolerance, most_seconds), draw.reference()
        error, flow = abs(result.energy - truth.energy), abs(result.current - truth.current)
        seconds.append(result.seconds)
        converged.append(result.converged)
        before = len(energies), len(currents)
        if math.isfinite(result.energy_error):
            energies.append(max(error - truth.error, 0) / result.energy_error)
            ratios.append(result.energy_error / max(error, 1e-300))
            if result.current_error:
                currents.append(max(flow - truth.current_error, 0) / result.current_error)
        scale, unit = abs(truth.energy) or 1.0, 4 * math.pi / result.length**2
        numbers = error / scale, result.energy_error / scale, flow / unit, result.current_error / unit
        miss = max([*energies[before[0] :], *currents[before[1] :]], default=0.0)
        cells = *(f"{number:.1e}" for number in numbers), f"{result.seconds:.1f}", result.status
        row(draw.name, draw.particles, tolerance, result.bond_dim, *cells, f"{miss:.2f}" if miss > 1 else "")
    print(f"\n{sum(converged)} of {len(converged)} converged within {most_seconds:g} CPU seconds")
    print(f"CPU seconds: median {np.median(seconds):.1f}, nine in ten under {np.quantile(seconds, 0.9):.1f}")
    return [
        verdict("share of energies inside their bars", float(np.mean(np.array(energies) <= 1)), 0.98, 1),
        verdict("share of currents inside their bars", float(np.mean(np.array(currents) <= 1)), 0.98, 1),
        verdict("largest miss, in bars", max(*energies, *currents), 0, 2),
        verdict("median of the energy's bar over its error", float(np.median(ratios)), 0, 5),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=2029)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--defaults", action="store_true", help="time the default tolerance on the simpler rings")
    parser.add_argument("--most-seconds", type=float, default=120.0, help="stop a solve here; it has no bars then")
    options = parser.parse_args()
    gases = drawn(options.seed, options.count)
    if options.defaults:
        runs = ((draw, TOLERANCES[-1]) for draw in gases if is_small_barrier_ring(draw))
    else:
        runs = ((draw, TOLERANCES[index % len(TOLERANCES)]) for index, draw in enumerate(gases))
    sys.exit(0 if all(campaign(runs, options.most_seconds)) else 1)
