"""The contenders for a mixture's ladder.

Each total momentum is a local minimum that no descent leaves, and at strong coupling many lie close. So each suspect
climbs a ladder of its own, until its error bar shows that it cannot be the lowest. What stays open goes into the bars.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from ..._base.errors import NumericalError
from ..._method.solution import Rung
from ..._model.momenta import TotalMomentum, suspects, unswapped
from ..._model.traits import Traits
from ..errors.budget import Budget
from ..errors.ladder import Ladder
from ..stages.measured import MIN_DIM_FOR_BARS, Interrupted, Measured
from ..stages.stage import Stages
from ..state.cmps import with_fields
from .schedule import Schedule
from .starts import Starts, StartSettings


@attrs.frozen(kw_only=True)
class MomentumSettings:
    """Which total momenta climb a ladder, and when one is given up."""

    most_momenta: int = 4
    """The momenta of a mixture that climb a ladder each. What further suspects may gain goes into the bars."""
    same_momentum: float = 0.1
    """Ladders whose currents agree to this share of one particle's quantum have reached one minimum."""
    margin: float = 0.5
    """The share by which an estimate may be off: a ladder's error bar, or the energy that a momentum explains."""


def _current(kind: int, rung: Rung) -> float:
    return rung.currents[kind]


def _symmetric(traits: Traits) -> Traits:
    """With each flux at the nearest half or whole quantum."""
    fluxes = [math.copysign(0.5, each.flux) * (abs(each.flux) > 0.25) + 0.0 for each in traits.model.species]
    species = tuple(each._replace(flux=flux) for each, flux in zip(traits.model.species, fluxes, strict=True))
    return attrs.evolve(traits, model=attrs.evolve(traits.model, species=species))


class _Contender:
    """A ladder in one momentum, and its candidate for the main ladder's top.

    One with other `traits` is that of real states at half flux. Beside a barrier they hold the mixture of two windings.
    """

    def __init__(self, main: Ladder, schedule: Schedule, momentum: TotalMomentum | None, traits: Traits) -> None:
        own = main.stages
        self.ladder = Ladder(Stages(traits, own.settings, own.optimiser, own.log))
        self.ladder.stages.momentum, self.borrowed = momentum, traits is not main.traits
        self._main, self._schedule, self._starts = main, schedule, Starts(self.ladder, schedule, StartSettings())
        self.latest: Measured | None = None

    def climbed(self, D: int) -> Measured:
        ladder, main = self.ladder, self._main
        if self.latest is not None and self.latest.rung.bond_dim == D:
            return self.latest
        try:
            for dim in sorted({1, D, *(rung.bond_dim for rung in main.rungs)}):
                if not ladder.rungs or dim > ladder.top.bond_dim:
                    self.latest = self._starts.grown(dim) if ladder.rungs else self._starts.product()
                    ladder.rungs.append(self.latest.rung)
            if self.borrowed:
                start = with_fields(
                    ladder.top.state, relative_flux=main.traits.model.fluxes - ladder.traits.model.fluxes
                )
                below = Ladder(main.stages, [rung for rung in main.rungs if rung.bond_dim < D])
                self.latest = self._schedule.rung(below, start)
        except Interrupted:  # its state may be far from the lowest
            raise KeyboardInterrupt from None
        assert self.latest is not None
        return self.latest


class Momenta:
    """It gives the main ladder the likeliest momentum. For one species, a box or the line it does nothing."""

    def __init__(self, ladder: Ladder, schedule: Schedule, tuning: MomentumSettings) -> None:
        self._tuning = tuning
        self._main, stages, traits = ladder, ladder.stages, ladder.traits
        self._open: list[_Contender] = []
        self._untried: list[TotalMomentum] = []
        self._first: TotalMomentum | None = None
        if not (stages.populations and traits.free_split):
            return
        found = suspects(traits.model, stages.populations)
        self._first, self._untried = found[0], found[self._tuning.most_momenta :]
        if not ladder.rungs:
            stages.momentum = found.pop(0)
        tried = found[: len(found) - len(self._untried)]
        self._open = [_Contender(ladder, schedule, momentum, traits) for momentum in tried]
        if traits.time_reversal and not traits.uniform and traits.near_half_flux:
            self._open.append(_Contender(ladder, schedule, None, _symmetric(traits)))

    def _apart(self, first: Rung, second: Rung) -> float:
        """The largest difference of a current."""
        differences = np.subtract(first.currents, second.currents)
        return float(max(*np.abs(differences), abs(differences.sum())))

    def _contenders(self, D: int) -> Iterator[tuple[_Contender, Measured]]:
        for contender in self._open.copy() if D >= MIN_DIM_FOR_BARS else []:
            try:
                yield contender, contender.climbed(D)
            except NumericalError:
                self._open.remove(contender)
                self._untried += filter(None, [contender.ladder.stages.momentum])

    def _below(self, contender: _Contender, own: Rung, best: Rung) -> float:
        """The most by which a contender may end below the best rung.

        One that lies higher than any momentum can has not found its own yet, and its ladder tells nothing.
        """
        height_of, theirs = self._main.stages.height_of, contender.ladder.stages.momentum
        ours, above = self._main.stages.momentum or self._first, height_of(own) - height_of(best)
        below = (1 - self._tuning.margin) * contender.ladder.error - above
        if theirs is None or ours is None:
            return below
        lost = own.bond_dim <= MIN_DIM_FOR_BARS or above > (1 + self._tuning.margin) * ours.below(theirs)
        return max(below, theirs.below(ours)) if lost else below

    def challenge(self, candidate: Measured) -> Measured:
        """The lowest of the candidate and its contenders. The main ladder changes places with that one's."""
        main, height_of = self._main, self._main.stages.height_of
        for contender, own in list(self._contenders(candidate.rung.bond_dim)):
            if height_of(own.rung) < height_of(candidate.rung):
                if not contender.borrowed:
                    theirs = contender.ladder
                    main.rungs[:], theirs.rungs[:] = theirs.rungs[:-1], [*main.rungs, candidate.rung]
                    main.stages.momentum, theirs.stages.momentum = theirs.stages.momentum, main.stages.momentum
                candidate, contender.latest = own, candidate
        quantum = 4 * math.pi * main.traits.kinetic / main.traits.length**2
        for contender, own in list(self._contenders(candidate.rung.bond_dim)):
            merged = self._apart(own.rung, candidate.rung) < self._tuning.same_momentum * quantum
            if merged or self._below(contender, own.rung, candidate.rung) < 0:
                self._open.remove(contender)
        return candidate

    def doubted(self, budget: Budget) -> Budget:
        """With the errors of each species' current, and with what the contenders leave open."""
        main, top, ours = self._main, self._main.top, self._main.stages.momentum or self._first
        if not top.currents or main.traits.model.infinite:
            return budget
        energy, current, error = 0.0, 0.0, budget.energy.get("bond_dim", 0.0)
        if ours is not None:
            energy, current = unswapped(ours, np.array(top.currents))
        for contender, own in list(self._contenders(top.bond_dim)):
            if (below := self._below(contender, own.rung, top)) > 0:
                energy, current = max(energy, below), max(current, self._apart(own.rung, top))
        quantum = 4 * math.pi * main.traits.kinetic / main.traits.length**2
        for momentum in self._untried:
            assert ours is not None
            turns = np.abs(momentum.splits - ours.splits) @ main.stages.populations
            energy, current = max(energy, momentum.below(ours)), max(current, quantum * float(turns))
        budget = budget.plus("windings", max(energy - error, 0.0), current if error < math.inf else 0.0)
        # Drag and backscattering may not show in the ladder yet. They cost energy, whose slope the current is.
        each = [main.error_of(functools.partial(_current, kind)) for kind in main.traits.model.kinds]
        moving = max(*each, error / 2)
        return Budget(budget.energy, budget.current | {"bond_dim": max(budget.current["bond_dim"], moving)})
