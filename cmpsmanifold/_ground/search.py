"""One ground-state search: climb in D until the goal is met, lower ε, and put error bars on the answer."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

from .._base.errors import NumericalError
from .._optimise.status import Status
from .._variational.forms import Junction
from .._variational.functional import Evaluation
from .decay import remaining
from .half_flux import HalfFlux
from .ladder import Ladder, junction_error
from .stage import Interrupted, Measured, Stages
from .warm_start import Start

_PROBE = 4  # smaller bond dimensions are compared with this one
_FINEST, _RESOLVED = 1e-4, 4e-3  # the last ε, times the wave number: its least, and its most beside a barrier


class Answer(NamedTuple):
    measured: Measured
    energy_error: float
    current_error: float
    status: Status
    cause: str = ""


class Search:
    """`report` gets the answer so far after each rung."""

    def __init__(self, stages: Stages, start: Start, largest: int, report: Callable[[Answer], object] | None) -> None:
        settings, model = stages.settings, stages.model
        self.stages, self._start, self._report = stages, start, report
        self._largest = largest
        self._tolerance = settings._goal
        self.ladder = Ladder(stages, 0.04 * self._tolerance if self._tolerance else 2e-7, model.flux)
        self.ladder.rungs += start.rungs
        self._half_flux = HalfFlux(self.ladder)
        self._latest: Measured | None = None

    def _next_dim(self) -> int:
        D = self.ladder.top.bond_dim
        step = 1 if D == 1 else 2 if D < 8 else 2 * (D // 4) if D & (D - 1) == 0 else 2 * (D // 6)
        if self._tolerance and D >= 8 and not self.ladder.on_plateau:
            # No further than the error needs, if it falls as 1/D¹².
            needed = D * (self._truncation()[0] / self.ladder.scale / self._tolerance) ** (1 / 12)
            step = min(step, max(2 * math.ceil((min(needed, 2 * D) - D) / 2), 2 * (D // 16), 2))
        known = [dim for dim in self._start.states if D < dim <= D + max(2, D // 2)]
        if known:
            return min(known)
        dim = D + step
        return self._largest if dim + 1 >= self._largest and (dim > 2 or self._largest <= 2) else dim

    def _rung(self, D: int) -> Measured:
        """The lowest of the candidates that are worth trying."""
        ladder, level_of = self.ladder, self.stages.level_of
        candidates = []
        if (state := self._start.states.get(D)) is not None:
            with contextlib.suppress(NumericalError):
                candidates.append(ladder.relax(state))
        # A warm start must gain about what it did on its own ring, and any other state a part of what is left.
        expected = ladder.error if math.isfinite(ladder.error) else 0.0
        promised = self._start.falls[D] * ladder.scale if D in self._start.falls else expected / 3
        if not candidates or level_of(candidates[0].rung) > level_of(ladder.top) - 0.3 * promised:
            candidates.append(ladder.climb(D))
        return self._half_flux.challenge(min(candidates, key=lambda candidate: level_of(candidate.rung)))

    def _truncation(self) -> tuple[float, float]:
        """The errors of the top rung's energy and current that only a larger D would mend."""
        ladder, top = self.ladder, self.ladder.top
        missing = self._half_flux.missing()
        # A rung may stop on a plateau that hides several times its accuracy, and beside a barrier many times.
        accuracy = ladder.floor * ladder.scale
        hidden = max(4 * accuracy, 0.0 if self.stages.model.is_uniform else min(12 * accuracy, 3 * ladder.error))
        energy = max(ladder.error, missing[0], hidden)
        # The current's error is the slope in Ω of the energy's, over 2π, and so cannot be much larger than that.
        current = remaining(*ladder.falls([rung.current for rung in ladder.rungs]))
        current = max(min(current, ladder.error / 2), missing[1])
        if not self.stages.target:  # ⟨H⟩ is then no minimum, and errs with N, which is whole if it is conserved
            particles = remaining(*ladder.falls([rung.particles for rung in ladder.rungs]))
            if self.stages.model.conserves_number:
                particles = max(particles, abs(top.particles - round(top.particles)))
            energy += abs(top.chemical_potential) * particles if top.chemical_potential else 0.0
            current += abs(top.current) * particles / max(top.particles, 1.0) if top.current else 0.0
        return energy, current

    def _answer(self, measured: Measured, status: Status, truncation: tuple[float, float]) -> Answer:
        (rung, at), model = measured, self.stages.model
        k = self.ladder.wave_number(rung.particles)
        energy = truncation[0] + junction_error(at, k) + rung.residual + 1e-12 * at.energy_scale
        if self._tolerance and self.ladder.steep:
            # The cusp at a high barrier converges too slowly for the rungs to vouch for much less than was asked.
            energy = max(energy, min(0.99 * self._tolerance * self.ladder.scale, 3 * energy))
        if rung.status is not Status.CONVERGED:  # nothing bounds how far it would still fall
            energy += max(self.stages.level_of(rung) - self.stages.level_of(self.ladder.top), 0.0) + 10 * rung.residual
        current = truncation[1] + math.sqrt(self._half_flux.softness(rung) * rung.residual)
        current += min(abs(at.currents[0] - at.currents[1]), energy) * (not model.is_uniform)
        current += rung.epsilon * (3 / model.length + 3 * k * (not model.is_uniform)) * abs(rung.current)
        return Answer(measured, energy, current, status)

    def _polish(self, rough: Measured) -> Measured:
        """Lower ε until the junction's error is negligible, and converge well."""
        stages, ladder, (rung, at) = self.stages, self.ladder, rough
        k, error = ladder.wave_number(rung.particles), ladder.error / ladder.scale
        accuracy = min(max(0.02 * error, 1e-7), 1e-7 * max(rung.bond_dim, 3))
        if self._tolerance:
            accuracy = max(0.02 * self._tolerance, min(0.02 * error, accuracy))  # the latter if it is out of reach
        soft = self._half_flux.softness(rung) > 0
        accuracy = min(accuracy, 2e-6) if soft else accuracy

        # The junction's error falls as ε². The current and the density keep one of order ε.
        excess = junction_error(at, k) / ((15 if self._tolerance else 3) * accuracy * ladder.scale)
        widest = _RESOLVED * (max(rung.particles, 1.0) if stages.model.is_uniform else 1.0)
        width = max(min(rung.epsilon * k / math.sqrt(max(excess, 1.0)), widest), _FINEST)
        junction = Junction(2.0 ** math.floor(math.log2(width) + 1e-9) / k)
        currents: dict[int, float] = {}

        def goal(at: Evaluation) -> float:  # where the current is soft, it must have come to rest too
            currents[len(stages.log.rows)] = at.currents[0]
            recent = list(currents.values())[-max(30, len(currents) // 4) :]
            drifting = len(recent) < 30 or max(recent) - min(recent) > 3e-3 * abs(recent[-1])
            return 0.0 if soft and drifting else accuracy * ladder.leniency(len(currents)) * at.energy_scale

        state, earlier = rung.state, self._start.earlier
        if earlier is not None and earlier.bond_dim == rung.bond_dim and earlier.ladder[-1] is ladder.top:
            state = earlier.state
        self._latest = polished = stages.relax(state, junction, rung.chemical_potential, goal, accuracy)
        return polished

    def _finish(self, rough: Measured) -> Answer:
        stages, ladder = self.stages, self.ladder
        polished = self._polish(rough)
        if stages.level_of(ladder.top) - stages.level_of(polished.rung) > self._truncation()[0]:
            ladder.rungs[-1] = polished.rung  # the rung was stuck, and its error estimate is void
        truncation = self._truncation() if ladder.top.bond_dim >= _PROBE else self._probe(polished)
        answer = self._answer(polished, polished.rung.status, truncation)
        if stages.settings.epsilon is None:
            return answer
        rung, scale = polished.rung, 3e-7 * polished.at.energy_scale
        junction = Junction(stages.settings.epsilon, paper=True)
        paper = stages.relax(rung.state, junction, rung.chemical_potential, lambda _: scale, 3e-7)
        energy, current = abs(paper.rung.energy - rung.energy), abs(paper.rung.current - rung.current)
        return Answer(paper, answer.energy_error + energy, answer.current_error + current, paper.rung.status)

    def _probe(self, polished: Measured) -> tuple[float, float]:
        """A ladder this short tells nothing, so climb on for the sake of the error bars alone."""
        ladder, count, floor = self.ladder, len(self.ladder.rungs), self.ladder.floor
        ladder.floor = max(floor, 1e-5)
        try:
            for D in (2, _PROBE):
                if D > ladder.top.bond_dim:
                    ladder.rungs.append(self._half_flux.challenge(ladder.climb(D)).rung)
            energy, current = self._truncation()
            rung = polished.rung
            return energy + abs(rung.energy - ladder.top.energy), current + abs(rung.current - ladder.top.current)
        except Interrupted:
            raise KeyboardInterrupt from None
        finally:
            del ladder.rungs[count:]
            ladder.floor = floor

    def _climb(self) -> Answer:
        stages, ladder = self.stages, self.ladder
        if ladder.rungs:
            self._latest = rough = stages.remeasure(ladder.top)
        else:
            self._latest = rough = ladder.first()
            ladder.rungs.append(rough.rung)
        while True:
            D, allowed = ladder.top.bond_dim, (self._tolerance or 0.0) * ladder.scale
            stuck = ladder.top.status is Status.MAX_ITERATIONS and not stages.settings.bond_dim and D >= _PROBE
            last = D >= self._largest or stuck
            if last or (D >= self._start.least_dim and allowed and self._truncation()[0] < 0.95 * allowed):
                answer = self._finish(rough)
                if answer.status is not Status.CONVERGED or not allowed:
                    return answer
                # The distance of the paper's H_ε from the limit is the user's choice, and no D mends it.
                if answer.energy_error <= allowed or (stages.settings.epsilon and self._truncation()[0] <= allowed):
                    return answer
                if last:
                    return answer._replace(status=Status.TOLERANCE_NOT_MET)
            if self._report is not None and D > 1:
                self._report(self._answer(rough, Status.UNFINISHED, self._truncation()))
            self._latest = rough = self._rung(self._next_dim())
            ladder.rungs.append(rough.rung)

    def run(self) -> Answer:
        try:
            return self._climb()
        except (KeyboardInterrupt, NumericalError) as stop:
            best, rungs, level_of = self._latest, self.ladder.rungs, self.stages.level_of
            if isinstance(stop, Interrupted) and (best is None or level_of(stop.measured.rung) < level_of(best.rung)):
                best = stop.measured
            if best is None:
                raise
            status = Status.FAILED if isinstance(stop, NumericalError) else Status.INTERRUPTED
            if not rungs or best.rung.bond_dim > rungs[-1].bond_dim:
                rungs.append(best.rung)
            return Answer(best, math.inf, math.inf, status, str(stop) if status is Status.FAILED else "")
