"""The energy of a shaped state from its channels' values along the ring, and the gradient through its scalars."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...._base.arrays import Array, dag, stacked
from ...state.tangent import Tangent, extra_of
from ..ensembles import checked_norm
from ..evaluation import Evaluation
from ..forms import combine
from .shape import Shape


class ShapedEvaluation(Evaluation):
    """A subclass supplies what depends on the modes of T."""

    ring: Shape[Any]
    boundaries: list[Array]
    locals: list[Array]
    """For each arc, the channels' expectation values at its nodes."""
    products: list[Array]
    words: list[Array]
    _images: list[Array]
    """For each junction, its products, its words, and what these see of the rest of the ring."""

    def _normed(self, norms: Array) -> None:
        """From the norm in each sector."""
        size, count = math.prod(np.vdot(B, B).real for B in self.boundaries), len(self.boundaries)
        self.norm = float((self.projection.half[1] @ norms).real)
        checked_norm(max(self.norm / size, 0.0) ** (1 / count), 1.0, self.state, self.projection)
        self.cancellation = float(size / self.norm) ** (1 / count)
        self._weigh(norms)

    def _sum_up(self) -> None:
        self._moments = [
            words.reshape(len(words), -1).conj() @ images.reshape(len(words), -1).T
            for words, images in zip(self.words, self._images, strict=True)
        ]
        in_bulk = sum((arc.weights * local).sum() for arc, local in zip(self.ring.arcs, self.locals, strict=True))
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

    def reduced(self, places: Sequence[int], powers: Sequence[int]) -> Array:
        """The left and the right density matrix of some places, with these powers of z. There N X ≈ l X r.

        The places are the channels, then N̂, then the junctions. Each l has the trace of the identity.
        """
        left, right = self._partial_traces(places, powers)
        D = self.state.bond_dim
        left, right = left.conj() + left.swapaxes(1, 2), (right + dag(right)) / (2 * D * self.norm)
        sides = np.array([D * left / (left.trace(0, 1, 2)[:, None, None] + 1e-300), right])
        return sides.real if self.real else sides

    @abc.abstractmethod
    def _partial_traces(self, places: Sequence[int], powers: Sequence[int]) -> Array:
        """The two sides of these places' environments, summed over the upper half of the sectors."""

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

    @abc.abstractmethod
    def _gradient(self, energy: float, numbers: Array, tension: float, by_envelope: Array) -> Tangent:
        """Of energy·H + Σ numbers_a N̂_a, plus `tension` times log(Π‖B_j‖²/Z)."""

    def _tangent(self, W: Array, by_envelope: Array, by_boundaries: list[Array]) -> Tangent:
        """The envelope's part is projected, since a step keeps ∫|f|² dx."""
        ring, state = self.ring, self.state
        coefficients = ring.envelope.coefficients
        by_envelope -= np.vdot(coefficients, by_envelope).real / state.length * ring.layout.grid.weighted(coefficients)
        by_envelope = (by_envelope.real if self.real else by_envelope) * self.functional.free_envelope
        return Tangent(stacked(W)[0], by_boundaries[0], extra=extra_of(state, by_envelope, by_boundaries[1:], W))
