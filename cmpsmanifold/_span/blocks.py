"""The matrices between the boundary matrices of two members: the arcs, closed into a ring by the junctions.

A member's state is linear in each of its boundary matrices. Its coordinates are those of one *free* junction after the
other, with the member's own matrices at the rest.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .counted import Series, surviving
from .insertions import Channel, Counts, Insertion, Piece
from .members import Member, edges_of


class Joint(NamedTuple):
    """One term at a junction. Its maps take the flattened boundary matrix to the term's word of each side."""

    channel: int
    counts: Counts
    bra: Array
    ket: Array


def joints_of(
    bra: Member, ket: Member, junction: int, insertions: Sequence[Insertion], channels: list[Channel], reference: Array
) -> list[Joint]:
    """The bare boundary matrix first, and then the terms, summed over all that share a word of the bra."""

    def word(member: Member, piece: Piece) -> Array:
        edges, one = edges_of(member.parent), np.eye(member.parent.bond_dim)
        arc = (junction - piece.before) % (len(edges) - 1)
        at = member.amplitudes(arc, edges[[arc + piece.before]])
        matrix = piece.matrix(member) * piece.factor(at, member.parent.length, reference)
        return np.kron(matrix, one) if piece.before else np.kron(one, matrix.T)

    species = len(ket.twists)
    bras = {piece: word(bra, piece) for piece in {each.bra for each in insertions}}
    kets = {piece: word(ket, piece) for piece in {each.ket for each in insertions}}
    sums: dict[tuple[Channel, Counts, Piece], Array] = {}
    for each in insertions:
        key = each.channel, each.ket.counts(species), each.bra
        sums[key] = sums.get(key, 0) + each.coefficient * kets[each.ket]
    bare = Joint(0, (0,) * species, np.eye(bra.parent.Q.size), np.eye(ket.parent.Q.size))
    return [bare, *(Joint(channels.index(name), n, bras[piece], sums[name, n, piece]) for name, n, piece in sums)]


def _times(first: Array, second: Array) -> Array:
    """The product of two matrices with channels, of which at most one is inserted."""
    product = first[0] @ second
    product[1:] += first[1:] @ second[0]
    return product


def _shifted(counts: Counts, by: Counts, sign: int = 1) -> Counts:
    """Where all numbers count alike, `counts` is empty."""
    return tuple(a + sign * b for a, b in zip(counts, by, strict=False))


class Ring:
    """`arcs` and `joints` have an entry for each junction. `total` is empty if every number of particles counts."""

    def __init__(self, bra: Member, ket: Member, arcs: list[Series], joints: list[list[Joint]], total: Counts) -> None:
        self._arcs, self._joints, self._total = arcs, joints, total
        self._D, self._E = ket.parent.bond_dim, bra.parent.bond_dim
        self._kets, self._bras = ([B.ravel() for B in (each.parent.B, *each.parent.joints)] for each in (ket, bra))
        self._channels = len(next(iter(arcs[0].values())))
        self._paths: dict[tuple[int, int], Series] = {}

    def _path(self, start: int, arcs: int) -> Series:
        """So many arcs from a junction on, with the members' own matrices at the junctions between them."""
        count, D, E = len(self._arcs), self._D, self._E
        if arcs == 1:
            return self._arcs[start]
        if (start, arcs) not in self._paths:
            at = (start + arcs - 1) % count
            joined: Series = {}
            path: Series = {}
            for counts, matrix in self._path(start, arcs - 1).items():
                for joint in self._joints[at]:
                    pair = np.kron(
                        (joint.ket @ self._kets[at]).reshape(D, D), (joint.bra @ self._bras[at]).reshape(E, E).conj()
                    )
                    entry = joined.setdefault(_shifted(counts, joint.counts), np.zeros_like(matrix))
                    if joint.channel:
                        entry[joint.channel] += matrix[0] @ pair
                    else:
                        entry += matrix @ pair
            for (first, left), (second, right) in itertools.product(joined.items(), self._arcs[at].items()):
                counts = _shifted(first, second)
                missing = _shifted(self._total, counts, -1)
                if min(missing, default=0) >= 0 and (arcs < count or sum(missing) <= self._most_taken):
                    path[counts] = path.get(counts, 0) + _times(left, right)
            self._paths[start, arcs] = path if arcs == count or not path else surviving(path)
        return self._paths[start, arcs]

    @property
    def _most_taken(self) -> int:
        return max(sum(joint.counts) for joints in self._joints for joint in joints)

    def _same(self, junction: int) -> Array:
        D, E, path = self._D, self._E, self._path(junction, len(self._arcs))
        block = np.zeros((self._channels, E * E, D * D), complex)
        for joint in self._joints[junction]:
            if (around := path.get(_shifted(self._total, joint.counts, -1))) is not None:
                forms = around.reshape(-1, D, E, D, E).transpose(0, 4, 2, 3, 1).reshape(block.shape)
                if joint.channel:
                    block[joint.channel] += joint.bra.conj().T @ forms[0] @ joint.ket
                else:
                    block += forms
        return block

    def _apart(self, free_bra: int, free_ket: int) -> Array:
        """Tr[(X ⊗ B̄′) G₁ (B ⊗ X̄′) G₂], with G₁ from the ket's free junction to the bra's, and G₂ back."""
        D, E, count = self._D, self._E, len(self._arcs)
        there, back = (self._path(a, (b - a) % count) for a, b in ((free_ket, free_bra), (free_bra, free_ket)))
        block = np.zeros((self._channels, E * E, D * D), complex)
        for first, second in itertools.product(self._joints[free_ket], self._joints[free_bra]):
            if first.channel and second.channel:
                continue
            bra, ket = (
                (first.bra @ self._bras[free_ket]).reshape(E, E),
                (second.ket @ self._kets[free_bra]).reshape(D, D),
            )
            channel, left = (
                first.channel or second.channel,
                _shifted(_shifted(self._total, first.counts, -1), second.counts, -1),
            )
            pairs = [(G, back[rest]) for counts, G in there.items() if (rest := _shifted(left, counts, -1)) in back]
            if not pairs:
                continue
            G1, G2 = (
                np.array(each)[:, : 1 if channel else None].reshape(len(pairs), -1, D, E, D, E)
                for each in zip(*pairs, strict=True)
            )
            # G₁[b, b′, c, c′] B[c, d] as [(b, c′), (n, b′, d)], and G₂[d, d′, a, a′] B̄′[a′, b′] as [(n, b′, d), (d′, a)]
            U = (G1.transpose(1, 2, 5, 0, 3, 4) @ ket).reshape(G1.shape[1], D * E, -1)
            V = (G2 @ bra.conj()).transpose(1, 0, 5, 2, 3, 4).reshape(G2.shape[1], -1, D * E)
            forms = _times(U, V).reshape(-1, D, E, E, D).transpose(0, 2, 3, 4, 1).reshape(-1, E * E, D * D)
            if channel:
                block[channel] += second.bra.conj().T @ forms[0] @ first.ket
            else:
                block += forms
        return block

    def block(self, free: Sequence[int]) -> Array:
        """With the axes (channel, the bra's coordinates, the ket's)."""
        return np.block([[self._same(j) if i == j else self._apart(i, j) for j in free] for i in free])
