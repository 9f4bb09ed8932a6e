"""The factorised engine: the slow modes of an explicit T, with one LU factorisation for each.

It costs O(D⁶) like the dense engine, but in a dozen matrix products, where a diagonalisation takes the time of sixty.
Slow modes that stand apart take the quicker route of `isolated`. The route here treats them as one subspace.
"""

import contextlib

import numpy as np
from scipy.linalg import lapack

from ..._base.arrays import Array
from ..._base.errors import NumericalError
from .blocks import Basis, stacks_of
from .filters import filter_of, orthonormal
from .isolated import Isolated
from .lu import LU
from .propagator import Propagator
from .subspace import Crowded, Modes, Subspace, assemble, norm_bound, slow_count
from .trail import Trail

_SPARE = 5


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

    def __init__(self, basis: Basis, place: tuple[int, slice], T: Array, U: Array, modes: Modes) -> None:
        self._basis, (self.sector, self._span), self.modes = basis, place, modes
        negative = np.ascontiguousarray(modes.shift * U @ U.conj().T - T)
        real = negative.dtype.kind == "f"
        self._factors: list[tuple[LU, bool]] = []
        for a, value in enumerate(modes.values):
            if real and a and value.imag < 0 and value == modes.values[a - 1].conjugate():
                self._factors.append((self._factors[-1][0], True))
                continue
            stays_real = real and not value.imag
            shifted = negative.astype(float if stays_real else complex)
            shifted.ravel()[:: len(shifted) + 1] += value.real if stays_real else value
            self._factors.append((LU(shifted), False))

    def pack(self, vectors: Array, *, left: bool = False) -> Array:
        return self._basis.pack(vectors, left=left)[:, self._span]

    def unpack(self, coordinates: Array, *, left: bool = False) -> Array:
        whole = np.zeros((len(coordinates), self._basis.size), complex)
        whole[:, self._span] = coordinates
        return self._basis.unpack(whole, left=left)

    def shifted_solve(self, rows: slice, sources: Array, *, left: bool) -> Array:
        solution = np.array(sources, dtype=complex, order="C")
        for x, (factor, mirrored) in zip(solution, self._factors[rows], strict=True):
            if factor.real:
                x[:] = factor.solve(x.real, left) + 1j * factor.solve(x.imag, left)
            elif mirrored:
                x[:] = factor.solve(x.conj(), left).conj()
            else:
                x[:] = factor.solve(x, left)
        return solution


def _search(T: Array, length: float, size: float, cutoff: float) -> tuple[Array, Modes] | None:
    """The slow subspace, by subspace iteration with about e^{LT/4} from random vectors."""
    n, rng = len(T), np.random.default_rng(0)
    alive, filters, time = filter_of(length * T[None], length * size, cutoff)
    if not len(alive):
        return None
    E, basis, width = filters[0], np.zeros((n, 0)), 2 * _SPARE
    for attempt in range(40):
        if width > 0.75 * n:
            basis, growth, width = np.eye(n), np.zeros(n), n
        else:
            basis = np.hstack([basis, rng.normal(size=(n, width - basis.shape[1])) / n**0.5])
            image = E @ orthonormal(E @ (E @ orthonormal(E @ (E @ (E @ (E @ basis))))))
            basis = orthonormal(image)
            growth = np.abs(np.vecdot(basis.T, image.T))
        if growth[-2:].max() > cutoff**time:
            width *= 2
            continue
        basis, form, m = _slow_part(T, basis, length, cutoff)
        U = basis[:, :m]
        if width == n or np.linalg.norm(T @ U - U @ form[:m, :m]) < max(0.01 * cutoff, 1e-13) * size:
            return (U, Modes(U, form[:m, :m], length, size)) if m else None
        width += 2 + attempt * width // 4
    raise NumericalError("the slow modes of the transfer matrix did not converge; use engine='dense'")


class Factorised:
    """Makes propagators from the slow modes of explicit blocks."""

    def __init__(self, cutoff: float) -> None:
        self.cutoff, self._isolated = cutoff, Isolated(cutoff)

    def __call__(
        self, Q: Array, R: Array, length: float, phases: Array, *, split: bool = False, near: Trail | None = None
    ) -> Propagator:
        with contextlib.suppress(Crowded):
            return self._isolated(Q, R, length, phases, split, near)
        size = norm_bound(Q, R)
        basis, stacks = stacks_of(Q, R, phases, split=split)
        subspaces: list[Subspace] = [
            _Factors(basis, place, T, *found)
            for stack in stacks
            for place, T in zip(*stack, strict=True)
            if (found := _search(T, length, size, self.cutoff))
        ]
        return assemble(subspaces, len(phases), Q.size, length)
