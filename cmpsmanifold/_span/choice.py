"""Which members a span takes: those that change what is asked for, tried on small rungs of the parent."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._measure.solution import Rung
from .family import Family
from .members import Imprint
from .offers import Offer
from .space import Levels

_STEEPEST = 1.5


class Values(NamedTuple):
    """What is asked of a span. `rise` is the ground level's height above that at the parent's own flux."""

    rise: Array
    gaps: Array
    currents: Array

    @classmethod
    def of(cls, levels: Levels, at_home: Levels) -> Values:
        return cls(levels.heights[:1] - at_home.heights[0], levels.heights - levels.heights[0], levels.currents)

    def combined(self, other: Values, function: Callable[[Array, Array], Array]) -> Values:
        return Values(*map(function, self, other))

    def distance(self, other: Values) -> Values:
        return self.combined(other, lambda mine, theirs: np.abs(mine - theirs))

    def times(self, factor: float) -> Values:
        return Values(*(factor * part for part in self))

    def over(self, allowed: Values) -> float:
        return max(float(part.max()) for part in self.combined(allowed, np.divide))


class Trial(NamedTuple):
    """What an offer `changed` on a rung, and the factor by which that should `shrink` on the last rung."""

    offer: Offer
    rung: Rung
    changed: Values
    shrink: float = 1.0

    @property
    def expected(self) -> Values:
        return self.changed.times(self.shrink)


class Choice(NamedTuple):
    """`left_out` holds the best offer of each family that was not taken."""

    imprints: tuple[Imprint, ...]
    left_out: list[Trial]


class Chooser:
    """For the `count` lowest levels at these fluxes."""

    def __init__(self, family: Family, fluxes: Array, count: int) -> None:
        self._family, self._fluxes, self._count = family, fluxes, count
        roomy = [rung for rung in family.rungs if rung.bond_dim >= family.settings.least_dim]
        self.scouts = [rung for rung in roomy if rung.bond_dim**2 > count + 3][:2] or family.rungs[-1:]
        self._known: dict[tuple[Rung, frozenset[Imprint]], Values] = {}

    def solved(self, rung: Rung, imprints: tuple[Imprint, ...], widening: float = 1) -> tuple[Levels, Levels]:
        """The levels that are asked for, and the ground level at the parent's own flux."""
        family = self._family
        levels = family.levels(rung, imprints, self._fluxes, self._count, widening)
        if np.array_equal(self._fluxes, family.home):
            return levels, levels
        at_home = family.at_home(rung, imprints, widening)
        if family.mirrors:  # the members lie evenly around half flux alone, and leave a little current at zero flux
            levels.currents[:, 0] -= np.cos(np.pi * self._fluxes) * at_home.currents[:, 0]
        return levels, at_home

    def values(self, rung: Rung, imprints: tuple[Imprint, ...]) -> Values:
        if (key := (rung, frozenset(imprints))) not in self._known:
            self._known[key] = Values.of(*self.solved(rung, imprints))
        return self._known[key]

    def _tried(self, offer: Offer, rung: Rung, chosen: tuple[Imprint, ...]) -> Trial:
        return Trial(offer, rung, self.values(rung, chosen + offer).distance(self.values(rung, chosen)))

    def _confirmed(self, trial: Trial, chosen: tuple[Imprint, ...], allowed: Values) -> Trial:
        """On a small rung a member also mends the parent's own error, and that gain falls with a power of the error.

        The next rung shows the power, which is not trusted past `_STEEPEST`.
        """
        if len(self.scouts) == 1:
            return trial
        family, second = self._family, self._tried(trial.offer, self.scouts[1], chosen)
        first_error, second_error, last_error = map(family.error, (*self.scouts, family.rungs[-1]))
        fall = second.changed.over(allowed) / trial.changed.over(allowed)
        if not (0 < fall < 1 and 0 < last_error < second_error < first_error):
            return second
        power = min(math.log(fall) / math.log(second_error / first_error), _STEEPEST)
        return second._replace(shrink=(last_error / second_error) ** power)

    def choose(self, allowed: Callable[[Values], Values]) -> Choice:
        """`allowed` gives the change of each value that does not matter, from the values so far."""
        offers, settings = self._family.offers(self._count), self._family.settings
        chosen, families = offers.first, offers.families(float(self._fluxes[0]))
        left_out: dict[str, Trial] = {}
        while families:
            limits = allowed(self.values(self.scouts[0], chosen))
            for name, following in list(families.items()):
                trials = [self._tried(offer, self.scouts[0], chosen) for offer in following(chosen)]
                if trials:
                    left_out[name] = max(trials, key=lambda each: each.changed.over(limits) / len(each.offer))
                else:
                    del families[name]
            while open_ := {name: left_out[name].changed.over(limits) for name in families}:
                name = max(open_, key=lambda name: open_[name] / len(left_out[name].offer))
                if max(open_.values()) < 1:
                    return Choice(chosen, list(left_out.values()))
                trial = left_out[name] = (
                    self._confirmed(left_out[name], chosen, limits) if open_[name] > 1 else left_out[name]
                )
                room = len(chosen + trial.offer) <= settings.most_members + 2 * (self._count - 1)
                if room and trial.expected.over(limits) > 1:
                    chosen += left_out.pop(name).offer
                    break
                del families[name]
        return Choice(chosen, list(left_out.values()))
