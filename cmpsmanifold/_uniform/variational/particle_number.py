"""Measuring a state at its particle number: exactly N, or ⟨N⟩ put on its target."""

from __future__ import annotations

import contextlib
import weakref
from typing import Any

import attrs
import numpy as np

from ..._base.arrays import Array
from ..._base.errors import NumericalError
from ..state.cmps import CMPS
from ..state.growth import reweighted
from ..state.tangent import retract
from ..transfer import TIGHT, Engine
from .ensembles import Distribution
from .evaluation import Evaluation, Evaluator
from .functional import Functional
from .populations import Populations
from .preconditioner import curvature
from .shaped.evaluation import ShapedEvaluation
from .uniform import UniformEvaluation

ON_TARGET = 1e-9
"""The relative distance at which ⟨N⟩ counts as on its target."""

_TIGHTER = 1e-4  # the cutoff of a measurement, over the optimiser's
_NOISY = 30.0  # cutoffs: more noise than this would pass for a tail, and call for a hundred sectors

Numbers = int | tuple[int, ...]
"""N, or the number of each species of a mixture."""

_ROUGH = 1e-9  # the cutoff that a mixture's distribution needs
_KNOWN: weakref.WeakKeyDictionary[CMPS, Populations] = weakref.WeakKeyDictionary()
"""It takes more sectors than any evaluation does, and a stage starts from the state that the last one measured."""


def distribution_of(state: CMPS, particles: Numbers, engine: Engine) -> Distribution | Populations:
    if isinstance(particles, tuple):
        if state not in _KNOWN or _KNOWN[state].numbers != particles:
            _KNOWN[state] = Populations.of(state, particles, engine.with_cutoff(max(engine.cutoff, _ROUGH)))
        return _KNOWN[state]
    distribution = Distribution.of(state, particles, engine)
    if engine.cutoff > TIGHT and distribution.noise > _NOISY * engine.cutoff:
        return Distribution.of(state, particles, engine.with_cutoff(max(_TIGHTER * engine.cutoff, TIGHT)))
    return distribution


def centred(state: CMPS, particles: Numbers, engine: Engine) -> tuple[CMPS, Distribution | Populations]:
    """The same N-particle state, with ⟨N⟩ moved to N so that sums over phase sectors lose no digits."""
    for _ in range(30):
        distribution = distribution_of(state, particles, engine)
        excess, covariance = np.atleast_1d(distribution.excess), distribution.covariance
        if (np.abs(excess) < 0.1 + 0.2 * np.sqrt(np.abs(covariance.diagonal()))).all():
            break
        step = np.linalg.solve(2 * covariance + 1e-9 * np.eye(len(excess)), -excess)
        state = reweighted(state, np.exp(step / max(np.abs(step).max() / 0.4, 1)).reshape(state.R.shape[:-2]))
    return state, distribution


def scaling_potentials(at: Evaluation) -> Array:
    """An estimate of each species' μ in a uniform mixture, from how each term scales with the densities.

    A kinetic energy goes as N³, and a term of k particles as Nᵏ. The mean of these is exact in a long gas at rest.
    """
    if isinstance(at, ShapedEvaluation):
        return at.scaling_potentials
    assert isinstance(at, UniformEvaluation)
    form, energies = at.form, (at.functional.hamiltonian * at.moments).sum(1).real
    powers = form.counts * np.array([3 if "Q" in word[0][0] else 1 for word in form.words])[:, None]
    return energies[form.bulk] @ powers[form.bulk] / np.maximum(at.numbers, 1e-300)


def projected(functional: Evaluator, state: CMPS, particles: Numbers) -> tuple[Evaluation, float]:
    """The state with exactly N particles, and μ = (E(N + 1) − E(N − 1))/2 from its neighbouring parts."""
    engine = functional.engine.with_cutoff(max(_TIGHTER * functional.engine.cutoff, TIGHT))
    state, distribution = centred(state, particles, engine)
    projection = distribution.projection(100 * engine.cutoff, engine.cutoff)

    def at(count: int, propagator: Any = None) -> Evaluation:
        ensemble = attrs.evolve(functional.ensemble, projection=attrs.evolve(projection, particles=count))
        return Functional(functional.model, functional.junction, ensemble, engine)(state, None, propagator)

    exact = at(projection.particles)
    if isinstance(particles, tuple):
        return exact, float(scaling_potentials(exact) @ particles / sum(particles))
    if particles == 1:
        return exact, exact.extrapolated
    # Nothing optimises these parts, and with few particles they can be far off. E″ is at most about 6E/N².
    with contextlib.suppress(NumericalError):
        below, above = (at(particles + step, exact.propagator).extrapolated for step in (-1, 1))
        size = sum(abs(part) for part in exact.parts.values()) / particles
        if abs(below + above - 2 * exact.extrapolated) < size * (8 / (particles - 1) + 0.1):
            return exact, (above - below) / 2
    return exact, functional.ensemble.chemical_potential


def on_target(at: Evaluation) -> Evaluation:
    """Move ⟨N⟩ to its target by Newton's method, along the direction that costs the least energy."""
    source = at.functional
    functional = Functional(source.model, source.junction, source.ensemble, source.engine.with_cutoff(TIGHT))
    target, at = np.array(source.ensemble.populations or [source.ensemble.target]), functional(at.state)
    frame = curvature(at)
    for _ in range(8):
        miss = target - at.numbers
        if (np.abs(miss) < ON_TARGET * target / 10).all():
            break
        gradients = at.species_gradients
        directions = [frame.unwhiten(frame.whiten(gradient)) for gradient in gradients]
        slopes = 2 * np.array([[gradient.dot(direction) for direction in directions] for gradient in gradients])
        try:
            first, *rest = (
                s * direction for s, direction in zip(np.linalg.solve(slopes, miss), directions, strict=True)
            )
            moved = functional(retract(at.state, sum(rest, first)))
        except (NumericalError, np.linalg.LinAlgError):
            break
        if not np.linalg.norm(target - moved.numbers) < np.linalg.norm(miss):
            break
        at = moved
    return at
