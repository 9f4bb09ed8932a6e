"""e^{LT} and its ordered integrals from the modes of T. Every engine ends here.

T(z) = Q⊗1 + 1⊗Q̄ + z R⊗R̄ comes as a stack of phase sectors z. Write T = rΛl + (fast modes), with l r = 1, and drop
e^{LT} on the fast modes. Perturbing the slow subspace by X gives r_X and l_X:

    r_X Λ − T r_X = (1 − rl) X r        Λ l_X − l_X T = l X (1 − rl)        X̃ = l X r

The integrals are derivatives of r e^{LΛ} l, so they have low rank, and nothing divides by a difference of slow
eigenvalues. With every mode kept, r_X and l_X vanish and the results are exact.

The same formulas hold for each mode by itself, with all others in the place of the fast ones, and the results add up.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..._base.arrays import Array
from .calculus import Diagonal, General, Scalar
from .trail import Trail


class Insertion:
    """Σ_f z^{powers_f} kets_f ⊗ conj(bras_f), as it acts on stacks of vectors."""

    def __init__(self, kets: Array, bras: Array, powers: Array, phases: Array) -> None:
        self._kets = (phases[:, None] ** powers)[:, :, None, None] * kets
        self._bras = bras.conj()
        self._arranged: dict[bool, tuple[Array, Array]] = {}

    def _apply(self, vectors: Array, left: bool) -> Array:
        sectors, count, D, _ = self._kets.shape
        if left not in self._arranged:
            kets = self._kets.transpose((0, 3, 2, 1) if left else (0, 2, 3, 1)).reshape(sectors, 1, D, D * count)
            self._arranged[left] = kets, self._bras.transpose((1, 0, 2) if left else (2, 0, 1)).reshape(D, count * D)
        kets, bras = self._arranged[left]
        half = vectors.reshape(-1, D) @ bras
        return (kets @ half.reshape(sectors, -1, D * count, D)).reshape(vectors.shape)

    def on_right(self, vectors: Array) -> Array:
        """X r."""
        return self._apply(vectors, False)

    def on_left(self, vectors: Array) -> Array:
        """l X."""
        return self._apply(vectors, True)


class Environment(NamedTuple):
    """The operator Σ_a right_a left_a in each sector, to be traced against Kronecker products."""

    right: Array
    left: Array

    def contract(self, kets: Array, weights: Array, *, transposed: bool = False) -> Array:
        """G_f such that Σ_s weights[s, f] Tr[X_s (kets_f ⊗ C̄)] = vdot(C, G_f) for every C."""
        sectors, count, D = len(self.right), len(kets), kets.shape[-1]
        axes = (0, 3, 1, 2) if transposed else (0, 2, 1, 3)
        right, left = (side.reshape(sectors, -1, D, D).transpose(axes).reshape(sectors, D, -1) for side in self)
        half = (weights[:, :, None, None] * kets).reshape(sectors, count * D, D) @ right
        return (left.reshape(sectors, 1, -1, D).swapaxes(2, 3) @ half.reshape(sectors, count, -1, D)).sum(0)

    def trace(self, X: Insertion) -> Array:
        """Tr[X · this] in each sector."""
        return (self.left * X.on_right(self.right)).sum((1, 2))


class Resolvent(Protocol):
    """Solves with T on the fast modes. The answers may hold slow parts, which the caller removes."""

    def __call__(self, sources: Array, *, left: bool) -> Array:
        """x with xΛ − Tx = source, for a stack of sources that vanish on the slow modes, or y with Λy − yT = source."""


class Lifted(NamedTuple):
    """An insertion X, with X̃, φ = Φ_Λ[X̃] and, if modes were dropped, r_X and l_X."""

    insertion: Insertion
    slow: Array
    integral: Array
    right: Array
    left: Array


def _overlaps(left: Array, right: Array) -> Array:
    return left @ right.swapaxes(-1, -2)


def _own_overlaps(left: Array, right: Array) -> Array:
    return (left[:, :, None] @ right[..., None])[..., 0]


class Propagator:
    """The integrals of e^{xT} around the ring, in every sector at once."""

    def __init__(
        self,
        right: Array,
        left: Array,
        calculus: Diagonal | General,
        resolvent: Resolvent | None,
        trail: Trail | None = None,
    ) -> None:
        self.trail = trail
        self.right, self.left, self.calculus, self._resolvent = right, left, calculus, resolvent
        self.exponential = Environment(right, calculus.exp_times(left))
        self._isolated = isinstance(calculus, Scalar)
        self._pair = _own_overlaps if self._isolated else _overlaps
        self._mix: Callable[[Array, Array], Array] = np.multiply if self._isolated else np.matmul

    def slow_modes(self, cutoff: float) -> int:
        """The largest number of modes with |e^{Lλ}| > cutoff in a sector."""
        if isinstance(self.calculus, General):
            return 0 if self._resolvent is None else self.right.shape[1]
        return int((self.calculus.values.real * self.calculus.length > np.log(cutoff)).sum(1).max())

    def _solve(self, resolvent: Resolvent, right_sources: Array, left_sources: Array) -> tuple[Array, Array]:
        r, l, pair, mix = self.right, self.left, self._pair, self._mix
        x = resolvent(right_sources - mix(pair(right_sources, l), r), left=False)
        y = resolvent(left_sources - mix(pair(left_sources, r), l), left=True)
        return x - mix(pair(x, l), r), y - mix(pair(y, r), l)

    def lift(self, X: Insertion) -> Lifted:
        """Prepare X for the integrals."""
        on_right = X.on_right(self.right)
        slow = self._pair(self.left, on_right)
        integral = self.calculus.first(slow)
        if self._resolvent is None:
            none = self.right[:, :0]
            return Lifted(X, slow, integral, none, none)
        on_left = X.on_left(self.left)
        return Lifted(X, slow, integral, *self._solve(self._resolvent, on_right, on_left))

    def _first_left(self, X: Lifted) -> Array:
        return self._mix(X.integral, self.left) + self.calculus.exp_times(X.left)

    def first(self, X: Lifted, plus: float = 0.0) -> Environment:
        """Φ[X] = r (φ l + e l_X) + r_X e l, where e = e^{LΛ}, and `plus` times e^{LT}."""
        own = X.integral @ self.left if self._resolvent is None else self._first_left(X)
        own = own + plus * self.exponential.left if plus else own
        if self._resolvent is None:
            return Environment(self.right, own)
        left = [own, self.exponential.left]
        return Environment(np.concatenate([self.right, X.right], 1), np.concatenate(left, 1))

    def second(self, X: Lifted, Y: Lifted, Z: Insertion) -> Environment:
        """Φ₂[X, Y] + Φ₂[Y, X] + Φ[Z]: the mixed derivative of r e^{LΛ} l along T + sX + tY + stZ."""
        r, l, exp_times, pair, mix = self.right, self.left, self.calculus.exp_times, self._pair, self._mix
        if self._resolvent is None:
            return Environment(r, self.calculus.second(X.slow, Y.slow, pair(l, Z.on_right(r))) @ l)
        on_right = X.insertion.on_right(Y.right) + Y.insertion.on_right(X.right) + Z.on_right(r)
        on_left = X.insertion.on_left(Y.left) + Y.insertion.on_left(X.left) + Z.on_left(l)
        x, y = (W.slow if self._isolated else W.slow.swapaxes(1, 2) for W in (X, Y))
        r_XY, l_XY = self._solve(
            self._resolvent,
            on_right - mix(y, X.right) - mix(x, Y.right),
            on_left - mix(Y.slow, X.left) - mix(X.slow, Y.left),
        )
        slow = self.calculus.second(X.slow, Y.slow, pair(l, on_right))
        slow -= exp_times(pair(X.left, Y.right) + pair(Y.left, X.right))
        left = [
            mix(slow, l) + exp_times(l_XY) + mix(X.integral, Y.left) + mix(Y.integral, X.left),
            self._first_left(Y),
            self._first_left(X),
            self.exponential.left,
        ]
        return Environment(np.concatenate([r, X.right, Y.right, r_XY], 1), np.concatenate(left, 1))
