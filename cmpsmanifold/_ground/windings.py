"""Near half flux: the superposition of two windings, which a state that grew on one winding does not find.

At Ω = ½ a real state with its whole flux in the twist is forced to hold both windings equally. A second, cheap ladder
of such states supplies a rival start for each rung, and bounds what a state on one winding may be missing.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import attrs
import numpy as np

from .._measure.solution import Rung
from .._state.cmps import changed, is_real
from .._state.growth import uniform
from .decay import mixing
from .ladder import Ladder
from .measured import Interrupted, Measured
from .schedule import Schedule
from .stage import Stages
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
        self._rivals: list[Rung] = []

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

    def _exposed(self, rung: Rung) -> bool:
        return self._on_one_winding(rung) and not self._in_a_well(rung)

    def _contested(self, rung: Rung) -> bool:
        """Whether the rung sits on one winding, and the other one could matter."""
        if not self._exposed(rung):
            return False
        if abs(self._flux) > TUNING.rival_always and self._main.coupling > TUNING.faint * self._main.detuning:
            return True
        gain = mixing(self._element, self._detuning(rung))
        return gain > max(
            self._main.error, TUNING.worth_a_rival * self._schedule.floor(rung.bond_dim) * self._main.scale
        )

    def _detuning(self, rung: Rung) -> float:
        return math.pi * abs(rung.current) * (0.5 - abs(self._flux)) / abs(self._flux)

    def _seed(self) -> Rung:
        """The main ladder's product state, with the flux moved into the twist."""
        first, length = self._main.rungs[0], self._main.traits.length
        state = self._starts.cloud.state(0.0) if self._main.shaped else uniform(first.particles / length, length, 0.0)
        return attrs.evolve(first, state=state)

    def _climb(self, D: int) -> None:
        """Take the symmetric ladder up to D, by the main one's steps."""
        ladder = self._ladder
        try:
            for dim in sorted({1, D, *(below.bond_dim for below in self._main.rungs if below.bond_dim < D)}):
                if not ladder.rungs:
                    ladder.rungs.append(self._seed())
                elif dim > ladder.top.bond_dim:
                    ladder.rungs.append(self._starts.grown(dim).rung)
        except Interrupted:  # its state belongs to another flux
            raise KeyboardInterrupt from None

    def _gap(self, rung: Rung, D: int) -> float:
        """How far the symmetric state at D lies below the rung's winding, at Ω = ½."""
        self._climb(D)
        level_of = self._main.stages.level_of
        return level_of(rung) + self._detuning(rung) * (0.5 + abs(self._flux)) - level_of(self._ladder.top)

    def _rival(self, D: int) -> Measured:
        self._climb(D)
        start = changed(self._ladder.top.state, bulk_flux=self._flux - self._ladder.traits.flux)
        rival = self._schedule.rung(self._main, start)
        self._rivals.append(rival.rung)
        return rival

    def _is_mixed(self, rung: Rung) -> bool:
        """Whether the rung lies in the minimum of the rival at its D."""
        return any(rival.bond_dim == rung.bond_dim and self._alike(rival, rung) for rival in self._rivals)

    @property
    def _mixes_itself(self) -> bool:
        """Whether the ladder's own falls tell of the mixture's error: it has held one for a step, with D ≥ N."""
        main = self._main
        return main.top.particles <= main.top.bond_dim and (self._merged or all(map(self._is_mixed, main.rungs[-2:])))

    def _alike(self, one: Rung, other: Rung) -> bool:
        """Two minima differ in how much they mix, so their currents are compared with what the mixing takes off."""
        lost = abs(self._main.free_current(self._flux) - abs(other.current))
        return abs(one.current - other.current) < TUNING.same_current * min(lost, abs(other.current))

    def favourite(self, D: int) -> Measured | None:
        """The rival at D, if it has won before, or must gain more than a state on one winding could."""
        main, top = self._main, self._main.top
        if self._merged or not self._contested(top):
            return None
        if self._is_mixed(top):
            self._merged = self._mixes_itself
            return None if self._merged else self._rival(D)
        left = main.expected(D)
        ahead = self._element > left and mixing(self._gap(top, D) - main.error, self._detuning(top)) > left
        if not ahead:
            return None
        rival = self._rival(D)
        self._merged = self._alike(rival.rung, top)
        return rival

    def _closed(self, rung: Rung) -> bool:
        """Whether an envelope may have cut the ring at a peak, as the loss of most of the current would show."""
        near = self._applies and abs(self._flux) > TUNING.rival_always and rung.state.envelope is not None
        return near and rung.bond_dim > 3 and abs(rung.current) < abs(self._main.top.current) / 2

    def challenge(self, candidate: Measured) -> Measured:
        """The candidate, or its rival if that is as low."""
        rung, stages = candidate.rung, self._main.stages
        slack = rung.residual
        if self._rivals and self._rivals[-1].bond_dim == rung.bond_dim:
            return candidate
        self._merged &= self._alike(rung, self._main.top)  # a larger D may part what a smaller one could not
        if self._applies and abs(self._flux) == 0.5 and rung.bond_dim > 3 and not is_real(rung.state):
            slack += 0.05 * abs(stages.level_of(self._main.top) - stages.level_of(rung))  # real states cost far less
        elif not self._closed(rung) and (self._merged or not (self._contested(rung) and self._resolvable(rung))):
            return candidate
        if self._gap(rung, rung.bond_dim) < -slack:
            return candidate
        rival = self._rival(rung.bond_dim)
        self._merged = self._alike(rival.rung, rung)
        return rival if stages.level_of(rival.rung) < stages.level_of(rung) + slack else candidate

    def mixed_levels(self) -> dict[int, float]:
        """What the rungs on one winding would be as mixtures, if the ladder has since gone over to one.

        A mixture converges more slowly, and the plateau that one winding ends on tells nothing of it.
        """
        level_of = self._main.stages.level_of
        for below, rung in reversed(list(itertools.pairwise(self._main.rungs))):
            jump = abs(rung.current - below.current) > TUNING.same_current * abs(below.current)
            if jump and self._exposed(below):
                self._climb(rung.bond_dim)
                levels = {each.bond_dim: level_of(each) for each in self._ladder.rungs}
                shift = level_of(rung) - levels[rung.bond_dim]
                return {D: level + shift for D, level in levels.items() if 1 < D < rung.bond_dim}
        return {}

    def unmixed(self) -> Unmixed | None:
        """Of the top rung, if it could still gain from the other winding."""
        main, rung = self._main, self._main.top
        if not self._exposed(rung):
            return None
        contested, detuning = self._contested(rung), self._detuning(rung)
        if self._mixes_itself or (not contested and rung.particles <= rung.bond_dim):
            # Such a state mixes the windings itself, unless that gains too little for the optimiser to notice.
            lost = 1 - main.traits.circulation(rung.current, rung.particles) / self._flux
            unnoticed = lost < TUNING.noticed * mixing(main.coupling, detuning) / math.hypot(
                main.coupling, detuning, 1e-300
            )
            doubt = min(main.coupling, self._ladder.error if self._rivals else math.inf)
            return Unmixed(detuning, main.coupling - doubt, doubt, main.coupling) if unnoticed else None
        if not (contested and self._resolvable(rung)):
            return Unmixed(detuning, 0.0, self._element, main.coupling)
        gap, doubt = self._gap(rung, rung.bond_dim), self._ladder.error
        if not (self._is_mixed(rung) and main.error < doubt < math.inf):
            return Unmixed(detuning, gap, doubt, main.coupling * (not self._merged))
        # A mixture takes on the share ∂E/∂g of the symmetric state's error, and its current shows how large g is.
        cosine = min(2 * (abs(main.traits.circulation(rung.current, rung.particles)) + 0.5 - abs(self._flux)), 1.0)
        element = max(gap, main.detuning * math.sqrt(1 - cosine**2) / cosine) + doubt
        inherited = main.error + math.sin(math.atan2(element, main.detuning)) * (doubt - main.error)
        return Unmixed(detuning, gap + doubt - inherited, inherited, 0.0)
