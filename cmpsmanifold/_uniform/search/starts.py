"""Where a rung starts from: a product state, or the rung below with new levels, and whether it has an envelope."""

from __future__ import annotations

import copy
import functools
import math

import attrs
import numpy as np

from ..._base.errors import NumericalError
from ..._method.settings import DEFAULT_TOLERANCE, MAX_PARTICLES
from ..._method.solution import Rung
from ..._model.line import MOST_PARTICLES
from ..errors.ladder import FEW_PARTICLES, Ladder
from ..stages.cloud import Cloud, particles_at
from ..stages.measured import LINK_DOUBT, MIN_DIM_FOR_BARS, Measured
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
    small_rounds: int = 3
    """Up to D = 4 a draw costs next to nothing and most can be poor, so the kicks are tried this often."""
    redrawn_up_to: int = 6
    """Up to this D a second draw is cheap."""
    transient: float = 1e3
    """Past this ‖B‖²/Z a state hardly reaches the leading mode of its own T, which marks a poor minimum."""
    envelope_pays: float = 100.0
    """A uniform state is given up where an envelope gains so many tolerances at D = 4. No affordable D would."""
    envelope_wins: tuple[float, float] = (3.0, 3e-3)
    """Or where it gains both so many tolerances and this share of the energy, which would take minutes."""
    envelope_wins_early: float = 0.2
    """The share by which D = 2 must lie above the shaped product state for the uniform ladder to be given up."""
    product_too_high: float = 1.1
    """Where the product state's μ is this much too high, the local-density envelope is the better start."""
    open_barrier: float = 1.0
    """In units of κρ: the most that a barrier bends the first guess of an envelope by, near half flux."""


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
        self._product_won = False  # whether the shaped product state lay below the uniform ladder
        self._glance = functools.lru_cache(2)(lambda rung: stages.glance(rung.state, Link(rung.epsilon), 0.0))

    @functools.cached_property
    def _particles(self) -> float:
        stages = self._ladder.stages
        return stages.target or particles_at(stages.traits, stages.settings.chemical_potential or 0.0)

    @functools.cached_property
    def cloud(self) -> Cloud:
        """Near half flux a deep dip at a barrier would close into a wall, which no later step opens again."""
        traits = self._ladder.traits
        open_ = traits.circulates and traits.near_half_flux
        highest = self._tuning.open_barrier * traits.kinetic * self._particles / traits.length if open_ else math.inf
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

    def product(self, *, shaped: bool) -> Measured:
        """The rung at D = 1."""
        stages = self._ladder.stages
        if not shaped:
            return self._schedule.product(
                stages,
                *_uniform_field(stages, self._schedule.tuning.widest_link),
                stages.settings.chemical_potential or math.inf,
            )
        cloud = self._product_cloud
        state = cloud.state(stages.traits.model.flux)
        return self._schedule.product(stages, state, self._particles, cloud.chemical_potential)

    @functools.cached_property
    def _shaped_product(self) -> Measured:
        return self.product(shaped=True)

    def reshaped(self, *, failed: bool = False) -> list[Measured]:
        """The rungs of a shaped ladder, if the uniform one's first rungs show that it cannot do without an envelope.

        If its next rung has `failed`, uniform matrices may have lost their norm in trying to bend a dense gas.
        """
        ladder, stages = self._ladder, self._ladder.stages
        if not ladder.rungs or ladder.shaped or stages.traits.uniform or stages.settings.epsilon is not None:
            return []
        if stages.populations:
            return []
        if failed:
            return [self._shaped_product] if ladder.dense else []
        try:
            return self._lower_with_an_envelope()
        except NumericalError:
            return []

    def _lower_with_an_envelope(self) -> list[Measured]:
        ladder, stages, height_of = self._ladder, self._ladder.stages, self._ladder.stages.height_of
        proper = [rung for rung in ladder.rungs if rung.bond_dim >= MIN_DIM_FOR_BARS]
        early = not proper and ladder.top.bond_dim > 1
        if not (early or proper == [ladder.top]):
            return []
        below, level = height_of(ladder.rungs[-1 if early else -2]), height_of(ladder.top)
        if stages.target and below < stages.traits.least_product_energy(stages.target):
            return []
        enough = self._tuning.envelope_pays * (stages.settings._goal or DEFAULT_TOLERANCE) * ladder.scale
        climbed = [self._shaped_product]
        product = height_of(climbed[0].rung) + LINK_DOUBT * climbed[0].rung.epsilon_error
        margin = (
            min(enough if ladder.dense else math.inf, self._tuning.envelope_wins_early * ladder.scale) if early else 0.0
        )
        if product < level - margin - self._schedule.floor(1) * ladder.scale:
            self._product_won = True
            return climbed
        if early or product > below or ladder.top.particles <= FEW_PARTICLES:  # a D beyond N serves few particles
            return []
        for D in (2, MIN_DIM_FOR_BARS):
            starts = copy.copy(self)  # with its clouds
            starts._ladder = Ladder(stages, [measured.rung for measured in climbed])
            climbed.append(starts.grown(D))
        tolerances, share = self._tuning.envelope_wins
        enough = min(enough, max(tolerances * enough / self._tuning.envelope_pays, share * ladder.scale))
        return climbed if height_of(climbed[-1].rung) < level - enough else []

    @property
    def _near_product(self) -> bool:
        """Whether the ladder is shaped, and the gas so weakly coupled that its product state is a guide."""
        if not self._ladder.shaped:
            return False
        if self._product_won:
            return True
        product, true = (abs(c.chemical_potential - c.traits.floor) for c in (self._product_cloud, self._true_cloud))
        return product <= self._tuning.product_too_high * true

    def _grown(self, D: int, attempt: int) -> CMPS:
        ladder = self._ladder
        stages, traits, top = ladder.stages, ladder.traits, ladder.top
        state, mu, crowding = top.state, top.chemical_potential, 1.0
        if state.envelope is not None:
            if top.bond_dim == 1 and not self._near_product:
                state, mu = self.cloud.start(state.bulk_flux), self.cloud.chemical_potential
            elif top.bond_dim == 2:
                state = self.cloud.jointed(state)
            assert state.envelope is not None
            crowding = float(np.abs(state.envelope(traits.positions)).max() ** 2)
        rate = max(math.pi * traits.healing_rate(mu) / math.sqrt(2) / crowding, math.pi / traits.length)
        rate = 2 * min(rate, ladder.wave_number)
        rng = np.random.default_rng([stages.settings.seed, D, attempt])
        real, density = stages.stays_real(state) and is_real(state), self._glance(top).densities[0]
        larger = functools.partial(
            grow, D=D, rate=rate, rng=rng, real=real, kick=self._tuning.kicks[attempt % len(self._tuning.kicks)]
        )
        if traits.model.flux < 0:  # so that Ω and −Ω take mirror paths
            return reversed_in_time(larger(reversed_in_time(state), density.conj()))
        return larger(state, density)

    def _transient(self, rung: Rung) -> bool:
        """Beside a high barrier such states form poor local minima, from which a larger D escapes only slowly."""
        plain = rung.state.envelope is None
        return plain and not self._ladder.traits.uniform and self._glance(rung).cancellation > self._tuning.transient

    def grown(self, D: int) -> Measured:
        """The candidate that grows out of the top rung. An unlucky start is drawn again while that is cheap."""
        ladder, candidates = self._ladder, []
        for attempt in range(len(self._tuning.kicks) * (self._tuning.small_rounds if D <= MIN_DIM_FOR_BARS else 1)):
            try:
                candidates.append(
                    self._schedule.rung(ladder, self._grown(D, attempt), fresh=True, near_product=self._near_product)
                )
            except NumericalError:
                if attempt and not candidates:
                    raise
                continue
            if (
                D > self._tuning.redrawn_up_to
                or not self._transient(candidates[-1].rung)
                or self._transient(ladder.top)
            ):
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
