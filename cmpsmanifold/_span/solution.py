"""A level of a span, as a kind of state."""

from __future__ import annotations

import functools
import json
from typing import ClassVar

import attrs
import numpy as np

from .._base import checks
from .._base.arrays import Array, Tree, in_order
from .._method.probe import Bars, Probe
from .._method.solution import Found, Rung, restored_rung, stored_rung
from .._method.status import Status
from .._model.model import Model
from .._uniform.measure.solution import UniformSolution
from .._uniform.state.cmps import CMPS
from .._uniform.state.stored import restored_state, stored_state
from .measure.bars import SumBars
from .measure.field import COMPARED, PRECISE, SumField
from .measure.phases import phases
from .measure.probe import SumProbe
from .members import Imprint, Member, edges_of
from .sums import Comparison, Sum


@attrs.frozen(eq=False, slots=False)
class SpanSolution:
    """The first of the `sums` is the answer, on the ring of `model`. The others serve the `comparisons`.

    `parent` is the search that they all come from, and is kept so that another flux needs none. Each state of the
    `ladder` is the best single member at its D.
    """

    kind: ClassVar[str] = "span"
    method: ClassVar[str] = "uniform"

    model: Model
    sums: tuple[Sum, ...]
    comparisons: tuple[Comparison, ...]
    ladder: tuple[Rung, ...]
    parent: Found

    @property
    def state(self) -> CMPS:
        return self.ladder[-1].state

    @property
    def epsilon(self) -> float:
        return self.ladder[-1].epsilon

    @functools.cached_property
    def _probes(self) -> list[SumProbe]:
        """Each one works only once it is asked."""
        particles, settings = self.ladder[-1].particles, [PRECISE] + [COMPARED] * (len(self.sums) - 1)
        return [
            SumProbe(SumField(each, self.model, particles, own)) for each, own in zip(self.sums, settings, strict=True)
        ]

    @functools.cached_property
    def _bars(self) -> Bars:
        return SumBars(self._probes, self.comparisons)

    @functools.cached_property
    def _phases(self) -> Array:
        return phases(self.sums, self.ladder[-1].particles)

    def probe(self) -> Probe:
        return self._probes[0]

    def bars(self) -> Bars:
        return self._bars

    def __getstate__(self) -> dict[str, object]:
        """Without the tables of its measurements."""
        return attrs.asdict(self, recurse=False)

    def superposed(self, other: SpanSolution, phase: complex) -> SpanSolution:
        """In every sum, the two levels get the relative phase that they have in the first."""
        stages = zip(self.sums, other.sums, phase * self._phases / other._phases, strict=True)
        return attrs.evolve(self, sums=tuple(mine.plus(theirs, own) for mine, theirs, own in stages))

    def stored(self) -> Tree:
        parent, rungs = self.parent, [rung.state for rung in self.parent.solution.ladder]
        numbers = {name: getattr(parent, name) for name in _PARENT} | {"status": str(parent.status)}
        return {
            "state": stored_state(self.state),
            "epsilon": self.epsilon,
            "ladder": {str(i): stored_rung(rung, stored_state(rung.state)) for i, rung in enumerate(self.ladder)},
            "parent": parent.solution.stored() | {"found": json.dumps(numbers), "model": parent.solution.model},
            "sums": {
                str(i): _stored_sum(each, rungs.index(each.members[0].parent)) for i, each in enumerate(self.sums)
            },
            "comparisons": np.array(self.comparisons, float).reshape(-1, 3),
        }

    @classmethod
    def restored(cls, tree: Tree, model: Model) -> SpanSolution:
        solution, numbers = (
            UniformSolution.restored(tree["parent"], tree["parent"]["model"]),
            json.loads(tree["parent"]["found"]),
        )
        parent = Found(**numbers | {"status": Status(numbers["status"])}, solution=solution)
        sums = tuple(_restored_sum(each, solution.ladder) for each in in_order(tree["sums"]))
        index = functools.partial(checks.whole, "the index of a sum", least=0, most=len(sums) - 1)
        comparisons = tuple(Comparison(index(i), index(j), float(weight)) for i, j, weight in tree["comparisons"])
        ladder = tuple(restored_rung(step, restored_state(step["state"])) for step in in_order(tree["ladder"]))
        if not (sums and ladder):
            raise ValueError("the span holds no state")
        return cls(model, sums, comparisons, ladder, parent)


_PARENT = "energy", "current", "particles", "errors", "cause", "parts", "chemical_potential"


def _stored_sum(state: Sum, rung: int) -> Tree:
    imprints = [member.imprint for member in state.members]
    members = [
        {"turns": list(each.turns)} | ({} if each.shape is None else {"shape": each.shape, "shaped": list(each.shaped)})
        for each in imprints
    ]
    return {
        "rung": rung,
        "twists": list(state.members[0].twists),
        "total": np.array(state.total, int),
        "boundaries": state.boundaries,
        "members": {str(index): each for index, each in enumerate(members)},
    }


def _restored_sum(tree: Tree, ladder: tuple[Rung, ...]) -> Sum:
    rung, twists = ladder[checks.whole("a sum's rung", tree["rung"], least=0)], tuple(tree["twists"].tolist())
    imprints = [
        Imprint(tuple(each["turns"].tolist()), each.get("shape"), tuple(map(int, each.get("shaped", [0]))))
        for each in in_order(tree["members"])
    ]
    boundaries, arcs, species = (
        tree["boundaries"].astype(complex),
        len(edges_of(rung.state)) - 1,
        len(rung.state.bulk_fluxes),
    )
    fits = all(len(each.turns) == species and (each.shape is None or len(each.shape) == arcs) for each in imprints)
    if not (fits and len(twists) == species and np.isfinite(boundaries).all()):
        raise ValueError("the members of a sum do not fit their parent")
    if (len(boundaries), *boundaries.shape[2:]) != (len(imprints), *rung.state.B.shape) or boundaries.shape[1] > arcs:
        raise ValueError("the boundary matrices of a sum do not fit its members")
    members = tuple(Member(rung.state, twists, imprint) for imprint in imprints)
    return Sum(members, boundaries, tuple(map(int, tree["total"])), rung.epsilon)
