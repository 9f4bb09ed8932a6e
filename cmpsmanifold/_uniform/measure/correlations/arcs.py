"""Traces around a ring that junctions cut into arcs, each with a boundary matrix at its start.

They use every mode of T, or T itself where it has no basis of eigenvectors.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...._base.arrays import Array
from ...transfer import Insertion
from .chains import Chain, carried
from .sectors import PhaseSector


class Arcs:
    """One phase `sector`. `spans` are the lengths of the arcs, as shares of the ring's."""

    def __init__(self, sector: PhaseSector, boundaries: Sequence[Insertion], spans: Array) -> None:
        self.sector, self._spans = sector, spans
        self._links = sector.slow(boundaries).links

    def _whole(self, link: Array, arc: int) -> Array:
        return carried(link, self._spans[arc] * self.sector.generator)

    def _between(self, first: int, second: int) -> Array:
        """All from the end of one arc to the start of another, or once around to its own start."""
        count = len(self._spans)
        passed = [(first + 1 + step) % count for step in range((second - first - 1) % count)]
        return functools.reduce(np.matmul, [*(self._whole(self._links[i], i) for i in passed), self._links[second]])

    @property
    def norm(self) -> complex:
        return complex(np.trace(self._whole(self._between(0, 0), 0)))

    def chain(self, arcs: Sequence[int], insertions: Sequence[Insertion], inner: Arcs | None = None) -> Chain:
        """The trace with an insertion on each of these arcs. Its segments are the pieces of the arcs that have one.

        Between two insertions it runs in the sector of `inner`, if that is given.
        """
        first, last, own = arcs[0], arcs[-1], self.sector
        if len(insertions) == 1:
            return Chain((self._between(first, first), own.link(insertions[0], own)), (own.generator,) * 2)
        inner = inner or self
        across = [inner._between(first, last)] if first != last else []
        links = own.link(insertions[0], inner.sector), *across, inner.sector.link(insertions[1], own)
        generators = own.generator, *[inner.sector.generator] * (1 + len(across)), own.generator
        return Chain((self._between(last, first), *links), generators)
