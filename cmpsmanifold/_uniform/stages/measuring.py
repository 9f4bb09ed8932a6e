"""The gas of one search, and its states as they are measured without any short cut."""

from __future__ import annotations

from typing import NamedTuple

import attrs
import numpy as np

from ..._base.arrays import Array
from ..._base.errors import NumericalError
from ..._method.problem import numbers_of
from ..._method.settings import Settings
from ..._method.solution import Rung
from ..._method.status import Status
from ..._model.momenta import TotalMomentum
from ..._model.traits import Traits
from ..state.cmps import CMPS, is_real, with_fields
from ..transfer import TIGHT, Engine
from ..variational.ensembles import Ensemble, boundary
from ..variational.evaluation import Evaluation
from ..variational.forms import PAIR_LINK, Link
from ..variational.functional import Functional
from ..variational.link import doubled
from ..variational.particle_number import Numbers, on_target, projected
from .measured import MIN_DIM_FOR_BARS, Measured

_PIN = 2.0
"""On a mixture's momentum, in units of κ: one quantum then costs more than any that a flux could pay for."""

_ROUGH = 1e-5  # a cutoff on the modes that serves an estimate


class _Scattering(NamedTuple):
    """What solving for B at ε and at 2ε shows."""

    scattering: Array
    """What the link adds to each species' current."""
    unsolved: float = 0.0
    """What the best B changes their sum by."""
    mismatch: float = 0.0
    curved: float = 0.0
    """The energy's second order in ε, which is large where the link mixes two windings."""


class Meter:
    """`target` is the number of particles to hold, or zero at a given μ, and `populations` that of each species."""

    def __init__(self, traits: Traits, settings: Settings) -> None:
        self.traits, self.settings = traits, settings
        numbers = numbers_of(traits.model, settings)
        numbers = tuple(density * traits.length for density in numbers) if settings.density else numbers
        self.target, self.populations = sum(numbers) or 0.0, numbers if traits.model.is_mixture else ()
        self.exact: Numbers | None = settings.particles and (tuple(map(int, self.populations)) or settings.particles)
        self.momentum: TotalMomentum | None = None
        """The total momentum that a mixture starts with."""
        self.engine = Engine(settings.engine)

    def stays_real(self, state: CMPS) -> bool:
        """Whether time reversal keeps a real state real: at Ω = 0 and ½, with no flux in the bulk."""
        return self.traits.time_reversal and not (state.bulk_fluxes.any() or (self.traits.model.fluxes % 0.5).any())

    def functional(self, state: CMPS, junction: Link, ensemble: Ensemble, cutoff: float) -> Functional:
        free = self.traits.free_split and not self.stays_real(state)
        # Matrices at rest slide into the nearest sector in which every species winds as a whole, unless they are held.
        if self.momentum and not self.momentum.whole and (self.traits.uniform or state.bond_dim <= MIN_DIM_FOR_BARS):
            junction, free = attrs.evolve(junction, pin=_PIN * self.traits.kinetic), False
        return Functional(self.traits.model, junction, ensemble, self.engine.with_cutoff(cutoff), free_split=free)

    def wave_number(self, particles: float, mu: float) -> float:
        """The inverse of the shortest length that ε must resolve. At a fixed μ the ring may be all but empty."""
        k = self.traits.wave_number(particles / self.traits.length, mu)
        return k if self.target else max(k, self.traits.healing_rate(mu))

    def junction_error(self, at: Evaluation, mu: float) -> float:
        """What the linear extrapolation in ε leaves: the first-order term, times about εk."""
        first_order = abs(at.part("extrapolation") - (1 - PAIR_LINK) * at.part("meeting"))
        return 0.8 * first_order * at.functional.junction.epsilon * self.wave_number(at.particles, mu)

    def height(self, at: Evaluation) -> float:
        """What the ground state minimises, at ε = 0: E at the target number, or E − μN."""
        uneven = 0.0 if at.tilt is None else float(at.tilt @ (at.numbers - self.populations))
        return at.extrapolated - at.chemical_potential * (at.particles - self.target) - uneven

    def height_of(self, rung: Rung) -> float:
        return rung.energy - rung.chemical_potential * (rung.particles - self.target)

    def glance(self, state: CMPS, junction: Link, mu: float) -> Evaluation:
        """The state as it is, without projection."""
        return self.functional(state, junction, Ensemble(chemical_potential=mu, target=self.target), TIGHT)(state)

    def remeasure(self, rung: Rung) -> Measured:
        junction = Link(rung.epsilon)
        ensemble = Ensemble(chemical_potential=rung.chemical_potential, target=self.target)
        functional = self.functional(rung.state, junction, ensemble, TIGHT)
        return self.measure(functional(rung.state), rung.status, rung.residual)

    def memory(self, state: CMPS) -> float:
        """|Tr e^{LT} − 1|: what is left of the correlations after one turn, about e^{−L/ξ} for each slow mode."""
        one, plain = np.ones(1), with_fields(state, B=np.eye(state.bond_dim))
        propagator = self.engine.with_cutoff(_ROUGH)(plain, one, split=is_real(plain))
        return float(abs(propagator.exponential.trace(boundary(plain, one))[0] - 1))

    def _link(self, at: Evaluation) -> _Scattering:
        none = _Scattering(np.zeros(len(self.traits.model.kinds)))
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
        mixes = self.traits.circulates and self.traits.near_half_flux
        rich = at.state.bond_dim > MIN_DIM_FOR_BARS  # a smaller B cannot follow the link on its own
        curved = mixes * rich * abs(wider.extrapolated - own.extrapolated) / 3
        scattering = wider.species_currents[0] - own.species_currents[0]
        return _Scattering(scattering, abs(bulk - at.currents[0]), abs(bulk - twist), curved)

    def measure(self, rough: Evaluation, status: Status, residual: float) -> Measured:
        mu, functional = rough.chemical_potential, rough.functional
        if self.exact:
            at, mu = projected(functional, rough.state, self.exact)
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
