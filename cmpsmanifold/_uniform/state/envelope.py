"""The envelope f that shapes a uniform cMPS: ψ(x) = f(x) φ(u(x)), with du/dx = |f|² and ∫|f|² dx = L.

That change of coordinate keeps the commutators, so φ has a uniform T. Junctions cut the ring into arcs, and on each arc
f is a complex cubic spline. Its modulus carries the density, and the slope of its phase the local flux.

An *offset* is the distance from the first junction, from 0 to L.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array

_DEGREE = 3
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_DEGREE + 1)  # exact for |f|² between two knots


def _knots(arcs: Sequence[ArrayLike]) -> tuple[Array, ...]:
    return tuple(np.array(knots, float) for knots in arcs)


@attrs.frozen(eq=False, slots=False)
class Grid:
    """The knots of each arc, as offsets from the position `origin`. Each arc starts where the one before it ends."""

    origin: float
    arcs: tuple[Array, ...] = attrs.field(converter=_knots)

    @property
    def length(self) -> float:
        return float(self.arcs[-1][-1])

    @functools.cached_property
    def edges(self) -> Array:
        """The offsets of the junctions, and L."""
        return np.array([*(knots[0] for knots in self.arcs), self.length])

    @functools.cached_property
    def slices(self) -> list[slice]:
        """Where each arc's coefficients lie among all of them."""
        stops = np.cumsum([len(knots) + _DEGREE - 1 for knots in self.arcs]).tolist()
        return [slice(start, stop) for start, stop in zip([0, *stops], stops, strict=False)]

    @property
    def size(self) -> int:
        return self.slices[-1].stop

    def spline(self, arc: int, coefficients: Array) -> Any:
        from scipy.interpolate import BSpline

        return BSpline(np.pad(self.arcs[arc], _DEGREE, mode="edge"), coefficients, _DEGREE)

    def basis(self, arc: int, offsets: Array) -> Array:
        """The matrices that turn an arc's coefficients into f and into f′ at these offsets."""
        spline = self.spline(arc, np.eye(len(self.arcs[arc]) + _DEGREE - 1))
        return np.array([spline(offsets), spline(offsets, 1)])

    def _gauss(self, arc: int) -> tuple[Array, Array]:
        knots = self.arcs[arc]
        half = np.diff(knots)[:, None] / 2
        return (knots[:-1, None] + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel()

    @functools.cached_property
    def overlaps(self) -> list[Array]:
        """For each arc, the matrix S with ∫|f|² dx = c†Sc."""
        rules = [(self.basis(arc, self._gauss(arc)[0])[0], self._gauss(arc)[1]) for arc in range(len(self.arcs))]
        return [values.T * weights @ values for values, weights in rules]

    def weighted(self, coefficients: Array) -> Array:
        """Sc, over all arcs."""
        return np.concatenate([S @ coefficients[part] for S, part in zip(self.overlaps, self.slices, strict=True)])

    def fitted(self, function: Callable[[int, Array], Array]) -> Envelope:
        """The envelope closest to a multiple of `function`, which takes an arc and offsets on it."""
        parts = []
        for arc, S in enumerate(self.overlaps):
            offsets, weights = self._gauss(arc)
            parts.append(np.linalg.solve(S, (weights * function(arc, offsets)) @ self.basis(arc, offsets)[0]))
        return self.normalised(np.concatenate(parts))

    def normalised(self, coefficients: Array) -> Envelope:
        norm = np.vdot(coefficients, self.weighted(coefficients)).real
        return Envelope(self, coefficients * (self.length / norm) ** 0.5)

    def refined(self) -> Grid:
        """With one more knot between each two. It holds every envelope of this grid."""
        return Grid(self.origin, [np.union1d(knots, (knots[1:] + knots[:-1]) / 2) for knots in self.arcs])


def _frozen(values: ArrayLike) -> Array:
    array = np.array(values, complex)
    array.flags.writeable = False
    return array


@attrs.frozen(eq=False, repr=False)
class Envelope:
    """The function f of a shaped state, whose field is ψ(x) = f(x) φ(u(x)) with du/dx = |f|².

    φ is the uniform cMPS of the state's matrices. Call the envelope with positions to get f there.
    """

    grid: Grid
    coefficients: Array = attrs.field(converter=_frozen)

    @property
    def origin(self) -> float:
        """The position of the state's B, where u = 0."""
        return self.grid.origin

    @property
    def junctions(self) -> Array:
        """The positions of B and of the state's `joints`, counted on from the origin."""
        return self.grid.origin + self.grid.edges[:-1]

    @property
    def spans(self) -> Array:
        """The length of each arc in the coordinate u."""
        c, weighted = self.coefficients, self.grid.weighted(self.coefficients)
        return np.array([np.vdot(c[part], weighted[part]).real for part in self.grid.slices])

    def on_arc(self, arc: int, offsets: Array) -> tuple[Array, Array, Array]:
        """f, f′ and u at distances from the origin that lie on one arc. u counts from the start of that arc."""
        knots, f = self.grid.arcs[arc], self.grid.spline(arc, self.coefficients[self.grid.slices[arc]])

        def integral(start: Array, stop: Array) -> Array:
            half = (stop - start)[..., None] / 2
            return (np.abs(f(start[..., None] + half * (_NODES + 1))) ** 2 * half) @ _WEIGHTS

        before = np.append(0.0, np.cumsum(integral(knots[:-1], knots[1:])))
        index = np.clip(np.searchsorted(knots, offsets, "right") - 1, 0, len(knots) - 2)
        return f(offsets), f(offsets, 1), before[index] + integral(knots[index], offsets)

    def __call__(self, x: ArrayLike) -> Array:
        """f at positions on the ring. At a junction it is the value just after it."""
        offsets = np.asarray((np.asarray(x, float) - self.origin) % self.grid.length)
        arcs, values = np.searchsorted(self.grid.edges[:-1], offsets, "right") - 1, np.empty(offsets.shape, complex)
        for arc in np.unique(arcs):
            values[arcs == arc] = self.on_arc(arc, offsets[arcs == arc])[0]
        return values

    def __repr__(self) -> str:
        return f"Envelope(origin={self.origin:g}, arcs={len(self.grid.arcs)}, coefficients={self.grid.size})"
