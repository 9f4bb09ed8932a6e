"""The usual case of the factorised engine: each slow mode stands apart, and is treated by itself.

A mode then needs only the accuracy cutoff/|e^{Lλ}|, so a rough filter finds the modes of all blocks together, and the
LU factors that the integrals need anyway polish them. A search starts from random vectors, so no mode can hide
behind those of an earlier state. Between searches an optimiser may follow the modes. Lengths are in units of L here.
"""

import contextlib
import math
from functools import lru_cache

import numpy as np

from ..._base.arrays import Array
from .batches import Batch, Rows, batches_of, followed
from .blocks import Basis, Stack, stacks_of
from .calculus import Scalar
from .filters import Filter, filter_of, orthonormal
from .propagator import Propagator
from .subspace import GAP, Crowded, norm_bound
from .trail import Trail

_GUARD = 6.0
"""The search reaches modes this far beyond the cutoff, in the exponent."""


@lru_cache(maxsize=64)
def _sketch(n: int, width: int) -> Array:
    return np.random.default_rng(n).normal(size=(width, n)).T


def _guesses(T: Array, found: Filter, width: int, cutoff: float, thorough: bool) -> tuple[Rows | None, int]:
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
    return Rows(blocks[slow.nonzero()[0]], quotients[slow], gaps[slow].min(1), right[slow], left[slow]), needed


class _Resolvent:
    """Each batch comes with the flat positions of its modes in a stack of coordinates."""

    def __init__(self, basis: Basis, placed: list[tuple[Batch, Array]], length: float) -> None:
        self._basis, self._placed, self._length = basis, placed, length

    def __call__(self, sources: Array, *, left: bool) -> Array:
        sources = self._basis.pack(sources * -self._length, left=left)
        solution = np.zeros(sources.shape, complex)
        for batch, positions in self._placed:
            solution.put(positions, batch.solve(sources.take(positions), left))
        return self._basis.unpack(solution, left=left)


class Isolated:
    """Makes propagators, or raises `Crowded`. Between searches it remembers only how many vectors a search takes."""

    def __init__(self, cutoff: float) -> None:
        self.cutoff = cutoff
        self._widths: dict[tuple[int, ...], int] = {}

    def _search(self, T: Array, size: float) -> list[Batch]:
        cutoff, n, key = self.cutoff, T.shape[-1], (*T.shape, T.itemsize)
        found = filter_of(T, size, cutoff, single=size < 1e6)
        width, thorough = self._widths.get(key, min(n, max(7, int(n**0.5 * -math.log(cutoff) / 25)))), False
        while len(found.blocks):
            guesses, width = _guesses(T, found, width, cutoff, thorough)
            self._widths[key] = width
            if guesses is not None:
                try:
                    return batches_of(T, guesses, cutoff, size)
                except Crowded:
                    if thorough:
                        raise
                    width, thorough = min(n, width + 3), True
        return []

    def _followed(self, stacks: list[Stack], trail: Trail) -> Trail:
        size, known = trail.modes
        pairs = [followed(T, batches, self.cutoff, size) for (_, T), batches in zip(stacks, known, strict=True)]
        return trail.extended((size, [batches for batches, _ in pairs]), max(drift for _, drift in pairs))

    def __call__(self, Q: Array, R: Array, length: float, phases: Array, split: bool, near: Trail | None) -> Propagator:
        """A trail's `modes` are the bound on ‖LT‖ at its search, and the batches of each stack."""
        key, Q, R, trail = (self, len(Q), split, phases.tobytes()), Q * length, R * length**0.5, None
        try:
            with np.errstate(all="ignore"):
                if near and near.leads_to(key):
                    basis, stacks = stacks_of(Q, R, phases, split=split, padding=-near.modes[0])
                    with contextlib.suppress(Crowded):
                        trail = self._followed(stacks, near)
                if trail is None:
                    size = max(norm_bound(Q, R), 100.0)
                    basis, stacks = stacks_of(Q, R, phases, split=split, padding=-size)
                    trail = Trail(key, (size, [self._search(T, size) for _, T in stacks]))
        except np.linalg.LinAlgError:
            raise Crowded from None
        found = [
            (stack.places, batch) for stack, batches in zip(stacks, trail.modes[1], strict=True) for batch in batches
        ]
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
        return Propagator(right, left, Scalar(exponents / length, length), _Resolvent(basis, placed, length), trail)
