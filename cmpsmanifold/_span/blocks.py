"""The matrices between the boundary matrices of two members: the arcs, closed into a ring by the junctions.

A member's state is linear in each of its boundary matrices. Its coordinates are those of one *free* junction after the
other, with the member's own matrices at the rest.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, dag
from .counted import Series, surviving
from .insertions import Channel, Counts, Insertion, Piece, shifted
from .members import Member, edges_of


class Joint(NamedTuple):
    """One term at a junction. The word of each side is aB + Bb, and is held as the two matrices a and b."""

    channel: int
    counts: Counts
    bra: Array
    ket: Array


def _word(sides: Array, boundary: Array) -> Array:
    return sides[0] @ boundary + boundary @ sides[1]


def _before(forms: Array, sides: Array) -> Array:
    """From forms on a word to forms on its boundary matrix, which the last axis stands for."""
    D = sides.shape[-1]
    return (sides[0].T @ forms.reshape(-1, D, D)).reshape(forms.shape) + (forms.reshape(-1, D) @ sides[1].T).reshape(
        forms.shape
    )


def _between(bra: Array, forms: Array, ket: Array) -> Array:
    return dag(_before(dag(_before(forms, ket)), bra))


def joints_of(
    member: Member, junction: int, insertions: Sequence[Insertion], channels: list[Channel], reference: Array
) -> list[Joint]:
    """With this member on both sides: the bare boundary matrix, then the terms, summed for each word of the bra."""
    edges, D, species = edges_of(member.parent), member.parent.bond_dim, len(member.twists)
    arcs = junction, (junction - 1) % (len(edges) - 1)
    ends = [member.amplitudes(arc, edges[[arc + before]]) for before, arc in enumerate(arcs)]

    @functools.cache
    def word(piece: Piece) -> Array:
        sides = np.zeros((2, D, D), complex)
        sides[1 - piece.before] = piece.matrix(member) * piece.factor(
            ends[piece.before], member.parent.length, reference
        )
        return sides

    sums: dict[tuple[Channel, Counts, Piece], Array] = {}
    for each in insertions:
        key = each.channel, each.ket.counts(species), each.bra
        sums[key] = sums.get(key, 0) + each.coefficient * word(each.ket)
    one = np.array([np.eye(D), np.zeros((D, D))])
    terms = [Joint(channels.index(name), n, word(piece), ket) for (name, n, piece), ket in sums.items()]
    return [Joint(0, (0,) * species, one, one), *terms]


class Pairing(NamedTuple):
    """The last channels are a force's open ones. Two of them, times its strength, add to the `closed` channel."""

    closed: int
    strengths: Array


class Ring:
    """`arcs` and `joints` have an entry for each junction. `total` is empty if every number of particles counts."""

    def __init__(
        self,
        boundaries: Sequence[Array],
        arcs: list[Series],
        joints: list[list[Joint]],
        total: Counts,
        pairing: Pairing,
    ) -> None:
        self._boundaries, self._arcs, self._joints, self._total = boundaries, arcs, joints, total
        self._pairing, self._D, self._channels = pairing, len(boundaries[0]), len(next(iter(arcs[0].values())))
        self._paths: dict[tuple[int, int], Series] = {}

    def _times(self, first: Array, second: Array) -> Array:
        """The product of two matrices with channels, of which at most one is inserted."""
        product = np.zeros((len(first), first.shape[1], second.shape[2]), complex)
        left, right = (np.flatnonzero(each.reshape(len(each), -1).any(1)) for each in (first, second))
        product[right] = first[0] @ second[right]
        product[left[left > 0]] += first[left[left > 0]] @ second[0]
        if (count := len(self._pairing.strengths)) and len(first) > 1:
            opened = np.hstack([*first[-count:] * self._pairing.strengths[:, None, None]])
            product[self._pairing.closed] += opened @ second[-count:].reshape(-1, second.shape[2])
        return product

    def _convolved(self, first: Series, second: Series, least: int = 0) -> Series:
        """With at least so many particles. As a plain product in phase sectors, if those are fewer than the terms."""
        terms: dict[Counts, list[tuple[Array, Array]]] = {}
        for (a, left), (b, right) in itertools.product(first.items(), second.items()):
            terms.setdefault(shifted(a, b), []).append((left, right))
        wanted = [n for n in terms if min(shifted(self._total, n, -1), default=0) >= 0 and sum(n) >= least]
        if not wanted or sum(len(terms[n]) for n in wanted) <= 1.5 * np.prod(box := np.ptp(list(terms), 0) + 1):
            return surviving({n: sum((self._times(*pair) for pair in terms[n]), np.zeros(1)) for n in wanted})
        angles = 2j * np.pi * np.array(list(np.ndindex(*box))) / box
        sectors = [
            np.tensordot(np.exp(angles @ np.array(list(each)).T), [*each.values()], 1) for each in (first, second)
        ]
        back = np.exp(-np.array(wanted) @ angles.T) / len(angles)
        return surviving(dict(zip(wanted, np.tensordot(back, list(map(self._times, *sectors)), 1), strict=True)))

    def _crossing(self, junction: int) -> Series:
        """A junction with the members' own boundary matrix."""
        series: Series = {}
        B, size = self._boundaries[junction], self._D**2
        for joint in self._joints[junction]:
            entry = series.setdefault(joint.counts[: len(self._total)], np.zeros((self._channels, size, size), complex))
            pair = _word(joint.ket, B)[:, None, :, None] * _word(joint.bra, B).conj()[:, None]
            entry[joint.channel] += pair.reshape(size, size)
        return series

    def _onward(self, start: int, arcs: int, free: Sequence[int]) -> Series:
        """A path with the junction at its end."""
        if (start, -arcs) not in self._paths:
            crossing = self._crossing((start + arcs) % len(self._arcs))
            self._paths[start, -arcs] = self._convolved(self._path(start, arcs, free), crossing)
        return self._paths[start, -arcs]

    def _path(self, start: int, arcs: int, free: Sequence[int]) -> Series:
        """So many arcs from a junction on. The stretches between free junctions serve every path."""
        count = len(self._arcs)
        if arcs == 1:
            return self._arcs[start]
        if (start, arcs) not in self._paths:
            head = max((step for step in range(1, arcs) if (start + step) % count in free), default=arcs // 2)
            least = sum(self._total) - max(sum(joint.counts) for joint in self._joints[start]) if arcs == count else 0
            tail = self._path((start + head) % count, arcs - head, free)
            self._paths[start, arcs] = self._convolved(self._onward(start, head, free), tail, least)
        return self._paths[start, arcs]

    def _same(self, junction: int, free: Sequence[int]) -> Array:
        D, path = self._D, self._path(junction, len(self._arcs), free)
        block = np.zeros((self._channels, D * D, D * D), complex)
        for joint in self._joints[junction]:
            if (around := path.get(shifted(self._total, joint.counts, -1))) is not None:
                around = around[:1] if joint.channel else around
                forms = around.reshape(-1, D, D, D, D).transpose(0, 4, 2, 3, 1).reshape(around.shape)
                if joint.channel:
                    block[joint.channel] += _between(joint.bra, forms[0], joint.ket)
                else:
                    block += forms
        return block

    def _apart(self, free_bra: int, free_ket: int, free: Sequence[int]) -> Array:
        """Tr[(X ⊗ B̄′) G₁ (B ⊗ X̄′) G₂], with G₁ from the ket's free junction to the bra's, and G₂ back."""
        D, count = self._D, len(self._arcs)
        there, back = (self._path(a, (b - a) % count, free) for a, b in ((free_ket, free_bra), (free_bra, free_ket)))
        block = np.zeros((self._channels, D * D, D * D), complex)
        for first, second in itertools.product(self._joints[free_ket], self._joints[free_bra]):
            if first.channel and second.channel:
                continue
            bra, ket = _word(first.bra, self._boundaries[free_ket]), _word(second.ket, self._boundaries[free_bra])
            channel, left = (
                first.channel or second.channel,
                shifted(self._total, shifted(first.counts, second.counts), -1),
            )
            pairs = [(G, back[rest]) for counts, G in there.items() if (rest := shifted(left, counts, -1)) in back]
            if not pairs:
                continue
            G1, G2 = (
                np.stack([G[: 1 if channel else None] for G in each], 1).reshape(-1, len(pairs), D, D, D, D)
                for each in zip(*pairs, strict=True)
            )
            # G₁[b, b′, c, c′] B[c, d] as [(b, c′), (n, b′, d)]; G₂[d, d′, a, a′] B̄′[a′, b′] as [(n, b′, d), (d′, a)]
            U = (G1.transpose(0, 2, 5, 1, 3, 4).reshape(-1, D) @ ket).reshape(len(G1), D * D, -1)
            V = (G2.reshape(-1, D) @ bra.conj()).reshape(G2.shape).transpose(0, 1, 5, 2, 3, 4)
            forms = self._times(U, V.reshape(len(G2), -1, D * D))
            forms = forms.reshape(-1, D, D, D, D).transpose(0, 2, 3, 4, 1).reshape(forms.shape)
            if channel:
                block[channel] += _between(second.bra, forms[0], first.ket)
            else:
                block += forms
        return block

    def block(self, free: Sequence[int]) -> Array:
        """With the axes (channel, the bra's coordinates, the ket's), without a force's open channels."""
        blocks = [[self._same(j, free) if i == j else self._apart(i, j, free) for j in free] for i in free]
        return np.block(blocks)[: self._channels - len(self._pairing.strengths)]
