"""The optima at growing bond dimension, and what their falls tell of the error that is left."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .._measure.solution import Rung
from .._state.cmps import is_real
from .._variational.evaluation import FAINTEST
from .decay import error_at, remaining
from .entanglement import Remainder, line_power, remainder, scales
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
            joined = traits.time_reversal and not (traits.uniform or (traits.model.fluxes % 0.5).any())
            return traits.walled or joined or (self.stages.stays_real(self.top.state) and is_real(self.top.state))
        symmetric = traits.time_reversal and traits.conserves_number and traits.flux % 0.5 == 0
        return traits.walled or (symmetric and not traits.levels_cross(self.top.particles))

    @property
    def scale(self) -> float:
        """What a tolerance is a share of: |E|, but κ/L² at least if terms of either sign may cancel."""
        traits = self.traits
        positive = traits.least_product_energy(1.0) >= 0
        return max(abs(self.top.energy), traits.kinetic / traits.length**2 * (FAINTEST if positive else 1.0))

    @property
    def wave_number(self) -> float:
        return self.stages.wave_number(self.top.particles, self.top.chemical_potential)

    @property
    def cusp(self) -> bool:
        """Whether the gas is pinned at a point, by a high barrier, a joint or the node between two windings."""
        traits, top = self.traits, self.top
        high = TUNING.high_barrier * traits.kinetic * self.wave_number
        if top.state.joints or any(barrier.height > high for barrier in traits.barriers):
            return True
        blocked = abs(traits.circulation(top.current, top.particles)) < abs(traits.flux) / 2
        return blocked and abs(traits.flux) > TUNING.near_half_flux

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
    def liquid_doubt(self) -> float:
        """The factor by which the next estimate may be off. It is exact in a Tonks gas."""
        return min(self.luttinger, 2.0) ** 2

    @property
    def backscattering(self) -> float:
        """2ρ/Nᴷ: what a barrier of unit strength couples two windings by, in a Luttinger liquid."""
        particles = max(self.top.particles, 1.0)
        return float(2 * particles / self.traits.length * particles**-self.luttinger)

    @property
    def coupling(self) -> float:
        """Twice the matrix element between two windings, by that estimate."""
        return self.backscattering * self.traits.reflection(self._count)

    @property
    def _count(self) -> int:
        return round(max(self.top.particles, 1.0))

    def _reflects(self, strength: float) -> bool:
        return abs(strength) > TUNING.opaque * 2 * math.pi * self.traits.kinetic * self.wave_number

    @property
    def on_one_winding(self) -> bool:
        """Whether the top state carries much of the current of a ring without barriers, and is too small to mix."""
        traits, top = self.traits, self.top
        if not traits.circulates or traits.uniform or not traits.flux:
            return False
        near = abs(traits.flux) > TUNING.near_half_flux or top.particles > top.bond_dim
        return near and traits.circulation(top.current, top.particles) / traits.flux > 0.4

    @property
    def detuning(self) -> float:
        """Half the distance to the other winding, without any barrier."""
        traits = self.traits
        return 4 * math.pi**2 * traits.kinetic * self.top.particles * (0.5 - abs(traits.flux)) / traits.length**2

    def free_current(self, flux: float) -> float:
        """|I| at a flux, without any barrier."""
        return 4 * math.pi * self.traits.kinetic * self.top.particles * abs(flux) / self.traits.length**2

    def current_scale(self, rung: Rung) -> float:
        """The size of a rung's currents. Beside the zeros at whole and half flux, that of the curve I(Ω) around it."""
        size = max(map(abs, (rung.current, *rung.currents)))
        if self.stages.populations or not self.traits.circulates:
            return size
        sine = abs(math.sin(2 * math.pi * self.traits.flux))
        return max(size, min(size / max(2 * sine, 1e-300), self.free_current(self.traits.flux)))

    @property
    def softness(self) -> float:
        """s such that a state δE above the minimum may have a current that is off by √(s δE).

        Near half flux a condensate changes its current at little cost. That lies in its envelope, and not in B.
        """
        flux = abs(self.traits.flux)
        if not (self.shaped and self.traits.circulates and TUNING.near_half_flux < flux < 0.5 and self.near_product):
            return 0.0
        return TUNING.soft_share * abs(self.top.current) / (math.pi * (0.5 - flux))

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
    def resolved(self) -> float:
        """The most width that the answer's link may have."""
        return TUNING.resolved * (max(self.top.particles, 1.0) if self.traits.uniform else 1.0)

    @property
    def sees_around(self) -> bool:
        """Whether the top state's correlations reach around the ring. Only then does it feel all the backscattering."""
        D = self.top.bond_dim
        return self.span <= TUNING.short * D or (
            D > TUNING.proof_dim and self.stages.memory(self.top.state) > TUNING.memory
        )

    @property
    def sharp(self) -> bool:
        """Whether fluctuations of N cost nothing."""
        return bool(self.stages.settings.particles) or self.traits.model.infinite

    def power(self, D: int) -> float:
        """The least p by which the energy's error falls as 1/Dᵖ, on the way from D/2 to D."""
        slowest, fastest = TUNING.powers
        if self.traits.model.infinite:
            return min(line_power(len(self.traits.model.kinds)), slowest)
        if not self.sharp:
            first, later, uniform = TUNING.fluctuating_powers
            if D <= TUNING.proof_dim:
                return first if self.cusp or self.dense else later
            return uniform if self.traits.uniform and self.span > D else later
        if D <= TUNING.proof_dim or (
            self.stages.sector and not self.stages.sector.plain and self.top.particles > D / 2
        ):
            return slowest
        particles = self.top.particles
        early = self.shaped and D <= TUNING.short_steps_from and particles >= D / TUNING.levels_per_particle
        pinned = self.cusp or (
            self.shaped and self.traits.circulates and self._reflects(self.traits.harmonic(self._count))
        )
        if early or (pinned and particles > D / TUNING.levels_per_particle):
            bent = particles > TUNING.bent * self.span and not self.shaped
            fastest = min(fastest, TUNING.cusp_powers[D > TUNING.short_steps_from and not bent])
        span = self.span * len(self.traits.model.kinds)  # each species brings a gapless mode
        fastest = min(fastest, TUNING.mixture_power) if self.stages.populations else fastest
        fastest = fastest if self.traits.model.force is None else min(fastest, TUNING.force_power)
        return min(max(TUNING.usual_power - TUNING.per_doubling * math.log2(span / D or 1e-9), slowest), fastest)

    @property
    def _safety(self) -> float:
        """The allowance for uneven steps. With exactly N particles these come from what reflects or parts the gas."""
        traits, model = self.traits, self.traits.model
        if self.shaped or model.is_mixture or model.infinite or model.force is not None or not self.sharp:
            return TUNING.safety
        even = not (self.cusp or any(self._reflects(barrier.height) for barrier in traits.barriers))
        return 1.0 if even and self.top.bond_dim > TUNING.proof_dim else TUNING.safety

    @property
    def near_product(self) -> bool:
        """Whether mean-field theory is close to the top rung. Its state is then the first of the series."""
        first, level_of = self.rungs[0], self.stages.level_of
        close = abs(level_of(first) - level_of(self.top)) + first.epsilon_error < TUNING.near_product * self.scale
        return close and first.bond_dim == 1 < self.top.bond_dim

    @property
    def _proper(self) -> list[Rung]:
        """The rungs that follow a power law."""
        first = 0 if self.near_product and self.top.bond_dim > 2 else 1
        rungs = [rung for rung in self.rungs if rung.bond_dim > first]
        while (
            self.stages.populations
            and len(rungs) > 3
            and rungs[0].energy - self.top.energy > TUNING.unformed * self.scale
        ):
            rungs.pop(0)
        return rungs

    def remaining(self, value: Callable[[Rung], float], power: float) -> float:
        """How far a value of the top rung may still move."""
        rungs = self._proper
        return remaining([rung.bond_dim for rung in rungs], [value(rung) - value(self.top) for rung in rungs], power)

    def _heights(self, last: Rung) -> tuple[list[int], Array, tuple[Array, Array]]:
        """The D of each rung up to `last`, its height above that, and the bounds within which its link leaves it."""
        rungs, level_of = [rung for rung in self._proper if rung.bond_dim <= last.bond_dim], self.stages.level_of
        levels = [level_of(rung) for rung in rungs]
        dims, heights = [rung.bond_dim for rung in rungs], np.array(levels) - levels[-1:]
        hidden = np.array([rung.epsilon_error * (rung is not last) for rung in rungs])
        lower, upper = np.maximum(heights - hidden, 0), np.abs(heights) + hidden
        # The first rungs have the widest link, and could not close a narrower one.
        first = np.minimum(np.maximum(heights, 0) + TUNING.first_link * hidden, np.minimum.accumulate(upper))
        return dims, np.where(np.less(dims, TUNING.proof_dim), first, upper), (lower, upper)

    @property
    def limit(self) -> Remainder | None:
        """On the infinite line, what the answer takes off the top rung."""
        return remainder(self.rungs) if scales(self.traits.model, self.stages.settings) else None

    @property
    def error(self) -> float:
        """How far the top rung lies above the exact minimum, or from it once its `limit` is taken."""
        if (limit := self.limit) is not None:
            return limit.error
        D, level_of = self.top.bond_dim, self.stages.level_of
        dims, heights, bounds = self._heights(self.top)
        error = self._safety * remaining(
            dims, heights, self.power(D), bounds if self.sharp and not self.traits.model.infinite else None
        )
        stalls = self.top.state.joints or (self.shaped and self.top.particles <= TUNING.few)
        if stalls and D == TUNING.proof_dim:  # several boundary matrices, or a small shaped cloud, on their first step
            error = max(error, float(heights[-2]))
        if len(self._proper) < 2:
            return error
        if self.stages.populations and self.traits.model.has_core and D <= TUNING.proof_dim < self.top.particles:
            return max(error, self.scale)  # several Fermi seas can rest on a plateau at twice their energy
        if len(self._proper) == 2:
            return max(error, TUNING.unproven * min(abs(level_of(self.rungs[0]) - level_of(self.rungs[1])), self.scale))
        # A step that got stuck looks converged. So what the rung below must have left, and this did not take, counts.
        below, (more, few) = self.rungs[-2], TUNING.stuck_powers
        power = self.power(max(below.bond_dim, D - 2)) + more * (below.bond_dim > 2)
        filled = (self.stages.settings.particles or math.inf) * len(self.traits.model.kinds)
        power = few if below.bond_dim > max(filled, 2) else power
        fall, (dims, heights, _) = float(heights[-2]), self._heights(below)
        return max(error, self._safety * remaining(dims, heights, power) - TUNING.stuck_falls * fall)

    def expected(self, D: int) -> float:
        """What `error` would be with a further rung at D. The rung at D/2 is known already, or else extrapolated."""
        (dims, heights, _), own = self._heights(self.top), self.error / (2 * self._safety)
        if not math.isfinite(own):
            return own
        if self.shaped:  # its first bars allow for a stall, but its steps are too costly to plan for one
            own = min(own, remaining(dims, heights, self.power(D)) / 2)
        power = min(
            self.power(D), math.log2(error_at(dims[-1] / 2, dims, np.add(heights, own)) / own) if own else math.inf
        )
        half = error_at(D / 2, dims, np.add(heights, own)) * min(2 * dims[-1] / D, 1.0) ** power
        return float(self._safety * half / 2**power)
