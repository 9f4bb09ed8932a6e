"""The energy of a shaped state, and its gradient in Q, R, the boundary matrices and the envelope.

With M_j = B_j⊗B̄_j, let K_j be the ring without arc j, and G_j the ring without M_j. Then, in the modes of T,

    Z = Tr[K_j e^{ℓ_j T}]        E·Z = Σ_j Tr[K_j Φ_j[h]] + Tr[g_j G_j]

A change of T enters through (F_ab − F_cb)/(λ_a − λ_c), as in a uniform state. The envelope enters through the weights,
and through u(x) and ℓ_j.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...._base.arrays import Array, dag, stacked
from ...state.cmps import CMPS
from ...state.tangent import Tangent, extra_of
from ...transfer.arcs import Series, complements, decayed, surroundings
from ...transfer.crosses import traced
from ..ensembles import checked_norm
from ..evaluation import Evaluation, Evaluator
from ..forms import combine
from .ring import Arc, ShapedRing

_CLOSE = 1e-4  # in Lλ: closer modes take the derivative of F in place of its difference


class ShapedEvaluation(Evaluation):
    """`locals` holds, for each arc, the channels' expectation values at its nodes."""

    def __init__(self, functional: Evaluator, state: CMPS, ring: ShapedRing) -> None:
        self.ring = self.propagator = ring
        self.functional, self.state, self.real = functional, state, ring.real
        self.projection = projection = functional.ensemble.projection
        self.boundaries = [state.B, *state.joints]
        self.joints = [ring.joint(state, j, B) for j, B in enumerate(self.boundaries)]
        self._M, crosses = [joint.M for joint in self.joints], ring.crosses
        m, none = crosses.m, np.zeros((0, *self._M[0].shape))
        others = complements(
            [Series(M[:, :, :m] * arc.whole[:, None], none) for M, arc in zip(self._M, ring.arcs, strict=True)]
        )
        self._K = [M if C is None else C.value @ M[:, :m] for C, M in zip(others, self._M, strict=True)]
        self.ends = [ring.end(arc, C and C.value) for arc, C in zip(ring.arcs, others, strict=True)]

        norms = ring.modes.summed((self._K[0].diagonal(0, 1, 2)[:, :m] * ring.arcs[0].whole).sum(1))
        weights = projection.half[1]
        size, count = np.prod([np.vdot(B, B).real for B in self.boundaries]), len(self.boundaries)
        self.norm = float((weights @ norms).real)
        checked_norm(max(self.norm / size, 0.0) ** (1 / count), 1.0, state, projection)
        self.cancellation = float(size / self.norm) ** (1 / count)
        self._weigh(norms)
        self._sectors = ring.modes.each(weights) / self.norm

        self._partners = [crosses.of(K.swapaxes(1, 2)) for K in self._K]
        self._pairs, self._inner, self.locals = [ring.insertions * K for K in self._partners], [], []
        for pairs, arc in zip(self._pairs, ring.arcs, strict=True):
            self._inner.append(inner := crosses.inner(arc.from_start, pairs, arc.to_end))
            self.locals.append(np.einsum("s,stq->tq", self._sectors, inner[0].sum(2) + inner[1].sum(2)).real)

        self.products, self.words = [joint.products for joint in self.joints], [joint.words for joint in self.joints]
        self._images = [
            projection.contract(end, words, own.form.powers, real=self.real) / self.norm
            for end, words, own in zip(self.ends, self.words, ring.layout.junctions, strict=True)
        ]
        self._moments = [
            words.reshape(len(words), -1).conj() @ images.reshape(len(words), -1).T
            for words, images in zip(self.words, self._images, strict=True)
        ]
        in_bulk = sum((arc.weights * local).sum() for arc, local in zip(ring.arcs, self.locals, strict=True))
        self._local_energy = float(in_bulk) + self._at_junctions("junction") + self._at_junctions("regularisation")
        self._finish(self._local_energy)

    def part(self, name: str) -> float:
        arcs = list(zip(self.ring.arcs, self.locals, strict=True))
        if name.startswith("number"):
            numbers = np.sum([local[: self.ring.layout.species] @ arc.number for arc, local in arcs], 0)
            return float(numbers.sum() if name == "number" else numbers[int(name.split()[1])])
        if name == "bulk":
            return self.part("interaction") + self.part("potential")
        if name in ("kinetic", "interaction", "potential", "core"):
            return float(sum((arc.weighed(arc.rule.coefficients[name]) * local).sum() for arc, local in arcs))
        linked = self.ring.layout.bulk.links["core"].any()
        return self._at_junctions(name) + (self.part("core") if linked and name != "junction" else 0.0)

    def _at_junctions(self, name: str) -> float:
        junctions = zip(self.ring.layout.junctions, self._moments, strict=True)
        return float(sum((words.form.coefficients[name] * moments).sum().real for words, moments in junctions))

    @cached_property
    def particle_energy(self) -> float:
        """The potential is left out, and so is the share of μ that goes with it."""
        if not self.particles > 0:
            return max(abs(self.chemical_potential) / 3, self.least_energy)
        own = (abs(self.part("kinetic")) + abs(self.part("interaction"))) / self.particles
        return max(own, self.least_energy)

    @property
    def scaling_potentials(self) -> Array:
        """An estimate of each species' μ. A kinetic energy goes as N³, and a term of k particles as Nᵏ."""
        ring, bulk = self.ring, self.ring.layout.bulk
        energies = sum((arc.weights * local).sum(1) for arc, local in zip(ring.arcs, self.locals, strict=True))
        powers = bulk.form.counts * np.where(bulk.commutators, 3, 1)[:, None]
        return energies @ powers[np.abs(ring.channels).sum(2).argmax(1)] / np.maximum(self.numbers, 1e-300)

    @cached_property
    def _around(self) -> Array:
        """The cross that surrounds each channel with its weight in H, and last that of N̂."""
        total: Any = sum(K * arc.F for K, arc in zip(self._partners, self.ring.arcs, strict=True))
        return self.ring.crosses.transposed(total)

    @cached_property
    def _traced(self) -> Array:
        ends = [traced(end) for end in self.ends]
        return np.concatenate([self.ring.crosses.traced(self._around), ends])

    def reduced(self, places: Sequence[int], powers: Sequence[int]) -> Array:
        """The left and the right density matrix of some places, with these powers of z. There N X ≈ l X r.

        The places are the channels, then N̂, then the junctions. Each l has the trace of the identity.
        """
        (phases, weights), D = self.projection.half, self.state.bond_dim
        factors = weights * phases ** np.array(powers)[:, None] / (2 * D * self.norm)
        left, right = (factors[:, None, None] @ self._traced[[*places]]).reshape(-1, 2, D, D).swapaxes(0, 1)
        left, right = left.conj() + left.swapaxes(1, 2), right + dag(right)
        sides = np.array([D * left / (left.trace(0, 1, 2)[:, None, None] + 1e-300), right])
        return sides.real if self.real else sides

    @property
    def densities(self) -> list[Array]:
        number = len(self.ring.channels)
        return [*self.reduced([number, number + 1], [1, 0])[1]]

    def _through_scalars(self, energy: float, numbers: Array) -> tuple[Array, float, float]:
        """The derivatives in conj(coefficients), in A and in the twist's angle, at a fixed coordinate u."""
        ring, grid = self.ring, self.ring.layout.grid
        bulk, by_envelope, by_flux, by_twist = ring.layout.bulk, np.zeros(grid.size, complex), 0.0, 0.0
        for part, arc, local in zip(grid.slices, ring.arcs, self.locals, strict=True):
            moments = (local.T @ ring.duals).reshape(-1, *ring.channels.shape[1:])
            coefficients = energy * arc.rule.hamiltonian
            coefficients[:, range(len(numbers)), range(len(numbers))] += numbers
            by_table = coefficients @ arc.table @ moments.swapaxes(1, 2) * arc.rule.weights[:, None, None]
            by_f, by_slope, flux = arc.scalars.pulled_back(by_table[:, bulk.words, bulk.matrices], (1,))
            by_envelope[part] += by_f @ arc.rule.basis[0] + by_slope @ arc.rule.basis[1]
            by_flux += flux.sum()
        for j, words in enumerate(ring.layout.junctions if energy else []):
            images = combine(energy * ring.layout.hamiltonians[j], self._images[j])
            overlaps = images.reshape(len(images), -1) @ self.products[j].reshape(len(self.products[j]), -1).conj().T
            by_f, by_slope, flux = ring.scalars[j].pulled_back(overlaps[words.words, words.products], ())
            after, before = (
                np.array([by_f[side].sum(), by_slope[side].sum()]) for side in (~words.before, words.before)
            )
            before *= 1 if j else ring.twist.conjugate()
            by_envelope[grid.slices[j]] += after @ ring.arcs[j].rule.ends[:, 0]
            by_envelope[grid.slices[j - 1]] += before @ ring.arcs[j - 1].rule.ends[:, 1]
            by_flux += flux.sum()
            if not j:
                by_twist = 2 * np.vdot(ring.arcs[-1].rule.sides(ring.envelope)[1], before).imag
        return by_envelope, by_flux, by_twist

    @property
    def _pulls(self) -> Array:
        """∂value/∂⟨N̂_a⟩."""
        return np.zeros(self.ring.layout.species) - self.chemical_potential - (0.0 if self.tilt is None else self.tilt)

    @cached_property
    def _own_scalars(self) -> tuple[Array, float, float]:
        return self._through_scalars(1.0, self._pulls)

    @property
    def currents(self) -> tuple[float, float]:
        _, by_flux, by_twist = self._own_scalars
        return float(-by_flux / self.state.length), float(-by_twist)

    @property
    def species_currents(self) -> Array:
        """A shaped mixture lies between walls."""
        return np.zeros((2, len(self.state.R))) if self.state.R.ndim == 3 else super().species_currents

    @cached_property
    def gradient(self) -> Tangent:
        tension = self.functional.ensemble.tension(self.cancellation) * self.cancellation / len(self.boundaries)
        return self._gradient(1.0, self._pulls, tension, self._own_scalars[0])

    @cached_property
    def number_gradient(self) -> Tangent:
        return self._of_numbers(np.ones(self.ring.layout.species))

    @cached_property
    def species_gradients(self) -> list[Tangent]:
        return [*map(self._of_numbers, np.eye(len(self.state.R)))] if self.state.R.ndim == 3 else [self.number_gradient]

    def _of_numbers(self, numbers: Array) -> Tangent:
        return self._gradient(0.0, numbers, 0.0, self._through_scalars(0.0, numbers)[0])

    def _gradient(self, energy: float, numbers: Array, tension: float, by_envelope: Array) -> Tangent:
        """Of energy·H + Σ numbers_a N̂_a, plus `tension` times log(Π‖B_j‖²/Z)."""
        ring, modes, crosses, projection, state = (
            self.ring,
            self.ring.modes,
            self.ring.crosses,
            self.projection,
            self.state,
        )
        m, shifted = crosses.m, energy * self._local_energy + numbers @ self.numbers + tension
        plain = [arc.integral((energy, numbers)) for arc in ring.arcs]
        # Z's own change is taken off with the first arc, so that every junction feels it.
        integrals = [plain[0].copy(), *plain[1:]]
        np.einsum("saa->sa", integrals[0][:, 0, :, :m])[:] -= shifted * ring.arcs[0].whole
        factor = cache(lambda j: ring.across(self.joints[j], ring.arcs[j], integrals[j], energy))
        others = surroundings(factor, len(plain))

        around = energy * self._around[:, :-1]
        around[:, : len(numbers)] += numbers[:, None, None] * self._around[:, -1:]
        environments = crosses.environments(around)
        differences = crosses.commutator(ring.operators, ring.insertions, around, environments)
        gaps = modes.values[:, None, :] - modes.values[:, :, None]
        close = (gaps.real**2 + gaps.imag**2 < (_CLOSE / state.length) ** 2).nonzero()
        gaps[close], at_close = 1, np.zeros(len(close[0]), complex)
        by_Q, by_R, by_boundaries = np.zeros_like(state.Q), np.zeros_like(state.R), []
        by_envelope = by_envelope.copy()
        for j, (arc, K, joint, C) in enumerate(zip(ring.arcs, self._K, self.joints, others, strict=True)):
            rest = energy * joint.insertion if energy else np.zeros_like(K)
            if C is not None:
                rest = C.value @ rest[:, :m] + C.changes[0] @ joint.M
            if not j:
                rest -= shifted * K
            differences += crosses.after(K, plain[j])[:, 0] - crosses.times(plain[j], K)[:, 0]
            differences[:, :, :m] += rest[:, :, :m] * arc.whole[:, None]
            differences[:, :m] -= arc.whole[:, :, None] * rest[:, :m]
            by_span = self._sectors @ (rest.diagonal(0, 1, 2)[:, :m] * modes.values[:, :m] * arc.whole).sum(1)
            weights = energy * arc.weights
            weights[: len(numbers)] += numbers[:, None] * arc.number
            by_f, own = self._along(j, weights, by_span.real, rest, close)
            at_close += own
            by_envelope[ring.layout.grid.slices[j]] += by_f @ arc.rule.basis[0]

            B, environment = self.boundaries[j], ring.beyond(arc, integrals[j], C)[0]
            Y = projection.contract(environment, B[None], np.zeros(1, int), real=self.real)[0] / self.norm
            pulled = combine(energy * dag(ring.mixings[j]) @ ring.layout.hamiltonians[j], self._images[j])
            Q, R, own = ring.layout.junctions[j].form.pull_back(joint.products, pulled)
            by_Q, by_R = by_Q + Q, by_R + R
            by_boundaries.append(Y + own + tension * B / np.vdot(B, B).real)
        by_T = differences / gaps
        by_T[close] = at_close

        bulk, images = ring.layout.bulk, np.zeros_like(ring.matrices)
        for channel, environment in zip(ring.channels, environments, strict=True):
            used = channel.any(0)
            own = projection.contract(environment, ring.matrices[used], bulk.powers[used], real=self.real)
            images += combine(channel[:, used], own)
        Q, R, _ = bulk.form.pull_back(ring.products, combine(dag(bulk.mixing), images))
        kets, charges = ring.products[[0, *range(3, 3 + len(numbers))]], np.array([0, *bulk.powers[: len(numbers)]])
        through_T = projection.contract(modes.environment(by_T), kets, charges, real=self.real)
        R, Q = R + through_T[1:].reshape(R.shape), Q + through_T[0]
        W = by_R + R / self.norm - state.R @ (by_Q + Q / self.norm)
        return self._tangent(W, by_envelope, by_boundaries)

    def _tangent(self, W: Array, by_envelope: Array, by_boundaries: list[Array]) -> Tangent:
        """The envelope's part is projected, since a step keeps ∫|f|² dx."""
        ring, state = self.ring, self.state
        coefficients = ring.envelope.coefficients
        by_envelope -= np.vdot(coefficients, by_envelope).real / state.length * ring.layout.grid.weighted(coefficients)
        by_envelope = (by_envelope.real if self.real else by_envelope) * self.functional.free_envelope
        return Tangent(stacked(W)[0], by_boundaries[0], extra=extra_of(state, by_envelope, by_boundaries[1:], W))

    def _along(
        self, j: int, weights: Array, by_span: float, rest: Array, close: tuple[Array, ...]
    ) -> tuple[Array, Array]:
        """∂/∂f̄ at an arc's nodes through u(x) and its length, and its share of ∂/∂T between `close` modes."""
        ring, K, values = self.ring, self._K[j], self.ring.modes.values
        arc: Arc = ring.arcs[j]
        u, v, (s, c, a) = arc.u, arc.span - arc.u, close
        forward, backward = ring.crosses.margins(arc.from_start, self._pairs[j], arc.to_end, self._inner[j], weights)
        means = (values[s, a] + values[s, c]) / 2
        by_T = rest[close] * arc.span * decayed(arc.span * means)
        by_T[a == c] += (forward @ u + backward @ v).ravel()
        if (a != c).any():
            insertions = ring.crosses.dense(ring.insertions)
            for i in np.nonzero(a != c)[0]:
                h, own = insertions[s[i]], K[s[i]]
                left = (weights * ((h[:, c[i]] * own[:, a[i]]) @ arc.to_end[s[i]])).sum(0)
                right = (weights * ((h[:, :, a[i]] * own[c[i]]) @ arc.from_start[s[i]])).sum(0)
                by_T[i] += left @ (u * decayed(means[i] * u)) + right @ (v * decayed(means[i] * v))
        rates = (self._sectors[:, None] * values).ravel()
        by_u, by_v = ((rates @ side.reshape(len(rates), -1)).real for side in (forward, backward))
        return (arc.rule.running_transposed(by_u - by_v) + arc.rule.weights * (by_v.sum() + by_span)) * arc.f, by_T
