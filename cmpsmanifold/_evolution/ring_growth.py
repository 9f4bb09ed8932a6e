"""Ever larger spans for a gas on a ring: imprinted copies of one parent, each with a free boundary matrix.

The parent is the ground state at rest in the middle of the drive. No imprint changes how particles meet, so where the
forces or the masses change, it is the direct sum of a few ground states. The gas evolves among the low roots of the
span at the path's landmarks, which keeps out the stiff states of the link and those that cancel down to rounding.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array, dag
from .._base.errors import NumericalError
from .._method.solution import Found
from .._model.model import BARRIER, NUMBER, Model, of_species
from .._model.normal_form import traits_of
from .._model.operators import Operator, Term, terms_of
from .._model.traits import Traits
from .._span.elements import Elements, Frame
from .._span.members import Imprint, edges_of, origin_of
from .._span.offers import Offer, Offers
from .._span.roots import many
from .._span.shapes import Shapes
from .._span.space import Space
from .._span.sums import Sum
from .._uniform.measure.solution import UniformSolution
from .course import Origin
from .path import NotServed, Path
from .ring_basis import RingBasis
from .ring_parents import Parent, parents
from .sectors import plain_projection
from .settings import RING
from .span import Request, Span


def _changes(first: Model, second: Model) -> list[Term]:
    """The terms in the bulk that differ, apart from the potential."""
    terms = terms_of(second.operator - first.operator).items()
    changed = (term for term, c in terms if abs(c) > 1e-12 * abs(first.coefficient(term)))
    return [term for term in changed if not term.is_point and of_species(term, 0)._replace(profile=None) != NUMBER]


class _Roots(NamedTuple):
    """With the `penalty` that was added to H, and the `overlap` of the coordinates."""

    energies: Array
    columns: Array
    penalty: Array
    overlap: Array


class RingGrowth:
    """The parents have the flux `_home`, which stands for `_quanta` on the path. Turns count from there."""

    def __init__(self, path: Path, request: Request, tick: Callable[[], bool]) -> None:
        self._path, self._request, self._tick, first = path, request, tick, path.models[0]
        low, high = self._fluxes = tuple(float(bound(path.rows[:, -1])) for bound in (np.min, np.max))
        self._winds = first.conserves_number and not first.has_wall
        self._quanta = math.floor((low + high) / 2 + 1e-9) if self._winds else low
        self._home = 0.0 if first.conserves_number else low
        self._centre = 0.5 if self._winds and not low == high == self._quanta else 0.0
        self._constant = path.is_quench
        halves = np.arange(math.ceil(low - 0.5), math.floor(high - 0.5) + 1) + 0.5
        crossings = [path.rows[np.abs(path.rows[:, -1] - half).argmin()] for half in halves]
        self._landmarks = path.landmarks(RING.most_landmarks, flux=True)
        self._marks = np.array([path.rows[-1]] if self._constant else [*self._landmarks, *crossings])
        self._model = attrs.evolve(path.model(self._landmarks.mean(0)), flux=self._home)
        self._parents: list[Parent] = []
        self._elements: dict[Parent, list[Elements]] = {}
        self._known: dict[tuple[Parent, tuple[Imprint, ...]], Span] = {}

    def from_ground_states(self, earlier: Found | None) -> RingGrowth:
        """`earlier` is the search that led to the start, which may serve again."""
        path, models = self._path, [self._model]
        if any(_changes(path.models[0], model) for model in path.models[1:]):
            rows = path.landmarks(3, flux=False)
            rows = rows[[-1, 0, *range(1, len(rows) - 1)]]
            models = [attrs.evolve(path.model(row), flux=self._home) for row in rows]
            models = [attrs.evolve(each, operator=self._with_junctions(each)) for each in models]
        self._further = parents(models, self._request, earlier, self._tick)
        for parent, found in self._further:
            self._parents.append(parent)
            solution, particles = found.solution, found.particles
            if parent.bond_dim >= RING.first_dim - 2 * (len(models) > 1):
                break
        places = [origin_of(each.state) + edges_of(each.state) for each in self._parents]
        alike = [len(own) == len(places[-1]) and np.allclose(own, places[-1]) for own in places]
        self._parents = list(itertools.compress(self._parents, alike))[-2:]
        if len(self._parents) < 2:
            raise NotServed("the error bars need two parents with all junctions; raise bond_dim")
        assert isinstance(solution, UniformSolution)
        return self._begun(solution, particles, mirrors=self._winds and not self._model.is_mixture)

    def _with_junctions(self, model: Model) -> Operator:
        """The model with the barriers and the potential of the drive's middle, so that all parents are shaped alike."""
        changed = _changes(self._model, model)
        return self._model.operator + Operator(
            (term, c) for term, c in terms_of(model.operator - self._model.operator).items() if term in changed
        )

    def _begun(self, solution: UniformSolution, particles: float, *, mirrors: bool) -> RingGrowth:
        state, (low, high), kinds = self._parents[-1].state, self._fluxes, len(self._model.kinds)
        junctions = origin_of(state) + edges_of(state)
        for model in self._path.models:
            if any(min(model.distance(at, x) for x in junctions) > 1e-11 * model.length for at in model.junctions):
                raise NotServed("a point barrier cannot move, or cancel over the drive; give it a width")
        ends = np.array([low, high]) - self._quanta
        ends = np.array([math.floor(ends[0] + 1e-9), math.ceil(ends[1] - 1e-9)]) if self._winds else ends
        turns = np.linspace(ends[0], ends[1], math.ceil(2 * np.ptp(ends)) + 1)
        if len(turns) > RING.most_members // 2:
            raise NotServed(f"the flux changes by {high - low:g} quanta, too many for a span; keep it within five")
        self._shapes, self._particles, exact = Shapes(solution.probe()), particles, bool(self._request.numbers)
        self._offers = Offers(self._model, lambda: self._shapes, particles, 8, 0.5, mirrors=mirrors, exact=exact)
        self._imprints = self._fewer = tuple(Imprint((float(each),) * kinds) for each in turns)
        self.grow("members")
        return self

    def _spaces(self, parent: Parent, imprints: Sequence[Imprint]) -> list[Space]:
        """One that serves all models of the path. Where a mass, a link or a pair force changes, one for each."""
        if parent not in self._elements:
            model, state, models = self._model, parent.state, self._path.models
            scattering = 2 * model.kinetic * (np.pi * self._particles / model.length) ** 2 / model.length
            link = min(RING.link * model.length, RING.link_phase / max(scattering * self._path.duration, 1e-100))
            ripple = self._shapes.ripple(2, 0.5, sine=False, ring=True)
            frame = Frame(
                model,
                reference=model.fluxes + self._centre,
                total=self._request.numbers,
                link=max(min(link, parent.epsilon), 1e-6 * model.length)
                * RING.shorter ** (1 - self._parents.index(parent)),
                free=tuple(range(min(len(state.joints) + 1, 4))),
                guides=lambda: (Imprint((1.0,) * len(model.kinds), ripple),),
                others=models,
            )
            frames, changed = [frame], [term for each in models for term in _changes(model, each)]
            if any(term.force or term.ket.derivatives or len({*term.ket.kinds}) > 1 for term in changed):
                frames = [
                    attrs.evolve(frame, model=attrs.evolve(each, flux=self._home), others=(each,)) for each in models
                ]
            twists = tuple((model.fluxes - state.bulk_fluxes).tolist())
            self._elements[parent] = [Elements(each, state, twists, parent.epsilon) for each in frames]
        for elements, pair in itertools.product(self._elements[parent], itertools.combinations(imprints, 2)):
            elements.between(*pair, np.zeros((1, len(elements.channels))))
            self._tick()
        return [Space(elements, imprints) for elements in self._elements[parent]]

    def _weights(self, spaces: list[Space], row: Array, links: float) -> list[Array]:
        """For each space, those of its channels in the overlap and in H − μN. With `links` = 1 that is H − ε ∂H/∂ε."""
        found, distance = [], row[-1] - self._quanta - self._centre
        for space, shares in zip(spaces, np.split(row[:-1], len(spaces)), strict=True):
            whole, channels = shares.sum(), space.elements.channels
            parts = {"kinetic": whole, "bulk": whole, "meeting": (1 + links) * whole}
            parts["number"] = -self._request.chemical_potential * whole
            for index, share in enumerate(shares):
                parts |= {f"{name} {index}": share for name in ("bulk", "junction", "regularisation")}
                parts[f"link {index}"] = links * share
            H = [parts.get(each.part, 0) * distance**each.order for each in channels]
            found.append(np.array([whole * np.eye(len(H))[0], H]))
        return found

    def _roots(self, parent: Parent, imprints: tuple[Imprint, ...], row: Array, count: int) -> _Roots:
        spaces, model = self._spaces(parent, imprints), self._model
        S, H = np.sum([each.matrices(own) for each, own in zip(spaces, self._weights(spaces, row, 0), strict=True)], 0)
        parts = spaces[0].parts
        sizes = np.repeat([np.abs(S.diagonal()[part]).max() ** -0.5 for part in parts], spaces[0].elements.size)
        scale = np.outer(sizes, sizes)
        spacing = model.kinetic * (2 * np.pi / model.length) ** 2 * max(self._particles, 1)
        change = attrs.evolve(model, operator=self._path.model(row).operator - model.operator)
        lowering = min(change.local(NUMBER, model.start + self._shapes.offsets).real.min(), 0)
        lowering += sum(min(c.real, 0) for t, c in terms_of(change.operator).items() if t.is_point) / model.length
        floor = parent.energy + self._particles * (lowering - self._request.chemical_potential)
        energies, vectors, penalty = many(H * scale, S * scale, parts, count, floor, spacing)
        return _Roots(energies, sizes[:, None] * vectors, penalty / scale, S)

    def _span(self, parent: Parent, imprints: tuple[Imprint, ...]) -> Span:
        if (parent, imprints) in self._known:
            return self._known[parent, imprints]
        spaces, path, request = self._spaces(parent, imprints), self._path, self._request
        count = RING.roots[not self._constant] * (len(imprints) + parent.state.bond_dim) // (1 + len(self._marks) // 3)
        found = [self._roots(parent, imprints, row, count + (request.levels or 0)) for row in self._marks]
        found.append(self._roots(parent, imprints, path.first, 4 + (request.levels or 0)))
        columns, (_, main, penalty, S) = np.hstack([each.columns for each in found]), found[0]
        weights, U = np.linalg.eigh(dag(columns) @ S @ columns)
        vectors = columns @ (U[:, weights > RING.dependent] / np.sqrt(weights[weights > RING.dependent]))

        matrices = np.zeros((len(path.models), 3, *(vectors.shape[1],) * 2), complex)
        rows = np.column_stack([np.eye(len(path.models)), np.full(len(path.models), self._quanta + self._centre + 1)])
        for index, space in enumerate(spaces):
            small, channels = space.among(vectors), space.elements.channels
            orders = np.equal.outer(range(3), [each.order for each in channels])
            matrices += np.tensordot([self._weights(spaces, row, 1)[index][1] * orders for row in rows], small, 1)
        rest = vectors - main @ (dag(main) @ S @ vectors)  # what is no root may cancel down to rounding
        matrices[:, 0] += dag(rest) @ penalty @ rest
        boundaries = vectors.reshape(len(imprints), -1, *parent.state.B.shape, vectors.shape[1])
        sums = Sum(tuple(map(spaces[0].elements.member, imprints)), boundaries, request.numbers, parent.epsilon)
        sums = sums.moved(np.full(len(self._model.kinds), self._quanta - self._home), mirrored=False)
        number = small[[each.part for each in channels].index("number")]
        span = Span(RingBasis(sums, self._particles, parent.bond_dim), matrices, np.zeros(0), number, rows[0, -1] - 1)
        own = spaces[0].parts[imprints.index(Imprint((0.0,) * len(self._model.kinds)))]
        start = self._start(span, dag(vectors) @ S[:, own] @ spaces[0].elements.own())
        return self._known.setdefault((parent, imprints), attrs.evolve(span, start=start))

    def _start(self, span: Span, parent: Array) -> Array:
        """The lowest level. Where two windings cross, it is the one whose current is nearest to the start's."""
        first = self._path.first
        levels = np.linalg.eigh(span.hamiltonian(first))[1]
        if not traits_of(self._path.models[0], boost=False).levels_cross(self._particles):
            return levels[:, 0]
        currents, mixtures = np.linalg.eigh(dag(levels[:, :2]) @ span.current(first) @ levels[:, :2])
        return levels[:, :2] @ mixtures[:, np.abs(currents - self._request.current).argmin()]

    def _dents(self) -> list[Offer]:
        """e^{±f}, where f is about the dent that each change of the potential makes in the gas."""
        shapes, model = self._shapes, self._model
        found: list[Offer] = []
        waves = np.arange(1, 9)
        recoil, pressure = model.kinetic * (2 * np.pi * waves / model.length) ** 2, shapes.pressure
        phases = np.exp(-2j * np.pi * np.outer(origin_of(shapes.state) + shapes.offsets, waves) / model.length)
        for row in () if model.window or model.is_mixture else self._path.landmarks(RING.most_landmarks, flux=False):
            terms = terms_of(self._path.model(row).operator - model.operator).items()
            change = Operator((t, c) for t, c in terms if t._replace(at=0.0, profile=None) in (NUMBER, BARRIER))
            harmonics = Traits(attrs.evolve(model, operator=change)).scattering.harmonics(waves)
            dent = -(phases @ (harmonics / np.sqrt(recoil * (recoil + 2 * pressure)))).real
            if (size := dent.std()) > 1e-9:
                found.append((Imprint((self._centre,), shapes.of(np.exp(dent / size * 0.4 / shapes.spread(1)))),))
        return found

    def _candidates(self) -> list[Offer]:
        """The next offers of each family. Those of a still gas are mirrored about zero flux, and not about a half."""
        flux = min(float(np.abs(self._marks[:, -1] - np.round(self._marks[:, -1])).max()), 0.5)
        offers = [offer for following in self._offers.families(flux).values() for offer in following(self._imprints)]
        dents = self._dents()
        offers += [tuple(attrs.evolve(dent, turns=(turns,)) for turns in {0.0, 2 * self._centre}) for (dent,) in dents]
        offers += [(Imprint((0.5,) * len(self._model.kinds)),)] * self._winds
        if not self._centre:
            offers = [(offer[0], offer[0].mirrored(0)) for offer in offers]
        elif self._model.is_mixture:
            offers = [(offer[0], offer[0].mirrored(1)) for offer in offers]
        new = [tuple(each for each in dict.fromkeys(offer) if each not in self._imprints) for offer in offers + dents]
        return [offer for offer in dict.fromkeys(new) if offer]

    def _gains(self, offers: list[Offer]) -> list[float]:
        """How much each offer lowers the levels of the smallest parent, as far as the start has a part in them."""
        parent, gains, levels = self._parents[0], np.zeros(len(offers)), self._request.levels
        start = self._roots(parent, self._imprints, self._path.first, 1).columns[:, 0]
        for row in [*self._marks[[0, -1]][self._constant :], self._path.first]:
            before, vectors, _, S = self._roots(parent, self._imprints, row, 10 + (levels or 0))
            shares = np.abs(dag(vectors) @ S @ start) + 0.01
            shares[: levels or 2 - self._constant] = 1
            for index, offer in enumerate(offers):
                with contextlib.suppress(NumericalError):
                    after = self._roots(parent, self._imprints + offer, row, len(before)).energies
                    gains[index] += shares[: len(after)] @ (before[: len(after)] - after) / len(offer)
        return gains.tolist()

    def spans(self) -> dict[str, Span]:
        lower, top = self._parents[-2:]
        parts = {"answer": (top, self._imprints), "members": (top, self._fewer), "bond_dim": (lower, self._fewer)}
        spans = {name: self._span(*arguments) for name, arguments in parts.items()}
        return spans | {"answer": self._broadened(spans["answer"], spans["members"])} if self._constant else spans

    def _broadened(self, span: Span, fewer: Span) -> Span:
        """A jump fills a long tail of levels, and each high root stands for many of them, which soon dephase.

        Such a root is spread over the roots of a smaller span. Its width is that spread squared, over its height.
        """
        (space, *_), row = self._spaces(self._parents[-1], self._imprints), self._path.rows[-1]
        (energies, levels), (others, theirs) = (np.linalg.eigh(each.hamiltonian(row)) for each in (span, fewer))
        own, less = (each.basis.sums.boundaries.reshape(-1, len(each.start)) for each in (span, fewer))  # type: ignore[attr-defined]
        S = space.matrices(np.eye(1, len(space.elements.channels)))[0, : len(less)]
        shares, heights = np.abs(dag(less @ theirs) @ S @ (own @ levels)) ** 2, energies - energies[0]
        near = np.maximum(1 - np.abs(others[:, None] - energies) / (heights + 1e-300), 0)
        spreads = 1 - np.sum(shares * near, 0)
        widths = heights * spreads**2 * (np.arange(len(heights)) >= (self._request.levels or 2))
        return attrs.evolve(span, broadening=(levels, widths))

    def _fits(self, parent: Parent, members: int) -> bool:
        return members * parent.state.B.size * min(len(parent.state.joints) + 1, 4) <= RING.most_coordinates

    def grow(self, part: str) -> bool:
        before = self._imprints
        if part == "bond_dim":
            parent, _ = next(self._further, (None, None))
            if parent is None or len(parent.state.joints) != len(self._parents[-1].state.joints):
                return False
            self._parents += [parent] * self._fits(parent, len(before))
            return self._parents[-1] is parent
        fits = len(before) + 4 <= RING.most_members and self._fits(self._parents[-1], len(before) + 4)
        if before != self._fewer and not fits:
            return False
        offers = self._candidates()
        for _, index in sorted(zip(self._gains(offers), itertools.count()), reverse=True):
            if len(self._imprints) < len(before) + 4:
                self._imprints = tuple(dict.fromkeys(self._imprints + offers[index]))
        self._fewer = before
        return True


class StoredGrowth(RingGrowth):
    """From the end of a trajectory in levels, in a file of format 2. Its last state is the only parent.

    The span that stands for a smaller one has the stored errors instead: its levels and its start are off by as much.
    """

    def from_stored(self, origin: Origin) -> RingGrowth:
        (end, self._stored, energy), self._further, first = origin, iter(()), self._path.models[0]
        self._model, self._home, self._quanta, self._centre = first, first.flux, first.flux, 0.0
        self._parents = [Parent(end.state, end.epsilon, energy, end.state.bond_dim)]
        solution = UniformSolution(end.state, first, plain_projection(end.state, end.particles), end.epsilon)
        return self._begun(solution, solution.probe().number((0,)), mirrors=False)

    def _start(self, span: Span, parent: Array) -> Array:
        return parent / np.linalg.norm(parent)

    def spans(self) -> dict[str, Span]:
        answer, fewer = (self._span(self._parents[0], each) for each in (self._imprints, self._fewer))
        levels = np.linalg.eigh(fewer.hamiltonian(self._path.first))[1][:, : self._stored.levels]
        shift = levels * np.minimum(self._stored.gap_errors, 1e6)[: levels.shape[1]] @ dag(levels)
        start = fewer.start + self._stored.drift * levels @ np.exp(1j * np.arange(levels.shape[1]) ** 2)
        matrices = fewer.matrices + np.eye(3)[0, :, None, None] * shift
        rough = attrs.evolve(fewer, matrices=matrices, start=start / np.linalg.norm(start))
        return {"answer": answer, "members": fewer, "bond_dim": rough}
