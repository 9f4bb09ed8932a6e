"""Near half flux: the superposition of two windings, which a state that grew on one winding does not find.

At Ω = ½ a real state with its whole flux in the twist is forced to hold both windings equally. A second, cheap ladder
of such states supplies a rival start for each rung, and bounds what a state on one winding may be missing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs
import numpy as np

from .._state.cmps import changed, is_real
from .._state.growth import uniform
from .decay import mixing
from .ladder import Ladder
from .result import Rung
from .schedule import Schedule
from .stage import Interrupted, Measured, Stages
from .starts import Starts
from .tuning import TUNING


class Unmixed(NamedTuple):
    """What a rung on one winding is up against, in a model of two levels.

    `detuning` is half the distance to the other winding. `gap` is how far the symmetric state lies below this winding
    at Ω = ½, to within `doubt`. `element` is a Luttinger liquid's estimate of the same.
    """

    detuning: float
    gap: float
    doubt: float
    element: float


class Windings:
    """The rival of a ladder."""

    def __init__(self, ladder: Ladder, schedule: Schedule) -> None:
        stages, traits = ladder.stages, ladder.traits
        self._main, self._schedule, self._flux = ladder, schedule, traits.flux
        mixes = traits.circulates and traits.time_reversal and not traits.uniform
        self._applies = mixes and abs(traits.flux) > TUNING.rival_never
        half = attrs.evolve(traits, model=attrs.evolve(traits.model, flux=math.copysign(0.5, traits.flux)))
        if self._applies and stages.target and half.levels_cross(stages.target):
            self._applies = False
        self._ladder = Ladder(Stages(half, stages.settings, stages.optimiser, stages.log))
        self._starts = Starts(self._ladder, schedule)
        self._merged = False  # whether a rival has slid into the main ladder's minimum, so that there is only one

    def _on_one_winding(self, rung: Rung) -> bool:
        circulation = self._main.traits.circulation(rung.current, rung.particles)
        return self._applies and rung.bond_dim > 3 and circulation / self._flux > 0.4

    def _in_a_well(self, rung: Rung) -> bool:
        """A shaped rival starts with its node on the first junction, and in a well that is the higher mixture."""
        traits, envelope = self._main.traits, rung.state.envelope
        if envelope is None or abs(self._flux) == 0.5:
            return False
        if traits.barriers:
            return traits.barriers[0].height < 0
        return bool(
            np.interp(envelope.origin, traits.positions, traits.potential) < (traits.floor + traits.ceiling) / 2
        )

    @property
    def _element(self) -> float:
        """The most that the windings' matrix element may be, by the Luttinger liquid's estimate."""
        return self._main.coupling * self._main.liquid_doubt

    def _resolvable(self, rung: Rung) -> bool:
        """A state that holds both windings has the larger error, so it wins only if mixing gains more than that."""
        main = self._main
        return self._element > (main if rung is main.top else Ladder(main.stages, [*main.rungs, rung])).error

    def _contested(self, rung: Rung) -> bool:
        """Whether the rung sits on one winding, and the other one could matter."""
        if self._merged or not self._on_one_winding(rung) or self._in_a_well(rung):
            return False
        if abs(self._flux) > TUNING.rival_always:
            return self._main.coupling > TUNING.faint * self._main.detuning
        gain = mixing(self._main.coupling, self._detuning(rung))
        return gain > max(0.1 * self._main.error, self._schedule.floor(rung.bond_dim) * self._main.scale)

    def _detuning(self, rung: Rung) -> float:
        return math.pi * abs(rung.current) * (0.5 - abs(self._flux)) / abs(self._flux)

    def _seed(self) -> Rung:
        """The main ladder's product state, with the flux moved into the twist."""
        first, length = self._main.rungs[0], self._main.traits.length
        state = self._starts.cloud.state(0.0) if self._main.shaped else uniform(first.particles / length, length, 0.0)
        return attrs.evolve(first, state=state)

    def _gap(self, rung: Rung) -> float:
        """Climb the symmetric ladder to the rung's D."""
        ladder, level_of = self._ladder, self._main.stages.level_of
        try:
            for dim in sorted({1, rung.bond_dim, *(below.bond_dim for below in self._main.rungs)}):
                if not ladder.rungs:
                    ladder.rungs.append(self._seed())
                elif dim > ladder.top.bond_dim:
                    ladder.rungs.append(self._starts.grown(dim).rung)
        except Interrupted:  # its state belongs to another flux
            raise KeyboardInterrupt from None
        return level_of(rung) + self._detuning(rung) * (0.5 + abs(self._flux)) - level_of(ladder.top)

    def challenge(self, candidate: Measured) -> Measured:
        """The candidate, or its rival if that is as low."""
        rung, stages = candidate.rung, self._main.stages
        slack = rung.residual
        if self._applies and abs(self._flux) == 0.5 and rung.bond_dim > 3 and not is_real(rung.state):
            slack += 0.05 * abs(stages.level_of(self._main.top) - stages.level_of(rung))  # real states cost far less
        elif not (self._contested(rung) and self._resolvable(rung)):
            return candidate
        if self._gap(rung) < -slack:
            return candidate
        start = changed(self._ladder.top.state, bulk_flux=self._flux - self._ladder.traits.flux)
        rival = self._schedule.rung(self._main, start)
        self._merged = abs(rival.rung.current - rung.current) < 0.1 * abs(rung.current)
        return rival if stages.level_of(rival.rung) < stages.level_of(rung) + slack else candidate

    def unmixed(self) -> Unmixed | None:
        """Of the top rung, if it could still gain from the other winding."""
        rung = self._main.top
        if not self._contested(rung):
            return None
        if not self._resolvable(rung):
            return Unmixed(self._detuning(rung), 0.0, self._element, self._main.coupling)
        return Unmixed(self._detuning(rung), self._gap(rung), self._ladder.error, self._main.coupling)
