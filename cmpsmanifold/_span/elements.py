"""The matrix elements of an operator between the imprinted copies of one parent, each worked out once."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from .._base.arrays import Array, dag
from .._base.errors import NumericalError
from .._model.model import NUMBER, Model, of_species
from .._model.operators import Operator
from .._state.cmps import CMPS, is_real
from .blocks import Ring, joints_of
from .counted import Recursion, Series, panels_for
from .doubled import Doubling, can_double
from .insertions import OVERLAP, Channel, Counts, Insertion, at_a_junction, in_the_bulk, placed
from .members import Imprint, Member, edges_of, origin_of


@attrs.frozen(eq=False)
class Frame:
    """What the elements are those of: `model`, as a polynomial in the distance of its flux from `reference`.

    `total` is the exact number of each species, or empty if all numbers count. `link` is the ε of the junctions, and
    `free` lists those whose boundary matrices are solved for. `guides` gives the sharpest imprints to expect.
    """

    model: Model
    reference: Array
    total: Counts
    link: float
    free: tuple[int, ...]
    guides: Callable[[], tuple[Imprint, ...]] = tuple


def _counts_particles(insertion: Insertion) -> bool:
    single = len(insertion.ket.products[0][0]) == 1 and insertion.ket.scalar in ("plain", "flux")
    return single and insertion.bra == insertion.ket and insertion.profile is None


class Elements:
    """`parent` was solved with these `twists`, and with links of the length `epsilon` between its particles."""

    def __init__(self, frame: Frame, parent: CMPS, twists: tuple[float, ...], epsilon: float) -> None:
        self.frame, self.parent, self._twists, model = frame, parent, twists, frame.model
        number = Operator((of_species(NUMBER, kind), 1) for kind in model.kinds)
        bulk = [*in_the_bulk(model, epsilon), *placed("number", number, len(twists))]
        self._junctions = [at_a_junction(model, frame.link, origin_of(parent) + at) for at in edges_of(parent)[:-1]]
        every = itertools.chain(bulk, *self._junctions)
        self.channels: list[Channel] = list(dict.fromkeys([OVERLAP, *(each.channel for each in every)]))
        inserted = {each.channel for each in bulk if not _counts_particles(each)}
        self._bulk = [each for each in bulk if each.channel in inserted]
        self._numbers = [each for each in bulk if each.channel not in inserted]  # these need no recursion
        plain = self.member(Imprint((0.0,) * len(twists)))
        self._doubling = None
        if can_double(plain, self._bulk) and model.force is None:
            self._doubling = Doubling(plain, self._bulk, frame.reference[0], sum(frame.total) or None)
        self.mirrors = model.is_real and is_real(parent) and not any(twists) and bool((frame.reference == 0.5).all())
        """Whether time reversal takes each pair of members to its mirror image."""
        self._blocks: dict[tuple[Imprint, Imprint], Array] = {}

    def member(self, imprint: Imprint) -> Member:
        return Member(self.parent, self._twists, imprint)

    @property
    def size(self) -> int:
        """The number of coordinates of one member."""
        return len(self.frame.free) * self.parent.Q.size

    def own(self) -> Array:
        """The coordinates of the parent's own boundary matrices."""
        return np.pad(self.parent.B.ravel(), (0, self.size - self.parent.B.size))

    def _recursion(self, bra: Imprint, ket: Imprint, arc: int) -> Recursion:
        frame = self.frame
        return Recursion(self.member(bra), self.member(ket), arc, self._bulk, frame.reference, frame.total or None)

    @functools.cached_property
    def panels(self) -> list[Array]:
        """The edges on each arc. All pairs share them, so that their errors cancel where the members do."""
        parent, plain = self.parent, Imprint((0.0,) * len(self._twists))
        cuts = [(profile.cuts - origin_of(parent)) % parent.length for profile in self.frame.model.profiles]
        inner, found = np.concatenate([np.zeros(0), *cuts]), []
        for arc, (start, stop) in enumerate(itertools.pairwise(edges_of(parent))):
            margin = 1e-6 * (stop - start)
            edges = np.union1d([start, stop], inner[(inner > start + margin) & (inner < stop - margin)])
            for guide in self.frame.guides() or (plain,):
                edges = panels_for(self._recursion(plain, guide, arc), edges, parent.Q.shape)
            found.append(edges)
        return found

    def _completed(self, series: Series, own: Sequence[Channel]) -> Series:
        """With all channels. Where every number counts, their sum."""
        whole: Series = {}
        for counts, values in series.items():
            full = np.zeros((len(self.channels), *values.shape[1:]), complex)
            full[[self.channels.index(channel) for channel in own]] = values
            for each in self._numbers:
                number, unit = np.dot(each.ket.counts(len(counts)), counts), 2 * np.pi / self.parent.length
                full[self.channels.index(each.channel)] += (
                    each.coefficient * number * unit**each.channel.order * full[0]
                )
            key = counts if self.frame.total else ()
            whole[key] = whole.get(key, 0) + full
        return whole

    def _block(self, bra: Imprint, ket: Imprint) -> Array:
        members = self.member(bra), self.member(ket)
        if self._doubling and all(member.is_plain_boost for member in members):
            arcs = [self._completed(self._doubling.between(*members), self._doubling.channels)]
        else:
            recursions = [self._recursion(bra, ket, arc) for arc in range(len(self.panels))]
            pairs = zip(recursions, self.panels, strict=True)
            arcs = [self._completed(each.across(edges), each.channels) for each, edges in pairs]
        if not all(arcs):
            raise NumericalError("the state has almost no part with so many particles")
        joints = [
            joints_of(*members, j, own, self.channels, self.frame.reference) for j, own in enumerate(self._junctions)
        ]
        return Ring(*members, arcs, joints, self.frame.total).block(self.frame.free)

    def between(self, bra: Imprint, ket: Imprint, weights: Array) -> Array:
        """Σ_c weights[:, c] · channel c, for real weights. The axes are (row of weights, bra, ket)."""
        if (ket, bra) in self._blocks and bra != ket:
            return dag(self.between(ket, bra, weights))
        if (bra, ket) not in self._blocks:
            mirrored = bra.mirrored(), ket.mirrored()
            if self.mirrors and (mirrored in self._blocks or mirrored[::-1] in self._blocks):
                return self.between(*mirrored, weights * [(-1) ** each.order for each in self.channels]).conj()
            self._blocks[bra, ket] = np.ascontiguousarray(self._block(bra, ket))
        block = self._blocks[bra, ket]
        return (weights @ block.reshape(len(block), -1).view(float)).view(complex).reshape(-1, *block.shape[1:])
