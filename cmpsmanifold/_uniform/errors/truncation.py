"""The error that a larger D would mend, from the falls of the energy on the way up."""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from ..._base.arrays import Array
from ..._method.solution import Rung
from ..stages.cloud import OPAQUE
from ..stages.measured import MIN_DIM_FOR_BARS
from .decay import error_at, remaining
from .entanglement import Remainder, line_power, remainder, scales
from .ladder import FEW_PARTICLES, Ladder


@attrs.frozen(kw_only=True)
class Powers:
    """Each power is the least by which the error was seen to fall over a doubling of D."""

    first_rungs_up_to: int = 8
    """The D up to which a rung counts as one of the first."""
    safety: float = 1.35
    """What the bar allows for a slower ring. A plain gas whose barriers are not `opaque` was never seen to need it."""
    usual_power: float = 4.6
    """With exactly N particles, on a ring of D healing lengths."""
    per_doubling: float = 0.7
    """What the power loses each time that the ring is twice as long."""
    powers: tuple[float, float] = (2.5, 5.2)
    """It stays between that of an infinite gas, which also serves for a single step, and that of a few particles."""
    cusp_powers: tuple[float, float] = (3.0, 4.0)
    """The most at a cusp, up to `first_rungs_up_to` and beyond. Its first rungs often stall, as a shaped state's do."""
    mixture_power: float = 4.0
    """The most in a mixture. Its species share the levels, so a step in D can serve one of them alone."""
    force_power: float = 3.3
    """The most with a force of finite range. No few exponentials make up a pair's wave function then."""
    unformed_rung: float = 0.1
    """A mixture's rung that lies this share too high has too few levels for each species, and follows no power yet."""
    fluctuating_powers: tuple[float, float, float] = (0.8, 1.5, 2.0)
    """Where N is not exact: after a single step at a cusp or in a dense gas, otherwise, and on a long uniform ring."""
    first_link: float = 0.6
    """The share of the link's error that counts as height, below D = 4."""
    stuck_powers: tuple[float, float] = (1.3, 9.0)
    """What a rung's error is taken for if the next does not mend it: by so much more power, or by this one if N < D."""
    stuck_falls: float = 1.5
    """The last fall is taken off that so many times."""
    levels_per_particle: float = 3.0
    """With so many levels for each particle, no cusp slows a state down."""
    cusp_in_dense_gas: float = 2.0
    """With so many particles in a healing length, uniform matrices bend the gas at a cusp that slowly at every D."""
    high_barrier: float = 4.5
    """In units of κ times the wave number: from here on a barrier reflects most of the gas."""
    after_one_step: float = 1e-3
    """One step is no proof, and leaves at least this share of what D = 2 took off mean-field theory."""


_POWERS = Powers()


class Truncation:
    """Of a ladder's top rung."""

    def __init__(self, ladder: Ladder) -> None:
        self._ladder = ladder

    @property
    def cusp(self) -> bool:
        """Whether the gas is pinned at a point, by a high barrier, a joint or the node between two windings."""
        traits, top = self._ladder.traits, self._ladder.top
        high = _POWERS.high_barrier * traits.kinetic * self._ladder.wave_number
        if top.state.joints or any(barrier.height > high for barrier in traits.barriers):
            return True
        blocked = abs(traits.circulation(top.current, top.particles)) < abs(traits.flux) / 2
        return blocked and traits.near_half_flux

    def _reflects(self, strength: float) -> bool:
        return abs(strength) > OPAQUE * 2 * math.pi * self._ladder.traits.kinetic * self._ladder.wave_number

    @property
    def sharp(self) -> bool:
        """Whether fluctuations of N cost nothing."""
        return bool(self._ladder.stages.settings.particles) or self._ladder.traits.model.infinite

    def power(self, D: int) -> float:
        """The least p by which the energy's error falls as 1/Dᵖ, on the way from D/2 to D."""
        slowest, fastest = _POWERS.powers
        if self._ladder.traits.model.infinite:
            return min(line_power(len(self._ladder.traits.model.kinds)), slowest)
        if not self.sharp:
            first, later, uniform = _POWERS.fluctuating_powers
            if D <= MIN_DIM_FOR_BARS:
                return first if self.cusp or self._ladder.dense else later
            return uniform if self._ladder.traits.uniform and self._ladder.span > D else later
        if D <= MIN_DIM_FOR_BARS or (
            self._ladder.stages.momentum
            and not self._ladder.stages.momentum.plain
            and self._ladder.top.particles > D / 2
        ):
            return slowest
        particles = self._ladder.top.particles
        early = self._ladder.shaped and D <= _POWERS.first_rungs_up_to and particles >= D / _POWERS.levels_per_particle
        pinned = self.cusp or (
            self._ladder.shaped
            and self._ladder.traits.circulates
            and self._reflects(self._ladder.traits.scattering.harmonic(self._ladder.count))
        )
        if early or (pinned and particles > D / _POWERS.levels_per_particle):
            dense = particles > _POWERS.cusp_in_dense_gas * self._ladder.span and not self._ladder.shaped
            fastest = min(fastest, _POWERS.cusp_powers[D > _POWERS.first_rungs_up_to and not dense])
        span = self._ladder.span * len(self._ladder.traits.model.kinds)  # each species brings a gapless mode
        fastest = min(fastest, _POWERS.mixture_power) if self._ladder.stages.populations else fastest
        fastest = fastest if self._ladder.traits.model.force is None else min(fastest, _POWERS.force_power)
        return min(max(_POWERS.usual_power - _POWERS.per_doubling * math.log2(span / D or 1e-9), slowest), fastest)

    @property
    def _safety(self) -> float:
        """The allowance for uneven steps. With exactly N particles these come from what reflects or parts the gas."""
        traits, model = self._ladder.traits, self._ladder.traits.model
        if self._ladder.shaped or model.is_mixture or model.infinite or model.force is not None or not self.sharp:
            return _POWERS.safety
        even = not (self.cusp or any(self._reflects(barrier.height) for barrier in traits.barriers))
        return 1.0 if even and self._ladder.top.bond_dim > MIN_DIM_FOR_BARS else _POWERS.safety

    @property
    def _proper(self) -> list[Rung]:
        """The rungs that follow a power law."""
        first = 0 if self._ladder.near_product and self._ladder.top.bond_dim > 2 else 1
        rungs = [rung for rung in self._ladder.rungs if rung.bond_dim > first]
        while (
            self._ladder.stages.populations
            and len(rungs) > 3
            and rungs[0].energy - self._ladder.top.energy > _POWERS.unformed_rung * self._ladder.scale
        ):
            rungs.pop(0)
        return rungs

    def remaining(self, value: Callable[[Rung], float], power: float) -> float:
        """How far a value of the top rung may still move."""
        rungs = self._proper
        return remaining(
            [rung.bond_dim for rung in rungs], [value(rung) - value(self._ladder.top) for rung in rungs], power
        )

    def _heights(self, last: Rung) -> tuple[list[int], Array, tuple[Array, Array]]:
        """The D of each rung up to `last`, its height above that, and the bounds within which its link leaves it."""
        rungs, height_of = (
            [rung for rung in self._proper if rung.bond_dim <= last.bond_dim],
            self._ladder.stages.height_of,
        )
        levels = [height_of(rung) for rung in rungs]
        dims, heights = [rung.bond_dim for rung in rungs], np.array(levels) - levels[-1:]
        hidden = np.array([rung.epsilon_error * (rung is not last) for rung in rungs])
        lower, upper = np.maximum(heights - hidden, 0), np.abs(heights) + hidden
        # The first rungs have the widest link, and could not close a narrower one.
        first = np.minimum(np.maximum(heights, 0) + _POWERS.first_link * hidden, np.minimum.accumulate(upper))
        return dims, np.where(np.less(dims, MIN_DIM_FOR_BARS), first, upper), (lower, upper)

    @property
    def limit(self) -> Remainder | None:
        """On the infinite line, what the answer takes off the top rung."""
        return (
            remainder(self._ladder.rungs) if scales(self._ladder.traits.model, self._ladder.stages.settings) else None
        )

    @property
    def error(self) -> float:
        """How far the top rung lies above the exact minimum, or from it once its `limit` is taken."""
        if (limit := self.limit) is not None:
            return limit.error
        D, height_of = self._ladder.top.bond_dim, self._ladder.stages.height_of
        dims, heights, bounds = self._heights(self._ladder.top)
        error = self._safety * remaining(
            dims, heights, self.power(D), bounds if self.sharp and not self._ladder.traits.model.infinite else None
        )
        stalls = self._ladder.top.state.joints or (self._ladder.shaped and self._ladder.top.particles <= FEW_PARTICLES)
        if stalls and D == MIN_DIM_FOR_BARS:  # several boundary matrices, or a small shaped cloud, on their first step
            error = max(error, float(heights[-2]))
        if len(self._proper) < 2:
            return error
        if (
            self._ladder.stages.populations
            and self._ladder.traits.model.has_core
            and D <= MIN_DIM_FOR_BARS < self._ladder.top.particles
        ):
            return max(error, self._ladder.scale)  # several Fermi seas can rest on a plateau at twice their energy
        if len(self._proper) == 2:
            return max(
                error,
                _POWERS.after_one_step
                * min(abs(height_of(self._ladder.rungs[0]) - height_of(self._ladder.rungs[1])), self._ladder.scale),
            )
        # A step that got stuck looks converged. So what the rung below must have left, and this did not take, counts.
        below, (more, few) = self._ladder.rungs[-2], _POWERS.stuck_powers
        power = self.power(max(below.bond_dim, D - 2)) + more * (below.bond_dim > 2)
        filled = (self._ladder.stages.settings.particles or math.inf) * len(self._ladder.traits.model.kinds)
        power = few if below.bond_dim > max(filled, 2) else power
        fall, (dims, heights, _) = float(heights[-2]), self._heights(below)
        return max(error, self._safety * remaining(dims, heights, power) - _POWERS.stuck_falls * fall)

    def expected(self, D: int) -> float:
        """What `error` would be with a further rung at D. The rung at D/2 is known already, or else extrapolated."""
        (dims, heights, _), own = self._heights(self._ladder.top), self.error / (2 * self._safety)
        if not math.isfinite(own):
            return own
        if self._ladder.shaped:  # its first bars allow for a stall, but its steps are too costly to plan for one
            own = min(own, remaining(dims, heights, self.power(D)) / 2)
        power = min(
            self.power(D), math.log2(error_at(dims[-1] / 2, dims, np.add(heights, own)) / own) if own else math.inf
        )
        half = error_at(D / 2, dims, np.add(heights, own)) * min(2 * dims[-1] / D, 1.0) ** power
        return float(self._safety * half / 2**power)
