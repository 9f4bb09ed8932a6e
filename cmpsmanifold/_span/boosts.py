"""The arcs between plain boosts of a real parent, which depend on little but the difference of the two boosts.

Boosting both members by s is the same as lowering the flux by s, and H is a polynomial in the flux. So one pair that
lies evenly around half a quantum serves all pairs with its difference, of either sign.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from .._base.arrays import Array
from .arcs import Arcs
from .counted import Series
from .insertions import Channel
from .members import Imprint, Member


class Boosts:
    """For one conserved species. `per_particle` gives the channels that only count, in units of the overlap."""

    def __init__(self, arcs: Arcs, per_particle: dict[Channel, complex]) -> None:
        self._arcs, self._per_particle = arcs, per_particle
        self._known: dict[float, list[Series]] = {}

    def _mixing(self, shift: float) -> Callable[[int], Array]:
        """For n particles, what takes the coefficients of Σ C_k δᵏ to those of Σ C_k (δ − shift)ᵏ."""
        own = self._arcs.recursion.channels
        every = [*own, *self._per_particle]
        matrix = np.zeros((len(own), len(every)))
        for row, low in enumerate(own):
            for column, high in enumerate(every):
                if high._replace(order=low.order) == low and high.order >= low.order:
                    matrix[row, column] = math.comb(high.order, low.order) * (-shift) ** (high.order - low.order)
        counted = np.outer(matrix[:, len(own) :] @ np.array([*self._per_particle.values()]), np.eye(len(own))[0])
        return lambda particles: matrix[:, : len(own)] + particles * counted

    def between(self, bra: Member, ket: Member) -> list[Series]:
        (p,), (q,), D = bra.imprint.turns, ket.imprint.turns, ket.parent.bond_dim
        half = round(abs(q - p) / 2, 12)
        if half not in self._known:
            pair = (attrs.evolve(ket, imprint=Imprint((0.5 + sign * half,))) for sign in (-1, 1))
            self._known[half] = self._arcs.between(*pair)
        mixing = self._mixing((p + q) / 2 - 0.5)

        def moved(particles: int, values: Array) -> Array:
            if q < p:
                values = values.reshape(-1, D, D, D, D).transpose(0, 2, 1, 4, 3).reshape(values.shape).conj()
            return np.tensordot(mixing(particles), values, 1)

        return [{counts: moved(sum(counts), values) for counts, values in arc.items()} for arc in self._known[half]]
