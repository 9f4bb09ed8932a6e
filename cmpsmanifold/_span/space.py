"""The span of some imprints on one parent, and its lowest levels at any flux."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg

from .._base.arrays import Array, dag
from .._base.errors import NumericalError
from .._model.model import KINETIC, of_species
from .elements import Elements
from .insertions import Channel
from .members import Imprint
from .roots import lowest

PARTS = "kinetic", "bulk", "junction", "regularisation"
_SPARE = 3  # further levels, among which the link's first order is diagonalised
_FADING = 0.3 + 0.4j  # any factor below one that no symmetry cancels
_STEPS, _ON_TARGET = 30, 1e-7


@attrs.frozen(kw_only=True)
class Reservoir:
    """The levels are those of H − μN. With a `target`, μ is only a start, and moves until the lowest has that ⟨N⟩.

    `floor` is about the lowest level.
    """

    floor: float
    chemical_potential: float = 0.0
    target: float = 0.0


class Levels(NamedTuple):
    """The columns of `vectors` are the levels' coordinates. `currents` has a row for each species.

    `energies` and their `parts` are those of H with links of no length, and `heights` those of H − μ(N − target).
    `meeting` is what the links between particles had taken off each energy.
    """

    energies: Array
    heights: Array
    currents: Array
    particles: Array
    parts: dict[str, Array]
    meeting: Array
    vectors: Array
    chemical_potential: float


class Space:
    """Its coordinates are those of one member after the other."""

    def __init__(self, elements: Elements, imprints: Sequence[Imprint]) -> None:
        self.elements, self.imprints, size = elements, tuple(imprints), elements.size
        self.parts = [slice(index * size, (index + 1) * size) for index in range(len(imprints))]

    def _weights(self, *rows: Callable[[Channel], float]) -> Array:
        return np.array([[row(channel) for channel in self.elements.channels] for row in rows], float)

    def matrices(self, weights: Array) -> Array:
        """One for each row of weights of the channels."""
        whole = np.empty((len(weights), self.parts[-1].stop, self.parts[-1].stop), complex)
        for (bra, rows), (ket, columns) in itertools.combinations_with_replacement(
            zip(self.imprints, self.parts, strict=True), 2
        ):
            block = self.elements.between(bra, ket, weights)
            whole[:, columns, rows] = dag(block)
            whole[:, rows, columns] = block if rows != columns else (block + dag(block)) / 2
        return whole

    def among(self, vectors: Array) -> Array:
        """Every channel between these columns."""
        total = np.zeros((len(self.elements.channels), vectors.shape[1], vectors.shape[1]), complex)
        for (bra, rows), (ket, columns) in itertools.combinations_with_replacement(
            zip(self.imprints, self.parts, strict=True), 2
        ):
            part = self.elements.among(bra, ket, vectors[rows], vectors[columns])
            total += (part + dag(part)) / (2 if rows == columns else 1)
        return total

    def levels(
        self, fluxes: Array, count: int, reservoir: Reservoir, *, widening: float = 1.0, alone: bool = False
    ) -> Levels:
        """At the flux of each species. `widening` multiplies the length of the junctions' links.

        With `alone`, only the first member's first boundary matrix is free. A small span may hold no state with the
        target's ⟨N⟩, so that μ runs away. Its levels are then those at the first μ, which are right to first order.
        """
        known = []
        first = found = self._levels(fluxes, count, reservoir, widening, alone)
        for _ in range(_STEPS):
            miss = float(found.particles[0]) - reservoir.target
            if not reservoir.target or abs(miss) < _ON_TARGET * reservoir.target:
                break
            known.append((reservoir.chemical_potential, miss))
            mu = self._next_potential(known, found)
            reservoir = attrs.evolve(reservoir, floor=found.heights[0], chemical_potential=mu)
            try:
                found = self._levels(fluxes, count, reservoir, widening, alone)
            except NumericalError:
                return first
        return found

    def _next_potential(self, known: list[tuple[float, float]], found: Levels) -> float:
        """The secant's root, kept between the last values that gave too few particles and too many."""
        (mu, miss), stride = known[-1], abs(found.energies[0]) / found.particles[0] ** 2 * 2.0 ** (len(known) - 3)
        low = max((each for each, excess in known if excess < 0), default=mu - stride)
        high = min((each for each, excess in known if excess > 0), default=mu + stride)
        before, earlier = known[-2] if len(known) > 1 else known[-1]
        secant = mu - miss * (mu - before) / (miss - earlier) if miss != earlier else np.nan
        return secant if low < secant < high else (low + high) / 2

    def _levels(self, fluxes: Array, count: int, reservoir: Reservoir, widening: float, alone: bool) -> Levels:
        frame, mu = self.elements.frame, reservoir.chemical_potential
        model, distance = frame.model, fluxes - frame.reference

        def only(**factors: float) -> Callable[[Channel], float]:
            return lambda channel: factors.get(channel.part, 0.0) * distance[channel.kind] ** channel.order

        def current(kind: int) -> Callable[[Channel], float]:
            def weight(channel: Channel) -> float:
                moves = channel.order and channel.kind == kind and channel.part != "link"
                return -channel.order * distance[kind] ** (channel.order - 1) / (2 * np.pi) if moves else 0.0

            return weight

        own = dict.fromkeys(PARTS, 1.0) | {"number": -mu, "overlap": mu * reservoir.target}
        S, H = self.matrices(self._weights(only(overlap=1), only(**own, meeting=1, link=1 / widening - 1)))
        sizes = np.repeat([np.abs(S.diagonal()[part]).max() ** -0.5 for part in self.parts], self.elements.size)
        S, H = (np.multiply(matrix, np.outer(sizes, sizes), out=matrix) for matrix in (S, H))
        spacing = model.kinetic * (2 * np.pi / model.length) ** 2 * max(sum(frame.total), reservoir.target, 1) ** 0.5
        free = slice(self.elements.parent.B.size if alone else len(H))
        vectors = lowest(H[free, free], S[free, free], self.parts, count, _SPARE, reservoir.floor, spacing)
        vectors = sizes[:, None] * np.pad(vectors, ((0, len(H) - len(vectors)), (0, 0)))
        if vectors.shape[1] < count:
            raise NumericalError(f"the span has no room for {count} levels")

        # A link scatters like a small barrier, so the levels are the roots of H − ε ∂H/∂ε among those found.
        small = self.among(vectors)
        rows = [only(overlap=1), only(**own, meeting=2, link=2 / widening - 1), *map(current, model.kinds)]
        S, H, *currents = np.tensordot(self._weights(*rows), small, 1)
        if model.is_uniform and frame.total:
            heights, mixing = _by_momentum(H, S, self._momentum(currents, fluxes, S))
        else:
            heights, mixing = linalg.eigh(H, S)
        heights, mixing = heights[:count], mixing[:, :count]
        means = np.einsum("ik,cij,jk->ck", mixing.conj(), small, mixing).real
        particles, meeting, *parts = (
            self._weights(only(number=1), only(meeting=1), *(only(**{p: 1}) for p in PARTS[:3])) @ means
        )
        energies = heights + mu * (particles - reservoir.target)
        named = dict(zip(PARTS, [*parts, energies - sum(parts)], strict=True))
        each = self._weights(*map(current, model.kinds)) @ means
        return Levels(energies, heights, each, particles, named, meeting, self._phased(vectors @ mixing), mu)

    def _momentum(self, currents: list[Array], fluxes: Array, S: Array) -> Array:
        """In quanta, from I_a = 4πκ_a (P_a − N_a Ω_a)/L²."""
        model, total = self.elements.frame.model, self.elements.frame.total
        units = [4 * np.pi * model.coefficient(of_species(KINETIC, kind)) / model.length**2 for kind in model.kinds]
        return sum(current / unit for current, unit in zip(currents, units, strict=True)) + float(fluxes @ total) * S

    @functools.cached_property
    def _mixture(self) -> Array:
        """The overlaps with one mixture of the members. Later ones count less, so that nested spans share it."""
        own, overlap = self.elements.own(), np.eye(len(self.elements.channels))[:1]
        shares, total = _FADING ** np.arange(len(self.imprints)), np.zeros(self.parts[-1].stop, complex)
        for bra, share in zip(self.imprints, shares, strict=True):
            rows = [own.conj() @ self.elements.between(bra, ket, overlap)[0] for ket in self.imprints]
            total += share / abs(rows[self.imprints.index(bra)] @ own) ** 0.5 * np.concatenate(rows)
        return total

    def _phased(self, vectors: Array) -> Array:
        """With a positive overlap with the `_mixture`, so that every D has the same phases."""
        return vectors * np.exp(-1j * np.angle(self._mixture @ vectors))


def _by_momentum(H: Array, S: Array, momentum: Array) -> tuple[Array, Array]:
    """The roots of H among the states of each whole momentum, which a uniform ring conserves."""
    quanta, basis = linalg.eigh(momentum, S)
    whole, turned = np.rint(quanta), dag(basis) @ H @ basis
    values, vectors = np.zeros(len(H)), np.zeros(H.shape, complex)
    for each in np.unique(whole):
        own = np.ix_(whole == each, whole == each)
        values[whole == each], vectors[own] = linalg.eigh(turned[own])
    order = np.argsort(values)
    return values[order], (basis @ vectors)[:, order]
