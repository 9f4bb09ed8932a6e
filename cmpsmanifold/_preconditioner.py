"""Approximate inverses of the objective's Hessian.

The energy is a sum of squares c‖word‖², each weighted by its environment N. With J = ∂word/∂(W, Y), the Gauss-Newton
matrix Σ c J†NJ holds everything stiff: the kinetic energy, the interaction and the junction's penalty. The local metric
N, times an energy, stands in for the rest, and damps the steps in directions that the state hardly uses yet.
"""

from typing import Protocol

import numpy as np
from scipy import linalg

from ._arrays import Array, dag
from ._forms import combine
from ._functional import Evaluation
from ._state import Tangent

_EXPLICIT_UP_TO = 36
_DAMPING = 3.0, 10.0  # of W and of Y, in units of the energy per particle
_SQUARES_FLOOR = 1e-3  # least weight of a direction in the squares, relative to that in the damping


class _Inverse(Protocol):
    def __call__(self, gradient: Tangent) -> Tangent: ...


def _jacobian(at: Evaluation, word: int, real: bool) -> Array:
    """∂word/∂W, and beside it ∂word/∂Y at the junction."""
    state, form, D = at.state, at.form, at.state.bond_dim
    matrices = {"Q": state.Q, "R": state.R, "B": state.B}
    pairs: tuple[list[tuple[Array, Array]], ...] = [], []
    for letters, coefficient in zip(form.products, at.mixing[0][word], strict=True):
        after = np.eye(D, dtype=complex)
        for k in reversed(range(len(letters) if coefficient else 0)):
            before = coefficient * at.products[form.products.index(letters[:k])]
            pairs[letters[k] == "B"].append((-before @ dag(state.R) if letters[k] == "Q" else before, after))
            after = matrices[letters[k]] @ after
    blocks = []
    for pair in pairs[: 1 + (word >= form.bulk.stop)]:
        stack: Array = np.array(pair).reshape(-1, 2, D * D)
        stack = stack.real if real else stack
        blocks.append((stack[:, 0].T @ stack[:, 1]).reshape(D, D, D, D).transpose(0, 3, 1, 2).reshape(D * D, -1))
    return np.hstack(blocks)


def _environment(at: Evaluation, bulk: bool, power: int, floor: float) -> Array:
    N = at.projection.matrix(at.around if bulk else at.propagator.exponential, power) / at.norm
    N = np.ascontiguousarray(N.real) if at.real else N
    N[np.diag_indices_from(N)] += floor * abs(np.trace(N)) / at.state.bond_dim
    return N


class _GaussNewton:
    """The Cholesky factor of the damped Gauss-Newton matrix, at O(D⁶)."""

    def __init__(self, at: Evaluation) -> None:
        form, n, floor = at.form, at.state.bond_dim**2, at.functional.least_weight
        H = np.zeros((2 * n, 2 * n), float if at.real else complex)
        for block, bulk, damping in zip((H[:n, :n], H[n:, n:]), (True, False), _DAMPING, strict=True):
            block += damping * at.particle_energy * _environment(at, bulk, int(bulk), floor)

        # The flux split is one more, real coordinate: a border of the matrix.
        self._free = at.functional.free_split
        by_split = combine(at.mixing[1] - at.mixing[2], at.products).reshape(-1, n)
        border, corner = np.zeros(2 * n, complex), 0.0
        for word, coefficient in enumerate(at.functional.hamiltonian.real.diagonal()):
            if coefficient > 0 and form.powers[word]:
                N = coefficient * _environment(at, word < form.bulk.stop, form.powers[word], _SQUARES_FLOOR * floor)
                J = _jacobian(at, word, at.real)
                weighted, size = dag(J) @ N, J.shape[1]
                H[:size, :size] += weighted @ J
                if self._free:
                    border[:size] += weighted @ by_split[word]
                    corner += np.vdot(by_split[word], N @ by_split[word]).real
        self._factor = _cholesky(H)
        if self._free:
            self._response = self._solve(border)
            self._stiffness = max(corner - np.vdot(border, self._response).real, 1e-9 * corner)

    def _solve(self, vector: Array) -> Array:
        if np.iscomplexobj(self._factor):
            return linalg.lapack.zpotrs(self._factor, vector)[0]
        parts = linalg.lapack.dpotrs(self._factor, vector.view(float).reshape(-1, 2))[0]
        return parts[:, 0] + 1j * parts[:, 1]

    def __call__(self, gradient: Tangent) -> Tangent:
        vector = np.concatenate([gradient.W, gradient.Y], axis=None)
        step, split = self._solve(vector), 0.0
        if self._free:
            split = (gradient.bulk_flux - np.vdot(self._response, vector).real) / self._stiffness
            step -= split * self._response
        W, Y = step.reshape(2, *gradient.W.shape)
        return Tangent(W, Y, bulk_flux=float(split))


def _cholesky(H: Array) -> Array:
    """Rounding can leave H slightly indefinite; then its diagonal is raised."""
    diagonal, shift = np.abs(H.diagonal()) + 1e-300, 1e-13
    while True:
        H[np.diag_indices_from(H)] += shift * diagonal
        try:
            return np.asfortranarray(linalg.cholesky(H))
        except linalg.LinAlgError:
            shift *= 100


class _Kronecker:
    """Multiplies W and Y on the right by the inverse of the reduced right density matrix, at O(D³)."""

    def __init__(self, at: Evaluation) -> None:
        D, (phases, weights) = at.state.bond_dim, at.projection.half
        self._inverses = []
        for environment, power in ((at.around, 1), (at.propagator.exponential, 0)):
            traces = environment.left[:, :, :: D + 1].sum(2) * (weights * phases**power)[:, None]
            r = (traces.ravel() @ environment.right.reshape(-1, D * D)).reshape(D, D)
            r = ((r + dag(r)).real if at.real else r + dag(r)) / (2 * D * at.norm)
            self._inverses.append(np.linalg.inv(r + at.functional.least_weight / 10 * abs(np.trace(r)) * np.eye(D)))
        self._energy = _DAMPING[0] * at.particle_energy
        junction = at.particles / at.state.length / at.functional.junction.epsilon
        self._split = at.functional.free_split / (4 * np.pi**2 * junction) if junction else 0.0

    def __call__(self, gradient: Tangent) -> Tangent:
        W, Y = (X @ inverse / self._energy for X, inverse in zip((gradient.W, gradient.Y), self._inverses, strict=True))
        return Tangent(W, Y, bulk_flux=self._split * gradient.bulk_flux)


class Preconditioner:
    """The better of the two for a state's size, with the spring on ⟨N⟩ added. It serves for `lifetime` iterations."""

    def __init__(self, at: Evaluation) -> None:
        D = at.state.bond_dim
        # On a short ring with exactly N it costs far less than an evaluation, the stiff directions turn fast, and
        # the spring has next to nothing to pull on.
        short = at.projection.sectors > 1 and at.propagator.slow_modes(1e-8) > D * D / 4
        self.lifetime = 1 if short or D > _EXPLICIT_UP_TO else max(6, D // 2, 2 * D - 24)
        self.without_spring: _Inverse = _GaussNewton(at) if D <= _EXPLICIT_UP_TO else _Kronecker(at)
        self._response = None
        if (spring := 2 * at.functional.ensemble.spring) and not short:
            self._response = self.without_spring(at.number_gradient)
            self._share = spring / (1 + spring * at.number_gradient.dot(self._response))

    def __call__(self, gradient: Tangent) -> Tangent:
        step = self.without_spring(gradient)
        return step if self._response is None else step - self._share * self._response.dot(gradient) * self._response
