"""The optima at growing bond dimension, the error of the last one, and the scales of the gas that it shows."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..._base.arrays import Array
from ..._method import error_model
from ..._method.solution import Rung
from ..stages.measured import MIN_DIM_FOR_BARS
from ..stages.stage import Stages
from ..state.cmps import is_real
from ..variational.evaluation import FAINTEST
from .entanglement import Remainder, remainder, scales

_UNFORMED = 0.1  # of the energy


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
    def healing_lengths(self) -> float:
        """The ring's length in these: N in a Tonks gas, and less at weaker coupling."""
        return self.traits.length * self.traits.healing_rate(max(self.top.chemical_potential, self.traits.floor))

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
    def limit(self) -> Remainder | None:
        """On the infinite line, what the answer takes off the top rung."""
        return remainder(self.rungs) if scales(self.traits.model, self.stages.settings) else None

    @property
    def _series(self) -> tuple[list[int], Array]:
        """The sizes and the heights of the rungs, without those that have too few levels to follow any law.

        Mean-field theory can be off by any factor, and so can the first rungs of a mixture.
        """
        rungs = [rung for rung in self.rungs if rung.bond_dim > 1] or self.rungs
        while len(rungs) > 3 and rungs[1].energy - self.top.energy > _UNFORMED * self.scale:
            rungs = rungs[1:]
        return [rung.bond_dim for rung in rungs], error_model.heights_of(rungs)

    @property
    def powers(self) -> error_model.Powers:
        exact = bool(self.stages.settings.particles)
        return error_model.Powers.of(self.traits, self.top.particles, exact=exact, shaped=self.shaped)

    @property
    def error(self) -> float:
        """How far the top rung lies above the exact minimum, or from it once its `limit` is taken."""
        if (limit := self.limit) is not None:
            return limit.error
        error = error_model.remaining(*self._series, self.powers)
        seas = self.traits.model.is_mixture and self.traits.model.has_core
        if seas and self.top.bond_dim <= MIN_DIM_FOR_BARS < self.top.particles:
            return max(error, self.scale)  # several Fermi seas can rest on a plateau at twice their energy
        return error

    def left_at(self, D: int) -> float:
        """The share of that error which a further rung at D is expected to leave."""
        if self.limit is not None:
            return float((self.top.bond_dim / D) ** error_model.LONG_GAS)
        now = error_model.remaining(*self._series, self.powers)
        return error_model.forecast(*self._series, D, self.powers) / now if 0 < now < math.inf else 1.0

    def error_of(self, value: Callable[[Rung], float]) -> float:
        """That of any other value of the top rung, from the two rungs below."""
        lower = [rung for rung in self.rungs[:-1] if rung.bond_dim > 1][::-1][:2]
        changes = (value(rung) - value(self.top) for rung in lower)
        return float(error_model.continued(zip(changes, self._series[1][-2::-1], strict=False), self.error))
