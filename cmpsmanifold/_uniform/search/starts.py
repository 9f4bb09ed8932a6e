"""Where a rung starts from: a product state, or the rung below with new levels, and whether it has an envelope."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from ..._base.errors import NumericalError
from ..._method.settings import MAX_PARTICLES
from ..._method.solution import Rung
from ..._model.line import MOST_PARTICLES
from ..._model.local_density import LocalGas
from ..errors.ladder import Ladder
from ..stages.cloud import Cloud, particles_at
from ..stages.measured import MIN_DIM_FOR_BARS, Measured
from ..stages.stage import Stages
from ..state.cmps import CMPS, is_real, with_fields
from ..state.growth import grow, reversed_in_time, uniform
from ..variational.forms import Link
from .schedule import Schedule


@attrs.frozen(kw_only=True)
class StartSettings:
    """How a state is grown, and when the ladder takes an envelope."""

    kicks: tuple[float, ...] = (1e-3, 3e-2, 0.3, 1.0)
    """The perturbation of each draw of a grown state. A harder one keeps the new states from serving the link alone."""
    near_product: float = 0.3
    """Where mean-field theory's μ is too high by less than this share, its state is the better start."""
    displaced: float = 1.5
    """Uniform matrices spend a level on each particle that a barrier pushes aside. Past so many, an envelope pays."""


def _uniform_field(stages: Stages, width: float) -> tuple[CMPS, float]:
    """The lowest uniform field at the target's density, or at a fixed μ, and its particle number."""
    traits, length, mu = stages.traits, stages.traits.length, stages.settings.chemical_potential or 0.0
    density, a = stages.target / length, traits.model.flux
    if stages.populations:
        fluxes = stages.momentum.splits if stages.momentum else np.zeros(len(stages.populations))
        return with_fields(
            uniform(np.array(stages.populations) / length, length, 0.0), relative_flux=fluxes
        ), stages.target
    if not density:
        densities = np.geomspace(1e-2, 2 * (MOST_PARTICLES if traits.model.infinite else MAX_PARTICLES), 26) / length
        values = [stages.glance(uniform(n, length, a), Link(length), mu).value for n in densities]
        density = float(densities[np.argmin(values)])
    if traits.conserves_number and not (
        traits.time_reversal or traits.model.infinite
    ):  # other terms than the kinetic one may carry flux too
        junction = Link(width / stages.wave_number(density * length, math.inf))
        a = min(a + np.arange(-8, 9), key=lambda a: stages.glance(uniform(density, length, a), junction, mu).value)
    # Where N is not conserved the field's phase matters, and a real field is a saddle.
    return uniform(density, length, a, phase=1 if traits.conserves_number else np.exp(1j)), density * length


class Starts:
    """The starts of one ladder."""

    def __init__(self, ladder: Ladder, schedule: Schedule, tuning: StartSettings) -> None:
        self._tuning = tuning
        self._ladder, self._schedule, stages = ladder, schedule, ladder.stages
        self._glance = functools.lru_cache(2)(lambda rung: stages.glance(rung.state, Link(rung.epsilon), 0.0))

    @functools.cached_property
    def _particles(self) -> float:
        stages = self._ladder.stages
        return stages.target or particles_at(stages.traits, stages.settings.chemical_potential or 0.0)

    @functools.cached_property
    def cloud(self) -> Cloud:
        """With no barrier above κρ. A deep dip would close into a wall, and stretch the correlations beside it."""
        traits = self._ladder.traits
        highest = traits.kinetic * self._particles / traits.length
        return (
            Cloud(traits, self._particles, highest=highest, populations=self._ladder.stages.populations)
            if any(barrier.height > highest for barrier in traits.barriers)
            else self._true_cloud
        )

    @functools.cached_property
    def _true_cloud(self) -> Cloud:
        return Cloud(self._ladder.traits, self._particles, populations=self._ladder.stages.populations)

    @functools.cached_property
    def _product_cloud(self) -> Cloud:
        return Cloud(self._ladder.traits, self._particles, product=True, populations=self._ladder.stages.populations)

    @functools.cached_property
    def _correlation(self) -> float | None:
        """In a shaped ladder whose product state is a guide, about the share by which its μ is too high.

        The local-density estimate of that share is linear in the coupling, and Bogoliubov's goes as its root.
        """
        if not self._ladder.shaped:
            return None
        product, true = (abs(c.chemical_potential - c.traits.floor) for c in (self._product_cloud, self._true_cloud))
        share = max(1 - true / product, 0.0) ** 0.5 if product else 0.0
        return share if share < self._tuning.near_product else None

    def _displaced(self, particles: float) -> float:
        """The particles in a healing length, times the share by which the highest barrier lowers their density."""
        traits, stages = self._ladder.traits, self._ladder.stages
        if not traits.barriers or stages.populations or stages.settings.epsilon is not None:
            return 0.0
        density, height = particles / traits.length, abs(traits.barriers[0].height)
        mu = LocalGas(traits.model, np.zeros(1)).chemical_potential(np.full(1, density))[0]
        k = math.sqrt(mu / traits.kinetic)
        depth = 1 / (1 + traits.kinetic * max(k, math.pi / traits.length) / height) if height else 0.0
        return depth * density / max(k, 1e-300)

    def product(self) -> Measured:
        """The rung at D = 1, which has an envelope if all rungs are to have one."""
        stages, traits = self._ladder.stages, self._ladder.traits
        if not traits.needs_envelope:
            state, particles = _uniform_field(stages, self._schedule.tuning.first_width)
            if self._displaced(particles) < self._tuning.displaced:
                return self._schedule.product(stages, state, particles, stages.settings.chemical_potential or math.inf)
        cloud = self._product_cloud
        return self._schedule.product(stages, cloud.state(traits.model.flux), self._particles, cloud.chemical_potential)

    def _grown(self, D: int, attempt: int) -> CMPS:
        ladder = self._ladder
        stages, traits, top = ladder.stages, ladder.traits, ladder.top
        state, mu, crowding = top.state, top.chemical_potential, 1.0
        if state.envelope is not None:
            if top.bond_dim == 1 and self._correlation is None:
                state, mu = self.cloud.start(state.bulk_flux), self.cloud.chemical_potential
            elif top.bond_dim == 2:
                state = self.cloud.jointed(state)
            assert state.envelope is not None
            crowding = float(np.abs(state.envelope(traits.positions)).max() ** 2)
        rate = max(math.pi * traits.healing_rate(mu) / math.sqrt(2) / crowding, math.pi / traits.length)
        rate = 2 * min(rate, ladder.wave_number)
        rng = np.random.default_rng([stages.settings.seed, D, attempt])
        real, density = stages.stays_real(state) and is_real(state), self._glance(top).densities[0]
        larger = functools.partial(grow, D=D, rate=rate, rng=rng, real=real, kick=self._tuning.kicks[attempt])
        if traits.model.flux < 0:  # so that Ω and −Ω take mirror paths
            return reversed_in_time(larger(reversed_in_time(state), density.conj()))
        return larger(state, density)

    def _transient(self, rung: Rung) -> bool:
        """Beside a high barrier such states form poor local minima, from which a larger D escapes only slowly."""
        plain = rung.state.envelope is None
        slack = self._ladder.stages.descents.tuning.slack
        return plain and not self._ladder.traits.uniform and self._glance(rung).cancellation > slack

    def grown(self, D: int) -> Measured:
        """The candidate that grows out of the top rung. An unlucky start is drawn again while that is cheap."""
        ladder, candidates = self._ladder, []
        for attempt in range(len(self._tuning.kicks)):
            try:
                candidates.append(self._schedule.rung(ladder, self._grown(D, attempt), self._correlation, fresh=True))
            except NumericalError:
                if attempt and not candidates:
                    raise
                continue
            if D > MIN_DIM_FOR_BARS or not self._transient(candidates[-1].rung) or self._transient(ladder.top):
                break
        return min(candidates, key=lambda candidate: ladder.stages.height_of(candidate.rung))

    def fitting(self, state: CMPS) -> CMPS | None:
        """A given state as one of the ladder's kind, or None if it cannot be."""
        top = self._ladder.top.state
        if top.envelope is None:
            return state if state.envelope is None else None
        if top.bond_dim == 2:
            top = self.cloud.jointed(top)
        assert top.envelope is not None
        if state.envelope is not None and len(state.joints) == len(top.joints):
            if np.allclose(state.envelope.junctions, top.envelope.junctions, rtol=0, atol=1e-12 * top.length):
                return state
            return with_fields(state, envelope=top.envelope, bulk_flux=top.bulk_flux)
        joints = [np.eye(state.bond_dim)] * len(top.joints)
        return with_fields(state, envelope=top.envelope, bulk_flux=top.bulk_flux, joints=joints)
