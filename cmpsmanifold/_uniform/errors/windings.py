"""How strongly the barriers couple two windings, by the estimates of a Luttinger liquid. One state holds one alone."""

from __future__ import annotations

import math

from .ladder import Ladder

_LINK_MIXING = 0.5
"""Near half flux, the share of the windings' distance or coupling by which the link may couple them."""

_SOFT_SHARE = 0.1
"""The share of a condensate's unfinished energy that may lie in the one direction that changes its current."""


class Windings:
    """At a ladder's top rung."""

    def __init__(self, ladder: Ladder) -> None:
        self._ladder = ladder

    @property
    def luttinger(self) -> float:
        """An estimate of K from μ, right in the Tonks gas and in mean-field theory."""
        x = min(max((self._ladder.span / max(self._ladder.top.particles, 1.0)) ** 2, 1e-6), 1.0)
        return math.sqrt(2 / (x + x * x))

    @property
    def liquid_doubt(self) -> float:
        """The factor by which the next estimate may be off. It is exact in a Tonks gas."""
        return min(self.luttinger, 2.0) ** 2

    @property
    def backscattering(self) -> float:
        """2ρ/Nᴷ: what a barrier of unit strength couples two windings by, in a Luttinger liquid."""
        particles = max(self._ladder.top.particles, 1.0)
        return float(2 * particles / self._ladder.traits.length * particles**-self.luttinger)

    @property
    def coupling(self) -> float:
        """Twice the matrix element between two windings, by that estimate."""
        return self.backscattering * self._ladder.traits.scattering.reflection(self._ladder.count)

    @property
    def on_one_winding(self) -> bool:
        """Whether the top state carries much of the current of a ring without barriers, and is too small to mix."""
        traits, top = self._ladder.traits, self._ladder.top
        if not traits.circulates or traits.uniform or not traits.flux:
            return False
        near = traits.near_half_flux or top.particles > top.bond_dim
        return near and traits.circulation(top.current, top.particles) / traits.flux > 0.4

    @property
    def detuning(self) -> float:
        """Half the distance to the other winding, without any barrier."""
        traits, particles = self._ladder.traits, self._ladder.top.particles
        return 4 * math.pi**2 * traits.kinetic * particles * (0.5 - abs(traits.flux)) / traits.length**2

    @property
    def softness(self) -> float:
        """s such that a state δE above the minimum may have a current that is off by √(s δE).

        Near half flux a condensate changes its current at little cost. That lies in its envelope, and not in B.
        """
        ladder, traits, flux = self._ladder, self._ladder.traits, abs(self._ladder.traits.flux)
        if not (ladder.shaped and traits.circulates and traits.near_half_flux and flux < 0.5 and ladder.near_product):
            return 0.0
        return _SOFT_SHARE * abs(self._ladder.top.current) / (math.pi * (0.5 - flux))

    @property
    def widest(self) -> float:
        """The width of a link that mixes the windings far less than their distance or the barriers do.

        A link scatters like a barrier of strength κk_F²ε.
        """
        traits, top = self._ladder.traits, self._ladder.top
        if traits.uniform or not traits.circulates or top.bond_dim == 1 or abs(traits.flux) == 0.5:
            return math.inf
        own = self.backscattering * traits.kinetic * (math.pi * top.particles / traits.length) ** 2
        return _LINK_MIXING * max(self.detuning, self.coupling) / max(own, 1e-300) * self._ladder.wave_number
