"""The Gauss-Newton matrix of a weighted sum of levels, with every level's B eliminated.

The squares at the junction couple W to each Y_j, and their block in Y_j is the same for all levels. What remains for W
and the flux split is the weighted sum of the levels' Schur complements.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from .._base.arrays import Array, dag
from .._state.cmps import Tangent, retract
from .forms import combine
from .levels import Levels
from .preconditioner import _DAMPING, _SQUARES_FLOOR, _cholesky, _floored


class Squares:
    """The squared words of one Hamiltonian's levels. `matrix` acts on W, and in its last row on the flux split."""

    def __init__(self, at: Levels) -> None:
        functional, D = at.functional, at.states[0].bond_dim
        form, n, floor, energy = functional.form, D * D, functional.least_weight / D, at.particle_energy
        self._at, self._by_split = at, functional.free_split * at.by_split.reshape(len(at.weights), -1, n)
        if at.real:
            self._by_split = self._by_split.real
        self._squares = {
            word: coefficient * _floored(at.environment(word < form.bulk.stop, power), _SQUARES_FLOOR * floor)
            for word, (coefficient, power) in enumerate(
                zip(functional.hamiltonian.real.diagonal(), form.powers.tolist(), strict=True)
            )
            if coefficient > 0 and power
        }
        self.matrix = np.zeros((n + 1, n + 1), float if at.real else complex)
        self.matrix[:n, :n] = _DAMPING[0] * energy * _floored(at.environment(True, 1), floor)
        by_Y, block = {}, _DAMPING[1] * energy * _floored(at.environment(False, 0), floor)
        for word, N in self._squares.items():
            if word < form.bulk.stop:
                self._add(0, word, 1.0)
            else:
                by_Y[word] = form.jacobian(at.mixing[0, word], at.products[0], "Y", real=at.real)
                block += by_Y[word].adjoint_times(by_Y[word].after(N))

        self._factor, self._couplings = _cholesky(block), []
        for level, weight in enumerate(at.weights):
            coupling = np.zeros_like(self.matrix[:n])
            for word, J in by_Y.items():
                half = self._add(level, word, weight)
                coupling[:, :n] += J.adjoint_times(half[0])
                coupling[:, n] += J.adjoint_times(np.outer(half[1], np.eye(1, n)))[:, 0] if half[1].any() else 0
            coupling = solve_triangular(self._factor._lower, coupling.conj(), lower=True, check_finite=False).conj()
            self.matrix -= weight * dag(coupling) @ coupling
            self._couplings.append(coupling)

    def _add(self, level: int, word: int, weight: float) -> tuple[Array, Array]:
        """Add J†NJ for one word, and return NJ, in its parts for W and for the split."""
        at, N, by_split = self._at, self._squares[word], self._by_split[level, word]
        J = at.functional.form.jacobian(at.mixing[0, word], at.products[level], "W", real=at.real)
        half, column = J.after(N), N @ by_split
        self.matrix[:-1, :-1] += weight * J.adjoint_times(half)
        self.matrix[:-1, -1] += weight * (by_split.conj() @ half).conj()
        self.matrix[-1, -1] += weight * np.vdot(by_split, column)
        return half, column

    def strain(self, step: Tangent) -> tuple[float, Array]:
        """Σ c‖e‖², where e is what a step adds to a word beyond first order, and its gradient in W and the split."""
        at, form, shape = self._at, self._at.functional.form, step.W.shape
        x = np.append(step.W, step.bulk_flux)
        total, pull = 0.0, np.zeros_like(x)
        for level, (weight, state, coupling) in enumerate(zip(at.weights, at.states, self._couplings, strict=True)):
            own = Tangent(step.W, -self._factor.solve(coupling @ x).reshape(shape), bulk_flux=step.bulk_flux)
            moved, products, by_split = retract(state, own), at.products[level], self._by_split[level]
            mixing = form.mixing(moved, at.functional.model.flux)[0] if step.bulk_flux else at.mixing[0]
            excess = combine(mixing, form.multiply(moved)) - combine(at.mixing[0], form.push_forward(products, own))
            excess = (excess - at.words[level]).reshape(len(excess), -1) - step.bulk_flux * by_split
            images = np.zeros_like(excess)
            for word, N in self._squares.items():
                images[word] = N @ (excess[word].real if at.real else excess[word])
            Q, R, Y = form.pull_back(products, combine(dag(at.mixing[0]), images.reshape(-1, *shape)))
            gradient = np.append(R - state.R @ Q, np.vdot(by_split, images))
            pull += weight * (gradient - dag(coupling) @ self._factor.solve(Y.ravel(), adjoint=True))
            total += weight * np.vdot(excess, images).real
        return float(total), pull


class Reduced:
    """The curvature in W and the flux split, for the levels of several Hamiltonians with their shares."""

    def __init__(self, members: list[Levels], shares: list[float]) -> None:
        self._parts = [(share, Squares(at)) for share, at in zip(shares, members, strict=True)]
        H = np.sum([share * squares.matrix for share, squares in self._parts], axis=0)
        self._factor, corner = _cholesky(H[:-1, :-1]), H[-1, -1].real
        self._border, self._scale = self._factor.solve(H[:-1, -1], adjoint=True), 0.0
        if corner > 0:
            self._scale = max(corner - np.vdot(self._border, self._border).real, 1e-9 * corner) ** -0.5

    def whiten(self, gradient: Tangent) -> Tangent:
        W = self._factor.solve(gradient.W.ravel(), adjoint=True)
        split = self._scale * float(gradient.bulk_flux - np.vdot(self._border, W).real)
        return Tangent(W.reshape(gradient.W.shape), np.zeros_like(gradient.Y), bulk_flux=split)

    def unwhiten(self, step: Tangent) -> Tangent:
        split = self._scale * step.bulk_flux
        W = self._factor.solve(step.W.ravel() - split * self._border)
        return Tangent(W.reshape(step.W.shape), np.zeros_like(step.Y), bulk_flux=split)

    def strain(self, step: Tangent) -> tuple[float, Tangent]:
        strains = [(share, *squares.strain(step)) for share, squares in self._parts]
        pull = np.sum([share * pull for share, _, pull in strains], axis=0)
        gradient = Tangent(pull[:-1].reshape(step.W.shape), np.zeros_like(step.Y), bulk_flux=float(pull[-1].real))
        return sum(share * strain for share, strain, _ in strains), gradient
