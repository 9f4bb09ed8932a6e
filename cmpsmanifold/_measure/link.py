"""A ground state without what the links across its junctions do to it, to first order in their length ε.

A link reflects a little, and leaves a ripple of order ερ in the density and a jump in ψ. Nearly all of that lies in the
boundary matrices, and the state is linear in each. So with those that are best at ε and at 2ε,

    B(0) = B − [B(2ε) − B(ε)].
"""

from __future__ import annotations

import numpy as np

from .._base.errors import NumericalError
from .._state.cmps import CMPS, changed
from .._variational.evaluation import Evaluation
from .._variational.link import doubled

_LINEAR = 3.0  # A step of first order costs H_ε as much as −ε ∂H/∂ε. This many times that is no such step.


def without_link(state: CMPS, at: Evaluation) -> CMPS:
    """The state that `at` evaluates, up to its flux split, in the limit ε → 0.

    Without exactly N particles the step would move ⟨N⟩, and is far below the error from D, so it is left out.
    """
    if at.functional.junction.paper or at.projection.sectors == 1 or state.bond_dim == 1:
        return state
    try:
        solved = doubled(at)
        given, own, wider = (np.array([each.B, *each.joints]) for each in (state, *(one.state for one in solved)))
        B, *joints = given - (wider - own)
        limit = at.functional(changed(at.state, B=B, joints=joints), None, at.propagator)
    except NumericalError:
        return state
    linear = limit.energy - at.energy < _LINEAR * abs(at.part("extrapolation"))
    return changed(state, B=B, joints=joints) if linear else state
