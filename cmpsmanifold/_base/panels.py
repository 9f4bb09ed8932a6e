"""Piecewise polynomials: Legendre series on panels, their Gauss rules, and the halving that makes them right."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .arrays import Array
from .errors import NumericalError

ORDER = 10
_MOST_PANELS = 2000
_USABLE = 3e-3
_BATCH = 2**18


_rule = functools.cache(legendre.leggauss)


def gauss(left: Array, right: Array, order: int = ORDER) -> tuple[Array, Array]:
    """Nodes and weights, with a row for each panel."""
    nodes, weights = _rule(order)
    half = (right - left)[:, None] / 2
    return left[:, None] + half * (nodes + 1), half * weights


@functools.cache
def to_series(order: int = ORDER) -> Array:
    """The matrix that turns the values at a panel's Gauss nodes into its series."""
    return np.linalg.inv(legendre.legvander(_rule(order)[0], order - 1))


def moments(function: Callable[[Array], Array], breaks: Array, left: Array, right: Array, order: int) -> Array:
    """∫ f P_k dx on each panel, for k below `order`. It is exact if f has a degree below 12 between its `breaks`."""
    first, last = np.searchsorted(breaks, left, "right"), np.searchsorted(breaks, right)
    counts = np.maximum(last - first, 0) + 1
    starts, panel = np.cumsum(counts) - counts, np.repeat(np.arange(len(left)), counts)
    index, edges = first[panel] + np.arange(len(panel)) - starts[panel], np.concatenate([[-np.inf], breaks, [np.inf]])
    x, weights = gauss(
        np.maximum(edges[index], left[panel]), np.minimum(edges[index + 1], right[panel]), order // 2 + 6
    )
    polynomials = legendre.legvander(2 * (x - left[panel, None]) / (right - left)[panel, None] - 1, order - 1)
    return np.add.reduceat(np.einsum("pq,pqk->pk", function(x) * weights, polynomials), starts)


def nearest(function: Callable[[Array], Array], breaks: Array, edges: Array, order: int) -> Array:
    """The series between the `edges` with the same `moments`, in which a step or a spike keeps its weight."""
    return (
        moments(function, breaks, edges[:-1], edges[1:], order) * (2 * np.arange(order) + 1) / np.diff(edges)[:, None]
    )


def graded(finest: float) -> Array:
    """Edges from 0 to 1 whose panels shrink towards both ends, down to about this width."""
    side = 0.5 * 0.25 ** np.arange(max(np.ceil(np.log(0.5 / finest) / np.log(4)), 1) + 1)
    return np.unique(np.concatenate([[0, 1], side, 1 - side]))


def _located(edges: Array, x: Array) -> tuple[Array, Array]:
    """The panel of each position, and the place in it from −1 to 1."""
    index = np.clip(np.searchsorted(edges, x, "right") - 1, 0, len(edges) - 2)
    left, right = edges[index], edges[index + 1]
    return index, (2 * x - left - right) / (right - left)


def basis(edges: Array, x: Array, order: int = ORDER) -> tuple[Array, Array]:
    """The panel of each position, and the Legendre polynomials there."""
    index, place = _located(edges, x)
    return index, legendre.legvander(place, order - 1)


def evaluated(edges: Array, series: Array, x: Array) -> Array:
    """The values of a function with one row of `series` for each panel."""
    index, place = _located(edges, x)
    return legendre.legval(place, series.T[:, index], tensor=False)


def bisected(edges: Array, is_rough: Callable[[Array, Array], Array], most: int) -> Array | float:
    """The edges once no panel (left, right) `is_rough`, or else a position near which more than `most` are needed."""
    left, right = edges[:-1], edges[1:]
    while len(left):
        rough = is_rough(left, right)
        middle = (left + right)[rough] / 2
        if len(edges := np.union1d(edges, middle)) > most:
            return float(middle[len(middle) // 2])
        left, right = np.sort(np.append(left[rough], middle)), np.sort(np.append(middle, right[rough]))
    return edges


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
            known[edges[i]] = edges[i + 1], to_series() @ rows
        series = np.array([known[left][1] for left in edges[:-1]])
        sizes = np.abs(series).reshape(len(series), ORDER, -1).sum(2) * np.diff(edges)[:, None]
        errors, size = sizes[:, -2:].sum(1), sizes.max(1).sum() + floor
        finer = halved(edges, errors, tolerance * size)
        if not len(edges) < len(finer) <= _MOST_PANELS:
            require_usable(errors.sum(), size)
            return Panels(edges, series)
        edges = finer
