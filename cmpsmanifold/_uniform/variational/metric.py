"""The metric G of the tangent space, ⟨Φ(u)|(1 − |Ψ⟩⟨Ψ|)|Φ(v)⟩ = u†Gv in the normalised, projected state.

A tangent (W, Y) changes the ket of T by X = V⊗1 + z W⊗R̄, with V = −R†W. With M = B⊗B̄ and X̄ for the bra's change:

    Z ⟨Φ(u)|Φ(v)⟩ = Tr[M (Φ₂[X_v, X̄_u] + Φ₂[X̄_u, X_v] + z Φ[W_v⊗W̄_u])]
                  + Tr[Y_v⊗B̄ Φ[X̄_u]] + Tr[B⊗Ȳ_u Φ[X_v]] + Tr[Y_v⊗Ȳ_u e^{LT}]

In a mixture, X is a sum over the species, each with its own phase z. A *vector* here is each species' W and then Y,
flattened row by row: 2D² complex numbers for one species.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._base.arrays import Array, dag, stacked, summed
from ..._base.errors import NumericalError
from ..state.cmps import CMPS, is_real
from ..state.tangent import Tangent, steps_of, tangent_of
from ..transfer import Engine, Environment, Insertion, Propagator, phases_of
from ..transfer.calculus import _CLOSE, CONDITION_LIMIT, Diagonal, _close_kernel, divided
from ..transfer.stationary import stationary
from .ensembles import Projection, boundary, checked_norm, density

_DIRECT_UP_TO = 6
_EXPLICIT_UP_TO = 12


def flatten(tangent: Tangent, state: CMPS | None = None) -> Array:
    """The vector of a tangent. That of a mixture needs its state."""
    W = tangent.W if state is None else steps_of(state, tangent)[0]
    return np.concatenate([W, tangent.Y], axis=None)


def unflatten(vector: Array, state: CMPS) -> Tangent:
    """The tangent of a vector."""
    return tangent_of(vector[: state.R.size].reshape(state.R.shape), vector[state.R.size :].reshape(state.B.shape))


def _charges(state: CMPS, projection: Projection) -> Array:
    """The power of z in the drift of T, and in each species' jump."""
    return np.append(0, np.broadcast_to(projection.charges, len(state.bulk_fluxes)))


def _complete(known: object, sectors: int, size: int) -> Propagator | None:
    """A propagator, if it holds every mode of T in so many sectors, and they are well conditioned."""
    if not isinstance(known, Propagator) or type(known.calculus) is not Diagonal:
        return None
    whole = known.left.shape == (sectors, size, size) and known.right.any(2).all()
    return known if whole and np.linalg.norm(known.left, axis=2).max() < CONDITION_LIMIT else None


class _Ring:
    """e^{LT}, Φ[M] and the norm Z of a state, in some sectors of a projection."""

    def __init__(
        self, state: CMPS, projection: Projection, sectors: tuple[Array, Array], engine: Engine, known: object = None
    ) -> None:
        self.phases, self.weights = sectors
        if not all(np.abs(matrix).max() < 1e100 for matrix in (state.Q, state.B)):
            raise NumericalError("the state's matrices overflow")
        try:
            known = _complete(known, len(self.phases), state.Q.size)
            self.propagator = known or engine(state, self.phases, charges=projection.charges)
        except np.linalg.LinAlgError as error:
            raise NumericalError(f"the transfer matrix could not be decomposed: {error}") from error
        M = boundary(state, self.phases)
        norm = float((self.weights @ self.propagator.exponential.trace(M)).real)
        self.norm = checked_norm(norm, float(np.vdot(state.B, state.B).real), state, projection)
        self.boundary = self.propagator.lift(M)
        self.around = self.propagator.first(self.boundary)


def _second_differences(x: Array, F: Array) -> Array:
    """The second divided differences of exp at (x_a, x_c, x_b), indexed [sector, a, c, b], from the first ones."""
    gap = x[:, :, None] - x[:, None, :]
    close = np.abs(gap) < _CLOSE
    kernel = (F[:, :, None, :] - F[:, None, :, :]) * (1 / np.where(close, 1, gap))[..., None]
    s, a, c = np.nonzero(close)
    kernel[s, a, c] = _close_kernel(x[s, a], x[s], x[s, c], F[s, a], F[s, a, c])
    return kernel


def _pairs(first: Array, second: Array) -> Array:
    """first_a second_b for all pairs of matrices, indexed [sector, a, b, entry]."""
    s, n, D, _ = first.shape
    products = first.reshape(s, n * D, D) @ second.transpose(0, 2, 1, 3).reshape(s, D, n * D)
    return products.reshape(s, n, D, n, D).transpose(0, 1, 3, 2, 4).reshape(s, n, n, n)


def _ordered(state: CMPS, z: Array, weights: Array, x: Array, r: Array, l: Array) -> Array:
    """Σ_s w_s Tr[M Φ₂[X, X̄] + Y⊗B̄ Φ[X̄]] in T's eigenbasis, with a row for each W̄ and a column for each W and Y."""
    B, L = state.B, state.length
    s, n = x.shape
    species, lT, rT = (
        list(zip(z.T[..., None, None, None], stacked(state.R), strict=True)),
        l.swapaxes(2, 3),
        r.swapaxes(2, 3),
    )
    F = divided(x[:, :, None], x[:, None, :])
    M = (B @ r @ dag(B)).reshape(s, n, n) @ l.reshape(s, n, n).swapaxes(1, 2)  # [a, c] = l_c M r_a
    kernel = _second_differences(x, F) * (L * L * weights[:, None, None] * M)[..., None]
    ket = np.concatenate([_pairs(z * (l @ R.conj()) - R.conj() @ l, rT) for z, R in species], 3)
    by_W = np.ascontiguousarray(kernel.transpose(0, 3, 2, 1)) @ ket.swapaxes(1, 2)
    by_Y = (L * weights[:, None, None] * F)[..., None] * _pairs(l @ B.conj(), rT).swapaxes(1, 2)
    bra = np.concatenate([_pairs(z * (lT @ R) - R @ lT, r) for z, R in species], 3).reshape(s * n * n, -1).T
    return np.hstack([bra @ by_W.reshape(s * n * n, -1), bra @ by_Y.reshape(-1, n)])


def gram(state: CMPS, projection: Projection, known: object = None) -> Array:
    """G as a Hermitian matrix, at O(D⁸) time and O(D⁶) memory. It is real if the state is.

    `known` is the propagator of an evaluation at the same Q and R, which saves diagonalising T if it has every mode.
    """
    D, n, R, B = state.bond_dim, state.bond_dim**2, stacked(state.R), state.B
    ring = _Ring(state, projection, projection.half, Engine("dense"), known)
    propagator = ring.propagator
    if not isinstance(propagator.calculus, Diagonal):  # T is close to defective
        return Metric(state, projection, Engine("dense"))._by_columns()

    # The modes of the sector z̄ are the adjoints of those of z.
    phases, weights = projection.whole
    mirrored = ring.phases.imag != 0
    x = state.length * propagator.calculus.values
    x = np.concatenate([x, x[mirrored].conj()])
    r, l = (modes.reshape(-1, n, D, D) for modes in (propagator.right, propagator.left))
    r, l = (np.concatenate([modes, dag(modes[mirrored])]) for modes in (r, l))
    m, charges, z = R.size, _charges(state, projection), phases_of(phases, projection.charges, len(R))
    G = np.zeros((m + n, m + n), complex)
    batch = max(1, 2**14 // n**3)
    for start in range(0, len(phases), batch):
        G[:m] += _ordered(state, *(part[start : start + batch] for part in (z, weights, x, r, l)))
    G += dag(G)
    for start, charge in zip(range(0, m, n), charges[1:], strict=True):
        G[start : start + n, start : start + n] += projection.matrix(ring.around, charge)
    G[m:, m:] += projection.matrix(propagator.exponential, 0)
    by_T = projection.contract(ring.around, np.array([np.eye(D), *R]), charges, real=False)
    overlaps = np.concatenate([(by_T[1:] - R @ by_T[0]).ravel(), G[m:, m:] @ B.ravel()]) / ring.norm
    G = G / ring.norm - np.outer(overlaps, overlaps.conj())
    return G.real.astype(complex) if is_real(state) else G


class Metric:
    """G at one state. Products with it share the state's propagator, and take the memory of a gradient."""

    def __init__(self, state: CMPS, projection: Projection, engine: Engine, known: object = None) -> None:
        self.state, self._projection, self._engine, self._known = state, projection, engine, known
        self._real = is_real(state)

    @cached_property
    def _ring(self) -> _Ring:
        return _Ring(self.state, self._projection, self._projection.whole, self._engine)

    @cached_property
    def _matrix(self) -> Array:
        return gram(self.state, self._projection, self._known)

    def _by_columns(self) -> Array:
        G = np.array([self.apply(unit) for unit in np.eye(self.state.R.size + self.state.B.size, dtype=complex)]).T
        return (G + dag(G)) / 2

    def _like(self, source: Array, result: Array) -> Array:
        return result.real.astype(complex) if self._real and not source.imag.any() else result

    def _contract(self, environment: Environment, ket: Array, power: int) -> Array:
        return environment.contract(ket[None], (self._ring.weights * self._ring.phases**power)[:, None])[0]

    def apply(self, vector: Array) -> Array:
        """G times a vector."""
        ring, R, B, charges = self._ring, stacked(self.state.R), self.state.B, _charges(self.state, self._projection)
        propagator, one, contract = ring.propagator, np.eye(len(B)), self._contract
        W, Y = vector[: R.size].reshape(R.shape), vector[R.size :].reshape(B.shape)
        X = Insertion(np.array([-summed(R, W), *W]), np.array([one, *R]), charges, ring.phases)
        overlap = ring.weights @ ring.around.trace(X) + np.vdot(B, contract(propagator.exponential, Y, 0))
        Y = Y - overlap / ring.norm * B  # which takes |Ψ⟩ out of |Φ⟩
        lifted = propagator.lift(X)
        by_T = propagator.second(ring.boundary, lifted, Insertion(Y[None], B[None], np.zeros(1, int), ring.phases))
        jumps = [contract(by_T, R[a], g) + contract(ring.around, W[a], g) for a, g in enumerate(charges[1:])]
        by_W = jumps - R @ contract(by_T, one, 0)
        by_Y = contract(propagator.first(lifted), B, 0) + contract(propagator.exponential, Y, 0)
        return self._like(vector, np.concatenate([by_W.ravel(), by_Y.ravel()]) / ring.norm)

    @cached_property
    def _scales(self) -> Array:
        """The entries of S for each W and for Y, which make a regularisation free of units."""
        state = self.state
        return np.append(state.length + 0 * state.bulk_fluxes, state.bond_dim / np.vdot(state.B, state.B).real)

    def solve(self, source: Array, regularisation: float, tolerance: float) -> Array:
        """The vector u with (G + δS) u = source. Where G fits, iterate only for as long as building it would take."""
        D = self.state.bond_dim
        fits = D <= _EXPLICIT_UP_TO and self._engine.name != "slow-modes"
        if D > _DIRECT_UP_TO or not fits:
            solution = self._iterative(source, regularisation, tolerance, D**4 // 100 if fits else 200 + 40 * D * D)
            if solution is not None:
                return solution
            if not fits:
                raise NumericalError("the solve with the metric did not converge; raise regularisation or tolerance")
        return self._like(source, self._direct(source, regularisation))

    def _direct(self, source: Array, regularisation: float) -> Array:
        root = np.repeat(self._scales**-0.5, self.state.B.size)
        G = self._matrix * np.outer(root, root)
        _, solution, failed = lapack.zposv(G + regularisation * np.eye(len(G)), root * source)
        if failed:  # rounding has made an eigenvalue negative, and so tells how large the shift must be
            values, vectors = np.linalg.eigh(G)
            solution = vectors @ (dag(vectors) @ (root * source) / (values + max(regularisation, -2 * values[0])))
        return root * solution

    def _densities(self) -> Array:
        """The right density matrices r for each W and for Y. On a long ring G(W, Y) ≈ (W r₀, Y r₁)."""
        ring = self._ring
        places = [(ring.around, charge) for charge in _charges(self.state, self._projection)[1:]]
        places.append((ring.propagator.exponential, 0))
        sectors = ring.phases, ring.weights
        return np.array([density(*place, sectors, real=self._real) for place in places]) / ring.norm

    def _iterative(self, source: Array, regularisation: float, tolerance: float, steps: int) -> Array | None:
        """Conjugate gradients, preconditioned with the density matrices, or None if `steps` are too few."""
        from scipy.sparse.linalg import LinearOperator, cg

        D, size = self.state.bond_dim, len(source)
        values, vectors = np.linalg.eigh(self._densities())
        roots = vectors * (np.abs(values) + regularisation * self._scales[:, None])[:, None] ** -0.5 @ dag(vectors)
        shift = regularisation * np.repeat(self._scales, D * D)

        def whiten(vector: Array) -> Array:
            return (vector.reshape(-1, D, D) @ roots).ravel()

        def product(vector: Array) -> Array:
            step = whiten(vector)
            return whiten(self.apply(step) + shift * step)

        operator = LinearOperator((size, size), matvec=product, dtype=complex)
        solution, failed = cg(operator, whiten(source), rtol=tolerance, maxiter=steps)
        return None if failed else self._like(source, whiten(solution))


class LineMetric(Metric):
    """On the infinite line the left gauge leaves G(W, Y) = (ℓ W r, 0), with the density matrix r, for a length ℓ."""

    def __init__(self, state: CMPS, length: float) -> None:
        self.state, self._length, self._real = state, length, is_real(state)
        try:
            r = stationary(state.Q, state.R, length, split=self._real).right.reshape(state.Q.shape)
        except np.linalg.LinAlgError as error:
            raise NumericalError(f"the transfer matrix could not be decomposed: {error}") from error
        self._weights, self._levels = np.linalg.eigh(r / r.trace())

    def _times(self, vector: Array, factors: Array) -> Array:
        W = vector[: self.state.R.size].reshape(self.state.R.shape) @ (self._levels * factors @ dag(self._levels))
        return self._like(vector, np.append(W, 0 * self.state.B))

    def apply(self, vector: Array) -> Array:
        return self._times(vector, self._length * self._weights)

    def solve(self, source: Array, regularisation: float, tolerance: float) -> Array:
        return self._times(source, 1 / (self._length * (np.abs(self._weights) + regularisation)))
