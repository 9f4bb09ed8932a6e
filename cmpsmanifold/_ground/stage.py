"""One stage of a search: the optimum at one bond dimension and one ε, in the ensemble that was asked for."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, NumericalError
from .._base.threads import solver_threads
from .._measure.solution import Rung
from .._model.line import MOST_PARTICLES as ON_THE_LINE
from .._model.momenta import Sector
from .._model.traits import Traits
from .._optimise.descent import MAX_ITERATIONS, Descent, Log, Optimiser
from .._optimise.status import Status
from .._state.cmps import CMPS, changed, is_real
from .._transfer import TIGHT, Engine
from .._variational.ensembles import Ensemble, Projection, boundary
from .._variational.evaluation import Evaluation
from .._variational.forms import PAIR_LINK, Junction
from .._variational.functional import Functional
from .._variational.link import doubled
from .._variational.objective import Objective
from .._variational.particle_number import ON_TARGET, Numbers, centred, on_target, projected, scaling_potentials
from .grid import refined, without_nodes
from .measured import Interrupted, Measured
from .problem import numbers_of
from .settings import MAX_PARTICLES, Settings
from .tuning import TUNING

_RECENT = 5  # iterations

Goal = Callable[[Evaluation], float]
"""How little the energy must still fall, given the best state so far."""


class _ShortCuts(NamedTuple):
    particles: Numbers | None
    accuracy: float
    cutoff: float
    leak: float
    spring: float
    held: bool
    """Whether an envelope stays as it is."""
    quiet: bool = False
    """Whether the cutoff has been tightened against its noise."""


class _Link(NamedTuple):
    """What solving for B at ε and at 2ε shows."""

    scattering: Array
    """What the link adds to each species' current."""
    unsolved: float = 0.0
    """What the best B changes their sum by."""
    mismatch: float = 0.0
    curved: float = 0.0
    """The energy's second order in ε, which is large where the link mixes two windings."""


def _within(weight: float, edge: float, particles: float, cancellation: float) -> Callable[[Evaluation], bool]:
    return lambda at: (
        at.weight >= weight and at.edge <= edge and at.particles <= particles and at.cancellation <= cancellation
    )


class Stages:
    """Runs the stages of one search.

    The optimiser sees a cheap objective: a loose cutoff on the modes, few phase sectors, and a spring on ⟨N⟩. Its
    answer is then measured without these short cuts. If the two differ, the stage runs again with tighter ones.
    """

    def __init__(self, traits: Traits, settings: Settings, optimiser: Optimiser, log: Log) -> None:
        self.traits, self.settings, self.optimiser, self.log = traits, settings, optimiser, log
        numbers = numbers_of(traits.model, settings)
        numbers = tuple(density * traits.length for density in numbers) if settings.density else numbers
        self.target, self.populations = sum(numbers) or 0.0, numbers if traits.model.is_mixture else ()
        self._exact: Numbers | None = settings.particles and (tuple(map(int, self.populations)) or settings.particles)
        self.sector: Sector | None = None
        """The total momentum that a mixture starts with."""
        self._currents: dict[int, float] = {}
        self._memory: tuple[CMPS, float] | None = None

    @property
    def drift(self) -> float:
        """How far the current has moved over the last quarter of the latest descent, and at least five iterations."""
        recent = list(self._currents.values())[-max(_RECENT, len(self._currents) // 4) :]
        return max(recent, default=0.0) - min(recent, default=0.0)

    def stays_real(self, state: CMPS) -> bool:
        """Whether time reversal keeps a real state real: at Ω = 0 and ½, with no flux in the bulk."""
        return self.traits.time_reversal and not (state.bulk_fluxes.any() or (self.traits.model.fluxes % 0.5).any())

    def _functional(self, state: CMPS, junction: Junction, ensemble: Ensemble, cutoff: float) -> Functional:
        free = self.traits.free_split and not self.stays_real(state)
        # Matrices at rest slide into the nearest sector in which every species winds as a whole, unless they are held.
        if self.sector and not self.sector.whole and (self.traits.uniform or state.bond_dim <= TUNING.proof_dim):
            junction, free = attrs.evolve(junction, pin=TUNING.pin * self.traits.kinetic), False
        return Functional(self.traits.model, junction, ensemble, Engine(self.settings.engine, cutoff), free_split=free)

    def wave_number(self, particles: float, mu: float) -> float:
        """The inverse of the shortest length that ε must resolve. At a fixed μ the ring may be all but empty."""
        k = self.traits.wave_number(particles / self.traits.length, mu)
        return k if self.target else max(k, self.traits.healing_rate(mu))

    def junction_error(self, at: Evaluation, mu: float) -> float:
        """What the linear extrapolation in ε leaves: the first-order term, times about εk."""
        first_order = abs(at.part("extrapolation") - (1 - PAIR_LINK) * at.part("meeting"))
        return 0.8 * first_order * at.functional.junction.epsilon * self.wave_number(at.particles, mu)

    def level(self, at: Evaluation) -> float:
        """What the ground state minimises, at ε = 0: E at the target number, or E − μN."""
        uneven = 0.0 if at.tilt is None else float(at.tilt @ (at.numbers - self.populations))
        return at.extrapolated - at.chemical_potential * (at.particles - self.target) - uneven

    def level_of(self, rung: Rung) -> float:
        return rung.energy - rung.chemical_potential * (rung.particles - self.target)

    def glance(self, state: CMPS, junction: Junction, mu: float) -> Evaluation:
        """The state as it is, without projection."""
        return self._functional(state, junction, Ensemble(chemical_potential=mu, target=self.target), TIGHT)(state)

    def remeasure(self, rung: Rung) -> Measured:
        junction = Junction(rung.epsilon)
        ensemble = Ensemble(chemical_potential=rung.chemical_potential, target=self.target)
        functional = self._functional(rung.state, junction, ensemble, TIGHT)
        return self.measure(functional(rung.state), rung.status, rung.residual)

    def memory(self, state: CMPS) -> float:
        """|Tr e^{LT} − 1|: what is left of the correlations after one turn, about e^{−L/ξ} for each slow mode."""
        if self._memory is None or self._memory[0] is not state:
            one, plain = np.ones(1), changed(state, B=np.eye(state.bond_dim))
            propagator = Engine(self.settings.engine, TUNING.loosest_cutoff)(plain, one, split=is_real(plain))
            self._memory = state, abs(propagator.exponential.trace(boundary(plain, one))[0] - 1)
        return self._memory[1]

    def _link(self, at: Evaluation) -> _Link:
        none = _Link(np.zeros(len(self.traits.model.kinds)))
        if (
            at.real
            or at.functional.junction.paper
            or self.traits.walled
            or self.traits.model.infinite
            or (at.state.bond_dim == 1 and not at.state.envelope)
        ):
            return none
        try:
            own, wider = doubled(at)
        except NumericalError:
            return none
        bulk, twist = own.currents
        mixes = self.traits.circulates and abs(self.traits.flux) > TUNING.near_half_flux
        rich = at.state.bond_dim > TUNING.proof_dim  # a smaller B cannot follow the link on its own
        curved = mixes * rich * abs(wider.extrapolated - own.extrapolated) / 3
        scattering = wider.species_currents[0] - own.species_currents[0]
        return _Link(scattering, abs(bulk - at.currents[0]), abs(bulk - twist), curved)

    def measure(self, rough: Evaluation, status: Status, residual: float) -> Measured:
        mu, functional = rough.chemical_potential, rough.functional
        if self._exact:
            at, mu = projected(functional, rough.state, self._exact)
        elif self.target:
            at = on_target(rough)
        else:
            at = self.glance(rough.state, functional.junction, mu)
        particles = float(self.settings.particles or at.particles)
        scattering, unsolved, mismatch, curved = self._link(rough)
        rung = Rung(
            state=at.state,
            epsilon=functional.junction.epsilon,
            energy=at.extrapolated,
            current=at.currents[0] - float(scattering.sum()) + self.traits.carried_current(particles) + 0.0,
            particles=particles,
            chemical_potential=mu,
            status=status,
            residual=residual,
            epsilon_error=max(self.junction_error(at, mu), curved),
            currents=tuple((at.species_currents[0] - scattering).tolist()) if self.populations else (),
        )
        return Measured(rung, at, scattering=float(scattering.sum()), drift=unsolved, mismatch=mismatch)

    def relax(
        self,
        state: CMPS,
        junction: Junction,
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
        particles = self._exact if project or self.populations else None

        width = junction.epsilon * self.wave_number(self.target, mu) / TUNING.plain_width
        loosest = TUNING.crowded_cutoff if self.populations else TUNING.loosest_cutoff
        cutoff = max(min(TUNING.cutoff * accuracy, loosest) * min(width, 1.0), TIGHT)
        spring = TUNING.mixture_spring if isinstance(particles, tuple) else TUNING.spring
        leak = TUNING.leak * accuracy * (1e-4 if self.traits.attractive else 1.0)  # or the optimiser would feed it
        cuts = _ShortCuts(particles, accuracy, cutoff, leak, spring, hold)

        def run(state: CMPS, mu: float) -> Measured:
            return self._relax(state, junction, mu, goal, cuts)

        with solver_threads():
            best = self._unwound(run(state, mu), run)
            if state.envelope is None or hold or particles != self._exact:
                return best
            return self._on_its_grid(self._without_nodes(best, run), run, accuracy)

    def _without_nodes(self, best: Measured, run: Callable[[CMPS, float], Measured]) -> Measured:
        """A long step can take a real envelope through zero, and no further step gets it back."""
        positive = without_nodes(best.rung.state) if best.at.real else None
        if positive is None or best.rung.status is Status.MAX_ITERATIONS:
            return best
        return min(best, run(positive, best.rung.chemical_potential), key=lambda each: self.level_of(each.rung))

    def _unwound(self, best: Measured, run: Callable[[CMPS, float], Measured]) -> Measured:
        """Each winding is a local minimum, and a long step in the flux split can land on any.

        Whole quanta of the split leave the junction as it is, so they lead back. The ground state's circulation lies
        between 0 and Ω if the terms are real, and else between −½ and ½.
        """
        traits = self.traits
        for _ in range(TUNING.attempts if traits.circulates else 0):
            rung = best.rung
            quanta = round(traits.circulation(rung.current, rung.particles) - 0.9 * traits.flux * traits.time_reversal)
            if rung.status is Status.MAX_ITERATIONS or not quanta:
                break
            rival = run(changed(rung.state, bulk_flux=rung.state.bulk_flux - quanta), rung.chemical_potential)
            if self.level_of(rival.rung) > self.level_of(rung) - 1e-7 * best.at.energy_scale:
                break
            best = rival
        return best

    def _on_its_grid(self, best: Measured, run: Callable[[CMPS, float], Measured], accuracy: float) -> Measured:
        """Add knots to the envelope while that pays, and note what more would gain."""
        for left in range(TUNING.attempts, -1, -1):
            finer, gain = refined(best.at)
            enough = gain < max(TUNING.grid_accuracies * accuracy * best.at.energy_scale, best.rung.residual)
            if enough or finer is None or not left or best.rung.status is not Status.CONVERGED:
                break
            best = run(finer, best.rung.chemical_potential)
        return best._replace(grid_error=gain)

    def _objective(self, state: CMPS, junction: Junction, mu: float, cuts: _ShortCuts) -> tuple[Functional, Evaluation]:
        """The cheap objective, with its scales set by a state, and the first evaluation of that state with a better B.

        After a change of ε, the new B is nearly all that the state needs.
        """
        projection = Projection()
        if cuts.particles:
            state, distribution = centred(state, cuts.particles, Engine(self.settings.engine, cuts.cutoff))
            projection = distribution.costing(cuts.leak, TUNING.light_sectors * cuts.cutoff)
        ensemble = Ensemble(chemical_potential=mu, target=self.target, projection=projection)
        functional = self._functional(state, junction, ensemble, cuts.cutoff)
        functional.free_envelope = not cuts.held
        start = functional(state)
        if self.populations:
            each = scaling_potentials(start)
            mu = float(each @ self.populations) / self.target
            ensemble = attrs.evolve(
                ensemble, chemical_potential=mu, populations=self.populations, tilt=tuple(each - mu)
            )
            functional.ensemble = ensemble
            start = functional(state, None, start.propagator)
        spring = cuts.spring * start.particle_energy / self.target if self.target else 0.0
        if cuts.particles:  # or the leak's pull on the spring would outweigh a faint energy
            spring *= min(start.energy_scale * self.traits.length**2 / self.traits.kinetic, 1.0)
        tether, slack = (
            TUNING.tether * cuts.accuracy * start.energy_scale,
            TUNING.slack * max(start.cancellation, TUNING.harmless),
        )
        functional.ensemble = attrs.evolve(ensemble, spring=spring, tether=tether, slack=slack)
        propagator = start.propagator
        if start.cancellation > TUNING.allowed_for:
            cutoff = max(cuts.cutoff * TUNING.allowed_for / start.cancellation, min(cuts.cutoff, 1e-11))
            functional.engine, propagator = Engine(self.settings.engine, cutoff), None
        functional.least_weight = min(max(cuts.accuracy / 3, 1e-7), 1e-4)
        return functional, functional(start.state, start, propagator)

    def _descend(
        self, state: CMPS, junction: Junction, mu: float, goal: Goal, cuts: _ShortCuts
    ) -> tuple[Descent, Evaluation]:
        """Optimise, with new phase sectors whenever the number distribution has moved out of the old ones."""
        left = self.settings.max_iterations or MAX_ITERATIONS
        limit = 10 * ON_THE_LINE if self.traits.model.infinite else MAX_PARTICLES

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
            most = math.inf if self.target else limit
            fresh = _within(weight / 3, edge, most, 10 * slack)
            descent.run(self.optimiser, functools.partial(self._goes_on, descent, fresh, cuts))
            if not self.target and descent.best.particles > limit:
                raise InputError(
                    f"at chemical_potential {mu:g} the ring would hold more than {MAX_PARTICLES} particles, or has no "
                    "ground state at all; lower it, or give particles or mean_particles"
                )
            if self.traits.attractive and descent.best.particles > 2 * self.target > 0:
                raise InputError(
                    "the gas collapses: its particles attract, and a cMPS also holds parts with more of them, whose "
                    "energy has no lower bound; weaken the attraction"
                    + ", or give exactly `particles`"
                    * bool(self.settings.mean_particles)
                )
            if descent.status is not Status.UNFINISHED:
                return descent, start
            state, mu, left = descent.best.state, descent.best.chemical_potential, left - descent.iterations
            if fresh(descent.best):
                cuts = cuts._replace(cutoff=max(cuts.cutoff / 100, TIGHT), quiet=True)
            elif descent.best.cancellation <= 10 * slack:
                cuts = cuts._replace(leak=cuts.leak / 5)

    def _goes_on(self, descent: Descent, fresh: Callable[[Evaluation], bool], cuts: _ShortCuts, at: Evaluation) -> bool:
        """Whether the short cuts still fit the state, and the line searches are not fighting the cutoff's noise."""
        before = len(self.log.rows) - descent.iterations
        truncated = at.state.envelope is None and at.state.bond_dim > TUNING.proof_dim
        if cuts.quiet or not truncated or min(descent.iterations, before) < TUNING.brisk:
            return fresh(at)
        return fresh(at) and descent.evaluations / descent.iterations < TUNING.noisy * self.log.evaluations / before

    def _relax(self, state: CMPS, junction: Junction, mu: float, goal: Goal, cuts: _ShortCuts) -> Measured:
        first = state
        for _ in range(TUNING.attempts):
            descent, start = self._descend(state, junction, mu, goal, cuts)
            best, status = descent.best, descent.status
            measured = self.measure(best, status, descent.remainder)
            bias = abs(self.level_of(measured.rung) - self.level(best))
            measured = measured._replace(bias=bias, drift=measured.drift + self.drift)
            if status is Status.INTERRUPTED:
                raise Interrupted(measured)
            if status is Status.MAX_ITERATIONS:
                return measured
            if status is Status.STALLED and best.cancellation > TUNING.lost:  # again, with a stronger tether
                state, cuts, allowed = first, cuts._replace(accuracy=TUNING.tighter * cuts.accuracy), descent.tolerance
                continue
            state, mu = best.state, best.chemical_potential
            allowed = 3 * max(descent.tolerance, cuts.accuracy * best.energy_scale)
            faithful = measured.bias < allowed or cuts.particles != self._exact  # or it is only a start
            held = abs(measured.rung.particles - self.target) <= ON_TARGET * self.target or not self.target
            in_scale = best.energy_scale > start.energy_scale / 3
            if status is Status.CONVERGED and faithful and held and in_scale:
                return measured
            if best.cancellation > TUNING.lost and not (faithful and held):  # rounding, which no cutoff mends
                cuts = cuts._replace(accuracy=TUNING.tighter * cuts.accuracy)
            elif in_scale:
                spring = cuts.spring * (1 if held else 4)
                cuts = cuts._replace(
                    cutoff=max(cuts.cutoff / 100, TIGHT), leak=cuts.leak / TUNING.tighter, spring=spring
                )
        return self.measure(best, Status.STALLED, max(descent.remainder, allowed))
