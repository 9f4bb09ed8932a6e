"""What follows by quadrature from a correlation G(x, y) on an interval. G is only called with flat arrays x ≤ y."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.panels import ORDER, Panels, basis, fitted, gauss

Correlation = Callable[[Array, Array], Array]

_ACCURACY = 1e-6


class Orbitals(NamedTuple):
    """Falling `occupations`, and the series of their orbitals along the last axis."""

    occupations: Array
    panels: Panels


def by_distance(G: Correlation, edges: Array) -> Panels:
    """∫ G(x, x + r) dx as a function of r ≥ 0, for a G that is smooth between the edges."""

    def summed(r: Array) -> Array:
        cuts = np.concatenate(np.broadcast_arrays(edges, edges - r[:, None]), 1)
        cuts = np.sort(np.clip(cuts, edges[0], edges[-1] - r[:, None]), 1)
        row, piece = np.nonzero(np.diff(cuts))
        x, weights = gauss(cuts[row, piece], cuts[row, piece + 1])
        pieces = (G(x.ravel(), (x + r[row, None]).ravel()).reshape(x.shape) * weights).sum(1)
        return np.add.reduceat(pieces, np.searchsorted(row, np.arange(len(r))))

    return fitted(summed, np.linspace(0, edges[-1] - edges[0], len(edges)), _ACCURACY)


def orbitals_of(G: Correlation, edges: Array) -> Orbitals:
    """G(x, y) = Σ N_j χ_j*(x) χ_j(y), by Galerkin's method."""
    x, weights = gauss(edges[:-1], edges[1:], ORDER + 4)
    norms = np.sqrt((2 * np.arange(ORDER) + 1) / np.diff(edges)[:, None])

    def functions(at: Array, weights: Array) -> Array:
        index, polynomials = basis(edges, at.ravel())
        return (polynomials * norms[index]).reshape(*at.shape, ORDER) * weights[..., None]

    plain, matrix = functions(x, weights), np.zeros((len(x), ORDER, len(x), ORDER), complex)
    for i, own in enumerate(x):
        y, inner = gauss(own, np.full(len(own), edges[i + 1]), ORDER + 4)
        values = G(np.repeat(own, y.shape[1]), y.ravel()).reshape(y.shape)
        matrix[i, :, i] = plain[i].T @ np.einsum("xy,xyb->xb", values, functions(y, inner))
        first, second = np.broadcast_arrays(own[:, None, None], x[i + 1 :])
        values = G(first.ravel(), second.ravel()).reshape(first.shape)
        matrix[i, :, i + 1 :] = np.einsum("xa,xjy,jyb->ajb", plain[i], values, plain[i + 1 :], optimize=True)
    upper = matrix.reshape(len(x) * ORDER, -1)
    occupations, vectors = np.linalg.eigh(upper.conj() + upper.T)
    series = vectors[:, ::-1].reshape(len(x), ORDER, -1) * norms[..., None]
    return Orbitals(np.maximum(occupations[::-1], 0), Panels(edges, series))
