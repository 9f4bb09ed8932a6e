"""The transfer matrix of an arc between two members, by counting the particles.

With T₀ = |f|² Q⊗1 + 1⊗Q̄′ |f′|², the part with n particles obeys

    F_n′ = F_n T₀ + g ḡ′ F_{n−1} R⊗R̄′,

and each channel the same with its insertions into F as a further source. T₀ is diagonal in the eigenbases of Q and Q′,
so each panel is one small Radau collocation for each of its entries. That rule damps the modes that it cannot resolve.
"""

from __future__ import annotations

import functools
import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .insertions import OVERLAP, Channel, Counts, Insertion, Piece
from .members import Member, origin_of

Series = dict[Counts, Array]
"""For each number of particles, an array over (channel, the start's pair of indices, the end's)."""

NODES = 12
_NEGLIGIBLE = 1e-10  # of the largest part: a number of particles that is not followed any further
_ROUGHNESS = 1e-2  # the last term of a panel's Legendre series, as a share of its values
_CHUNK = 2**14  # entries of an array that is worked on, so that a step stays in the cache


@functools.cache
def radau() -> tuple[Array, Array, Array]:
    """Nodes in (0, 1], the matrix that integrates up to each, and the one that gives the Legendre series."""
    nodes = np.sort(legendre.legroots([0] * (NODES - 1) + [-1, 1]).real)
    nodes[-1] = 1.0
    series = np.linalg.inv(legendre.legvander(nodes, NODES - 1))
    return (nodes + 1) / 2, legendre.legval(nodes, legendre.legint(series, lbnd=-1)).T / 2, series


class _Source(NamedTuple):
    """F with `counts` fewer particles, between two matrices. `weights` has a row for each channel."""

    counts: Counts
    ket: int
    bra: Array
    weights: Array


def _sum(first: Counts, second: Counts) -> Counts:
    return tuple(a + b for a, b in zip(first, second, strict=True))


class Recursion:
    """Between two members on one arc. Its arrays have the axes (channel, ket, bra, node, open leg)."""

    def __init__(
        self, bra: Member, ket: Member, arc: int, insertions: Sequence[Insertion], reference: Array, most: Counts | None
    ) -> None:
        self._bra, self._ket, self._arc, self._reference, self._most = bra, ket, arc, reference, most
        species = len(ket.twists)
        jumps = [Piece(((chr(ord("R") + kind), 1),), "plain") for kind in range(species)]
        self._insertions = [*(Insertion(OVERLAP, jump, jump, 1) for jump in jumps), *insertions]
        self.channels: list[Channel] = list(dict.fromkeys(each.channel for each in self._insertions))
        self._groups: dict[tuple[object, object], list[Insertion]] = {}
        for each in self._insertions:
            self._groups.setdefault((each.ket.products, each.bra.products), []).append(each)
        kets = {each.ket.products: each.ket for each in self._insertions}
        self._kets = [self._turned(ket, piece).T.copy() for piece in kets.values()]
        self._sources = []
        for first, *_ in self._groups.values():
            counts = first.ket.counts(species) if any(first.ket.counts(species)) else (1,) + (0,) * (species - 1)
            matrix = self._turned(bra, first.bra).conj().T.copy()
            self._sources.append(_Source(counts, list(kets).index(first.ket.products), matrix, np.zeros(0)))
        self._species = species

    @staticmethod
    def _turned(member: Member, piece: Piece) -> Array:
        _, vectors, inverse = member.eigenbasis
        return inverse @ piece.matrix(member) @ vectors

    def _coefficients(self, start: float, stop: float) -> tuple[Array, Array, list[_Source]]:
        """What turns the value at the panel's start, and what turns a source, into the values at the nodes."""
        nodes, integral, _ = radau()
        x, length = start + (stop - start) * nodes, self._ket.parent.length
        ket, bra = (member.amplitudes(self._arc, x) for member in (self._ket, self._bra))
        inside = origin_of(self._ket.parent) + np.minimum(x, stop - 1e-9 * (stop - start))  # before a step
        sources = []
        for source, group in zip(self._sources, self._groups.values(), strict=True):
            weights = np.zeros((len(self.channels), NODES), complex)
            for each in group:
                factor = each.ket.factor(ket, length, self._reference) * each.coefficient
                factor = factor * each.bra.factor(bra, length, self._reference).conj()
                weights[self.channels.index(each.channel)] += factor * (each.profile(inside) if each.profile else 1)
            sources.append(source._replace(weights=weights))
        rates = (
            self._ket.eigenbasis[0][:, None, None] * ket.stretch + self._bra.eigenbasis[0].conj()[:, None] * bra.stretch
        )
        step = (stop - start) * integral
        inverse = np.linalg.inv(np.eye(NODES) - step * rates[..., None, :])
        return inverse.sum(-1)[..., None], inverse @ step, sources

    def panel(self, start: float, stop: float, before: Series) -> Iterator[tuple[Counts, Array]]:
        """The values at the nodes for each number of particles, from those at the start, which lack that axis."""
        yield from self._march(*self._coefficients(start, stop), before)

    def _march(
        self, carry: Array, solve: Array, sources: list[_Source], before: Series
    ) -> Iterator[tuple[Counts, Array]]:
        C, D, E, legs = next(iter(before.values())).shape
        pending: Series = {}
        queue, largest = [(sum(counts), counts) for counts in before], 0.0
        heapq.heapify(queue)
        while queue:
            _, counts = heapq.heappop(queue)
            values = solve @ pending.pop(counts) if counts in pending else np.zeros((C, D, E, NODES, legs), complex)
            if counts in before:
                values += carry * before[counts][..., None, :]
            yield counts, values
            size = np.abs(values[0, :, :, :: NODES // 2 - 1]).max()
            largest = max(largest, size)
            if size < _NEGLIGIBLE * largest:
                continue
            flat, moved = values.reshape(C, D, -1), {}
            for index, source in enumerate(sources):
                target = _sum(counts, source.counts)
                if self._most is not None and any(n > most for n, most in zip(target, self._most, strict=True)):
                    continue
                jump = index < self._species  # it carries every channel on, and the other sources only F
                if source.ket not in moved:
                    moved[source.ket] = self._kets[source.ket] @ flat[: C if source.ket < self._species else 1]
                both = source.bra @ moved[source.ket][: C if jump else 1].reshape(-1, D, E, NODES * legs)
                both = both.reshape(-1, D, E, NODES, legs)
                if target not in pending:
                    pending[target] = np.zeros(values.shape, complex)
                    if target not in before:
                        heapq.heappush(queue, (sum(target), target))
                for channel in 1 + np.flatnonzero(source.weights[1:].any(1)):
                    pending[target][channel] += source.weights[channel, :, None] * both[0]
                if jump:
                    both *= source.weights[0, :, None]
                    pending[target] += both

    def started(self, legs: Array) -> Series:
        """At the start of the arc, from the open legs as an array (ket, bra, leg) in the eigenbases."""
        values = np.zeros((len(self.channels), *legs.shape), complex)
        values[0] = legs
        return {(0,) * self._species: values}

    def across(self, edges: Array) -> Series:
        """The whole arc, in the parents' own bases."""
        (_, U, inverse), (_, V, other) = self._ket.eigenbasis, self._bra.eigenbasis
        D, E = len(U), len(V)
        legs = np.kron(U, V.conj()).T.reshape(D, E, -1)
        panels = [self._coefficients(*ends) for ends in itertools.pairwise(edges)]
        chunks = []
        for part in np.array_split(legs, -(-((D * E) ** 2) * NODES // _CHUNK) if D * E > 32 else 1, 2)[: D * E]:
            series = self.started(part)
            for panel in panels:
                series = surviving({counts: values[..., -1, :] for counts, values in self._march(*panel, series)})
            chunks.append((part.shape[2], series))
        back, whole = np.kron(inverse, other.conj()), {}
        for counts in {counts for _, series in chunks for counts in series}:
            parts = [series.get(counts, np.zeros((len(self.channels), D, E, size))) for size, series in chunks]
            whole[counts] = np.concatenate(parts, 3).reshape(-1, D * E, D * E).swapaxes(1, 2) @ back
        return whole


def surviving(series: Series) -> Series:
    sizes = {counts: np.abs(values[0]).max() for counts, values in series.items()}
    least = _NEGLIGIBLE * max(sizes.values())
    return {counts: np.ascontiguousarray(values) for counts, values in series.items() if sizes[counts] >= least}


def panels_for(recursion: Recursion, edges: Array, shape: tuple[int, int]) -> Array:
    """Halve the panels between these edges until the last term of each one's Legendre series is small.

    A few random open legs stand for all. The rule's error at a panel's end is about the square of that term.
    """
    rng, last = np.random.default_rng(0), radau()[2][-1]
    series = recursion.started(rng.normal(size=(*shape, 2)))
    found, ahead, finest = [edges[0]], list(edges[:0:-1]), 1e-7 * (edges[-1] - edges[0])
    while ahead:
        values = dict(recursion.panel(found[-1], ahead[-1], series))
        stack = np.array(list(values.values()))
        sizes, tails = (np.abs(each).max((0, *range(2, each.ndim))) for each in (stack, last @ stack))
        if (tails > _ROUGHNESS * sizes).any() and ahead[-1] - found[-1] > finest:
            ahead.append((found[-1] + ahead[-1]) / 2)
        else:
            found.append(ahead.pop())
            series = surviving({counts: each[..., -1, :] for counts, each in values.items()})
    return np.array(found)
