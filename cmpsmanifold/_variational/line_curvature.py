"""The Gauss-Newton matrix on the infinite line, which has no B to vary.

Every environment there is X → X r, with the one density matrix r. So each square is a short sum of Kronecker
products, and only the factorisation costs more than D⁴.
"""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array, dag
from .._state.cmps import Tangent, retract, steps_of, tangent_of
from .forms import combine
from .frame import DAMPING, SQUARES_FLOOR, Frame, GaussNewton, floored
from .uniform import UniformEvaluation


class LineGaussNewton(GaussNewton):
    """Its coordinates are the W of each species."""

    def __init__(self, at: UniformEvaluation) -> None:
        form, D, r = at.form, at.state.bond_dim, at.densities[0]
        self._at, self._r = at, floored(r, SQUARES_FLOOR * at.functional.least_weight / D)
        self._weights = np.maximum(at.functional.hamiltonian.real.diagonal(), 0) * (form.powers > 0)
        damping = DAMPING[0] * at.particle_energy * floored(r, at.functional.least_weight / D)
        words = self._weights.nonzero()[0]
        pieces = [
            [form.jacobian(at.mixing[0, word], at.products, "W", real=at.real, kind=kind).pieces for word in words]
            for kind in range(form.species)
        ]
        H = np.zeros((form.species, D, D, form.species, D, D), float if at.real else complex)
        for a, b in zip(*np.triu_indices(form.species), strict=True):
            # X → A X C has the matrix A_ik C_lj.
            products = [(np.eye(D), damping)] if a == b else []
            for weight, bras, kets in zip(self._weights[words], pieces[a], pieces[b], strict=True):
                products += [(weight * dag(A) @ E, F @ self._r @ dag(C)) for A, C in bras for E, F in kets]
            left, right = (np.ascontiguousarray(side) for side in np.array(products).swapaxes(0, 1))
            H[a, :, :, b] = left.transpose(1, 2, 0)[:, None] @ right.transpose(2, 0, 1).copy()
        size = at.state.R.size
        self.frame = Frame(H.reshape(size, size), np.zeros((size, 0)), np.zeros((0, 0)))

    def pack(self, tangent: Tangent) -> tuple[Array, Array]:
        return steps_of(self._at.state, tangent)[0].ravel(), np.zeros(0)

    def unpack(self, vector: Array, reals: Array) -> Tangent:
        return tangent_of(vector.reshape(self._at.state.R.shape), 0 * self._at.state.B)

    def strain(self, step: Tangent) -> tuple[float, Tangent]:
        at, form = self._at, self._at.form
        linear = form.push_forward(at.products, Tangent(steps_of(at.state, step)[0], step.Y))
        excess = combine(at.mixing[0], form.multiply(retract(at.state, step)) - at.products - linear)
        images = self._weights[:, None, None] * excess @ self._r
        Q, R, Y = form.pull_back(at.products, combine(dag(at.mixing[0]), images))
        return float(np.vdot(excess, images).real), tangent_of(R - at.state.R @ Q, 0 * Y)
