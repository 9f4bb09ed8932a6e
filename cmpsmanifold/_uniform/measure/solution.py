"""A single cMPS of the paper's manifold, as a kind of state."""

from __future__ import annotations

import functools
import json
import weakref
from typing import ClassVar
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from ..._base import checks
from ..._base.arrays import Array, Tree, in_order
from ..._method.probe import Bars, Local, Measure
from ..._method.solution import Rung, restored_rung, stored_rung
from ..._method.species import Kinds
from ..._model.model import Model
from ..._model.operators import Term
from ..._model.sampling import Sampled
from ..state.cmps import CMPS, with_fields
from ..state.stored import restored_state, stored_state
from ..variational.ensembles import Projection
from . import contact, counting
from .bars import FieldBars, LineBars
from .field import UniformField
from .line import Line, field_for
from .modes import Modes, modes_of

_LAST: WeakKeyDictionary[CMPS, UniformField] = WeakKeyDictionary()


class UniformProbe:
    """A `Probe` of a field."""

    def __init__(self, field: UniformField) -> None:
        self.field, self.model, self.exact_number = field, field.model, field.projected
        self.number, self.density = field.number, field.density_at
        self.one_body, self.two_body = field.one_body_at, field.two_body_at

    @property
    def _modes(self) -> Modes | Line:
        return self.field if isinstance(self.field, Line) else modes_of(self.field)

    def edges(self) -> Array:
        return self.field.layout.origin + self.field.fitted(self.field.density).edges

    def local(self, terms: Local, x: Array) -> Array:
        return self.field.around(functools.partial(self.field.local, self.field.meeting(terms)), x)

    def integral(self, terms: Local, profile: Sampled | None) -> complex:
        field, terms = self.field, self.field.meeting(terms)
        if profile is None:
            return field.integral(terms)
        origin = field.layout.origin
        panels = field.fitted(lambda at: field.local(terms, at) * profile(origin + at.offsets), [profile.cuts])
        return complex(panels.integral())

    def pair_energy(self, term: Term) -> float:
        return contact.between_pairs(self.field, term)

    def occupations(self, n: Array, kind: int) -> Array:
        return self._modes.occupations(n, kind)

    def structure_factor(self, n: Array, first: Kinds, second: Kinds, *, connected: bool) -> Array:
        return self._modes.structure_factor(n, first, second, connected=connected)

    def natural_occupations(self, count: int, kind: int) -> Array:
        return modes_of(self.field).natural_occupations(count, kind)

    def natural_orbital(self, x: Array, index: int, kind: int) -> Array:
        return self.field.around(functools.partial(modes_of(self.field).natural_orbital, index, kind), x)

    def contact(self, first: Kinds, second: Kinds) -> float:
        return contact.contact(self.field, first, second)

    def entropies(self, start: Array, stop: Array) -> Array:
        return counting.entropies(self.field, start, stop)

    def number_variance(self, kinds: Kinds) -> float:
        field = self.field
        return field.number_variance(kinds) if isinstance(field, Line) else counting.number_variance(field)

    def correlation_length(self) -> float:
        return counting.correlation_length(self.field)


class _UniformBars(Bars):
    def __init__(self, bars: FieldBars) -> None:
        self._bars = bars

    def __call__(self, measure: Measure, value: Array, *, ripples: bool = False, flat: bool = False) -> Array:
        return self._bars(lambda field: measure(UniformProbe(field)), value, ripples=ripples, flat=flat)

    def coherence(self, x: Array, y: Array, kinds: Kinds) -> Array:
        return self._bars.coherence(x, y, kinds)

    def condensate(self, kind: int) -> float:
        return self._bars.condensate(kind)

    def occupations(self, n: Array, kind: int) -> Array:
        return self._bars.occupations(n, kind)


@attrs.frozen(eq=False)
class UniformSolution:
    """`state`, projected, on the ring of `model`. `epsilon` is the length of its links."""

    kind: ClassVar[str] = "uniform"
    method: ClassVar[str] = "uniform"

    state: CMPS
    model: Model
    projection: Projection
    epsilon: float = 0.0
    ladder: tuple[Rung, ...] = ()

    @property
    def field(self) -> UniformField:
        """The last field is kept while its state lives, so that further questions are quick."""
        field, given = _LAST.get(self.state), (self.model, self.projection, self.epsilon)
        if field is None or (field.model, field.projection, field.epsilon) != given:
            _LAST.clear()
            field = _LAST[self.state] = field_for(self.state, *given)
        return field

    def probe(self) -> UniformProbe:
        return UniformProbe(self.field)

    def bars(self) -> Bars:
        field, stages = self.field, [id(rung) for rung in self.ladder]  # the last rung would keep the cache's key alive
        if field.kept.get(Bars, (None,))[0] != stages:
            bars = LineBars if self.model.infinite else FieldBars
            field.kept[Bars] = stages, _UniformBars(bars(weakref.proxy(field), self.epsilon, self.ladder))
        return field.kept[Bars][1]

    def superposed(self, other: UniformSolution, phase: complex) -> UniformSolution:
        """Levels of this kind share Q and R."""

        def added(first: CMPS, second: CMPS) -> CMPS:
            return with_fields(first, B=first.B + phase * second.B)

        pairs = zip(self.ladder, other.ladder, strict=True)
        ladder = tuple(attrs.evolve(mine, state=added(mine.state, theirs.state)) for mine, theirs in pairs)
        return attrs.evolve(self, state=added(self.state, other.state), ladder=ladder)

    def stored(self) -> Tree:
        own = self.projection
        projection = {"particles": own.particles, "sectors": own.sectors}
        return {
            "state": stored_state(self.state),
            "epsilon": self.epsilon,
            "projection": projection | {"reach": json.dumps(own.reach), "charges": json.dumps(own.charges)},
            "ladder": {str(i): stored_rung(rung, stored_state(rung.state)) for i, rung in enumerate(self.ladder)},
        }

    @classmethod
    def restored(cls, tree: Tree, model: Model) -> UniformSolution:
        state = restored_state(tree["state"])
        ladder = tuple(restored_rung(step, restored_state(step["state"])) for step in in_order(tree["ladder"]))
        for each in (state, *(rung.state for rung in ladder)):
            if len(each.bulk_fluxes) != len(model.kinds) or (each.length == np.inf and not model.infinite):
                raise ValueError("a state does not fit the model's species or its length")
        return cls(state, model, _restored_projection(tree["projection"]), float(tree["epsilon"]), ladder)


def _restored_projection(tree: Tree) -> Projection:
    reach, charges = json.loads(tree["reach"]), json.loads(tree.get("charges", "[1]"))
    return Projection(
        int(tree["particles"]),
        checks.whole("sectors", tree["sectors"], most=2**24),
        None if reach is None else checks.whole("reach", reach, least=0),
        tuple(checks.whole("a charge", charge, least=-(2**31), most=2**31) for charge in charges),
    )
