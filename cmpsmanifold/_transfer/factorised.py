"""The factorised engine: the slow modes of an explicit T, with one LU factorisation for each.

It costs O(D⁶) like the dense engine, but in a dozen matrix products, where a diagonalisation takes the time of sixty.
"""

import numpy as np
from scipy.linalg import lapack

from .._arrays import Array
from .._errors import NumericalError
from .blocks import Block, blocks_of
from .propagator import Propagator
from .subspace import Modes, Subspace, assemble, norm_bound, slow_count

_PIECES = 4
_SPARE = 5


def _filter(T: Array, length: float, size: float, cutoff: float) -> Array | None:
    """About e^{LT/4}, or None if every mode is fast.

    Any function of T has T's invariant subspaces, so a short Taylor series will do: it only has to rank the modes.
    """
    squarings = max(0, int(np.ceil(np.log2(max(length * size / (2 * _PIECES), 1)))))
    A = T * (length / _PIECES / 2**squarings)
    A2 = A @ A
    A3 = A2 @ A
    diagonal = slice(None, None, len(T) + 1)
    E = A / 5040 + A2 / 40320
    E.ravel()[diagonal] += 1 / 720
    for first, second, constant in ((1 / 24, 1 / 120, 1 / 6), (1, 1 / 2, 1)):
        E = A3 @ E
        E += first * A + second * A2
        E.ravel()[diagonal] += constant
    for left in range(squarings, -1, -1):
        if np.vdot(E, E).real ** 0.5 <= cutoff ** (0.5**left / _PIECES):
            return None
        if left:
            E = E @ E
    return E


def _orthonormal(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis, and the length that each column adds to those before it."""
    real = columns.dtype.kind == "f"
    packed, tau, *_ = (lapack.dgeqrf if real else lapack.zgeqrf)(columns)
    growth = np.abs(packed.diagonal())
    return (lapack.dorgqr if real else lapack.zungqr)(packed, tau, overwrite_a=True)[0], growth


def _slow_part(T: Array, basis: Array, length: float, cutoff: float) -> tuple[Array, Array, int]:
    """The Schur vectors of T within `basis`, slow ones first; T's Schur form; and the number of slow ones."""
    real = T.dtype.kind == "f"
    form, _, *parts, vectors, _, failed = (lapack.dgees if real else lapack.zgees)(
        lambda *_: 0, basis.conj().T @ (T @ basis)
    )
    values = parts[0] + 1j * parts[1] if real else parts[0]
    m, edge = slow_count(values, length, cutoff)
    slow = values.real > edge
    if not slow[:m].all():
        form, vectors, *_, unordered = (lapack.dtrsen if real else lapack.ztrsen)(slow, form, vectors, job="N")
        failed = failed or unordered
    if failed:
        raise NumericalError("the slow modes of the transfer matrix could not be separated from the fast ones")
    return basis @ vectors, form, m


class _Factors:
    """The slow modes of a block, and the LU factors of λ_a − T′."""

    def __init__(self, block: Block, U: Array, modes: Modes) -> None:
        self.sector, self.modes = block.sector, modes
        self.pack, self.unpack = block.basis.pack, block.basis.unpack
        negative = modes.shift * U @ U.conj().T - block.matrix
        real = negative.dtype.kind == "f"
        self._factors: list[tuple[Array, Array, bool]] = []
        for a, value in enumerate(modes.values):
            if real and a and value.imag < 0 and value == modes.values[a - 1].conjugate():
                self._factors.append((*self._factors[-1][:2], True))
                continue
            stays_real = real and not value.imag
            shifted = negative.astype(float if stays_real else complex)
            shifted.ravel()[:: len(shifted) + 1] += value.real if stays_real else value
            # LAPACK wants columns, so this factorises the transpose.
            lu, pivots, _ = (lapack.dgetrf if stays_real else lapack.zgetrf)(shifted.T, overwrite_a=True)
            self._factors.append((lu, pivots, False))

    def shifted_solve(self, rows: slice, sources: Array, *, left: bool) -> Array:
        solution = np.array(sources, dtype=complex, order="C")
        trans = 0 if left else 1
        for x, (lu, pivots, mirrored) in zip(solution, self._factors[rows], strict=True):
            if lu.dtype.kind == "f":
                parts = x.view(float).reshape(-1, 2)
                parts[:] = lapack.dgetrs(lu, pivots, parts, trans)[0]
            elif mirrored:
                x[:] = lapack.zgetrs(lu, pivots, x.conj(), trans)[0].conj()
            else:
                x[:] = lapack.zgetrs(lu, pivots, x, trans)[0]
        return solution


class Factorised:
    """Finds slow modes by subspace iteration with e^{LT/4}, starting from those of the previous state."""

    def __init__(self, cutoff: float) -> None:
        self.cutoff = cutoff
        self._previous: dict[tuple[int, int, str], Array] = {}
        self._rng = np.random.default_rng(0)

    def _widen(self, basis: Array, width: int) -> Array:
        n = len(basis)
        return np.hstack([basis, self._rng.normal(size=(n, min(width, n) - basis.shape[1])) / n**0.5])

    def _search(self, block: Block, length: float, size: float) -> _Factors | None:
        T, n = block.matrix, len(block.matrix)
        E = _filter(T, length, size, self.cutoff)
        if E is None:
            return None
        key = (block.sector, n, T.dtype.kind)
        basis = self._previous.get(key, np.zeros((n, 0)))
        # Fresh random columns find any mode that the previous state did not have.
        basis = self._widen(basis, basis.shape[1] + 2 if basis.size else 2 * _SPARE)
        for attempt in range(40):
            if basis.shape[1] > 0.75 * n:
                basis, growth = np.eye(n), np.zeros(n)
            else:
                basis, _ = _orthonormal(E @ (E @ (E @ (E @ basis))))
                basis, _ = _orthonormal(E @ (E @ basis))
                basis, growth = _orthonormal(E @ basis)
            width = basis.shape[1]
            if growth[-2:].max() ** _PIECES > self.cutoff:
                basis = self._widen(basis, 2 * width)
                continue
            basis, form, m = _slow_part(T, basis, length, self.cutoff)
            U = basis[:, :m]
            if width == n or np.linalg.norm(T @ U - U @ form[:m, :m]) < max(self.cutoff, 1e-12) * size:
                self._previous[key] = basis[:, : max(m + _SPARE + m // 2, width - 2 - (not attempt))]
                return _Factors(block, U, Modes(U, form[:m, :m], length, size)) if m else None
            basis = self._widen(basis, width + 2 + attempt * width // 4)
        raise NumericalError("the slow modes of the transfer matrix did not converge; use engine='dense'")

    def __call__(self, Q: Array, R: Array, length: float, phases: Array, *, split: bool = False) -> Propagator:
        size = norm_bound(Q, R)
        found = [self._search(block, length, size) for block in blocks_of(Q, R, phases, split=split)]
        subspaces: list[Subspace] = [subspace for subspace in found if subspace is not None]
        return assemble(subspaces, len(phases), Q.size, length)
