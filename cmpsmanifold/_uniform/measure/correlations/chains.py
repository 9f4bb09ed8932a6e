"""Traces Tr[A₀ e^{s₀G₀} A₁ e^{s₁G₁} …] of explicit matrices, with up to four segments.

A generator G is a square matrix or, if it is diagonal, the vector of its eigenvalues.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...._base.arrays import Array
from ...transfer.calculus import divided

_DEAD = -60.0  # a mode that has decayed by this exponent is left out
_CLOSE = 1e-2
_CIRCLE = 0.2 * np.exp(2j * np.pi * np.arange(10) / 10)
_BATCH, _FEW = 2**19, 8


def _square(generator: Array) -> Array:
    return np.diag(generator) if generator.ndim == 1 else generator


def exponential(matrices: Array) -> Array:
    """scipy's expm, kept off its path for triangular matrices, which loses digits where eigenvalues are close."""
    return linalg.expm(np.where(matrices == 0, 1e-100, matrices))


def carried(link: Array, generator: Array) -> Array:
    """A e^G."""
    return link * np.exp(generator) if generator.ndim == 1 else link @ exponential(generator)


def direct_sum(*generators: Array) -> Array:
    """The block-diagonal generator."""
    if all(generator.ndim == 1 for generator in generators):
        return np.concatenate(generators)
    return linalg.block_diag(*map(_square, generators))


def _batches(count: int, width: int) -> Iterator[slice]:
    step = max(1, _BATCH // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


def _alive(values: Array, lengths: Array) -> Array:
    return np.nonzero(values.real * lengths.min() > _DEAD)[0]


def _equal(lengths: Array) -> list[Array]:
    """The indices, in groups of the same length."""
    order = np.argsort(lengths)
    return np.split(order, np.nonzero(np.diff(lengths[order]))[0] + 1)


def _bilinear(weights: Array, a: Array, b: Array, s: Array, t: Array) -> Array:
    """Σ_ij weights_ij e^{a_i s + b_j t} at each point (s, t)."""
    result = np.empty(len(s), complex)
    for part in _batches(len(s), len(a) + len(b)):
        result[part] = (np.exp(np.outer(s[part], a)) @ weights * np.exp(np.outer(t[part], b))).sum(1)
    return result


def _transform(weights: Array, a: Array, b: Array, turns: Array) -> Array:
    """Σ_ij weights_ij ∫₀¹ e^{(1 − s) a_i + s (b_j − 2πin)} ds for each whole number n in `turns`."""
    i, j = np.nonzero((weights != 0) & ((a.real > _DEAD)[:, None] | (b.real > _DEAD)))
    weights, gaps = weights[i, j], a[i] - b[j]
    # e^{2πin} = 1, so all n share the numerators. Each term cancels badly at one n at most, and is redone there.
    numerators = weights * (np.exp(a)[i] - np.exp(b)[j])
    resonance = np.rint(-gaps.imag / (2 * np.pi))
    resonance[np.abs(gaps.real) > 1] = np.nan
    result = np.empty(len(turns), complex)
    for index, n in enumerate(turns):
        near = np.nonzero(resonance == n)[0]
        denominators = gaps + 2j * np.pi * n
        denominators[near] = np.inf
        careful = weights[near] @ divided(a[i[near]], b[j[near]] - 2j * np.pi * n)
        result[index] = (numerators / denominators).sum() + careful
    return result


class Chain(NamedTuple):
    """Tr[Π_i links_i e^{s_i generators_i}]."""

    links: tuple[Array, ...]
    generators: tuple[Array, ...]

    @property
    def _diagonal(self) -> bool:
        return all(generator.ndim == 1 for generator in self.generators)

    def rotated(self, first: int) -> Chain:
        """The same trace, starting at another link."""
        return Chain(self.links[first:] + self.links[:first], self.generators[first:] + self.generators[:first])

    def at(self, lengths: Array) -> Array:
        """The trace for each column of segment lengths."""
        if not self._diagonal or len(self.links) == 1:
            return self._by_exponentials(lengths)
        if len(self.links) == 2:
            (A, B), (a, b) = self
            return _bilinear(B * A.T, a, b, lengths[0], lengths[1])
        if len(self.links) == 4:
            return self._by_pairs(lengths)
        # Loop over the modes or the distinct lengths of one segment, whichever are fewest.
        distinct = [np.unique(s, return_counts=True) for s in lengths]
        sizes, counts = [len(g) for g in self.generators], [len(values) for values, _ in distinct]
        by_modes = min(sizes) <= min(counts) and min(sizes) ** 2 <= max(sizes)
        if not by_modes and min(counts) > _FEW:
            # With one position held, the points on each side of it share the length of another segment.
            row = int(np.argmax([times.max() for _, times in distinct]))
            shared = np.nonzero(lengths[row] == distinct[row][0][distinct[row][1].argmax()])[0]
            if len(shared) > lengths.shape[1] / 4:
                result, rest = np.empty(lengths.shape[1], complex), np.delete(np.arange(lengths.shape[1]), shared)
                result[shared], result[rest] = self.at(lengths[:, shared]), self.at(lengths[:, rest])
                return result
        first = int(np.argmin(sizes if by_modes else counts))
        (A, B, C), (a, b, c) = self.rotated(first)
        r, s, t = np.roll(lengths, -first, axis=0)
        result = np.zeros(len(r), complex)
        if by_modes:
            for value, column, row in zip(a, A.T, B, strict=True):
                result += np.exp(value * r) * _bilinear(row[:, None] * C * column, b, c, s, t)
            return result
        for points in _equal(r):
            i, j, k = _alive(a, r[points]), _alive(b, s[points]), _alive(c, t[points])
            merged = A[k][:, i] * np.exp(a[i] * r[points[0]]) @ B[i][:, j]
            result[points] = _bilinear(C[j][:, k] * merged.T, b[j], c[k], s[points], t[points])
        return result

    def _by_pairs(self, lengths: Array) -> Array:
        """Four segments, of which the first two have a fixed sum, and so have the last two."""
        first = 2 * int(len(np.unique(lengths[2])) < len(np.unique(lengths[0])))
        (A, B, C, D), (a, b, c, d) = self.rotated(first)
        q, r, s, t = np.roll(lengths, -first, axis=0)
        result = np.empty(len(q), complex)
        for points in _equal(q):
            i, j = _alive(a, q[points]), _alive(b, r[points])
            merged = A[:, i] * np.exp(a[i] * q[points[0]]) @ (B[np.ix_(i, j)] * np.exp(b[j] * r[points[0]])) @ C[j]
            result[points] = _bilinear(D * merged.T, c, d, s[points], t[points])
        return result

    def _by_exponentials(self, lengths: Array) -> Array:
        result = np.empty(lengths.shape[1], complex)
        for part in _batches(len(result), max(map(len, self.generators)) ** 2):
            product = np.empty(0)
            for link, generator, s in zip(self.links, self.generators, lengths[:, part], strict=True):
                product = product @ link if product.size else link
                if generator.ndim == 1:
                    product = product * np.exp(s[:, None, None] * generator)
                else:
                    distinct, index = np.unique(s, return_inverse=True)
                    product = product @ exponential(distinct[:, None, None] * generator)[index]
            result[part] = np.trace(product, axis1=1, axis2=2)
        return result

    def fourier(self, turns: Array, offset: float) -> Array:
        """The integral over lengths that add up to 1, weighted by e^{−2πi(n + offset)s} for each whole n in `turns`.

        s is the length of the last segment but one. Of a second divided difference of the exponential,
        F₂(a, b, c) = (F(a, b) − F(c, b))/(a − c), only the first ones depend on n.
        """
        if not self._diagonal:
            return np.array([self._integral(-2j * np.pi * (n + offset)) for n in turns])
        b = self.generators[-2] - 2j * np.pi * offset
        if len(self.links) == 2:
            return _transform(self.links[0] * self.links[1].T, self.generators[1], b, turns)
        (M, X, Y), (a, _, c) = self
        gaps = a - c[:, None]
        close = np.abs(gaps) < _CLOSE
        K = M / np.where(close, np.inf, gaps)
        result = _transform(X * (Y @ K).T, a, b, turns) - _transform(Y.T * (K @ X), c, b, turns)
        # Where a is close to c, F₂ is Cauchy's integral of F(ζ, b)/(ζ − a)(ζ − c) around both.
        pairs = np.nonzero(close & (M != 0))
        for part in _batches(len(pairs[0]), len(b) * len(_CIRCLE)):
            k, i = pairs[0][part], pairs[1][part]
            nodes = (a[i] + c[k])[:, None] / 2 + _CIRCLE
            kernel = M[k, i, None] * _CIRCLE / (_CIRCLE**2 - gaps[k, i, None] ** 2 / 4) / len(_CIRCLE)
            weights = kernel[:, :, None] * (X[i] * Y.T[k])[:, None]
            result += _transform(weights.reshape(-1, len(b)), nodes.ravel(), b, turns)
        return result

    def _integral(self, shift: complex) -> complex:
        """The corner of the exponential of a block-bidiagonal matrix is the ordered integral."""
        blocks = [_square(generator) for generator in self.generators]
        blocks[-2] = blocks[-2] + shift * np.eye(len(blocks[-2]))
        edges = np.cumsum([0, *map(len, blocks)])
        matrix, scale = linalg.block_diag(*blocks).astype(complex), 1.0
        for i, link in enumerate(self.links[1:]):
            size = float(np.linalg.norm(link)) or 1.0
            matrix[edges[i] : edges[i + 1], edges[i + 1] : edges[i + 2]] = link / size
            scale *= size
        return scale * (self.links[0].T * exponential(matrix)[: edges[1], edges[-2] :]).sum()
