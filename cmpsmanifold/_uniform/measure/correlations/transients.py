"""What the fast modes of T do to a vector at every distance at once, without forming T.

The rational Krylov space of (σ − T)⁻¹, with poles σ spread over the decay rates, holds e^{xT}v for all x in a few
dozen vectors, however long the ring is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...._base.arrays import Array
from ...._base.errors import NumericalError
from ...transfer import Insertion
from ...transfer.slow_modes import _Side
from ...transfer.subspace import norm_bound
from .chains import exponential

_TOLERANCE = 1e-8
_POLES = 5
_MOST_VECTORS = 400
_AMPLIFICATION = 1e4


class Transient(NamedTuple):
    """e^{sLT} on the fast part of a vector: Σ_j (e^{s·generator} amplitudes)_j vectors_j."""

    generator: Array
    amplitudes: Array
    vectors: Array

    def at(self, lengths: Array) -> Array:
        if self.generator.ndim == 1:
            return np.exp(np.outer(lengths, self.generator)) * self.amplitudes @ self.vectors
        return exponential(lengths[:, None, None] * self.generator) @ self.amplitudes @ self.vectors


def _stable(values: Array) -> Array:
    """T has no growing mode, but its projection on a subspace can have one until the subspace has converged."""
    return -np.abs(values.real) + 1j * values.imag


def _decompose(projected: Array) -> Transient:
    """The transient of the first basis vector, in the basis's coordinates."""
    values, vectors = np.linalg.eig(projected)
    amplitudes = np.linalg.lstsq(vectors, np.eye(len(values))[0], rcond=0)[0]
    if np.abs(amplitudes).max() < _AMPLIFICATION:
        return Transient(_stable(values), amplitudes, vectors.T)
    form, vectors = linalg.schur(projected, output="complex")
    np.fill_diagonal(form, _stable(form.diagonal()))
    return Transient(form, vectors[0].conj(), vectors.T)


class Transients:
    """The transients of right vectors in one sector. For left vectors pass Qᵀ and Rᵀ, and swap the slow modes."""

    def __init__(self, Q: Array, R: Array, z: complex, length: float, right: Array, left: Array) -> None:
        self._right, self._left, self._length = right, left, length
        one, size = np.eye(len(Q)), norm_bound(Q, R) + 30 / length
        self._T = Insertion(np.array([Q, one, R]), np.array([one, Q, R]), np.array([0, 0, 1]), np.array([z]))
        poles = np.geomspace(max(30 / length, 1e-4 * size), size / 2, _POLES)
        self._solvers = [(pole, _Side(Q, R, z, right[:0], 0.0, 1 / pole, 1e-11)) for pole in poles]
        self._size = size
        self._samples = np.geomspace(0.3 / (size * length), 1, 40)

    def require_invariant(self, generator: Array) -> None:
        """At short distances every slow mode counts in full, so each must be exact, however little it weighs at L."""
        residuals = self._T.on_right(self._right[None])[0] - generator @ self._right / self._length
        if (np.linalg.norm(residuals, axis=1) > _TOLERANCE * self._size * np.linalg.norm(self._right, axis=1)).any():
            raise NumericalError("the slow modes of the transfer matrix are too rough to measure the state with")

    def _fast(self, vector: Array) -> Array:
        return vector - (self._left @ vector) @ self._right

    def __call__(self, vector: Array) -> Transient:
        scale, n = float(np.linalg.norm(vector)), len(vector)
        start = self._fast(vector)
        norm = float(np.linalg.norm(start))
        if norm <= 1e-3 * _TOLERANCE * scale:
            return Transient(np.zeros(1), np.zeros(1), np.zeros((1, n)))
        basis, previous = start[None] / norm, np.zeros((len(self._samples), 0))
        while len(basis) < _MOST_VECTORS:
            basis, exhausted = self._extend(basis)
            model = _decompose(self._length * basis.conj() @ self._T.on_right(basis[None])[0].T)
            current = model.at(self._samples)
            change = current - np.pad(previous, ((0, 0), (0, len(basis) - previous.shape[1])))
            if exhausted or norm * np.linalg.norm(change, axis=1).max() < _TOLERANCE * max(scale, norm):
                return Transient(model.generator, norm * model.amplitudes, model.vectors @ basis)
            previous = current
        raise NumericalError("the fast modes of the transfer matrix did not converge, so the state cannot be measured")

    def _extend(self, basis: Array) -> tuple[Array, bool]:
        """One more orthonormal row for each pole, and whether the space has closed on itself."""
        for pole, solver in self._solvers:
            new = solver.solve(np.array([pole], complex), basis[-1:], None)[0]
            before = np.linalg.norm(new)
            for _ in range(2):
                new = self._fast(new)
                new -= (basis @ new.conj()).conj() @ basis
            height = np.linalg.norm(new)
            if height < 1e-10 * before:
                return basis, True
            basis = np.vstack([basis, new / height])
        return basis, False
