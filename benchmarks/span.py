"""Every flux and the low levels of random rings, against exact results, with the time beside that at zero flux.

    python benchmarks/span.py [--seed 0] [--count 30] [--only INDEX ...]
    python benchmarks/span.py --many

Each ring is solved with default options: at zero flux, at four more fluxes, and for two and three levels at half flux.
The later calls take the first as `initial`, which spares only the search for the parent. So the time of a cold call is
their own plus that of the first, and the table gives that over the first's. `--many` solves 60 particles instead.

The exit status is 1 unless every run converged, every bar covers its error, every current is within 0.3% of the
curve's amplitude, the first gap within 0.5% and the second within 2%.
"""

import argparse
import math
import sys
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

import cmpsmanifold as cm
from cmpsmanifold._span import solve

FLUXES = 0.3, 0.45, 0.499, 0.5
LIMITS = {"energy": 1e-4, "current": 3e-3, "gap": 5e-3, "third": 2e-2}


class Case(NamedTuple):
    """At the density 1, so that the coupling is γ."""

    name: str
    particles: int
    fields: dict[str, float]

    def ring(self, flux: float) -> Any:
        return cm.hamiltonian(self.name, length=float(self.particles), flux=flux, **self.fields)

    def _landscape(self) -> dict[str, Any]:
        fields = self.fields
        if self.name == "gaussian-ring":
            return {"potential": self.ring(0.0).potential}
        second = [(fields["second_at"] * self.particles, fields["second_barrier"])] if self.name == "squid" else []
        return {"barrier": fields["barrier"], "barriers": second}

    def exact(self, flux: float, levels: int) -> tuple[np.ndarray, float, np.ndarray]:
        """The energies, the ground state's current, and the errors of the energies."""
        N, c, landscape = self.particles, self.fields["coupling"], self._landscape()
        if c > 100:
            found = cm.exact.tonks_levels(N, N, flux=flux, levels=levels, coupling=c, **landscape)
            return found.energies, found.currents[0], 15 / c**2 * found.energies
        if levels == 1:
            ground = cm.exact.few_body(N, N, c, flux=flux, **landscape)
            return np.array([ground.energy]), ground.current, np.array([ground.energy_error])
        few = cm.exact.few_body_levels(N, N, c, flux=flux, cutoff=16 if N == 3 else None, **landscape)
        return few.energies, 0.0, few.energy_errors


def drawn(rng: np.random.Generator, index: int) -> Case:
    """Two of three have one point barrier. Exact results exist for up to three particles, and at strong coupling."""
    strong = index % 2 == 0
    N = int(2 * 12.5 ** rng.uniform()) if strong else int(rng.integers(2, 4))
    coupling = rng.choice([math.inf, 10 ** rng.uniform(3.3, 4)]) if strong else 10 ** rng.uniform(-2, 1)
    height = 10 ** rng.uniform(-3, 1.3)
    if index % 3:
        return Case("barrier-ring", N, {"coupling": coupling, "barrier": height})
    N = min(N, 7)
    if index % 12 < 6:
        fields = {"height": 10 ** rng.uniform(-1, 0.8), "width": rng.uniform(0.1, 0.3)}
        return Case("gaussian-ring", N, {"coupling": coupling, **fields})
    fields = {"barrier": height**0.5, "second_barrier": 10 ** rng.uniform(-1, 0.5), "second_at": rng.uniform(0.2, 0.5)}
    return Case("squid", N, {"coupling": coupling, **fields})


def timed(function: Any, *arguments: Any, **options: Any) -> tuple[Any, float]:
    solve._Last.family, begun = None, time.process_time()
    return function(*arguments, **options), time.process_time() - begun


def row(case: Case) -> dict[str, Any]:
    """The largest errors, the largest error over its bar, and the largest ratios of time."""
    N = case.particles
    parent, first = timed(cm.ground_state, case.ring(0.0), particles=N)
    truths = [case.exact(flux, 1) for flux in FLUXES]
    amplitude = max(abs(current) for _, current, _ in truths)
    errors: dict[str, list[float]] = {name: [] for name in LIMITS}
    misses, seconds, converged = [], [], True
    for flux, (energies, current, doubts) in zip(FLUXES, truths, strict=True):
        result, spent = timed(cm.ground_state, case.ring(flux), particles=N, initial=parent)
        seconds.append(spent)
        converged &= result.converged
        errors["energy"].append(abs(result.energy / energies[0] - 1))
        misses.append(abs(result.energy - energies[0]) / (result.energy_error + doubts[0]))
        if flux < 0.5:
            errors["current"].append(abs(result.current - current) / amplitude)
            misses.append(abs(result.current - current) / (result.current_error + doubts[0] / energies[0] * amplitude))
    energies, _, doubts = case.exact(0.5, 3)
    for count, name in ((2, "gap"), (3, "third")):
        levels, spent = timed(cm.spectrum, case.ring(0.5), particles=N, levels=count, initial=parent)
        seconds.append(spent)
        converged &= levels.converged
        gap = energies[count - 1] - energies[0]
        errors[name].append(abs(levels.gaps[-1] / gap - 1))
        misses.append(abs(levels.gaps[-1] - gap) / (levels.gap_errors[-1] + doubts[count - 1]))
    ratios = 1 + np.array(seconds) / first
    times = {"seconds": first, "flux": ratios[:4].max(), "two": ratios[4], "three": ratios[5]}
    return (
        {name: max(values) for name, values in errors.items()} | times | {"miss": max(misses), "converged": converged}
    )


def many() -> bool:
    case, good = Case("barrier-ring", 60, {"coupling": 3000.0, "barrier": 3.0}), True
    truths = {flux: case.exact(flux, 1)[1] for flux in (0.1, 0.25, *FLUXES[:3])}
    amplitude, result = max(map(abs, truths.values())), None
    for flux, current in truths.items():
        result, spent = timed(cm.ground_state, case.ring(flux), particles=60, initial=result)
        error, bar = abs(result.current - current) / amplitude, result.current_error / amplitude
        print(
            f"Ω = {flux}: {result.status}, D = {result.bond_dim}, off by {error:.2%} ± {bar:.2%}, {spent:.0f} s",
            flush=True,
        )
        good &= result.converged and error < min(bar, 0.03)
    return good


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--only", type=int, nargs="+")
    parser.add_argument("--many", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", cm.ConvergenceWarning)
    if options.many:
        return not many()
    rows = []
    for index in options.only or range(options.count):
        case = drawn(np.random.default_rng([options.seed, index]), index)
        rows.append(row(case))
        fields, numbers = (", ".join(f"{k} {v:.3g}" for k, v in each.items()) for each in (case.fields, rows[-1]))
        print(f"{index} {case.name}, N {case.particles}, {fields}: {numbers}", flush=True)
    for name in [name for name in rows[0] if name != "converged"]:
        values = [each[name] for each in rows]
        print(f"{name}: median {np.median(values):.3g}, largest {max(values):.3g}")
    limits = LIMITS | {"miss": 1.0}
    return not all(each["converged"] and all(each[name] <= most for name, most in limits.items()) for each in rows)


if __name__ == "__main__":
    sys.exit(main())
