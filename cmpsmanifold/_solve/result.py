"""What a ground-state search returns."""

from __future__ import annotations

import math
from typing import Any

import attrs

from .._base.arrays import Array
from .._base.display import current_unit, heading, record_html, shown, with_error
from .._measure.observables import Observables
from .._method.settings import Settings
from .._method.solution import Found, Rung, Solution
from .._method.status import Status
from .._model.model import Model
from .._model.normal_form import traits_of
from .chemical_potential import Estimate, from_neighbours, without_solving


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class Searched:
    """What a result and a spectrum tell of their search."""

    status: Status
    hamiltonian: str
    parameters: dict[str, Any]
    settings: Settings
    history: Array
    evaluations: int
    seconds: float
    version: str

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history)

    def _framed(self, rows: dict[str, str], level: Solved) -> dict[str, str]:
        """The rows of a summary, between the status and the work."""
        steps = (
            f"iterations of {self.settings.optimiser}" if level.method == "uniform" else "passes of the ordered cMPS"
        )
        return {
            "status": f"{self.status}: {self.status.explanation}",
            **rows,
            "bond dimension D": f"{level.bond_dim}",
            "work": f"{self.iterations} {steps}, {self.seconds:.1f} CPU seconds",
        }

    def _html(self, rows: dict[str, str]) -> str:
        title = heading(self.hamiltonian, self.parameters)
        return record_html(title if self.converged else f"{title} (NOT CONVERGED)", rows)


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class Solved(Observables):
    """What a result and a level share."""

    energy: float
    energy_error: float
    current: float
    current_error: float
    particles: float
    error_parts: dict[str, dict[str, float]] = attrs.field(factory=dict)
    _solution: Solution

    @property
    def _model(self) -> Model:
        return self._solution.model

    @property
    def method(self) -> str:
        """The kind of cMPS that was used: "uniform" or "ordered"."""
        return self._solution.method

    @property
    def state(self) -> Any:
        """The best single state of the run. On a ring it is a `CMPS`."""
        return self._solution.state

    @property
    def epsilon(self) -> float:
        """The last regularisation."""
        return self._solution.epsilon

    @property
    def ladder(self) -> tuple[Rung, ...]:
        """The optimum at each bond dimension on the way."""
        return self._solution.ladder

    @property
    def bond_dim(self) -> int:
        return self.state.bond_dim

    @property
    def length(self) -> float:
        return self.state.length

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species, in the order of `state.R`. Empty for plain `psi`."""
        return tuple(each.name for each in self._model.species)

    @property
    def currents(self) -> dict[str, float]:
        """The current of each named species."""
        each = self.ladder[-1].currents if self._model.is_mixture else [self.current] * len(self.species)
        return dict(zip(self.species, each, strict=True))

    @property
    def current_errors(self) -> dict[str, float]:
        """Their error bars. A mixture's `current_error` is made to cover each species as well as their sum."""
        return dict.fromkeys(self.species, self.current_error)

    def _current_rows(self) -> dict[str, str]:
        """For a summary. Only a ring has a current."""
        if self._model.window or self._model.infinite:
            return {}
        unit, error = current_unit(self.length), self.current_error
        each = self.currents if self._model.is_mixture else {}
        return {
            "current I": with_error(self.current, error),
            "I/I₀ (I₀ = 4π/L²)": with_error(self.current / unit, error / unit),
            **{f"current of {name}": with_error(current, error) for name, current in each.items()},
        }


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class Result(Searched, Solved):
    """A ground state, with its error bars and how it was found.

    `energy` is ⟨H⟩ without −μN, and `current` is −(1/2π) ∂E/∂Ω. Their errors are absolute estimates of the distance
    to the exact values, and `error_parts["energy"]` and `error_parts["current"]` are the named parts that add up to
    them. `parts` add up to `energy`. `history` has a row for each iteration, with the fields of `Progress`.
    `hamiltonian` and `parameters` are the plugin's name and fields, and `seconds` is the CPU time.

    In a mixture, `particles` and `current` are sums over the species, and `chemical_potential` is their mean.
    On the infinite line, `energy`, `particles`, `parts` and the energy's errors are per unit length.
    """

    parts: dict[str, float]
    _multiplier: float | None = None
    _chemical_potential: Estimate | None = None

    @property
    def _found(self) -> tuple[Found, ...]:
        numbers = {name: getattr(self, name) for name in ("energy", "current", "particles", "status", "parts")}
        errors = self.error_parts or {"energy": {"unknown": self.energy_error}}
        return (Found(**numbers, solution=self._solution, errors=errors, chemical_potential=self._multiplier),)

    def _mu(self, *, solve: bool) -> Estimate:
        """The chemical potential. Without `solve`, its error is NaN where it would take further solves."""
        if solve and self.settings.particles and self._chemical_potential is None:
            object.__setattr__(self, "_chemical_potential", from_neighbours(self._found[0], self.settings))
        return self._chemical_potential or without_solving(self._found[0], self.settings)

    @property
    def chemical_potential(self) -> float:
        """∂E/∂N. At exactly N it is (E(N+1) − E(N−1))/2, from solves that are made when it is first read."""
        return self._mu(solve=True).value

    @property
    def chemical_potential_error(self) -> float:
        """Its absolute error. It is zero at a given μ, and infinite if a solve that it needs has failed."""
        return self._mu(solve=True).error

    @property
    def degenerate(self) -> bool:
        """Whether two windings cross here, at half flux. The current is then that of one of them, or of a mixture."""
        traits = traits_of(self._model)
        if traits.model.is_mixture:  # time reversal would turn the current round
            symmetric = traits.time_reversal and traits.uniform and not (traits.model.fluxes % 0.5).any()
            return symmetric and abs(traits.circulation(self.current, 1)) > 0.1
        return traits.levels_cross(self.particles)

    @property
    def energy_density(self) -> float:
        """The energy per unit length, of the line or of a ring."""
        return self.energy if self._model.infinite else self.energy / self.length

    @property
    def energy_density_error(self) -> float:
        return self.energy_error if self._model.infinite else self.energy_error / self.length

    def summary(self) -> dict[str, Any]:
        """The numbers and the status as plain values, under their attribute names. It reads `chemical_potential`."""
        return self._summary(solve=True)

    def _summary(self, *, solve: bool) -> dict[str, Any]:
        plain = dict(zip(CHEMICAL_POTENTIAL, self._mu(solve=solve), strict=True), status=str(self.status))
        return {name: plain[name] if name in plain else getattr(self, name) for name in SUMMARY}

    def __repr__(self) -> str:
        return (
            f"Result(energy={self.energy:.10g} ± {self.energy_error:.2g}, "
            f"current={self.current:.6g} ± {self.current_error:.2g}, particles={self.particles:.8g}, "
            f"bond_dim={self.bond_dim}, status={self.status}{', degenerate' * self.degenerate})"
        )

    def _error_rows(self, name: str) -> dict[str, str]:
        """The named parts of an error bar, the largest first."""
        parts = sorted(self.error_parts.get(name, {}).items(), key=lambda part: -part[1])
        text = ", ".join(f"{part} {size:.2g}" for part, size in parts if size)
        return {f"{name} error's parts": text} if text else {}

    def _rows(self, more: dict[str, str]) -> dict[str, str]:
        """The summary that the command prints and a notebook shows. It has μ only if that takes no further solves."""
        model, currents = self._model, self._current_rows()
        title, energy, number = ("energy density", "E/L", "density") if model.infinite else ("energy", "E", "particles")
        rows = {f"{title} {energy}": with_error(self.energy, self.energy_error), **self._error_rows("energy")}
        rows |= {f"{energy}, {part} part": shown(value, 10) for part, value in self.parts.items() if value}
        if currents:
            rows |= {"E/L": with_error(self.energy_density, self.energy_density_error)}
            rows |= currents | self._error_rows("current")
        if model.window:
            rows["solved within"] = f"x = {model.window[0]:.4g} to {model.window[1]:.4g}"
        if self.degenerate:
            rows["degenerate"] = "two windings with opposite currents cross at this flux"
        rows["density N/L" if model.infinite else "particles N"] = shown(self.particles, 10)
        rows |= {f"{number} of {name}": shown(count, 10) for name, count in self.settings.populations.items()}
        if not math.isnan((mu := self._mu(solve=False)).error):
            rows["mean chemical potential" if model.is_mixture else "chemical potential μ"] = with_error(*mu)
        return self._framed(rows | more, self)

    def _repr_html_(self) -> str:
        return self._html(self._rows({}))


CHEMICAL_POTENTIAL = "chemical_potential", "chemical_potential_error"
SUMMARY = (
    "energy",
    "energy_error",
    "current",
    "current_error",
    "particles",
    *CHEMICAL_POTENTIAL,
    "converged",
    "status",
    "method",
    "bond_dim",
    "epsilon",
    "iterations",
    "evaluations",
    "seconds",
)
