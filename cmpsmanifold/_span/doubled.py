"""The transfer matrix of the ring between two boosts of one uniform parent, by doubling a short arc.

A shift along the ring multiplies the part with n particles by a phase, so with d the difference of the wave numbers

    F_n(2ℓ) = Σ_m F_m(ℓ) F_{n−m}(ℓ) e^{i(n−m)dℓ}.

That costs D⁶ log L, and serves all pairs with the same d. The total momentum needs no insertion, since it acts on a
uniform arc as the commutator with Q.

An arc has the axes (n, part, channel, start, end). Its parts are the real one and, unless d = 0, the imaginary one.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from .._base.arrays import Array
from .counted import Series
from .insertions import OVERLAP, Channel, Insertion
from .members import Member

_ORDER, _STABLE, _SHORTEST = 8, 2.5, 256
"""Taylor's series on the first arc. A mode that dies out on the way need only be damped, as it is with |λ|ℓ below
`_STABLE`. The others are right to 1e-11 if the ring has `_SHORTEST` arcs."""

_NEGLIGIBLE = 1e-10  # of the largest part, over the whole ring: a number of particles that is dropped
_CACHED, _LEAST_SECTORS = 2**16, 8  # sectors are taken a few at a time, to spare the memory
_PARTS = np.array([1, 1j])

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


def _mixed(matrix: Array, stack: Array) -> Array:
    """The parts of Σ_k matrix[n, k] · stack[k], which are as many as `stack` has on its second axis."""
    parts = _PARTS[: stack.shape[1]]
    real = (matrix[:, None, :, None] * parts * parts.conj()[:, None, None]).real.reshape(-1, len(stack) * len(parts))
    return (real @ stack.reshape(real.shape[1], -1)).reshape(-1, *stack.shape[1:])


def _sizes(arc: Array) -> Array:
    """With the axes (n, channel), each as a share of that channel's largest."""
    flat = arc.reshape(*arc.shape[:3], -1)
    sizes = np.sqrt(np.vecdot(flat, flat).sum(1))
    return sizes / (sizes.max(0) + 1e-300)


def _first_arc(drift: Array, sources: list[tuple[int, int, Array]], turn: float, negligible: float) -> Array:
    """For matrices in units of its length. e^{−indx}F_n has constant coefficients, and so a plain series."""
    size, channels = len(drift), 1 + max(channel for channel, _, _ in sources)
    deepest, jump = max(taken for _, taken, _ in sources), sources[0][2]
    power, most = jump, 0
    while most < _ORDER and np.abs(power).max() > negligible:
        power, most = power @ jump / (most + 2), most + 1
    counts = np.arange(most + deepest + 1)
    total, term, new, work = np.zeros((4, len(counts), 1 + bool(turn), channels, size, size))
    total[0, 0, 0] = term[0, 0, 0] = np.eye(size)
    rates = turn * counts[:, None, None, None, None] * np.array([1, -1])[:, None, None, None]

    def times(stack: Array, matrix: Array, out: Array) -> Array:
        np.matmul(stack.reshape(-1, size), matrix, out=out[: len(stack)].reshape(-1, size))
        return out[: len(stack)]

    for order in range(1, _ORDER + 1):
        old = term[: order + deepest - 1]
        times(old, drift / order, new)
        new[len(old) : len(old) + deepest] = 0
        if turn:
            new[: len(old)] += np.multiply(old[:, ::-1], rates[: len(old)] / order, out=work[: len(old)])
        for channel, taken, matrix in sources:
            part = old[: min(order if channel else len(old), len(counts) - taken)]
            target = new[taken : taken + len(part)]
            if channel:
                target[:, :, channel] += part[:, :, 0] @ (matrix / order)
            else:
                target += times(part, matrix / order, work)
        total[: order + deepest] += new[: order + deepest]
        term, new = new, term
    return _mixed(np.diag(np.exp(1j * turn * counts)), total)


def _doubled(arc: Array, least: int, turn: float, wanted: tuple[float, float], negligible: float) -> tuple[Array, int]:
    """The convolution in n as a product in phase sectors, so many that no part falls on a `wanted` one.

    `least` is the arc's first n. Each complex product is three real ones, whose sums go with the transforms.
    """
    sizes = _sizes(arc)
    start, stop = np.flatnonzero(sizes.max(1) >= negligible)[[0, -1]]
    arc, sizes, least = arc[start : stop + 1], sizes[start : stop + 1], least + start
    joint = np.convolve(sizes[:, 0], sizes.max(1))
    first, last = np.flatnonzero(joint >= negligible * joint.max())[[0, -1]]
    low, high = np.clip(np.subtract(wanted, 2 * least), first, last).astype(int)
    sectors, parts, counts = max(last - low, high - first) + 1, _PARTS[: arc.shape[1]], np.arange(len(arc))
    taken = np.arange(sectors if turn else sectors // 2 + 1)[:, None]
    angles, shares = 2 * np.pi * taken / sectors, np.where(2 * taken % sectors * (not turn), 2, 1) / sectors
    flat, found = arc.reshape(len(arc) * len(parts), -1), np.zeros((high + 1 - low, *arc.shape[1:]))
    size, width = arc.shape[-1], max(_CACHED // arc[0, 0].size, _LEAST_SECTORS)
    left, right, product = np.empty((3, 3 * min(width, len(taken)), *arc.shape[2:]))

    def transformed(phases: Array, out: Array) -> Array:
        matrix = (np.exp(1j * phases)[..., None] * parts).reshape(len(phases), -1)
        rows = np.concatenate([matrix.real, matrix.imag, matrix.real + matrix.imag])
        np.matmul(rows, flat, out=out[: len(rows)].reshape(len(rows), -1))
        return out[: len(rows)]

    for some in (slice(start, start + width) for start in range(0, len(taken), width)):
        first_half = transformed(angles[some] * counts, left)
        second_half = transformed(angles[some] * counts + turn * (least + counts), right) if turn else first_half
        both = np.matmul(first_half[:, :1], second_half, out=product[: len(first_half)])
        both[:, 1:] += (first_half[:, 1:].reshape(len(both), -1, size) @ second_half[:, 0]).reshape(both[:, 1:].shape)
        back = (shares[some] * np.exp(-1j * angles[some] * np.arange(low, high + 1))).T
        back = (np.hstack([(1 - 1j) * back, (-1 - 1j) * back, 1j * back])[:, None] * parts.conj()[:, None]).real
        total = found.reshape(-1, flat.shape[1]).T
        blas.dgemm(1.0, both.reshape(len(both), -1).T, back.reshape(-1, len(both)).T, 1.0, total, overwrite_c=True)
    return found, 2 * least + low


class Doubling:
    """The boosts of one parent, for the numbers of particles from the first of `wanted` to the last."""

    def __init__(
        self, parent: Member, insertions: Sequence[Insertion], reference: float, wanted: tuple[float, float]
    ) -> None:
        self._state, self._reference, self._wanted = parent.parent, reference, wanted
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

    def _block(self, basis: Array, rate: float) -> tuple[Array, int]:
        """The ring within one exchange symmetry, and its first n."""
        length, drift = self._state.length, basis.T @ self._drift @ basis
        sources = [(channel, taken, basis.T @ matrix @ basis) for channel, taken, matrix in self._sources]
        ends = length * np.array([drift + sources[0][2], drift - sources[0][2]])
        fastest = np.linalg.norm(np.linalg.matrix_power(ends, 8), axis=(1, 2)).max() ** (1 / 8) + 4 * rate * length
        steps = math.ceil(math.log2(max(fastest / _STABLE, _SHORTEST)))
        unit, least = length / 2**steps, 0
        sources = [(channel, taken, unit * matrix) for channel, taken, matrix in sources]
        arc = _first_arc(unit * drift, sources, rate * unit, _NEGLIGIBLE / 2**steps)
        for step in range(steps, 0, -1):
            wanted = self._wanted if step == 1 else (0, self._wanted[1])
            arc, least = _doubled(arc, least, rate * length / 2**step, wanted, _NEGLIGIBLE / 2**step)
        return arc, least

    def _ring(self, turns: float) -> dict[int, Array]:
        """With the commutators of the ket's Q and the bra's with F as two further channels."""
        if turns < 0:
            return {n: part.conj() for n, part in self._ring(-turns).items()}
        if turns not in self._rings:
            ring: dict[int, Array] = {}
            Q, D = self._state.Q, self._state.bond_dim
            for basis in _exchange_bases(D):
                arc, least = self._block(basis, 2 * np.pi * turns / self._state.length)
                for n, part in enumerate(basis @ arc @ basis.T, least):
                    ring[n] = ring.get(n, 0) + part[0] + (1j * part[1] if turns else 0j)
            for n, (F, *rest) in ring.items():
                on_ket = (Q @ F.reshape(D, -1)).reshape(F.shape) - (Q.T @ F.reshape(-1, D, D)).reshape(F.shape)
                on_bra = (Q @ F.reshape(D, D, -1)).reshape(F.shape) - (F.reshape(-1, D) @ Q).reshape(F.shape)
                ring[n] = np.array([F, *rest, on_ket, on_bra])
            self._rings[turns] = {n: part for n, part in ring.items() if self._wanted[0] <= n <= self._wanted[1]}
        return self._rings[turns]

    def between(self, bra: Member, ket: Member) -> Series:
        """Σ(∂ + ik′)†(∂ + ik), with k and k′ the members' wave numbers less A, follows from the parent's Σ∂†∂."""
        (q,), (p,), unit = ket.imprint.turns, bra.imprint.turns, 2 * np.pi / self._state.length
        series: Series = {}
        k, other = unit * (q - self._reference), unit * (p - self._reference)
        for n, ring in self._ring(round(q - p, 12)).items():
            mixing = np.eye(len(self.channels), len(ring), dtype=complex)
            mixing[1, [0, -2, -1]] = self._kinetic * np.array([n * k * other, -1j * other, 1j * k])
            mixing[-1, [0, -2, -1]] = self._kinetic * unit * np.array([-n * (k + other), 1j, -1j])
            series[n,] = np.tensordot(mixing * np.exp(-1j * np.pi * (q - p) * n), ring, 1)
        return series
