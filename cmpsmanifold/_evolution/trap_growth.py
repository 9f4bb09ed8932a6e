"""Ever larger spans for a gas with two ends.

The parents are ground states along the drive and past its ends, spaced so that neighbours overlap well. The flow that
carries one parent's density into the next has a velocity potential f, and a *kick* is the phase e^{iβΣf}. Parents and
kicks are then a lattice of coherent states of the driven mode, which grows wherever the state comes near its edge.
*Ripples*, phases that are polynomials of x, stand for the other modes.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, NumericalError
from .._method.status import Status
from .._ordered.gas import Gas, kinetic_coefficients
from .._ordered.goal import Goal, Outcome
from .._ordered.mesh import DEGREE
from .._ordered.search import search
from .._ordered.span import ChainBasis, projected
from .path import Path, on_the_line
from .settings import TRAP
from .span import Request, Span
from .trap_lattice import Lattice, Site, distance_between, shared_mesh


def _states(sites: Sequence[Site]) -> int:
    return sum(1 + (site[1] > 0 or site[2] > 0) for site in sites)


class TrapGrowth:
    """The *line* runs through the path's landmarks, at the places 0, 1, …, and straight on past both ends."""

    def __init__(self, path: Path, request: Request, walk: Callable[[Span], Array], tick: Callable[[], bool]) -> None:
        self._path, self._request, self._walk, self._tick = path, request, walk, tick
        self._knots = path.landmarks(TRAP.most_landmarks, flux=False)
        first = self._nearest(path.rows[min(1, len(path.rows) - 1)])
        self._start = self._nearest(path.first)
        self._main = self._nearest(path.rows[1:].mean(0) if len(path.series) else path.first)
        largest = request.bond_dim or TRAP.ranks[-1]
        self._ranks = [*(rank for rank in TRAP.ranks[:-1] if rank < largest), largest]
        self._accuracy = request.observable_tolerance / 4 / max(path.duration, 1e-100)
        self._outcomes: dict[float, Outcome] = {}
        self._scale, self._step, self._depth, self._strides = 0.0, TRAP.step, 1, {-1: 1.0, 1: 1.0}
        self._lattices: dict[bool, Lattice] = {}
        self._gaps: dict[tuple[float, float], float] = {}
        self._sites: list[Site] = []
        self._holds = True  # whether the first lattice has no holes, in which the gas would stand still in every span
        for place in sorted(range(len(self._knots)), key=lambda place: place != self._start):
            self._outcomes[float(place)] = self._solved(place)
        self._fill()
        if not self._holds:  # no member can mend that
            self._outcomes = {self._main: self._outcomes[self._main], self._start: self._outcomes[self._start]}
            self._sites = self._fewer = [(place, 0, 0) for place in self._outcomes]
            return
        swing = self._length(*sorted([first, self._start]))  # after a jump, the gas goes as far to the other side
        for sign in (-1, 1):
            reach = self._length(*sorted([first, sign * math.inf]))
            reach += (gained := self._extend(sign))
            while gained and reach < swing + self._step / 2:
                reach += (gained := self._extend(sign))
        inner = [
            p for p in self._outcomes if min(self._outcomes) < p < max(self._outcomes) or 0 <= p < len(self._knots)
        ]
        self._sites = [(place, 0, 0) for place in inner]
        self._sites += [(self._main, 0, -level) for level in range(1, request.levels or 1)]
        self._room = TRAP.most_states * 2 // 3
        self._close(TRAP.near[0])
        self._room = TRAP.most_states
        self._fewer = list(self._sites)
        self._deepen()
        self._holds &= self._tick()

    def _nearest(self, row: Array) -> float:
        return float(np.linalg.norm((self._knots - row)[:, :-1], axis=1).argmin())

    def _length(self, low: float, high: float) -> float:
        """Of the line between two places, as far as it lies within the landmarks."""
        places = sorted(place for place in self._outcomes if low <= place <= high)
        return sum(self._gaps.get(pair, 0.0) for pair in itertools.pairwise(places))

    def _solved(self, place: float) -> Outcome:
        knots, request = self._knots, self._request
        index = min(max(math.floor(place), 0), max(len(knots) - 2, 0))
        row = knots[index] + (place - index) * (knots[min(index + 1, len(knots) - 1)] - knots[index])
        model = on_the_line(self._path.model(row), self._path.open_ends)
        count = (request.levels or 1) if place == self._main else 1
        if (kinetic_coefficients(model) <= 0).any():
            raise InputError("the mass is no longer positive")
        tolerance = float(np.clip(self._accuracy / self._scale, 1e-8, 1e-4)) if self._scale else 1e-5
        gaps = tuple(each / 3 for each in request.gap_tolerances) or (0.01,) * (count - 1)
        goal = Goal(tolerance=tolerance if sum(request.numbers) > 1 else 1e-8, rank=self._ranks[0], seed=request.seed)
        goal = attrs.evolve(goal, levels=count, gap_tolerances=gaps[: count - 1])
        outcome = search(model, request.numbers, goal, self._outcomes.get(place), lambda _: self._tick())
        if outcome.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        self._scale = self._scale or abs(float(outcome.stages[-1].energies[0])) + 1e-300
        self._lattices.clear()
        return outcome

    def _apart(self, first: Outcome, second: Outcome) -> float:
        chains = [each.stages[-1].state() for each in (first, second)]
        mesh = shared_mesh([each.mesh for each in chains], Gas(self._path.models[0], self._request.numbers), [], DEGREE)
        return distance_between(*(attrs.evolve(projected(each, mesh), cusp=chains[0].cusp) for each in chains))

    def _fill(self) -> None:
        """Put parents between neighbours that are too far apart."""
        while True:
            pairs = list(itertools.pairwise(sorted(self._outcomes)))
            self._gaps |= {
                pair: self._apart(*map(self._outcomes.__getitem__, pair)) for pair in pairs if pair not in self._gaps
            }
            length = self._length(-math.inf, math.inf)
            self._step = float(np.clip(max(min(length, TRAP.step), length / 2), TRAP.shortest_step, TRAP.longest_step))
            wide = [pair for pair in pairs if self._gaps[pair] > 1.4 * self._step and pair[1] - pair[0] > 2**-7]
            if not (wide and len(self._outcomes) < TRAP.most_parents - 4 and self._tick()):
                break
            low, high = max(wide, key=self._gaps.__getitem__)
            count = min(math.ceil(self._gaps[low, high] / self._step / 1.2), 3)
            self._outcomes |= {place: self._solved(place) for place in np.linspace(low, high, count + 1)[1:-1].tolist()}
        self._holds = all(self._gaps[pair] < 2.5 * TRAP.step for pair in pairs)
        for sign, pair in zip((-1, 1), pairs[:1] + pairs[-1:], strict=False):
            self._strides[sign] = (pair[1] - pair[0]) * min(self._step / max(self._gaps[pair], 1e-9), 1e4)

    def _extend(self, sign: int) -> float:
        """One more parent past an end of the line, and how far it lies from the last. Zero if the line has ended."""
        end, window = sign * max(sign * place for place in self._outcomes), self._path.models[0].window
        found: tuple[float, Outcome, float] | None = None
        for _ in range(4 * (len(self._knots) > 1 and len(self._outcomes) < TRAP.most_parents)):
            if not (self._strides[sign] and self._tick()):
                break
            place, gap = end + sign * self._strides[sign], 3 * TRAP.step
            try:
                outcome = self._solved(place)
                own = outcome.gas.model.window
                if not (window and own) or (window[0] <= own[0] and own[1] <= window[1]):
                    gap = self._apart(self._outcomes[end], outcome)
            except (InputError, NumericalError):  # so far out, the gas is no longer held
                pass
            self._strides[sign] *= float(np.clip(self._step / max(gap, 1e-9), 0.3, 2.0))
            if gap < 1.5 * self._step:
                found = place, outcome, gap
                break
        if found is None or found[2] < self._step / 10:
            self._strides[sign] = 0.0
        if found is None:
            return 0.0
        self._outcomes[found[0]] = found[1]
        return found[2]

    def _span(self, sites: Sequence[Site], lower: bool = False) -> tuple[Span, Callable[[Array], Array]]:
        if lower not in self._lattices:
            self._lattices[lower] = Lattice(self._path, self._request, self._outcomes, self._main, self._step, lower)
        return self._lattices[lower].span(sites, self._start, self._tick)

    def _add(self, sites: Sequence[Site]) -> bool:
        room = (self._room - _states(self._sites)) // 2
        new = [site for site in dict.fromkeys(sites) if site not in self._sites][: max(room, 0)]
        self._sites += new
        return bool(new)

    def _close(self, near: float) -> None:
        """Give every member that the state comes near to its neighbours on the lattice."""
        while True:
            span, weights_in = self._span(self._sites)
            self._weights = dict(zip(self._sites, weights_in(self._walk(span)).tolist(), strict=True))
            places, wanted = sorted(self._outcomes), []
            for place, kicks, ripple in sorted(self._sites, key=self._weights.__getitem__, reverse=True):
                if self._weights[place, kicks, ripple] > near and not ripple and len(places) > 1:
                    beside = places[max(places.index(place) - 1, 0) : places.index(place) + 2]
                    wanted.append((place, kicks + 1, 0))
                    wanted += [(other, kicks, 0) for other in beside if kicks or self._depth > 1]
            if not (self._tick() and self._add(wanted)):
                return

    def _deepen(self) -> None:
        """Past the first depth, the line grows too if the state comes near its end."""
        near, kinds = TRAP.near[min(self._depth, len(TRAP.near) - 1)], len(self._request.numbers)
        for sign in (-1, 1):
            if self._weights.get((sign * max(sign * place for place in self._outcomes), 0, 0), 0) > 4 * near:
                self._extend(sign)
        heavy = sorted((site for site in self._weights if not site[2]), key=self._weights.__getitem__, reverse=True)
        heavy = [(self._main, 0, 0), *(site for site in heavy if site != (self._main, 0, 0))]
        self._add([(place, 0, 0) for place in self._outcomes])
        for order, (place, kicks, _) in enumerate(heavy[: 2 * self._depth - 1]):
            waves = TRAP.waves * (self._depth - (order + 1) // 2)
            self._add([(place, kicks, number) for number in range(1, 1 + kinds * waves)])
        self._close(near)

    def spans(self) -> dict[str, Span]:
        parts = {"answer": (self._sites, False), "members": (self._fewer, False), "bond_dim": (self._fewer, True)}
        spans = {name: self._span(*arguments)[0] for name, arguments in parts.items()}
        if not self._holds:
            basis = spans["bond_dim"].basis
            assert isinstance(basis, ChainBasis)
            spans["bond_dim"] = attrs.evolve(spans["bond_dim"], basis=attrs.evolve(basis, share=math.inf))
        return spans

    def grow(self, part: str) -> bool:
        if part == "members":
            if 1.3 * _states(self._sites) > TRAP.most_states:  # a few more would change too little to show the error
                return False
            before, self._depth = list(self._sites), self._depth + 1
            self._deepen()
            self._fewer = before if self._sites != before else self._fewer
            return self._sites != before
        if len(self._ranks) == 1 or sum(self._request.numbers) == 1:
            return False
        self._ranks.pop(0)
        self._accuracy = min(self._accuracy, 1e-4 * self._scale) / 8
        self._outcomes = {place: self._solved(place) for place in self._outcomes}
        return True
