"""Pair forces, mixtures, fermions, the hard core and the infinite line against exact results.

    python benchmarks/gases.py                        every kind, with one random case of each
    python benchmarks/gases.py fermions hard-core     some kinds
    python benchmarks/gases.py line --random 5 --seed 3 --cases 0      only random cases

A case must converge to its kind's tolerance, in its time, with a bar that covers the error. The exit status is 1 if
one does not. Lengths are in units of the mean spacing, so that L = N and c = γ.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np
from validation import header, row, verdict

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact, psi


class Case(NamedTuple):
    """`ensemble` goes to `ground_state`. The exact `energy` is known to within `error`."""

    name: str
    hamiltonian: Any
    ensemble: dict[str, Any]
    energy: float
    current: float | None = None
    error: float = 0.0


@attrs.frozen
class Jastrow:
    length: float
    coupling: float
    force: Callable

    def terms(self) -> cm.Operator:
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2) + cm.pair(self.force)


def jastrow(N: int, coupling: float) -> Case:
    ring = exact.jastrow_ring(N, N, coupling)
    return Case(f"N = {N}, c = {coupling:g}", Jastrow(N, coupling, ring.pair), {"particles": N}, ring.energy)


def soft_core(N: int, coupling: float, strength: float, reach: float, barrier: float, flux: float) -> Case:
    force = {"coupling": coupling, "strength": strength, "range": reach}
    ring = cm.hamiltonian("soft-core-ring", length=N, **force, barrier=barrier, flux=flux)
    few = exact.few_body(N, N, coupling, barrier, flux, pair=ring.force)
    name = f"N = {N}, c = {coupling:g}, strength {strength:g}, range {reach:g}, U₀ = {barrier:g}, Ω = {flux:g}"
    return Case(name, ring, {"particles": N}, few.energy, few.current, few.energy_error)


def equal(a: int, b: int, coupling: float) -> Case:
    N, couplings = a + b, dict.fromkeys(["coupling_a", "coupling_b", "coupling_ab"], coupling)
    ring, energy = cm.hamiltonian("mixture", length=N, **couplings), exact.bethe_ring(N, N, coupling)
    return Case(f"{a} + {b}, c = {coupling:g}", ring, {"particles": {"a": a, "b": b}}, energy)


def independent(a: int, b: int, c_a: float, c_b: float, mass_ratio: float = 1, flux_a: float = 0) -> Case:
    L, couplings = a + b, {"coupling_a": c_a, "coupling_b": c_b, "coupling_ab": 0}
    ring = cm.hamiltonian("mixture", length=L, **couplings, mass_ratio=mass_ratio, flux_a=flux_a)
    energy = exact.bethe_ring(a, L, c_a, flux_a) + exact.bethe_ring(b, L, c_b * mass_ratio) / mass_ratio
    name = f"{a} + {b}, c_a = {c_a:g}, c_b = {c_b:g}, mass ratio {mass_ratio:g}, Ω_a = {flux_a:g}"
    return Case(name, ring, {"particles": {"a": a, "b": b}}, energy, -4 * math.pi * a * flux_a / L**2)


def fermions(up: int, down: int, coupling: float, flux: float = 0) -> Case:
    L, particles = up + down, {"up": up, "down": down}
    ring = cm.hamiltonian("gaudin-yang", length=L, coupling=coupling, flux=flux)
    gas, name = exact.gaudin_yang(particles, L, coupling, flux), f"{up} + {down}, c = {coupling:g}, Ω = {flux:g}"
    return Case(name, ring, {"particles": particles}, gas.energy, gas.current if flux else None)


def hard_core(N: int, barrier: float, flux: float) -> Case:
    ring = cm.hamiltonian("barrier-ring", length=N, coupling=math.inf, barrier=barrier, flux=flux)
    gas = exact.tonks(N, N, barrier, flux)
    return Case(f"N = {N}, U₀ = {barrier:g}, Ω = {flux:g}", ring, {"particles": N}, gas.energy, gas.current)


def line(gamma: float, density: float = 1) -> Case:
    gas = cm.hamiltonian("lieb-liniger", length=math.inf, coupling=gamma * density)
    energy = exact.lieb_liniger(gamma).energy * density**3
    return Case(f"γ = {gamma:g}, ρ = {density:g}", gas, {"density": density}, energy)


class Draw:
    """Random arguments, to two digits."""

    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def count(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    def size(self, least: float, most: float) -> float:
        return float(f"{least * (most / least) ** self.rng.random():.2g}")

    def flux(self) -> float:
        return round(self.rng.uniform(0, 0.45), 2)


class Kind(NamedTuple):
    """`case` takes each row of `arguments`, and the rows that `drawn` returns."""

    against: str
    tolerance: float
    case: Callable[..., Case]
    arguments: list[tuple]
    drawn: Callable[[Draw], tuple]
    most_seconds: float = 400


KINDS = {
    "jastrow": Kind(
        "the closed form",
        1e-4,
        jastrow,
        [(4, 0.5), (8, 0.3), (12, 0.4), (16, 0.2), (6, 4)],
        lambda draw: (draw.count(2, 16), draw.size(0.05, 0.4)),  # the energy passes through zero at cL = 12
    ),
    "soft-core": Kind(
        "few-body",
        3e-4,
        soft_core,
        [(2, 1, 5, 0.4, 2, 0.25), (2, 0, 20, 0.3, 0.5, 0.4), (3, 2, 4, 0.5, 1, 0.2), (3, 5, -2, 0.4, 3, 0.1)],
        lambda draw: (draw.count(2, 3), *map(draw.size, (0.1, 1, 0.2, 0.3), (10, 20, 0.8, 5)), draw.flux()),
    ),
    "equal-bosons": Kind(
        "Bethe",
        3e-4,
        equal,
        [(2, 1, 5), (6, 6, 2), (7, 3, 0.5), (5, 1, 10)],
        lambda draw: (draw.count(1, 8), draw.count(1, 8), draw.size(0.1, 20)),
    ),
    "independent-bosons": Kind(
        "the sum of two rings",
        1e-3,
        independent,
        [(3, 2, 1, 2), (5, 5, 1, 1), (6, 3, 0.5, 2), (4, 3, 1, 0.5, 2, 0.2)],
        lambda draw: (draw.count(2, 6), draw.count(2, 6), *map(draw.size, (0.1, 0.1, 0.5), (3, 3, 2)), draw.flux()),
    ),
    "fermions": Kind(
        "Gaudin-Yang",
        2e-3,
        fermions,
        [(1, 1, 2, 0.2), (3, 1, 4), (3, 3, 1, 0.1), (2, 2, 2), (5, 3, 2), (5, 5, 2), (3, 2, 10, 0.3)],
        lambda draw: (draw.count(1, 5), draw.count(1, 5), draw.size(0.3, 20), draw.flux()),
    ),
    "hard-core": Kind(
        "Tonks",
        1e-4,
        hard_core,
        [(2, 1, 0.3), (5, 3, 0.2), (10, 2, 0.25), (16, 0.5, 0.4)],
        lambda draw: (draw.count(2, 16), draw.size(0.2, 20), draw.flux()),
    ),
    "line": Kind(
        "Lieb-Liniger",
        1e-5,
        line,
        [(0.1, 1), (3, 2), (20, 0.5), (200, 1)],
        lambda draw: (draw.size(0.01, 300), draw.size(0.01, 100)),
        most_seconds=120,
    ),
}


def solve(case: Case, kind: Kind) -> cm.Result:
    """One cold call, which is interrupted once it has taken too long."""

    def watch(progress: cm.Progress) -> None:
        if progress.seconds > kind.most_seconds:
            raise KeyboardInterrupt

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.ConvergenceWarning)
        return cm.ground_state(case.hamiltonian, **case.ensemble, tolerance=kind.tolerance, callback=watch)


def table(kind: Kind, rows: list[tuple]) -> list[bool]:
    header("Case", "D", "error", "bar", "error of I/I₀", "its bar", "CPU s", "status")
    errors, covered, seconds, converged = [], [], [], []
    for case in (kind.case(*arguments) for arguments in rows):
        result, size, flows = solve(case, kind), abs(case.energy), ["", ""]
        error = result.energy - case.energy
        errors.append(max(abs(error) - case.error, 0) / size)
        covered.append(abs(error) <= result.energy_error + case.error)
        seconds.append(result.seconds)
        converged.append(result.converged)
        if case.current:
            unit = 4 * math.pi / result.length**2
            flows = [f"{flow / unit:.1e}" for flow in (result.current - case.current, result.current_error)]
        numbers = (f"{number / size:.1e}" for number in (error, result.energy_error))
        row(case.name, result.bond_dim, *numbers, *flows, f"{result.seconds:.0f}", result.status)
    print()
    return [
        verdict("largest error", max(errors), 0, kind.tolerance),
        verdict("share converged", float(np.mean(converged)), 1, 1),
        verdict("share inside their bars", float(np.mean(covered)), 1, 1),
        verdict("most CPU seconds", max(seconds), 0, kind.most_seconds),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--cases", type=int, help="only so many of each kind's fixed cases")
    parser.add_argument("--random", type=int, default=1, help="random cases of each kind")
    parser.add_argument("--seed", type=int, default=0)
    options, met = parser.parse_args(), []
    if unknown := set(options.kinds) - KINDS.keys():
        parser.error(f"unknown kind {unknown.pop()!r}; choose from {', '.join(KINDS)}")
    for name in options.kinds or KINDS:
        kind, draw = KINDS[name], Draw(options.seed, list(KINDS).index(name))
        if rows := kind.arguments[: options.cases] + [kind.drawn(draw) for _ in range(options.random)]:
            print(f"\n## {name}, against {kind.against}, with tolerance={kind.tolerance:g}\n")
            met += table(kind, rows)
    return 0 if met and all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
