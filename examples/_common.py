"""What the examples of the paper's figures share: the command line, a store of finished runs, and the drawing."""

import argparse
import hashlib
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import cmpsmanifold as cm

LENGTH = 120
CURRENT_UNIT = 4 * np.pi / LENGTH**2


def ring(gamma: float, strength: float, flux: float = 0.0, particles: int = 18) -> cm.Hamiltonian:
    """The paper's ring, from γ = c/ρ and the barrier's strength λ = U₀L/2π."""
    coupling, barrier = gamma * particles / LENGTH, 2 * np.pi * strength / LENGTH
    return cm.hamiltonian("barrier-ring", length=LENGTH, coupling=coupling, barrier=barrier, flux=flux)


def dilute_ring(particles: int) -> cm.Hamiltonian:
    """The paper's other ring: ρ = 1/8, γ = 80 and Λ = U₀/2ρ = 4."""
    return cm.hamiltonian("barrier-ring", length=8 * particles, coupling=10, barrier=1)


class Example:
    """One run of an example. It keeps what it solves in `runs`, so that a second run only draws."""

    def __init__(self, description: str) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="a few rough points, in seconds")
        parser.add_argument("--output", type=Path, default=Path("."), help="folder for the pictures and the runs")
        options = parser.parse_args()
        self.quick, self.output, self.runs = options.quick, options.output, options.output / "runs"
        self.runs.mkdir(parents=True, exist_ok=True)
        warnings.simplefilter("ignore", cm.ConvergenceWarning)  # each status is printed, and marked in the pictures

    def file(self, problem: object, suffix: str) -> Path:
        """A name that changes with the problem and with the version of the library."""
        return self.runs / (hashlib.sha256(repr((problem, cm.__version__)).encode()).hexdigest()[:16] + suffix)

    def ground_state(
        self, hamiltonian: cm.Hamiltonian, initial: cm.Result | None = None, **arguments: Any
    ) -> cm.Result:
        return self._kept(cm.ground_state, hamiltonian, initial, arguments)

    def spectrum(self, hamiltonian: cm.Hamiltonian, levels: int, **arguments: Any) -> cm.Spectrum:
        return self._kept(cm.spectrum, hamiltonian, None, arguments | {"levels": levels})

    def _kept(self, solve: Any, hamiltonian: cm.Hamiltonian, initial: Any, arguments: dict[str, Any]) -> Any:
        file = self.file((hamiltonian, arguments), ".h5")
        if not file.exists():
            result = solve(hamiltonian, initial=initial, **arguments)
            if result.status is cm.Status.INTERRUPTED:
                raise SystemExit("interrupted; run it again to continue")
            cm.save(result, file)
        result = cm.load(file)
        print(f"{hamiltonian}: {result}, {result.seconds:.1f} CPU seconds", flush=True)
        return result

    def curve(self, rings: list[cm.Hamiltonian], **arguments: Any) -> list[cm.Result]:
        """One ring at several fluxes. Each solve takes the one before as its start, and so needs no new search."""
        results: list[cm.Result] = []
        for hamiltonian in rings:
            results.append(self.ground_state(hamiltonian, results[-1] if results else None, **arguments))
        return results

    def amplitude(self, hamiltonian: cm.Hamiltonian, **arguments: Any) -> tuple[float, float, bool]:
        """α, its error, and whether it converged."""
        file = self.file((hamiltonian, arguments), ".json")
        if not file.exists():
            found = cm.current_amplitude(hamiltonian, **arguments)
            if any(result.status is cm.Status.INTERRUPTED for result in found.results):
                raise SystemExit("interrupted; run it again to continue")
            solves = [{"flux": flux, "seconds": r.seconds} for flux, r in zip(found.fluxes, found.results, strict=True)]
            record = {"value": found.value, "error": found.error, "converged": found.converged, "solves": solves}
            file.write_text(json.dumps(record))
        record = json.loads(file.read_text())
        value, error, converged = record["value"], record["error"], record["converged"]
        seconds = sum(solve["seconds"] for solve in record["solves"])
        print(f"{hamiltonian}: α = {value:.4g} ± {error:.2g}, {converged=}, {seconds:.1f} CPU seconds", flush=True)
        return value, error, converged

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.output / f"{name}.png", dpi=90)
        print(f"wrote {self.output / name}.png")


def panels(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(1.5 + 4.2 * columns, 0.4 + 3.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def points(ax: Axes, x: Any, y: Any, errors: Any, converged: Any, line: str = "-", **style: Any) -> None:
    """Points with error bars. An open one did not reach its tolerance."""
    x, y, unmet = np.asarray(x), np.asarray(y), ~np.asarray(converged, dtype=bool)
    bars = np.where(np.isfinite(errors), errors, np.nan)
    colour = ax.errorbar(x, y, bars, fmt="o" + line, markersize=5, capsize=2, linewidth=1, **style)[0].get_color()
    ax.plot(x[unmet], y[unmet], "o", color=colour, markerfacecolor="white", markersize=5, zorder=3)
