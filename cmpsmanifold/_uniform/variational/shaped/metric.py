"""The metric in W and Y of a state with several junctions. With one, it is that of the uniform state in u."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...._base.arrays import Array, dag
from ...state.cmps import CMPS
from ...transfer import Engine
from ...transfer.arcs import Series, across, beyond, complements, decayed
from ...transfer.calculus import Diagonal
from ..ensembles import Projection, density
from ..metric import Metric


class ArcsMetric(Metric):
    """`spans` are the lengths of the arcs in u."""

    def __init__(self, state: CMPS, spans: Array, projection: Projection, engine: Engine) -> None:
        super().__init__(state, projection, engine)
        self._phases, self._weights = projection.whole
        self._modes = modes = engine.modes(state, self._phases)
        self._arcs = [Diagonal(modes.values, span) for span in spans]
        self._wholes = [decayed(span * modes.values) for span in spans]
        self._M = [modes.boundary(B) for B in (state.B, *state.joints)]
        none = np.zeros((0, *self._M[0].shape))
        others = complements(
            [across(Series(M, none), whole, none) for M, whole in zip(self._M, self._wholes, strict=True)]
        )
        self._K = [M if C is None else C.value @ M for C, M in zip(others, self._M, strict=True)]
        self._end = beyond(self._wholes[0], none, others[0]).value
        self._around = np.sum([arc.first(K) for arc, K in zip(self._arcs, self._K, strict=True)], 0)
        self._norm = float((self._weights @ (self._M[0] @ self._end).trace(0, 1, 2)).real)

    @cached_property
    def _matrix(self) -> Array:
        return self._by_columns()

    def _onto(self, matrix: Array, ket: Array, power: int) -> Array:
        return self._modes.environment(matrix).contract(ket[None], (self._weights * self._phases**power)[:, None])[0]

    def apply(self, vector: Array) -> Array:
        modes, R, B, one = self._modes, self.state.R, self.state.B, np.eye(self.state.bond_dim)
        W, Y = vector.reshape(2, *R.shape)
        X = modes.inserted(np.array([-dag(R) @ W, W]), np.array([one, R]), np.arange(2))
        overlap = self._weights @ (X @ self._around).trace(0, 1, 2) + np.vdot(B, self._onto(self._end, Y, 0))
        Y = Y - overlap / self._norm * B  # which takes |Ψ⟩ out of |Φ⟩
        junctions = [Series(M, 0 * M[None]) for M in self._M]
        junctions[0].changes[0] = modes.inserted(Y[None], B[None], np.zeros(1, int))
        integrals = [arc.first(X)[None] for arc in self._arcs]
        others = complements([across(*triple) for triple in zip(junctions, self._wholes, integrals, strict=True)])
        rests = [(M if C is None else C.times(M)).changes[0] for C, M in zip(others, junctions, strict=True)]
        by_T = np.sum([arc.second(K, X, rest) for arc, K, rest in zip(self._arcs, self._K, rests, strict=True)], 0)
        by_W = self._onto(by_T, R, 1) + self._onto(self._around, W, 1) - R @ self._onto(by_T, one, 0)
        by_Y = self._onto(beyond(self._wholes[0], integrals[0], others[0]).changes[0], B, 0) + self._onto(
            self._end, Y, 0
        )
        return self._like(vector, np.concatenate([by_W.ravel(), by_Y.ravel()]) / self._norm)

    def _densities(self) -> Array:
        places, sectors = ((self._around, 1), (self._end, 0)), (self._phases, self._weights)
        each = [density(self._modes.environment(matrix), power, sectors, real=self._real) for matrix, power in places]
        return np.array(each) / self._norm
