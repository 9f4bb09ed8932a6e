"""A descent on a cheap objective: a loose cutoff on the modes, few phase sectors, and a spring on ⟨N⟩.

Its answer is then measured without these short cuts. If the two differ, the descent runs again with tighter ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs

from ..._base.errors import InputError
from ..._method.settings import MAX_PARTICLES
from ..._method.status import Status
from ..._model.line import MOST_PARTICLES as ON_THE_LINE
from ..optimise.descent import MAX_ITERATIONS, Descent, Log, Optimiser
from ..state.cmps import CMPS
from ..transfer import TIGHT
from ..variational.ensembles import Ensemble, Projection
from ..variational.evaluation import Evaluation
from ..variational.forms import Link
from ..variational.functional import Functional
from ..variational.objective import Objective
from ..variational.particle_number import ON_TARGET, Numbers, centred, scaling_potentials
from .measured import Interrupted, Measured
from .measuring import Meter

_RECENT = 5  # iterations

Goal = Callable[[Evaluation], float]
"""How little the energy must still fall, given the best state so far."""


@attrs.frozen(kw_only=True)
class ShortCutSettings:
    """Accuracies are shares of the energy. A *width* is ε times the wave number of `Traits`."""

    spring: float = 60.0
    """On ⟨N⟩, in units of the energy per particle over N: stiff enough to hold it to a few parts in a thousand."""
    mixture_spring: float = 2.0
    """The same on each species of a projected mixture. It acts on the leak alone, and the solve for B ignores it."""
    leak: float = 5.0
    """What other particle numbers may cost, in accuracies. The optimiser itself shrinks that."""
    tether: float = 0.3
    """The pull away from a small norm, in accuracies."""
    slack: float = 1e3
    """Past this ‖B‖²/Z a state hardly reaches the leading mode of its own T, and the tether tightens."""
    cutoff: float = 6.0
    """On the weight of T's modes, in accuracies times the width: a narrow link magnifies the cutoff's error."""
    crowded_cutoff: float = 1e-8
    """The loosest cutoff in a mixture. Its modes lie close together, and a cut between two errs by powers of 1/gap."""
    tightening: float = 30.0
    """The factor by which a short cut tightens for another attempt."""
    attempts: int = 5
    """How often a stage runs again: with tighter short cuts, with another winding, or on a finer grid."""


class ShortCuts(NamedTuple):
    particles: Numbers | None
    accuracy: float
    cutoff: float
    leak: float
    spring: float
    held: bool
    """Whether an envelope stays as it is."""


def _within(weight: float, edge: float, particles: float, cancellation: float) -> Callable[[Evaluation], bool]:
    return lambda at: (
        at.weight >= weight and at.edge <= edge and at.particles <= particles and at.cancellation <= cancellation
    )


class Descents:
    def __init__(self, meter: Meter, optimiser: Optimiser, log: Log, tuning: ShortCutSettings) -> None:
        self._meter, self.optimiser, self.log, self.tuning = meter, optimiser, log, tuning
        self._currents: dict[int, float] = {}

    def short_cuts(self, junction: Link, mu: float, accuracy: float, *, project: bool, hold: bool) -> ShortCuts:
        """Those that may cost a relative error of about `accuracy`."""
        particles = self._meter.exact if project or self._meter.populations else None
        width = min(junction.epsilon * self._meter.wave_number(self._meter.target, mu), 1 / self.tuning.cutoff)
        cutoff = self.tuning.cutoff * accuracy * width
        cutoff = max(min(cutoff, self.tuning.crowded_cutoff) if self._meter.populations else cutoff, TIGHT)
        spring = self.tuning.mixture_spring if isinstance(particles, tuple) else self.tuning.spring
        leak = (
            self.tuning.leak * accuracy * (1e-4 if self._meter.traits.attractive else 1.0)
        )  # or the optimiser would feed it
        return ShortCuts(particles, accuracy, cutoff, leak, spring, hold)

    @property
    def drift(self) -> float:
        """How far the current has moved over the last quarter of the latest descent, and at least five iterations."""
        recent = list(self._currents.values())[-max(_RECENT, len(self._currents) // 4) :]
        return max(recent, default=0.0) - min(recent, default=0.0)

    def _objective(self, state: CMPS, junction: Link, mu: float, cuts: ShortCuts) -> tuple[Functional, Evaluation]:
        """The cheap objective, with its scales set by a state, and the first evaluation of that state with a better B.

        After a change of ε, the new B is nearly all that the state needs.
        """
        projection = Projection()
        if cuts.particles:
            state, distribution = centred(state, cuts.particles, self._meter.engine.with_cutoff(cuts.cutoff))
            projection = distribution.costing(cuts.leak, cuts.cutoff / 100)
        ensemble = Ensemble(chemical_potential=mu, target=self._meter.target, projection=projection)
        functional = self._meter.functional(state, junction, ensemble, cuts.cutoff)
        functional.free_envelope = not cuts.held
        start = functional(state)
        if self._meter.populations:
            each = scaling_potentials(start)
            mu = float(each @ self._meter.populations) / self._meter.target
            ensemble = attrs.evolve(
                ensemble, chemical_potential=mu, populations=self._meter.populations, tilt=tuple(each - mu)
            )
            functional.ensemble = ensemble
            start = functional(state, None, start.propagator)
        spring = cuts.spring * start.particle_energy / self._meter.target if self._meter.target else 0.0
        if cuts.particles:  # or the leak's pull on the spring would outweigh a faint energy
            spring *= min(start.energy_scale * self._meter.traits.length**2 / self._meter.traits.kinetic, 1.0)
        tether = self.tuning.tether * cuts.accuracy * start.energy_scale
        slack = max(self.tuning.slack, 5 * start.cancellation)
        functional.ensemble = attrs.evolve(ensemble, spring=spring, tether=tether, slack=slack)
        functional.least_weight = min(max(cuts.accuracy / 3, 1e-7), 1e-4)
        return functional, functional(start.state, start, start.propagator)

    def _descend(
        self, state: CMPS, junction: Link, mu: float, goal: Goal, cuts: ShortCuts
    ) -> tuple[Descent, Evaluation]:
        """Optimise, with new phase sectors whenever the number distribution has moved out of the old ones."""
        left = self._meter.settings.max_iterations or MAX_ITERATIONS
        limit = 10 * ON_THE_LINE if self._meter.traits.model.infinite else MAX_PARTICLES

        def reachable(at: Evaluation) -> float:  # below this, the optimiser would polish the short cuts themselves
            self._currents[len(self.log.rows)] = 0.0 if at.real else at.currents[0]
            return max(goal(at), at.functional.ensemble.tether)

        while True:
            self._currents.clear()
            functional, start = self._objective(state, junction, mu, cuts)
            objective = Objective._of(functional)
            objective._remember(start)
            descent = Descent(objective, start.state, reachable, left, self.log)
            weight, edge, slack = start.weight, max(start.edge, cuts.cutoff), functional.ensemble.slack
            functional.trusted = _within(weight / 30, 100 * edge, 1e3 * limit, 100 * slack)
            most = math.inf if self._meter.target else limit
            fresh = _within(weight / 3, edge, most, 10 * slack)
            descent.run(self.optimiser, fresh)
            if not self._meter.target and descent.best.particles > limit:
                raise InputError(
                    f"at chemical_potential {mu:g} the ring would hold more than {MAX_PARTICLES} particles, or has no "
                    "ground state at all; lower it, or give particles or mean_particles"
                )
            if self._meter.traits.attractive and descent.best.particles > 2 * self._meter.target > 0:
                raise InputError(
                    "the gas collapses: its particles attract, and a cMPS also holds parts with more of them, whose "
                    "energy has no lower bound; weaken the attraction"
                    + ", or give exactly `particles`"
                    * bool(self._meter.settings.mean_particles)
                )
            if descent.status is not Status.UNFINISHED:
                return descent, start
            state, mu, left = descent.best.state, descent.best.chemical_potential, left - descent.iterations
            if descent.best.cancellation <= 10 * slack:
                cuts = cuts._replace(leak=cuts.leak / 5)

    def run(self, state: CMPS, junction: Link, mu: float, goal: Goal, cuts: ShortCuts) -> Measured:
        first = state
        for _ in range(self.tuning.attempts):
            descent, start = self._descend(state, junction, mu, goal, cuts)
            best, status = descent.best, descent.status
            measured = self._meter.measure(best, status, descent.remainder)
            bias = abs(self._meter.height_of(measured.rung) - self._meter.height(best))
            measured = measured._replace(bias=bias, drift=measured.drift + self.drift)
            if status is Status.INTERRUPTED:
                raise Interrupted(measured)
            if status is Status.MAX_ITERATIONS:
                return measured
            allowed = 3 * max(descent.tolerance, cuts.accuracy * best.energy_scale)
            if status is Status.STALLED and best.cancellation > self.tuning.slack**2:  # its minimum lies at infinity
                state, cuts = first, cuts._replace(accuracy=self.tuning.tightening * cuts.accuracy)
                continue
            state, mu = best.state, best.chemical_potential
            faithful = measured.bias < allowed or cuts.particles != self._meter.exact  # or it is only a start
            held = (
                abs(measured.rung.particles - self._meter.target) <= ON_TARGET * self._meter.target
                or not self._meter.target
            )
            in_scale = best.energy_scale > start.energy_scale / 3
            if status is Status.CONVERGED and faithful and held and in_scale:
                return measured
            if in_scale:
                spring = cuts.spring * (1 if held else 4)
                cuts = cuts._replace(
                    cutoff=max(cuts.cutoff / self.tuning.tightening, TIGHT),
                    leak=cuts.leak / self.tuning.tightening,
                    spring=spring,
                )
        return self._meter.measure(best, Status.STALLED, max(descent.remainder, allowed))
