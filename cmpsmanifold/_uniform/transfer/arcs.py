"""A ring of several arcs on one T: its eigenmodes, and products of matrices around it.

Beside a junction a weight that varies along the ring sees every mode of T, the fast ones too, so all are found here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from ..._base.arrays import Array, noise
from ..._base.errors import NumericalError
from .dense import spectrum
from .propagator import Environment, Insertion
from .refinement import Diagonaliser

_CONDITION_LIMIT = 1e6
_NUDGES = 0.0, 1e-11, 1e-9, 1e-7  # relative changes of Q that split a defective eigenvalue
_SPLIT_FROM = 5  # the D from which two small blocks are quicker than a large one
_NEGLIGIBLE = -70.0  # an exponent; smaller ones would make products subnormal, and those are slow


def decayed(exponents: Array) -> Array:
    """The exponential, or zero where it is negligible."""
    return np.exp(exponents, out=np.zeros(exponents.shape, complex), where=exponents.real > _NEGLIGIBLE)


def _by_parity(values: Array, right: Array, left: Array) -> tuple[Array, Array, Array]:
    """Each sector as two blocks: its symmetric modes, and its antisymmetric ones with D zero vectors after them."""
    (sectors, n), D = values.shape, math.isqrt(values.shape[1])
    square = right.reshape(sectors, n, D, D)
    odd = np.einsum("saij,saji->sa", square.conj(), square).real < 0
    order = np.arange(sectors)[:, None], np.lexsort((-values.real, odd))
    idle = values.real.min(1, keepdims=True) - np.abs(values).max() * np.linspace(0.01, 0.1, D)
    vectors = np.zeros((2, sectors, n + D, n), complex)
    vectors[0, :, :n], vectors[1, :, :n] = right[order], left[order]
    right, left = vectors.reshape(2, 2 * sectors, -1, n)
    return np.hstack([values[order], idle]).astype(complex).reshape(2 * sectors, -1), right, left


class Eigenmodes:
    """Every mode of T, the slowest first. Matrices "in the modes" are stacks, with one for each block of each sector.

    A sector is one block. If `split` says that all operators commute with X → Xᵀ, it may be two of half the size.
    In a mixture, `phases` has a column for each species, and the first is z.
    """

    def __init__(
        self, Q: Array, R: Array, phases: Array, *, split: bool, diagonalise: Diagonaliser | None = None
    ) -> None:
        self.phases = phases.reshape(len(phases), -1)[:, 0]
        for nudge in _NUDGES:
            change = nudge * np.abs(Q).max() * noise(np.random.default_rng(0), *Q.shape, real=split) if nudge else 0
            if (found := spectrum(Q + change, R, phases, split, _CONDITION_LIMIT, diagonalise)) is not None:
                break
        else:
            raise NumericalError("the transfer matrix is too close to defective to be diagonalised")
        self.blocks = 2 if split and len(Q) >= _SPLIT_FROM else 1
        if self.blocks == 2:
            self.values, self.right, self.left = _by_parity(*found)
        else:
            order = np.arange(len(phases))[:, None], np.argsort(-found[0].real, axis=1)
            self.values, self.right, self.left = (part[order].astype(complex, copy=False) for part in found)
        conditions = np.log(np.vecdot(self.left, self.left).real + 1e-300) / 2
        self._gains = conditions + conditions.max(1, keepdims=True)

    def slow(self, span: float, cutoff: float) -> int:
        """So many modes of a block hold all that outlast this distance.

        Where modes are close to dependent, they enter with large amplitudes that cancel, so they count for longer.
        """
        alive = (self.values.real * span + self._gains > math.log(cutoff)).any(0)
        return int(alive.nonzero()[0].max(initial=0)) + 1

    def each(self, weights: Array) -> Array:
        """A number for each sector as one for each block."""
        return np.repeat(weights, self.blocks)

    def summed(self, numbers: Array) -> Array:
        """The sum over each sector's blocks."""
        return numbers.reshape(-1, self.blocks).sum(1)

    def by_sector(self, vectors: Array) -> Array:
        """With the vectors of a sector's blocks together."""
        return vectors.reshape(len(self.phases), -1, vectors.shape[-1])

    def inserted(self, kets: Array, bras: Array, powers: Array) -> Array:
        """Σ_f z^{powers_f} kets_f ⊗ conj(bras_f) in the modes."""
        images = Insertion(kets, bras, powers, self.phases).on_right(self.by_sector(self.right))
        return self.left @ images.reshape(self.right.shape).swapaxes(1, 2)

    def boundary(self, B: Array) -> Array:
        """B ⊗ B̄ in the modes."""
        return self.inserted(B[None], B[None], np.zeros(1, int))

    def environment(self, matrix: Array) -> Environment:
        """A matrix in the modes, or its first rows, as an operator. A diagonal one may come as its diagonal."""
        m = matrix.shape[1]
        left = matrix[:, :, None] * self.left[:, :m] if matrix.ndim == 2 else matrix @ self.left
        return Environment(self.by_sector(self.right[:, :m]), self.by_sector(left))

    def norms(self, boundaries: Sequence[Array], spans: Array) -> Array:
        """Tr Π_j (B_j ⊗ B̄_j) e^{ℓ_j T} in each sector."""
        first, *rest = (
            self.boundary(B) * decayed(span * self.values)[:, None] for B, span in zip(boundaries, spans, strict=True)
        )
        for factor in rest:
            first = first @ factor
        return self.summed(first.trace(0, 1, 2))


class Series(NamedTuple):
    """A matrix in the modes, and a stack of its first-order changes. Products keep the first order.

    The matrix may lack its last columns, which are then negligible: it ends in an arc that those modes do not outlast.
    """

    value: Array
    changes: Array

    def times(self, other: Series) -> Series:
        (value, changes), m = self, self.value.shape[-1]
        product = value @ other.changes[:, :, :m]
        product[..., : other.value.shape[-1]] += changes @ other.value
        return Series(value @ other.value[:, :m], product)


class Factor(Protocol):
    def times(self, other: Self) -> Self:
        """The product."""


_F = TypeVar("_F", bound=Factor)


def _product(first: _F | None, second: _F | None) -> _F | None:
    """None is the identity."""
    return first.times(second) if first and second else first or second


def surroundings(factor: Callable[[int], _F], count: int) -> Iterator[_F | None]:
    """For each factor in turn, the product of all others around the ring, starting after it.

    A factor is asked for anew after its own turn, so it may have changed by then.
    """
    tails: list[_F | None] = [None]
    for index in range(count - 1, 0, -1):
        tails.append(_product(factor(index), tails[-1]))
    head = None
    for index in range(count):
        head = _product(head, factor(index - 1)) if index else None
        yield _product(tails.pop(), head)


def complements(factors: Sequence[_F]) -> list[_F | None]:
    """Those of factors that stay as they are."""
    return list(surroundings(factors.__getitem__, len(factors)))


def across(boundary: Series, whole: Array, integrals: Array) -> Series:
    """A junction, and then its arc: the diagonal e^{ℓT}, with these first-order insertions."""
    return Series(boundary.value * whole[:, None], boundary.changes * whole[:, None] + boundary.value @ integrals)


def beyond(whole: Array, integrals: Array, others: Series | None) -> Series:
    """Such an arc, and then the rest of the ring up to its junction."""
    if others is None:
        return Series(whole[:, :, None] * np.eye(whole.shape[1]), integrals)
    return Series(whole[:, :, None] * others.value, whole[:, :, None] * others.changes + integrals @ others.value)
