"""The lowest roots of H b = E S b, where the members are nearly dependent and the entries not exact."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._base.arrays import Array, dag, noise
from .._base.errors import NumericalError

_PENALTY, _FLOOR, _STRONGER = 3e-8, 3e-14, 10.0
_LEANING = 1e-3  # of its height above σ: a root that pays so much penalty may rest on the errors of the entries
_DENSE = 90  # coordinates, up to which all roots cost less than Lanczos's steps
_DOUBTS, _ATTEMPTS, _BLOCKS, _SETTLED = 2, 10, 16, 1e-5


def _penalised(H: Array, S: Array, parts: Sequence[slice], shift: float, strength: float) -> Array:
    """H − σS, in which each member's own block counts a little more, and so does the size of its boundary matrices.

    That keeps the matrix positive where a state cancels down to the errors of the entries, which a root could otherwise
    mine for an energy below the true one.
    """
    shifted = H - shift * S
    for part in parts:
        own = shifted[part, part]
        own *= 1 + strength**0.5 * _PENALTY
        own[np.diag_indices_from(own)] += strength * _FLOOR * np.abs(own.diagonal()).max()
    return shifted


def _largest(root: Array, S: Array, count: int) -> tuple[Array, Array]:
    """Up to so many of the largest eigenvalues of L⁻¹SL⁻†, and the columns b of their roots."""
    half = linalg.solve_triangular(root, S, lower=True, check_finite=False)
    whole = linalg.solve_triangular(root, dag(half), lower=True, check_finite=False)
    values, vectors = linalg.eigh(whole, subset_by_index=(max(len(S) - count, 0), len(S) - 1))
    kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1]
    return values[kept], linalg.solve_triangular(root, vectors[:, kept], 2, lower=True) / np.sqrt(values[kept])


def _lanczos(root: Array, S: Array, count: int, width: int) -> tuple[Array, Array, bool]:
    """The `_largest` by a block of this width, and whether the first `count` have settled."""

    def solve(vectors: Array, trans: int) -> Array:
        return linalg.solve_triangular(root, vectors, trans, lower=True, check_finite=False)

    if len(S) <= _DENSE:
        return *_largest(root, S, width), True
    basis = images = np.zeros((len(S), 0), complex)
    block = solve(S @ noise(np.random.default_rng(0), len(S), width), 0)
    for _ in range(_BLOCKS):
        for _ in range(2):
            block = np.linalg.qr(block - basis @ (dag(basis) @ block))[0][:, : len(S) - basis.shape[1]]
        basis, images = np.hstack([basis, block]), np.hstack([images, solve(S @ solve(block, 2), 0)])
        values, vectors = (each[..., ::-1][..., :width] for each in np.linalg.eigh(dag(basis) @ images))
        block = images @ vectors - basis @ vectors * values
        settled = basis.shape[1] == len(S) or bool((np.linalg.norm(block, axis=0) < _SETTLED * values)[:count].all())
        if settled:
            break
    kept = values > 1e-9 * values[0]
    return values[kept], solve(basis @ vectors[:, kept], 2) / np.sqrt(values[kept]), settled


def lowest(H: Array, S: Array, parts: Sequence[slice], count: int, spare: int, floor: float, spacing: float) -> Array:
    """Columns b with b†Sb = 1 for the `count` lowest roots, and rougher ones for `spare` more.

    `floor` is about the lowest root, and `spacing` about the distance to the next few. With H − σS = LL†, the roots are
    the largest eigenvalues 1/(E − σ) of L⁻¹SL⁻†, which a block of Lanczos vectors finds with their degeneracies.
    """
    strength, shift, doubts = 1.0, floor - spacing, 0
    for attempt in range(_ATTEMPTS):
        try:
            root = linalg.cholesky(_penalised(H, S, parts, shift, strength), True, True, check_finite=False)
        except linalg.LinAlgError:
            strength, shift = _STRONGER * strength, shift - spacing * 2**attempt
            continue
        values, vectors, settled = _lanczos(root, S, count, min(count + spare, len(H)))
        roots = shift + 1 / values
        sound = roots - np.einsum("ij,ij->j", vectors.conj(), H @ vectors).real < _LEANING / values
        if not sound[:count].all() and doubts < _DOUBTS:  # a true root stays, where members cancel to make it
            strength, doubts = _STRONGER * strength, doubts + 1
        elif settled or attempt > _ATTEMPTS // 2:
            return vectors[:, sound | (np.arange(len(sound)) < count)]
        else:
            shift = roots[0] - (roots[-1] - roots[0]) / 4
    raise NumericalError("the energy in the span has no lower bound, as its matrix elements are lost in rounding")


def many(
    H: Array, S: Array, parts: Sequence[slice], count: int, floor: float, spacing: float
) -> tuple[Array, Array, Array]:
    """Up to `count` of the lowest roots, their columns b, and the penalty that was added to H.

    A root is left out if the penalty is a sizeable part of its height, as its state is then lost in the errors.
    """
    for attempt in range(_ATTEMPTS):
        shift = floor - spacing * 2**attempt
        shifted = _penalised(H, S, parts, shift, _STRONGER**attempt)
        try:
            root, penalty = linalg.cholesky(shifted, lower=True, check_finite=False), shifted - (H - shift * S)
        except linalg.LinAlgError:
            continue
        values, vectors = _largest(root, S, count)
        leaning = values * np.sum(vectors.conj() * (penalty @ vectors), 0).real
        if leaning[0] < _LEANING:
            kept = leaning < _LEANING**0.5
            return shift + 1 / values[kept], vectors[:, kept], penalty
    raise NumericalError("the energy in the span has no lower bound, as its matrix elements are lost in rounding")
