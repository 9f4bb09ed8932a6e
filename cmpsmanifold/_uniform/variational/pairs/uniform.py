"""A force between pairs in a uniform state. In the modes of T, with the density n = z R⊗R̄ and M = B⊗B̄:

    E·Z = Tr[M P]        P_ac = Σ_b n_ab n_bc (W_ab − W_cb)/(λ_a − λ_c)        W_ab = ∫₀ᴸ w(r) e^{(L−r)λ_a + rλ_b} dr

That holds for any w. A change of T turns the modes and moves their eigenvalues, and the gradient follows both.
"""

from __future__ import annotations

import functools

import numpy as np

from ...._base.arrays import Array, stacked
from ...._base.panels import gauss
from ...._model.forces import Force
from ...state.cmps import CMPS
from ...state.tangent import Tangent, tangent_of
from ...transfer import Engine, Environment, Propagator, phases_of
from ...transfer.arcs import decayed
from ...transfer.calculus import Diagonal
from ..boundary import Quotient, Quotients
from ..ensembles import Projection
from ..uniform import UniformEvaluation
from .modes import close_pairs, diagonal, graded, inverse_gaps, pulled_back, shifts

_ORDER, _CHANGE = 16, 6.0  # polynomials of that order follow such a change of an exponent to 1e-10
_CLOSE = 1e-4  # the gradient divides twice by a gap between modes
_DEAD = 1e-16


@functools.lru_cache(maxsize=8)
def _rule(force: Force, cuts: tuple[float, ...]) -> tuple[Array, Array]:
    left, right = np.array(cuts[:-1]), np.array(cuts[1:])
    return gauss(left, right, _ORDER)[0].ravel(), force.weights(left, right, _ORDER).ravel()


class _Kernel:
    """P for given eigenvalues. W is symmetric, and W′ and W″ are its derivatives in λ_a."""

    def __init__(self, n: Array, values: Array, slow: int, rule: tuple[Array, Array], L: float) -> None:
        (r, weights), (blocks, size) = rule, values.shape
        outer = decayed(values[:, None, :slow, None] * (L - r)) * (weights * r ** np.arange(3)[:, None])[:, None]
        moments = np.zeros((blocks, 3, size, size), complex)  # ∫ w rᵏ over the first half of the ring
        inner = decayed(values[:, None, :] * r[:, None])
        moments[:, :, :slow] = (outer.reshape(blocks, 3 * slow, -1) @ inner).reshape(blocks, 3, slow, size)
        (X, X1, X2), (Y, Y1, Y2) = moments.swapaxes(0, 1), moments.transpose(1, 0, 3, 2)
        self._W, self._W1, self._mixed = X + Y, L * X - X1 + Y1, L * (X1 + Y1) - X2 - Y2
        self._n, self._length, self._inverse, self._weighted = n, L, inverse_gaps(values), n * self._W
        self._loops = n * n.swapaxes(1, 2)
        self.P = P = (self._weighted @ n - n @ self._weighted) * self._inverse
        diagonal(P)[:] = (self._loops * self._W1).sum(2)
        block, *close = close_pairs(values, L, _CLOSE)
        for a, c in (close, close[::-1]):
            P[block, a, c] = (n[block, a] * n[block, :, c] * (self._W1[block, a] + self._W1[block, c])).sum(1) / 2

    def gradient(self, M: Array) -> tuple[Array, Array]:
        """That of Tr[M P] in T and in n. No two eigenvalues may be close."""
        n, P, weighted, own = self._n, self.P, self._weighted, diagonal(M)[:, :, None]
        A = M * self._inverse.swapaxes(1, 2)
        C, closed = n @ A - A @ n, own * self._W1
        by_n = C * self._W + A @ weighted - weighted @ A + n * (closed + closed.swapaxes(1, 2))
        by_T = (P @ M - M @ P + by_n @ n - n @ by_n) * self._inverse
        through_W, through_gaps = n * C.swapaxes(1, 2), A * P.swapaxes(1, 2)
        second = own * (self._length * self._W1 - self._mixed) + own.swapaxes(1, 2) * self._mixed
        by_values = self._W1 * (through_W + through_W.swapaxes(1, 2)) + self._loops * second + through_gaps
        diagonal(by_T)[:] = by_values.sum(2) - through_gaps.sum(1)
        return by_T, by_n


class PairedPropagator(Propagator):
    """With every mode of T. `pairs` is what B⊗B̄ sees of the force."""

    def __init__(self, force: Force, state: CMPS, projection: Projection, engine: Engine, *, real: bool) -> None:
        R, L, z = stacked(state.R), state.length, projection.half[0]
        phases = z if state.R.ndim == 2 else phases_of(z, projection.charges, len(R))
        self._modes = modes = engine.modes(state, phases, split=real)
        right, left = (side.reshape(len(z), -1, state.B.size) for side in (modes.right, modes.left))
        super().__init__(right, left, Diagonal(modes.values.reshape(len(z), -1), L), None)
        self._state, self._projection, self._real = state, projection, real
        n = modes.inserted(R, R, np.broadcast_to(projection.charges, len(R)))
        rule = _rule(force, tuple(graded(modes.values, L, L / 2, _ORDER, _CHANGE).tolist()))
        self._at = functools.partial(_Kernel, n, slow=modes.slow(L / 2, _DEAD), rule=rule, L=L)
        self._kernel = self._at(modes.values)
        self.pairs: Environment = modes.environment(self._kernel.P)

    def pair_gradient(self, kets: Array, bras: Array, energy: float = 0.0) -> Array:
        """∂/∂conj(W) of Tr[M (P − energy·e^{LT})], summed over the sectors, for M = Σ kets⊗conj(bras).

        Close modes are moved apart, once each way, so that the error of the move cancels.
        """
        modes, L = self._modes, self._state.length
        M, apart = modes.inserted(kets, bras, np.zeros(len(kets), int)), shifts(modes.values, L, _CLOSE)
        kernels = [self._at(modes.values + sign * apart) for sign in (1, -1)] if apart.any() else [self._kernel]
        by_T, by_n = np.mean([kernel.gradient(M) for kernel in kernels], 0)
        if energy:
            by_T -= energy * Diagonal(modes.values, L).first(M)
        return pulled_back(modes, self._projection, self._state.R, by_T, by_n, real=self._real)


class PairedQuotients(Quotients):
    """H holds the force too."""

    def quotient(self) -> Quotient:
        assert isinstance(self._propagator, PairedPropagator)
        H, Z, N = super().quotient()
        return Quotient(H + self._matrix(self._propagator.pairs, 0), Z, N)


class PairedEvaluation(UniformEvaluation):
    """The force is the part "pair", and counts in "bulk"."""

    propagator: PairedPropagator

    def _on_B(self, environment: Environment) -> Array:
        return (
            self.projection.contract(environment, self.state.B[None], np.zeros(1, int), real=self.real)[0] / self.norm
        )

    def _finish(self, energy: float) -> None:
        self._image = self._on_B(self.propagator.pairs)
        self._pair = float(np.vdot(self.state.B, self._image).real)
        super()._finish(energy + self._pair)

    def part(self, name: str) -> float:
        return self._pair if name == "pair" else super().part(name) + self._pair * (name == "bulk")

    @functools.cached_property
    def gradient(self) -> Tangent:
        B = self.state.B[None]
        W = self.propagator.pair_gradient(B, B, self._pair) / self.norm
        Y = self._image - self._pair * self._on_B(self.propagator.exponential)
        return super().gradient + tangent_of(W, Y * (not self.functional.model.infinite))
