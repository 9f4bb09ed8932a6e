"""What a single cMPS may miss of the next winding. Where a span holds both windings, none of this is needed."""

from __future__ import annotations

import math

from .ladder import Ladder


class Windings:
    """Two levels, 2·`detuning` apart, that the barriers couple by half of `coupling`, at a ladder's top rung."""

    def __init__(self, ladder: Ladder) -> None:
        self._ladder, traits, particles = ladder, ladder.traits, max(ladder.top.particles, 1.0)
        # K from μ is right in the Tonks gas and in mean-field theory. A barrier U couples the windings by 2Uρ/Nᴷ.
        x = min(max((ladder.healing_lengths / particles) ** 2, 1e-6), 1.0)
        luttinger, barrier = math.sqrt(2 / (x + x * x)), traits.scattering.reflection(round(particles))
        self.coupling = float(2 * barrier * particles ** (1 - luttinger) / traits.length)
        self._most = min(luttinger, 2.0) ** 2 * self.coupling  # the estimate is exact only in a Tonks gas
        self.detuning = math.pi * ladder.free_current(0.5 - abs(traits.flux))

    def steepness(self) -> float:
        """The most error of the current, over that of the energy. It is the slope in Ω of the latter, over 2π."""
        ladder, distance = self._ladder, math.hypot(self.detuning, self.coupling / 2)
        if not (ladder.traits.near_half_flux and distance):
            return 0.5
        return max(ladder.free_current(ladder.traits.flux) / distance, 0.5)

    def blocked(self) -> float:
        """The most that the barriers take off the current. With a transmission t, E goes as arccos²(t cos 2πΩ)."""
        ladder, phase = self._ladder, 2 * math.pi * abs(self._ladder.traits.flux)
        t = 1 / math.hypot(1, self._most / (ladder.free_current(1.0) or math.inf))
        angle = math.acos(t * math.cos(phase))
        passing = ladder.free_current(angle / (2 * math.pi)) * t * math.sin(phase) / (math.sin(angle) or 1.0)
        return abs(ladder.free_current(ladder.traits.flux) - passing)

    def unmixed(self) -> tuple[float, float]:
        """The most that the energy and the current would change by, if a state on one winding mixed with the next.

        Two levels 2δ apart gain √(δ² + g²) − δ from a matrix element g.
        """
        traits, top, element = self._ladder.traits, self._ladder.top, self._most
        on_one = traits.flux and traits.circulation(top.current, top.particles) / traits.flux > 0.5
        if not (on_one and element) or traits.levels_cross(top.particles):
            return 0.0, 0.0
        at_rest = math.pi * self._ladder.free_current(0.5)
        energy = math.hypot(self.detuning, element) - self.detuning - (math.hypot(at_rest, element) - at_rest)
        return energy, abs(top.current) * energy / math.hypot(element, self.detuning)
