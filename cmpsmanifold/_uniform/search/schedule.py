"""How wide the link is in each stage, and how far the stage is converged: no further than its own error warrants."""

from __future__ import annotations

import math

from ..._base.errors import NumericalError
from ..._method.error_model import Powers
from ..._method.solution import Rung
from ..._method.status import Status
from ..errors.ladder import Ladder
from ..stages.cloud import FIRST_GRID
from ..stages.measured import MIN_DIM_FOR_BARS, Interrupted, Measured
from ..stages.stage import Stages
from ..state.cmps import CMPS
from ..variational.evaluation import Evaluation
from ..variational.forms import Link
from .schedule_settings import ScheduleSettings


def _narrowing(excess: float) -> float:
    """The power of two that brings an error, which falls as ε², from this multiple of its goal down to that goal."""
    return float(min(2.0 ** math.ceil(math.log2(max(excess, 1.0)) / 2), 8.0))


class Schedule:
    """The aims of the main ladder, which any other ladder of its search shares. `given` is the D of a start."""

    def __init__(self, main: Ladder, given: int, tuning: ScheduleSettings) -> None:
        self.tuning = tuning
        self._main, self._settings, self._given = main, main.stages.settings, given

    @property
    def largest(self) -> int:
        main, tuning = self._main, self.tuning
        automatic = tuning.automatic_shaped_dim if main.shaped or main.stages.populations else tuning.automatic_dim
        automatic = 2 * tuning.automatic_dim if main.traits.model.infinite else automatic
        return self._settings.bond_dim or max(automatic, self._given)

    @property
    def tolerance(self) -> float | None:
        """The relative error of the energy to aim for, if there is one.

        A current errs by up to half the energy's error, so its tolerance may ask for a finer energy.
        """
        main, goal, share = self._main, self._settings._goal, self._settings.current_tolerance
        if not (goal and share and main.rungs) or main.top.bond_dim < MIN_DIM_FOR_BARS:
            return goal
        if main.at_rest or main.traits.boost:
            return goal
        return max(min(goal, 2 * share * abs(main.top.current) / main.scale), 1e-6 * goal)

    @property
    def floor(self) -> float:
        """The relative accuracy past which no stage is pushed."""
        return self.tuning.floor * self.tolerance if self.tolerance else self.tuning.optimum

    def _leniency(self, iterations: int) -> float:
        """A slow stage's goal loosens in proportion to its iterations, since more would gain little."""
        return min(max(iterations / self.tuning.patience, 1.0), 1 / self.tuning.minor)

    def _excess(self, ladder: Ladder, D: int) -> float:
        """The error that the rungs below foresee at this D, in units of the tolerance."""
        return ladder.error * ladder.left_at(D) / (self.tolerance * ladder.scale) if self.tolerance else math.inf

    def next_dim(self, ladder: Ladder, known: list[int]) -> int:
        """2, 4, 6, 8, 12, 16, 24, …, or a D on the way at which a state is `known`.

        A step too far costs D⁶ and the forecast is rough, so a D is passed over only if it would miss by far.
        On the line the error follows a known law, and the forecast is trusted.
        """
        D = ladder.top.bond_dim
        if D >= self.largest:
            return 2 if D == 1 else MIN_DIM_FOR_BARS
        dim = D + (1 if D == 1 else 2 if D < 8 else 2 * (D // 4) if D & (D - 1) == 0 else max(2 * (D // 6), 4))
        if near := [each for each in known if D < each <= dim]:
            return min(near)
        trust = 1.0 if ladder.traits.model.infinite else self.tuning.minor
        dim = next((each for each in range(D + 2, dim, 2) if trust * self._excess(ladder, each) < 1), dim)
        return self.largest if dim + 1 >= self.largest and (dim > 2 or self.largest <= 2) else dim

    @property
    def out_of_reach(self) -> bool:
        """Whether even twice the largest D, which nobody asked for, would leave the error too large."""
        ladder, goal, D = self._main, self._settings._goal, self._main.top.bond_dim
        if not goal or self._settings.bond_dim or D <= self.tuning.small_dim or D < self._given:
            return False
        if (self._settings.particles or ladder.traits.model.infinite) and not ladder.stages.populations:
            return False  # its error may yet fall in one large step
        return ladder.error * ladder.left_at(2 * self.largest) > goal * ladder.scale

    def product(self, stages: Stages, state: CMPS, particles: float, mu: float) -> Measured:
        """D = 1. A uniform field is only a start, but a shaped one may be close to the answer."""
        fixed, accuracy = stages.settings.chemical_potential, max(self.floor, FIRST_GRID)
        shaped = state.envelope is not None
        width = self.tuning.growing_width if shaped else self.tuning.first_width
        junction = Link(width / stages.wave_number(particles, mu))
        mu = fixed if fixed is not None else mu if shaped else 0.0
        try:
            return stages.relax(state, junction, mu, lambda at: accuracy * at.energy_scale, accuracy, project=shaped)
        except NumericalError:  # a wall can empty a uniform field
            return stages.measure(stages.glance(state, junction, mu), Status.CONVERGED, 0.0)

    def _second(self, ladder: Ladder, state: CMPS, correlation: float | None, fresh: bool) -> Measured:
        """The rung above the product state. That can be far off, so neither its energy nor its μ is a guide.

        Unless it is close, an envelope is held: D = 2 would only bend a good guess to its own weakness.
        """
        stages, tuning, top, begun = ladder.stages, self.tuning, ladder.top, len(ladder.stages.log.rows)
        expected = tuning.first_error * (1.0 if correlation is None else correlation)
        accuracy, hold = max(self.floor, tuning.minor * expected), fresh and correlation is None
        mu = top.chemical_potential if not stages.target or correlation is not None else ladder.traits.floor
        junction = Link(tuning.first_width / ladder.wave_number if correlation is None else top.epsilon)

        def relaxed(state: CMPS, mu: float, goal: float, project: bool) -> Measured:
            def within(at: Evaluation) -> float:  # the product state is a saddle, which is left only slowly
                early = fresh and len(stages.log.rows) - begun < tuning.patience / 2
                return (tuning.optimum if early else goal) * at.energy_scale

            return stages.relax(state, junction, mu, within, accuracy, project=project, hold=hold)

        if not stages.settings.particles or stages.populations:
            return relaxed(state, mu, tuning.minor * accuracy, False)
        if hold and not ladder.traits.attractive:  # which would part into a void and a clump
            start = relaxed(state, mu, accuracy, False).rung
        else:
            start = stages.measure(stages.glance(state, junction, mu), Status.UNFINISHED, 0.0).rung
        return relaxed(start.state, start.chemical_potential, tuning.minor * accuracy, True)

    def narrowed(self, ladder: Ladder, rung: Rung) -> Rung:
        """The rung at D = 2, on a narrow link if the wide one blurs its height above the top rung.

        That waits for the top rung, which grows into lower minima from a wide link.
        """
        height = ladder.stages.height_of(rung) - ladder.stages.height_of(ladder.top)
        if rung.epsilon_error < self.tuning.minor * height:
            return rung
        junction = Link(self.tuning.resolved_width / ladder.wave_number)
        accuracy = max(self.floor, self.tuning.minor * rung.epsilon_error / ladder.scale)
        try:
            narrow = ladder.stages.relax(
                rung.state, junction, rung.chemical_potential, lambda _: accuracy * ladder.scale, accuracy, hold=True
            ).rung
        except Interrupted:  # the answer so far is a higher rung
            raise KeyboardInterrupt from None
        return narrow if narrow.status is Status.CONVERGED else rung

    def rung(self, ladder: Ladder, state: CMPS, correlation: float | None = None, *, fresh: bool = False) -> Measured:
        """A candidate for the rung above the ladder's top. A `fresh` state has just been grown.

        If the product state is close to the answer, `correlation` is about the share of the energy that it misses.
        """
        stages, top, D, k, tuning = ladder.stages, ladder.top, state.bond_dim, ladder.wave_number, self.tuning
        if top.bond_dim == 1:
            return self._second(ladder, state, correlation, fresh)
        first = tuning.first_error * (1.0 if correlation is None else correlation)
        expected = min(ladder.error / ladder.scale * (top.bond_dim / D) ** Powers().later, first * (2 / D) ** 4)
        floor, mu = self.floor, top.chemical_potential
        accuracy, width, minor = max(floor, tuning.minor * expected), tuning.growing_width, tuning.minor
        if max(top.particles, D) > tuning.small_dim:
            width /= 4
            if self._excess(ladder, D) < 1:
                width, accuracy = min(width, self._resolved(ladder)), floor  # it then needs no polish
        below, begun = stages.height_of(top) + top.epsilon_error, len(stages.log.rows)
        passing = self.tolerance is not None or D != self.largest

        def goal(at: Evaluation) -> float:
            gain, spent = minor**2 * (below - stages.height(at)), len(stages.log.rows) - begun
            if fresh and spent < tuning.patience:
                return minor * gain
            if not passing and D > tuning.small_dim:  # so long a descent would not pick up again in the polish
                return max(minor * gain, floor * at.energy_scale)
            lost = minor * stages.junction_error(at, mu)
            return self._leniency(spent * passing) * max(gain, floor * at.energy_scale, lost)

        measured = stages.relax(state, Link(width / k), mu, goal, accuracy)
        while True:  # a gain that is mostly the link's error would tell nothing about D
            rung, scale = measured.rung, measured.at.energy_scale
            allowed = max(minor * (below - stages.height_of(rung)), tuning.reserve / tuning.floor * floor * scale)
            if rung.epsilon_error < allowed or width <= tuning.resolved_width or rung.status is not Status.CONVERGED:
                return measured
            width /= _narrowing(4 * rung.epsilon_error / allowed)
            accuracy = max(min(accuracy, minor * allowed / scale), floor)
            narrower = stages.relax(rung.state, Link(width / k), rung.chemical_potential, goal, accuracy)
            measured = narrower.after(measured)

    def _resolved(self, ladder: Ladder) -> float:
        """The most width that the answer's link may have. A uniform gas dilutes its effect."""
        return self.tuning.resolved_width * (max(ladder.top.particles, 1.0) if ladder.traits.uniform else 1.0)

    def polish(self, ladder: Ladder, rough: Measured, current_error: float) -> Measured:
        """The last stage, with a link whose error is negligible, and a current that has come to rest.

        A rung that is already this good is returned as it is.
        """
        stages, tuning, rung = ladder.stages, self.tuning, rough.rung
        error = (abs(stages.height_of(rung) - stages.height_of(ladder.top)) + ladder.error) / ladder.scale
        floor = min(self.floor, max(error, tuning.optimum))  # a small bar needs a stage that is as good
        accuracy = max(floor, min(tuning.floor * error, tuning.optimum * rung.bond_dim / 2))
        excess = rung.epsilon_error / (tuning.reserve / tuning.floor * accuracy * ladder.scale)
        width = min(rung.epsilon * ladder.wave_number / _narrowing(excess), 1.1 * self._resolved(ladder))
        size = math.inf if ladder.at_rest else ladder.current_scale(rung) or math.inf
        drift, scattering = max(tuning.minor * tuning.scattering * size, current_error / 5), tuning.scattering * size
        if (room := (self._settings.current_tolerance or 0.0) * abs(rung.current) - current_error) > 0:
            drift, scattering = min(drift, room / 4), min(scattering, room)  # a larger D would not mend these

        def scattered(last: Measured) -> float:
            return min(max(abs(last.scattering), last.lag) / scattering, last.link_current_error / drift)

        def goal(at: Evaluation) -> float:
            lenient = self._leniency((len(stages.log.rows) - begun) * bool(self.tolerance))
            return 0.0 if stages.descents.drift > lenient * drift else accuracy * lenient * at.energy_scale

        settled = max(rough.bias, rung.residual / 2) < accuracy * ladder.scale and rough.drift <= drift
        narrow = math.isclose(width, rung.epsilon * ladder.wave_number) and scattered(rough) < 1
        if self.tolerance and settled and narrow and rung.status is Status.CONVERGED:
            return rough
        last, narrowest = rough, tuning.resolved_width**2  # below it the penalty is lost in rounding
        while True:
            begun, junction = len(stages.log.rows), Link(max(width, narrowest) / ladder.wave_number)
            last = stages.relax(last.rung.state, junction, last.rung.chemical_potential, goal, accuracy).after(last)
            excess = scattered(last)
            if excess < 1 or width <= narrowest or last.rung.status is not Status.CONVERGED:
                return last
            width /= _narrowing(4 * excess**2)
