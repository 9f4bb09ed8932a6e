"""The time-dependent variational principle as an ordinary differential equation.

    (G + δS)(Ẇ, Ẏ) = −i ∂⟨H_ε − μN⟩/∂conj(W, Y)        Q̇ = −R†Ẇ

Any Hermitian S conserves ⟨H_ε − μN⟩. This one vanishes on the tangent of N̂|Ψ⟩, so it conserves ⟨N⟩ as well.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._base.arrays import Array, dag
from .._base.errors import NumericalError
from .._uniform.state.cmps import CMPS, in_left_gauge
from .._uniform.transfer import Engine
from .._uniform.variational.evaluation import Evaluation
from .._uniform.variational.metric import Metric, flatten, gram
from .drive import Drive
from .settings import TDVP

_OVERFLOW = 1e8
_GRAM_UP_TO = 14  # beyond, the O(D⁶) memory of `gram` is too much


def number_direction(state: CMPS) -> Array:
    """The tangent of N̂|Ψ⟩: δR = R, with the change of gauge X that makes it keep the left gauge."""
    Q, R, B, one = state.Q, state.R, state.B, np.eye(state.bond_dim)
    T = np.kron(dag(Q), one) + np.kron(one, Q.T) + np.kron(dag(R), R.T)
    pinned = T + np.abs(R).max() ** 2 * np.outer(one, one)
    X = np.linalg.solve(pinned, (dag(R) @ R).ravel()).reshape(R.shape)
    return np.concatenate([R + R @ X - X @ R, B @ X - X @ B], axis=None)


def tangent_units(state: CMPS) -> Array:
    """The sizes of W and Y that change the state by about as much as its norm."""
    size = np.linalg.norm(state.B) / state.bond_dim**0.5
    return np.repeat([state.length**-0.5, size], state.bond_dim**2)


def regularised_metric(at: Evaluation) -> Array:
    """G + δS in the units of `tangent_units`, with a unit weight on the directions that change no state."""
    state, units = at.state, tangent_units(at.state)
    norm = np.concatenate([np.zeros(state.B.size), state.B.ravel()])
    exact = np.linalg.qr(np.array([norm, number_direction(state)]).T / units[:, None])[0]
    null = exact if at.projection.sectors > 1 else exact[:, :1]
    if state.bond_dim <= _GRAM_UP_TO:
        G = gram(state, at.projection, at.propagator)
    else:
        G = np.array([*map(Metric(state, at.projection, Engine()).apply, np.eye(len(units), dtype=complex))]).T
    G = (G + dag(G)) / 2 * np.outer(units, units)
    shift = TDVP.shift * abs(np.trace(G))
    return G + shift * (np.eye(len(G)) - exact @ dag(exact)) + null @ dag(null)


class Flow:
    """The velocity of a state's 5D² real coordinates, which are free of units.

    They are R, B and the anti-Hermitian part K of Q = K − R†R/2, so no error of a step leaves the left gauge.
    """

    def __init__(self, drive: Drive, start: CMPS) -> None:
        self.drive = drive
        self._density = max(float(np.linalg.norm(start.R)) ** 2 / start.bond_dim, 1 / start.length)
        np.empty(2**21)  # once glibc has freed a large block, it stops mapping each work array anew
        self.work = 0.0
        """The effort so far, in velocities."""
        self._last: tuple[float, Array, Evaluation, Callable[[Evaluation], Array]] | None = None

    def _pack(self, Q: Array, R: Array, B: Array) -> Array:
        K = (Q - dag(Q)) / (2 * self._density)
        rest = np.concatenate([R / self._density**0.5, B], axis=None)
        return np.concatenate([(K.real + K.imag).ravel(), rest.view(float)])

    def forget(self) -> None:
        """Drop the last point, after a change of the drive's sectors."""
        self._last = None

    def coordinates(self, state: CMPS) -> Array:
        return self._pack(state.Q, state.R, state.B * (state.bond_dim**0.5 / np.linalg.norm(state.B)))

    def _evaluate(self, time: float, y: Array) -> Evaluation:
        if not np.abs(y).max() < _OVERFLOW:
            raise NumericalError("the state's matrices overflow")
        D = round((len(y) / 5) ** 0.5)
        k = self._density * y[: D * D].reshape(D, D)
        R, B = y[D * D :].copy().view(complex).reshape(2, D, D)
        R = self._density**0.5 * R
        Q = (k - k.T + 1j * (k + k.T) - dag(R) @ R) / 2
        functional = self.drive.functional(time)
        return functional(in_left_gauge(Q, R, B, functional.model.length, functional.model.flux - self.drive.twist))

    def _response(self, at: Evaluation) -> Callable[[Evaluation], Array]:
        """The map from a gradient to a velocity, with the metric of this state."""
        R, units = at.state.R, tangent_units(at.state)
        try:
            factors = linalg.lu_factor(regularised_metric(at))
        except (ValueError, np.linalg.LinAlgError) as error:
            raise NumericalError("the metric is singular or overflows") from error

        def velocity(other: Evaluation) -> Array:
            step = linalg.lu_solve(factors, units * flatten(other.gradient), check_finite=False)
            W, Y = (-1j * units * step).reshape(2, *R.shape)
            return self._pack(-dag(R) @ W, W, Y)

        return velocity

    def _point(self, time: float, y: Array) -> tuple[Evaluation, Callable[[Evaluation], Array]]:
        if self._last is None or self._last[0] != time or not np.array_equal(self._last[1], y):
            self.work += 1
            at = self._evaluate(time, y)
            self._last = time, y.copy(), at, self._response(at)
        return self._last[2:]

    def at(self, time: float, y: Array) -> Evaluation:
        return self._point(time, y)[0]

    def velocity(self, time: float, y: Array) -> Array:
        at, response = self._point(time, y)
        velocity = response(at)
        if not np.isfinite(velocity).all():
            raise NumericalError("the state's velocity overflows")
        return velocity

    def jacobian(self, time: float, y: Array) -> Array:
        """∂velocity/∂y with the metric held still, which is right where the motion is slow."""
        response = self._point(time, y)[1]
        self.work += self.jacobian_work(y)
        step = 1e-6
        ahead, behind = (
            np.array([response(self._evaluate(time, y + move)) for move in sign * step * np.eye(len(y))])
            for sign in (1, -1)
        )
        return (ahead - behind).T / (2 * step)

    @staticmethod
    def jacobian_work(y: Array) -> float:
        return 0.7 * len(y)
