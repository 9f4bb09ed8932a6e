"""Several levels on one Q and R.

The state is linear in B, so the levels are the roots of H b = E Z b on the D² entries of B, and the j-th root bounds
the j-th level from above. Each root is stationary in its own B. So the gradient of Σ w_j E_j is that of one state with
M = Σ w_j B_j⊗B̄_j in the place of B⊗B̄, and costs little more.
"""

from __future__ import annotations

import functools
import operator

import attrs
import numpy as np
from scipy import linalg

from .._base.arrays import Array, dag
from .._base.errors import NumericalError
from .._model.model import Model
from .._state.cmps import CMPS, Tangent, changed, is_real, tangent_of
from .._transfer import Engine, Insertion, Propagator
from .._transfer.arcs import Eigenmodes
from .boundary import Quotient
from .ensembles import Ensemble
from .forms import combine
from .functional import Functional
from .pairs.uniform import PairedPropagator

_LOWERINGS = 6


class SharedEngine(Engine):
    """An engine that decomposes T once for all Hamiltonians. Unless `real`, it ignores a real state's symmetry."""

    def __init__(self, name: str, cutoff: float, *, real: bool) -> None:
        super().__init__(name, cutoff)
        self._real = real
        self._shared: tuple[Array, Propagator] | None = None
        self._decomposed: tuple[Array, dict[bool, Eigenmodes]] | None = None

    def __call__(
        self, state: CMPS, phases: Array, *, split: bool = False, charges: tuple[int, ...] = (1,)
    ) -> Propagator:
        if self._shared is None or self._shared[0] is not state.Q:
            self._shared = state.Q, super().__call__(state, phases, split=split and self._real, charges=charges)
        return self._shared[1]

    def modes(self, state: CMPS, phases: Array, *, split: bool = False) -> Eigenmodes:
        if self._decomposed is None or self._decomposed[0] is not state.Q:
            self._decomposed = state.Q, {}
        if split not in self._decomposed[1]:
            self._decomposed[1][split] = super().modes(state, phases, split=split)
        return self._decomposed[1][split]


def is_real_under(model: Model, state: CMPS) -> bool:
    """Whether H and Z are real matrices."""
    return model.is_real and is_real(state) and not (state.bulk_fluxes.any() or (model.fluxes % 0.5).any())


def beside(state: CMPS) -> float:
    """Π ‖B_j‖²/D over the joints, by which the cancellation ‖B‖²/Z is multiplied."""
    return float(np.prod([np.vdot(joint, joint).real / len(joint) for joint in state.joints]))


@attrs.frozen(kw_only=True)
class Tethered(Ensemble):
    """E − μ(n − N) + η ‖B‖²/Z · `beside`. This tether keeps the problem for B linear."""

    junctions: int = 1
    bond_dim: int = 1

    def value(self, energy: float, particles: float, cancellation: float) -> float:
        tether = self.tension(cancellation) * cancellation / self.junctions
        return energy - self.chemical_potential * (particles - self.target) + tether

    def tension(self, cancellation: float) -> float:
        return self.junctions * self.tether * (cancellation / self.bond_dim) ** (self.junctions - 1)


def about_target(quotient: Quotient, ensemble: Ensemble) -> tuple[Array, Array]:
    """H − μ(N̂ − N) and Z."""
    return quotient.H + ensemble.chemical_potential * ensemble.target * quotient.Z, quotient.Z


def roots(H: Array, Z: Array, count: int, tether: float, lowest: float, spacing: float) -> tuple[Array, Array]:
    """The lowest roots of (H + η) b = E Z b, and their vectors as rows, with b†Zb = 1.

    Z is singular to rounding, so the problem is solved for 1/(E − σ), with σ a `spacing` below an estimate of the
    `lowest` root. The `tether` η keeps out every b whose norm is a difference of large numbers.
    """
    size = len(Z)
    for lowering in range(_LOWERINGS):
        shift = lowest - spacing * 4**lowering
        positive = H - shift * Z + tether * np.eye(size)
        try:
            inverse, vectors = linalg.eigh(Z, positive, subset_by_index=[size - count, size - 1])
        except (np.linalg.LinAlgError, ValueError):
            continue
        if inverse[0] > 0:
            return shift + 1 / inverse[::-1], (vectors / np.sqrt(inverse)).T[::-1]
        break
    raise NumericalError("the levels are lost in rounding")


class UniformLevels:
    """Σ w_j E_j for the lowest roots of one Hamiltonian, at a uniform state's Q and R. The weights add up to one."""

    def __init__(self, functional: Functional, weights: Array, state: CMPS, lowest: float, spacing: float) -> None:
        self.functional, self.weights = functional, weights
        self.real, form = functional.real and is_real_under(functional.model, state), functional.form
        phases = functional.ensemble.projection.half[0]
        self.propagator = propagator = functional.propagator(state, self.real)
        self._quotients = functional._quotients(state, functional.ensemble.chemical_potential, propagator)[0]
        H, Z = about_target(self._quotients.quotient(), functional.ensemble)
        self.roots, vectors = roots(H, Z, len(weights), functional.ensemble.tether, lowest, spacing)
        self.value = float(weights @ self.roots)
        self._B = vectors.reshape(-1, *state.B.shape).astype(complex)
        self.states = [changed(state, B=B) for B in self._B]
        self.mixing = form.mixing(state, functional.flux)
        self.products = [form.multiply(level) for level in self.states]
        self.words = np.array([combine(self.mixing[0], products) for products in self.products])
        self._environments = {(False, 0): Z}

        M = Insertion(weights[:, None, None] * self._B, self._B, np.zeros(len(weights), int), phases)
        self.weight = 1 / float(propagator.exponential.trace(M)[0].real)
        """The probability of N in the unprojected states, as a harmonic mean."""
        self._boundary = propagator.lift(M)
        self._around = propagator.first(self._boundary)

    def environment(self, bulk: bool, power: int) -> Array:
        """The matrix N with ⟨word†word⟩ = word† N word: at the junction in each level, and in the bulk on average."""
        if (bulk, power) not in self._environments:
            place = self._around if bulk else self.propagator.exponential
            self._environments[bulk, power] = self.functional.ensemble.projection.matrix(place, power, real=self.real)
        return self._environments[bulk, power]

    @functools.cached_property
    def _images(self) -> Array:
        form, images = self.functional.form, np.empty_like(self.words)
        for word, power in enumerate(form.powers.tolist()):
            flat = self.words[:, word].reshape(len(images), -1)
            image = (flat.real if self.real else flat) @ self.environment(word < form.bulk.stop, power).T
            images[:, word] = image.reshape(self._B.shape)
        return images

    def _mean(self, coefficients: Array, bras: Array) -> float:
        kets = np.einsum("uv,jvab->juab", coefficients, self._images)
        return float(np.vdot(bras, self.weights[:, None, None, None] * kets).real)

    def part(self, name: str) -> float:
        """The weighted mean of one part of the functional's form."""
        value = self._mean(self.functional.form.coefficients[name], self.words)
        if name == "bulk" and isinstance(self.propagator, PairedPropagator):
            flat = self._B.reshape(len(self._B), -1)
            pairs = self.functional.ensemble.projection.matrix(self.propagator.pairs, 0, real=self.real)
            value += float(np.vdot(flat, self.weights[:, None] * flat @ pairs.T).real)
        return value

    @property
    def particle_energy(self) -> float:
        """A positive energy typical of one particle."""
        model, particles = self.functional.model, self.part("number")
        total = (abs(self.part("kinetic")) + abs(self.part("bulk"))) / particles if particles > 0 else 0.0
        least = self.functional.kinetic * (np.pi / model.length) ** 2
        return max(total, abs(self.functional.ensemble.chemical_potential) / 3, least)

    @functools.cached_property
    def gradient(self) -> Tangent:
        """∂value/∂conj(W), and the slope in each flux split. It vanishes for B."""
        functional, state, weights = self.functional, self.states[0], self.weights
        form, ensemble, count = functional.form, functional.ensemble, len(weights)
        density = self._quotients.density(ensemble.chemical_potential, 1.0)
        assert density is not None
        coefficients, h = density
        shifted = self.roots - ensemble.chemical_potential * ensemble.target
        kets = np.array([combine(coefficients, words)[form.junction] for words in self.words])
        kets = weights[:, None, None, None] * np.concatenate(
            [kets, -shifted[:, None, None, None] * self._B[:, None]], 1
        )
        bras = np.concatenate([self.words[:, form.junction], self._B[:, None]], 1)
        powers = np.tile(np.append(form.powers[form.junction], 0), count)
        shape = -1, *state.B.shape
        g = Insertion(kets.reshape(shape), bras.reshape(shape), powers, ensemble.projection.half[0])
        charges = np.append(0, np.broadcast_to(ensemble.projection.charges, form.species))
        letters = self.products[0][[0, *range(3, 3 + form.species)]]
        second = self.propagator.second(self._boundary, h, g)
        through_T = ensemble.projection.contract(second, letters, charges, real=self.real)
        Q, R = through_T[0], through_T[1:].reshape(state.R.shape)
        for weight, products, images in zip(weights, self.products, self._images, strict=True):
            by_Q, by_R, _ = form.pull_back(products, combine(dag(self.mixing[0]) @ coefficients, images))
            Q, R = Q + weight * by_Q, R + weight * by_R
        W = R - state.R @ Q
        if isinstance(self.propagator, PairedPropagator):
            W = W + self.propagator.pair_gradient(weights[:, None, None] * self._B, self._B)
        splits = [self._mean(coefficients, words) for words in self.by_split] if functional.free_split else ()
        return tangent_of(W, np.zeros_like(state.B), splits)

    @functools.cached_property
    def by_split(self) -> Array:
        """The derivatives of each level's words in each species' flux split, indexed [species, level, word]."""
        in_bulk, in_twist = np.split(self.mixing[1:], 2)
        return np.array([[combine(slope, products) for products in self.products] for slope in in_bulk - in_twist])


class ShapedLevels:
    """The same for a shaped state, as a sum over the evaluations of `each` level. The levels share their joints."""

    def __init__(self, functional: Functional, weights: Array, state: CMPS, lowest: float, spacing: float) -> None:
        self.functional, self.weights, ensemble = functional, weights, functional.ensemble
        quotient, ring = functional.quotient(state, ensemble.chemical_potential)
        self.propagator, tether = ring, ensemble.tether * beside(state)
        self.roots, vectors = roots(*about_target(quotient, ensemble), len(weights), tether, lowest, spacing)
        self.value = float(weights @ self.roots)
        self.states = [changed(state, B=b.reshape(state.B.shape)) for b in vectors]
        self.each = [functional(level, None, ring) for level in self.states]
        self.weight = 1 / float(weights @ [1 / at.weight for at in self.each])

    def part(self, name: str) -> float:
        return float(self.weights @ [at.part(name) for at in self.each])

    @functools.cached_property
    def gradient(self) -> Tangent:
        total = functools.reduce(operator.add, (w * at.gradient for w, at in zip(self.weights, self.each, strict=True)))
        return attrs.evolve(total, Y=np.zeros_like(total.Y))


Levels = UniformLevels | ShapedLevels
