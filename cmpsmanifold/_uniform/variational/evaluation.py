"""What the search and the optimisers know of an evaluated state, whatever its kind."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import NumericalError
from ..._model.model import Model
from ..state.cmps import CMPS
from ..state.tangent import Tangent
from ..transfer import Engine, Propagator
from .boundary import Quotient
from .ensembles import Ensemble, Projection
from .forms import Form, Link

PARTS = "kinetic", "bulk", "junction", "regularisation"
FAINTEST = 1e-5
"""The least energy that is resolved relative to itself, in units of κ/L². Rounding errs in those units."""


class Evaluator(abc.ABC):
    """A Hamiltonian with its regularised junctions, an ensemble and an engine.

    `free_split` says whether the gradient moves a uniform state's flux split. An envelope's phase does that job.
    """

    def __init__(
        self, model: Model, junction: Link, ensemble: Ensemble, engine: Engine, *, free_split: bool = False
    ) -> None:
        self.model, self.junction, self.ensemble, self.engine = model, junction, ensemble, engine
        self.free_split, self.real, self.kinetic = free_split, model.is_real, model.kinetic
        self.trusted: Callable[[Evaluation], bool] | None = None
        self.free_envelope = True
        """Whether the gradient and the preconditioner move an envelope."""
        self.least_weight = 1e-5
        """The preconditioner damps directions that have less weight in the state than this."""
        self._needs_envelope, self._whole_flux_in_bulk = model.needs_envelope, not model.conserves_number
        self.force = model.force
        self._form = Form(dict.fromkeys(PARTS, ()) if self._needs_envelope else junction.parts(model), len(model.kinds))
        self.hamiltonian: Array = np.sum([self.form.coefficients[name] for name in PARTS], axis=0)
        self.flux = model.fluxes if model.is_mixture else model.flux

    @property
    def form(self) -> Form:
        """The words, with the charges of the ensemble as it is now."""
        self._form = self._form.charged(self.ensemble.projection.charges)
        return self._form

    def tilted(self, tilt: Array | None) -> Array:
        """The coefficients of H − Σ τ_a N̂_a."""
        if tilt is None:
            return self.hamiltonian
        return self.hamiltonian - sum(value * self.form.coefficients[f"number {a}"] for a, value in enumerate(tilt))

    @abc.abstractmethod
    def propagator(self, state: CMPS, real: bool) -> Propagator: ...

    @abc.abstractmethod
    def quotient(self, state: CMPS, mu: float, propagator: Any = None) -> tuple[Quotient, Any]: ...

    @abc.abstractmethod
    def __call__(self, state: CMPS, settle_near: Evaluation | None = None, propagator: Any = None) -> Evaluation: ...


class Evaluation(abc.ABC):
    """The objective at one state. The gradient is computed when it is first asked for."""

    functional: Evaluator
    state: CMPS
    projection: Projection
    real: bool
    norm: float
    propagator: Any
    """All that depends on Q, R and the envelope alone. The same functional takes it back for another B."""
    cancellation: float
    """‖B‖²/Z, by which the relative errors of e^{LT} grow. With several junctions, the root of Π‖B_j‖²/Z."""

    tilt: Array | None = None
    """In a mixture, what the chemical potential that each species feels exceeds the common one by."""

    @property
    def numbers(self) -> Array:
        """⟨N̂_a⟩ of each species."""
        model = self.functional.model
        return np.array([self.part(f"number {kind}") for kind in model.kinds] if model.is_mixture else [self.particles])

    def _weigh(self, norms: Array) -> None:
        """The weight of N, and the norm of the last sector if those beyond it are left out."""
        self.weight = self.norm / float(norms[0].real)
        self.edge = abs(norms[-1] / norms[0]) if len(norms) <= self.projection.sectors // 2 else 0.0

    def _finish(self, energy: float) -> None:
        ensemble, trusted = self.functional.ensemble, self.functional.trusted
        self.energy, self.particles = energy, self.part("number")
        if trusted is not None and not trusted(self):
            raise NumericalError("the state has left the range in which this objective serves")
        self.value = ensemble.value(self.energy, self.particles, self.cancellation)
        if ensemble.populations:
            added, self.tilt = ensemble.balance(self.numbers)
            self.value += added
        if not np.isfinite(self.value):
            raise NumericalError("the state's energy overflows")
        self.chemical_potential = ensemble.pull(self.particles)

    @abc.abstractmethod
    def part(self, name: str) -> float:
        """One of `PARTS`, "number" for N̂, "extrapolation" for −ε ∂H/∂ε, or "meeting" for the pairs' share of that."""

    @property
    def particle_energy(self) -> float:
        """A positive energy typical of one particle."""
        total = abs(self.part("kinetic")) + abs(self.part("bulk"))
        own = total / self.particles if self.particles > 0 else 0.0
        return max(own, abs(self.chemical_potential) / 3, self.least_energy)

    @property
    @abc.abstractmethod
    def densities(self) -> list[Array]:
        """The reduced right density matrices of the bulk and of the first junction."""

    @property
    @abc.abstractmethod
    def currents(self) -> tuple[float, float]:
        """−(1/2π) ∂E/∂Ω with the added flux in the bulk, and with it in the twist of the junction."""

    @property
    def species_currents(self) -> Array:
        """The same, with a column for each species."""
        return np.array(self.currents)[:, None]

    @property
    @abc.abstractmethod
    def gradient(self) -> Tangent:
        """∂value/∂conj(W, Y) = (∂/∂R̄ − R ∂/∂Q̄, ∂/∂B̄), and the same for the state's other variables."""

    @property
    @abc.abstractmethod
    def number_gradient(self) -> Tangent:
        """That of ⟨N̂⟩."""

    @property
    def species_gradients(self) -> list[Tangent]:
        """That of each species' ⟨N̂_a⟩."""
        return [self.number_gradient]

    @property
    def parts(self) -> dict[str, float]:
        return {name: self.part(name) for name in PARTS}

    @property
    def extrapolated(self) -> float:
        """E − ε ∂E/∂ε, the energy at ε = 0 to first order. The paper's H_ε is left as it is."""
        return self.energy + (0.0 if self.functional.junction.paper else self.part("extrapolation"))

    @property
    def least_energy(self) -> float:
        """That of one particle in a box of the ring's length."""
        return self.functional.kinetic * (np.pi / self.state.length) ** 2

    @property
    def energy_scale(self) -> float:
        """What relative errors refer to: |E|, or up to κ/L² where E is a small difference of its parts."""
        unit = self.functional.kinetic / self.state.length**2
        if abs(self.energy) >= unit:
            return abs(self.energy)
        return min(max(sum(map(abs, self.parts.values())), FAINTEST * unit), unit)
