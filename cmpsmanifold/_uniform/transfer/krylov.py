"""Two Krylov methods that scipy lacks: GMRES on many systems at once, and an eigensolver that returns Schur vectors.

ARPACK gives only eigenvectors, which do not span the invariant subspace of a defective matrix.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ..._base.arrays import Array, noise
from ..._base.errors import NumericalError
from .subspace import slow_count

_MOST_MODES = 400


def gmres(apply: Callable[[Array], Array], sources: Array, tolerances: Array, steps: int) -> tuple[Array, bool]:
    """One cycle of GMRES for each row of `sources`, in step, and whether every residual fell below its tolerance.

    Finished rows drop off the end, so `apply` gets only the first few. Put the hardest first.
    """
    count, n = sources.shape
    steps = min(steps, n)
    norms = np.sqrt(np.vecdot(sources, sources).real)
    basis = np.empty((count, min(steps, 16) + 1, n), sources.dtype)
    np.multiply(sources, 1 / np.where(norms > 0, norms, 1)[:, None], out=basis[:, 0])
    hessenberg = np.zeros((count, steps + 1, steps), complex)
    real = norms.dtype
    null = np.ones((count, steps + 1), complex)  # H's left null vector; the residual is 1/‖null‖
    active = norms > tolerances
    used, squares, goals = (
        np.zeros(count, int),
        np.ones(count),
        (norms / np.maximum(tolerances, 1e-300, dtype=float)) ** 2,
    )
    for j in range(steps):
        if not active.any():
            break
        k = active.nonzero()[0][-1] + 1
        if j + 1 == basis.shape[1]:
            basis = np.concatenate([basis, np.empty((count, min(j, steps - j), n), sources.dtype)], 1)
        w, known = apply(basis[:k, j]), basis[:k, : j + 1]
        overlaps = np.vecdot(known, w[:, None])
        w -= (overlaps[:, None] @ known)[:, 0]
        height = np.sqrt(np.vecdot(w, w).real) + 1e-30
        hessenberg[:k, : j + 1, j], hessenberg[:k, j + 1, j] = overlaps, height
        scale = active[:k] / height
        np.multiply(w.view(real), scale[:, None], out=basis[:k, j + 1].view(real))
        null[:k, j + 1] = last = (null[:k, : j + 1] * overlaps).sum(1) * -scale
        squares[:k] += np.abs(last) ** 2
        used += active
        active &= ~(squares >= goals)
    solution = np.zeros((count, n), complex)
    for row, k in enumerate(used.tolist()):
        if k:
            target = np.zeros(k + 1, complex)
            target[0] = norms[row]
            weights = lapack.zgels(hessenberg[row, : k + 1, :k], target)[1][:k]
            solution[row] = weights.astype(basis.dtype) @ basis[row, :k]
    return solution, not active.any()


def orthogonalise(w: Array, basis: Array) -> tuple[Array, Array, float]:
    """What is left of w beside the orthonormal rows of `basis`, its overlaps with them, and its length."""
    overlaps = (basis @ w.conj()).conj()
    w = w - overlaps @ basis
    again = (basis @ w.conj()).conj()
    w -= again @ basis
    return w, overlaps + again, float(np.vdot(w, w).real ** 0.5)


def _reorder(form: Array, vectors: Array, first: Array) -> tuple[Array, Array]:
    form, vectors, *_ = lapack.ztrsen(first, form, vectors, job="N")
    return form, vectors


def slow_subspace(
    apply: Callable[[Array], Array], start: Array, length: float, cutoff: float, size: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Orthonormal rows that span the modes with |e^{Lλ}| > cutoff, and T on them, by the Krylov-Schur method.

    One Krylov space holds one copy of a repeated eigenvalue. So once the slow modes have converged, the search starts
    again from a random vector beside them, and it ends when that brings no more.
    """
    n = len(start)
    tolerance = max(cutoff, 1e-13) * size
    basis = (start / np.linalg.norm(start))[None]
    H = np.zeros((1, 0), complex)
    found = m = 0
    fresh = False
    for restart in range(2000):
        kept = H.shape[1]
        width = min(n, max(2 * m + 30 + restart // 5, kept + 10))
        basis = np.vstack([basis, np.empty((width - kept, n), complex)])
        H = np.pad(H, (0, width - kept))
        for j in range(kept, width):
            w, H[: j + 1, j], height = orthogonalise(apply(basis[j]), basis[: j + 1])
            if height > 1e-14 * size and j + 1 < n:
                H[j + 1, j] = height
            else:
                w, _, height = orthogonalise(noise(rng, n), basis[: j + 1])
            basis[j + 1] = w / (height or 1)
        form, vectors = linalg.schur(H[:width], output="complex", check_finite=False)
        m, edge = slow_count(form.diagonal(), length, cutoff)
        if m > _MOST_MODES:
            raise NumericalError(
                f"more than {_MOST_MODES} modes of the transfer matrix are slow, so the ring is short for this "
                "bond dimension; use a smaller one, or engine='dense'"
            )
        keep = min(m + (width - m) // 3 + 1, width)
        rank = np.sort(form.diagonal().real)[::-1]
        for bound in (rank[keep - 1], rank[min(m, width - 1)], edge):
            form, vectors = _reorder(form, vectors, form.diagonal().real >= bound)
        residuals = H[width] @ vectors
        if width == n:
            return vectors[:, :m].T @ basis[:width], form[:m, :m]
        # The first fast mode must be located well enough to be sure that it is fast.
        margin = np.log(cutoff) / length - form[m, m].real + 1 / length if m < width else 0
        done = m < width and np.linalg.norm(residuals[:m]) < tolerance and abs(residuals[m]) < 1e-2 * margin
        rows = vectors[:, : m if done else keep].T @ basis[:width]
        if done and fresh and m == found:
            return rows, form[:m, :m]
        if done:
            w, _, height = orthogonalise(noise(rng, n), rows)
            basis, H = np.vstack([rows, w / height]), np.vstack([form[:m, :m], np.zeros(m)])
            found, fresh = m, True
        else:
            basis, H = np.vstack([rows, basis[width]]), np.vstack([form[:keep, :keep], residuals[:keep]])
    raise NumericalError("the slow modes of the transfer matrix did not converge; use engine='dense'")
