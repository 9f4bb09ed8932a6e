"""The Gauss-Newton matrix of a weighted sum of levels, with every level's B eliminated.

The squares at the junction couple W to each Y_j, and their block in Y_j is the same for all levels. What remains for
the other variables is the weighted sum of the levels' Schur complements.
"""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .._base.arrays import Array, dag
from .._state.cmps import Tangent, retract, steps_of, tangent_of
from .forms import combine
from .frame import DAMPING, SQUARES_FLOOR, Frame, GaussNewton, floored
from .levels import Levels, UniformLevels
from .shaped.curvature import ShapedGaussNewton
from .shaped.evaluation import ShapedEvaluation


class _Squares:
    """The squared words of one Hamiltonian's levels. `matrix` acts on each species' W, and then on each flux split."""

    def __init__(self, at: UniformLevels) -> None:
        functional, D = at.functional, at.states[0].bond_dim
        form, n, floor, energy = functional.form, D * D, functional.least_weight / D, at.particle_energy
        self._at, self._Ws = at, [slice(n * kind, n * kind + n) for kind in range(form.species)]
        m, self._free = n * form.species, form.species * functional.free_split
        by_split = at.by_split[: self._free].reshape(self._free, len(at.weights), len(form.words), n)
        self._by_split = np.moveaxis(by_split.real if at.real else by_split, 0, -1)
        self._squares = {
            word: coefficient * floored(at.environment(word < form.bulk.stop, power), SQUARES_FLOOR * floor)
            for word, (coefficient, power) in enumerate(
                zip(functional.hamiltonian.real.diagonal(), form.powers.tolist(), strict=True)
            )
            if coefficient > 0 and power
        }
        self.matrix = np.zeros((m + self._free,) * 2, float if at.real else complex)
        for W, charge in zip(self._Ws, itertools.cycle(functional.ensemble.projection.charges)):
            self.matrix[W, W] = DAMPING[0] * energy * floored(at.environment(True, charge), floor)
        by_Y, block = {}, DAMPING[1] * energy * floored(at.environment(False, 0), floor)
        for word, N in self._squares.items():
            if word < form.bulk.stop:
                self._add(0, word, 1.0)
            else:
                by_Y[word] = form.jacobian(at.mixing[0, word], at.products[0], "Y", real=at.real)
                block += by_Y[word].adjoint_times(by_Y[word].after(N))

        self._frame, self._couplings = Frame(block, np.zeros((n, 0)), np.zeros((0, 0))), []
        upper = self._frame.factors()[0]
        for level, weight in enumerate(at.weights):
            coupling = np.zeros_like(self.matrix[:n])
            for word, J in by_Y.items():
                for columns, half in self._add(level, word, weight):
                    square = np.pad(half, ((0, 0), (0, -half.shape[1] % n)))
                    product = np.hstack([J.adjoint_times(part) for part in np.hsplit(square, square.shape[1] // n)])
                    coupling[:, columns] += product[:, : half.shape[1]]
            coupling = solve_triangular(upper, coupling, trans="C", check_finite=False)
            self.matrix -= weight * dag(coupling) @ coupling
            self._couplings.append(coupling)
        self.blocks = self.matrix[:m, :m], self.matrix[:m, m:].astype(complex), self.matrix[m:, m:].real

    def _add(self, level: int, word: int, weight: float) -> list[tuple[slice, Array]]:
        """Add J†NJ for one word, and return the columns of NJ: those of each W, and those of the splits."""
        at, N, by_split = self._at, self._squares[word], self._by_split[level, word]
        jacobian = functools.partial(at.functional.form.jacobian, at.mixing[0, word], at.products[level], real=at.real)
        blocks = [(W, J) for kind, W in enumerate(self._Ws) if (J := jacobian("W", kind=kind))]
        halves, splits = [(W, J.after(N)) for W, J in blocks], slice(self._Ws[-1].stop, None)
        for columns, half in halves:
            for rows, J in blocks:
                self.matrix[rows, columns] += weight * J.adjoint_times(half)
            self.matrix[columns, splits] += weight * dag(half) @ by_split
        self.matrix[splits, splits] += weight * dag(by_split) @ (column := N @ by_split)
        return [*halves, (splits, column)] if column.any() else halves

    def pack(self, tangent: Tangent) -> tuple[Array, Array]:
        W, splits = steps_of(self._at.states[0], tangent)
        return W.ravel(), splits[: self._free]

    def unpack(self, vector: Array, reals: Array) -> Tangent:
        state = self._at.states[0]
        return tangent_of(vector.reshape(state.R.shape), np.zeros_like(state.B), reals)

    def strain(self, vector: Array, reals: Array) -> tuple[float, Array, Array]:
        """Σ c‖e‖², where e is what a step adds to a word beyond first order, and its gradient in W and the splits."""
        at, form, none = self._at, self._at.functional.form, np.zeros(0)
        W, shape, x = vector.reshape(at.states[0].R.shape), at.states[0].B.shape, np.append(vector, reals)
        total, pull = 0.0, np.zeros(len(x), complex)
        for level, (weight, state, coupling) in enumerate(zip(at.weights, at.states, self._couplings, strict=True)):
            Y = -self._frame.unwhiten(coupling @ x, none)[0].reshape(shape)
            moved, products, by_split = (
                retract(state, tangent_of(W, Y, reals)),
                at.products[level],
                self._by_split[level],
            )
            mixing = form.mixing(moved, at.functional.flux)[0] if reals.any() else at.mixing[0]
            linear = combine(at.mixing[0], form.push_forward(products, Tangent(W, Y)))
            excess = combine(mixing, form.multiply(moved)) - linear - at.words[level]
            excess = excess.reshape(len(excess), -1) - by_split @ reals
            images = np.zeros_like(excess)
            for word, N in self._squares.items():
                images[word] = N @ (excess[word].real if at.real else excess[word])
            Q, R, Y = form.pull_back(products, combine(dag(at.mixing[0]), images.reshape(-1, *shape)))
            gradient = np.append(R - state.R @ Q, np.tensordot(images, by_split.conj(), 2))
            pull += weight * (gradient - dag(coupling) @ self._frame.whiten(Y.ravel(), none)[0])
            total += weight * np.vdot(excess, images).real
        return float(total), pull[: len(vector)], pull[len(vector) :].real


class _Eliminated:
    """One shaped level's own Gauss-Newton matrix, with its Y eliminated."""

    def __init__(self, at: ShapedEvaluation) -> None:
        self._own, self._n = ShapedGaussNewton(at), at.state.B.size
        n, (U, C, O) = self._n, self._own.frame.factors()
        self._first, self._across, self._side = U[:n, :n], U[:n, n:], C[:n]
        U, C = U[n:, n:], C[n:]
        self.blocks = dag(U) @ U, dag(U) @ C, (dag(C) @ C).real + O.T @ O

    def pack(self, tangent: Tangent) -> tuple[Array, Array]:
        vector, reals = self._own.pack(tangent)
        return vector[self._n :], reals

    def unpack(self, vector: Array, reals: Array) -> Tangent:
        return self._own.unpack(np.append(np.zeros(self._n), vector), reals)

    def strain(self, vector: Array, reals: Array) -> tuple[float, Array, Array]:
        Y = -solve_triangular(self._first, self._across @ vector + self._side @ reals, check_finite=False)
        total, pull = self._own.strain(self._own.unpack(np.append(Y, vector), reals))
        by_vector, by_reals = self._own.pack(pull)
        taken = solve_triangular(self._first, by_vector[: self._n], trans="C", check_finite=False)
        return total, by_vector[self._n :] - dag(self._across) @ taken, by_reals - (dag(self._side) @ taken).real


class Reduced(GaussNewton):
    """The curvature in everything but B, for the levels of several Hamiltonians with their shares."""

    def __init__(self, members: list[Levels], shares: list[float]) -> None:
        self._parts: list[tuple[float, _Squares | _Eliminated]] = []
        for share, at in zip(shares, members, strict=True):
            if isinstance(at, UniformLevels):
                self._parts.append((share, _Squares(at)))
                continue
            for weight, level in zip(at.weights, at.each, strict=True):
                assert isinstance(level, ShapedEvaluation)
                self._parts.append((share * weight, _Eliminated(level)))
        self.frame = Frame(*self._summed([part.blocks for _, part in self._parts]))

    def _summed(self, rows: list[Any]) -> list[Any]:
        columns = zip(*rows, strict=True)
        return [sum(share * value for (share, _), value in zip(self._parts, row, strict=True)) for row in columns]

    def pack(self, tangent: Tangent) -> tuple[Array, Array]:
        return self._parts[0][1].pack(tangent)

    def unpack(self, vector: Array, reals: Array) -> Tangent:
        return self._parts[0][1].unpack(vector, reals)

    def strain(self, step: Tangent) -> tuple[float, Tangent]:
        total, vector, reals = self._summed([part.strain(*self.pack(step)) for _, part in self._parts])
        return float(total), self.unpack(vector, reals)
