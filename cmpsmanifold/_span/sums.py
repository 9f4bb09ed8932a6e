"""One state of a span, in numbers."""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .insertions import Counts
from .members import Member


class Comparison(NamedTuple):
    """The error of a measurement has the part `weight` times its difference between two of the `sums`."""

    first: int
    second: int
    weight: float


@attrs.frozen(eq=False)
class Sum:
    """Σ_m Σ_j |member m, with `boundaries[m, j]` in the place of its parent's boundary matrix at junction j⟩.

    The members share one parent, whose links between particles have the length `epsilon`. They give the field ψ itself,
    with a fermion's twist still in it. `total` is the exact number of each species, or empty if every number counts.
    """

    members: tuple[Member, ...]
    boundaries: Array
    total: Counts
    epsilon: float

    def branches(self) -> Array:
        """A *branch* is one term of the sum. These are its matrices at all junctions, member by member."""
        parent, (members, free) = self.members[0].parent, self.boundaries.shape[:2]
        matrices = np.array([[[parent.B, *parent.joints]] * free] * members, complex)
        matrices[:, range(free), range(free)] = self.boundaries
        return matrices.reshape(-1, *matrices.shape[2:])

    def plus(self, other: Sum, phase: complex) -> Sum:
        """For two states of one span."""
        return attrs.evolve(self, boundaries=self.boundaries + phase * other.boundaries)

    def moved(self, turns: Array, *, mirrored: bool) -> Sum:
        """The state at the opposite flux if `mirrored`, which needs a real parent, and then so many quanta on."""
        imprints = [each.imprint.mirrored(0) if mirrored else each.imprint for each in self.members]
        members = tuple(
            attrs.evolve(member, twists=tuple(np.add(member.twists, turns).tolist()), imprint=imprint)
            for member, imprint in zip(self.members, imprints, strict=True)
        )
        return attrs.evolve(self, members=members, boundaries=self.boundaries.conj() if mirrored else self.boundaries)
