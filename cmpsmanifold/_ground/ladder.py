"""The way up in bond dimension: each rung starts from the one below, and is as accurate as its own error warrants."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._base.errors import NumericalError
from .._model.model import BARRIER, KINETIC
from .._optimise.status import Status
from .._state.cmps import CMPS, is_real
from .._state.growth import grow, reversed_in_time, uniform
from .._variational.forms import Junction
from .._variational.functional import Evaluation
from .decay import CUSP, FAST, FLUCTUATING, SLOW, STEEP, USUAL, remaining
from .result import Rung
from .settings import MAX_PARTICLES
from .stage import Measured, Stages

_SHARE = 0.02  # of a rung's gain, by which its energy may still be falling
_JUNCTION = 8.0  # floors of error that the junction may always leave in a rung
_TRANSIENT = 1e3  # of ‖B‖²/Z
_FEW, _MANY = 8, 50  # particles
_KICKS = 1e-3, 3e-2, 0.3, 1.0  # of each draw; a harder one keeps the new levels from serving only the junction
_REDRAWN_UP_TO = 6
_PATIENCE = 30  # iterations
# ε times the wave number: its most, its least while new levels find their place, and its least after that
_WIDEST, _GROWING, _NARROWEST = 0.1, 0.03, 3e-3


class Ladder:
    """The rungs of one ring. `floor` is the relative accuracy past which no rung is pushed."""

    def __init__(self, stages: Stages, floor: float, bulk_flux: float) -> None:
        self.stages, self.model, self.floor = stages, stages.model, floor
        self._bulk_flux, self._kinetic = bulk_flux, self.model.coefficient(KINETIC)
        self.rungs: list[Rung] = []
        self._glance = functools.lru_cache(2)(lambda rung: stages.glance(rung.state, Junction(rung.epsilon), 0.0))

    @property
    def top(self) -> Rung:
        return self.rungs[-1]

    @property
    def scale(self) -> float:
        return max(abs(self.top.energy), self._kinetic / self.model.length**2)

    def wave_number(self, particles: float) -> float:
        """The inverse of the shortest length that ε must resolve: the spacing, or the size of a bound state."""
        mu, well = self.stages.settings.chemical_potential or 0.0, -self.model.coefficient(BARRIER) / self._kinetic
        return max(max(particles, 1.0) / self.model.length, well, self._inverse_healing_length(abs(mu)))

    @property
    def steep(self) -> bool:
        """Whether a wall or a high barrier puts a cusp in the state that converges slowly, and in steps."""
        high = 2 * self._kinetic * self.wave_number(self.top.particles)
        return self.model.has_wall or self.model.coefficient(BARRIER) > high

    @property
    def on_plateau(self) -> bool:
        """Whether a short step up would gain little for its cost, and might pass for convergence.

        That happens at D = 8 to a strongly repelling gas beside a steep cusp.
        """
        top = self.top
        return top.bond_dim == 8 and top.particles < 2 * self._span and self.steep

    @property
    def _span(self) -> float:
        """The ring's length in healing lengths: N in a Tonks gas, and less at weaker coupling."""
        return self.model.length * self._inverse_healing_length(max(self.top.chemical_potential, 0.0))

    def _inverse_healing_length(self, mu: float) -> float:
        """Scaled to be the density in a Tonks gas."""
        return math.sqrt(mu / self._kinetic) / math.pi

    def falls(self, values: list[float]) -> tuple[list[int], list[float]]:
        """The bond dimensions from 2 on, and the changes of one value for each rung between them."""
        pairs = [(rung.bond_dim, value) for rung, value in zip(self.rungs, values, strict=True) if rung.bond_dim > 1]
        return [D for D, _ in pairs], list(-np.diff([value for _, value in pairs]))

    @property
    def error(self) -> float:
        """How far the top rung lies above the exact minimum."""
        levels = [self.stages.level_of(rung) for rung in self.rungs]
        # One small step is no proof, and leaves at least a share of what the first one took off mean-field theory.
        unproven = 1e-3 * min(abs(levels[0] - levels[1]), self.scale) if len(levels) == 3 else 0.0
        return max(self._extrapolated(*self.falls(levels)), unproven)

    def _extrapolated(self, dims: list[int], falls: list[float]) -> float:
        particles, D = self.stages.settings.particles, self.top.bond_dim
        if not particles:
            return remaining(dims, falls, FLUCTUATING)
        # On a ring of more than D² healing lengths the error falls in uneven steps.
        if particles > 2 * D**2 or min(self._span, particles) > D**2:
            return remaining(dims, falls, SLOW)
        if particles >= D:
            return remaining(dims, falls, STEEP if self.steep else USUAL)
        # The junction's error is large for few particles and differs from rung to rung. It is not to be extrapolated.
        noise = _JUNCTION * self.floor * self.scale
        decay = CUSP if 2 * particles > D and not self.model.is_uniform else FAST
        return max(remaining(dims, [max(abs(fall) - noise, 0.0) for fall in falls], decay), noise)

    def leniency(self, iterations: int) -> float:
        """On the way to a tolerance, a long crawl may end at five times the floor. The error bar counts that."""
        return min(max(iterations / 100, 1.0), 5.0) if self.stages.settings._goal else 1.0

    def _density(self) -> float:
        """The target's, or at a fixed μ that of the lowest uniform field."""
        stages, length = self.stages, self.model.length
        if stages.target:
            return stages.target / length
        junction, mu = Junction(length), stages.settings.chemical_potential or 0.0
        densities = np.geomspace(1e-2, 2 * MAX_PARTICLES, 26) / length
        values = [stages.glance(uniform(n, length, self._bulk_flux), junction, mu).value for n in densities]
        return float(densities[np.argmin(values)])

    def first(self) -> Measured:
        """D = 1."""
        stages, length, density = self.stages, self.model.length, self._density()
        junction = Junction(_WIDEST / self.wave_number(density * length))
        mu, a = stages.settings.chemical_potential or 0.0, self._bulk_flux
        if self.model.conserves_number and not self.model.is_real:  # its own terms may carry flux
            a = min(a + np.arange(-8, 9), key=lambda a: stages.glance(uniform(density, length, a), junction, mu).value)
        # Where N is not conserved the field's phase matters, and a real field is a saddle.
        state = uniform(density, length, a, phase=1 if self.model.conserves_number else np.exp(1j))
        return stages.relax(state, junction, mu, lambda at: 1e-4 * at.energy_scale, 1e-3, project=False)

    def grown(self, D: int, attempt: int) -> CMPS:
        top, length = self.top, self.model.length
        rate = max(math.sqrt(abs(top.chemical_potential) / (2 * self._kinetic)), math.pi / length)
        rate = 2 * min(rate, self.wave_number(top.particles))
        real = self.model.is_real and is_real(top.state) and top.state.bulk_flux == 0 == self.model.flux % 0.5
        rng = np.random.default_rng([self.stages.settings.seed, D, attempt])
        density = self._glance(top).densities[0]
        larger = functools.partial(grow, D=D, rate=rate, rng=rng, real=real, kick=_KICKS[attempt])
        if self.model.flux < 0:  # so that Ω and −Ω take mirror paths
            return reversed_in_time(larger(reversed_in_time(top.state), density.conj()))
        return larger(top.state, density)

    def relax(self, state: CMPS, *, fresh: bool = False) -> Measured:
        """A candidate for the next rung."""
        stages, top, D = self.stages, self.top, state.bond_dim
        if math.isfinite(self.error):
            expected = self.error / self.scale * (top.bond_dim / D) ** 6
        else:
            expected = 3e-2 if D <= 2 else 2e-3 * (4 / D) ** 4
        expected = min(max(expected, 10 * self.floor), 3e-2)

        # After extrapolation, the junction leaves a relative error of about (εk)²/N. Past `_MANY` particles
        # the wider one that this would allow only slows the descent.
        k = self.wave_number(top.particles)
        width = max(math.sqrt(0.2 * expected * min(max(top.particles, 1.0), _MANY)), _GROWING)
        if top.particles > max(D, _FEW):  # a wide junction keeps few particles out of poor minima; many do without
            width /= 4
        junction = Junction(2.0 ** round(math.log2(min(width, _WIDEST))) / k)
        mu, accuracy = top.chemical_potential, max(self.floor, 0.1 * expected)
        if top.bond_dim == 1:  # mean-field theory can be far off, so neither its energy nor its μ is a guide

            def rough(at: Evaluation) -> float:
                return 0.01 * expected * at.energy_scale

            start = stages.relax(state, junction, 0.0 if stages.target else mu, rough, accuracy, project=False)
            if not stages.settings.particles:
                return start
            return stages.relax(start.rung.state, junction, start.rung.chemical_potential, rough, accuracy)

        below, begun = stages.level_of(top), len(stages.log.rows)

        def goal(at: Evaluation) -> float:
            # A freshly grown state begins on a plateau, which must not pass for a minimum.
            gain, spent = _SHARE * (below - stages.level(at)), len(stages.log.rows) - begun
            if fresh and spent < _PATIENCE:
                return gain / 10
            return max(gain, self.floor * self.leniency(spent) * at.energy_scale, junction_error(at, k) / 10)

        while True:
            rung, at = measured = stages.relax(state, junction, mu, goal, accuracy)
            # A gain that is mostly the junction's error would tell nothing about D.
            allowed = max(0.1 * (below - stages.level_of(rung)), _JUNCTION * self.floor * at.energy_scale)
            excess = junction_error(at, k) / allowed
            if excess < 1 or junction.epsilon * k < 2 * _NARROWEST or rung.status is not Status.CONVERGED:
                return measured
            state, mu = rung.state, rung.chemical_potential
            accuracy = max(min(accuracy, 0.2 * allowed / at.energy_scale), self.floor)
            junction = Junction(junction.epsilon / (2 if excess < 4 else 4 if excess < 16 else 8))

    def _transient(self, rung: Rung) -> bool:
        """Whether the state hardly reaches the leading mode of its own T.

        Beside a high barrier such states form poor local minima, from which a larger D escapes only slowly.
        """
        return not self.model.is_uniform and self._glance(rung).cancellation > _TRANSIENT

    def climb(self, D: int) -> Measured:
        """The candidate that grows out of the top rung. An unlucky start is drawn again while that is cheap."""
        candidates = []
        for attempt in range(len(_KICKS)):
            try:
                candidates.append(self.relax(self.grown(D, attempt), fresh=True))
            except NumericalError:
                if attempt and not candidates:
                    raise
                continue
            if D > _REDRAWN_UP_TO or not self._transient(candidates[-1].rung) or self._transient(self.top):
                break
        return min(candidates, key=lambda candidate: self.stages.level_of(candidate.rung))


def junction_error(at: Evaluation, wave_number: float) -> float:
    """What the linear extrapolation in ε leaves: the first-order term, times about εk."""
    return 0.8 * abs(at.part("extrapolation")) * at.functional.junction.epsilon * wave_number
