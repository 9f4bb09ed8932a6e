"""Taking the link's own scattering out of what is measured.

A link of length ε reflects like a weak barrier, so a current or a density errs in proportion to ε. Nearly all of a
state's response to ε lies in its boundary matrices. Solving for them at 2ε gives that slope without a new search.
"""

from __future__ import annotations

import attrs

from .evaluation import Evaluation, Evaluator
from .functional import Functional

_SOLVES = 2  # each is one damped Newton step


def _solved(functional: Evaluator, at: Evaluation) -> Evaluation:
    propagator = at.propagator if at.state.envelope is None or functional is at.functional else None
    for _ in range(_SOLVES):
        at = functional(at.state, at, propagator)
        propagator = at.propagator
    return at


def doubled(at: Evaluation) -> tuple[Evaluation, Evaluation]:
    """The state with its best boundary matrices at its own ε and at 2ε. For any x, x(0) ≈ x − (x₂ − x₁)."""
    own = at.functional
    wider = Functional(
        own.model, attrs.evolve(own.junction, epsilon=2 * own.junction.epsilon), own.ensemble, own.engine
    )
    wider.least_weight = own.least_weight
    first = _solved(own, at)
    return first, _solved(wider, first)
