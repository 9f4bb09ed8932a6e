"""Elements, the polynomials on them, and integrals up to a point."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .._base.panels import moments

DEGREE = 5


class Rule(NamedTuple):
    """Lobatto's points in [−1, 1], so that a point barrier sits on one.

    `fit` takes values to a Legendre series. `running` holds the weights of ∫ up to each point, and of ∫ from it on.
    The two are exact adjoints, so that every particle's problem is the same discrete energy.
    """

    nodes: Array
    weights: Array
    fit: Array
    running: tuple[Array, Array]


@functools.cache
def rule(points: int) -> Rule:
    k = np.arange(1, points - 2)
    nodes = np.r_[-1, np.linalg.eigvalsh(np.diag(np.sqrt(k * (k + 2) / ((2 * k + 1) * (2 * k + 3))), -1)), 1]
    series = legendre.legvander(nodes, points)
    weights, fit = 2 / (points * (points - 1) * series[:, -2] ** 2), np.linalg.inv(series[:, :-1])
    integrals = np.c_[nodes + 1, (series[:, 2:] - series[:, :-2]) / (2 * np.arange(1, points) + 1)] @ fit
    upto = (integrals + weights * (1 - integrals.T / weights[:, None])) / 2
    return Rule(nodes, weights, fit, (upto, weights - upto))


def shapes(t: Array, degree: int) -> tuple[Array, Array]:
    """The values and slopes of an element's functions: the left hat, bubbles of rising degree, and the right hat."""
    P, k = legendre.legvander(t, degree), np.arange(2, degree + 1)
    t, scale = t[..., None], np.sqrt(k - 0.5)
    values = [(1 - t) / 2, (P[..., 2:] - P[..., :-2]) * scale / (2 * k - 1), (1 + t) / 2]
    return np.concatenate(values, -1), np.concatenate([0 * t - 0.5, P[..., 1:-1] * scale, 0 * t + 0.5], -1)


class Basis(NamedTuple):
    """The functions at a rule's points. `products` has a row for each pair a ≤ b: the weights of φφ, and then of φ′φ′.

    `fit` takes values to the coefficients that keep both ends.
    """

    values: Array
    slopes: Array
    products: Array
    fit: Array


@functools.cache
def basis(degree: int, points: int) -> Basis:
    nodes, weights = rule(points)[:2]
    values, slopes = shapes(nodes, degree)
    products = np.concatenate([np.einsum("g,ga,gb->abg", weights, f, f) for f in (values, slopes)], -1)
    ends, root = np.eye(points)[[0, -1]], np.sqrt(weights)
    inner = np.linalg.pinv(root[:, None] * values[:, 1:-1]) * root @ (np.eye(points) - values[:, [0, -1]] @ ends)
    return Basis(values, slopes, products[np.triu_indices(degree + 1)], np.vstack([ends[0], inner, ends[1]]))


@attrs.frozen(slots=False, eq=False)
class Mesh:
    """Polynomials of one `degree` between the `edges`, and integrals by so many `points` on each element.

    A *window* is a slice of the elements. An array on a window has the axes (element, point or function, …).
    """

    edges: Array
    degree: int
    points: int

    def __len__(self) -> int:
        return len(self.edges) - 1

    @functools.cached_property
    def rule(self) -> Rule:
        return rule(self.points)

    @functools.cached_property
    def basis(self) -> Basis:
        return basis(self.degree, self.points)

    @functools.cached_property
    def half_widths(self) -> Array:
        return np.diff(self.edges) / 2

    @functools.cached_property
    def x(self) -> Array:
        return self.edges[:-1, None] + self.half_widths[:, None] * (self.rule.nodes + 1)

    @functools.cached_property
    def dx(self) -> Array:
        return self.half_widths[:, None] * self.rule.weights

    def locate(self, x: Array) -> tuple[Array, Array]:
        """The element of each position, and the position within it, from −1 to 1."""
        element = np.clip(np.searchsorted(self.edges, x, "right") - 1, 0, len(self) - 1)
        return element, np.clip((x - self.edges[element]) / self.half_widths[element] - 1, -1, 1)

    def values(self, C: Array) -> Array:
        return mixed(self.basis.values, C)

    def slopes(self, C: Array, window: slice) -> Array:
        return mixed(self.basis.slopes / self.half_widths[window, None, None], C)

    def running(self, f: Array, window: slice, back: bool) -> Array:
        """∫ f from the window's start to each point, or `back` from its end. f has three axes."""
        whole = self.dx[window, None] @ f
        others = (whole[::-1].cumsum(0)[::-1] if back else whole.cumsum(0)) - whole
        return self.half_widths[window, None, None] * (self.rule.running[back] @ f) + others

    def projected(self, function: Callable[[Array], Array], breaks: Array) -> Array:
        """Values whose sum with a polynomial is its exact integral with a function that is smooth between `breaks`."""
        known = moments(
            lambda x: function(x.ravel()).reshape(x.shape),
            np.sort(breaks),
            self.edges[:-1],
            self.edges[1:],
            self.points,
        )
        return known @ self.rule.fit / self.dx


def mixed(matrix: Array, F: Array) -> Array:
    """A matrix applied to the second axis of an array on a window."""
    return (matrix @ F.reshape(*F.shape[:2], -1)).reshape(len(F), -1, *F.shape[2:])


def hull(*windows: slice) -> slice:
    return slice(min(window.start for window in windows), max(window.stop for window in windows))


def moved(F: Array, old: slice, new: slice) -> Array:
    """An array on another window, with zeros where it had no values."""
    if old.start <= new.start and new.stop <= old.stop:
        return F[new.start - old.start : new.stop - old.start]
    result = np.zeros((new.stop - new.start, *F.shape[1:]), F.dtype)
    start, stop = max(old.start, new.start), min(old.stop, new.stop)
    if start < stop:
        result[start - new.start : stop - new.start] = F[start - old.start : stop - old.start]
    return result
