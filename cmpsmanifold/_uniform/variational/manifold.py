"""The manifold of ring cMPS: steps on it, and its metric."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..._base import checks
from ..._base.errors import InputError
from ..state.cmps import CMPS
from ..state.tangent import Tangent, retract
from ..transfer import Engine
from .ensembles import Projection
from .evaluation import Evaluation, Evaluator
from .functional import check_state
from .metric import LineMetric, Metric, flatten, unflatten
from .particle_number import Numbers, distribution_of
from .shaped.metric import ArcsMetric
from .uniform import UniformEvaluation


def _serves(at: object, projection: Projection) -> bool:
    return isinstance(at, UniformEvaluation) and at.projection == projection


def _numbers(particles: object) -> Numbers | None:
    if isinstance(particles, Mapping):
        raise InputError("a Manifold knows no names; give particles as a list, in the order of result.species")
    if not isinstance(particles, list | tuple):
        return None if particles is None else checks.whole("particles", particles)
    numbers = tuple(checks.whole("particles", number) for number in particles)
    return numbers[0] if len(numbers) == 1 else numbers or None


class Manifold:
    """The cMPS of one bond dimension on a ring of one length.

    Its metric is that of Hilbert space, for the normalised state or for its part with exactly `particles` particles.
    `engine` is "auto", "dense", "factorised" or "slow-modes". A tangent's `bulk_flux` changes no state vector, so
    the metric ignores it. It is the metric of W and Y alone: a shaped state's `extra` coordinates stay as they are.

    For a mixture it takes in the W of every species, and `particles` is a list in the order of `result.species`. With
    an infinite `length` it is the metric of the line per unit length, which has no Y.
    """

    def __init__(
        self, bond_dim: int, length: float, *, particles: int | Sequence[int] | None = None, engine: str = "auto"
    ) -> None:
        self._line = isinstance(length, float) and length == math.inf
        self.bond_dim = checks.whole("bond_dim", bond_dim)
        self.length = length if self._line else checks.positive("length", length)
        self._particles = _numbers(particles)
        if self._line and self._particles:
            raise InputError("the infinite line has no number of particles; leave particles out")
        self._projection, self._engine = Projection(), Engine(engine)
        self._last: Metric | None = None
        self._recent: Iterable[tuple[CMPS, Evaluation]] = ()

    @classmethod
    def _for(
        cls, functional: Evaluator, bond_dim: int, particles: Numbers | None, recent: Iterable[tuple[CMPS, Evaluation]]
    ) -> Manifold:
        """That of an objective. `recent` is its own record of its last evaluations, whose modes of T are shared."""
        engine, projection = functional.engine, functional.ensemble.projection
        manifold = cls(bond_dim, functional.model.length, particles=particles, engine=engine.name)
        if particles is None:
            manifold._projection, manifold._engine = projection, Engine(engine.name, engine.cutoff)
        manifold._recent, manifold._line = recent, functional.model.infinite
        return manifold

    def __repr__(self) -> str:
        particles = self._particles or (len(self._projection.charges) == 1 and self._projection.particles)
        exactly = f", particles={particles}" if particles else ""
        return f"Manifold(bond_dim={self.bond_dim}, length={self.length:g}{exactly})"

    def _check(self, state: CMPS, *tangents: Tangent) -> None:
        D = self.bond_dim
        check_state(state, self.length)
        if state.bond_dim != D:
            raise InputError(f"the state's bond_dim is {state.bond_dim}, but the manifold's is {D}; make them equal")
        for tangent in tangents:
            if not isinstance(tangent, Tangent):
                raise InputError(f"expected a Tangent, not {type(tangent).__name__}; make one with Tangent(W, Y)")
            if not tangent.W.shape == tangent.Y.shape == (D, D):
                shapes = f"{tangent.W.shape} and {tangent.Y.shape}"
                raise InputError(f"a tangent's W and Y must both be {D}×{D}, but their shapes are {shapes}")

    def _metric_at(self, state: CMPS) -> Metric:
        projection = self._projection
        if self._line:
            return LineMetric(state, 1.0 if self.length == math.inf else self.length)
        if self._particles is not None:
            if (given := np.size(self._particles)) != (species := len(state.bulk_fluxes)):
                raise InputError(f"the state has {species} species, but particles has {given}; give a number for each")
            projection = distribution_of(state, self._particles, self._engine).projection(1e-13)
        if state.envelope is not None and state.joints:
            return ArcsMetric(state, state.envelope.spans, projection, self._engine)
        known = (at.propagator for own, at in self._recent if own is state and _serves(at, projection))
        return Metric(state, projection, self._engine, next(known, None))

    def _at(self, state: CMPS, *tangents: Tangent) -> Metric:
        self._check(state, *tangents)
        if not all(np.isfinite(flatten(tangent, state)).all() for tangent in tangents):
            raise InputError("a tangent holds NaN or infinity; every entry must be finite")
        if self._last is None or self._last.state is not state:
            self._last = self._metric_at(state)
        return self._last

    def retract(self, state: CMPS, step: Tangent) -> CMPS:
        """Q − R†W − ½W†W, R + W, B + Y, which keeps the left gauge exactly."""
        self._check(state, step)
        return retract(state, step)

    def inner(self, state: CMPS, u: Tangent, v: Tangent) -> float:
        """Re ⟨Φ(u)|(1 − |Ψ⟩⟨Ψ|)|Φ(v)⟩. A small step u has the infidelity 1 − |⟨Ψ|Ψ′⟩|² = inner(state, u, u)."""
        image = self._at(state, u, v).apply(flatten(v, state))
        return float(np.vdot(flatten(u, state), image).real)

    def metric(self, state: CMPS, u: Tangent) -> Tangent:
        """G u, such that inner(state, v, u) = v.dot(G u). It never builds the matrix G."""
        return unflatten(self._at(state, u).apply(flatten(u, state)), state)

    def solve(
        self, state: CMPS, gradient: Tangent, *, regularisation: float = 1e-9, tolerance: float = 1e-8
    ) -> Tangent:
        """The u with (G + δS) u = gradient, where δ is `regularisation` and S(W, Y) = (L W, D Y/‖B‖²).

        For an objective's gradient, −u is the velocity of imaginary-time evolution and −iu that of real time.
        Small systems are solved directly, and others by conjugate gradients to the relative residual `tolerance`.
        """
        settings = checks.positive("regularisation", regularisation), checks.positive("tolerance", tolerance)
        return unflatten(self._at(state, gradient).solve(flatten(gradient, state), *settings), state)
