"""The change of gauge that brings a cMPS to Q + Q† + R†R = 0."""

import numpy as np

from ..._base.arrays import Array, dag, stacked, summed

_DENSE_UP_TO = 16
_DENSE_AT_NEED_UP_TO = 32
_SWELLING = 1e4


def _violation(Q: Array, R: Array) -> float:
    size = np.linalg.norm(Q) + np.linalg.norm(R) ** 2
    return float(np.linalg.norm(Q + dag(Q) + summed(R, R)) / size) if size else 0.0


def adjoint_transfer(Q: Array, R: Array) -> Array:
    """The matrix of l → Q†l + lQ + R†lR."""
    T = np.sum([dag(X)[:, None, :, None] * X.T[None, :, None, :] for X in stacked(R)], axis=0)
    np.einsum("ikjk->kij", T)[:] += dag(Q)
    np.einsum("kikj->kij", T)[:] += Q.T
    return T.reshape(Q.size, Q.size)


def _by_inverse_iteration(Q: Array, R: Array, B: Array) -> tuple[Array, Array, Array] | None:
    """The left gauge, if a few steps of Noda's iteration reach it by a well-conditioned change.

    The top eigenvalue σ of Q + Q† + R†R bounds λ from above. So l = (σ − T†)⁻¹ 1 is positive, and a better gauge.
    """
    one = change = np.eye(len(Q))
    for _ in range(30):
        Q = Q - np.linalg.eigvalsh(Q + dag(Q) + summed(R, R))[-1] / 2 * one
        if _violation(Q, R) < 1e-12:
            return (Q - dag(Q) - summed(R, R)) / 2, R, B
        margin = 1e-12 * (np.linalg.norm(Q) + np.linalg.norm(R) ** 2)
        l = np.linalg.solve(adjoint_transfer(Q - margin * one, R), -one.ravel()).reshape(one.shape)
        weights, basis = np.linalg.eigh(l + dag(l))
        if not weights[0] > 1e-10 * weights[-1]:
            return None
        g, inverse = _roots(weights, basis)
        Q, R, B = (g @ X @ inverse for X in (Q, R, B))
        if np.linalg.cond(change := g @ change) > 1e4:
            return None
    return None


def _roots(weights: Array, basis: Array) -> tuple[Array, Array]:
    """g and g⁻¹, where g² is a multiple of the matrix with these eigenvalues and eigenvectors."""
    root = np.sqrt(weights / weights[-1])
    return basis * root @ dag(basis), basis / root @ dag(basis)


def _fixed_point(Q: Array, R: Array) -> tuple[float, Array]:
    """The leading eigenvalue of l → Q†l + lQ + R†lR, and the part of the identity that belongs to it."""
    from scipy import linalg
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    D = len(Q)
    one = np.eye(D, dtype=Q.dtype)
    size = 2 * np.linalg.norm(Q, 2) + sum(np.linalg.norm(X, 2) ** 2 for X in stacked(R))
    if D > _DENSE_UP_TO:

        def apply(vector: Array) -> Array:
            l = vector.reshape(D, D)
            return ((dag(Q) @ l + l @ Q + summed(R, l @ R)) / size + l).ravel()

        try:
            operator = LinearOperator((D * D, D * D), matvec=apply, dtype=Q.dtype)
            values, vectors = eigs(operator, k=1, which="LR", v0=one.ravel(), ncv=60, maxiter=500)
        except ArpackError:
            pass
        else:
            l = vectors.reshape(D, D) / np.trace(vectors.reshape(D, D))
            return float((values[0].real - 1) * size), l if np.iscomplexobj(Q) else l.real
    T = adjoint_transfer(Q, R)
    leading = float(np.linalg.eigvals(T).real.max())
    factors = linalg.lu_factor(T - (leading + 1e-11 * size) * np.eye(D * D))
    l = one
    for _ in range(3):  # inverse iteration from the identity stays positive, even in a degenerate space
        l = linalg.lu_solve(factors, l.ravel()).reshape(D, D)
        l = l / np.trace(l)
    return leading, l


def left_gauge(Q: Array, R: Array, B: Array) -> tuple[Array, Array, Array]:
    """g X g⁻¹ for X = Q − λ/2, R, B, where l = g†g solves Q†l + lQ + R†lR = λl. R and B may be stacks.

    Real matrices stay real. If l is singular there is no such gauge, and only the shift by λ/2 is made. Rounding can
    hide that l is singular; then g swells B, and the norm would be lost in it.
    """
    if _violation(Q, R) < 1e-12:
        return Q, R, B
    if not (Q.imag.any() or R.imag.any()):
        Q, R = Q.real, R.real
    if len(Q) <= _DENSE_UP_TO and (found := _by_inverse_iteration(Q, R, B)):
        return found
    one, own = np.eye(len(Q)), None
    for _ in range(4):  # a badly conditioned gauge needs more than one pass
        leading, l = _fixed_point(Q, R)
        Q = Q - leading / 2 * one
        own = own or (Q, R, B)
        weights, basis = np.linalg.eigh((l + dag(l)) / 2)
        if not weights[0] > 1e-15 * weights[-1]:
            # Of a repeated eigenvalue, ARPACK may return a vector that is not positive.
            retry = _DENSE_UP_TO < len(Q) <= _DENSE_AT_NEED_UP_TO and _by_inverse_iteration(Q, R, B)
            return retry or own
        g, inverse = _roots(weights, basis)
        Q, R, B = (g @ X @ inverse for X in (Q, R, B))
        if np.abs(B).max() > _SWELLING * np.abs(own[2]).max():
            return own
        if _violation(Q, R) < 1e-12:
            return (Q - dag(Q) - summed(R, R)) / 2, R, B
    return Q, R, B
