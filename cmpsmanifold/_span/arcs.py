"""The arcs between any two members, on meshes and with a force's waves that are chosen by their measured errors.

A few random open legs stand for all, so a check costs little.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from .._base.arrays import Array
from .._base.errors import NumericalError
from .._model.model import Model
from .counted import Recursion, Series
from .forces import Waves
from .insertions import Counts, Insertion
from .members import Imprint, Member, edges_of, origin_of
from .meshes import Eigenbasis, Mesh

_SHARED, _ALLOWED = 4e-8, 2e-7  # the error of the mesh that all pairs share, and that at which one takes a finer mesh
_FEW, _FEW_CARE = 4, 1e-4  # with so few particles some boundary matrices give no state, and only the errors remain
_USABLE = 1e-5  # an error that may stay, where rounding keeps it from falling
_FEWEST, _GROWTH, _MESHES = 6, 1.22, 32  # nodes of the first mesh, their growth from one to the next, and how many
_WINDOW = 3e-9  # what a number of particles may add at a node where it is left out
_SHORT, _SMALL = 5, 36  # the particles and the open legs up to which leaving any out does not pay
_HARMONICS = 2, 4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 86, 116
_FORCE = 1e-5  # of the energy: what further waves may change, in the worst entry


def _sizes(series: Series) -> Array:
    """Of each channel."""
    return np.max([np.abs(values).max((1, 2)) for values in series.values()] or [np.zeros(2)], 0)


def _distance(first: Series, second: Series, channels: int) -> Array:
    """The largest difference of the overlap, and that of the other channels among the first few."""
    parts = [[each[n][:channels] if n in each else 0 for each in (first, second)] for n in {*first, *second}]
    sizes = _sizes({(index,): np.asarray(a - b) for index, (a, b) in enumerate(parts)})
    return np.array([sizes[0], sizes[1:].max()])


class Arcs:
    """Of the members of the `plain` one's parent, of which `guides` gives the sharpest to expect.

    The whole ring has `total` particles, unless that is empty, and a junction takes up to `taken` of them.
    With `mirrors`, the operator is real and conserves its one species, and the parent is real.
    """

    def __init__(
        self,
        plain: Member,
        basis: Eigenbasis,
        guides: Sequence[Member],
        model: Model,
        insertions: Sequence[Insertion],
        reference: Array,
        total: Counts,
        taken: int,
        *,
        mirrors: bool,
    ) -> None:
        parent, self._total, self._mirrors = plain.parent, total, mirrors
        self._plain, self._guides, self._count = plain, guides or [plain], len(edges_of(parent)) - 1
        self._care = _FEW_CARE if 0 < sum(total) <= _FEW else 1.0
        self._allowed = self._care * _ALLOWED
        self._least = sum(total) - taken if self._count == 1 else 0
        cuts = np.concatenate([[], *((each.cuts - origin_of(parent)) % parent.length for each in model.profiles)])
        self._mesh = functools.cache(lambda arc, level: Mesh(parent, arc, round(_FEWEST * _GROWTH**level), basis, cuts))
        self._legs = np.random.default_rng(0).normal(size=(*parent.Q.shape, 2))
        most = total or (round(3 * np.linalg.norm(parent.R) ** 2 * parent.length) + 50,) * len(plain.twists)
        recursion = functools.partial(Recursion, plain, basis, insertions, reference, most)
        shares = [1.0] if parent.envelope is None else parent.envelope.spans / parent.length
        self._levels = [int(math.log(1 + (1 + sum(total)) * share / 3, _GROWTH)) for share in shares]
        self._scales: dict[tuple[Imprint, int], Array] = {}
        if (force := model.force) is None:
            self._use(recursion())
        else:
            fewest = min(sum(total) / 2, _HARMONICS[-2])  # fewer would all miss the order of the particles alike
            self._fit(recursion(Waves(force, harmonics)) for harmonics in _HARMONICS if harmonics >= fewest)

    def _use(self, recursion: Recursion) -> None:
        """All pairs share the meshes that the guides need, so that their errors cancel where the members do."""
        self.recursion, self._closed = recursion, sum(each.part != "open" for each in recursion.channels)
        for arc, guide in itertools.product(range(self._count), self._guides):
            self._levels[arc], error = self._settled(self._plain, guide, arc, self._care * _SHARED)
            self._allowed = max(self._allowed, error * _ALLOWED / _SHARED)  # where rounding keeps it higher
            self._scales.clear()  # they came from too coarse a mesh

    def _fit(self, recursions: Iterator[Recursion]) -> None:
        """Take the first expansion of the force whose energy the next one confirms."""
        before: tuple[Recursion, list[int], Series] | None = None
        for recursion in recursions:
            self._use(recursion)
            around = self._around()
            if before is not None:
                row = recursion.channels.index(Waves.CLOSED)
                change = max(np.abs(around[n][row] - before[2][n][row]).max() for n in around if n in before[2])
                energies = [each.part in ("kinetic", "bulk") for each in recursion.channels]
                if change < _FORCE * _sizes(around)[energies].max():
                    self.recursion, self._levels, _ = before
                    return
            before = recursion, self._levels.copy(), around
        raise NumericalError("the force between pairs varies too quickly for the span; smooth it, or give epsilon")

    def _around(self) -> Series:
        """The parent from its first junction once around the ring, as it enters the norm."""
        recursion, plain = self.recursion, self._plain
        front = recursion.started(np.eye(plain.parent.bond_dim)[..., None])
        for arc, boundary in enumerate((plain.parent.B, *plain.parent.joints)):
            panels = recursion.panels(self._mesh(arc, self._levels[arc]), plain, plain)
            front = recursion.marched(panels, recursion.through(front, boundary))
        return recursion.ended(front, sum(self._total))

    def _probe(self, bra: Member, ket: Member, arc: int, level: int) -> Series:
        recursion = self.recursion
        panels = recursion.panels(self._mesh(arc, level), bra, ket)
        return recursion.ended(recursion.marched(panels, recursion.started(self._legs)), self._least)

    def _scale(self, member: Member, arc: int) -> Array:
        """The size of a member's own overlap, and that of its other channels. A boost hardly changes them."""
        member = self._plain if member.imprint.shape is None and self._mirrors else member
        if (member.imprint, arc) not in self._scales:
            own = self._probe(member, member, arc, self._levels[arc])
            self._scales[member.imprint, arc] = _distance(own, {}, self._closed)
        return self._scales[member.imprint, arc]

    def _between(self, bra: Member, ket: Member, arc: int) -> Array:
        """What the errors of a pair's channels are measured against."""
        return np.sqrt(self._scale(bra, arc)) * np.sqrt(self._scale(ket, arc)) + 1e-200

    def _error(self, bra: Member, ket: Member, arc: int, probed: Series, finer: Series) -> float:
        """A bound, which spares the members' own probes where the pair's own size shows that it is small."""
        change = _distance(probed, finer, self._closed)
        bound = (change / (_distance(finer, {}, self._closed) + 1e-200)).max()
        return float(bound if bound < self._care * _SHARED else (change / self._between(bra, ket, arc)).max())

    def _settled(self, bra: Member, ket: Member, arc: int, allowed: float) -> tuple[int, float]:
        """The first mesh from the shared one on that the next one confirms, and its error."""
        probed, earlier = self._probe(bra, ket, arc, self._levels[arc]), (math.inf, math.inf)
        for level in range(self._levels[arc], _MESHES):
            finer = self._probe(bra, ket, arc, level + 1)
            error = self._error(bra, ket, arc, probed, finer)
            if error < allowed or earlier[0] < error < _USABLE:  # one step alone can lose, where it adds a panel
                return level, error
            probed, earlier = finer, (earlier[1], error)
        raise NumericalError("the state varies too quickly, or is too ill-conditioned, for the span")

    def _whole(self, bra: Member, ket: Member, arc: int, level: int, wanted: Iterable[Counts] = ()) -> Series:
        """If few numbers of particles are `wanted`, numpy follows the others only where they matter to those."""
        recursion = self.recursion
        panels = recursion.panels(self._mesh(arc, level), bra, ket)
        if wanted and not recursion.compiled and self._least > _SHORT and self._plain.parent.Q.size > _SMALL:
            allowed = _WINDOW * self._between(bra, ket, arc)[np.minimum(np.arange(len(recursion.channels)), 1)]
            panels = recursion.narrowed(panels, self._legs, wanted, allowed)
        return recursion.across(panels, self._least, self._exchanged(bra.imprint, ket.imprint))

    def _exchanged(self, bra: Imprint, ket: Imprint) -> Callable[[Array], Array] | None:
        """A member and itself have a Hermitian matrix. With its mirror image, each channel is even or odd."""
        if self._mirrors and bra == ket.mirrored():
            signs = np.array([(-1.0) ** each.order for each in self.recursion.channels])
            return functools.partial(np.multiply, signs[:, None, None])
        return np.conj if self._total and bra == ket else None

    def _confirmed(self, bra: Member, ket: Member, arc: int, level: int) -> Series | None:
        """The whole matrix on one mesh, if a probe of the next one agrees."""
        finer, legs = self._probe(bra, ket, arc, level + 1), self._legs.reshape(-1, self._legs.shape[2]).T
        whole = self._whole(bra, ket, arc, level, finer)
        error = self._error(bra, ket, arc, {counts: legs @ each for counts, each in whole.items()}, finer)
        return whole if error < self._allowed else None

    def _arc(self, bra: Member, ket: Member, arc: int) -> Series:
        if (whole := self._confirmed(bra, ket, arc, self._levels[arc])) is not None:
            return whole
        level = self._settled(bra, ket, arc, self._allowed / 2)[0]
        whole = self._confirmed(bra, ket, arc, level) if level > self._levels[arc] else None
        return whole or self._whole(bra, ket, arc, level)

    def between(self, bra: Member, ket: Member) -> list[Series]:
        return [self._arc(bra, ket, arc) for arc in range(self._count)]
