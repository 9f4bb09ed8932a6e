"""How wide the link is in each stage, and how far the stage is converged: no further than its own error warrants."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..._base.errors import NumericalError
from ..._method.status import Status
from ..errors.budget import ALLOWANCES
from ..errors.entanglement import line_power
from ..errors.ladder import FEW_PARTICLES, Ladder
from ..errors.truncation import Truncation
from ..errors.windings import Windings
from ..stages.cloud import FIRST_GRID
from ..stages.measured import MIN_DIM_FOR_BARS, Measured
from ..stages.short_cuts import Goal
from ..stages.stage import Stages
from ..state.cmps import CMPS
from ..variational.evaluation import Evaluation
from ..variational.forms import Link
from .schedule_settings import ScheduleSettings


def _power_of_two(width: float) -> float:
    return float(2.0 ** math.floor(math.log2(width) + 1e-9))


class Schedule:
    """The aims of the main ladder, which any other ladder of its search shares. `given` is the D of a start."""

    def __init__(self, main: Ladder, given: int, tuning: ScheduleSettings) -> None:
        self.tuning = tuning
        self._main, self._settings, self._given = main, main.stages.settings, given

    @property
    def largest(self) -> int:
        automatic = (
            self.tuning.automatic_shaped_dim
            if self._main.shaped or self._main.stages.populations
            else self.tuning.automatic_dim
        )
        automatic = self.tuning.automatic_line_dim if self._main.traits.model.infinite else automatic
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

    def floor(self, D: int) -> float:
        """The relative accuracy past which a rung is not pushed."""
        floor = self.tuning.floor_of_tolerance * self.tolerance if self.tolerance else self.tuning.floor_alone
        return max(floor, self.tuning.proof_floor) if D > self.largest else floor

    def _leniency(self, iterations: int) -> float:
        return min(max(iterations / self.tuning.slow_stage, 1.0), self.tuning.most_lenient) if self.tolerance else 1.0

    def next_dim(self, ladder: Ladder, excess: Callable[[int], float], known: list[int]) -> int:
        """2, 4, 6, 8, 12, 16, 24, …, or the least D that promises to meet the tolerances.

        `excess` is the error to expect at a D, in units of them. `known` are the bond dimensions of given states.
        """
        D = ladder.top.bond_dim
        if D >= self.largest:
            return 2 if D == 1 else MIN_DIM_FOR_BARS
        if near := [dim for dim in known if D < dim <= max(D + 2, self.tuning.longest_step * D)]:
            return min(near)
        if (
            Truncation(ladder).limit is not None
        ):  # the error falls by a known law, so a step can aim just past the tolerance
            return min(2 * math.ceil(D * min(max(1.15 * excess(D), 2.0) ** (1 / line_power()), 1.6) / 2), self.largest)
        dim = D + (1 if D == 1 else 2 if D < 8 else 2 * (D // 4) if D & (D - 1) == 0 else max(2 * (D // 6), 4))
        if self.tolerance and 2 * (self._settings.particles or math.inf) <= D and not ladder.stages.populations:
            dim = D + 2  # most modes are slow then, so a step too far costs its sixth power
        elif self.tolerance and D > MIN_DIM_FOR_BARS:
            longest = self.tuning.shaped_step if ladder.shaped else self.tuning.longest_step
            reach = range(D + max(2, 2 * (D // 16)), int(longest * D) + 1, 2)
            dim = next((each for each in reach if excess(each) < self.tuning.share_for_bond_dim), dim)
        return self.largest if dim + 1 >= self.largest and (dim > 2 or self.largest <= 2) else dim

    @property
    def out_of_reach(self) -> bool:
        """Whether the largest D, which nobody asked for, would still leave the error far too large."""
        ladder, goal = self._main, self._settings._goal
        if not goal or self._settings.bond_dim or ladder.top.bond_dim < max(self.tuning.patient_dim, self._given):
            return False
        if Truncation(ladder).sharp and not ladder.stages.populations:  # its error may yet fall in one large step
            return False
        return Truncation(ladder).expected(self.largest) > self.tuning.out_of_reach * goal * ladder.scale

    def product(self, stages: Stages, state: CMPS, particles: float, mu: float) -> Measured:
        """D = 1. A uniform field is only a start, but a shaped one may be close to the answer."""
        k, fixed = stages.wave_number(particles, mu), stages.settings.chemical_potential
        if state.envelope is None:
            junction, mu, rough = Link(self.tuning.widest_link / k), fixed or 0.0, FIRST_GRID
            try:
                return stages.relax(state, junction, mu, lambda at: rough * at.energy_scale, 10 * rough, project=False)
            except NumericalError:  # a wall can empty a uniform field
                return stages.measure(stages.glance(state, junction, mu), Status.CONVERGED, 0.0)
        junction, accuracy = Link(_power_of_two(self.tuning.growing_width) / k), max(self.floor(1), FIRST_GRID)
        return stages.relax(
            state, junction, mu if fixed is None else fixed, lambda at: accuracy * at.energy_scale, accuracy
        )

    def rung(self, ladder: Ladder, state: CMPS, *, fresh: bool = False, near_product: bool = False) -> Measured:
        """A candidate for the rung above the ladder's top. A `fresh` state has just been grown.

        `near_product` says that the product state is good. There is little to gain, and a wider link would drown that.
        """
        stages, top, D, k = ladder.stages, ladder.top, state.bond_dim, ladder.wave_number
        # Such a gas starts beside a saddle, which a loose tolerance would take for the end.
        careful = near_product and self.floor(D) > FIRST_GRID
        floor = FIRST_GRID if careful else self.floor(D)
        if math.isfinite(Truncation(ladder).error):
            expected = Truncation(ladder).error / ladder.scale * (top.bond_dim / D) ** self.tuning.expected_power
        else:
            expected = self.tuning.first_error * (2 / D) ** 4
        expected = min(max(expected, floor / self.tuning.rung_share), self.tuning.first_error)

        # After extrapolation, the link leaves a relative error of about (εk)²/N.
        widest = min(Windings(ladder).widest, ladder.rungs[0].epsilon * k if near_product else math.inf)
        width = max(
            math.sqrt(2 * self.tuning.rung_share * expected * min(max(top.particles, 1.0), self.tuning.many_particles)),
            self.tuning.growing_width,
        )
        if top.bond_dim >= MIN_DIM_FOR_BARS and top.particles <= FEW_PARTICLES:
            width = self.tuning.growing_width
        mu, accuracy = top.chemical_potential, max(floor, self.tuning.rung_share * expected)
        last = (
            self.tolerance is not None
            and top.bond_dim > 2
            and Truncation(ladder).expected(D) < self.tolerance * ladder.scale
        )
        if top.particles > FEW_PARTICLES and (top.particles > D or D > self.tuning.wide_up_to):
            width /= 4
            if last:  # it then needs no polish
                widest, accuracy = min(widest, ladder.resolved), floor
        junction = Link(
            2.0 ** round(math.log2(max(min(width, self.tuning.widest_link, widest), self.tuning.narrowest_link))) / k
        )
        if top.bond_dim == 1 and careful:
            expected, accuracy = FIRST_GRID / self.tuning.rung_share, FIRST_GRID
        if top.bond_dim == 1:  # mean-field theory can be far off, so neither its energy nor its μ is a guide
            hold = fresh and not near_product  # D = 2 would only bend a good guess to its own weakness
            guess = mu if not stages.target or ladder.dense else ladder.traits.floor

            def within(share: float) -> Goal:
                return lambda at: share * expected * at.energy_scale

            if not stages.settings.particles or stages.populations:
                return stages.relax(
                    state, junction, guess, within(self.tuning.rung_share**2), accuracy, project=False, hold=hold
                )
            if fresh and not (careful or ladder.traits.attractive):  # which would part into a void and a clump
                start = stages.relax(
                    state, junction, guess, within(self.tuning.rung_share), accuracy, project=False, hold=hold
                ).rung
            else:
                start = stages.measure(stages.glance(state, junction, guess), Status.UNFINISHED, 0.0).rung
            return stages.relax(
                start.state, junction, start.chemical_potential, within(self.tuning.rung_share**2), accuracy, hold=hold
            )

        below, begun = stages.height_of(top), len(stages.log.rows)
        passing = self.tolerance is not None or D != self.largest
        promised = self.tuning.gain_share * self.tuning.good_part * Truncation(ladder).error

        def goal(at: Evaluation) -> float:
            gain, spent = (
                self.tuning.gain_share * (below + top.epsilon_error - stages.height(at)),
                len(stages.log.rows) - begun,
            )
            if fresh and spent < (self.tuning.patience_after_gain if gain > promised else self.tuning.patience):
                return self.tuning.rung_share * gain
            lenient = min(max(spent / self.tuning.slow_rung, 1.0), self.tuning.most_lenient) if passing else 1.0
            if not passing and D > self.tuning.wide_up_to:  # so long a descent would not pick up again in the polish
                return max(self.tuning.rung_share * gain, self.tuning.optimum * at.energy_scale)
            return lenient * max(gain, floor * at.energy_scale, self.tuning.rung_share * stages.junction_error(at, mu))

        measured = stages.relax(state, junction, mu, goal, accuracy)
        while True:
            rung, at = measured.rung, measured.at
            # A gain that is mostly the link's error would tell nothing about D.
            allowed = max(
                self.tuning.rung_share * (below - stages.height_of(rung)),
                self.tuning.link_floors * floor * at.energy_scale,
            )
            excess = rung.epsilon_error / allowed
            if (
                excess < 1
                or junction.epsilon * k < 2 * self.tuning.narrowest_rung
                or rung.status is not Status.CONVERGED
            ):
                return measured
            state, mu = rung.state, rung.chemical_potential
            accuracy = max(min(accuracy, 2 * self.tuning.rung_share * allowed / at.energy_scale), floor)
            narrower = junction.epsilon / min(
                2.0 ** math.ceil(math.log2(excess + 1e-9) / 2), self.tuning.most_narrowing
            )
            junction = Link(min(narrower, _power_of_two(ladder.resolved) / k) if last else narrower)
            measured = stages.relax(state, junction, mu, goal, accuracy).after(measured)

    def polish(self, ladder: Ladder, rough: Measured, current_error: float) -> Measured:
        """The last stage, with a link whose error is negligible, and a current that has come to rest.

        A rung that is already this good is returned as it is.
        """
        stages, k, rung = ladder.stages, ladder.wave_number, rough.rung
        error = abs(stages.height_of(rung) - stages.height_of(ladder.top)) + Truncation(ladder).error
        own = self.tuning.polish_share * error / ladder.scale
        accuracy = min(max(own, self.tuning.optimum), self.tuning.optimum * max(rung.bond_dim, 3))
        if self.tolerance:  # the latter if the tolerance is out of reach
            accuracy = max(self.tuning.polish_share * self.tolerance, min(own, accuracy))
        asked = (self._settings.current_tolerance or 0.0) * abs(rung.current)
        if softness := Windings(ladder).softness:
            allowed = self.tuning.beside_current * (asked or ladder.current_scale(rung))
            accuracy = min(
                accuracy, self.tuning.soft_accuracy, max(allowed**2 / softness / ladder.scale, self.tuning.optimum)
            )

        # The link's error in the energy falls as ε².
        excess = rung.epsilon_error / (self.tuning.last_link[bool(self.tolerance)] * accuracy * ladder.scale)
        widest = max(
            min(ladder.resolved, self.tuning.last_mixing * Windings(ladder).widest), self.tuning.narrowest_link
        )
        width = _power_of_two(
            max(min(rung.epsilon * k / math.sqrt(max(excess, 1.0)), widest), self.tuning.narrowest_link)
        )
        hidden = self.tuning.beside_current * current_error
        drift = math.inf if ladder.at_rest else max(self.tuning.drift * ladder.current_scale(rung), hidden)
        room = asked - current_error
        if room > 0 and not ladder.at_rest:  # or a larger D would be asked to mend what this stage left
            drift = min(drift, room / (2 * ALLOWANCES.steep_current * ALLOWANCES.drift_left))

        def goal(at: Evaluation) -> float:
            lenient = self._leniency(len(stages.log.rows) - begun)
            return 0.0 if stages.descents.drift > lenient * drift else accuracy * lenient * at.energy_scale

        def scattered(measured: Measured) -> float:
            size = ladder.current_scale(measured.rung)
            least = current_error if stages.populations else 0.0  # its currents can all but vanish
            share = max(abs(measured.scattering), measured.lag) / (
                max(self.tuning.scattering * size, least) or math.inf
            )
            if room > 0:
                share = max(share, 2 * measured.link_current_error / room)
            return min(share, measured.link_current_error / hidden) if hidden else share

        settled = max(rough.bias, rung.residual / 3) < accuracy * ladder.scale and rough.drift <= drift
        narrow = excess < 1 and rung.epsilon * k < 1.1 * widest and scattered(rough) < 1
        if self.tolerance and settled and narrow and rung.status is Status.CONVERGED:
            return rough
        last = rough
        while True:
            begun = len(stages.log.rows)
            last = stages.relax(rung.state, Link(width / k), rung.chemical_potential, goal, accuracy).after(last)
            rung, excess = last.rung, scattered(last)
            if excess < 1 or width <= self.tuning.narrowest_link or rung.status is not Status.CONVERGED:
                return last
            width = _power_of_two(max(width / min(2 * excess, 16), self.tuning.narrowest_link))
