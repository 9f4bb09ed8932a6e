"""The matrix elements of an operator between the imprinted copies of one parent, each worked out once."""

from __future__ import annotations

import collections
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np

from .._base.arrays import Array, dag
from .._base.errors import NumericalError
from .._model.model import NUMBER, Model, of_species
from .._model.operators import Operator
from .._model.sampling import Sampled
from .._uniform.state.cmps import CMPS, is_real
from .arcs import Arcs
from .blocks import Joint, Pairing, Ring, joints_of
from .boosts import Boosts
from .counted import Series
from .doubled import Doubling, can_double
from .forces import Waves
from .insertions import OVERLAP, Channel, Counts, Insertion, at_a_junction, in_the_bulk, of_another, placed
from .members import Imprint, Member, edges_of, origin_of
from .meshes import eigenbases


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
    others: tuple[Model, ...] = ()
    """Further models of the same gas. The k-th has the parts of `of_another`, with k after their names."""


def _counts_particles(insertion: Insertion) -> bool:
    single = len(insertion.ket.products[0][0]) == 1 and insertion.ket.scalar in ("plain", "flux")
    return single and insertion.bra == insertion.ket and insertion.profile is None


def _area(insertion: Insertion, length: float) -> float:
    """The integral of its profile over the ring."""
    profile = insertion.profile
    return float(profile.coefficients[:, 0] @ np.diff(profile.breaks)) if isinstance(profile, Sampled) else length


class Elements:
    """`parent` was solved with these `twists`, and with links of the length `epsilon` between its particles."""

    def __init__(self, frame: Frame, parent: CMPS, twists: tuple[float, ...], epsilon: float) -> None:
        self.frame, self.parent, self._twists, model = frame, parent, twists, frame.model
        number = Operator((of_species(NUMBER, kind), 1) for kind in model.kinds)
        bulk = [*in_the_bulk(model, epsilon), *placed("number", number, len(twists))]
        self._junctions = [at_a_junction(model, frame.link, origin_of(parent) + at) for at in edges_of(parent)[:-1]]
        for index, other in enumerate(frame.others):
            changes, junctions = of_another(model, other, index, frame.link, origin_of(parent) + edges_of(parent)[:-1])
            bulk, self._junctions = bulk + changes, [a + b for a, b in zip(self._junctions, junctions, strict=True)]
        every = itertools.chain(bulk, *self._junctions)
        paired = [] if model.force is None else [Waves.CLOSED]
        self.channels: list[Channel] = list(dict.fromkeys([OVERLAP, *(each.channel for each in every), *paired]))
        inserted = {each.channel for each in bulk if not _counts_particles(each)}
        self._numbers = [each for each in bulk if each.channel not in inserted]  # these need no recursion
        self._constants = [each for each in bulk if not (each.ket.products[0][0] or each.bra.products[0][0])]
        self._bulk = [each for each in bulk if each.coefficient and each not in self._numbers + self._constants]
        self._plain = self.member(Imprint((0.0,) * len(twists)))
        self._taken = max(sum(each.ket.counts(len(twists))) for each in self._junctions[0])
        self._doubling = None
        if can_double(self._plain, self._bulk) and model.force is None:
            wanted = sum(frame.total) - self._taken, sum(frame.total) or np.inf
            self._doubling = Doubling(self._plain, self._bulk, frame.reference[0], wanted)
        real = all(each.is_real for each in (model, *frame.others))
        self.mirrors = real and is_real(parent) and not any(twists) and bool((frame.reference == 0.5).all())
        """Whether time reversal takes each pair of members to its mirror image."""
        self._shares = self.mirrors and len(twists) == 1 and all(m.conserves_number for m in (model, *frame.others))
        self._blocks: dict[tuple[Imprint, Imprint], Array] = {}
        self._joints: dict[Imprint, list[list[Joint]]] = {}

    def take_over(self, earlier: Elements) -> None:
        """The rings of plain boosts, from elements of the same parent that differ in their link alone."""
        self._doubling = earlier._doubling

    def member(self, imprint: Imprint) -> Member:
        return Member(self.parent, self._twists, imprint)

    @property
    def doubles(self) -> bool:
        """Whether plain boosts have the quick way of `Doubling`."""
        return self._doubling is not None

    @property
    def size(self) -> int:
        """The number of coordinates of one member."""
        return len(self.frame.free) * self.parent.Q.size

    def own(self) -> Array:
        """The coordinates of the parent's own boundary matrices."""
        return np.pad(self.parent.B.ravel(), (0, self.size - self.parent.B.size))

    @functools.cached_property
    def _arcs(self) -> list[Arcs]:
        frame, guides = self.frame, [self.member(each) for each in self.frame.guides()]
        own = guides, frame.model, self._bulk, frame.reference, frame.total, self._taken
        return [Arcs(self._plain, basis, *own, mirrors=self._shares) for basis in eigenbases(self.parent.Q)]

    @functools.cached_property
    def _boosts(self) -> list[Boosts]:
        return [Boosts(each, self._counted((1,))) for each in self._arcs]

    def _counted(self, counts: Counts) -> dict[Channel, complex]:
        """The channels that count these particles, in units of the overlap."""
        found: dict[Channel, complex] = collections.defaultdict(complex)
        for each in self._numbers:
            unit = each.coefficient * (2 * np.pi / self.parent.length) ** each.channel.order
            found[each.channel] += unit * np.dot(each.ket.counts(len(counts)), counts)
        return found

    def _add_numbers(self, values: Array, counts: Counts) -> None:
        for channel, number in self._counted(counts).items():
            values[self.channels.index(channel)] += number * values[0]

    def _completed(self, series: Series, own: Sequence[Channel], channels: list[Channel]) -> Series:
        """With these channels. Where every number counts, their sum."""
        whole: Series = {}
        rows = [channels.index(channel) for channel in own if channel in channels]
        for counts, values in series.items():
            full = np.zeros((len(channels), *values.shape[1:]), complex)
            full[rows] = values[: len(rows)]
            if self.frame.total:
                whole[counts] = full
            else:
                self._add_numbers(full, counts)
                whole[()] = whole.get((), 0) + full
        return whole

    def _joints_of(self, imprint: Imprint) -> list[list[Joint]]:
        if imprint not in self._joints:
            member, reference = self.member(imprint), self.frame.reference
            junctions = enumerate(self._junctions)
            self._joints[imprint] = [joints_of(member, j, own, self.channels, reference) for j, own in junctions]
        return self._joints[imprint]

    def _closed(
        self, bra: Imprint, ket: Imprint, arcs: Iterable[Series], own: list[Channel], waves: Waves | None
    ) -> Array:
        """The ring of these arcs, which have their `own` channels."""
        channels, pairing, frame = self.channels, Pairing(0, np.zeros(0)), self.frame
        if waves and len(self._junctions) > 1:
            pairing = Pairing(channels.index(Waves.CLOSED), waves.strengths)
            channels = channels + own[-len(waves.strengths) :]
        joints = [
            [theirs._replace(bra=mine.bra) for mine, theirs in zip(*sides, strict=True)]
            for sides in zip(self._joints_of(bra), self._joints_of(ket), strict=True)
        ]
        completed = [self._completed(each, own, channels) for each in arcs]
        if not all(completed):  # the members are orthogonal
            return np.zeros((len(self.channels), self.size, self.size), complex)
        block = Ring((self.parent.B, *self.parent.joints), completed, joints, frame.total, pairing).block(frame.free)
        if frame.total:
            self._add_numbers(block, frame.total)
        for each in self._constants:
            block[self.channels.index(each.channel)] += each.coefficient * _area(each, self.parent.length) * block[0]
        return block

    def _block(self, bra: Imprint, ket: Imprint) -> Array:
        members = self.member(bra), self.member(ket)
        if self._doubling and all(member.is_plain_boost for member in members):
            return self._closed(bra, ket, [self._doubling.between(*members)], self._doubling.channels, None)
        plain = self._shares and bra.shape is None and ket.shape is None
        sources: Sequence[Arcs | Boosts] = self._boosts if plain else self._arcs
        blocks = [
            self._closed(bra, ket, source.between(*members), each.recursion.channels, each.recursion.waves)
            for source, each in zip(sources, self._arcs, strict=True)
        ]
        return np.mean(blocks, 0)

    def _reduced(self, bra: Imprint, ket: Imprint) -> tuple[Array, bool, bool]:
        """A block that is kept, and whether this pair's is its adjoint, and its mirror image."""
        for mirrored in (False, True)[: 1 + self.mirrors]:
            pair = (bra.mirrored(), ket.mirrored()) if mirrored else (bra, ket)
            for adjoint in (False, True):
                if (block := self._blocks.get(pair[:: -1 if adjoint else 1])) is not None:  # type: ignore[arg-type]
                    return block, adjoint, mirrored
        block = np.ascontiguousarray(self._block(bra, ket))
        if bra == ket and not block[0].any():
            raise NumericalError("the state has almost no part with so many particles")
        return self._blocks.setdefault((bra, ket), block), False, False

    @functools.cached_property
    def _odd(self) -> Array:
        """The sign of each channel in a mirror image."""
        return np.array([(-1.0) ** each.order for each in self.channels])

    def between(self, bra: Imprint, ket: Imprint, weights: Array) -> Array:
        """Σ_c weights[:, c] · channel c, for real weights. The axes are (row of weights, bra, ket)."""
        block, adjoint, mirrored = self._reduced(bra, ket)
        weights = weights * self._odd if mirrored else weights
        total = (weights @ block.reshape(len(block), -1).view(float)).view(complex).reshape(-1, *block.shape[1:])
        total = total.conj() if adjoint != mirrored else total
        return total.mT if adjoint else total

    def among(self, bra: Imprint, ket: Imprint, left: Array, right: Array) -> Array:
        """Every channel between the columns `left` of the bra's coordinates and `right` of the ket's."""
        block, adjoint, mirrored = self._reduced(bra, ket)
        left, right = (left.conj(), right.conj()) if mirrored else (left, right)
        total = dag(dag(right) @ (block @ left)) if adjoint else dag(left) @ (block @ right)
        return self._odd[:, None, None] * total.conj() if mirrored else total
