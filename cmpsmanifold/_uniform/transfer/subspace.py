"""What the two truncating engines share: where to cut the spectrum, and how slow subspaces become a propagator.

An engine finds an orthonormal basis U of each slow subspace, and solves with the deflated matrix T′ = T − sUU†, whose
slow eigenvalues lie out of the way. The left modes follow from one such solve: Λl − lT′ = s(U†r)⁻¹U†.
"""

from typing import Protocol

import numpy as np
from scipy import linalg

from ..._base.arrays import Array, stacked
from .calculus import CONDITION_LIMIT, Diagonal, General, eigenbasis
from .propagator import Propagator

GAP = 0.5
"""Modes closer than this in Lλ are kept or dropped together."""

MEASURING = 1e-12
"""Up to this cutoff each kept mode is accurate by itself, as correlations at short distances need.

Past it, a mode is only as accurate as its weight |e^{Lλ}| in an integral around the whole ring demands.
"""


class Crowded(Exception):
    """The slow modes cannot be treated one by one: some are too close together, or close to defective."""


def tolerated(exponents: Array, gaps: Array, conditions: Array | float, cutoff: float) -> Array:
    """The relative errors that isolated modes may have, with Lλ = `exponents` and neighbours at `gaps`/L.

    The terms of neighbours grow with 1/gap³ and cancel. If rounding would spoil that, this raises `Crowded`.
    """
    weights = np.exp(np.minimum(exponents.real, 0)) / np.minimum(gaps, 1) ** 3
    sound = (gaps > 3e-3) & (conditions < CONDITION_LIMIT) & (weights * conditions**2 < 1e15 * max(cutoff, 1e-10))
    if not sound.all():
        raise Crowded
    return np.minimum(0.3 * cutoff / weights, 1e-11 if cutoff <= MEASURING else 1e-2)


def slow_count(values: Array, length: float, cutoff: float) -> tuple[int, float]:
    """How many eigenvalues have |e^{Lλ}| > cutoff, and a real part that separates them from the others.

    The cut moves outward until no dropped eigenvalue is within 0.5/L of a kept one, and no cluster is split.
    """
    x = length * values[np.argsort(-values.real)]
    edge = np.log(cutoff)
    m = int((x.real > edge).sum())
    while 0 < m < len(x) and (x[m - 1].real - x[m].real < 1e-3 or np.abs(x[:m, None] - x[m:]).min() < GAP):
        m += 1
    if m == len(x):
        return m, -np.inf
    return m, (float(x[m - 1].real + x[m].real) / 2 if m else np.inf) / length


class Modes:
    """A slow subspace in the basis that makes Λ diagonal or, if it is close to defective, upper triangular."""

    def __init__(self, U: Array, projected: Array, length: float, size: float) -> None:
        spectrum = eigenbasis(projected)
        self.diagonal = spectrum is not None
        if spectrum is None:
            self.generator, vectors = linalg.schur(projected, output="complex")
            inverse = vectors.conj().T
        else:
            values, vectors, inverse = spectrum
            self.generator = np.diag(values)
        self.values = self.generator.diagonal()
        self.shift = size / 4 + 2 * float(np.abs(self.values.real).max()) + 1 / length
        self.right = vectors.T @ U.T
        self.left_source = self.shift * inverse @ U.conj().T


class Subspace(Protocol):
    """The slow modes of one block of one sector."""

    sector: int
    modes: Modes

    def unpack(self, coordinates: Array, *, left: bool = False) -> Array:
        """Vectors of the transfer space, from the block's coordinates."""

    def pack(self, vectors: Array, *, left: bool = False) -> Array:
        """The inverse of `unpack`."""

    def shifted_solve(self, rows: slice, sources: Array, *, left: bool) -> Array:
        """(λ_a − T′)⁻¹ on one source for each mode a in `rows`."""


def _sylvester(subspace: Subspace, sources: Array, *, left: bool) -> Array:
    """Solve xΛ − T′x = source, or Λy − yT′ = source, in the block's coordinates."""
    modes = subspace.modes
    if modes.diagonal:
        return subspace.shifted_solve(slice(None), sources, left=left)
    solution = np.zeros(sources.shape, complex)
    order = range(len(sources))
    for a in reversed(order) if left else order:
        coupled = (modes.generator[a] if left else modes.generator[:, a]) @ solution
        solution[a] = subspace.shifted_solve(slice(a, a + 1), (sources[a] - coupled)[None], left=left)[0]
    return solution


class _Resolvent:
    def __init__(self, placed: list[tuple[Subspace, slice]]) -> None:
        self._placed = placed

    def __call__(self, sources: Array, *, left: bool) -> Array:
        solution = np.zeros_like(sources)
        for subspace, rows in self._placed:
            packed = subspace.pack(sources[subspace.sector, rows], left=left)
            solution[subspace.sector, rows] = subspace.unpack(_sylvester(subspace, packed, left=left), left=left)
        return solution


def assemble(subspaces: list[Subspace], sectors: int, n: int, length: float) -> Propagator:
    """Stack the subspaces. Sectors with fewer modes are padded with zero vectors."""
    placed, filled = [], [0] * sectors
    for subspace in subspaces:
        start = filled[subspace.sector]
        filled[subspace.sector] += len(subspace.modes.values)
        placed.append((subspace, slice(start, filled[subspace.sector])))
    m = max(1, *filled)
    right, left = np.zeros((2, sectors, m, n), complex)
    generator = np.zeros((sectors, m, m), complex)
    generator[:, range(m), range(m)] = -(100 + np.arange(m)) / length
    for subspace, rows in placed:
        s, modes = subspace.sector, subspace.modes
        generator[s, rows, rows] = modes.generator
        right[s, rows] = subspace.unpack(modes.right)
        left[s, rows] = subspace.unpack(_sylvester(subspace, modes.left_source, left=True), left=True)
    if all(subspace.modes.diagonal for subspace in subspaces):
        return Propagator(right, left, Diagonal(generator.diagonal(0, 1, 2), length), _Resolvent(placed))
    return Propagator(right, left, General(generator, length), _Resolvent(placed))


def norm_bound(Q: Array, R: Array) -> float:
    """An upper bound on ‖T(z)‖ for |z| = 1. The phase of the state, Q → Q + iα, drops out of T."""
    centred = Q - 1j * np.trace(Q).imag / len(Q) * np.eye(len(Q))
    drift, *jumps = np.linalg.svd(np.array([centred, *stacked(R)]), compute_uv=False)[:, 0]
    return float(2 * drift + sum(jump**2 for jump in jumps))
