"""A sum of members on a mesh of panels, with the legs of each cut that has been made."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np
from numpy.polynomial import legendre

from ..._base.arrays import Array
from ..._base.panels import bisected
from ..._uniform.measure.layout import Layout, Points
from ..sums import Sum
from .carrier import TO_SERIES, Carrier, Panel, Strands
from .loop import Legs, few_legs

_PARTICLES = 3.0  # in a panel of the first mesh, whose nodes then follow a wave at twice Fermi's wave number
_AMPLITUDES = 1e-3  # the last terms of the series of each member's squared amplitude there
_MOST_ADDED = 200


@attrs.frozen(kw_only=True)
class Accuracy:
    """The errors are about a tenth of `density` and of the root of `legs`, and at worst that root itself."""

    density: float
    """The last terms of the density's series on a panel, as a share of the largest density."""
    legs: float
    """The least weight of a leg."""
    counts: float
    """The least part of a number of particles that is followed."""


def tails(values: Array) -> Array:
    """The last two terms of the series through the values at the nodes."""
    return np.abs(values @ TO_SERIES[-2:].T).sum(-1)


@attrs.frozen(eq=False, slots=False)
class Mesh:
    """`particles` is about the number in the state. The `edges` are offsets, and include the junctions."""

    state: Sum
    layout: Layout
    fluxes: Array
    particles: float
    accuracy: Accuracy
    edges: Array
    legs: dict[float, Legs] = attrs.field(factory=dict)

    def carrier(self) -> Carrier:
        """A new one for each question, since what it keeps is large."""
        most = self.state.total or (round(self.particles + 15 * self.particles**0.5 + 30),) * len(self.fluxes)
        return Carrier(self.state, self.fluxes, most, self.accuracy.counts)

    def shares(self, offsets: Array) -> Array:
        """The share of u, and so about that of the gas, before each offset."""
        return self.layout.along(self.layout.points(offsets)) / self.layout.length

    def filled(self) -> Mesh:
        """With edges that share out the particles, and follow the envelope and the imprints."""
        fine, carrier = np.linspace(0, self.layout.length, 1025), self.carrier()
        count = 2 * max(math.ceil(self.particles / _PARTICLES / 2), 1)
        even = np.interp(np.arange(1, count) / count, self.shares(fine), fine)
        edges = np.union1d(self.edges, even[np.abs(even[:, None] - self.edges).min(1) > 0.2 * np.diff([0, *even])])

        def is_rough(left: Array, right: Array) -> Array:
            mesh = functools.reduce(np.union1d, [edges, left, right])
            values = np.array([panel.stretch * panel.w.swapaxes(1, 2) ** 2 for panel in carrier.panels(mesh)])
            return (tails(values) > _AMPLITUDES * np.abs(values).max((0, 3))).any((1, 2))[np.searchsorted(mesh, left)]

        found = bisected(edges, is_rough, len(edges) + _MOST_ADDED)
        return attrs.evolve(self, edges=found if isinstance(found, np.ndarray) else edges)

    @property
    def is_truncated(self) -> bool:
        """Whether some cut has fewer than all legs."""
        count = len(self.state.branches())
        return any(len(legs.pairs) < legs.starts.shape[1] * count * (count + 1) // 2 for legs in self.legs.values())

    def halved(self, rough: Array) -> Mesh:
        return attrs.evolve(self, edges=np.union1d(self.edges, (self.edges[:-1] + self.edges[1:])[rough] / 2))

    def nearest(self, share: float) -> int:
        """The edge at this share of the gas."""
        return int(np.abs((self.shares(self.edges[:-1]) - share + 0.5) % 1 - 0.5).argmin())

    def located(self, at: Points) -> tuple[Array, Array]:
        """The panel of each point, and its place there from −1 to 1."""
        last = np.searchsorted(self.edges, self.layout.edges[1:]) - 1
        index = np.minimum(np.searchsorted(self.edges, at.offsets, "right") - 1, last[at.arcs])
        return index, 2 * (at.offsets - self.edges[index]) / np.diff(self.edges)[index] - 1

    def interpolated(self, values: Array, at: Points) -> Array:
        """From the values at the nodes, with the axes (panel, node)."""
        index, place = self.located(at)
        return legendre.legval(place, (TO_SERIES @ values.T)[:, index], tensor=False)

    def opened(self, cut: int) -> tuple[Carrier, list[Panel], Strands]:
        """The panels from an edge once around the ring, and the strands that close them."""
        carrier = self.carrier()
        panels = carrier.panels(self.edges)
        panels = panels[cut:] + panels[:cut]
        if self.edges[cut] not in self.legs:
            self.legs[self.edges[cut]] = few_legs(carrier, panels, self.accuracy.legs)
        return carrier, panels, self.legs[self.edges[cut]].strands(carrier)
