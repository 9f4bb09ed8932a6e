"""All that the search knows of a Hamiltonian, derived once from its terms."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .mixtures import couplings
from .model import BARRIER, NUMBER, Model, of_species
from .operators import Factor, Term, terms_of
from .scattering import Scattering

_SAMPLING = 1e-4  # of its largest value: more than the polynomials of a repulsive force can dip below zero
_PER_HEALING_LENGTH = 25.0  # a dense gas meets a link as one body, so its error lacks the 1/N of a thin one
SAMPLES = 2**12
_NEAR_HALF = 0.3
_HARMONICS = 256  # a ring's symmetry is read off so many


class Barrier(NamedTuple):
    """U ψ†ψ at one position. A wall has U = ∞."""

    at: float
    height: float


@attrs.frozen(slots=False, eq=False)
class Traits:
    """`model` is the Hamiltonian in its one form. Its states, with `split` added to their bulk flux, are those of the
    Hamiltonian as it was written. `boost` is the flux that a Galilean gas was spared: it is solved at rest.
    A mixture has a `split` for each species.
    """

    model: Model
    split: Any = 0.0
    boost: float = 0.0

    @property
    def length(self) -> float:
        return self.model.length

    @property
    def flux(self) -> float:
        """The whole flux, in [−½, ½] where a gauge change allows that. Zero behind a wall."""
        return self.model.flux + self.boost

    @property
    def near_half_flux(self) -> bool:
        """Whether the next winding of some species is close enough to matter to a single state."""
        return bool(np.abs(self.model.fluxes + self.boost).max() > _NEAR_HALF)

    @functools.cached_property
    def kinetic(self) -> float:
        """κ = 1/2m."""
        return self.model.kinetic

    @functools.cached_property
    def conserves_number(self) -> bool:
        return self.model.conserves_number

    @functools.cached_property
    def time_reversal(self) -> bool:
        """Whether it is a symmetry, apart from the flux."""
        return self.model.is_real

    @functools.cached_property
    def uniform(self) -> bool:
        return self.model.is_uniform

    @functools.cached_property
    def needs_envelope(self) -> bool:
        return self.model.needs_envelope

    @functools.cached_property
    def barriers(self) -> tuple[Barrier, ...]:
        """One for each junction, the highest first."""
        walls = {term.at for term in terms_of(self.model.operator) if term.place == "wall"}
        heights = {
            at: math.inf
            if at in walls
            else max(
                (self.model.coefficient(of_species(BARRIER, kind)._replace(at=at)) for kind in self.model.kinds),
                key=abs,
            )
            for at in self.model.junctions
        }
        return tuple(Barrier(at, heights[at]) for at in sorted(heights, key=lambda at: -abs(heights[at])))

    @property
    def walled(self) -> bool:
        return any(barrier.height == math.inf for barrier in self.barriers)

    @property
    def circulates(self) -> bool:
        """Whether the gas has windings: it is one species on a ring, keeps its particles, and no wall stops them."""
        return self.conserves_number and not (self.walled or self.model.is_mixture or self.model.infinite)

    @property
    def free_split(self) -> bool:
        """Whether a complex state gains by choosing its bulk flux. One uniform species has its whole flux there."""
        if self.model.is_mixture:
            return not (self.walled or self.model.infinite)
        return self.circulates and not self.uniform

    @functools.cached_property
    def unresolved(self) -> bool:
        """Whether a junction has a term whose limit ε → 0 the link does not give."""
        return any(term.ket.derivatives or term.ket.particles > 1 for term in self.model.junction_terms)

    @functools.cached_property
    def positions(self) -> Array:
        """Points over one length that show every profile."""
        model = self.model
        even = model.start + model.length * (np.arange(SAMPLES) + 0.5) / SAMPLES
        return np.unique(np.concatenate([even, *(profile.points for profile in model.profiles)]))

    @functools.cached_property
    def potential(self) -> Array:
        """V at the `positions`, as the mean over the species."""
        return np.mean(
            [self.model.local(of_species(NUMBER, kind), self.positions).real for kind in self.model.kinds], 0
        )

    @functools.cached_property
    def floor(self) -> float:
        """The lowest potential."""
        if self.needs_envelope:
            return float(self.potential.min())
        return min(self.model.coefficient(of_species(NUMBER, kind)) for kind in self.model.kinds)

    @functools.cached_property
    def ceiling(self) -> float:
        """The highest potential."""
        return float(self.potential.max()) if self.needs_envelope else self.floor

    @functools.cached_property
    def attractive(self) -> bool:
        """Whether a force attracts, so that parts with fewer and with more particles may together lie below E(N)."""
        model, x = self.model, self.positions if self.needs_envelope else np.zeros(1)
        forces = [] if (force := model.force) is None else [force.values]
        if not model.is_mixture:  # one that its contact forces would collapse is refused beforehand
            orders = {term.ket.particles for term in terms_of(model.operator)} - {0, 1}
            forces += [model.local(Term("bulk", Factor(k), Factor(k)), x).real for k in orders]
        return not model.has_core and any(values.min() < -_SAMPLING * values.max() for values in forces)

    def healing_rate(self, mu: float) -> float:
        """The inverse healing length at a chemical potential, scaled to be the density in a Tonks gas."""
        return math.sqrt(abs(mu - self.floor) / self.kinetic) / math.pi

    def wave_number(self, density: float, mu: float) -> float:
        """The inverse of the shortest length at a junction.

        That is the spacing, or in a dense gas a share of the healing length, or the size of a state bound to a well
        or of a bound pair, or the depth to which the gas enters the potential.
        """
        own = min(density, _PER_HEALING_LENGTH * max(self.healing_rate(mu), 1 / self.length))
        under = self.healing_rate(self.ceiling)
        if self.model.is_mixture:
            under = max(under, -couplings(self.model).min() / self.kinetic)
        return max(own, under, 1 / self.length, *(-barrier.height / self.kinetic for barrier in self.barriers))

    def reflection(self, particles: float) -> float:
        """The amplitude that the barriers and the potential would reflect at the Fermi edge, if all were at a point."""
        area = sum(abs(barrier.height) for barrier in self.barriers)
        if self.model.profiles:
            area += float(np.trapezoid(np.abs(self.potential - np.median(self.potential)), self.positions))
        return 1 / math.hypot(1, 2 * math.pi * self.kinetic * particles / self.length / area) if area else 0.0

    def least_product_energy(self, particles: float) -> float:
        """A bound below the energy of every product state, or −∞ where the terms give none at a glance."""
        terms, pairs = dict(terms_of(self.model.operator)), Term("bulk", Factor(2), Factor(2))
        if self.model.has_core:
            return math.inf
        others = [(term, c) for term, c in terms.items() if term != NUMBER and term.force is None]
        if self.needs_envelope or not all(term.bra == term.ket and c.real > 0 for term, c in others):
            return -math.inf
        contact, far = self.model.coefficient(pairs), 0.0
        if (force := self.model.force) is not None:  # unless a ripple can gain, the even density is the best
            harmonics = force.transform(2 * np.pi / self.length * np.arange(_HARMONICS), force.reach)
            far = harmonics[0] / self.length if (harmonics[1:] >= -2 * contact).all() else force.values.min()
        return float(particles * (self.floor + (contact / self.length + far / 2) * (particles - 1)))

    def circulation(self, current: float, particles: float) -> float:
        """The flux at which a uniform gas carries this current: I = −4πκNΩ/L²."""
        return -current * self.length**2 / (4 * math.pi * self.kinetic * max(particles, 1.0))

    def carried_current(self, particles: float) -> float:
        """That of the `boost`."""
        return -4 * math.pi * self.kinetic * particles * self.boost / self.length**2

    def carried_energy(self, particles: float) -> float:
        """That of the `boost`, which the model holds as a constant potential."""
        return -math.pi * self.boost * self.carried_current(particles)

    @functools.cached_property
    def scattering(self) -> Scattering:
        return Scattering(self.model, self.circulates)

    def levels_cross(self, particles: float) -> bool:
        """Whether two windings of N particles are ground states that nothing mixes.

        That takes half a flux quantum, and a symmetry under a shift by L/m that forbids a change of momentum by N.
        """
        if not (self.circulates and self.time_reversal and abs(self.flux) == 0.5):
            return False
        if self.uniform:
            return True
        terms = terms_of(self.model.operator)
        varying = [t._replace(at=0.0, profile=None) for t in terms if t.profile is not None or t.is_point]
        if not set(varying) <= {BARRIER, NUMBER}:
            return False
        turns = np.arange(1, _HARMONICS + 1)
        sizes = np.abs(self.scattering.harmonics(turns))
        return bool(round(particles) % np.gcd.reduce(turns[sizes > 1e-7 * sizes.max()], initial=0).clip(1))
