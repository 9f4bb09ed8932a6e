"""The transfer matrix of the ring between two boosts of one uniform parent, by doubling a short arc.

A shift along the ring multiplies the part with n particles by a phase, so with d the difference of the wave numbers

    F_n(2ℓ) = Σ_m F_m(ℓ) F_{n−m}(ℓ) e^{i(n−m)dℓ}.

That costs D⁶ log L, and serves all pairs with the same d. The total momentum needs no insertion, since it acts on a
uniform arc as the commutator with Q.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .counted import Series
from .insertions import OVERLAP, Channel, Insertion
from .members import Member

_ORDER, _FIRST = 9, 0.15  # Taylor's series on a first arc with ‖T‖ℓ below this is exact to rounding
_NEGLIGIBLE = 1e-13  # of the largest part: a number of particles that is dropped

KINETIC, MOMENTUM = Channel("kinetic"), Channel("kinetic", 0, 1)


def can_double(parent: Member, insertions: Sequence[Insertion]) -> bool:
    """Whether the parent is one real species, and the terms are densities and a plain kinetic energy."""
    real = not (parent.parent.Q.imag.any() or parent.parent.R.imag.any())
    dense = [each for each in insertions if each.channel.part != "kinetic"]
    plain = all(each.bra == each.ket and each.ket.scalar == "plain" for each in dense)
    return (
        parent.is_plain_boost
        and real
        and plain
        and len(parent.twists) == 1
        and not any(each.profile for each in insertions)
    )


def _exchange_bases(D: int) -> list[Array]:
    """The symmetric and the antisymmetric matrices, which A⊗A does not mix."""
    swap = np.eye(D * D).reshape(D, D, -1).swapaxes(0, 1).reshape(D * D, -1)
    upper = [np.ravel_multi_index(np.triu_indices(D, k), (D, D)) for k in (0, 1)]
    bases = [(np.eye(D * D) + sign * swap)[:, index] for sign, index in zip((1, -1), upper, strict=True)]
    return [basis / np.linalg.norm(basis, axis=0) for basis in bases if basis.size]


def _first_arc(drift: Array, sources: list[tuple[int, int, Array]], rate: float, length: float) -> Array:
    """With the axes (n, channel, start, end). e^{−indx}F_n has constant coefficients, and so a plain series."""
    size, channels = len(drift), 1 + max(channel for channel, _, _ in sources)
    counts = np.arange(_ORDER + 1)[:, None, None, None]
    term = np.zeros((_ORDER + 1, channels, size, size), complex)
    term[0, 0] = np.eye(size)
    total, reached = term.copy(), 1

    def times(matrix: Array, stack: Array) -> Array:  # F is held transposed, so that a real matrix can act on it
        return (matrix.T @ stack.view(float)).view(complex)

    for order in range(1, _ORDER + 1):
        old, term = term[:reached], np.zeros_like(term)
        term[:reached] = times(drift, old) - 1j * rate * counts[:reached] * old
        for channel, taken, matrix in sources:
            part = old[: _ORDER + 1 - taken]
            if channel:
                term[taken : taken + len(part), channel] += times(matrix, part[:, 0])
            else:
                term[taken : taken + len(part)] += times(matrix, part)
        term *= length / order
        total += term
        reached = min(reached + max(taken for _, taken, _ in sources), _ORDER + 1)
    return total.swapaxes(2, 3) * np.exp(1j * rate * length * counts)


def _doubled(arc: Array, least: int, turn: float, most: float) -> tuple[Array, int]:
    """The convolution in n, as a product in as many phase sectors as it has parts of any size."""
    sizes = np.abs(arc[:, 0]).max((1, 2))
    sizes = np.convolve(sizes, sizes)
    first, *_, last = np.nonzero(sizes >= _NEGLIGIBLE * sizes.max())[0][[0, -1]]
    counts, sectors, flat = np.arange(len(arc)), last - first + 1, arc.reshape(len(arc), -1)
    angles = 2 * np.pi * np.arange(sectors)[:, None] / sectors
    left = (np.exp(1j * angles * counts) @ flat).reshape(sectors, *arc.shape[1:])
    right = (np.exp(1j * (angles * counts + turn * (least + counts))) @ flat).reshape(left.shape)
    product = left[:, :1] @ right
    product[:, 1:] += left[:, 1:] @ right[:, :1]
    kept = np.arange(first, max(min(last, most - 2 * least), first) + 1)
    parts = (np.exp(-1j * angles * kept).T / sectors @ product.reshape(sectors, -1)).reshape(-1, *arc.shape[1:])
    sizes = np.abs(parts[:, 0]).max((1, 2))
    start, stop = np.nonzero(sizes >= _NEGLIGIBLE * sizes.max())[0][[0, -1]]
    return parts[start : stop + 1], 2 * least + first + start


class Doubling:
    """The boosts of one parent. With exactly `particles`, only the last few numbers up to that are kept."""

    def __init__(
        self, parent: Member, insertions: Sequence[Insertion], reference: float, particles: int | None
    ) -> None:
        self._state, self._reference, self._particles = parent.parent, reference, particles
        still = [each for each in insertions if each.bra == each.ket and each.ket.scalar in ("plain", "stretched")]
        self._kinetic = next(each.coefficient.real for each in still if each.channel == KINETIC)
        self.channels = [*dict.fromkeys([OVERLAP, KINETIC, *(each.channel for each in still)]), MOMENTUM]
        Q, R, one = parent.parent.Q.real, parent.parent.R.real, np.eye(parent.parent.bond_dim)
        self._drift, self._sources = np.kron(Q, one) + np.kron(one, Q), [(0, 1, np.kron(R, R))]
        for each in still:
            word = each.ket.matrix(parent).real
            matrix = each.coefficient.real * np.kron(word, word)
            self._sources.append((self.channels.index(each.channel), each.ket.counts(1)[0], matrix))
        self._rings: dict[float, dict[int, Array]] = {}

    def _ring(self, turns: float) -> dict[int, Array]:
        if turns < 0:
            return {n: part.conj() for n, part in self._ring(-turns).items()}
        if turns not in self._rings:
            length, most = self._state.length, self._particles or math.inf
            rate = 2 * np.pi * turns / length
            ring: dict[int, Array] = {}
            norm = np.linalg.norm(self._drift, 2) + np.linalg.norm(self._sources[0][2], 2) + rate
            steps = max(math.ceil(math.log2(norm * length / _FIRST)), 1)
            for basis in _exchange_bases(self._state.bond_dim):
                sources = [(channel, taken, basis.T @ matrix @ basis) for channel, taken, matrix in self._sources]
                arc, least = _first_arc(basis.T @ self._drift @ basis, sources, rate, length / 2**steps), 0
                for step in range(steps, 0, -1):
                    arc, least = _doubled(arc, least, rate * length / 2**step, most)
                for n, part in enumerate(arc, least):
                    if not self._particles or most - 3 <= n <= most:
                        ring[n] = ring.get(n, 0) + basis @ part @ basis.T
            self._rings[turns] = ring
        return self._rings[turns]

    def between(self, bra: Member, ket: Member) -> Series:
        """Σ(∂ + ik′)†(∂ + ik), with k and k′ the members' wave numbers less A, follows from the parent's Σ∂†∂."""
        Q, D, unit = self._state.Q, self._state.bond_dim, 2 * np.pi / self._state.length
        (q,), (p,) = ket.imprint.turns, bra.imprint.turns
        series: Series = {}
        k, other = unit * (q - self._reference), unit * (p - self._reference)
        for n, ring in self._ring(round(q - p, 12)).items():
            F = ring[0]
            on_ket = (Q @ F.reshape(D, -1)).reshape(F.shape) - (Q.T @ F.reshape(-1, D, D)).reshape(F.shape)
            on_bra = (Q @ F.reshape(D, D, -1)).reshape(F.shape) - (F.reshape(-1, D) @ Q).reshape(F.shape)
            momentum = self._kinetic * unit * (1j * (on_ket - on_bra) - n * (k + other) * F)
            series[n,] = np.concatenate([ring, [momentum]])
            series[n,][1] += self._kinetic * (1j * (k * on_bra - other * on_ket) + n * k * other * F)
            series[n,] *= np.exp(-1j * np.pi * (q - p) * n)
        return series
