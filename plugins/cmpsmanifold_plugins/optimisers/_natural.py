"""The gradient in the exact metric."""

import functools

import cmpsmanifold as cm

REGULARISATION = 1e-9


class NaturalGradient:
    """g → G⁻¹g, and `time`, the imaginary time in which the flow gains as much as one preconditioned step.

    The flux split and the envelope lie outside the metric. Where they may move, they relax in that time, and W and Y
    follow them as the preconditioner says.
    """

    def __init__(
        self, objective: cm.Objective, manifold: cm.Manifold, start: cm.CMPS, regularisation: float = REGULARISATION
    ) -> None:
        self._objective = objective
        self._solve = functools.partial(manifold.solve, regularisation=regularisation, tolerance=1e-4)
        gradient = objective.value_and_gradient(start)[1]
        gain = gradient.dot(objective.precondition(start, gradient))
        rate = gradient.dot(self._solve(start, gradient))
        self.time = gain / rate if gain > 0 and rate > 0 else 1.0

    def __call__(self, state: cm.CMPS, gradient: cm.Tangent) -> cm.Tangent:
        uphill = self._solve(state, gradient)
        if gradient.bulk_flux or gradient.extra.size:
            white = self._objective.whiten(state, gradient)
            outside = cm.Tangent(0 * white.W, 0 * white.Y, bulk_flux=white.bulk_flux, extra=white.extra)
            uphill += self._objective.unwhiten(state, outside) / self.time
        return uphill
