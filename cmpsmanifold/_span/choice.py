"""Which members a span takes: those that change what is asked for, tried on small rungs of the parent."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._method.error_model import LONG_GAS
from .._method.solution import Rung
from .family import Family
from .members import Imprint
from .offers import FRACTIONS, Offer
from .space import Levels

_POWERS = 0.5, 1.5  # of the parent's error, between which a member's gain is taken to fall
_NEAR_PHONON = 2 / 3  # of its energy. A wall's lowest level lies at ½, and boosts make that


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


class Limits(NamedTuple):
    """The changes below which an offer is not `taken`, and not even `confirmed` on a second rung for the bars."""

    taken: Values
    confirmed: Values


class Trial(NamedTuple):
    """What an offer `changed` on a rung, and what it is `expected` to change on the last rung."""

    offer: Offer
    rung: Rung
    changed: Values
    expected: Values


def _continued(before: Values, change: Values, errors: tuple[float, float, float]) -> Values:
    """Each change at the last of these errors of the parent, with the power by which it fell between the first two."""
    if not errors[0] > errors[1] > errors[2] > 0:
        return change

    def continued(first: Array, second: Array, least: Array | float = _POWERS[0]) -> Array:
        powers = np.log((second + 1e-300) / (first + 1e-300)) / math.log(errors[1] / errors[0])
        return second * (errors[2] / errors[1]) ** np.clip(powers, least, _POWERS[1])

    # A level above the two windings holds a phonon, and no better parent need supply that.
    least = np.where(np.arange(len(change.gaps)) < 2, _POWERS[0], 0.0)
    return before.combined(change, continued)._replace(gaps=continued(before.gaps, change.gaps, least))


def _merit(limits: Values, trial: Trial) -> float:
    """Within a family. Levels count by their sum, since on a small rung every member moves a small gap."""
    return (float(trial.changed.gaps.sum()) or trial.changed.over(limits)) / len(trial.offer)


def _apart(family: Family, rungs: list[Rung]) -> list[Rung]:
    """The last, and below it those that double the error, as measured or at its slowest. Closer ones show little."""
    kept = rungs[-1:]
    for rung in rungs[-2::-1]:
        if max(family.error(rung) / (family.error(kept[0]) or 1), (kept[0].bond_dim / rung.bond_dim) ** LONG_GAS) >= 2:
            kept.insert(0, rung)
    return kept


class Choice(NamedTuple):
    """`last` holds the best offer of each family that was not taken, or the one that was if none is left."""

    imprints: tuple[Imprint, ...]
    last: list[Trial]


class Chooser:
    """For the `count` lowest levels at these fluxes."""

    def __init__(self, family: Family, fluxes: Array, count: int) -> None:
        self._family, self._fluxes, self._count = family, fluxes, count
        roomy = [rung for rung in family.rungs if rung.bond_dim >= family.settings.least_dim]
        self.scouts = [rung for rung in roomy if rung.bond_dim**2 > count + 3][:2] or family.rungs[-1:]
        self.lower = _apart(family, roomy)[:-1] or family.rungs[-2:-1]
        """The rungs that the last can be compared with."""
        self.centre = self._centre()
        self.solved = functools.cache(self._solved)

    def _solved(self, rung: Rung, imprints: tuple[Imprint, ...], widening: float) -> tuple[Levels, Levels]:
        """The levels that are asked for, and the ground level at the parent's own flux."""
        family = self._family
        levels = family.levels(rung, imprints, self._fluxes, self._count, widening)
        if np.array_equal(self._fluxes, family.home):
            return levels, levels
        if self.centre != 0.5:  # boosts that follow the flux follow it home too
            imprints = tuple(
                Imprint((round(each.turns[0] - self.centre, 12),)) if each.shape is None else each for each in imprints
            )
        at_home = family.at_home(rung, imprints, widening)
        if family.mirrors:  # the members lie evenly around half flux alone, and leave a little current at zero flux
            levels.currents[:, 0] -= np.cos(np.pi * self._fluxes) * at_home.currents[:, 0]
        return levels, at_home

    def _centre(self) -> float:
        """A ground state's boosts lie around half a quantum, and so hold both windings, or around the flux.

        Behind a high barrier the gas stands still, and the whole phase drops at the barrier. Boosts that follow
        the flux cost twice as much, as the level at zero flux needs its own. So they must gain something that matters.
        """
        family, scout, flux = self._family, self.scouts[0], float(self._fluxes[0])
        if not family.mirrors or self._count > 1 or flux == 0.5:
            return 0.5
        fixed, following = (
            family.levels(scout, family.offers(1, centre).first, self._fluxes, 1).heights[0] for centre in (0.5, flux)
        )
        return flux if following < fixed - family.settings.negligible * family.error(scout) else 0.5

    def values(self, rung: Rung, imprints: tuple[Imprint, ...]) -> Values:
        return Values.of(*self.solved(rung, imprints, 1))

    def _tried(self, offer: Offer, rung: Rung, chosen: tuple[Imprint, ...]) -> Trial:
        change = self.values(rung, chosen + offer).distance(self.values(rung, chosen))
        return Trial(offer, rung, change, change)

    def _confirmed(self, trial: Trial, chosen: tuple[Imprint, ...], allowed: Values) -> Trial:
        """On a small rung a member also mends the parent's own error, and that gain falls with a power of the error.

        So an offer climbs the ladder while it is expected to matter. If it is taken, the bars need those rungs anyway.
        """
        family, last_error = self._family, self._family.error(self._family.rungs[-1])
        for rung in self.scouts[1:] + [each for each in self.lower if each.bond_dim > self.scouts[-1].bond_dim]:
            before, trial = trial, self._tried(trial.offer, rung, chosen)
            errors = family.error(before.rung), family.error(rung), last_error
            trial = trial._replace(expected=_continued(before.changed, trial.changed, errors))
            if trial.expected.over(allowed) < 1:
                break
        return trial

    def _lost(self, chosen: tuple[Imprint, ...]) -> Values:
        """The changes of the gaps and the currents that would be lost beside what the last rung leaves in them."""
        family, (first, second) = self._family, (self.scouts[0], self.scouts[-1])
        left = (family.error(family.rungs[-1]) / (family.error(first) or math.inf)) ** 0.5
        change = self.values(first, chosen).distance(self.values(second, chosen))
        return change.times(family.settings.negligible * left)._replace(rise=np.zeros(1))

    def _worth_trying(self, chosen: tuple[Imprint, ...], limits: Values) -> dict[str, bool]:
        """Beside plain boosts, a member with a shape can cost a hundred times as much. So these must show the need.

        Condensates take the gas from one winding to the next, as the fractions do. They are tried where the first
        fraction gains something and mean-field theory has a meaning. Ripples are tried where a level may be a phonon.
        """
        family, scout = self._family, self.scouts[0]
        if not (family.mirrors and family.space(scout, chosen).elements.doubles):
            return {}
        (offer,) = family.offers(self._count, self.centre).families(0.0, condensates=False)[FRACTIONS](chosen)
        trial = self._tried(offer, scout, chosen)
        gains = trial.changed.over(limits) > 1 and self._confirmed(trial, chosen, limits).expected.over(limits) > 1
        highest = self.values(scout, chosen).gaps[-1]
        return {
            "condensates": gains and family.shapes.notch > 1,
            "ripples": self._count > 1 and highest > _NEAR_PHONON * family.shapes.phonon(1),
        }

    @property
    def _phonons_run(self) -> bool:
        """Whether the flux parts the two directions, by 16π²κΩ/L², more than the barriers mix them."""
        family, traits = self._family, self._family.traits
        if not family.mirrors or self._count == 1:
            return False
        mixing = traits.scattering.reflection(max(round(family.parent.particles), 1)) / traits.length
        return bool(mixing < 16 * math.pi**2 * traits.kinetic * self._fluxes[0] / traits.length**2)

    def choose(self, allowed: Callable[[Values], Limits]) -> Choice:
        """`allowed` gives the change of each value that does not matter, from the values so far."""
        offers, settings = self._family.offers(self._count, self.centre), self._family.settings
        chosen = offers.first

        def limits_for(share: float) -> list[Values]:
            limits, lost = allowed(self.values(self.scouts[0], chosen)), self._lost(chosen)
            return [each.times(share).combined(lost, np.maximum) for each in limits]

        worth = self._worth_trying(chosen, limits_for(1.0)[0])
        families = offers.families(float(self._fluxes[0]), running=self._phonons_run, **worth)
        last: dict[str, Trial] = {}
        preferred = {FRACTIONS: settings.plain_preference} if worth else {}
        share = 2 / max(len(families), 2)  # what the families leave adds up
        while families:
            limits, strict = limits_for(share)
            for name, following in list(families.items()):
                if trials := [self._tried(offer, self.scouts[0], chosen) for offer in following(chosen)]:
                    last[name] = max(trials, key=functools.partial(_merit, limits))
                else:
                    del families[name]
                    if name != FRACTIONS:  # the others end where they are complete
                        last.pop(name, None)
            while gains := {name: last[name].changed.over(strict) for name in families}:
                if max(gains.values()) < 1:
                    return Choice(chosen, list(last.values()))
                name = max(gains, key=lambda name: gains[name] / len(last[name].offer) * preferred.get(name, 1.0))
                trial = last[name] = self._confirmed(last[name], chosen, strict) if gains[name] > 1 else last[name]
                room = len(chosen + trial.offer) <= settings.most_members + 2 * (self._count - 1)
                if room and trial.expected.over(limits) > 1:
                    chosen += trial.offer
                    break
                del families[name]
        return Choice(chosen, list(last.values()))
