"""The optima at growing bond dimension, and what their falls tell of the error that is left."""

from __future__ import annotations

import math

import numpy as np

from .._state.cmps import is_real
from .decay import Decay, remaining
from .entanglement import Remainder, remainder, scales
from .result import Rung
from .stage import Stages
from .tuning import TUNING


class Ladder:
    """The rungs of one ring. It solves nothing itself."""

    def __init__(self, stages: Stages, rungs: list[Rung] | None = None) -> None:
        self.stages, self.traits, self.rungs = stages, stages.traits, rungs or []

    @property
    def top(self) -> Rung:
        return self.rungs[-1]

    @property
    def shaped(self) -> bool:
        return self.traits.needs_envelope or (bool(self.rungs) and self.top.state.envelope is not None)

    @property
    def at_rest(self) -> bool:
        """Time reversal forbids a current at whole flux, and at half flux once the two windings are joined."""
        traits = self.traits
        if traits.model.is_mixture and not traits.model.infinite:
            return traits.walled or (self.stages.stays_real(self.top.state) and is_real(self.top.state))
        symmetric = traits.time_reversal and traits.conserves_number and traits.flux % 0.5 == 0
        return traits.walled or (symmetric and not traits.levels_cross(self.top.particles))

    @property
    def scale(self) -> float:
        """What a tolerance is a share of."""
        return max(abs(self.top.energy), self.traits.kinetic / self.traits.length**2)

    @property
    def wave_number(self) -> float:
        return self.stages.wave_number(self.top.particles, self.top.chemical_potential)

    @property
    def steep(self) -> bool:
        """Whether a wall or a high barrier puts a cusp in the state that converges slowly, and in steps."""
        high = TUNING.high_barrier * self.traits.kinetic * self.wave_number
        return any(barrier.height > high for barrier in self.traits.barriers)

    @property
    def span(self) -> float:
        """The ring's length in healing lengths: N in a Tonks gas, and less at weaker coupling."""
        return self.traits.length * self.traits.healing_rate(max(self.top.chemical_potential, self.traits.floor))

    @property
    def dense(self) -> bool:
        """Whether many particles share a healing length, so that mean-field theory is close."""
        return self.top.particles > TUNING.dense * max(self.span, 1.0)

    @property
    def luttinger(self) -> float:
        """An estimate of K from μ, right in the Tonks gas and in mean-field theory."""
        x = min(max((self.span / max(self.top.particles, 1.0)) ** 2, 1e-6), 1.0)
        return math.sqrt(2 / (x + x * x))

    @property
    def backscattering(self) -> float:
        """2ρ/Nᴷ: what a barrier of unit strength couples two windings by, in a Luttinger liquid."""
        particles = max(self.top.particles, 1.0)
        return float(2 * particles / self.traits.length * particles**-self.luttinger)

    @property
    def coupling(self) -> float:
        """Twice the matrix element between two windings, by that estimate."""
        return self.backscattering * self.traits.harmonic(round(max(self.top.particles, 1.0)))

    @property
    def detuning(self) -> float:
        """Half the distance to the other winding, without any barrier."""
        traits = self.traits
        return 4 * math.pi**2 * traits.kinetic * self.top.particles * (0.5 - abs(traits.flux)) / traits.length**2

    @property
    def widest(self) -> float:
        """The width of a link that mixes the windings far less than their distance or the barriers do.

        A link scatters like a barrier of strength κk_F²ε.
        """
        traits, top = self.traits, self.top
        if traits.uniform or not traits.circulates or top.bond_dim == 1 or abs(traits.flux) == 0.5:
            return math.inf
        own = self.backscattering * traits.kinetic * (math.pi * top.particles / traits.length) ** 2
        return TUNING.link_mixing * max(self.detuning, self.coupling) / max(own, 1e-300) * self.wave_number

    @property
    def long(self) -> bool:
        """Whether the ring has more than about D² healing lengths. The error then falls in uneven steps."""
        D = self.top.bond_dim
        return min(self.span, self.top.particles) > D**2 * (TUNING.reach if D >= TUNING.short_steps_from else 1.0)

    @property
    def decay(self) -> Decay:
        particles, D = self.stages.settings.particles, self.top.bond_dim
        if not particles:
            return TUNING.fluctuating
        if particles > 2 * D**2 or self.long:
            return TUNING.slow
        if particles >= D:
            return TUNING.steep if self.steep else TUNING.usual
        return TUNING.cusp if 2 * particles > D and not self.traits.uniform else TUNING.fast

    def remaining(self, values: list[float], noise: float = 0.0, decay: Decay | None = None) -> float:
        """How far one value for each rung may still move. Changes up to `noise` are not extrapolated."""
        pairs = [(rung.bond_dim, value) for rung, value in zip(self.rungs, values, strict=True) if rung.bond_dim > 1]
        falls = np.maximum(np.abs(np.diff([value for _, value in pairs])) - noise, 0)
        return max(remaining([D for D, _ in pairs], falls.tolist(), decay or self.decay), noise)

    @property
    def limit(self) -> Remainder | None:
        """On the infinite line, what the answer takes off the top rung."""
        return remainder(self.rungs) if scales(self.traits.model, self.stages.settings) else None

    @property
    def error(self) -> float:
        """How far the top rung lies above the exact minimum, or from it once its `limit` is taken."""
        levels = [self.stages.level_of(rung) for rung in self.rungs]
        if (limit := self.limit) is not None:
            return limit.error
        unproven = TUNING.unproven * min(abs(levels[0] - levels[1]), self.scale) if len(levels) == 3 else 0.0
        # The link's error is large for few particles, and differs from rung to rung.
        few = (self.stages.settings.particles or math.inf) < self.top.bond_dim
        return max(self.remaining(levels, few * max(rung.epsilon_error for rung in self.rungs[-2:])), unproven)
