"""The energy of a uniform cMPS and its gradient, for any Hamiltonian, junction and ensemble.

With M = B⊗B̄, a bulk density h and a junction term g:

    Z = Tr[M e^{LT}]        E·Z = Tr[M Φ[h]] + Tr[g e^{LT}]        Z ∂E/∂T = Φ₂[M, h] + Φ₂[h, M] + Φ[g − E·M]
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import Array, dag
from ..state.cmps import CMPS, is_real
from ..state.tangent import Tangent, tangent_of
from ..transfer import Insertion, Lifted, Propagator
from .ensembles import boundary, checked_norm, density
from .evaluation import Evaluation, Evaluator
from .forms import combine


class UniformEvaluation(Evaluation):
    """`moments` holds the expectation value of word_i† word_j for all words of the functional's form."""

    def __init__(self, functional: Evaluator, state: CMPS, propagator: Propagator | None = None) -> None:
        self.functional, self.state = functional, state
        self.form, self.projection = form, projection = functional.form, functional.ensemble.projection
        self.mixing, self.products = form.mixing(state, functional.flux), form.multiply(state)
        self.real = functional.real and is_real(state) and not self.mixing[0].imag.any()
        self.words = combine(self.mixing[0], self.products)

        phases, weights = projection.half
        self.propagator: Propagator = propagator or functional.propagator(state, self.real)
        M, size = boundary(state, phases), float(np.vdot(state.B, state.B).real)
        norms = self.propagator.exponential.trace(M)
        self.norm = checked_norm(float((weights @ norms).real), size, state, projection)
        self.cancellation = size / self.norm
        self._weigh(norms)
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
        self.density: tuple[Array, Lifted] | None = None
        self._finish(self.of(functional.hamiltonian).real)
        self.coefficients = functional.tilted(self.tilt) - self.chemical_potential * form.coefficients["number"]

    def of(self, coefficients: Array) -> complex:
        return complex((coefficients * self.moments).sum())

    def part(self, name: str) -> float:
        return self.of(self.form.coefficients[name]).real

    @property
    def densities(self) -> list[Array]:
        places = (self.around, 1), (self.propagator.exponential, 0)
        return [density(*place, self.projection.half, real=self.real) / self.norm for place in places]

    @cached_property
    def species_currents(self) -> Array:
        by_words = combine(self.coefficients, self.images)
        slopes = [np.vdot(combine(mixing, self.products), by_words).real for mixing in self.mixing[1:]]
        return np.reshape(slopes, (2, -1)) / -np.pi

    @property
    def currents(self) -> tuple[float, float]:
        bulk, twist = self.species_currents.sum(1).tolist()
        return bulk, twist

    @cached_property
    def gradient(self) -> Tangent:
        split = np.pi * (self.species_currents[1] - self.species_currents[0]) if self.functional.free_split else ()
        tension = self.functional.ensemble.tension(self.cancellation)
        coefficients, h = self.density or (self.coefficients, None)
        return self._gradient(coefficients, h, split, tension)

    @cached_property
    def number_gradient(self) -> Tangent:
        return self._gradient(self.form.coefficients["number"], None, (), 0.0)

    @cached_property
    def species_gradients(self) -> list[Tangent]:
        if self.form.species == 1:
            return [self.number_gradient]
        return [self._gradient(self.form.coefficients[f"number {a}"], None, (), 0.0) for a in range(self.form.species)]

    def _gradient(self, coefficients: Array, h: Lifted | None, split: Any, tension: float) -> Tangent:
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
        charges = np.array([0, *projection.charges * (form.species // len(projection.charges))])
        kets = self.products[[0, *range(3, 3 + form.species)]]
        through_T = projection.contract(propagator.second(self.boundary, h, g), kets, charges, real=self.real)
        by_Q, by_R = through_T[0], through_T[1:].reshape(state.R.shape)
        Q, R, Y = form.pull_back(self.products, combine(dag(self.mixing[0]) @ coefficients, self.images))
        W = R + by_R / self.norm - state.R @ (Q + by_Q / self.norm)
        if self.functional.model.infinite:
            return tangent_of(W, 0 * Y)
        by_B = projection.contract(propagator.first(h, -shifted), B, none, real=self.real)[0]
        return tangent_of(W, Y + (by_B + tension * state.B) / self.norm, split)
