"""Functions as Legendre series on panels, which are halved until the series are right."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .._base.errors import NumericalError

ORDER = 10
NODES = legendre.leggauss(ORDER)[0]
FIT = np.linalg.inv(legendre.legvander(NODES, ORDER - 1))
"""Turns the values at `NODES` into a series."""

_MOST_PANELS = 2000
_USABLE = 3e-3
_BATCH = 2**18


def gauss(left: Array, right: Array, order: int = ORDER) -> tuple[Array, Array]:
    """Nodes and weights, with a row for each panel."""
    nodes, weights = legendre.leggauss(order)
    half = (right - left)[:, None] / 2
    return left[:, None] + half * (nodes + 1), half * weights


def graded(finest: float) -> Array:
    """Edges from 0 to 1 whose panels shrink towards both ends, down to about this width."""
    side = 0.5 * 0.25 ** np.arange(max(np.ceil(np.log(0.5 / finest) / np.log(4)), 1) + 1)
    return np.unique(np.concatenate([[0, 1], side, 1 - side]))


def basis(edges: Array, x: Array) -> tuple[Array, Array]:
    """The panel of each position, and the Legendre polynomials there."""
    index = np.clip(np.searchsorted(edges, x, "right") - 1, 0, len(edges) - 2)
    left, right = edges[index], edges[index + 1]
    return index, legendre.legvander((2 * x - left - right) / (right - left), ORDER - 1)


def halved(edges: Array, errors: Array, allowed: float) -> Array:
    """The edges with a new one in each panel that has more than its share of the error, if that is too large."""
    if errors.sum() <= allowed:
        return edges
    rough = errors > max(allowed / len(errors), 1e-3 * errors.max())
    return np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)


def require_usable(error: float, size: float) -> None:
    """For an approximation that has run out of panels."""
    if not error <= _USABLE * size:
        raise NumericalError("the state varies too quickly, or is too ill-conditioned, to be integrated over the ring")


class Panels(NamedTuple):
    """`series` has the shape (panel, degree), and one more axis if the function has several components."""

    edges: Array
    series: Array

    def integral(self) -> Array:
        return np.diff(self.edges) @ self.series[:, 0]

    def fourier(self, q: Array) -> Array:
        """∫ e^{−iqx} f(x) dx, exact for every q, from ∫₋₁¹ e^{−iθt} P_m(t) dt = 2(−i)^m j_m(θ)."""
        from scipy.special import spherical_jn

        widths, degrees, result = np.diff(self.edges), np.arange(ORDER), np.empty(len(q), complex)
        step = max(_BATCH // self.series.size, 1)
        for start in range(0, len(q), step):
            k = q[start : start + step, None]
            moments = (
                spherical_jn(degrees, np.abs(k * widths / 2)[..., None]) * (-1j * np.sign(k[..., None])) ** degrees
            )
            phases = widths * np.exp(-1j * k * (self.edges[:-1] + widths / 2))
            result[start : start + step] = ((moments * self.series).sum(2) * phases).sum(1)
        return result


def fitted(function: Callable[[Array], Array], edges: Array, tolerance: float, floor: float = 0.0) -> Panels:
    """The series whose integrated error is below `tolerance` times ∫|f| + `floor`."""
    known: dict[float, tuple[float, Array]] = {}
    while True:
        new = np.array([i for i in range(len(edges) - 1) if known.get(edges[i], (None,))[0] != edges[i + 1]], int)
        values = function(gauss(edges[new], edges[new + 1])[0].ravel())
        for i, rows in zip(new, values.reshape(len(new), ORDER, *values.shape[1:]), strict=True):
            known[edges[i]] = edges[i + 1], FIT @ rows
        series = np.array([known[left][1] for left in edges[:-1]])
        sizes = np.abs(series).reshape(len(series), ORDER, -1).sum(2) * np.diff(edges)[:, None]
        errors, size = sizes[:, -2:].sum(1), sizes.max(1).sum() + floor
        finer = halved(edges, errors, tolerance * size)
        if not len(edges) < len(finer) <= _MOST_PANELS:
            require_usable(errors.sum(), size)
            return Panels(edges, series)
        edges = finer
