"""Isolated modes of explicit blocks with the LU factors of each T − λ, which polish them and do their solves.

The factors of a nearby T also carry its modes over to this one. Lengths are in units of L here.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from .frame import lengths
from .lu import LU
from .subspace import Crowded, tolerated
from .trail import Trail

_QUIET = 0.1
"""An inexact shift is noise to a line search, unlike a dropped mode. So it gets this share of the tolerated error."""

_CORRECTIONS = 4
_SETTLED = 10.0
"""An eigenvalue whose last correction was within so many tolerances is now within one."""


class Rows(NamedTuple):
    """Modes of the blocks of one stack, a row for each, with the distance to its nearest neighbour."""

    blocks: Array
    values: Array
    gaps: Array
    right: Array
    left: Array

    def rows(self, chosen: Array) -> Rows:
        return Rows(*(column[chosen] for column in self))


def _solve(factors: list[LU], sources: Array, left: bool) -> Array:
    return np.array([factor.solve(source, left) for factor, source in zip(factors, sources, strict=True)])


def _polish(T: Array, rough: Rows, cutoff: float, size: float, tries: int = 4) -> tuple[Rows, list[LU]]:
    """Rayleigh quotient iteration, until each shift is as close to its eigenvalue as the mode's weight demands.

    Returns the modes with l · r = 1, and the LU factors of each T − λ.
    """
    blocks, values, gaps, right, left = rough
    shifts, shifted = values + 1e-15 * size, T[blocks].astype(right.dtype, copy=False)
    shifted.reshape(len(blocks), -1)[:, :: T.shape[-1] + 1] -= shifts[:, None]
    factors = [LU(matrix) for matrix in shifted]
    x, y = _solve(factors, right, False), _solve(factors, left, True)
    dual = y.conj()
    overlaps = np.vecdot(dual, x)
    errors, norms = np.vecdot(dual, right) / overlaps, lengths(x)
    modes = Rows(blocks, shifts + errors, gaps, x / norms[:, None], y * (norms / overlaps)[:, None])
    errors, conditions = np.abs(errors), lengths(modes.left)
    if not tries or not (errors < 0.2 * gaps).all():
        raise Crowded
    allowed = _QUIET * tolerated(modes.values, gaps, conditions, cutoff) * np.minimum(gaps, size)
    if len(rows := (errors > np.maximum(allowed, 4e-15 * size * conditions)).nonzero()[0]):
        better, refactorised = _polish(T, modes.rows(rows), cutoff, size, tries - 1)
        modes.values[rows], modes.right[rows], modes.left[rows] = better.values, better.right, better.left
        for row, factor in zip(rows, refactorised, strict=True):
            factors[row] = factor
    return modes, factors


def _times(T: Array, blocks: Array, vectors: Array) -> Array:
    """Each row's block on that row. The rows of one block stand together."""
    columns = np.ascontiguousarray(vectors.T).view(T.dtype)
    images, width, start = np.empty_like(columns), columns.shape[1] // len(blocks), 0
    for block, rows in itertools.groupby(blocks.tolist()):
        span = slice(start, start := start + width * len(list(rows)))
        np.matmul(T[block], columns[:, span], out=images[:, span])
    return images.view(vectors.dtype).T


def _dots(left: Array, right: Array) -> Array:
    return np.vecdot(left.conj(), right)[:, None]


def _rounding(part: Array, whole: Array) -> bool:
    return bool(np.vdot(part, part).real <= 1e-28 * np.vdot(whole, whole).real)


class Batch:
    """Modes whose factors have one type. If `mirrored`, the conjugates of a real block's modes follow them."""

    def __init__(self, modes: Rows, factors: list[LU], mirrored: bool = False) -> None:
        self._factors, self.mirrored, self._real = factors, mirrored, modes.right.dtype.kind == "f"
        self._own = modes
        self.modes = Rows(*(np.concatenate([column, column.conj()]) for column in modes)) if mirrored else modes

    def corrected(self, T: Array, cutoff: float) -> Rows:
        """Rough modes of a nearby T, by Newton's method with these factors in place of the Jacobian."""
        blocks, values, gaps, r, l = self._own
        allowed = _QUIET * tolerated(values, gaps, 1.0, cutoff) * np.minimum(gaps, 10)
        right, left, before = r, l, np.inf
        for _ in range(_CORRECTIONS):
            on_right, on_left = _times(T, blocks, right), _times(T.swapaxes(1, 2), blocks, left)
            overlaps = _dots(left, right)
            values = _dots(left, on_right) / overlaps
            on_right, on_left = on_right - values * right, on_left - values * left
            x = _solve(self._factors, on_right - _dots(l, on_right) * r, False)
            y = _solve(self._factors, on_left - _dots(on_left, r) * l, True)
            x, y = x - _dots(l, x) * r, y - _dots(y, r) * l
            right, left, changes = right - x, left - y, (_dots(y, on_right) / overlaps)[:, 0]
            if not _SETTLED < (excess := (np.abs(changes) / allowed).max()) < before:
                break
            before = excess
        return Rows(blocks, values[:, 0] - changes, gaps, right, left)

    def solve(self, sources: Array, left: bool) -> Array:
        """(T − λ)⁻¹ on one source for each mode. In a real block, a Hermitian insertion takes half the solves."""
        factors, count = self._factors, len(self._factors)
        if self._real:
            solution = _solve(factors, sources.real, left)
            return solution if _rounding(sources.imag, sources) else solution + 1j * _solve(factors, sources.imag, left)
        if self.mirrored:
            own, mirrored = sources[:count], sources[count:].conj()
            solution = _solve(factors, own, left)
            other = solution if _rounding(own - mirrored, own) else _solve(factors, mirrored, left)
            return np.concatenate([solution, other.conj()])
        return _solve(factors, sources, left)


def batches_of(T: Array, rough: Rows, cutoff: float, size: float) -> list[Batch]:
    if T.dtype.kind == "c":
        return [Batch(*_polish(T, rough, cutoff, size))] if len(rough.blocks) else []
    batches, paired = [], rough.right.imag.any(1)
    if not paired.all():
        real = Rows(*(column.real[~paired] for column in rough))
        batches.append(Batch(*_polish(T, real, cutoff, size)))
    if paired.any():
        upper = paired & (rough.values.imag > 0)
        if 2 * upper.sum() != paired.sum():
            raise Crowded
        batches.append(Batch(*_polish(T, rough.rows(upper), cutoff, size), mirrored=True))
    return batches


def followed(T: Array, batches: list[Batch], cutoff: float, size: float) -> tuple[list[Batch], float]:
    """The modes of a stack that continue those of a nearby one, and the largest change of a rate among them."""
    if not batches:
        return [], 0.0
    rough = [batch.corrected(T, cutoff) for batch in batches]
    values = np.concatenate(
        [np.append(r.values, r.values.conj()) if b.mirrored else r.values for b, r in zip(batches, rough, strict=True)]
    )
    blocks = np.concatenate([batch.modes.blocks for batch in batches])
    drift = float(np.abs(values.real - np.concatenate([batch.modes.values.real for batch in batches])).max())
    if not drift < Trail.FARTHEST:
        raise Crowded
    distances = np.where(blocks[:, None] == blocks, np.abs(values[:, None] - values), np.inf)
    distances.ravel()[:: len(values) + 1] = np.inf
    gaps, start, found = distances.min(1), 0, []
    for batch, rows in zip(batches, rough, strict=True):
        rows = rows._replace(gaps=np.minimum(rows.gaps, gaps[start : start + len(rows.gaps)]))
        found.append(Batch(*_polish(T, rows, cutoff, size), batch.mirrored))
        start += len(batch.modes.gaps)
    return found, drift
