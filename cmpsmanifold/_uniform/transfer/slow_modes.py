"""The slow-mode engine: the paper's spectral cutoff, matrix-free, at O(mD³) time and O(mD²) memory.

Slow modes that stand apart take the quicker route of `tracking`. The route here treats them as one subspace.
"""

import contextlib

import numpy as np
from scipy import linalg

from ..._base.arrays import Array, dag, noise
from ..._base.errors import NumericalError
from .calculus import eigenbasis
from .frame import drift, sandwich
from .krylov import gmres, slow_subspace
from .propagator import Propagator
from .subspace import Crowded, Modes, Subspace, assemble, norm_bound
from .tracking import Tracking
from .trail import Trail


class _Side:
    """Solves (λ − T + sUU†) x = b, preconditioned with X → λX − QX − XQ†.

    GMRES works in the eigenbasis of Q, where the preconditioner is a division and T takes two products. If Q is close
    to defective its Schur basis stands in. Residuals are checked in the original basis.
    """

    def __init__(self, Q: Array, R: Array, z: complex, U: Array, shift: float, length: float, accuracy: float) -> None:
        self._Q, self._R, self._z, self._U, self._shift = Q, R, z, U, shift
        self._length, self._accuracy = length, accuracy
        self._size = norm_bound(Q, R) + shift
        spectrum = eigenbasis(Q)
        if spectrum is None:
            form, self._out = linalg.schur(Q, output="complex")
            values, self._in, self._upper = form.diagonal(), dag(self._out), np.triu(form, 1)
        else:
            (values, self._out, self._in), self._upper = spectrum, None
        self._rates = (values[:, None] + values.conj()).ravel()
        self._jump = self._in @ R @ self._out
        self._columns, self._rows = shift * sandwich(self._in, U), dag(sandwich(dag(self._out), U))

    def _residual(self, values: Array, x: Array, sources: Array) -> Array:
        Tx = drift(self._Q, x) + self._z * sandwich(self._R, x) - self._shift * (x @ dag(self._U)) @ self._U
        return sources - values[:, None] * x + Tx

    def solve(self, values: Array, sources: Array, guess: Array | None) -> Array:
        goal = self._accuracy * np.linalg.norm(sources, axis=1)
        x, residual = np.zeros(sources.shape, complex), sources
        if guess is not None:
            remains = self._residual(values, guess, sources)
            better = (np.linalg.norm(remains, axis=1) < np.linalg.norm(sources, axis=1))[:, None]
            x, residual = np.where(better, guess, x), np.where(better, remains, sources)
        # Re λ is left out of the preconditioner, which it could make singular.
        inverse = 1 / (1j * values.imag[:, None] + 1 / self._length + np.abs(self._rates.real) - 1j * self._rates.imag)
        diagonal = values[:, None] - self._rates

        def apply(y: Array) -> Array:
            y = y * inverse[: len(y)]
            result = diagonal[: len(y)] * y - self._z * sandwich(self._jump, y) + (y @ self._rows) @ self._columns
            return result if self._upper is None else result - drift(self._upper, y)

        for cycle in range(30):
            norms = np.linalg.norm(residual, axis=1)
            reachable = np.maximum(goal, 1e-14 * self._size * np.linalg.norm(x, axis=1))
            if (norms <= reachable).all():
                return x
            inner = sandwich(self._in, residual)
            gain = np.where(norms > reachable, np.maximum(0.2 * reachable / np.maximum(norms, 1e-300), 1e-12), 1)
            steps = 60 * (1 + cycle // 2)
            x = x + sandwich(self._out, inverse * gmres(apply, inner, gain * np.linalg.norm(inner, axis=1), steps)[0])
            residual = self._residual(values, x, sources)
        raise NumericalError("a solve with the transfer matrix did not converge; use engine='dense'")


class _Iterative:
    """The slow modes of one sector. Its k-th solve starts from the k-th solve at the previous state."""

    def __init__(self, sector: int, U: Array, modes: Modes, sides: tuple[_Side, _Side]) -> None:
        self.sector, self.U, self.modes, self._sides = sector, U, modes, sides
        self._guesses: list[Array] = []
        self._solutions: list[tuple[Array, bool]] = []

    def inherit(self, previous: "_Iterative") -> None:
        """Take the previous solutions as guesses, following each mode through changes of order and phase."""
        old, new = previous.modes, self.modes
        forward = new.right @ old.left_source.T / old.shift
        backward = new.left_source @ old.right.T / new.shift
        self._guesses = [(backward if left else forward) @ x for x, left in previous._solutions]

    def pack(self, vectors: Array, *, left: bool = False) -> Array:
        return vectors

    unpack = pack

    def shifted_solve(self, rows: slice, sources: Array, *, left: bool) -> Array:
        k = len(self._solutions)
        remember = self.modes.diagonal and k < 7  # an energy and its gradient take seven solves
        guess = self._guesses[k] if remember and k < len(self._guesses) else None
        solution = self._sides[left].solve(self.modes.values[rows], sources, guess)
        if remember:
            self._solutions.append((solution, left))
        return solution


class SlowModes:
    """Finds slow modes by the Krylov-Schur method, starting from those of the previous state."""

    def __init__(self, cutoff: float) -> None:
        self.cutoff = cutoff
        self._previous: dict[tuple[complex, int], _Iterative] = {}
        self._rng = np.random.default_rng(0)
        self.isolated = Tracking(cutoff, self._rng)

    def _search(self, sector: int, Q: Array, R: Array, z: complex, length: float, size: float) -> _Iterative | None:
        D = len(Q)
        kets, bras = np.hstack([Q, z * R]), dag(np.vstack([R, Q]))

        def apply(vector: Array) -> Array:
            X = vector.reshape(D, D)
            right = X @ bras
            return (kets @ np.vstack([X, right[:, :D]]) + right[:, D:]).ravel()

        previous = self._previous.get((z, D))
        start = noise(self._rng, D * D) if previous is None else previous.U.sum(0)
        U, projected = slow_subspace(apply, start, length, self.cutoff, size, self._rng)
        if not len(U):
            return None
        modes = Modes(U.T, projected, length, size)
        common = modes.shift, length, max(self.cutoff, 1e-12)
        subspace = _Iterative(sector, U, modes, (_Side(Q, R, z, U, *common), _Side(Q.T, R.T, z, U.conj(), *common)))
        if previous is not None:
            subspace.inherit(previous)
        return subspace

    def __call__(self, Q: Array, R: Array, length: float, phases: Array, near: Trail | None = None) -> Propagator:
        with contextlib.suppress(Crowded):
            return self.isolated(Q, R, length, phases, near)
        size = norm_bound(Q, R)
        found = [self._search(s, Q, R, z, length, size) for s, z in enumerate(phases)]
        self._previous = {(z, len(Q)): part for z, part in zip(phases, found, strict=True) if part is not None}
        subspaces: list[Subspace] = list(self._previous.values())
        return assemble(subspaces, len(phases), Q.size, length)
