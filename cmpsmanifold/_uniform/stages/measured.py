"""What a stage returns."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._method.solution import Rung
from ..variational.evaluation import Evaluation

_UNSETTLED = 0.025
"""The share of the link's scattering that lies in Q and R, where solving for B alone does not see it."""

LINK_DOUBT = 3.0
"""A wide link may lower a rung by this many times its estimated error."""

MIN_DIM_FOR_BARS = 4
"""The least D that a ladder reaches: the error bars need a fall that does not start from mean-field theory."""

_NARROWED = 1.5  # widths come in powers of two, and otherwise differ only with the wave number


class Measured(NamedTuple):
    """A rung, and the accurate evaluation behind it.

    `grid_error` is what a finer envelope would gain, and `scattering` what the link had added to the current. `bias` is
    what the short cuts had changed the energy by, and `drift` how far the current moved in the last iterations.
    `mismatch` is the difference of −∂E/∂Ω/2π between flux that is added in the bulk and across the junction.
    `lag` is what the link has left in the current, judged by how far that moved when the link was last narrowed.
    """

    rung: Rung
    at: Evaluation
    grid_error: float = 0.0
    scattering: float = 0.0
    bias: float = math.inf
    drift: float = 0.0
    mismatch: float = 0.0
    lag: float = 0.0

    @property
    def link_current_error(self) -> float:
        """What the extrapolation in ε leaves of the scattering: the part in Q and R, and the second order."""
        scattering, current = abs(self.scattering), abs(self.at.currents[0])
        return max((_UNSETTLED + (min(scattering / current, 1.0) if current else 0.0)) * scattering, self.lag)

    def after(self, before: Measured) -> Measured:
        """With the `lag` that the stage before it shows, at the same D.

        Where the link mixes two windings, Q and R must follow it, and solving for B alone misses most of its effect.
        """
        wider = before.rung.epsilon / self.rung.epsilon
        lag = abs(self.rung.current - before.rung.current) / (wider - 1) if wider > _NARROWED else before.lag
        return self._replace(lag=lag)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the best state of the stage that it ended."""

    def __init__(self, measured: Measured) -> None:
        self.measured = measured
