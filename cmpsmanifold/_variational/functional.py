"""The energy of a cMPS and its gradient, for any Hamiltonian, junction and ensemble.

With M = B⊗B̄, a bulk density h and a junction term g:

    Z = Tr[M e^{LT}]        E·Z = Tr[M Φ[h]] + Tr[g e^{LT}]        Z ∂E/∂T = Φ₂[M, h] + Φ₂[h, M] + Φ[g − E·M]
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._base.arrays import Array, dag
from .._base.errors import InputError, NumericalError
from .._model.model import KINETIC, Model
from .._state.cmps import CMPS, Tangent, gauged, is_real
from .._transfer import Engine, Insertion, Lifted, Propagator
from .boundary import Quotients
from .ensembles import Ensemble, Projection, boundary, checked_norm, density
from .forms import Form, Junction, combine

_PARTS = ("kinetic", "bulk", "junction", "regularisation")
_SETTLED_UP_TO = 48  # solving for B takes several matrices of D⁴ entries


class Expectations:
    """The expectation value of word_i† word_j for all words of a form, in one projected state."""

    def __init__(
        self, form: Form, flux: float, state: CMPS, projection: Projection, engine: Engine | Propagator, real: bool
    ) -> None:
        self.form, self.state, self.projection = form, state, projection
        self.mixing, self.products = form.mixing(state, flux), form.multiply(state)
        self.real = real and is_real(state) and not self.mixing[0].imag.any()
        self.words = combine(self.mixing[0], self.products)

        phases, weights = projection.half
        self.propagator = engine if isinstance(engine, Propagator) else engine(state, phases, split=self.real)
        M = boundary(state, phases)
        norms = self.propagator.exponential.trace(M)
        self.norm = checked_norm(float((weights @ norms).real), state, projection)
        self.weight = self.norm / float(norms[0].real)
        self.edge = abs(norms[-1] / norms[0]) if len(phases) <= projection.sectors // 2 else 0.0
        """The norm of the last sector, if those beyond it are left out."""
        self.boundary = self.propagator.lift(M)
        self.around = self.propagator.first(self.boundary)

        # ⟨word_i† word_j⟩ = vdot(words[i], images[j])
        self.images = np.zeros_like(self.words)
        for place, environment in ((form.bulk, self.around), (form.junction, self.propagator.exponential)):
            if len(self.words[place]):
                self.images[place] = projection.contract(
                    environment, self.words[place], form.powers[place], real=self.real
                )
        self.images /= self.norm
        count = len(self.words)
        self.moments = self.words.reshape(count, -1).conj() @ self.images.reshape(count, -1).T

    @property
    def densities(self) -> list[Array]:
        """The reduced right density matrices of the bulk and of the junction."""
        places = (self.around, 1), (self.propagator.exponential, 0)
        return [density(*place, self.projection.half, real=self.real) / self.norm for place in places]

    def of(self, coefficients: Array) -> complex:
        return complex((coefficients * self.moments).sum())


class Evaluation(Expectations):
    """The objective at one state. The gradient is computed when it is first asked for."""

    def __init__(self, functional: Functional, state: CMPS, propagator: Propagator | None = None) -> None:
        model, ensemble, engine = functional.model, functional.ensemble, propagator or functional.engine
        super().__init__(functional.form, model.flux, state, ensemble.projection, engine, functional.real)
        self.functional = functional
        self.energy = self.of(functional.hamiltonian).real
        self.particles = self.part("number")
        self.cancellation = float(np.vdot(state.B, state.B).real / self.norm)
        """‖B‖²/Z, by which the relative errors of e^{LT} grow."""
        self.density: tuple[Array, Lifted] | None = None
        if functional.trusted is not None and not functional.trusted(self):
            raise NumericalError("the state has left the range in which this objective serves")
        self.value = ensemble.value(self.energy, self.particles, self.cancellation)
        if not np.isfinite(self.value):
            raise NumericalError("the state's energy overflows")
        self.chemical_potential = ensemble.pull(self.particles)
        self.coefficients = functional.hamiltonian - self.chemical_potential * self.form.coefficients["number"]

    def part(self, name: str) -> float:
        return self.of(self.form.coefficients[name]).real

    @property
    def parts(self) -> dict[str, float]:
        return {name: self.part(name) for name in _PARTS}

    @property
    def extrapolated(self) -> float:
        """E − ε ∂E/∂ε, the energy at ε = 0 to first order. The paper's H_ε is left as it is."""
        return self.energy + (0.0 if self.functional.junction.paper else self.part("extrapolation"))

    @property
    def energy_scale(self) -> float:
        """What relative errors refer to: |E|, or that of one particle in a box where E is smaller."""
        return max(abs(self.energy), self.functional.model.coefficient(KINETIC) / self.state.length**2)

    @property
    def particle_energy(self) -> float:
        """A positive energy typical of one particle."""
        kinetic = self.functional.model.coefficient(KINETIC) * (np.pi / self.state.length) ** 2
        total = abs(self.part("kinetic")) + abs(self.part("bulk"))
        return max(total / self.particles if self.particles > 0 else 0.0, abs(self.chemical_potential) / 3, kinetic)

    @cached_property
    def currents(self) -> tuple[float, float]:
        """−(1/2π) ∂E/∂Ω with the added flux in the bulk, and with it in the twist of the junction."""
        by_words = combine(self.coefficients, self.images)
        bulk, twist = (complex(np.vdot(combine(mixing, self.products), by_words)).real for mixing in self.mixing[1:])
        return -bulk / np.pi, -twist / np.pi

    @cached_property
    def gradient(self) -> Tangent:
        split = np.pi * (self.currents[1] - self.currents[0]) if self.functional.free_split else 0.0
        tension = self.functional.ensemble.tension(self.cancellation)
        coefficients, h = self.density or (self.coefficients, None)
        return self._gradient(coefficients, h, split, tension)

    @cached_property
    def number_gradient(self) -> Tangent:
        return self._gradient(self.form.coefficients["number"], None, 0.0, 0.0)

    def _gradient(self, coefficients: Array, h: Lifted | None, split: float, tension: float) -> Tangent:
        """∂value/∂conj(W, Y) = (∂/∂R̄ − R ∂/∂Q̄, ∂/∂B̄)."""
        form, state, propagator, projection = self.form, self.state, self.propagator, self.projection
        phases, B = projection.half[0], state.B[None]
        shifted, kets = self.of(coefficients).real + tension * self.cancellation, combine(coefficients, self.words)
        h = h or propagator.lift(Insertion(kets[form.bulk], self.words[form.bulk], form.powers[form.bulk], phases))
        g = Insertion(
            np.concatenate([kets[form.junction], -shifted * B]),
            np.concatenate([self.words[form.junction], B]),
            np.append(form.powers[form.junction], 0),
            phases,
        )
        none = np.zeros(1, int)
        by_Q, by_R = projection.contract(
            propagator.second(self.boundary, h, g), self.products[[0, 3]], np.arange(2), real=self.real
        )
        by_B = projection.contract(propagator.first(h), B, none, real=self.real)[0]
        by_B = by_B - shifted * projection.contract(propagator.exponential, B, none, real=self.real)[0]
        Q, R, Y = form.pull_back(self.products, combine(dag(self.mixing[0]) @ coefficients, self.images))
        W = R + by_R / self.norm - state.R @ (Q + by_Q / self.norm)
        return Tangent(W, Y + (by_B + tension * state.B) / self.norm, bulk_flux=split)


class Functional:
    """A Hamiltonian with its regularised junction, an ensemble and an engine."""

    def __init__(
        self, model: Model, junction: Junction, ensemble: Ensemble, engine: Engine, *, free_split: bool = False
    ) -> None:
        if model.needs_envelope:
            raise InputError("a uniform state cannot follow a potential, or a junction away from x = 0")
        self.model, self.junction, self.ensemble, self.engine = model, junction, ensemble, engine
        self.free_split, self.real = free_split, model.is_real
        self.trusted: Callable[[Evaluation], bool] | None = None
        self.least_weight = 1e-5
        """The preconditioner damps directions that have less weight in the state than this."""
        self.form = Form(junction.parts(model))
        self.hamiltonian: Array = np.sum([self.form.coefficients[name] for name in _PARTS], axis=0)
        self._whole_flux_in_bulk = not model.conserves_number

    def _settled(self, state: CMPS, near: Evaluation, propagator: Propagator | None) -> Evaluation:
        mixing = self.form.mixing(state, self.model.flux)[0]
        real = self.real and is_real(state) and not mixing.imag.any()
        propagator = propagator or self.engine(state, self.ensemble.projection.half[0], split=real)
        products, mu = self.form.multiply(state), near.chemical_potential
        quotients = Quotients(self.form, self.hamiltonian, mixing, products, propagator, self.ensemble, mu, real)
        B = quotients.lowered(near.particle_energy, self.least_weight)
        at = Evaluation(self, gauged(state.Q, state.R, B, state.length, state.bulk_flux), propagator)
        at.density = quotients.density(at.chemical_potential, near.particle_energy)
        return at

    def __call__(
        self, state: CMPS, settle_near: Evaluation | None = None, propagator: Propagator | None = None
    ) -> Evaluation:
        """Given the evaluation of a similar state, this first lowers the value over B.

        A `propagator` must belong to the state's Q and R, and to the ensemble's sectors.
        """
        check_state(state, self.model.length)
        if self._whole_flux_in_bulk:  # a twist is no gauge change of such a Hamiltonian
            state = gauged(state.Q, state.R, state.B, state.length, self.model.flux)
        if not all(np.abs(matrix).max() < 1e100 for matrix in (state.Q, state.B)):
            raise NumericalError("the state's matrices overflow")
        try:
            if settle_near is None or state.bond_dim > _SETTLED_UP_TO:
                return Evaluation(self, state, propagator)
            return self._settled(state, settle_near, propagator)
        except np.linalg.LinAlgError as error:
            raise NumericalError(f"the transfer matrix could not be decomposed: {error}") from error


def check_state(state: CMPS, length: float) -> None:
    """Refuse anything but a state on a ring of this length."""
    if not isinstance(state, CMPS):
        raise InputError(f"expected a CMPS, not {type(state).__name__}; a result's state is result.state")
    if abs(state.length - length) > 1e-12 * length:
        raise InputError(f"the state's length is {state.length:g}, but the ring's is {length:g}; make them equal")
