"""All that the search knows of a Hamiltonian, derived once from its terms.

The terms are first brought to one form, so that an operator has the same traits however it was written.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .mixtures import couplings
from .model import BARRIER, KINETIC, NUMBER, Model, of_species
from .operators import Factor, Operator, Term, terms_of

_MOMENTUM = Term("bulk", Factor(0, 1), Factor(1))
_ROUNDING = 1e-12
_SAMPLING = 1e-4  # of its largest value: more than the polynomials of a repulsive force can dip below zero
_PER_HEALING_LENGTH = 25.0  # a dense gas meets a link as one body, so its error lacks the 1/N of a thin one
_SAMPLES = 2**12
_NEAR_HALF = 0.3
_HARMONICS = 256  # a ring's symmetry is read off so many
_MOST_FERMIONS, _SPARE_WAVES = 500, 48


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
    _harmonics: dict[int, float] = attrs.field(factory=dict, init=False)
    _gaps: dict[int, float] = attrs.field(factory=dict, init=False)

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
        even = model.start + model.length * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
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

    def harmonics(self, turns: Array) -> Array:
        """∫ V e^{2πi·turns·x/L} dx, with the point barriers."""
        q, total = 2j * np.pi * turns[:, None] / self.length, np.zeros(len(turns), complex)
        for term, coefficient in terms_of(self.model.operator).items():
            if term._replace(at=0.0) == BARRIER:
                total += coefficient * np.exp(q[:, 0] * term.at)
            elif term.profile is not None and term._replace(profile=None) == NUMBER:
                cuts = np.union1d(term.profile.on(0, self.length, True)[1], np.linspace(0, self.length, 1025))
                nodes, weights = np.polynomial.legendre.leggauss(6)
                x = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
                total += coefficient * np.exp(q * x) @ (term.profile(x) * np.outer(np.diff(cuts) / 2, weights).ravel())
        return total

    def harmonic(self, turns: int) -> float:
        """The size of one of these."""
        if turns not in self._harmonics:
            self._harmonics[turns] = abs(self.harmonics(np.array([turns]))[0])
        return self._harmonics[turns]

    def reflection(self, fermions: int) -> float:
        """The strength of the point barrier that scatters across a sea of so many fermions as the whole potential does.

        That is a `harmonic`, unless a smooth, high potential scatters far more in several steps.
        """
        if fermions not in self._gaps:
            smooth = self.model.profiles and self.circulates and fermions <= _MOST_FERMIONS
            self._gaps[fermions] = self._gap(fermions) if smooth else 0.0
        return max(self.harmonic(fermions), self._gaps[fermions])

    def _gap(self, fermions: int) -> float:
        """L/2 times the gap above so many free fermions, at the twist where only the potential opens it."""
        from scipy import linalg

        size = 3 * fermions // 2 + _SPARE_WAVES
        waves = 2 * np.pi * (np.arange(size) - size // 2 + fermions % 2 / 2) / self.length
        H = linalg.toeplitz(self.harmonics(np.arange(size)) / self.length) + np.diag(self.kinetic * waves**2)
        return float(np.diff(linalg.eigvalsh(H, subset_by_index=(fermions - 1, fermions)))[0] * self.length / 2)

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
        sizes = np.abs(self.harmonics(turns))
        return bool(round(particles) % np.gcd.reduce(turns[sizes > 1e-7 * sizes.max()], initial=0).clip(1))


def _shifted(operator: Operator, momenta: list[float]) -> Operator:
    """With ∂ψ → ∂ψ + i·momentum·ψ for each species. What then cancels to within rounding is dropped."""

    def pieces(factor: Factor) -> list[tuple[Factor, complex]]:
        shift = [(factor.underived, 1j * momenta[factor.kinds[-1]])] if factor.derivatives else []
        return [(factor, 1), *shift]

    parts: dict[Term, list[complex]] = {}
    for term, coefficient in terms_of(operator).items():
        for bra, left in pieces(term.bra):
            for ket, right in pieces(term.ket):
                parts.setdefault(term._replace(bra=bra, ket=ket), []).append(coefficient * left.conjugate() * right)
    terms = []
    for term, values in parts.items():
        total, noise = sum(values), _ROUNDING * sum(map(abs, values))
        terms.append((term, complex(*(part * (abs(part) > noise) for part in (total.real, total.imag)))))
    return Operator(terms)


def _vanishes(term: Term, coefficient: complex) -> bool:
    """∫∂(ψ†ψ) is zero. So is a repulsion of several particles at one point, which their wave function can dodge."""
    term = of_species(term, 0)
    if term in (_MOMENTUM, _MOMENTUM.adjoint):
        return not coefficient.imag
    contact = term.place == "junction" and term.bra == term.ket == Factor(term.ket.fields)
    return contact and term.ket.fields > 1 and coefficient.real > 0


def require_counted(model: Model) -> None:
    """Refuse a term that the limit ε → 0 would take out of the energy, but not out of the state's measurements."""
    for term in model.junction_terms:
        if _vanishes(term, model.coefficient(term)):
            raise InputError(
                f"the term {term} does nothing, as the particles dodge a repulsion at a single point at no cost; "
                "leave it out, or give it a width, as in bulk(profile(w) * psi.dag**2 * psi**2)"
            )


def _reduced(model: Model, flux: float) -> float:
    """Whole quanta are a change of gauge, and so is any flux where the ring is not closed."""
    return 0.0 if model.has_wall or model.infinite else round(flux - round(flux), 13) + 0.0


def _of_mixture(model: Model, written: Array) -> Traits:
    fluxes = [_reduced(model, flux) for flux in (model.fluxes + written).tolist()]
    species = tuple(each._replace(flux=flux, twist=0.0) for each, flux in zip(model.species, fluxes, strict=True))
    return Traits(attrs.evolve(model, species=species, flux=0.0), 0.0 - written)


def traits_of(model: Model, *, limit: bool = True, boost: bool = True) -> Traits:
    """Without `limit`, the terms that only a finite ε keeps alive stay. Without `boost`, no gas is brought to rest."""
    x = model.start + model.length * (np.arange(_SAMPLES if model.profiles else 1) + 0.5) / _SAMPLES
    momenta = [
        -float(
            (model.local(of_species(_MOMENTUM, kind), x).imag / model.local(of_species(KINETIC, kind), x).real).mean()
        )
        for kind in model.kinds
    ]
    terms = terms_of(_shifted(model.operator, momenta))
    operator = Operator((term, c) for term, c in terms.items() if not (limit and _vanishes(term, c)))
    if model.is_mixture:
        return _of_mixture(attrs.evolve(model, operator=operator), np.array(momenta) * model.length / (2 * math.pi))
    written = momenta[0] * model.length / (2 * math.pi)
    plain = attrs.evolve(model, operator=operator, flux=model.flux + written)
    if not plain.conserves_number:
        return Traits(plain, 0.0 - written)
    flux = _reduced(plain, plain.flux)
    galilean = plain.is_uniform and plain.is_real and all(t == KINETIC for t in terms_of(operator) if t.ket.derivatives)
    if not (boost and galilean):
        return Traits(attrs.evolve(plain, flux=flux), 0.0 - written)
    moving = Operator([(NUMBER, plain.kinetic * (2 * math.pi * flux / model.length) ** 2)])
    return Traits(attrs.evolve(plain, operator=operator + moving, flux=0.0), flux - written, flux)
