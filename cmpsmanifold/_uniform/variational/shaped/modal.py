"""The energy of a shaped state, and its gradient in Q, R, the boundary matrices and the envelope.

With M_j = B_j⊗B̄_j, let K_j be the ring without arc j, and G_j the ring without M_j. Then, in the modes of T,

    Z = Tr[K_j e^{ℓ_j T}]        E·Z = Σ_j Tr[K_j Φ_j[h]] + Tr[g_j G_j]

A change of T enters through (F_ab − F_cb)/(λ_a − λ_c), as in a uniform state. The envelope enters through the weights,
and through u(x) and ℓ_j.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...._base.arrays import Array, dag
from ...state.cmps import CMPS
from ...state.tangent import Tangent
from ...transfer.arcs import Series, complements, decayed, surroundings
from ...transfer.crosses import traced
from ..evaluation import Evaluator
from ..forms import combine
from .evaluation import ShapedEvaluation
from .ring import Arc, ShapedRing

_CLOSE = 1e-4  # in Lλ: closer modes take the derivative of F in place of its difference


class ModalEvaluation(ShapedEvaluation):
    ring: ShapedRing

    def __init__(self, functional: Evaluator, state: CMPS, ring: ShapedRing) -> None:
        self.ring = self.propagator = ring
        self.functional, self.state, self.real = functional, state, ring.real
        self.projection = projection = functional.ensemble.projection
        self.boundaries = [state.B, *state.joints]
        self.joints = [ring.joint(state, j, B) for j, B in enumerate(self.boundaries)]
        self._M, crosses = [joint.M for joint in self.joints], ring.crosses
        m, none = crosses.m, np.zeros((0, *self._M[0].shape))
        others = complements(
            [Series(M[:, :, :m] * arc.whole[:, None], none) for M, arc in zip(self._M, ring.arcs, strict=True)]
        )
        self._K = [M if C is None else C.value @ M[:, :m] for C, M in zip(others, self._M, strict=True)]
        self.ends = [ring.end(arc, C and C.value) for arc, C in zip(ring.arcs, others, strict=True)]

        self._normed(ring.modes.summed((self._K[0].diagonal(0, 1, 2)[:, :m] * ring.arcs[0].whole).sum(1)))
        self._sectors = ring.modes.each(projection.half[1]) / self.norm

        self._partners = [crosses.of(K.swapaxes(1, 2)) for K in self._K]
        self._pairs, self._inner, self.locals = [ring.insertions * K for K in self._partners], [], []
        for pairs, arc in zip(self._pairs, ring.arcs, strict=True):
            self._inner.append(inner := crosses.inner(arc.from_start, pairs, arc.to_end))
            self.locals.append(np.einsum("s,stq->tq", self._sectors, inner[0].sum(2) + inner[1].sum(2)).real)

        self.products, self.words = [joint.products for joint in self.joints], [joint.words for joint in self.joints]
        self._images = [
            projection.contract(end, words, own.form.powers, real=self.real) / self.norm
            for end, words, own in zip(self.ends, self.words, ring.layout.junctions, strict=True)
        ]
        self._sum_up()

    @cached_property
    def _around(self) -> Array:
        """The cross that surrounds each channel with its weight in H, and last that of N̂."""
        total: Any = sum(K * arc.F for K, arc in zip(self._partners, self.ring.arcs, strict=True))
        return self.ring.crosses.transposed(total)

    @cached_property
    def _traced(self) -> Array:
        ends = [traced(end) for end in self.ends]
        return np.concatenate([self.ring.crosses.traced(self._around), ends])

    def _partial_traces(self, places: Sequence[int], powers: Sequence[int]) -> Array:
        (phases, weights), D = self.projection.half, self.state.bond_dim
        factors = weights * phases ** np.array(powers)[:, None]
        return (factors[:, None, None] @ self._traced[[*places]]).reshape(-1, 2, D, D).swapaxes(0, 1)

    def _gradient(self, energy: float, numbers: Array, tension: float, by_envelope: Array) -> Tangent:
        ring, projection, state = self.ring, self.projection, self.state
        modes, crosses = ring.modes, ring.crosses
        m, shifted = crosses.m, energy * self._local_energy + numbers @ self.numbers + tension
        plain = [arc.integral((energy, numbers)) for arc in ring.arcs]
        # Z's own change is taken off with the first arc, so that every junction feels it.
        integrals = [plain[0].copy(), *plain[1:]]
        np.einsum("saa->sa", integrals[0][:, 0, :, :m])[:] -= shifted * ring.arcs[0].whole
        factor = cache(lambda j: ring.across(self.joints[j], ring.arcs[j], integrals[j], energy))
        others = surroundings(factor, len(plain))

        around = energy * self._around[:, :-1]
        around[:, : len(numbers)] += numbers[:, None, None] * self._around[:, -1:]
        environments = crosses.environments(around)
        differences = crosses.commutator(ring.operators, ring.insertions, around, environments)
        gaps = modes.values[:, None, :] - modes.values[:, :, None]
        close = (gaps.real**2 + gaps.imag**2 < (_CLOSE / state.length) ** 2).nonzero()
        gaps[close], at_close = 1, np.zeros(len(close[0]), complex)
        by_Q, by_R, by_boundaries = np.zeros_like(state.Q), np.zeros_like(state.R), []
        by_envelope = by_envelope.copy()
        for j, (arc, K, joint, C) in enumerate(zip(ring.arcs, self._K, self.joints, others, strict=True)):
            rest = energy * joint.insertion if energy else np.zeros_like(K)
            if C is not None:
                rest = C.value @ rest[:, :m] + C.changes[0] @ joint.M
            if not j:
                rest -= shifted * K
            differences += crosses.after(K, plain[j])[:, 0] - crosses.times(plain[j], K)[:, 0]
            differences[:, :, :m] += rest[:, :, :m] * arc.whole[:, None]
            differences[:, :m] -= arc.whole[:, :, None] * rest[:, :m]
            by_span = self._sectors @ (rest.diagonal(0, 1, 2)[:, :m] * modes.values[:, :m] * arc.whole).sum(1)
            weights = energy * arc.weights
            weights[: len(numbers)] += numbers[:, None] * arc.number
            by_f, own = self._along(j, weights, by_span.real, rest, close)
            at_close += own
            by_envelope[ring.layout.grid.slices[j]] += by_f @ arc.rule.basis[0]

            B, environment = self.boundaries[j], ring.beyond(arc, integrals[j], C)[0]
            Y = projection.contract(environment, B[None], np.zeros(1, int), real=self.real)[0] / self.norm
            pulled = combine(energy * dag(ring.mixings[j]) @ ring.layout.hamiltonians[j], self._images[j])
            Q, R, own = ring.layout.junctions[j].form.pull_back(joint.products, pulled)
            by_Q, by_R = by_Q + Q, by_R + R
            by_boundaries.append(Y + own + tension * B / np.vdot(B, B).real)
        by_T = differences / gaps
        by_T[close] = at_close

        bulk, images = ring.layout.bulk, np.zeros_like(ring.matrices)
        for channel, environment in zip(ring.channels, environments, strict=True):
            used = channel.any(0)
            own = projection.contract(environment, ring.matrices[used], bulk.powers[used], real=self.real)
            images += combine(channel[:, used], own)
        Q, R, _ = bulk.form.pull_back(ring.products, combine(dag(bulk.mixing), images))
        kets, charges = ring.products[[0, *range(3, 3 + len(numbers))]], np.array([0, *bulk.powers[: len(numbers)]])
        through_T = projection.contract(modes.environment(by_T), kets, charges, real=self.real)
        R, Q = R + through_T[1:].reshape(R.shape), Q + through_T[0]
        W = by_R + R / self.norm - state.R @ (by_Q + Q / self.norm)
        return self._tangent(W, by_envelope, by_boundaries)

    def _along(
        self, j: int, weights: Array, by_span: float, rest: Array, close: tuple[Array, ...]
    ) -> tuple[Array, Array]:
        """∂/∂f̄ at an arc's nodes through u(x) and its length, and its share of ∂/∂T between `close` modes."""
        ring, K, values = self.ring, self._K[j], self.ring.modes.values
        arc: Arc = ring.arcs[j]
        u, v, (s, c, a) = arc.u, arc.span - arc.u, close
        forward, backward = ring.crosses.margins(arc.from_start, self._pairs[j], arc.to_end, self._inner[j], weights)
        means = (values[s, a] + values[s, c]) / 2
        by_T = rest[close] * arc.span * decayed(arc.span * means)
        by_T[a == c] += (forward @ u + backward @ v).ravel()
        if (a != c).any():
            insertions = ring.crosses.dense(ring.insertions)
            for i in np.nonzero(a != c)[0]:
                h, own = insertions[s[i]], K[s[i]]
                left = (weights * ((h[:, c[i]] * own[:, a[i]]) @ arc.to_end[s[i]])).sum(0)
                right = (weights * ((h[:, :, a[i]] * own[c[i]]) @ arc.from_start[s[i]])).sum(0)
                by_T[i] += left @ (u * decayed(means[i] * u)) + right @ (v * decayed(means[i] * v))
        rates = (self._sectors[:, None] * values).ravel()
        by_u, by_v = ((rates @ side.reshape(len(rates), -1)).real for side in (forward, backward))
        return (arc.rule.running_transposed(by_u - by_v) + arc.rule.weights * (by_v.sum() + by_span)) * arc.f, by_T
