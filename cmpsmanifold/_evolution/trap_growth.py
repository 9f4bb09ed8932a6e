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
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, NumericalError
from .._method.status import Status
from .._model.forces import Force
from .._model.trap import in_window
from .._ordered.chain import Chain
from .._ordered.forces import Channels
from .._ordered.gas import Gas, kinetic_coefficients
from .._ordered.goal import Goal, Outcome
from .._ordered.mesh import DEGREE, Mesh
from .._ordered.passes import Effort, Passes
from .._ordered.search import search
from .._ordered.sides import Terms
from .._ordered.span import ChainBasis, Member, Tables, between, compressed, projected
from .._ordered.stage import pinned, terms_with_link
from .path import Path, on_the_line
from .span import Request, Span

_RANKS = 4, 6, 8, 11, 14
_STEP = 0.9  # between neighbours on the lattice, where a distance d stands for the overlap e^{−d²/2}
_SMALL = 0.25  # the shortest, and that of a ripple. Members that lie far from the gas hold high levels that it lacks
_LONG = 1.3  # the longest, for a wide swing. At √π the lattice would no longer be complete
_NEAR = 0.7, 0.4, 0.12, 0.02  # at each depth, the weight in the state at which a member gets its neighbours
_WAVES = 3  # of the ripples that each depth adds
_MOST_PARENTS, _MOST_STATES, _MOST_LANDMARKS = 17, 140, 5
_DEPENDENT, _EDGE = 1e-8, 1e-5  # the last is the share of the gas past which a ripple runs straight on
_NOVEL = 2e-3  # the weight of a member outside all others, below which further kicks bring nothing new

Site = tuple[float, int, int]
"""A parent's place on the line, and a member's kicks and the number of its ripple. A level has a negative ripple."""


def _mesh(meshes: Sequence[Mesh], gas: Gas, junctions: list[float], degree: int) -> Mesh:
    """As fine everywhere as the finest of these, with the edges that several of them share."""
    every = np.sort(np.concatenate([each.edges for each in meshes]))
    start, stop = max(every[0], gas.start), min(every[-1], gas.stop)
    fixed = np.r_[start, stop, every[1:][np.diff(every) < 1e-9 * (stop - start)], gas.inside(np.array(junctions))]
    x = np.linspace(start, stop, 2048)
    inside = [(x >= each.edges[0]) & (x <= each.edges[-1]) for each in meshes]
    rates = [own / each.half_widths[each.locate(x)[0]] for each, own in zip(meshes, inside, strict=True)]
    count = np.r_[0, np.cumsum(np.max(rates, 0)[1:] + 1 / (stop - start)) * (x[1] - x[0]) / 2]
    corners = np.unique(fixed[(fixed >= start) & (fixed <= stop)])
    corners = corners[np.r_[True, np.diff(corners) > 1e-7 * (stop - start)]]
    edges = [corners]
    for low, high in itertools.pairwise(np.interp(corners, x, count)):
        edges.append(np.interp(np.linspace(low, high, max(round(high - low), 1) + 1)[1:-1], count, x))
    return Mesh(np.sort(np.concatenate(edges)), degree, max(each.points for each in meshes) + 2 * (degree - DEGREE))


def _distance(first: Chain, second: Chain) -> float:
    pairs = (first, second), (first, first), (second, second)
    overlap, *norms = (abs(between(*pair).elements[0]) for pair in pairs)
    return math.sqrt(max(-2 * math.log(max(overlap / math.sqrt(math.prod(norms)), 1e-30)), 0.0))


def _states(sites: Sequence[Site]) -> int:
    return sum(1 + (site[1] > 0 or site[2] > 0) for site in sites)


class _Phase(NamedTuple):
    """A function for which Σf has a variance of 1, and the energy κ∫n f′² of the mode that it makes."""

    values: Array
    energy: float


class _Lattice:
    """The parents of one rank on one mesh, and the members that have been worked out."""

    def __init__(
        self, path: Path, request: Request, outcomes: dict[float, Outcome], main: float, step: float, lower: bool
    ) -> None:
        self._step = step
        numbers, levels = request.numbers, request.levels or 1
        stages = {place: each.stages[-min(1 + lower, len(each.stages))] for place, each in sorted(outcomes.items())}
        self.places, self._numbers, self._rank = list(stages), numbers, max(each.rank for each in stages.values())
        tops = [outcomes[place].stages[-1] for place in stages]
        left = sum(float(top.bars[0]) for top in tops)
        gained = sum(
            abs(float(own.energies[0] - top.energies[0])) for own, top in zip(stages.values(), tops, strict=True)
        )
        self._share = math.sqrt(1 / (1 + gained / max(left, 1e-300)))  # a state errs by the root of its energy's error
        self._gas, self._link = Gas(path.models[0], numbers), max(each.link for each in stages.values())
        junctions = [at for model in path.models for at in model.junctions]
        meshes = [each.stages[-1].chains[0].mesh for each in outcomes.values()]
        self.mesh, self._cusp = _mesh(meshes, self._gas, junctions, DEGREE + 1 - lower), stages[main].chains[0].cusp
        parents = [self._parent(stage.state(), outcomes[place].gas) for place, stage in stages.items()]
        parents += [self._parent(stages[main].state(level), None) for level in range(1, levels)]
        self._forces: dict[Force | None, Channels | None] = {}
        self.tables = Tables(parents, [self._terms(Gas(model, numbers), parents[0]) for model in path.models])
        self._densities = [np.maximum(between(parent, parent).density, 0) for parent in parents]
        self._parts: dict[Site, int] = {}
        self._phases: dict[tuple[int, int], Array] = {}

    def _terms(self, gas: Gas, chain: Chain) -> Terms:
        terms, mending = terms_with_link(gas, chain, self._link)
        terms = terms._replace(force=self._forces.setdefault(gas.model.force, terms.force))
        return terms if mending is None else terms._replace(meeting=terms.meeting + mending.meeting)

    def _parent(self, chain: Chain, gas: Gas | None) -> Chain:
        """Normalised, on the shared mesh. One that had another cusp or link is relaxed again in its own `gas`."""
        (a, b), (c, d) = chain.cusp, self._cusp
        changed = abs(a * d - b * c) > 1e-9 * (a * d + b * c) or self._link
        chain = attrs.evolve(projected(chain, self.mesh), cusp=self._cusp)
        chain = attrs.evolve(chain, R=(chain.R[0] / between(chain, chain).elements[0] ** 0.5, *chain.R[1:]))
        chain = compressed(chain) if chain.rank > self._rank else chain
        if not (changed and gas and len(chain) > 1):
            return chain
        window = self._gas.model.window
        model = in_window(on_the_line(gas.model, gas.open_ends), window) if window else gas.model
        terms = terms_with_link(attrs.evolve(self._gas, model=model), chain, self._link)[0]
        unit = abs(between(chain, chain, [self._gas.kinetic_terms(self.mesh, self._cusp)]).elements[1]) / len(chain)
        passes = Passes(chain, terms, pinned(self.mesh, self._gas.walls), np.random.default_rng(0), 1e-8)
        for _ in range(8):
            passes.run(Effort(0, 1e-6 * unit, unit / 10))
            if passes.before - passes.energy < 1e-5 * unit:
                break
        return passes.chain

    def _phase(self, index: int, slope: Array) -> _Phase:
        mesh, parent, density = self.mesh, self.tables.parents[index], self._densities[index]
        f, weights = mesh.running(slope, slice(0, len(mesh)), False), density * mesh.dx[..., None]
        f = f - (f * weights).sum((0, 1)) / weights.sum((0, 1))
        size = 3 * math.sqrt((f**2 * weights).sum()) + 1e-100
        kicked = Member(index, f / size).chain(self.tables.parents)
        size *= max(_distance(parent, kicked), 1e-3)
        return _Phase(f / size, float((slope**2 * weights).sum((0, 1)) @ self._gas.kinetic) / size**2)

    def _flow(self, index: int) -> Array:
        """By the continuity equation, or with the straight line that is nearest to that velocity, if that is softer."""
        mesh, own, count = self.mesh, self._densities[index], len(self.places)
        moved = [np.abs((each - own).sum(2) * mesh.dx).sum() for each in self._densities[:count]]
        sides = [
            [j for j in side if moved[j] > 0.05 * max(moved)][:1]
            for side in (range(index, -1, -1), range(index, count))
        ]
        a, b = (self._densities[[*side, index][0]] + 1e-9 * own.max() for side in sides)
        mean = np.where(np.abs(a - b) > 1e-6 * a, (a - b) / (np.log(a / b) + 1e-100), a)
        velocity = mesh.running(a - b, slice(0, len(mesh)), False) / (mean + 1e-6 * own.max())
        straight = [
            np.polynomial.Polynomial.fit(mesh.x.ravel(), u.ravel(), 1, w=np.sqrt(n * mesh.dx).ravel())(mesh.x)
            for u, n in zip(np.moveaxis(velocity, 2, 0), np.moveaxis(own, 2, 0), strict=True)
        ]
        phases = [self._phase(index, each) for each in (velocity, np.stack(straight, 2))]
        return min(phases, key=lambda phase: phase.energy or math.inf).values

    def _ripple(self, index: int, number: int) -> Array:
        """Its slope is an orthogonal polynomial of the density, as that of each low mode in a harmonic trap is."""
        mesh, (degree, kind) = self.mesh, divmod(number - 1, len(self._numbers))
        weights = (self._densities[index][..., kind] * mesh.dx).ravel()
        low, high = np.interp([_EDGE, 1 - _EDGE], np.cumsum(weights) / weights.sum(), mesh.x.ravel())
        powers = np.polynomial.chebyshev.chebvander(np.clip((2 * mesh.x - low - high) / (high - low), -1, 1), degree)
        root = np.linalg.qr(powers.reshape(len(weights), -1) * weights[:, None] ** 0.5, "r")
        slope = powers @ np.linalg.inv(root)[:, -1]
        return self._phase(index, slope[..., None] * np.eye(len(self._numbers))[kind]).values

    def _member(self, site: Site) -> Member:
        index = self.places.index(site[0])
        phase: Array | float = 0.0
        if site[2] < 0:
            return Member(len(self.places) - site[2] - 1)
        for number, size in ((0, self._step * site[1]), (site[2], _SMALL * bool(site[2]))):
            if size and (index, number) not in self._phases:
                self._phases[index, number] = self._ripple(index, number) if number else self._flow(index)
            phase = phase + size * self._phases[index, number] if size else phase
        return Member(index, phase if isinstance(phase, np.ndarray) else None)

    def span(
        self, sites: Sequence[Site], start: float, tick: Callable[[], object]
    ) -> tuple[Span, Callable[[Array], Array]]:
        """With a function that gives each site's largest weight in some states."""
        tables = self.tables
        for site in sites:
            if site not in self._parts:
                self._parts[site] = len(tables.members)
                tables.add(self._member(site))
                tick()
        parts = [tables.parts[self._parts[site]] for site in sites]
        own = np.concatenate([np.arange(part.start, part.stop) for part in parts])
        weights, U = np.linalg.eigh(tables.elements[0][np.ix_(own, own)])
        vectors = np.zeros((tables.elements.shape[1], np.count_nonzero(weights > _DEPENDENT)))
        vectors[own] = U[:, weights > _DEPENDENT] / np.sqrt(weights[weights > _DEPENDENT])
        overlaps, matrices = tables.elements[0] @ vectors, vectors.T @ tables.elements[1:] @ vectors

        # The lowest root, unless others lie within the start's own error. Its parent then tells their mixture.
        energies, levels = np.linalg.eigh(matrices[0])
        shares = overlaps[parts[sites.index((start, 0, 0))].start] @ levels
        shares *= energies - energies[0] <= 3 * abs(shares**2 @ (energies - energies[0]))
        epsilon = 4 * float(self._gas.kinetic.max()) / self._link if self._link else 0.0
        basis = ChainBasis(
            self._numbers, self._rank, epsilon, tuple(tables.parents), tuple(tables.members), vectors, self._share
        )
        vars(basis)["densities"] = tables.densities

        def weights_in(states: Array) -> Array:
            rows = [overlaps[part] @ states.T for part in parts]
            power = 2 * (_STEP / self._step) ** 2  # as if the lattice had the usual step
            found = [max(np.abs(each[0] + z * each[1:].sum(0)).max() for z in (1j, -1j)) ** power for each in rows]
            novel = np.zeros(len(vectors))
            novel[own] = 1 / (U**2 @ (1 / np.maximum(weights, _DEPENDENT)))
            kicked = [site[1] > 1 and novel[part].sum() < _NOVEL for site, part in zip(sites, parts, strict=True)]
            return np.where(kicked, 0, found)

        first, number = levels @ shares / np.linalg.norm(shares), sum(self._numbers) * np.eye(len(shares))
        return Span(basis, matrices[:, None], first, number), weights_in


class TrapGrowth:
    """The *line* runs through the path's landmarks, at the places 0, 1, …, and straight on past both ends."""

    def __init__(self, path: Path, request: Request, walk: Callable[[Span], Array], tick: Callable[[], bool]) -> None:
        self._path, self._request, self._walk, self._tick = path, request, walk, tick
        self._knots = path.landmarks(_MOST_LANDMARKS, flux=False)
        first = self._nearest(path.rows[min(1, len(path.rows) - 1)])
        self._start, self._main = (
            self._nearest(path.first),
            self._nearest(path.rows[1:].mean(0) if len(path.series) else path.first),
        )
        self._ranks = [rank for rank in _RANKS if rank < (request.bond_dim or math.inf)] + [request.bond_dim or 18]
        self._accuracy = request.observable_tolerance / 4 / max(path.duration, 1e-100)
        self._outcomes: dict[float, Outcome] = {}
        self._scale, self._step, self._depth, self._strides = 0.0, _STEP, 1, {-1: 1.0, 1: 1.0}
        self._lattices: dict[bool, _Lattice] = {}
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
        self._room = _MOST_STATES * 2 // 3
        self._close(_NEAR[0])
        self._room = _MOST_STATES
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
        model, count = (
            on_the_line(self._path.model(row), self._path.open_ends),
            (request.levels or 1) if place == self._main else 1,
        )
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
        mesh = _mesh([each.mesh for each in chains], Gas(self._path.models[0], self._request.numbers), [], DEGREE)
        return _distance(*(attrs.evolve(projected(each, mesh), cusp=chains[0].cusp) for each in chains))

    def _fill(self) -> None:
        """Put parents between neighbours that are too far apart."""
        while True:
            pairs = list(itertools.pairwise(sorted(self._outcomes)))
            self._gaps |= {
                pair: self._apart(*map(self._outcomes.__getitem__, pair)) for pair in pairs if pair not in self._gaps
            }
            length = self._length(-math.inf, math.inf)
            self._step = float(np.clip(max(min(length, _STEP), length / 2), _SMALL, _LONG))
            wide = [pair for pair in pairs if self._gaps[pair] > 1.4 * self._step and pair[1] - pair[0] > 2**-7]
            if not (wide and len(self._outcomes) < _MOST_PARENTS - 4 and self._tick()):
                break
            low, high = max(wide, key=self._gaps.__getitem__)
            count = min(math.ceil(self._gaps[low, high] / self._step / 1.2), 3)
            self._outcomes |= {place: self._solved(place) for place in np.linspace(low, high, count + 1)[1:-1].tolist()}
        self._holds = all(self._gaps[pair] < 2.5 * _STEP for pair in pairs)
        for sign, pair in zip((-1, 1), pairs[:1] + pairs[-1:], strict=False):
            self._strides[sign] = (pair[1] - pair[0]) * min(self._step / max(self._gaps[pair], 1e-9), 1e4)

    def _extend(self, sign: int) -> float:
        """One more parent past an end of the line, and how far it lies from the last. Zero if the line has ended."""
        end, window = sign * max(sign * place for place in self._outcomes), self._path.models[0].window
        found: tuple[float, Outcome, float] | None = None
        for _ in range(4 * (len(self._knots) > 1 and len(self._outcomes) < _MOST_PARENTS)):
            if not (self._strides[sign] and self._tick()):
                break
            place, gap = end + sign * self._strides[sign], 3 * _STEP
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
            self._lattices[lower] = _Lattice(self._path, self._request, self._outcomes, self._main, self._step, lower)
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
                    wanted += [
                        (place, kicks + 1, 0),
                        *((other, kicks, 0) for other in beside if kicks or self._depth > 1),
                    ]
            if not (self._tick() and self._add(wanted)):
                return

    def _deepen(self) -> None:
        """Past the first depth, the line grows too if the state comes near its end."""
        near, kinds = _NEAR[min(self._depth, len(_NEAR) - 1)], len(self._request.numbers)
        for sign in (-1, 1):
            if self._weights.get((sign * max(sign * place for place in self._outcomes), 0, 0), 0) > 4 * near:
                self._extend(sign)
        heavy = sorted((site for site in self._weights if not site[2]), key=self._weights.__getitem__, reverse=True)
        heavy = [(self._main, 0, 0), *(site for site in heavy if site != (self._main, 0, 0))]
        self._add([(place, 0, 0) for place in self._outcomes])
        for order, (place, kicks, _) in enumerate(heavy[: 2 * self._depth - 1]):
            waves = _WAVES * (self._depth - (order + 1) // 2)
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
            if 1.3 * _states(self._sites) > _MOST_STATES:  # a few more would change too little to show the error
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
