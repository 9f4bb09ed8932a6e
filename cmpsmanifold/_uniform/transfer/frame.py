"""T without its matrix, and solves with it. Lengths are in units of L here.

With R = α + S, where α is the mean of R's diagonal, T(z) = Q_z⊗1 + 1⊗conj(Q_z̄) + z S⊗S̄ and Q_z = Q + zᾱ(S + α/2).
In the eigenbases of Q_z and Q_z̄, the *frame*, the first two terms are diagonal. So T takes two products of D×D
matrices, and the preconditioner is a division. Moving α there keeps it a good one in a weakly interacting gas.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, dag
from .krylov import gmres
from .subspace import Crowded

_CONDITION_LIMIT = 1e6
_SINGLE_FROM = 5000


def sandwich(A: Array, vectors: Array, C: Array | None = None) -> Array:
    """A X C† for each row X. C is A unless it is given."""
    D = len(A)
    return (A @ (vectors.reshape(-1, D) @ dag(A if C is None else C)).reshape(-1, D, D)).reshape(vectors.shape)


def drift(Q: Array, vectors: Array) -> Array:
    """Q X + X Q† for each row X."""
    D = len(Q)
    result = (Q @ vectors.reshape(-1, D, D)).reshape(vectors.shape)
    result += (vectors.reshape(-1, D) @ dag(Q)).reshape(vectors.shape)
    return result


def lengths(vectors: Array) -> Array:
    """The norm of each row."""
    return np.sqrt(np.vecdot(vectors, vectors).real)


def dots(left: Array, right: Array) -> Array:
    """l · r for each pair of rows, as a column."""
    return (left[:, None] @ right[:, :, None])[:, 0]


class Known(NamedTuple):
    """Approximate modes of one side in its frame, with those of the other side and with (T − λ) on each."""

    values: Array
    modes: Array
    duals: Array
    residuals: Array
    accurate: Array


class _Eigenbasis(NamedTuple):
    values: Array
    vectors: Array
    inverse: Array

    @classmethod
    def of(cls, matrix: Array) -> _Eigenbasis:
        """Scaled so that each right vector is as long as its left one."""
        values, vectors = np.linalg.eig(matrix if matrix.imag.any() else matrix.real)
        inverse = np.linalg.inv(vectors)
        if not np.abs(inverse).max() < _CONDITION_LIMIT:
            raise Crowded
        balance = lengths(inverse) ** 0.5 + 0j
        return cls(values, vectors * balance, inverse / balance[:, None])

    def transposed(self) -> _Eigenbasis:
        return _Eigenbasis(self.values, self.inverse.T, self.vectors.T)


class Frame:
    """T(z) as it acts on right vectors. Made from Qᵀ and Rᵀ, it is T(z) as it acts on left ones.

    In the frame's coordinates T maps X to rates ∘ X + ket X bra.
    """

    def __init__(self, Q: Array, R: Array, z: complex, rest: Array, ket: _Eigenbasis, bra: _Eigenbasis) -> None:
        self._Q, self._R, self._z, self._ket, self._bra = Q, R, z, ket, bra
        self.rates = (ket.values[:, None] + bra.values.conj()).ravel()
        self.ket, self.bra = z * ket.inverse @ rest @ ket.vectors, dag(bra.inverse @ rest @ bra.vectors)
        self.condition = float(lengths(ket.inverse).max() * lengths(bra.inverse).max())
        self._single_gain = max(1e-5, 1e-8 * self.condition)

    @classmethod
    def both(cls, Q: Array, R: Array, z: complex) -> tuple[Frame, Frame]:
        """The frames of right and of left vectors, which keep l · r."""
        mean, one = R.trace() / len(R), np.eye(len(R))
        rest, moved = R - mean * one, mean.conjugate() * (R - mean / 2 * one)
        ket = _Eigenbasis.of(Q + z * moved)
        bra = _Eigenbasis.of(Q + z.conjugate() * moved) if z.imag else ket
        return cls(Q, R, z, rest, ket, bra), cls(Q.T, R.T, z, rest.T, ket.transposed(), bra.transposed())

    def best_gain(self, systems: int) -> float:
        """What one `solve` can reach. Single precision and a second solve pay if there is enough work."""
        if systems * len(self.rates) > _SINGLE_FROM and self._single_gain < 1e-3:
            return self._single_gain
        return min(max(1e-10, 1e-16 * self.condition**2), 1e-3)

    def enter(self, vectors: Array) -> Array:
        """Coordinates in the frame."""
        return sandwich(self._ket.inverse, vectors, self._bra.inverse)

    def leave(self, coordinates: Array) -> Array:
        """The inverse of `enter`."""
        return sandwich(self._ket.vectors, coordinates, self._bra.vectors)

    def times(self, vectors: Array) -> Array:
        """T on vectors of the original basis, where rounding does the least harm."""
        result = sandwich(self._R, vectors)
        result *= self._z
        result += drift(self._Q, vectors)
        return result

    def solve(self, known: Known, rows: Array, sources: Array, gains: Array, steps: int) -> tuple[Array, bool]:
        """x with (λ_a − T) x = source up to a multiple of mode a, and whether the residuals fell by `gains`.

        There is one system for each known mode a in `rows`. The preconditioner divides the part of a vector along
        each other known mode by λ_a − λ_b, and the rest by λ_a − rates.
        """
        order = np.argsort(gains)
        values, sources = known.values[rows[order], None], self.enter(sources[order])
        gaps, diagonal = values - known.values, values - self.rates
        inverse_gaps = np.divide(1, gaps, out=np.zeros_like(gaps), where=np.abs(gaps) > 1e-9)
        usable = known.accurate | (rows[order, None] == np.arange(len(known.values)))
        singular = np.nonzero(np.abs(diagonal) < 0.1)
        defect, diagonal[singular] = diagonal[singular] - 1, 1
        inverse = 1 / diagonal
        D, scales = len(self.ket), lengths(sources)[:, None] + 1e-300
        kind = np.complex64 if gains.min() >= self._single_gain else np.complex128
        ket, bra, duals, modes, residuals, inverse_gaps, divide = (
            X.astype(kind, copy=False)
            for X in (
                -self.ket,
                self.bra,
                known.duals.T,
                known.modes,
                known.residuals,
                inverse_gaps,
                inverse,
            )
        )

        def apply(y: Array) -> Array:
            k, parts = len(y), y @ duals
            parts *= usable[:k]
            x = parts @ modes
            np.subtract(y, x, out=x)
            x *= divide[:k]
            result = (ket @ (x.reshape(-1, D) @ bra).reshape(k, D, D)).reshape(k, -1)
            result -= (parts * inverse_gaps[:k]) @ residuals
            result += y
            if len(defect):
                count = singular[0].searchsorted(k)
                where = singular[0][:count], singular[1][:count]
                result[where] += defect[:count] * x[where]
            return result

        y, converged = gmres(apply, (sources / scales).astype(kind, copy=False), gains[order], steps)
        y *= scales
        parts = y @ known.duals.T * usable
        y[order] = self.leave(inverse * (y - parts @ known.modes) + (parts * inverse_gaps) @ known.modes)
        return y, converged
