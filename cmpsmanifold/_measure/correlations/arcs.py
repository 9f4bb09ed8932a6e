"""Traces around a ring that junctions cut into arcs, each with a boundary matrix at its start.

They use every mode of T, or T itself where it has no basis of eigenvectors.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..._base.arrays import Array
from ..._state.cmps import CMPS
from ..._transfer import Insertion
from .chains import Chain, exponential
from .sectors import sector_of


class Arcs:
    """One phase sector. `spans` are the lengths of the arcs, as shares of the ring's."""

    def __init__(self, state: CMPS, z: complex, boundaries: Sequence[Insertion], spans: Array) -> None:
        self._sector, self._spans = sector_of(state, z, "dense"), spans
        self._links, generators = self._sector.slow(boundaries)
        self._generator = generators[0]

    def _across(self, link: Array, arc: int) -> Array:
        generator = self._spans[arc] * self._generator
        return link * np.exp(generator) if generator.ndim == 1 else link @ exponential(generator)

    def _between(self, first: int, second: int) -> Array:
        """All from the end of one arc to the start of another, or once around to its own start."""
        count = len(self._spans)
        passed = [(first + 1 + step) % count for step in range((second - first - 1) % count)]
        return functools.reduce(np.matmul, [*(self._across(self._links[i], i) for i in passed), self._links[second]])

    @property
    def norm(self) -> complex:
        return complex(np.trace(self._across(self._between(0, 0), 0)))

    def chain(self, arcs: Sequence[int], insertions: Sequence[Insertion]) -> Chain:
        """The trace with an insertion on each of these arcs. Its segments are the pieces of the arcs that have one."""
        links = self._sector.slow(insertions).links
        first, last = arcs[0], arcs[-1]
        if first != last:
            links = links[0], self._between(first, last), links[1]
        return Chain((self._between(last, first), *links), (self._generator,) * (len(links) + 1))
