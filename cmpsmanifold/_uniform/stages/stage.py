"""One stage of a search: the optimum at one bond dimension and one ε, in the ensemble that was asked for."""

from __future__ import annotations

from collections.abc import Callable

from ..._base.threads import solver_threads
from ..._method.settings import Settings
from ..._method.status import Status
from ..._model.traits import Traits
from ..optimise.descent import Log, Optimiser
from ..state.cmps import CMPS, with_fields
from ..variational.forms import Link
from .grid import refined
from .measured import Measured
from .measuring import Meter
from .short_cuts import Descents, Goal, ShortCutSettings

_GRID_ACCURACIES = 3.0
"""A grid is refined while that would gain more than so many of a stage's accuracies."""


class Stages(Meter):
    """Runs the stages of one search, and leads each out of the local minima that no descent leaves."""

    def __init__(self, traits: Traits, settings: Settings, optimiser: Optimiser, log: Log) -> None:
        super().__init__(traits, settings)
        self.optimiser, self.log, self.descents = optimiser, log, Descents(self, optimiser, log, ShortCutSettings())

    def relax(
        self,
        state: CMPS,
        junction: Link,
        mu: float,
        goal: Goal,
        accuracy: float,
        *,
        project: bool = True,
        hold: bool = False,
    ) -> Measured:
        """Optimise from `state`. The short cuts and the grid may cost a relative error of about `accuracy`.

        With `hold`, an envelope stays as it is.
        """
        cuts = self.descents.short_cuts(junction, mu, accuracy, project=project, hold=hold)

        def run(state: CMPS, mu: float) -> Measured:
            return self.descents.run(state, junction, mu, goal, cuts)

        with solver_threads():
            best = self._unwound(run(state, mu), run)
            if state.envelope is None or hold or cuts.particles != self.exact:
                return best
            return self._on_its_grid(best, run, accuracy)

    def _unwound(self, best: Measured, run: Callable[[CMPS, float], Measured]) -> Measured:
        """Each winding is a local minimum, and a long step in the flux split can land on any.

        Whole quanta of the split leave the junction as it is, so they lead back. The ground state's circulation lies
        between 0 and Ω if the terms are real, and else between −½ and ½.
        """
        traits = self.traits
        for _ in range(self.descents.tuning.attempts if traits.circulates else 0):
            rung = best.rung
            quanta = round(traits.circulation(rung.current, rung.particles) - 0.9 * traits.flux * traits.time_reversal)
            if rung.status is Status.MAX_ITERATIONS or not quanta:
                break
            other = run(with_fields(rung.state, bulk_flux=rung.state.bulk_flux - quanta), rung.chemical_potential)
            if self.height_of(other.rung) > self.height_of(rung) - 1e-7 * best.at.energy_scale:
                break
            best = other
        return best

    def _on_its_grid(self, best: Measured, run: Callable[[CMPS, float], Measured], accuracy: float) -> Measured:
        """Add knots to the envelope while that pays, and note what more would gain."""
        for left in range(self.descents.tuning.attempts, -1, -1):
            finer, gain = refined(best.at)
            enough = gain < max(_GRID_ACCURACIES * accuracy * best.at.energy_scale, best.rung.residual)
            if enough or finer is None or not left or best.rung.status is not Status.CONVERGED:
                break
            best = run(finer, best.rung.chemical_potential)
        return best._replace(grid_error=gain)
