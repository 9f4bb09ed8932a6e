"""Help for an optimiser that builds its steps from W and Y alone, and so leaves an envelope where it is."""

from __future__ import annotations

from collections.abc import Callable

import attrs

from .._state.cmps import CMPS
from .._variational.manifold import Manifold
from .._variational.objective import Objective
from .descent import Optimiser
from .line_search import line_search

_TURN = 3  # iterations


class _Turn:
    """A monitor that ends a turn after a few iterations, and keeps the last state."""

    def __init__(self, monitor: Callable[[CMPS], bool], state: CMPS) -> None:
        self._monitor, self.state, self.count, self.finished = monitor, state, 0, False

    def __call__(self, state: CMPS) -> bool:
        self.state, self.count, self.finished = state, self.count + 1, self._monitor(state)
        return self.finished or self.count >= _TURN


@attrs.frozen
class Escorted:
    """Takes turns between an optimiser and preconditioned gradient steps in all coordinates."""

    optimiser: Optimiser

    @classmethod
    def of(cls, optimiser: Optimiser) -> Escorted:
        return optimiser if isinstance(optimiser, cls) else cls(optimiser)

    def minimise(self, objective: Objective, manifold: Manifold, start: CMPS, monitor: Callable[[CMPS], bool]) -> None:
        state = start
        while True:
            own = _Turn(monitor, state)
            while True:
                step = -objective.precondition(own.state, objective.value_and_gradient(own.state)[1])
                found = line_search(objective, manifold, own.state, step, settle=True, bend=True)
                if found is None or own(found[0]):
                    break
            if own.finished or not own.count:
                return
            self.optimiser.minimise(objective, manifold, own.state, theirs := _Turn(monitor, own.state))
            if theirs.finished:
                return
            state = theirs.state
