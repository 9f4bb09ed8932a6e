"""What a ground-state search returns."""

from __future__ import annotations

import math
from typing import Any

import attrs

from .._base.arrays import Array
from .._base.display import assignments, current_unit, record_html, shown, with_error
from .._measure.observables import Observables
from .._method.settings import Settings
from .._method.solution import Found, Rung, Solution
from .._method.status import Status
from .._model.model import Model
from .._model.normal_form import traits_of
from .chemical_potential import Estimate, from_neighbours, without_solving


class Solved(Observables):
    """What a result and a level share."""

    current: float
    current_error: float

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


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class Result(Solved):
    """A ground state, with its error bars and how it was found.

    `energy` is ⟨H⟩ without −μN, and `current` is −(1/2π) ∂E/∂Ω. Their errors are absolute estimates of the distance
    to the exact values, and `error_parts["energy"]` and `error_parts["current"]` are the named parts that add up to
    them. `parts` add up to `energy`. `history` has a row for each iteration, with the fields of `Progress`.
    `hamiltonian` and `parameters` are the plugin's name and fields, and `seconds` is the CPU time.

    In a mixture, `particles` and `current` are sums over the species, and `chemical_potential` is their mean.
    On the infinite line, `energy`, `particles`, `parts` and the energy's errors are per unit length.
    """

    energy: float
    energy_error: float
    current: float
    current_error: float
    particles: float
    status: Status
    parts: dict[str, float]
    hamiltonian: str
    parameters: dict[str, Any]
    settings: Settings
    history: Array
    evaluations: int
    seconds: float
    version: str
    error_parts: dict[str, dict[str, float]] = attrs.field(factory=dict)
    _solution: Solution
    _multiplier: float | None = None
    _chemical_potential: Estimate | None = None

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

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

    @property
    def iterations(self) -> int:
        return len(self.history)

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

    def _repr_html_(self) -> str:
        unit, mu = current_unit(self._model.length), self._mu(solve=False)
        rows = {
            "status": "converged" if self.converged else f"NOT CONVERGED ({self.status}): {self.status.explanation}",
            "energy E": with_error(self.energy, self.energy_error),
            "current I": with_error(self.current, self.current_error),
            "I/I₀, with I₀ = 4π/L²": with_error(self.current / unit, self.current_error / unit),
            "particles N": shown(self.particles, 10),
            "chemical potential μ": "solved when it is first read" if math.isnan(mu.error) else with_error(*mu),
            "method": self.method,
            "bond dimension D": shown(self.bond_dim),
            "iterations": shown(self.iterations),
            "CPU seconds": f"{self.seconds:.1f}",
        }
        if self._model.infinite:
            rows = {
                name.replace("energy E", "energy E/L").replace("particles N", "density N/L"): text
                for name, text in rows.items()
                if "I" not in name
            }
        for name, current in self.currents.items() if self._model.is_mixture and not self._model.infinite else ():
            rows[f"current of {shown(name)}"] = with_error(current, self.current_errors[name])
        if self.degenerate:
            rows["degenerate"] = "two windings with opposite currents cross at this flux"
        return record_html(f"{shown(self.hamiltonian)}: {assignments(self.parameters)}", rows)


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
