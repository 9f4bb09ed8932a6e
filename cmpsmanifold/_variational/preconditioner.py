"""Approximate inverses S Sᵀ of the objective's Hessian.

The energy is a sum of squares c‖word‖², each weighted by its environment N. With J = ∂word/∂(W, Y), the Gauss-Newton
matrix Σ c J†NJ holds everything stiff: the kinetic energy, the interaction and the junction's penalty. The local metric
N, times an energy, stands in for the rest, and damps the steps in directions that the state hardly uses yet.

S turns smoothly with the stiff directions. Sᵀ *whitens* a gradient.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from .._base.arrays import Array, dag
from .._base.cholesky import Cholesky
from .._base.errors import NumericalError
from .._state.cmps import Tangent, retract
from .forms import combine
from .functional import Evaluation

_SLOPE_SERVES = 3  # further states
_EXPLICIT_UP_TO = 36
_DAMPING = 2.0, 3.0  # of W and of Y, in units of the energy per particle
_STRAIN = 0.3  # the most that a step's curvature may cost, as a share of the fall that it promises
_SQUARES_FLOOR = 1e-3  # least weight of a direction in the squares, relative to that in the damping


def _floored(matrix: Array, floor: float) -> Array:
    matrix = matrix.copy()
    matrix.ravel()[:: len(matrix) + 1] += floor * abs(matrix.trace())
    return matrix


def _cholesky(H: Array) -> Cholesky:
    """Rounding can leave H slightly indefinite; then its diagonal is raised."""
    diagonal = np.abs(H.diagonal()) + 1e-300
    for exponent in range(-13, 30, 2):
        if (factor := Cholesky.of(H, 10.0**exponent * diagonal)) is not None:
            return factor
    raise NumericalError("the state's curvature overflows")


class _GaussNewton:
    """The damped Gauss-Newton matrix, at O(D⁶). Y comes first, so that W's block is that of the best B."""

    def __init__(self, at: Evaluation) -> None:
        form, D = at.form, at.state.bond_dim
        n, floor = D * D, at.functional.least_weight / D
        Y, W = slice(n), slice(n, None)

        @functools.cache
        def environment(bulk: bool, power: int) -> Array:
            return at.projection.matrix(at.around if bulk else at.propagator.exponential, power, real=at.real) / at.norm

        H = np.zeros((2 * n, 2 * n), float if at.real else complex)
        for block, bulk, damping in zip((W, Y), (True, False), _DAMPING, strict=True):
            H[block, block] = damping * at.particle_energy * _floored(environment(bulk, int(bulk)), floor)

        # The flux split is one more, real coordinate: a border of the matrix.
        free = at.functional.free_split
        by_split = combine(at.mixing[1] - at.mixing[2], at.products).reshape(-1, n)
        self._at, self._by_split = at, free * by_split
        self._squares: dict[int, Array] = {}
        border, corner = np.zeros(2 * n, complex), 0.0
        for word, coefficient in enumerate(at.functional.hamiltonian.real.diagonal()):
            if not (coefficient > 0 and form.powers[word]):
                continue
            bulk = word < form.bulk.stop
            N = coefficient * _floored(environment(bulk, form.powers[word]), _SQUARES_FLOOR * floor)
            self._squares[word], done = N, []
            for block, variable in ((Y, "Y"), (W, "W"))[bulk:]:
                J = form.jacobian(at.mixing[0, word], at.products, variable, real=at.real)
                done.append((block, J))
                half = J.after(N)
                if free:
                    border[block] += (by_split[word].conj() @ half).conj()
                for rows, left in done:
                    H[rows, block] += left.adjoint_times(half)
            corner += np.vdot(by_split[word], N @ by_split[word]).real if free else 0.0
        self._factor, self._border, self._scale = _cholesky(H), border, 0.0
        if free:
            self._border = self._factor.solve(border, adjoint=True)
            self._scale = max(corner - np.vdot(self._border, self._border).real, 1e-9 * corner, 1e-300) ** -0.5

    def whiten(self, gradient: Tangent) -> Tangent:
        vector = self._factor.solve(np.concatenate([gradient.Y, gradient.W], axis=None), adjoint=True)
        Y, W = vector.reshape(2, *gradient.W.shape)
        return Tangent(W, Y, bulk_flux=self._scale * float(gradient.bulk_flux - np.vdot(self._border, vector).real))

    def unwhiten(self, step: Tangent) -> Tangent:
        split = self._scale * step.bulk_flux
        vector = self._factor.solve(np.concatenate([step.Y, step.W], axis=None) - split * self._border)
        Y, W = vector.reshape(2, *step.W.shape)
        return Tangent(W, Y, bulk_flux=split)

    def strain(self, step: Tangent) -> tuple[float, Tangent]:
        """Σ c‖e‖², where e is what a step adds to a word beyond first order, and its gradient Σ c J†Ne."""
        at, form, moved = self._at, self._at.form, retract(self._at.state, step)
        mixing = form.mixing(moved, at.functional.model.flux)[0] if step.bulk_flux else at.mixing[0]
        excess = combine(mixing, form.multiply(moved)) - combine(at.mixing[0], form.push_forward(at.products, step))
        excess = (excess - at.words).reshape(len(excess), -1) - step.bulk_flux * self._by_split
        images = np.zeros_like(excess)
        for word, N in self._squares.items():
            images[word] = N @ (excess[word].real if at.real else excess[word])
        Q, R, Y = form.pull_back(at.products, combine(dag(at.mixing[0]), images.reshape(at.words.shape)))
        gradient = Tangent(R - at.state.R @ Q, Y, bulk_flux=float(np.vdot(self._by_split, images).real))
        return float(np.vdot(excess, images).real), gradient


class _Kronecker:
    """Multiplies W and Y on the right by the inverse of the reduced right density matrix, at O(D³)."""

    def __init__(self, at: Evaluation) -> None:
        self._roots = []
        for r in at.densities:
            r = _DAMPING[0] * at.particle_energy * _floored(r, at.functional.least_weight / 10)
            weights, levels = np.linalg.eigh(r)
            self._roots.append(levels / np.sqrt(np.abs(weights)) @ dag(levels))
        junction = at.particles / at.state.length / at.functional.junction.epsilon
        self._scale = at.functional.free_split / (2 * np.pi * math.sqrt(junction)) if junction > 0 else 0.0

    def whiten(self, gradient: Tangent) -> Tangent:
        W, Y = gradient.W @ self._roots[0], gradient.Y @ self._roots[1]
        return Tangent(W, Y, bulk_flux=self._scale * gradient.bulk_flux)

    unwhiten = whiten


def curvature(at: Evaluation) -> _GaussNewton | _Kronecker:
    """The better of the two for a state's size."""
    return _GaussNewton(at) if at.state.bond_dim <= _EXPLICIT_UP_TO else _Kronecker(at)


class Preconditioner:
    """The curvature at one state, with the spring on a mean N added."""

    def __init__(self, at: Evaluation, before: Preconditioner | None = None) -> None:
        self._curvature = curvature(at)
        self._slope: Tangent | None = None
        self._age = 0
        if (spring := 2 * at.functional.ensemble.spring) and at.projection.sectors == 1:
            # The gradient of ⟨N⟩ costs half an evaluation, and once whitened it changes slowly.
            if before is not None and before._slope is not None and before._age < _SLOPE_SERVES:
                self._slope, self._age = before._slope, before._age + 1
            else:
                self._slope = self._curvature.whiten(at.number_gradient)
            root = math.sqrt(1 + spring * self._slope.dot(self._slope))
            self._share = spring / (root + root**2)

    def _softened(self, vector: Tangent) -> Tangent:
        """(1 + κ n nᵀ)^(−½) times the vector."""
        return vector if self._slope is None else vector - self._share * self._slope.dot(vector) * self._slope

    def whiten(self, gradient: Tangent) -> Tangent:
        return self._softened(self._curvature.whiten(gradient))

    def unwhiten(self, step: Tangent) -> Tangent:
        return self._curvature.unwhiten(self._softened(step))

    def bent(self, step: Tangent, fall: float) -> tuple[Tangent, float]:
        """A step that follows the valley's curve (geodesic acceleration), and the share of `step` that it covers.

        `fall` is what the step promises to first order. The strain grows as the fourth power of the share.
        """
        if isinstance(self._curvature, _Kronecker):
            return step, 1.0
        share, (strain, pull) = 1.0, self._curvature.strain(step)
        if strain > _STRAIN * fall:
            share = max((_STRAIN * fall / strain) ** (1 / 3), 0.1)
            pull = self._curvature.strain(share * step)[1]
        return share * step - self.unwhiten(self.whiten(pull)), share
