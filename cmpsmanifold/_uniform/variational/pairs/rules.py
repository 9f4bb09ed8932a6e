"""Rules for ∫∫ w(y − x) g(x, y) over the pairs of positions x < y on the arcs of an envelope.

g is taken as a polynomial in y on each panel, and w enters through its exact moments, however rough it is.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ...._base.panels import gauss
from ...._model.forces import Force
from ..shaped.quadrature import ORDER, Quadrature

_MOST_CUTS = 24  # of an arc's own: the cost goes as their square
_KINK = 1e-5  # the rule in x errs by about a hundredth of this, where a step of w meets the end of an arc
_FAINT = 1e-7  # the least strength of a term between arcs, as a share of ∫|w|
_HALVINGS = 24


def _outer(force: Force, cuts: Array, ends: Array) -> Array:
    """With more cuts where the integral over y is rough, because a rough part of w reaches one of the `ends`."""
    allowed = _KINK * force.size() * force.length
    for _ in range(_HALVINGS):
        left, right = (np.maximum(ends[:, None] - side, 0).ravel() for side in (cuts[1:], cuts[:-1]))
        r, weights = gauss(left, right, ORDER)
        misses = np.abs(force.weights(left, right, ORDER) - force(r) * weights).sum(1).reshape(len(ends), -1).max(0)
        if not (rough := misses * np.diff(cuts) > allowed).any():
            break
        cuts = np.union1d(cuts, (cuts[1:] + cuts[:-1])[rough] / 2)
    return cuts


class Within:
    """The pairs on one arc. Each node x has its own nodes y, which are cut at these `distances` from it too.

    `to_x` and `to_y` interpolate from the nodes of the arc's own rule, and `stretches` are each x's nodes y.
    """

    def __init__(self, force: Force, rule: Quadrature, distances: Array, edges: Array) -> None:
        cuts, self.rule, self.distances = rule.cuts, rule, distances
        start, stop = cuts[[0, -1]]
        if len(cuts) > _MOST_CUTS:
            near = distances[distances < (stop - start) / _MOST_CUTS]
            cuts = np.union1d(cuts[:: -(-len(cuts) // _MOST_CUTS)], np.append(start + near, stop - near))
        outer = _outer(force, cuts, edges[edges >= stop])
        x, self.x_weights = (part.ravel() for part in gauss(outer[:-1], outer[1:], ORDER))
        self.x, self.to_x = x, rule.interpolation(x)
        inner = np.hstack([cuts - x[:, None], np.broadcast_to(distances, (len(x), len(distances)))])
        inner = np.sort(np.clip(inner, 0, stop - x[:, None]))
        used = np.diff(inner) > 1e-14 * force.length
        left, right, counts = inner[:, :-1][used], inner[:, 1:][used], ORDER * used.sum(1)
        self.owners = np.repeat(np.arange(len(x)), counts)
        self.stretches = [slice(*ends) for ends in itertools.pairwise([0, *np.cumsum(counts).tolist()])]
        self.weights = force.weights(left, right, ORDER).ravel() * self.x_weights[self.owners]
        self.to_y: Any = rule.interpolation(x[self.owners] + gauss(left, right, ORDER)[0].ravel())


def between(force: Force, arcs: list[Within]) -> tuple[Array, list[Array]]:
    """σ_r, and each arc's weights φ_r at its own nodes, with w(y − x) dx dy = Σ σ_r φ_r(x) φ_r(y) between arcs."""
    if len(arcs) == 1:
        return np.zeros(0), [np.zeros((0, len(arcs[0].rule.weights)))]
    roots = np.sqrt(np.concatenate([arc.rule.weights for arc in arcs]))
    stops = np.cumsum([len(arc.rule.weights) for arc in arcs]).tolist()
    places, matrix = [slice(*ends) for ends in itertools.pairwise([0, *stops])], np.zeros((len(roots),) * 2)
    for (rows, first), (columns, second) in itertools.combinations(zip(places, arcs, strict=True), 2):
        distances = second.rule.cuts - first.x[:, None]
        weights = force.weights(distances[:, :-1].ravel(), distances[:, 1:].ravel(), ORDER).reshape(len(distances), -1)
        matrix[rows, columns] = first.to_x.T @ (first.x_weights[:, None] * weights)
    strengths, vectors = np.linalg.eigh((matrix + matrix.T) / np.outer(roots, roots))
    kept = np.abs(strengths) > _FAINT * force.size()
    return strengths[kept], [vectors[place, kept].T * roots[place] for place in places]
