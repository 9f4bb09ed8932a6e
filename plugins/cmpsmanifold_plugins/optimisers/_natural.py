"""The gradient in the exact metric."""

import functools

import numpy as np

import cmpsmanifold as cm

REGULARISATION = 1e-9


class NaturalGradient:
    """g → G⁻¹g, and `time`, the imaginary time in which the flow gains as much as one preconditioned step.

    The flux split lies outside the metric. Where it may move, it relaxes in that time, and W and Y follow it along
    the preconditioner's column for the split.
    """

    def __init__(
        self, objective: cm.Objective, manifold: cm.Manifold, start: cm.CMPS, regularisation: float = REGULARISATION
    ) -> None:
        self._objective = objective
        self._solve = functools.partial(manifold.solve, regularisation=regularisation, tolerance=1e-4)
        self._split = cm.Tangent(np.zeros_like(start.R), np.zeros_like(start.B), bulk_flux=1.0)
        gradient = objective.value_and_gradient(start)[1]
        gain = gradient.dot(objective.precondition(start, gradient))
        rate = gradient.dot(self._solve(start, gradient))
        self.time = gain / rate if gain > 0 and rate > 0 else 1.0

    def __call__(self, state: cm.CMPS, gradient: cm.Tangent) -> cm.Tangent:
        uphill = self._solve(state, gradient)
        if gradient.bulk_flux:
            column = self._objective.precondition(state, self._split)
            uphill += column.dot(gradient) / (column.bulk_flux * self.time) * column
        return uphill
