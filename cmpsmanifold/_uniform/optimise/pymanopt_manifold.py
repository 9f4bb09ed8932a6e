"""The cMPS as a manifold of pymanopt."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pymanopt

from ..._base import checks
from ..._base.arrays import dag, noise
from ..._base.errors import InputError, NumericalError
from ..state.cmps import CMPS
from ..state.tangent import Tangent, extra_size
from ..variational.objective import Objective

_DIFFERENCE = 1e-6


def _tangent(vector: object) -> Tangent:
    if not isinstance(vector, Tangent):
        raise InputError(
            f"a gradient or a step must be a Tangent, not a {type(vector).__name__}; "
            "return cmpsmanifold.Tangent(W, Y), with W for R and Y for B"
        )
    return vector


class PymanoptManifold(pymanopt.manifolds.manifold.Manifold):
    """The cMPS of one bond dimension, for pymanopt's solvers. `problem()` is the objective as a `pymanopt.Problem`.

    The metric is the objective's estimate of its Hessian, the inverse of P = `objective.precondition`, so the solvers
    need no preconditioner. A point is a `CMPS`. A tangent vector is a `Tangent` v with its index lowered: the step
    (δR, δB) that it stands for is `embedding(point, v)` = Pv/2. `seed` fixes the random points and vectors.
    """

    def __init__(self, objective: Objective, bond_dim: int, *, seed: int = 0) -> None:
        if not isinstance(objective, Objective):
            raise InputError(f"expected an Objective, not {type(objective).__name__}; make one with Objective(ring, …)")
        self._objective, self._manifold = objective, objective.manifold(bond_dim)
        self._rng = np.random.default_rng(checks.whole("seed", seed, least=0))
        D = self._manifold.bond_dim
        super().__init__(f"cMPS of bond dimension {D} on a ring of length {self._manifold.length:g}", 4 * D * D)

    def embedding(self, point: CMPS, tangent_vector: Tangent) -> Tangent:
        """The step (δR, δB) that a tangent vector stands for."""
        self._manifold._check(point, _tangent(tangent_vector))
        return self._objective.precondition(point, tangent_vector) / 2

    def projection(self, point: CMPS, vector: Tangent) -> Tangent:
        """The tangent vector of a step: the inverse of `embedding`. It costs O(D⁶), and no solver needs it."""
        self._manifold._check(point, _tangent(vector))
        units = np.eye(self.dim + 1 + extra_size(point))
        coordinates = vector.to_vector()
        columns = [self.embedding(point, Tangent.from_vector(unit, like=point)).to_vector() for unit in units]
        solution = np.linalg.lstsq(np.transpose(columns), np.pad(coordinates, (0, len(units) - len(coordinates))))[0]
        return Tangent.from_vector(solution, like=point)

    def inner_product(self, point: CMPS, tangent_vector_a: Tangent, tangent_vector_b: Tangent) -> float:
        return _tangent(tangent_vector_a).dot(self.embedding(point, tangent_vector_b))

    def norm(self, point: CMPS, tangent_vector: Tangent) -> float:
        return math.sqrt(max(self.inner_product(point, tangent_vector, tangent_vector), 0.0))

    def retraction(self, point: CMPS, tangent_vector: Tangent) -> CMPS:
        return self._manifold.retract(point, self.embedding(point, tangent_vector))

    def transport(self, point_a: CMPS, point_b: CMPS, tangent_vector_a: Tangent) -> Tangent:
        return tangent_vector_a

    def to_tangent_space(self, point: CMPS, vector: Tangent) -> Tangent:
        return vector

    def euclidean_to_riemannian_gradient(self, point: CMPS, euclidean_gradient: Tangent) -> Tangent:
        """The Euclidean gradient is 2 ∂cost/∂conj(W, Y), which has its index lowered already."""
        return _tangent(euclidean_gradient)

    def zero_vector(self, point: CMPS) -> Tangent:
        return Tangent(np.zeros_like(point.B), np.zeros_like(point.B))

    def random_point(self) -> CMPS:
        """A state near a uniform field, with the objective's number of particles if it has one, or else with one."""
        D, length = self._manifold.bond_dim, self._manifold.length
        model, particles = self._objective._functional.model, self._manifold._particles
        if model.is_mixture or model.infinite or isinstance(particles, tuple):
            raise InputError(
                "a mixture or the infinite line has no random point; give the solver a result's state as initial_point"
            )
        density = (particles or 1) / length
        field, turn = 0.3 / D**0.5 * noise(self._rng, 2, D, D)
        R = density**0.5 * (np.eye(D) + field)
        return CMPS(density * (turn - dag(turn)) - dag(R) @ R / 2, R, np.eye(D), length)

    def random_tangent_vector(self, point: CMPS) -> Tangent:
        vector = Tangent(*noise(self._rng, 2, *point.B.shape), extra=self._rng.normal(size=extra_size(point)))
        return vector / self.norm(point, vector)

    def problem(self, callback: Callable[[CMPS], object] | None = None) -> pymanopt.Problem:
        """The objective with its gradient and Hessian. `callback` gets each state that a solver moves to.

        A state that cannot be evaluated costs infinity. The Hessian is a forward difference of the gradient, at one
        evaluation for each product.
        """
        objective, function = self._objective, pymanopt.function.numpy(self)
        known: dict[CMPS, Tangent] = {}  # the gradient at the solver's state, which products would push from the cache

        def slope(point: CMPS) -> Tangent:
            if point not in known:
                found = 2 * _tangent(objective.value_and_gradient(point)[1])
                known.clear()
                known[point] = found
            return known[point]

        def cost(point: CMPS) -> float:
            try:
                return objective.value(point)
            except NumericalError:
                return math.inf

        def gradient(point: CMPS) -> Tangent:
            moved = bool(known) and point not in known
            found = slope(point)
            if moved and callback is not None:
                callback(point)
            return found

        def hessian(point: CMPS, tangent_vector: Tangent) -> Tangent:
            before, step = slope(point), self.embedding(point, tangent_vector)
            size = _relative_size(point, step) / _DIFFERENCE
            if not size:
                return self.zero_vector(point)
            return size * (2 * objective.value_and_gradient(self._manifold.retract(point, step / size))[1] - before)

        return pymanopt.Problem(
            self, function(cost), riemannian_gradient=function(gradient), riemannian_hessian=function(hessian)
        )


def _relative_size(state: CMPS, step: Tangent) -> float:
    norm = np.linalg.norm
    matrices = norm(step.W) / (norm(state.R) + state.length**-0.5) + norm(step.Y) / norm(state.B)
    return float(matrices + abs(step.bulk_flux) + np.abs(step.extra).max(initial=0))
