"""A ground state without what the links across its junctions do to it, to first order in their length ε.

A link reflects a little, and leaves a ripple of order ερ in the density and a jump in ψ. Nearly all of that lies in the
boundary matrices, and the state is linear in each. So with those that are best at ε and at 2ε,

    B(0) = B − [B(2ε) − B(ε)].

The links between particles stay as they are. The contact is read off what they let through.
"""

from __future__ import annotations

import attrs
import numpy as np

from ..._base.errors import NumericalError
from ..._model.model import Model
from ..state.cmps import CMPS, with_fields
from ..variational.evaluation import Evaluation
from ..variational.forms import Entry, Link, at_junction
from ..variational.functional import Functional
from ..variational.link import _solved

_LINEAR = 3.0  # A step of first order costs H_ε as much as −ε ∂H/∂ε. This many times that is no such step.


@attrs.frozen
class _Wider(Link):
    """Twice as wide at the junctions alone."""

    def parts(self, model: Model) -> dict[str, list[Entry]]:
        own, wider = (Link.parts(attrs.evolve(self, epsilon=n * self.epsilon), model) for n in (1, 2))
        return {
            name: [e for e in own[name] if not at_junction(e[0])] + [e for e in wider[name] if at_junction(e[0])]
            for name in own
        }


def _doubled(at: Evaluation) -> tuple[Evaluation, Evaluation]:
    own = at.functional
    wider = Functional(own.model, _Wider(**attrs.asdict(own.junction)), own.ensemble, own.engine)
    wider.least_weight = own.least_weight
    first = _solved(own, at)
    return first, _solved(wider, first)


def without_link(state: CMPS, at: Evaluation) -> CMPS:
    """The state that `at` evaluates, up to its flux split, in the limit ε → 0.

    Without exactly N particles the step would move ⟨N⟩, and is far below the error from D, so it is left out.
    """
    if at.functional.junction.paper or at.projection.sectors == 1 or state.bond_dim == 1:
        return state
    try:
        solved = _doubled(at)
        given, own, wider = (np.array([each.B, *each.joints]) for each in (state, *(one.state for one in solved)))
        B, *joints = given - (wider - own)
        limit = at.functional(with_fields(at.state, B=B, joints=joints), None, at.propagator)
    except NumericalError:
        return state
    linear = limit.energy - at.energy < _LINEAR * abs(at.part("extrapolation") - at.part("meeting"))
    return with_fields(state, B=B, joints=joints) if linear else state
