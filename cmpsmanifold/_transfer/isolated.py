"""The usual case of the factorised engine: each slow mode stands apart, and is treated by itself.

A mode then needs only the accuracy cutoff/|e^{Lλ}|, so a rough filter finds the modes of all blocks together, and the
LU factors that the integrals need anyway polish them. Every search starts from random vectors, so no mode can hide
behind those of an earlier state. Lengths are in units of L here.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .blocks import Basis, stacks_of
from .calculus import Scalar
from .filters import Filter, filter_of, orthonormal
from .frame import lengths
from .lu import LU
from .propagator import Propagator
from .subspace import GAP, Crowded, tolerated

_GUARD = 6.0
"""The search reaches modes this far beyond the cutoff, in the exponent."""


class _Modes(NamedTuple):
    """Modes of the blocks of one stack, a row for each, with the distance to its nearest neighbour."""

    blocks: Array
    values: Array
    gaps: Array
    right: Array
    left: Array

    def rows(self, chosen: Array) -> "_Modes":
        return _Modes(*(column[chosen] for column in self))


@lru_cache(maxsize=64)
def _sketch(n: int, width: int) -> Array:
    return np.random.default_rng(n).normal(size=(width, n)).T


def _guesses(T: Array, found: Filter, width: int, cutoff: float, thorough: bool) -> tuple[_Modes | None, int]:
    """The slow modes, from the range of e^{LT} on `width` random vectors, or None; and a better width."""
    blocks, E, time = found
    n, edge = T.shape[-1], math.log(cutoff)
    U = _sketch(n, width)
    for _ in range(1 + thorough + (cutoff < 1e-11)):
        for _ in range(4 if time < 0.28 else 3):
            U = E @ U
        U = np.array([orthonormal(columns) for columns in U])
    EU, dual = E @ U, U.conj().swapaxes(1, 2)
    factors, vectors = np.linalg.eig(dual @ EU)
    rates = np.log(np.abs(factors) + 1e-300) / time
    ranked = np.sort(rates, 1).max(0)[::-1].tolist()
    needed = min(n, max(sum(rate > edge - _GUARD for rate in ranked) + 1, sum(rate > edge - 2 for rate in ranked) + 2))
    if width < n and (ranked[-2] > edge or ranked[-1] > edge - _GUARD / 2):
        return None, min(n, width + max(2, width // 2))
    right, left = (EU @ vectors).swapaxes(1, 2), dual
    for _ in range(3):
        left = left @ E
    left = np.linalg.inv(vectors) @ left
    quotients = np.vecdot((left @ (T if len(blocks) == len(T) else T[blocks])).conj(), right)
    quotients /= np.vecdot(left.conj(), right)
    slow = rates > edge
    # The quotients of modes far past the cutoff are noise, but their rates bound their distance.
    known = (rates > edge - 1)[:, None]
    gaps = np.abs(np.where(known, quotients[:, :, None] - quotients[:, None], rates[:, :, None] - rates[:, None]))
    gaps.reshape(len(gaps), -1)[:, :: width + 1] = np.inf
    while (close := ~slow & ((gaps < GAP) & slow[:, :, None]).any(1)).any():
        slow |= close
    return _Modes(blocks[slow.nonzero()[0]], quotients[slow], gaps[slow].min(1), right[slow], left[slow]), needed


def _solve(factors: list[LU], sources: Array, left: bool) -> Array:
    return np.array([factor.solve(source, left) for factor, source in zip(factors, sources, strict=True)])


def _polish(T: Array, rough: _Modes, cutoff: float, size: float, tries: int = 4) -> tuple[_Modes, list[LU]]:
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
    modes = _Modes(blocks, shifts + errors, gaps, x / norms[:, None], y * (norms / overlaps)[:, None])
    errors, conditions = np.abs(errors), lengths(modes.left)
    if not tries or not (errors < 0.2 * gaps).all():
        raise Crowded
    allowed = tolerated(modes.values, gaps, conditions, cutoff) * np.minimum(gaps, size)
    if len(rows := (errors > np.maximum(allowed, 4e-15 * size * conditions)).nonzero()[0]):
        better, refactorised = _polish(T, modes.rows(rows), cutoff, size, tries - 1)
        modes.values[rows], modes.right[rows], modes.left[rows] = better.values, better.right, better.left
        for row, factor in zip(rows, refactorised, strict=True):
            factors[row] = factor
    return modes, factors


def _rounding(part: Array, whole: Array) -> bool:
    return bool(np.vdot(part, part).real <= 1e-28 * np.vdot(whole, whole).real)


class _Batch:
    """Modes whose factors have one type. If `mirrored`, the conjugates of a real block's modes follow them."""

    def __init__(self, modes: _Modes, factors: list[LU], mirrored: bool = False) -> None:
        self._factors, self._mirrored, self._real = factors, mirrored, modes.right.dtype.kind == "f"
        self.modes = _Modes(*(np.concatenate([column, column.conj()]) for column in modes)) if mirrored else modes

    def solve(self, sources: Array, left: bool) -> Array:
        """(T − λ)⁻¹ on one source for each mode. In a real block, a Hermitian insertion takes half the solves."""
        factors, count = self._factors, len(self._factors)
        if self._real:
            solution = _solve(factors, sources.real, left)
            return solution if _rounding(sources.imag, sources) else solution + 1j * _solve(factors, sources.imag, left)
        if self._mirrored:
            own, mirrored = sources[:count], sources[count:].conj()
            solution = _solve(factors, own, left)
            other = solution if _rounding(own - mirrored, own) else _solve(factors, mirrored, left)
            return np.concatenate([solution, other.conj()])
        return _solve(factors, sources, left)


def _batches(T: Array, rough: _Modes, cutoff: float, size: float) -> list[_Batch]:
    if T.dtype.kind == "c":
        return [_Batch(*_polish(T, rough, cutoff, size))] if len(rough.blocks) else []
    batches, paired = [], rough.right.imag.any(1)
    if not paired.all():
        real = _Modes(*(column.real[~paired] for column in rough))
        batches.append(_Batch(*_polish(T, real, cutoff, size)))
    if paired.any():
        upper = paired & (rough.values.imag > 0)
        if 2 * upper.sum() != paired.sum():
            raise Crowded
        batches.append(_Batch(*_polish(T, rough.rows(upper), cutoff, size), mirrored=True))
    return batches


class _Resolvent:
    """Each batch comes with the flat positions of its modes in a stack of coordinates."""

    def __init__(self, basis: Basis, placed: list[tuple[_Batch, Array]], length: float) -> None:
        self._basis, self._placed, self._length = basis, placed, length

    def _solve(self, sources: Array, left: bool) -> Array:
        sources = self._basis.pack(sources * -self._length, left=left)
        solution = np.zeros(sources.shape, complex)
        for batch, positions in self._placed:
            solution.put(positions, batch.solve(sources.take(positions), left))
        return self._basis.unpack(solution, left=left)

    def right(self, sources: Array) -> Array:
        return self._solve(sources, False)

    def left(self, sources: Array) -> Array:
        return self._solve(sources, True)


class Isolated:
    """Makes propagators, or raises `Crowded`. Between states it remembers only how many vectors a search takes."""

    def __init__(self, cutoff: float) -> None:
        self.cutoff = cutoff
        self._widths: dict[tuple[int, ...], int] = {}

    def _search(self, T: Array, size: float) -> list[_Batch]:
        cutoff, n, key = self.cutoff, T.shape[-1], (*T.shape, T.itemsize)
        found = filter_of(T, size, cutoff, single=size < 1e6)
        width, thorough = self._widths.get(key, min(n, max(7, int(n**0.5 * -math.log(cutoff) / 25)))), False
        while len(found.blocks):
            guesses, width = _guesses(T, found, width, cutoff, thorough)
            self._widths[key] = width
            if guesses is not None:
                try:
                    return _batches(T, guesses, cutoff, size)
                except Crowded:
                    if thorough:
                        raise
                    width, thorough = min(n, width + 3), True
        return []

    def __call__(self, Q: Array, R: Array, length: float, phases: Array, size: float, split: bool) -> Propagator:
        size = max(size * length, 100.0)
        basis, stacks = stacks_of(Q * length, R * length**0.5, phases, split=split, padding=-size)
        try:
            with np.errstate(all="ignore"):
                found = [(places, batch) for places, T in stacks for batch in self._search(T, size)]
        except np.linalg.LinAlgError:
            raise Crowded from None
        filled, addresses = [0] * len(phases), []
        for places, batch in found:
            address = []
            for sector, span in (places[block] for block in batch.modes.blocks.tolist()):
                address.append((sector, filled[sector], span.start))
                filled[sector] += 1
            addresses.append(np.array(address).T)
        right, left = np.zeros((2, len(phases), max(1, *filled), basis.size), complex)
        exponents, placed = np.full(right.shape[:2], -100, complex), []
        for (_, batch), (sectors, rows, starts) in zip(found, addresses, strict=True):
            first = (sectors * right.shape[1] + rows) * basis.size + starts
            positions = first[:, None] + np.arange(batch.modes.right.shape[1])
            exponents[sectors, rows] = batch.modes.values
            right.put(positions, batch.modes.right)
            left.put(positions, batch.modes.left)
            placed.append((batch, positions))
        right, left = basis.unpack(right), basis.unpack(left, left=True)
        return Propagator(right, left, Scalar(exponents / length, length), _Resolvent(basis, placed, length))
