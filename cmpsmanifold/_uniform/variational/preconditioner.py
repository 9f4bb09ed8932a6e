"""Approximate inverses S Sᵀ of the objective's Hessian.

The energy is a sum of squares c‖word‖², each weighted by its environment N. With J = ∂word/∂(W, Y), the Gauss-Newton
matrix Σ c J†NJ holds everything stiff: the kinetic energy, the interaction and the junction's penalty. The local metric
N, times an energy, stands in for the rest, and damps the steps in directions that the state hardly uses yet.

S turns smoothly with the stiff directions. Sᵀ *whitens* a gradient.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.arrays import dag
from ..state.tangent import Tangent, steps_of, tangent_of
from .compiled import CompiledEvaluation, CompiledGaussNewton
from .evaluation import Evaluation
from .frame import DAMPING, GaussNewton, floored
from .shaped.curvature import ShapedGaussNewton
from .shaped.evaluation import ShapedEvaluation
from .squares import UniformGaussNewton
from .uniform import UniformEvaluation

_SLOPE_SERVES = 3  # further states
_EXPLICIT_UP_TO = 36
_LINE_UP_TO = 72**2  # entries of R
_STRAIN = 0.3  # the most that a step's curvature may cost, as a share of the fall that it promises


class _Kronecker:
    """Multiplies W and Y on the right by the inverse of the reduced right density matrix, at O(D³)."""

    def __init__(self, at: Evaluation) -> None:
        self._roots, self._state = [], at.state
        for r in at.densities:
            r = DAMPING[0] * at.particle_energy * floored(r, at.functional.least_weight / 10)
            weights, levels = np.linalg.eigh(r)
            self._roots.append(levels / np.sqrt(np.abs(weights)) @ dag(levels))
        junction = at.particles / at.state.length / at.functional.junction.epsilon
        self._scale = at.functional.free_split / (2 * np.pi * math.sqrt(junction)) if junction > 0 else 0.0

    def whiten(self, gradient: Tangent) -> Tangent:
        W, splits = steps_of(self._state, gradient)
        return tangent_of(W @ self._roots[0], gradient.Y @ self._roots[1], self._scale * splits)

    unwhiten = whiten


def curvature(at: Evaluation) -> GaussNewton | CompiledGaussNewton | _Kronecker:
    """The best one for a state's kind and size."""
    if isinstance(at, CompiledEvaluation):
        return CompiledGaussNewton(at)
    if isinstance(at, ShapedEvaluation):
        return ShapedGaussNewton(at)
    if isinstance(at, UniformEvaluation) and at.functional.model.infinite:
        return UniformGaussNewton(at) if at.state.R.size <= _LINE_UP_TO else _Kronecker(at)
    if isinstance(at, UniformEvaluation) and at.state.bond_dim <= _EXPLICIT_UP_TO:
        return UniformGaussNewton(at)
    return _Kronecker(at)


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

    def along_the_valley(self, step: Tangent, fall: float) -> tuple[Tangent, float]:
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
