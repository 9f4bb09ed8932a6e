"""The members of a span for a gas with two ends: parents on one mesh, with their kicks and ripples."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .._model.forces import Force
from .._model.trap import in_window
from .._ordered.chain import Chain
from .._ordered.forces import Channels
from .._ordered.gas import Gas
from .._ordered.goal import Outcome
from .._ordered.mesh import DEGREE, Mesh
from .._ordered.passes import Effort, Passes
from .._ordered.sides import Terms
from .._ordered.span import ChainBasis, Member, Tables, between, compressed, projected
from .._ordered.stage import pinned, terms_with_link
from .path import Path, on_the_line
from .settings import TRAP
from .span import Request, Span

Site = tuple[float, int, int]
"""A parent's place on the line, and a member's kicks and the number of its ripple. A level has a negative ripple."""


def shared_mesh(meshes: Sequence[Mesh], gas: Gas, junctions: list[float], degree: int) -> Mesh:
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


def distance_between(first: Chain, second: Chain) -> float:
    pairs = (first, second), (first, first), (second, second)
    overlap, *norms = (abs(between(*pair).elements[0]) for pair in pairs)
    return math.sqrt(max(-2 * math.log(max(overlap / math.sqrt(math.prod(norms)), 1e-30)), 0.0))


class _Phase(NamedTuple):
    """A function for which Σf has a variance of 1, and the energy κ∫n f′² of the mode that it makes."""

    values: Array
    energy: float


class Lattice:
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
        self._share = math.sqrt(1 / (1 + gained / max(left, 1e-300)))
        self._gas, self._link = Gas(path.models[0], numbers), max(each.link for each in stages.values())
        junctions = [at for model in path.models for at in model.junctions]
        meshes = [each.stages[-1].chains[0].mesh for each in outcomes.values()]
        self.mesh = shared_mesh(meshes, self._gas, junctions, DEGREE + 1 - lower)
        self._cusp = stages[main].chains[0].cusp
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
        size *= max(distance_between(parent, kicked), 1e-3)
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
        low, high = np.interp([TRAP.edge, 1 - TRAP.edge], np.cumsum(weights) / weights.sum(), mesh.x.ravel())
        powers = np.polynomial.chebyshev.chebvander(np.clip((2 * mesh.x - low - high) / (high - low), -1, 1), degree)
        root = np.linalg.qr(powers.reshape(len(weights), -1) * weights[:, None] ** 0.5, "r")
        slope = powers @ np.linalg.inv(root)[:, -1]
        return self._phase(index, slope[..., None] * np.eye(len(self._numbers))[kind]).values

    def _member(self, site: Site) -> Member:
        index = self.places.index(site[0])
        phase: Array | float = 0.0
        if site[2] < 0:
            return Member(len(self.places) - site[2] - 1)
        for number, size in ((0, self._step * site[1]), (site[2], TRAP.shortest_step * bool(site[2]))):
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
        vectors = np.zeros((tables.elements.shape[1], np.count_nonzero(weights > TRAP.dependent)))
        vectors[own] = U[:, weights > TRAP.dependent] / np.sqrt(weights[weights > TRAP.dependent])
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
            power = 2 * (TRAP.step / self._step) ** 2  # as if the lattice had the usual step
            found = [max(np.abs(each[0] + z * each[1:].sum(0)).max() for z in (1j, -1j)) ** power for each in rows]
            novel = np.zeros(len(vectors))
            novel[own] = 1 / (U**2 @ (1 / np.maximum(weights, TRAP.dependent)))
            kicked = [site[1] > 1 and novel[part].sum() < TRAP.novel for site, part in zip(sites, parts, strict=True)]
            return np.where(kicked, 0, found)

        first, number = levels @ shares / np.linalg.norm(shares), sum(self._numbers) * np.eye(len(shares))
        return Span(basis, matrices[:, None], first, number), weights_in
