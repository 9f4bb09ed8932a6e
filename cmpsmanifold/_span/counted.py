"""The transfer matrix of an arc between two members of one parent, by counting the particles.

With T₀ = |f|² (Q⊗1 + 1⊗Q̄), the part with n particles obeys

    F_n′ = F_n T₀ + g ḡ′ F_{n−1} R⊗R̄,

and each channel the same with its insertions into F as a further source. T₀ is diagonal in the eigenbasis of Q, so
each panel is one small collocation for each of its entries.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .. import _kernel
from .._base.arrays import Array, noise
from .compiled import CompiledMarch, Feed
from .forces import Waves
from .insertions import OVERLAP, Channel, Counts, Insertion, Piece
from .march import NEGLIGIBLE, Front, March, Panel, Source, size_of
from .members import Imprint, Member, origin_of
from .meshes import Eigenbasis, Mesh, as_real

Series = dict[Counts, Array]
"""For each number of particles, an array over (channel, the start's pair of indices, the end's)."""

_CHUNK, _LEAST_LEGS = 2**17, 16  # entries of an array that is worked on: it should stay in the cache, yet be wide


def surviving(series: Series) -> Series:
    """All channels count, since the overlap alone can cancel."""
    sizes = {counts: size_of(values) for counts, values in series.items()}
    least = NEGLIGIBLE * max(sizes.values(), default=0.0)
    return {counts: values for counts, values in series.items() if not sizes[counts] < least}


def _on_both(matrix: Array, values: Array) -> Array:
    """The matrix on the first axis, and its conjugate on the second."""
    D = len(matrix)
    return (matrix.conj() @ (matrix @ values.reshape(D, -1)).reshape(D, D, -1)).reshape(values.shape)


class Recursion:
    """For the imprinted copies of `parent`, with up to `most` particles of each species."""

    def __init__(
        self,
        parent: Member,
        basis: Eigenbasis,
        insertions: Sequence[Insertion],
        reference: Array,
        most: Counts,
        waves: Waves | None = None,
    ) -> None:
        self._basis, self._reference, self._most, self.waves = basis, reference, most, waves
        self._D, self._origin, species = parent.parent.bond_dim, origin_of(parent.parent), len(most)
        jumps = [Piece(((chr(ord("R") + kind), 1),), "plain") for kind in range(species)]
        self._insertions = [*(Insertion(OVERLAP, jump, jump, 1) for jump in jumps), *insertions]
        self._insertions += waves.insertions(species) if waves else []
        self.channels: list[Channel] = list(dict.fromkeys(each.channel for each in self._insertions))
        self._pieces = list(dict.fromkeys(piece for each in self._insertions for piece in (each.bra, each.ket)))
        self._sides = np.array([[self._pieces.index(p) for p in (each.bra, each.ket)] for each in self._insertions]).T
        self._matrices = {each.products: self._turned(each.matrix(parent)) for each in self._pieces}
        inserted: dict[tuple[Counts, Channel], list[int]] = {}
        for index, each in enumerate(self._insertions[species:], species):
            inserted.setdefault((each.ket.counts(species), each.channel), []).append(index)
        groups: dict[tuple[Counts, frozenset[object]], list[int]] = {}
        for (counts, _), own in inserted.items():
            groups.setdefault((counts, frozenset(self._insertions[i].ket.products for i in own)), []).extend(own)
        self._sources = [self._source(own) for own in (*([kind] for kind in range(species)), *groups.values())]
        self._factors: dict[tuple[Mesh, Imprint], Array] = {}
        self._profiles: dict[Mesh, Array] = {}
        self._closed = self.channels.index(Waves.CLOSED) if waves else 0
        self.compiled = self._in_kernel() if species == 1 and _kernel.KERNEL is not None else None

    def _in_kernel(self) -> CompiledMarch:
        words, feeds = list(self._matrices), []
        for source in self._sources:
            for index in source.insertions:
                each = self._insertions[index]
                ket, bra = words.index(each.ket.products), words.index(each.bra.products)
                row = self.channels.index(each.channel)
                feeds.append(Feed(source.counts[0], 0, ket, bra, row, index))
        feeds += [feeds[0]._replace(source=row, target=row) for row in range(1, len(self.channels))]
        return CompiledMarch(feeds, np.array([*self._matrices.values()]), self._most[0], self._closed)

    def _turned(self, matrix: Array) -> Array:
        """In the eigenbasis, and transposed to act on the end's index."""
        return (self._basis.inverse @ matrix @ self._basis.vectors).T

    def _source(self, indices: list[int]) -> Source:
        own, D = [self._insertions[index] for index in indices], self._D
        words = list(dict.fromkeys(each.ket.products for each in own))
        rows = [self.channels.index(each.channel) for each in own]
        bras = np.zeros((len(own), 2, D, max(rows) + 1 - min(rows), len(words), D), complex)
        for matrix, each, row in zip(bras, own, rows, strict=True):
            bra = self._matrices[each.bra.products].conj()
            matrix[:, :, row - min(rows), words.index(each.ket.products)] = bra, 1j * bra
        bras = as_real(bras).transpose(2, 3, 0, 4, 5, 6, 1, 7).reshape(2 * len(own), 2, 1, -1, 2 * len(words) * D)
        kets = as_real(np.array([self._matrices[word] for word in words])).transpose(3, 2, 0, 1, 4).reshape(-1, 2 * D)
        counts = own[0].ket.counts(len(self._most))
        # A term that only creates particles comes where every number counts, so any later count may hold it.
        return Source(counts if any(counts) else (1,), slice(min(rows), max(rows) + 1), kets, bras, indices)

    def _factor(self, mesh: Mesh, member: Member) -> Array:
        if (key := (mesh, member.imprint)) not in self._factors:
            at, length = member.amplitudes(mesh.arc, mesh.points), member.parent.length
            self._factors[key] = np.array([piece.factor(at, length, self._reference) for piece in self._pieces])
        return self._factors[key]

    def panels(self, mesh: Mesh, bra: Member, ket: Member) -> list[Panel]:
        if mesh not in self._profiles:
            x, one = self._origin + mesh.points, np.ones(len(mesh.points))
            rows = [each.coefficient * (each.profile(x) if each.profile else one) for each in self._insertions]
            self._profiles[mesh] = np.array(rows)
        factors = self._factor(mesh, bra)[self._sides[0]].conj() * self._factor(mesh, ket)[self._sides[1]]
        weights = mesh.at_nodes(factors * self._profiles[mesh])
        closing = [self.waves.closing(self._origin + x)[:, None, None] if self.waves else None for x in mesh.nodes]
        return list(map(Panel, mesh.solvers, itertools.repeat(self._sources), weights, closing))

    def started(self, legs: Array) -> Front:
        """From open legs in the parent's own basis, with the axes (ket, bra, leg)."""
        values = np.zeros((2, self._D, self._D, len(self.channels), legs.shape[2]))
        turned = _on_both(self._basis.vectors.T, legs)
        values[:, :, :, 0] = turned.real, turned.imag
        return {(0,) * len(self._most): values}

    def through(self, front: Front, boundary: Array) -> Front:
        """Past a junction with this boundary matrix on both sides."""
        moved = {counts: _on_both(self._turned(boundary), each[0] + 1j * each[1]) for counts, each in front.items()}
        return {counts: np.array([each.real, each.imag]) for counts, each in moved.items()}

    def ended(self, front: Front, least: int) -> Series:
        """The parts with at least so many particles in the parent's own basis, with legs for the start's indices."""
        back = self._basis.inverse.T
        turned = {n: _on_both(back, each[0] + 1j * each[1]) for n, each in front.items() if sum(n) >= least}
        return {n: each.reshape(self._D**2, *each.shape[2:]).transpose(1, 2, 0) for n, each in turned.items()}

    def _march(self, panels: Sequence[Panel], front: Front) -> March:
        return March(
            self._sources, self._most, self._closed, (len(panels[0].weights), *next(iter(front.values())).shape)
        )

    def marched(self, panels: Sequence[Panel], front: Front) -> Front:
        """At the end of these panels."""
        if self.compiled is not None:
            return self.compiled.marched(panels, front)
        march = self._march(panels, front)
        for panel in panels:
            front = march.across(panel, surviving(front))
        return front

    def narrowed(self, panels: Sequence[Panel], legs: Array, wanted: Iterable[Counts], allowed: Array) -> list[Panel]:
        """Without the nodes at which a number of particles adds less than is `allowed` to any `wanted` channel."""
        front, rng, seeds = self.started(legs), np.random.default_rng(0), {}
        for counts in wanted:
            seed = _on_both(self._basis.inverse, noise(rng, self._D, self._D, len(allowed), legs.shape[2]))
            seeds[counts] = np.array([seed.real, -seed.imag]) / allowed[:, None]
        return self._march(panels, front).narrowed(panels, front, seeds)

    def across(self, panels: Sequence[Panel], least: int, exchanged: Callable[[Array], Array] | None) -> Series:
        """An arc's whole matrix, for at least so many particles.

        Half the legs do if it is known what becomes of the values once the ket's and the bra's indices are `exchanged`.
        """
        D, channels = self._D, len(self.channels)
        swapped = np.arange(D * D).reshape(D, D).T.ravel()
        legs, whole = np.flatnonzero((swapped >= np.arange(D * D)) | (exchanged is None)), {}
        width = max(_CHUNK / (2 * len(panels[0].weights) * D * D * channels), _LEAST_LEGS)
        for part in np.array_split(legs, max(round(len(legs) / width), 1)):
            front = self.marched(panels, self.started(np.eye(D * D)[:, part].reshape(D, D, -1)))
            for counts, values in self.ended(front, least).items():
                if counts not in whole:
                    whole[counts] = np.zeros((channels, D * D, D * D), complex)
                if exchanged is not None:
                    whole[counts][:, swapped[part]] = exchanged(values[..., swapped])
                whole[counts][:, part] = values
        return whole
