"""Random rings from the whole range against the exact solvers, to see how often the error bars hold.

    python benchmarks/campaign.py --seed 2029 --count 200
    python benchmarks/campaign.py --defaults     those with one barrier or none and N ≤ 40, at the default tolerance

Tune on one seed, and report another. It exits with 1 if a target is missed.
"""

import argparse
import math
import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np
from potentials import Ring, solve
from validation import header, row, verdict

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi

TOLERANCE, SECONDS = 1e-3, 25.0
DEFAULT_TOLERANCE, DEFAULT_SECONDS = 1e-4, 60.0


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


class Draw(NamedTuple):
    name: str
    particles: int
    ring: Ring
    rewritten: bool


def drawn(seed: int, count: int) -> Iterator[Draw]:
    """Each family is one that has a reference."""
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")

    for index in range(count):
        family = ("uniform", "few", "strong", "few", "strong", "box", "potential", "barriers")[index % 8]
        length, gamma, strong = between(0.1, 1e3), between(1e-3, 1e4), between(1e3, 1e4)
        flux = float(rng.choice([-1, 1]) * (0.5 - between(1e-4, 0.1)) if rng.random() < 0.5 else rng.uniform(-0.5, 0.5))
        N, gamma = {
            "uniform": (round(between(1, 400)), gamma),
            "few": (int(rng.integers(1, 5)), gamma),
            "strong": (round(between(5, 400)), strong),
            "box": (round(between(2, 400)), gamma),
            "potential": [(2, gamma), (round(between(3, 30)), strong)][rng.integers(2)],
            "barriers": [(2, gamma), (round(between(3, 12)), strong)][rng.integers(2)],
        }[family]
        density, flux, heights, V, shape = N / length, round(flux, 6), [], None, ""
        if family == "potential":
            area, width = between(1e-2, 10) * float(rng.choice([1, 1, -1])), min(between(0.1, 3), N / 8)
            height = area * density**2 / width / math.sqrt(2 * math.pi)
            V = cm.hamiltonian(
                "gaussian-ring", length=length, coupling=0, height=height, width=width / density
            ).potential
            shape = f"Gaussian of area {area:g} and width {width:g}"
        elif family != "uniform":
            number = int(rng.integers(2, 4)) if family == "barriers" else 1
            heights = [math.inf] if family == "box" else [between(1e-3, 1e2) for _ in range(number)]
            shape = "barriers " + ", ".join(f"{height:g}" for height in heights)
        places = [0.0, *np.sort(rng.uniform(0.1, 0.9, 2)).round(2) * length]
        points = tuple((float(x), height * density) for x, height in zip(places, heights, strict=False))
        name = f"γ = {gamma:g}, Ω = {flux:g}, L = {length:g}, {shape or 'uniform'}"
        yield Draw(name, N, Ring(length, gamma * density, flux, points, V), bool(rng.integers(2)))


def is_small_barrier_ring(draw: Draw) -> bool:
    return draw.particles <= 40 and draw.ring.potential is None and len(draw.ring.barriers) <= 1


def campaign(draws: Iterable[Draw], tolerance: float, seconds: float, share: float, most_seconds: float) -> list[bool]:
    """Barriers are in units of the density, and widths in those of the spacing.

    This `share` must converge within `seconds`.
    """
    header("Ring", "N", "D", "error", "bar", "error of I/I₀", "bar", "CPU s", "status", "miss, in bars")
    energies, currents, ratios, quick = [], [], [], []
    for draw in draws:
        hamiltonian = Rewritten(draw.ring) if draw.rewritten else draw.ring
        result, truth = solve(hamiltonian, draw.particles, tolerance, most_seconds), draw.ring.reference(draw.particles)
        error, flow = abs(result.energy - truth.energy), abs(result.current - truth.current)
        quick.append(result.converged and result.seconds < seconds)
        misses = len(energies), len(currents)
        if math.isfinite(result.energy_error):
            energies.append(max(error - truth.error, 0) / result.energy_error)
            ratios.append(result.energy_error / max(error, 1e-300))
            if result.current_error:
                currents.append(max(flow - truth.current_error, 0) / result.current_error)
        scale, unit = abs(truth.energy) or 1.0, 4 * math.pi / result.length**2
        numbers = error / scale, result.energy_error / scale, flow / unit, result.current_error / unit
        cells = (f"{number:.1e}" for number in numbers)
        miss = max([*energies[misses[0] :], *currents[misses[1] :]], default=0.0)
        row(
            draw.name,
            draw.particles,
            result.bond_dim,
            *cells,
            f"{result.seconds:.0f}",
            result.status,
            f"{miss:.2f}" * (miss > 1),
        )
    print()
    return [
        verdict("share of energies inside their bars", float(np.mean(np.array(energies) <= 1)), 0.98, 1),
        verdict("share of currents inside their bars", float(np.mean(np.array(currents) <= 1)), 0.98, 1),
        verdict("largest miss, in bars", max(*energies, *currents), 0, 2),
        verdict("median of the energy's bar over its error", float(np.median(ratios)), 0, 5),
        verdict(f"share converged within {seconds:g} CPU seconds", float(np.mean(quick)), share, 1),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=2029)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--defaults", action="store_true", help="time the default tolerance on the simpler rings")
    parser.add_argument(
        "--most-seconds", type=float, help="stop a solve here, and not at the target; it has no bars then"
    )
    options = parser.parse_args()
    rings = drawn(options.seed, options.count)
    if options.defaults:
        aims = filter(is_small_barrier_ring, rings), DEFAULT_TOLERANCE, DEFAULT_SECONDS, 1.0
    else:
        aims = rings, TOLERANCE, SECONDS, 0.95
    sys.exit(0 if all(campaign(*aims, options.most_seconds or aims[2])) else 1)
