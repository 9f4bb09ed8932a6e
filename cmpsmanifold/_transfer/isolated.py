"""The usual case of the factorised engine: each slow mode stands apart, and is treated by itself.

A mode then needs only the accuracy cutoff/|e^{Lλ}|, so a rough filter finds the modes of all blocks together, and the
LU factors that the integrals need anyway polish them. Every search starts from random vectors, so no mode can hide
behind those of an earlier state. Lengths are in units of L here.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._arrays import Array
from .blocks import Basis, Stack, stacks_of
from .calculus import Scalar
from .filters import Filter, filter_of, orthonormal
from .propagator import Propagator
from .subspace import GAP, Crowded, tolerated

_GUARD = 6.0
"""The search reaches modes this far beyond the cutoff, in the exponent."""


class _Guess(NamedTuple):
    """An approximate mode, and its distance to the next."""

    block: int
    value: complex
    gap: float
    right: Array
    left: Array


@lru_cache(maxsize=64)
def _sketch(n: int, width: int) -> Array:
    return np.random.default_rng(n).normal(size=(width, n)).T


def _guesses(T: Array, found: Filter, width: int, cutoff: float, thorough: bool) -> tuple[list[_Guess] | None, int]:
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
    columns = blocks[slow.nonzero()[0]].tolist(), quotients[slow].tolist(), gaps[slow].min(1).tolist()
    return list(map(_Guess, *columns, right[slow], left[slow])), needed


class _Mode(NamedTuple):
    """A mode with l·r = 1, and the LU factors of (λ − T)ᵀ or, if `mirrored`, of its conjugate."""

    value: complex
    right: Array
    left: Array
    lu: Array
    pivots: Array
    mirrored: bool = False


def _polish(T: Array, guess: _Guess, cutoff: float, size: float) -> _Mode:
    """Rayleigh quotient iteration, until the factorised shift is as close to the eigenvalue as its weight demands."""
    _, value, gap, right, left = guess
    real = T.dtype.kind == "f" and not right.imag.any()
    if real:
        value, right, left = value.real, right.real, left.real
    factorise, solve = (lapack.dgetrf, lapack.dgetrs) if real else (lapack.zgetrf, lapack.zgetrs)
    for _ in range(4):
        shift = value + 1e-15 * size
        shifted = np.negative(T, dtype=right.dtype)
        shifted.ravel()[:: len(T) + 1] += shift
        lu, pivots, singular = factorise(shifted.T, True)
        x, y = solve(lu, pivots, right, 1)[0], solve(lu, pivots, left, 0)[0]
        overlap = y.dot(x).item()
        if singular or not overlap:
            break
        error = y.dot(right).item() / overlap
        value, norm = shift - error, math.sqrt(np.vdot(x, x).real)
        if not abs(value - guess.value) < 0.25 * gap:
            break
        condition = norm * math.sqrt(np.vdot(y, y).real) / abs(overlap)
        right, left = x * (1 / norm), y * (norm / overlap)
        if abs(error) < max(tolerated(value, gap, condition, cutoff) * min(gap, size), 4e-15 * size * condition):
            return _Mode(value, right, left, lu, pivots)
    raise Crowded


def _polished(T: Array, guesses: list[_Guess], cutoff: float, size: float) -> Iterator[tuple[int, _Mode]]:
    real = T.dtype.kind == "f"
    for guess in guesses:
        paired = real and guess.right.imag.any()
        if paired and guess.value.imag < 0:
            continue
        mode = _polish(T[guess.block], guess, cutoff, size)
        yield guess.block, mode
        if paired:
            yield guess.block, _Mode(mode.value.conjugate(), mode.right.conj(), mode.left.conj(), *mode[3:5], True)


class _Resolvent:
    def __init__(self, basis: Basis, modes: list[tuple[tuple[int, int, slice], _Mode]], length: float) -> None:
        self._basis, self._length = basis, length
        self._factors = [(place, m.lu, m.pivots, m.lu.dtype.kind == "f", m.mirrored) for place, m in modes]

    def _solve(self, sources: Array, left: bool) -> Array:
        sources, trans = self._basis.pack(sources * self._length, left=left), int(not left)
        solution = np.zeros(sources.shape, complex)
        for place, lu, pivots, real, mirrored in self._factors:
            source = sources[place]
            if real:
                target = solution[place]
                target.real = lapack.dgetrs(lu, pivots, source.real, trans)[0]
                target.imag = lapack.dgetrs(lu, pivots, source.imag, trans)[0]
            elif mirrored:
                solution[place] = lapack.zgetrs(lu, pivots, source.conj(), trans)[0].conj()
            else:
                solution[place] = lapack.zgetrs(lu, pivots, source, trans)[0]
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

    def _modes(self, stack: Stack, size: float) -> list[tuple[int, _Mode]]:
        T, cutoff = stack.matrices, self.cutoff
        n, key = T.shape[-1], (*T.shape, T.itemsize)
        found = filter_of(T, size, cutoff, single=size < 1e6)
        width, thorough = self._widths.get(key, min(n, 7)), False
        while len(found.blocks):
            guesses, width = _guesses(T, found, width, cutoff, thorough)
            self._widths[key] = width
            if guesses is not None:
                try:
                    return list(_polished(T, guesses, cutoff, size))
                except Crowded:
                    if thorough:
                        raise
                    width, thorough = min(n, width + 3), True
        return []

    def __call__(self, Q: Array, R: Array, length: float, phases: Array, size: float, split: bool) -> Propagator:
        size = max(size * length, 100.0)
        basis, stacks = stacks_of(Q * length, R * length**0.5, phases, split=split, padding=-size)
        modes, filled = [], [0] * len(phases)
        try:
            with np.errstate(all="ignore"):
                for stack in stacks:
                    for block, mode in self._modes(stack, size):
                        sector, span = stack.places[block]
                        modes.append(((sector, filled[sector], span), mode))
                        filled[sector] += 1
        except np.linalg.LinAlgError:
            raise Crowded from None
        right, left = np.zeros((2, len(phases), max(1, *filled), basis.size), complex)
        exponents = np.full(right.shape[:2], -100, complex)
        for place, mode in modes:
            exponents[place[:2]], right[place], left[place] = mode[:3]
        right, left = basis.unpack(right), basis.unpack(left, left=True)
        return Propagator(right, left, Scalar(exponents / length, length), _Resolvent(basis, modes, length))
