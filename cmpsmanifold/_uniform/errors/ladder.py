"""The optima at growing bond dimension, and the scales of the gas that the last one shows."""

from __future__ import annotations

import math

from ..._method.solution import Rung
from ..stages.measured import MIN_DIM_FOR_BARS
from ..stages.stage import Stages
from ..state.cmps import is_real
from ..variational.evaluation import FAINTEST

_RESOLVED = 4e-3
"""The most of the last width beside a barrier: the current and the density keep an error of that order."""

_NEAR_PRODUCT = 0.03
"""Within this share of the energy, the product state is the first rung of the series."""

_SHORT_RING = 0.7
"""A state sees around a ring of no more healing lengths than this share of D."""

_MEMORY = 0.07
"""So it does if its correlations come back this strongly. L is then 3 correlation lengths."""

_DENSE = 10.0
"""With so many particles in a healing length, the product state's μ is a guide."""

FEW_PARTICLES = 8
"""Up to so many, a narrow link is most likely to trap new bond states in a poor minimum."""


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
    def span(self) -> float:
        """The ring's length in healing lengths: N in a Tonks gas, and less at weaker coupling."""
        return self.traits.length * self.traits.healing_rate(max(self.top.chemical_potential, self.traits.floor))

    @property
    def dense(self) -> bool:
        """Whether many particles share a healing length, so that mean-field theory is close."""
        return self.top.particles > _DENSE * max(self.span, 1.0)

    @property
    def count(self) -> int:
        return round(max(self.top.particles, 1.0))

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
    def resolved(self) -> float:
        """The most width that the answer's link may have."""
        return _RESOLVED * (max(self.top.particles, 1.0) if self.traits.uniform else 1.0)

    @property
    def sees_around(self) -> bool:
        """Whether the top state's correlations reach around the ring. Only then does it feel all the backscattering."""
        D = self.top.bond_dim
        return self.span <= _SHORT_RING * D or (D > MIN_DIM_FOR_BARS and self.stages.memory(self.top.state) > _MEMORY)

    @property
    def near_product(self) -> bool:
        """Whether mean-field theory is close to the top rung. Its state is then the first of the series."""
        first, height_of = self.rungs[0], self.stages.height_of
        close = abs(height_of(first) - height_of(self.top)) + first.epsilon_error < _NEAR_PRODUCT * self.scale
        return close and first.bond_dim == 1 < self.top.bond_dim
