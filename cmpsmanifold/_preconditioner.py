"""An approximate inverse of the objective's Hessian."""

import numpy as np

from ._functional import Evaluation
from ._state import Tangent


class Preconditioner:
    """Multiplies W and Y on the right by the inverse of the reduced right density matrix."""

    def __init__(self, at: Evaluation) -> None:
        state, D = at.state, at.state.bond_dim
        self._inverses = []
        rho = at.particles / state.length
        for environment, power in ((at.around, 1), (at.propagator.exponential, 0)):
            phases, weights = at.projection.half
            traces = environment.left[:, :, :: D + 1].sum(2) * (weights * phases**power)[:, None]
            r = (traces.ravel() @ environment.right.reshape(-1, D * D)).reshape(D, D)
            r = r.real if at.real else r
            r = (r + r.conj().T) / (2 * D * at.norm)
            self._inverses.append(np.linalg.inv(r + 1e-6 * np.trace(r).real * np.eye(D)) / rho**2)

    def __call__(self, gradient: Tangent) -> Tangent:
        return Tangent(gradient.W @ self._inverses[0], gradient.Y @ self._inverses[1])
