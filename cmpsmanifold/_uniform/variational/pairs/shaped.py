"""A force between pairs in a shaped state. With the density n, and u, s and v the stretches before, between and after:

    within an arc      P = ∫∫ w(y − x) |f(x) f(y)|² e^{uT} n e^{sT} n e^{vT} dx dy
    between two arcs   Σ_r σ_r Φ[φ_r] … Φ[φ_r],  Φ[φ] = ∫ φ(x) |f(x)|² e^{uT} n e^{vT} dx

Each exponential is expanded in the same few functions. The envelope then enters through their moments alone, and those
serve every sector.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._base.arrays import Array
from ...._model.forces import Force
from ...state.tangent import Tangent
from ...transfer import Environment
from ...transfer.arcs import complements, decayed, surroundings
from ..shaped.modal import ModalEvaluation
from ..shaped.ring import Arc, ShapedRing
from .exponentials import Exponentials
from .modes import diagonal, graded, inverse_gaps, pulled_back, shifts
from .rules import Within, between

_CLOSE = 1e-9  # closer modes are moved apart, since the gradient divides by their gap
_CUT_TO, _TOLERATED = 3.0, 5.0  # the change of an exponent across a new panel in y, and across an old one


class _Orders(NamedTuple):
    """A stretch of the ring with no particle of the pair, with one in each term φ_r, and with both."""

    none: Array
    one: Array
    both: Array
    strengths: Array

    def times(self, other: _Orders) -> _Orders:
        split = np.tensordot(self.strengths, self.one @ other.one, 1)
        one, both = self.one @ other.none + self.none @ other.one, self.both @ other.none + self.none @ other.both
        return _Orders(self.none @ other.none, one, both + split, self.strengths)

    def after(self, M: Array) -> _Orders:
        return _Orders(M @ self.none, M @ self.one, M @ self.both, self.strengths)

    def before(self, M: Array) -> _Orders:
        return _Orders(self.none @ M, self.one @ M, self.both @ M, self.strengths)


class Rules:
    """The rules of one grid. They are kept for as long as they resolve the modes."""

    def __init__(self, force: Force) -> None:
        self._force, self.within = force, list[Within]()

    def renew(self, ring: ShapedRing) -> None:
        grid, kept = ring.layout.grid, []
        for j, arc in enumerate(ring.arcs):
            crowding = np.abs(arc.f).max() ** 2
            scaled = ring.modes.values * crowding, grid.length / crowding, np.ptp(arc.rule.cuts), 16
            old = self.within[j] if self.within and self.within[j].rule is arc.rule else None
            if old is None or not np.isin(graded(*scaled, _TOLERATED), old.distances).all():
                old = Within(self._force, arc.rule, graded(*scaled, _CUT_TO), grid.edges)
            kept.append(old)
        if kept != self.within:
            self.within, (self.strengths, self.terms) = kept, between(self._force, kept)


class _Moments:
    """The envelope's part on one arc: `double[k, i, j]` of Λ_i(u) Λ_k(s) Λ_j(v), and `single[r, i, j]` of Λ_i Λ_j."""

    def __init__(self, arc: Arc, rule: Within, terms: Array, functions: Exponentials) -> None:
        self._arc, self._rule, self._terms, self._squares = arc, rule, terms, np.abs(arc.f) ** 2
        own = np.column_stack([self._squares, arc.u])
        (self._at_x, u), (self._at_y, to_y) = (rule.to_x @ own).T, (rule.to_y @ own).T
        self._u, self._s, self._v = functions(u), functions(to_y - u[rule.owners]), functions(arc.span - to_y)
        weighted, v = self._s[0] * (rule.weights * self._at_y)[:, None], self._v[0]
        self._inner = np.array([weighted[stretch].T @ v[stretch] for stretch in rule.stretches])
        self.double = np.tensordot(self._u[0].T * self._at_x, self._inner, 1).swapaxes(0, 1)
        self._sides = functions(arc.u), functions(arc.span - arc.u)
        self.single = self._sides[0][0].T * (terms * self._squares)[:, None] @ self._sides[1][0]

    def pulled_back(self, by_double: Array, by_single: Array, by_span: float) -> Array:
        """∂/∂f̄ at the arc's nodes."""
        arc, rule, (s, s_slopes), (v, v_slopes) = self._arc, self._rule, self._s, self._v
        cores, turned = (np.tensordot(side, by_double, (1, 1)) for side in self._u)
        after, sloped = np.empty((2, *s.shape))
        for core, stretch in zip(cores, rule.stretches, strict=True):
            after[stretch], sloped[stretch] = s[stretch] @ core, s_slopes[stretch] @ core
        weights = rule.weights * self._at_x[rule.owners]
        by_y = weights * np.vecdot(after, v)
        by_s, by_v = (weights * self._at_y * np.vecdot(*pair) for pair in ((sloped, v), (after, v_slopes)))
        by_x, by_u = ((each * self._inner).sum((1, 2)) for each in (cores, turned))
        by_u = self._at_x * by_u - np.bincount(rule.owners, by_s, len(by_u))
        by_squares, by_u = (
            rule.to_x.T @ np.column_stack([by_x, by_u]) + rule.to_y.T @ np.column_stack([by_y, by_s - by_v])
        ).T
        (start, start_slopes), (end, end_slopes) = self._sides
        cores = np.tensordot(self._terms.T, by_single, 1)
        plain, early, late = (
            np.einsum("qi,qij,qj->q", left, cores, right)
            for left, right in ((start, end), (start_slopes, end), (start, end_slopes))
        )
        by_u, by_span = by_u + self._squares * (early - late), by_span + by_v.sum() + self._squares @ late
        return (by_squares + plain + arc.rule.running_transposed(by_u) + arc.rule.weights * by_span) * arc.f


class ShapedPairs:
    """What the force makes of each arc, before any boundary matrix is known."""

    def __init__(self, ring: ShapedRing, rules: Rules) -> None:
        rules.renew(ring)
        self._modes, length, kinds = ring.modes, ring.layout.grid.length, slice(ring.layout.species)
        R, charges = ring.matrices[kinds], ring.layout.bulk.powers[kinds]
        self._density = ring.insertions[:, kinds].sum(1) if ring.crosses.whole else ring.modes.inserted(R, R, charges)
        self._spans, n = [arc.span for arc in ring.arcs], self._density
        self.values = values = ring.modes.values + shifts(ring.modes.values, length, _CLOSE)
        self._functions = functions = Exponentials(values, max(self._spans), length)
        self._moments = [_Moments(*each, functions) for each in zip(ring.arcs, rules.within, rules.terms, strict=True)]
        self._twice = n * functions.c.swapaxes(0, 1)[:, :, None] @ n
        self._leading = [decayed(span * values[:, :1, None]) for span in self._spans]
        self.arcs = [
            _Orders(
                decayed(span * values)[:, :, None] * np.eye(values.shape[1]),
                leading * n * functions.in_modes(moments.single),
                leading * np.einsum("ksab,ksab->sab", self._twice, functions.in_modes(moments.double)),
                rules.strengths,
            )
            for span, leading, moments in zip(self._spans, self._leading, self._moments, strict=True)
        ]

    def environments(self, boundaries: list[Array]) -> Iterator[Environment]:
        """What each junction in turn sees of the force, with the `boundaries` as they are by then."""
        rests = surroundings(lambda j: self.arcs[j].after(self._modes.boundary(boundaries[j])), len(boundaries))
        for arc, others in zip(self.arcs, rests, strict=True):
            yield self._modes.environment(arc.both if others is None else arc.times(others).both)

    def gradient(self, M: list[Array], weights: Array, energy: float) -> tuple[Array, Array, list[Array], list[Array]]:
        """Of the force's trace less `energy` times the norm: in T, in n, in each M, and in f̄ on each arc."""
        n, functions, values = self._density, self._functions, self.values
        by_twice, by_n, turning = np.zeros_like(self._twice), np.zeros_like(n), np.zeros_like(n)
        by_values, by_M, by_f = np.zeros_like(values), [], []
        rests = complements([arc.after(X) for arc, X in zip(self.arcs, M, strict=True)]) if M[1:] else [None]
        for j, (arc, moments, others) in enumerate(zip(self.arcs, self._moments, rests, strict=True)):
            rest = arc if others is None else arc.times(others)
            by_M.append(rest.both - energy * rest.none)
            turning += by_M[j] @ M[j] - M[j] @ by_M[j]
            K = _Orders(M[j], arc.one, 0 * n, arc.strengths) if others is None else others.before(M[j])
            both = self._leading[j] * K.none.swapaxes(1, 2)
            one = self._leading[j] * arc.strengths[:, None, None, None] * K.one.swapaxes(2, 3)
            by_twice += both * functions.in_modes(moments.double)
            by_n += (one * functions.in_modes(moments.single)).sum(0).swapaxes(1, 2)
            by_double, within = functions.pulled_back(moments.double, both * self._twice, weights)
            by_single, across = functions.pulled_back(moments.single, one * n, weights)
            passing = diagonal(K.both - energy * K.none) * diagonal(arc.none)
            by_values += within + across + self._spans[j] * passing
            here = np.einsum("sab,sba->s", K.none, arc.both) + arc.strengths @ np.einsum(
                "rsab,rsba->rs", K.one, arc.one
            )
            by_span = weights @ ((passing * values).sum(1) + values[:, 0] * here)
            by_f.append(moments.pulled_back(by_double, by_single, by_span.real))
        c, partners = functions.c.swapaxes(0, 1), by_twice.swapaxes(2, 3)
        first = n @ partners
        by_n += np.einsum("ksa,ksab->sab", c, first) + np.einsum("ksab,ksb->sab", partners @ n, c)
        by_values += (np.einsum("ksba,sab->skb", first, n) * functions.slopes).sum(1)
        by_T = (turning + by_n @ n - n @ by_n) * inverse_gaps(values)
        diagonal(by_T)[:] = by_values
        return by_T, by_n, by_M, by_f


class PairedShapedEvaluation(ModalEvaluation):
    """The force is the part "pair", and counts in "interaction"."""

    def _on(self, environment: Environment, B: Array) -> Array:
        return self.projection.contract(environment, B[None], np.zeros(1, int), real=self.real)[0] / self.norm

    def _finish(self, energy: float) -> None:
        B = self.boundaries[0]
        self._pair = float(np.vdot(B, self._on(next(self.ring.pairs.environments(self.boundaries)), B)).real)
        super()._finish(energy + self._pair)

    def part(self, name: str) -> float:
        return self._pair if name == "pair" else super().part(name) + self._pair * (name == "interaction")

    @functools.cached_property
    def gradient(self) -> Tangent:
        ring, modes = self.ring, self.ring.modes
        by_T, by_n, by_M, by_f = ring.pairs.gradient(self._M, self._sectors, self._pair)
        W = pulled_back(modes, self.projection, self.state.R, by_T, by_n, real=self.real) / self.norm
        by_boundaries = [self._on(modes.environment(X), B) for X, B in zip(by_M, self.boundaries, strict=True)]
        by_envelope = np.concatenate([own @ arc.rule.basis[0] for own, arc in zip(by_f, ring.arcs, strict=True)])
        return super().gradient + self._tangent(W, by_envelope, by_boundaries)
