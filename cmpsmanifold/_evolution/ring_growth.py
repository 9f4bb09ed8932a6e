"""Ever larger spans for a gas on a ring: imprinted copies of one parent, each with a free boundary matrix.

The parent is the ground state at rest in the middle of the drive. The gas evolves among the low roots of the span at
the path's landmarks, which keeps out the stiff states of the link and those that cancel down to rounding.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import attrs
import numpy as np

from .._base.arrays import Array, Tree, dag, in_order
from .._base.errors import NumericalError
from .._ground.settings import Settings
from .._ground.single import single_state
from .._ground.task import Task
from .._measure.probe import Probe
from .._measure.solution import Found, Rung
from .._measure.uniform import UniformSolution
from .._model.model import BARRIER, NUMBER, Model
from .._model.operators import Operator, terms_of
from .._model.traits import Traits, traits_of
from .._optimise.descent import Log
from .._optimise.status import Status
from .._plugins.registry import DEFAULT_OPTIMISER, resolve_optimiser
from .._span.elements import Elements, Frame
from .._span.measure.field import SumField
from .._span.measure.probe import SumProbe
from .._span.members import Imprint, Member, edges_of, origin_of
from .._span.offers import Offer, Offers
from .._span.roots import many
from .._span.shapes import Shapes
from .._span.space import Space
from .._span.sums import Sum
from .._state.stored import restored_state, stored_state
from .path import NotServed, Path
from .span import Request, Span

_DIMS = 3, 4, 6, 8, 10, 12, 14, 16
_MOST_LANDMARKS, _MOST_MEMBERS, _MOST_COORDINATES = 5, 24, 2400
_ROOTS = 8, 3  # that a landmark has for each member, if H is constant and if it is not
_DEPENDENT = 1e-5
_FIRST_RUNGS, _SHORTER = 3, 2.5  # each rung's link is so much shorter than the last, so that the bars show its error
_LINK, _LINK_PHASE = 1e-4, 0.05  # the longest link as a share of the ring, and the phase that its first order may add


@attrs.frozen(eq=False)
class RingBasis:
    """The last axis of the boundary matrices of `sums` counts the states, which have about so many `particles`."""

    kind: ClassVar[str] = "span"
    share: ClassVar[float] = (
        1.0  # the boundary matrices hold the excited states, which the parent's error does not show
    )

    sums: Sum
    particles: float

    @property
    def bond_dim(self) -> int:
        return self.sums.members[0].parent.bond_dim

    @property
    def epsilon(self) -> float:
        return self.sums.epsilon

    def probe(self, amplitudes: Array, model: Model) -> Probe:
        state = attrs.evolve(self.sums, boundaries=self.sums.boundaries @ amplitudes)
        return SumProbe(SumField(state, model, self.particles))

    def stored(self) -> Tree:
        sums, imprints = self.sums, [member.imprint for member in self.sums.members]
        members = [
            {"turns": list(each.turns)} | ({} if each.shape is None else {"shape": each.shape}) for each in imprints
        ]
        return {
            "parent": stored_state(sums.members[0].parent),
            "twists": list(sums.members[0].twists),
            "members": {str(index): each for index, each in enumerate(members)},
            "boundaries": sums.boundaries,
            "total": np.array(sums.total, int),
            "epsilon": sums.epsilon,
            "particles": self.particles,
        }

    @classmethod
    def restored(cls, tree: Tree) -> RingBasis:
        parent, twists = restored_state(tree["parent"]), tuple(tree["twists"].tolist())
        imprints = [Imprint(tuple(each["turns"].tolist()), each.get("shape")) for each in in_order(tree["members"])]
        if (len(tree["boundaries"]), *tree["boundaries"].shape[2:-1]) != (len(imprints), *parent.B.shape):
            raise ValueError("the boundary matrices of a span do not fit its members")
        members = tuple(Member(parent, twists, imprint) for imprint in imprints)
        sums = Sum(members, tree["boundaries"], tuple(map(int, tree["total"])), float(tree["epsilon"]))
        return cls(sums, float(tree["particles"]))


def require_served(path: Path) -> None:
    """One parent has the correlations of one interaction, and no imprint changes those."""
    if path.models[0].is_mixture:
        raise NotServed("a mixture can be evolved in a trap or a box, with contact forces, but not on a ring")
    for model in path.models[1:]:
        for term, c in terms_of(model.operator - path.models[0].operator).items():
            if (
                not term.is_point
                and term._replace(profile=None) != NUMBER
                and abs(c) > 1e-12 * abs(model.coefficient(term))
            ):
                raise NotServed(
                    f"the term {term} changes, and on a ring, with a force between pairs or at a given chemical "
                    "potential, a span follows only the flux, barriers and potentials"
                )


class RingGrowth:
    """Fluxes count from the whole number of `quanta` below the middle of the drive."""

    def __init__(self, path: Path, request: Request, earlier: Found | None, tick: Callable[[], bool]) -> None:
        require_served(path)
        self._path, self._request, self._tick, first = path, request, tick, path.models[0]
        low, high = (float(bound(path.rows[:, -1])) for bound in (np.min, np.max))
        self._quanta = math.floor((low + high) / 2 + 1e-9) if first.conserves_number and not first.has_wall else low
        self._home = 0.0 if first.conserves_number else low
        self._constant = not np.ptp(path.rows[1:], axis=0).max() > 1e-12 if len(path.series) else True
        marks = path.landmarks(_MOST_LANDMARKS, flux=True)
        crossings = [
            path.rows[np.abs(path.rows[:, -1] - half).argmin()]
            for half in np.arange(math.ceil(low - 0.5), math.floor(high - 0.5) + 1) + 0.5
        ]
        self._marks = np.array([path.rows[-1]] if self._constant else [*marks, *crossings])
        self._model = attrs.evolve(path.model(marks.mean(0)), flux=self._home)
        self._dims = [D for D in _DIMS if D < (request.bond_dim or math.inf)] + [request.bond_dim or 20]
        self._dims = self._dims if len(self._dims) > 1 else [self._dims[0] - 1, self._dims[0]]
        self._rungs: list[Rung] = []
        self._parent: Found | None = None
        self._ready: dict[int, Rung] = {}
        if earlier and earlier.solution.kind == "uniform" and earlier.solution.model == self._model:
            self._parent, ladder = earlier, earlier.solution.ladder
            self._ready = {
                each.bond_dim: each for each in ladder if len(each.state.joints) == len(ladder[-1].state.joints)
            }
        self._elements: dict[Rung, Elements] = {}
        for _ in range(min(_FIRST_RUNGS, len(self._dims))):
            self._climb()
        assert self._parent is not None and isinstance(self._parent.solution, UniformSolution)
        self._shapes, self._particles = Shapes(self._parent.solution.probe()), self._parent.particles

        winds = first.conserves_number and not first.has_wall
        self._centre = 0.5 if winds and not low == high == self._quanta else 0.0
        ends = (math.floor(low + 1e-9), math.ceil(high - 1e-9)) if winds else (low, high)
        turns = np.linspace(*ends, math.ceil(2 * (ends[1] - ends[0])) + 1) - self._quanta
        if len(turns) > _MOST_MEMBERS // 2:
            raise NotServed(f"the flux changes by {high - low:g} quanta, too many for a span; keep it within five")
        self._imprints = tuple(Imprint((float(each),)) for each in turns)
        self._offers = Offers(
            self._model, lambda: self._shapes, self._particles, 8, mirrors=winds, exact=bool(request.numbers)
        )
        self._known: dict[tuple[Rung, tuple[Imprint, ...]], Span] = {}
        self._fewer = self._imprints
        self.grow("members")

    def _climb(self) -> None:
        if self._dims[0] in self._ready:
            self._rungs.append(self._ready[self._dims.pop(0)])
            return
        request, numbers = self._request, {"particles": sum(self._request.numbers)}
        settings = Settings._of(
            **(numbers if request.numbers else {"chemical_potential": request.chemical_potential}),
            bond_dim=self._dims.pop(0),
            seed=request.seed,
        )
        task = Task(
            model=self._model,
            settings=settings,
            optimiser=resolve_optimiser(DEFAULT_OPTIMISER),
            log=Log(lambda _: self._tick() and None),
        )
        earlier = (self._parent,) if self._parent else ()
        self._parent = single_state(attrs.evolve(task, earlier=earlier, continues=bool(earlier)))
        if self._parent.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        self._rungs.append(self._parent.solution.ladder[-1])
        state = self._rungs[-1].state
        junctions = origin_of(state) + edges_of(state)
        for model in self._path.models:
            if any(min(model.distance(at, x) for x in junctions) > 1e-11 * model.length for at in model.junctions):
                raise NotServed("a point barrier cannot move, or cancel over the drive; give it a width")

    def _space(self, rung: Rung, imprints: Sequence[Imprint]) -> Space:
        if rung not in self._elements:
            model, state, duration = self._model, rung.state, np.abs(np.diff(self._path.segments)).sum()
            scattering = 2 * model.kinetic * (np.pi * self._particles / model.length) ** 2 / model.length
            link = min(rung.epsilon, _LINK * model.length, _LINK_PHASE / max(scattering * duration, 1e-100))
            frame = Frame(
                model,
                reference=np.array([self._home + self._centre]),
                total=self._request.numbers,
                link=max(link, 1e-6 * model.length) * _SHORTER ** (_FIRST_RUNGS - 1 - self._rungs.index(rung)),
                free=tuple(range(min(len(state.joints) + 1, 4))),
                guides=lambda: (Imprint((1.0,), self._shapes.ripple(2, 0.5, sine=False, ring=True)),),
                others=self._path.models,
            )
            self._elements[rung] = Elements(frame, state, (self._home - state.bulk_flux,), rung.epsilon)
        return Space(self._elements[rung], imprints)

    def _weights(self, space: Space, row: Array, links: float) -> Array:
        """Of the channels in H − μN. With `links` = 1 that is H − ε ∂H/∂ε."""
        parts = {"kinetic": 1, "bulk": 1, "meeting": 1 + links, "number": -self._request.chemical_potential}
        for index, weight in enumerate(row[:-1]):
            parts |= {f"{name} {index}": weight for name in ("bulk", "junction", "regularisation")}
            parts[f"link {index}"] = links * weight
        distance = row[-1] - self._quanta - self._centre
        return np.array([parts.get(each.part, 0) * distance**each.order for each in space.elements.channels])

    def _roots(self, space: Space, rung: Rung, row: Array, count: int) -> tuple[Array, Array, Array, Array]:
        """The energies, their columns, the penalty and the overlap."""
        S, H = space.matrices(np.array([np.eye(len(space.elements.channels))[0], self._weights(space, row, 0)]))
        sizes = np.repeat([np.abs(S.diagonal()[part]).max() ** -0.5 for part in space.parts], space.elements.size)
        scale = np.outer(sizes, sizes)
        spacing = self._model.kinetic * (2 * np.pi / self._model.length) ** 2 * max(self._particles, 1)
        change = self._path.model(row).operator - self._model.operator
        lowering = min(
            attrs.evolve(self._model, operator=change)
            .local(NUMBER, self._model.start + self._shapes.offsets)
            .real.min(),
            0,
        )
        lowering += sum(min(c.real, 0) for t, c in terms_of(change).items() if t.is_point) / self._model.length
        floor = rung.energy + self._particles * (lowering - self._request.chemical_potential)
        energies, vectors, penalty = many(H * scale, S * scale, space.parts, count, floor, spacing)
        return energies, sizes[:, None] * vectors, penalty / scale, S

    def _span(self, rung: Rung, imprints: tuple[Imprint, ...]) -> Span:
        if (rung, imprints) in self._known:
            return self._known[rung, imprints]
        space, path, request = self._space(rung, imprints), self._path, self._request
        count = _ROOTS[not self._constant] * (len(imprints) + rung.bond_dim) // (1 + len(self._marks) // 3) + (
            request.levels or 0
        )
        found = [self._roots(space, rung, row, count) for row in self._marks] + [
            self._roots(space, rung, path.first, 4)
        ]
        columns, (*_, penalty, S) = np.hstack([each[1] for each in found]), found[0]
        weights, U = np.linalg.eigh(dag(columns) @ S @ columns)
        vectors = columns @ (U[:, weights > _DEPENDENT] / np.sqrt(weights[weights > _DEPENDENT]))
        small, channels = space.among(vectors), space.elements.channels
        rows = np.column_stack([np.eye(len(path.models)), np.full(len(path.models), self._quanta + self._centre + 1)])
        orders = np.equal.outer(range(3), [each.order for each in channels])
        matrices = np.tensordot(np.array([self._weights(space, row, 1) * orders for row in rows]), small, 1)
        rest = vectors - found[0][1] @ (dag(found[0][1]) @ S @ vectors)  # what is no root may cancel down to rounding
        matrices[:, 0] += dag(rest) @ penalty @ rest
        boundaries = vectors.reshape(len(imprints), -1, *rung.state.B.shape, vectors.shape[1])
        sums = Sum(tuple(map(space.elements.member, imprints)), boundaries, request.numbers, rung.epsilon)
        basis = RingBasis(sums.moved(np.array([self._quanta - self._home]), mirrored=False), self._particles)
        number = small[[each.part for each in channels].index("number")]
        span = Span(basis, matrices, np.zeros(0), number, self._quanta + self._centre)
        return self._known.setdefault((rung, imprints), attrs.evolve(span, start=self._ground(span)))

    def _ground(self, span: Span) -> Array:
        """The lowest level. Where two windings cross, it is the one whose current is nearest to the start's."""
        first = self._path.first
        levels = np.linalg.eigh(span.hamiltonian(first))[1]
        if not traits_of(self._path.models[0], boost=False).levels_cross(self._particles):
            return levels[:, 0]
        currents, mixtures = np.linalg.eigh(dag(levels[:, :2]) @ span.current(first) @ levels[:, :2])
        return levels[:, :2] @ mixtures[:, np.abs(currents - self._request.current).argmin()]

    def _dents(self) -> list[Offer]:
        """e^{±f}, where f is about the dent that each change of the potential makes in the gas."""
        shapes, model, found = self._shapes, self._model, []
        waves = np.arange(1, 9)
        recoil, pressure = model.kinetic * (2 * np.pi * waves / model.length) ** 2, shapes.pressure
        phases = np.exp(-2j * np.pi * np.outer(origin_of(shapes.state) + shapes.offsets, waves) / model.length)
        for row in () if model.window else self._path.landmarks(_MOST_LANDMARKS, flux=False):
            terms = terms_of(self._path.model(row).operator - model.operator).items()
            change = Operator((t, c) for t, c in terms if t._replace(at=0.0, profile=None) in (NUMBER, BARRIER))
            harmonics = Traits(attrs.evolve(model, operator=change)).harmonics(waves)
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
        offers += [(Imprint((0.5,)),)] * (not self._model.has_wall and self._model.conserves_number)
        if not self._centre:
            offers = [(offer[0], offer[0].mirrored(0)) for offer in offers]
        new = [tuple(each for each in dict.fromkeys(offer) if each not in self._imprints) for offer in offers + dents]
        return [offer for offer in dict.fromkeys(new) if offer]

    def _gains(self, offers: list[Offer]) -> list[float]:
        """How much each offer lowers the levels of a small rung, as far as the start has a part in them."""
        rung, gains = self._rungs[min(1, len(self._rungs) - 1)], np.zeros(len(offers))
        space = self._space(rung, self._imprints)
        start = self._roots(space, rung, self._path.first, 1)[1][:, 0]
        for row in [*self._marks[[0, -1]][self._constant :], self._path.first]:
            before, vectors, _, S = self._roots(space, rung, row, 10 + (self._request.levels or 0))
            shares = np.abs(dag(vectors) @ S @ start) + 0.01
            shares[: self._request.levels or 2 - self._constant] = 1
            for index, offer in enumerate(offers):
                with contextlib.suppress(NumericalError):
                    after = self._roots(self._space(rung, self._imprints + offer), rung, row, len(before))[0]
                    gains[index] += shares[: len(after)] @ (before[: len(after)] - after) / len(offer)
        return gains.tolist()

    def spans(self) -> dict[str, Span]:
        top, lower = self._rungs[-1], self._rungs[-2]
        parts = {"answer": (top, self._imprints), "members": (top, self._fewer), "bond_dim": (lower, self._fewer)}
        return {name: self._span(*arguments) for name, arguments in parts.items()}

    def grow(self, part: str) -> bool:
        size = self._space(self._rungs[-1], self._imprints).elements.size
        if part == "bond_dim":
            if (
                not self._dims
                or len(self._imprints) * size * (self._dims[0] / self._rungs[-1].bond_dim) ** 2 > _MOST_COORDINATES
            ):
                return False
            self._climb()
            return True
        before = self._imprints
        if len(before) + 4 > min(_MOST_MEMBERS, _MOST_COORDINATES // size) and before != self._fewer:
            return False
        offers = self._candidates()
        for _, index in sorted(zip(self._gains(offers), itertools.count()), reverse=True):
            if len(self._imprints) < len(before) + 4:
                self._imprints = tuple(dict.fromkeys(self._imprints + offers[index]))
        self._fewer = before
        return True
