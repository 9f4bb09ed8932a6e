"""What one particle feels, on a ring of unit length: point barriers, walls and a potential."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
from numpy.polynomial import legendre
from scipy import special

from .._base.checks import finite
from .._base.errors import InputError
from ._ring import Real, is_infinite, scaled_barrier

Barriers = Iterable[tuple[float, float]]
Potential = Callable[[Any], Any]

DEGREE = 16
NODES = np.r_[-1.0, special.roots_jacobi(DEGREE - 1, 1, 1)[0], 1.0]  # Gauss-Lobatto, on [−1, 1]
WEIGHTS = 2 / (DEGREE * (DEGREE + 1) * special.eval_legendre(DEGREE, NODES) ** 2)
TO_SERIES = np.linalg.inv(legendre.legvander(NODES, DEGREE))  # values at the nodes → Legendre coefficients

SAME_PLACE = 1e-9  # barriers closer than this share of the ring are one barrier
_PANELS = 512  # the first look at V, which sees features down to about 1e-4 of the ring
_MOST_PANELS = 200_000
_DEEPEST = 1e4  # of −UL, for the gases that are built from orbitals


def quadrature(edges: Real) -> tuple[Real, Real]:
    """Nodes and weights, one row for each interval between the edges."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (NODES + 1), half * WEIGHTS


@attrs.frozen(eq=False)
class Landscape:
    """`barriers` maps x/L to UL, which is infinite for a wall. `potential` is the user's V, in the user's units."""

    length: float
    barriers: dict[float, float]
    potential: Potential | None
    name: str = "potential"

    @property
    def walls(self) -> list[float]:
        return sorted(x for x, strength in self.barriers.items() if strength == math.inf)

    @property
    def is_simple(self) -> bool:
        """Whether there is at most a finite barrier at 0, for which closed forms exist."""
        return self.potential is None and not self.walls and set(self.barriers) <= {0.0}

    def values(self, y: Real) -> Real:
        """L² V(yL)."""
        if self.potential is None:
            return np.zeros_like(y)
        x = np.minimum(y.ravel(), 1 - 1e-15) * self.length
        try:
            values = np.asarray(self.potential(x.copy()))
        except (TypeError, ValueError):  # written for one number at a time
            values = np.asarray([self.potential(float(point)) for point in x])
        if values.shape not in (x.shape, ()):
            raise InputError(f"{self.name} must return one number for each x, but gave {values.shape} for {x.shape}")
        if values.dtype.kind not in "biuf":
            raise InputError(f"{self.name} must return real numbers, not {values.dtype}")
        values = np.broadcast_to(values.astype(float), x.shape)
        if not np.isfinite(values).all():
            first = np.argmin(np.isfinite(values))
            hint = " (walls are barriers)" if self.name == "potential" else ""
            raise InputError(f"{self.name} is {values[first]} at x = {x[first]:g}; it must be finite{hint}")
        return values.reshape(y.shape) * self.length**2

    def divided(self, kinetic: float) -> "Landscape":
        """In units of a particle's kinetic coefficient."""
        barriers, length = {y: strength / kinetic for y, strength in self.barriers.items()}, self.length
        return Landscape(length, barriers, self.potential and (lambda x: self.values(x / length) / kinetic / length**2))

    def panels(self) -> Real:
        """Edges between which V is a polynomial to rounding. They close in on its steps and kinks."""
        edges = np.linspace(0, 1, _PANELS + 1)
        while len(edges) < _MOST_PANELS:
            y, weights = quadrature(edges)
            values, widths = self.values(y), np.diff(edges)
            tails = np.abs(values @ TO_SERIES[-2:].T).max(1)
            rough = (tails * widths > 1e-13 * (1 + np.sum(weights * np.abs(values)))) & (widths > 1e-14)
            if not rough.any():
                return edges
            edges = np.union1d(edges, y[rough, DEGREE // 2])
        raise InputError(f"{self.name} is too rough to integrate on {_MOST_PANELS} intervals; smooth it")


def landscape(
    length: float, barrier: float, barriers: Barriers, potential: Potential | None, deepest: float = _DEEPEST
) -> Landscape:
    """Check the user's barriers and potential. `deepest` is the limit of −UL for a well."""
    if potential is not None and not callable(potential):
        raise InputError(f"potential must be a function V(x), not {potential!r}")
    try:
        pairs = [(x, strength) for x, strength in barriers]
    except (TypeError, ValueError):
        raise InputError(f"barriers must be a list of (position, strength) pairs, not {barriers!r}") from None
    scaled = {0.0: scaled_barrier(barrier, length, deepest)}
    for x, strength in pairs:
        y = finite("a barrier's position", x) / length
        if not 0 <= y <= 1:
            raise InputError(f"the barrier at x = {x:g} lies outside the ring; choose x from 0 to {length:g}")
        y = next((other for other in scaled if abs(math.remainder(y - other, 1)) < SAME_PLACE), y)
        scaled[y] = scaled.get(y, 0.0) + (
            math.inf if is_infinite(strength) else scaled_barrier(strength, length, deepest)
        )
    if min(scaled.values()) < -deepest:
        raise InputError(f"barrier × length adds up to less than the limit of {-deepest:g}; choose a shallower well")
    return Landscape(length, {y: strength for y, strength in scaled.items() if strength}, potential)


def pair_force(length: float, pair: Potential | None) -> Landscape:
    """Check the user's w(r), and return it as the potential that one particle at x = 0 makes for another."""
    if pair is not None and not callable(pair):
        raise InputError(f"pair must be a function w(r), not {pair!r}")
    return Landscape(length, {}, pair and (lambda x: pair(np.minimum(x, length - x))), "pair")
