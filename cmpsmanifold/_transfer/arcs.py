"""A ring of several arcs on one T: its eigenmodes, and products of matrices around it.

Beside a junction a weight that varies along the ring sees every mode of T, the fast ones too, so all are kept here.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, noise
from .._base.errors import NumericalError
from .dense import spectrum
from .propagator import Environment, Insertion

_CONDITION_LIMIT = 1e6
_NUDGES = 0.0, 1e-11, 1e-9, 1e-7  # relative changes of Q that split a defective eigenvalue
_NEGLIGIBLE = -120.0  # an exponent; smaller ones would make products subnormal, and those are slow


def decayed(exponents: Array) -> Array:
    """The exponential, kept away from underflow."""
    return np.exp(np.maximum(exponents.real, _NEGLIGIBLE) + 1j * exponents.imag)


class Eigenmodes:
    """Every mode of T in each sector, the slowest first. Matrices "in the modes" have the shape (sector, D², D²)."""

    def __init__(self, Q: Array, R: Array, phases: Array, *, split: bool) -> None:
        self.phases = phases
        for nudge in _NUDGES:
            change = nudge * np.abs(Q).max() * noise(np.random.default_rng(0), *Q.shape, real=split) if nudge else 0
            if (found := spectrum(Q + change, R, phases, split, _CONDITION_LIMIT)) is not None:
                break
        else:
            raise NumericalError("the transfer matrix is too close to defective to be diagonalised")
        order = np.arange(len(phases))[:, None], np.argsort(-found[0].real, axis=1)
        self.values, self.right, self.left = (part[order].astype(complex, copy=False) for part in found)

    def slow(self, span: float, cutoff: float) -> int:
        """The largest number of modes in a sector that outlast this distance."""
        return max(int((self.values.real * span > np.log(cutoff)).sum(1).max()), 1)

    def inserted(self, kets: Array, bras: Array, powers: Array) -> Array:
        """Σ_f z^{powers_f} kets_f ⊗ conj(bras_f) in the modes."""
        return self.left @ Insertion(kets, bras, powers, self.phases).on_right(self.right).swapaxes(1, 2)

    def boundary(self, B: Array) -> Array:
        """B ⊗ B̄ in the modes."""
        return self.inserted(B[None], B[None], np.zeros(1, int))

    def environment(self, matrix: Array) -> Environment:
        """A matrix in the modes as an operator. A diagonal one may come as its diagonal."""
        return Environment(self.right, matrix[:, :, None] * self.left if matrix.ndim == 2 else matrix @ self.left)

    def norms(self, boundaries: Sequence[Array], spans: Array) -> Array:
        """Tr Π_j (B_j ⊗ B̄_j) e^{ℓ_j T} in each sector."""
        first, *rest = (
            self.boundary(B) * decayed(span * self.values)[:, None] for B, span in zip(boundaries, spans, strict=True)
        )
        for factor in rest:
            first = first @ factor
        return first.trace(0, 1, 2)


class Series(NamedTuple):
    """A matrix in the modes, and a stack of its first-order changes. Products keep the first order."""

    value: Array
    changes: Array

    def times(self, other: Series) -> Series:
        return Series(self.value @ other.value, self.changes @ other.value + self.value @ other.changes)


def joined(first: Series | None, second: Series | None) -> Series | None:
    """The product, where None is the identity."""
    return first.times(second) if first and second else first or second


def tails(factors: Sequence[Series]) -> list[Series | None]:
    """For each factor, the product of those after it."""
    products: list[Series | None] = [None]
    for factor in factors[:0:-1]:
        products.append(joined(factor, products[-1]))
    return products[::-1]


def complements(factors: Sequence[Series]) -> list[Series | None]:
    """For each factor, the product of all others around the ring, starting after it."""
    products, head = [], None
    for index, tail in enumerate(tails(factors)):
        head = joined(head, factors[index - 1]) if index else None
        products.append(joined(tail, head))
    return products


def across(boundary: Series, whole: Array, integrals: Array) -> Series:
    """A junction, and then its arc: the diagonal e^{ℓT}, with these first-order insertions."""
    return Series(boundary.value * whole[:, None], boundary.changes * whole[:, None] + boundary.value @ integrals)


def beyond(whole: Array, integrals: Array, others: Series | None) -> Series:
    """Such an arc, and then the rest of the ring up to its junction."""
    if others is None:
        return Series(whole[:, :, None] * np.eye(whole.shape[1]), integrals)
    return Series(whole[:, :, None] * others.value, whole[:, :, None] * others.changes + integrals @ others.value)
