"""T as explicit matrices, split and made real by its symmetries.

For real Q and R, T commutes with X → Xᵀ and splits into a symmetric and an antisymmetric block. For real z it keeps
X Hermitian, and is real in a Hermitian basis. Blocks of one size and type are stacked, to be worked on together.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array

_STACK_COST = 5e5
"""The fixed cost of one more stack, in units of n³ for a real n×n block."""


class Basis:
    """The vectors e_ij of the transfer space themselves."""

    def __init__(self, D: int) -> None:
        self.size = D * D
        self.spans = [slice(0, D * D)]

    def parts(self, Q: Array, R: Array) -> Array:
        """Q⊗1 + 1⊗Q̄ and R⊗R̄, with the shape (2, block, n, n)."""
        D = len(Q)
        parts = np.zeros((2, D, D, D, D), complex)
        np.einsum("ikjk->kij", parts[0])[:] = Q
        np.einsum("kikj->kij", parts[0])[:] += Q.conj()
        np.multiply(R[:, None, :, None], R.conj()[None, :, None, :], out=parts[1])
        return parts.reshape(2, 1, D * D, D * D)

    def pack(self, vectors: Array, *, left: bool = False) -> Array:
        """The coordinates of right or left vectors."""
        return vectors

    def unpack(self, coordinates: Array, *, left: bool = False) -> Array:
        """The vectors with these coordinates."""
        return coordinates


class _Hermitian(Basis):
    """((1 + i) e_ij + (1 − i) e_ji)/2."""

    def __init__(self, D: int) -> None:
        super().__init__(D)
        self._swap = np.arange(D * D).reshape(D, D).T.ravel()

    def parts(self, Q: Array, R: Array) -> Array:
        parts = super().parts(Q, R)
        return parts.real + parts.imag[..., self._swap]

    def pack(self, vectors: Array, *, left: bool = False) -> Array:
        weight = 0.5 + 0.5j if left else 0.5 - 0.5j
        return weight * vectors + weight.conjugate() * vectors.take(self._swap, -1)

    def unpack(self, coordinates: Array, *, left: bool = False) -> Array:
        return self.pack(coordinates, left=not left)


class _Parity(Basis):
    """e_ij + e_ji, and then e_ij − e_ji, normalised. The latter end in D zero vectors, so that both have one size."""

    def __init__(self, D: int) -> None:
        self._i, self._j = i, j = np.hstack([np.triu_indices(D, 1), np.diag_indices(D)])
        n = len(i)
        self.size, self.spans = 2 * n, [slice(0, n), slice(n, 2 * n - D)][:D]
        self._index = np.array([i * D + j, j * D + i])
        weights = np.where(i == j, 0.5, 0.5**0.5)
        self._scale = 2 * np.outer(weights, weights)
        self._packing = np.tile(self._index, 2), np.outer([1, 1, 1, -1], weights).reshape(2, -1).astype(complex)
        source, share = np.empty((2, D * D), int), np.empty((2, D * D), complex)
        for index, sign in zip(self._index, (1, -1), strict=True):
            source[:, index] = np.arange(2 * n).reshape(2, n)
            share[:, index] = np.where(i == j, 1, weights), np.where(i == j, 0, sign * weights)
        self._unpacking = source, share

    def parts(self, Q: Array, R: Array) -> Array:
        Q, R, i, j = Q.real, R.real, self._i, self._j
        n, D = len(i), len(Q)
        # Built as transposes, since it is quicker to pick rows than columns.
        columns, k = np.zeros((2, D, D, n)), np.arange(n)
        columns[0, :, j, k] = Q[i]
        columns[0, i, :, k] += Q[j]
        np.multiply(R.T[:, None, i], R.T[None, :, j], out=columns[1])
        direct, crossed = columns.reshape(2, D * D, n).take(self._index, 1).swapaxes(0, 1)
        parts = np.empty((2, 2, n, n))
        np.add(direct, crossed, out=parts[:, 0])
        np.subtract(direct, crossed, out=parts[:, 1])
        parts *= self._scale
        return parts.swapaxes(2, 3)

    def symmetric(self, Q: Array, R: Array) -> Array:
        """The first block of T(1) alone, for a stack of R."""
        Q, R, i, j, one = Q.real, R.real, self._i, self._j, np.eye(len(Q))
        kets, bras = np.array([Q, one, *R]), np.array([one, Q, *R])
        rows = np.concatenate([kets[:, i], bras[:, j]]), np.concatenate([bras[:, j], kets[:, i]])
        block = (rows[0].transpose(1, 2, 0).copy() @ rows[1].swapaxes(0, 1).copy()).reshape(len(i), -1)
        block = block.take(self._index[0], 1)
        block *= self._scale
        return block

    @staticmethod
    def _mix(vectors: Array, index: Array, weights: Array) -> Array:
        terms = vectors.take(index, -1) * weights
        return terms[..., 0, :] + terms[..., 1, :]

    def pack(self, vectors: Array, *, left: bool = False) -> Array:
        return self._mix(vectors, *self._packing)

    def unpack(self, coordinates: Array, *, left: bool = False) -> Array:
        return self._mix(coordinates, *self._unpacking)


@lru_cache(maxsize=16)
def _basis(D: int, kind: type[Basis]) -> Basis:
    return kind(D)


class Stack(NamedTuple):
    """Blocks of T, each with its sector and with the span of the basis that it acts on."""

    places: list[tuple[int, slice]]
    matrices: Array


class _Plan(NamedTuple):
    blocks: list[int]
    factors: Array
    places: list[tuple[int, slice]]
    size: int


@lru_cache(maxsize=64)
def _plans(D: int, phases: tuple[complex, ...], split: bool, merge: bool) -> tuple[Basis, list[_Plan]]:
    """The cheapest way to stack the blocks. To `merge` is to treat real ones as complex, or to pad small ones."""
    sizes = [D * (D + 1) // 2, D * (D - 1) // 2][:D] if split else [D * D]
    real, others = ([s for s, z in enumerate(phases) if bool(z.imag) == kind] for kind in (False, True))
    by_sector = [[part for part in (real, others) if part], [list(range(len(phases)))]][: 1 + merge]
    by_block = [[[b] for b in range(len(sizes))], [list(range(len(sizes)))]][: 1 + merge]
    options = [list(product(*option)) for option in product(by_sector, by_block)]

    def cost(sectors: list[int], blocks: list[int]) -> float:
        return _STACK_COST + len(sectors) * len(blocks) * sizes[blocks[0]] ** 3 * (1 if {*sectors} <= {*real} else 4)

    best = min(options, key=lambda option: sum(cost(*stack) for stack in option))
    some_real = any({*sectors} <= {*real} for sectors, _ in best)
    basis = _basis(D, _Parity if split else _Hermitian if some_real else Basis)
    plans = []
    for sectors, blocks in best:
        factors, size = np.array(phases)[sectors, None, None, None], sizes[blocks[0]]
        starts = [basis.spans[b].start for b in blocks]
        places = [(s, slice(start, start + size)) for s in sectors for start in starts]
        plans.append(_Plan(blocks, factors if factors.imag.any() else factors.real, places, size))
    return basis, plans


def leading_block(Q: Array, R: Array, *, split: bool) -> tuple[Basis, Array]:
    """The real block of T(1) that holds its leading mode, for a stack of R. It acts on the basis's first span."""
    basis = _basis(len(Q), _Parity if split else _Hermitian)
    if isinstance(basis, _Parity):
        return basis, basis.symmetric(Q, R)
    parts = [basis.parts(Q, X)[:, 0] for X in R]
    return basis, parts[0][0] + sum(jump for _, jump in parts)


def stacks_of(Q: Array, R: Array, phases: Array, *, split: bool, padding: float = 0.0) -> tuple[Basis, list[Stack]]:
    """The blocks of every sector. `split` says that Q and R are real, and that insertions commute with X → Xᵀ.

    For a stack of R, `phases` has a column for each species, and is real wherever the first column is.
    If a `padding` is given, small blocks may gain rows and columns with that eigenvalue.
    """
    D = len(Q)
    mixture = R.ndim == 3
    basis, plans = _plans(D, tuple((phases[:, 0] if mixture else phases).tolist()), split, bool(padding))
    parts, stacks = basis.parts(Q, R[0] if mixture else R), []
    others = [basis.parts(Q, X)[1] for X in R[1:]] if mixture else []
    for blocks, factors, places, n in plans:
        drift, jump = np.ascontiguousarray(parts[:, blocks[0] : blocks[-1] + 1, :n, :n])
        if len(blocks) > 1:
            drift[1].reshape(-1)[(n - D) * (n + 1) :: n + 1] = padding
        matrices = factors * jump
        matrices += drift
        for species, other in enumerate(others, 1):
            z = phases[[sector for sector, _ in places[:: len(blocks)]], species, None, None, None]
            matrices += (z if np.iscomplexobj(factors) else z.real) * other[blocks[0] : blocks[-1] + 1, :n, :n]
        stacks.append(Stack(places, matrices.reshape(-1, n, n)))
    return basis, stacks
