"""The transfer matrix of an arc between two members of one parent, by counting the particles.

With T₀ = |f|² (Q⊗1 + 1⊗Q̄), the part with n particles obeys

    F_n′ = F_n T₀ + g ḡ′ F_{n−1} R⊗R̄,

and each channel the same with its insertions into F as a further source. T₀ is diagonal in the eigenbasis of Q, so
each panel is one small collocation for each of its entries.

The real and the imaginary `part` lie along an axis of their own, since BLAS multiplies small real matrices faster.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .forces import Waves
from .insertions import OVERLAP, Channel, Counts, Insertion, Piece, shifted
from .members import Imprint, Member, origin_of
from .meshes import NODES, Eigenbasis, Mesh, as_real, radau

__all__ = ["NODES", "Recursion", "Series", "radau", "surviving"]

Series = dict[Counts, Array]
"""For each number of particles, an array over (channel, the start's pair of indices, the end's)."""

Front = dict[Counts, Array]
"""The same at one position, in the eigenbasis and for some open legs: (part, ket, bra, channel, leg)."""

_NEGLIGIBLE = 1e-10  # of the largest part: a number of particles that is not followed any further
_CHUNK = 2**16  # entries of an array that is worked on, so that a step stays in the cache
_LANES = 8  # legs come in multiples of this, which fill the processor's registers


def _size(values: Array) -> float:
    return math.sqrt(np.vdot(values, values).real)


def surviving(series: Series) -> Series:
    sizes = {counts: _size(values[0]) for counts, values in series.items()}
    least = _NEGLIGIBLE * max(sizes.values(), default=0.0)
    return {counts: values for counts, values in series.items() if not sizes[counts] < least}


def _on_both(matrix: Array, values: Array) -> Array:
    """The matrix on the first axis, and its conjugate on the second."""
    D = len(matrix)
    return (matrix.conj() @ (matrix @ values.reshape(D, -1)).reshape(D, D, -1)).reshape(values.shape)


class _Source(NamedTuple):
    """F with `counts` fewer particles feeds these `channels`, through the words of the ket and then those of the bra.

    `kets` has the axes ((ket, word, part), (part, ket)). `bras` has a row for each part of the weight of each of the
    `insertions`, and then the axes (part, 1, (bra, channel), (word, part, bra)).
    """

    counts: Counts
    channels: slice
    kets: Array
    bras: Array
    insertions: list[int]


class _Panel(NamedTuple):
    """`bras` has the sources' matrices at each node, and `closing` what a force's open channels add to its own."""

    solver: Array
    bras: list[Array]
    closing: Array | None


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

    def _turned(self, matrix: Array) -> Array:
        """In the eigenbasis, and transposed to act on the end's index."""
        return (self._basis.inverse @ matrix @ self._basis.vectors).T

    def _source(self, indices: list[int]) -> _Source:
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
        return _Source(counts if any(counts) else (1,), slice(min(rows), max(rows) + 1), kets, bras, indices)

    def _factor(self, mesh: Mesh, member: Member) -> Array:
        if (key := (mesh, member.imprint)) not in self._factors:
            at, length = member.amplitudes(mesh.arc, mesh.points), member.parent.length
            self._factors[key] = np.array([piece.factor(at, length, self._reference) for piece in self._pieces])
        return self._factors[key]

    def panels(self, mesh: Mesh, bra: Member, ket: Member) -> list[_Panel]:
        if mesh not in self._profiles:
            x, one = self._origin + mesh.points, np.ones(len(mesh.points))
            rows = [each.coefficient * (each.profile(x) if each.profile else one) for each in self._insertions]
            self._profiles[mesh] = np.array(rows)
        factors = self._factor(mesh, bra)[self._sides[0]].conj() * self._factor(mesh, ket)[self._sides[1]]
        weights = mesh.at_nodes(factors * self._profiles[mesh])
        bras = [np.tensordot(weights.take(each.insertions, 2).view(float), each.bras, 1) for each in self._sources]
        return [
            _Panel(solver, own, self.waves.closing(self._origin + x)[:, None, None] if self.waves else None)
            for solver, x, *own in zip(mesh.solvers, mesh.nodes, *bras, strict=True)
        ]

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

    def marched(self, panels: Sequence[_Panel], front: Front) -> Front:
        """At the end of these panels."""
        closed = self.channels.index(Waves.CLOSED) if self.waves else 0
        march = _March(self._sources, self._most, closed, (len(panels[0].bras[0]), *next(iter(front.values())).shape))
        for panel in panels:
            front = march.across(panel, front)
        return front

    def across(self, panels: Sequence[_Panel], least: int) -> Series:
        """The whole transfer matrix of an arc, for at least so many particles."""
        D, channels = self._D, len(self.channels)
        width = _LANES * max(_CHUNK // (panels[0].solver.shape[-1] * D * D * channels * _LANES), 1)
        legs, whole = np.eye(D * D).reshape(D, D, -1), {}
        for start in range(0, D * D, width):
            front = self.marched(panels, self.started(legs[..., start : start + width]))
            for counts, values in self.ended(front, least).items():
                if counts not in whole:
                    whole[counts] = np.zeros((channels, D * D, D * D), complex)
                whole[counts][:, start : start + width] = values
        return whole


class _March:
    """The steps across panels, for values of this `shape`: (node, part, ket, bra, channel, leg)."""

    def __init__(self, sources: list[_Source], most: Counts, closed: int, shape: tuple[int, ...]) -> None:
        self._sources, self._most, self._closed, self._shape = sources, most, closed, shape
        nodes, _, D, _, channels, legs = shape
        self._right = np.empty((nodes + 1, *shape[1:]))
        self._columns = self._right.reshape(-1, D * D, channels * legs).swapaxes(0, 1)
        room = np.empty((2, nodes * D * legs * max(2 * D * channels, *(len(each.kets) for each in sources))))
        self._work = []
        for index, source in enumerate(sources):
            jump = index < len(most)  # it carries every channel on, and the other sources only F
            target = self._right[:-1, :, :, :, slice(None) if jump else source.channels]
            width = channels * legs if jump else legs
            moved = room[0, : nodes * len(source.kets) * D * width].reshape(nodes, -1, D * width)
            both = room[1, : target.size].reshape(nodes, 2, D, -1, width)
            self._work.append((moved, moved.reshape(nodes, 1, D, -1, width), both, both.reshape(target.shape), target))

    def _solved(self, panel: _Panel, counts: Counts, start: Array | None, every: Series, plain: Series) -> Array:
        """From `every` channel with one particle less, and the insertions into the `plain` F."""
        (nodes, _, D, *_), right, empty = self._shape, self._right, True
        right[-1] = 0 if start is None else start
        for index, source in enumerate(self._sources):
            jump, (moved, turned, both, shaped, target) = index < len(self._most), self._work[index]
            if (values := (every if jump else plain).get(shifted(counts, source.counts, -1))) is None:
                continue
            np.matmul(source.kets, values.reshape(nodes, 2 * D, -1), out=moved)
            if empty and jump:
                np.matmul(panel.bras[index], turned, out=target.reshape(both.shape))
            else:
                if empty:
                    right[:-1] = 0
                np.matmul(panel.bras[index], turned, out=both)
                target += shaped
            empty = False
        solver = panel.solver[:, -2 if counts == self._most else 0 :, -2 if empty else 0 :]
        values = np.empty((solver.shape[1], D * D, self._columns.shape[2]))
        np.matmul(solver, self._columns[:, -solver.shape[2] :], out=values.swapaxes(0, 1))
        return values.reshape(-1, *self._shape[1:])

    def across(self, panel: _Panel, before: Front) -> Front:
        every: Series = {}
        plain: Series = {}
        after: Front = {}
        jumps, deepest = self._sources[: len(self._most)], max(sum(source.counts) for source in self._sources)
        starts = {total: {*own} for total, own in itertools.groupby(sorted(before, key=sum), sum)}
        largest, level = 0.0, set[Counts]()
        for total in itertools.count(min(starts)):
            level |= starts.pop(total, set())
            if not (level or starts):
                break
            every = {n: self._solved(panel, n, before.get(n), every, plain) for n in sorted(level)}
            plain, level = {n: each for n, each in plain.items() if sum(n) > total - deepest}, set()
            for counts, values in every.items():
                after[counts], plain[counts] = values[-1].copy(), values[..., 0, :].copy()
                largest = max(largest, size := _size(plain[counts]))
                if size > _NEGLIGIBLE * largest:
                    level |= {shifted(counts, jump.counts) for k, jump in enumerate(jumps) if counts[k] < self._most[k]}
                if panel.closing is not None and counts != self._most:  # the next particle closes the pair
                    rows = values.reshape(len(values), -1, *values.shape[-2:])
                    rows[:, :, self._closed] += (panel.closing @ rows[:, :, -panel.closing.shape[-1] :])[:, :, 0]
        sizes = {counts: _size(values[..., 0, :]) for counts, values in after.items()}
        least = _NEGLIGIBLE * max(sizes.values())
        return {counts: values for counts, values in after.items() if not sizes[counts] < least}
