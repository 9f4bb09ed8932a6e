"""Panels of Radau collocation on one arc of a parent. That rule damps the modes that it cannot resolve."""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array, noise
from .._base.panels import gauss
from .._uniform.state.cmps import CMPS
from .members import edges_of

_MOST_NODES = 24  # of a panel. A higher order needs fewer nodes in all, but each costs more
_LANES = 8  # as in the kernel's march.c
_CONDITION = 3e4  # of the eigenvectors of Q. Rounding errors grow with its square


@functools.cache
def radau(order: int) -> tuple[Array, Array, Array]:
    """Nodes in (0, 1], the matrix that integrates up to each, and the one that gives the Legendre series."""
    nodes = np.sort(legendre.legroots([0] * (order - 1) + [-1, 1]).real)
    nodes[-1] = 1.0
    series = np.linalg.inv(legendre.legvander(nodes, order - 1))
    return (nodes + 1) / 2, legendre.legval(nodes, legendre.legint(series, lbnd=-1)).T / 2, series


def as_real(values: Array) -> Array:
    """Each number as the real 2×2 matrix that multiplies by it, on two further axes in front."""
    return np.array([[values.real, -values.imag], [values.imag, values.real]])


def in_lanes(values: Array) -> Array:
    """As the kernel takes the nodes, which are the last axis. That becomes (block, part, lane)."""
    *rest, nodes = values.shape
    padded = np.zeros((*rest, -(-nodes // _LANES), _LANES), complex)
    padded.reshape(*rest, padded.shape[-2] * _LANES)[..., :nodes] = values
    return np.stack([padded.real, padded.imag], -2)


class Solver:
    """For each entry of a panel, the `matrix` that turns the start and the nodes' sources into the nodes' values."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix

    @functools.cached_property
    def real(self) -> Array:
        """On their real and imaginary parts."""
        entries, nodes, _ = self._matrix.shape
        return as_real(self._matrix).transpose(2, 3, 0, 4, 1).reshape(entries, 2 * nodes, -1)

    @functools.cached_property
    def lanes(self) -> Array:
        """With the axes (entry, block, source, part, lane)."""
        return in_lanes(self._matrix.mT).swapaxes(1, 2).copy()


class Eigenbasis(NamedTuple):
    """Q = U diag(q) U⁻¹."""

    values: Array
    vectors: Array
    inverse: Array


def eigenbases(Q: Array) -> list[Eigenbasis]:
    """That of Q. If Q is nearly defective, those of Q ± δ, whose mean result errs by δ² alone."""
    Q = Q if Q.imag.any() else Q.real
    nudge = np.linalg.norm(Q) / len(Q) * noise(np.random.default_rng(0), *Q.shape)
    for size in (0, *np.logspace(-9, -4, 11)):
        found = [np.linalg.eig(each) for each in ([Q + size * nudge, Q - size * nudge] if size else [Q])]
        if all(np.linalg.cond(vectors) < _CONDITION for _, vectors in found):
            break
    return [Eigenbasis(values + 0j, vectors + 0j, np.linalg.inv(vectors) + 0j) for values, vectors in found]


def _edges(parent: CMPS, arc: int, panels: int) -> Array:
    """Halfway between equal shares of the particles and equal shares of the envelope's knots."""
    if parent.envelope is None:
        return np.linspace(0, parent.length, panels + 1)
    knots = parent.envelope.grid.arcs[arc]
    u = parent.envelope.on_arc(arc, knots)[2]
    return np.interp(np.linspace(0, 2, panels + 1), u / u[-1] + np.linspace(0, 1, len(knots)), knots)


def _sampled(start: float, stop: float, corners: Array, order: int) -> tuple[Array, Array]:
    """Points of one panel, and the matrix from a function's values there to those of the nearest polynomial."""
    places = 2 * (corners[(corners > start) & (corners < stop)] - start) / (stop - start) - 1
    breaks = np.union1d([-1, 1], places)
    sizes = 8 + 4 * np.ceil(-np.diff(np.arccos(breaks)) * order / (4 * np.pi)).astype(int)
    rules = [gauss(breaks[:-1][sizes == size], breaks[1:][sizes == size], size) for size in np.unique(sizes)]
    t, weights = (np.concatenate(each, None) for each in zip(*rules, strict=True))
    _, integral, series = radau(order)
    return start + (stop - start) * (t + 1) / 2, weights[:, None] * legendre.legvander(t, order - 1) @ series / (
        2 * integral[-1]
    )


class Mesh:
    """With at least so many nodes. `cuts` are the offsets where a profile is rough.

    Each coefficient enters as the polynomial with the same moments, which its values at the `points` give. The error
    is then the product of its own roughness and the state's, so neither a step nor a knot needs an edge.
    """

    def __init__(self, parent: CMPS, arc: int, size: int, basis: Eigenbasis, cuts: Array) -> None:
        panels, envelope = math.ceil(size / _MOST_NODES), parent.envelope
        self.arc, self.order, edges = arc, math.ceil(size / panels), _edges(parent, arc, panels)
        corners = np.append(cuts, edges_of(parent) if envelope is None else envelope.grid.arcs[arc])
        points, self._nearest = zip(
            *(_sampled(*ends, corners, self.order) for ends in itertools.pairwise(edges)), strict=True
        )
        self.points, self._ends = np.concatenate(points), np.cumsum([len(each) for each in points])[:-1]
        (nodes, integral, _), widths = radau(self.order), np.diff(edges)
        self.nodes = edges[:-1, None] + widths[:, None] * nodes

        rates = (basis.values[:, None] + basis.values.conj()).ravel()
        distinct, which = np.unique(rates.real + 1j * np.abs(rates.imag), return_inverse=True)

        def solver(width: float, stretch: Array) -> Solver:
            inverse = np.linalg.inv(np.eye(self.order) - width * integral * stretch * distinct[:, None, None])
            whole = (inverse @ np.column_stack([np.ones(self.order), width * integral]))[which]
            whole.imag *= np.sign(rates.imag)[:, None, None]
            return Solver(whole)

        if envelope is None:
            self.solvers = [solver(widths[0], np.ones(1))] * panels
        else:
            stretch = np.abs(envelope.grid.spline(arc, envelope.coefficients[envelope.grid.slices[arc]])(self.points))
            self.solvers = list(map(solver, widths, self.at_nodes(stretch[None] ** 2)[..., 0]))

    def at_nodes(self, values: Array) -> Array:
        """From the axes (function, point) to (panel, node, function)."""
        parts = np.split(values, self._ends, 1)
        return np.array([(part @ nearest).T for part, nearest in zip(parts, self._nearest, strict=True)])
