"""Observables and their error bars against exact gases: the tables of docs/observables.md.

    python benchmarks/observables.py                      all tables, about five minutes of CPU time
    python benchmarks/observables.py coverage --seed 7    one table, on other random cases

It exits with 1 if a target is missed.
"""

import argparse
import hashlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np
from exact_correlations import CELLS, Bethe, Ideal, Tonks
from scipy import integrate, stats

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact, junction, psi

HARD_CORE = 1e4  # γ
KINDS = "Tonks, barrier", "Tonks", "Bethe", "ideal, barrier", "Tonks, bump", "Tonks, barrier, mean N"

options = argparse.Namespace(cache=None)


class Ring(NamedTuple):
    """A point barrier at 0, and a smooth bump of the width `spread` a third of the way round."""

    length: float
    coupling: float
    barrier: float = 0.0
    flux: float = 0.0
    height: float = 0.0
    spread: float = 1.0

    def potential(self, x):
        cosine = np.cos(2 * np.pi * (x / self.length - 1 / 3))
        return self.height * np.exp((cosine - 1) * (self.length / (2 * np.pi * self.spread)) ** 2)

    def terms(self):
        n, bump = psi.dag * psi, cm.profile(self.potential) if self.height else 0
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2 + bump * n) + junction(self.barrier * n)


def solved(ring: Ring, **arguments) -> cm.Result:
    if options.cache is None:
        return cm.ground_state(ring, **arguments)
    path = options.cache / f"{hashlib.sha256(repr((ring, arguments)).encode()).hexdigest()[:16]}.h5"
    if not path.exists():
        cm.save(cm.ground_state(ring, **arguments), path)
    return cm.load(path)


def random_cases(seed: int, count: int) -> Iterator[tuple]:
    """The kind, the ring, the solver's arguments and the exact gas."""
    rng = np.random.default_rng(seed)
    for index in range(count):
        kind, L = KINDS[index % len(KINDS)], float(10 ** rng.uniform(0, 2))
        N = int(rng.integers(3, 5) if kind == "Bethe" else rng.integers(2, 21))
        gamma = {"Tonks": HARD_CORE, "ideal": 0.0, "Bethe": float(10 ** rng.uniform(-0.5, 1.5))}[kind[:5]]
        strength, flux = float(10 ** rng.uniform(-1, 1)), float(rng.uniform(0, 0.4) * rng.integers(2))
        ring = Ring(L, gamma * N / L)
        if "barrier" in kind:
            ring = ring._replace(barrier=strength * (N if gamma else 10) / L, flux=flux)
        elif "bump" in kind:
            ring = ring._replace(height=strength * (N / L) ** 2, spread=float(rng.uniform(0.2, 1)) * L / N, flux=flux)
        arguments = {"particles": N, "tolerance": float(rng.choice([3e-3, 1e-3, 3e-4])), "bond_dim": 12}
        if "mean" in kind:
            arguments = {"mean_particles": N, "tolerance": 1e-2, "bond_dim": 8}
        if kind == "Bethe":
            yield kind, ring, arguments, Bethe(N, L, ring.coupling)
        else:
            yield kind, ring, arguments, (Tonks if gamma else Ideal)(N, L, ring.barrier, ring.flux, ring.potential)


def coverage() -> bool:
    print("| Gas | N | D | density | g₁ | g₂ | S(k) |\n|---|---|---|---|---|---|---|")
    rng, shares, ratios = np.random.default_rng([options.seed, 1]), [], []
    for kind, ring, arguments, gas in random_cases(options.seed, options.cases):
        result, n = solved(ring, **arguments), np.arange(1, 2 * gas.particles + 1)
        x, *y = rng.choice(CELLS, 41, replace=False) * ring.length / CELLS
        questions = {"density": [np.array(y)], "g1": [x, np.array(y)], "g2": [x, np.array(y)], "structure_factor": [n]}
        cells = []
        for name, where in questions.items():
            value, bar = getattr(result, name)(*where, errors=True)
            error, unit = (
                np.abs(value - getattr(gas, name)(*where)),
                gas.particles / ring.length if name == "density" else 1,
            )
            shares.append(np.mean(error <= bar))
            ratios.append(bar.mean() / error.mean())
            cells.append(f"{shares[-1]:.0%}, {error.max() / unit:.1e}, {bar.max() / unit:.1e}")
        print(f"| {kind} | {gas.particles} | {result.bond_dim} | {' | '.join(cells)} |", flush=True)
    print("Each cell: the points covered, the largest error and the largest bar, the density's as shares of N/L.")
    shares, ratios = np.reshape(shares, (-1, 4)), np.reshape(ratios, (-1, 4))
    print("covered:", *(f"{share:.1%}" for share in shares.mean(0)))
    print("in the worst case:", *(f"{share:.0%}" for share in shares.min(0)))
    print("median of bar/error:", *(f"{ratio:.1f}" for ratio in np.median(ratios, 0)))
    return bool((shares.mean(0) >= 0.9).all())


def uniform() -> bool:
    """At default settings."""
    print("| N | γ | D | density: largest error | with the link | largest bar | S(k) |\n|---|---|---|---|---|---|---|")
    met = True
    for N, gamma in [(4, 10.0), (12, HARD_CORE), (24, 1.0), (60, 10.0)]:
        result, n = solved(Ring(N, gamma), particles=N), np.arange(1, 3 * N)
        x = np.linspace(0, N, 40 * N)
        density, bar = result.density(x, errors=True)
        linked = attrs.evolve(result, solution=attrs.evolve(result._solution, state=result.ladder[-1].state)).density(x)
        miss = np.abs(result.structure_factor(n) - np.minimum(n / N, 1)).max() if gamma == HARD_CORE else 0.0
        cells = " | ".join(f"{np.abs(part).max():.2%}" for part in (density - 1, linked - 1, bar))
        cells += f" | {miss:.1e}" if miss else " |"
        print(f"| {N} | {gamma:g} | {result.bond_dim} | {cells} |", flush=True)
        met &= bar.max() < 0.05 and miss < 0.02
    return met


def ideal() -> bool:
    print("| N | U₀L | 1 − condensate fraction | entropy: largest error |\n|---|---|---|---|")
    met = True
    for N, barrier in [(10, 0.0), (6, 5.0), (200, 20.0)]:
        result, stops = solved(Ring(1.0, 0.0, barrier), particles=N, tolerance=1e-3), [0.2, 0.45, 0.8]
        shares = [integrate.quad(exact.ideal(1, 1.0, barrier).density, 0.1, stop)[0] for stop in stops]
        miss = np.abs(result.entanglement_entropy(0.1, stops) - [stats.binom(N, p).entropy() for p in shares]).max()
        depletion = 1 - result.condensate_fraction()
        print(f"| {N} | {barrier:g} | {depletion:.1e} | {miss:.1e} |", flush=True)
        met &= depletion < 0.01 and miss < 0.01
    return met


def luttinger() -> bool:
    print("| γ | Bethe's K | error | bar | CPU seconds |\n|---|---|---|---|---|")
    met = True
    for gamma in (0.5, 2.0, 10.0, 50.0):
        found, true = cm.luttinger(Ring(24.0, gamma), particles=24), exact.lieb_liniger(gamma).luttinger_parameter
        error, seconds = found.K / true - 1, sum(result.seconds for result in found.results)
        print(f"| {gamma:g} | {true:.4f} | {error:+.3%} | {found.K_error / true:.2%} | {seconds:.0f} |", flush=True)
        met &= abs(error) < 0.01 and abs(found.K - true) <= found.K_error
    return met


def main() -> None:
    tables = {table.__name__: table for table in (coverage, uniform, ideal, luttinger)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", nargs="?", choices=tables)
    parser.add_argument("--seed", type=int, default=2, help="of the random cases")
    parser.add_argument("--cases", type=int, default=18)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the solved results")
    parser.parse_args(namespace=options)
    warnings.simplefilter("ignore", cm.ConvergenceWarning)  # the bars must hold short of a tolerance too
    missed = [name for name, table in tables.items() if options.table in (None, name) and not table()]
    if missed:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main()
