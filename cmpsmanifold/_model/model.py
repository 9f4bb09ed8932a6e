"""A Hamiltonian as the core sees it: checked terms, a length and a flux."""

from __future__ import annotations

import functools
import math
from typing import Protocol

import attrs
import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import InputError
from .forces import Force, sampled_force
from .operators import MIXED_NAMES, Factor, Operator, Term, terms_of
from .sampling import Sampled, sampled
from .species import MOST_SPECIES, Species

KINETIC = Term("bulk", Factor(0, 1), Factor(0, 1))
NUMBER = Term("bulk", Factor(1), Factor(1))
BARRIER = Term("junction", Factor(1), Factor(1))
CONTACT = Term("bulk", Factor(2), Factor(2))
CORE = Term("core", Factor(2), Factor(2))

_EXTREME = 1e60
_SAME = 1e-12  # of the length: junctions this close are one


def of_species(term: Term, *kinds: int) -> Term:
    """The same term of the species with these indices: one for all its operators, or one for each."""
    return term._replace(bra=term.bra.of(*kinds), ket=term.ket.of(*kinds))


class Hamiltonian(Protocol):
    """What a Hamiltonian plugin provides. It may also have a `flux`, in flux quanta."""

    @property
    def length(self) -> float:
        """The circumference of the ring, or infinity for a gas on the line: uniform, or trapped by a potential."""

    def terms(self) -> Operator:
        """The Hamiltonian, as a sum of `bulk(...)`, `junction(...)`, `wall()` and `pair(w)`."""


@attrs.frozen
class Model:
    """The numbers that define a Hamiltonian. Results keep these, so that they outlive the plugin.

    A trap is solved inside its `window` (start, stop) of the line, as a ring of that length with a wall at the start.
    Until the particle number has fixed that, its length is infinite and its profiles are not yet sampled.

    The uniform line is `infinite`. It is solved as a ring far longer than its correlations, with B = 1.

    `species` is empty for plain `psi`. A single one has its own flux and its twist in `flux`, and plain terms.
    """

    operator: Operator
    length: float
    flux: float = 0.0
    window: tuple[float, float] | None = None
    species: tuple[Species, ...] = ()
    infinite: bool = False

    def terms(self) -> Operator:
        return self.operator

    @property
    def kinds(self) -> range:
        """The indices of the species."""
        return range(max(len(self.species), 1))

    @property
    def is_mixture(self) -> bool:
        return len(self.species) > 1

    @property
    def fluxes(self) -> Array:
        """The whole flux of each species, with a fermion's twist."""
        return self.flux + np.array([each.flux + each.twist for each in self.species] if self.is_mixture else [0.0])

    @property
    def twists(self) -> Array:
        """The part of each of the `fluxes` that makes up for a fermion's sign."""
        return np.array([each.twist for each in self.species] or [0.0])

    @property
    def has_core(self) -> bool:
        return any(term.place == "core" for term in terms_of(self.operator))

    @property
    def force(self) -> Force | None:
        """The sum of the forces between pairs, if there are any."""
        terms = tuple((term.force, c.real) for term, c in terms_of(self.operator).items() if term.force is not None)
        return Force(terms, self.length, self.reach) if terms else None

    @property
    def reach(self) -> float:
        return _reach(self.length, self.window)

    @property
    def start(self) -> float:
        """Positions run from here over one length."""
        return 0.0 if self.window is None else self.window[0]

    def coefficient(self, term: Term) -> float:
        """The coefficient of a Hermitian term."""
        return terms_of(self.operator).get(term, 0j).real

    def local(self, term: Term, x: Array) -> Array:
        """The coefficient of a bulk term at these positions, with all its profiles."""
        total = np.zeros(len(x), complex)
        for other, coefficient in terms_of(self.operator).items():
            if other._replace(profile=None) == term:
                total += coefficient * (1 if other.profile is None else other.profile(x))
        return total

    @property
    def kinetic(self) -> float:
        """The coefficient κ of the kinetic energy, or its mean where it varies. That of the lightest species."""
        if not any(term.profile and term.ket.derivatives for term in terms_of(self.operator)):
            return max(self.coefficient(of_species(KINETIC, kind)) for kind in self.kinds)
        return float(self.local(KINETIC, self.start + self.length * (np.arange(1024) + 0.5) / 1024).real.mean())

    @property
    def junctions(self) -> list[float]:
        """The positions of all junctions and walls."""
        return sorted({term.at for term in terms_of(self.operator) if term.is_point})

    @property
    def junction_terms(self) -> set[Term]:
        return {term for term in terms_of(self.operator) if term.place == "junction"}

    def distance(self, x: float, y: float) -> float:
        """The shorter way round."""
        return abs((x - y + self.length / 2) % self.length - self.length / 2)

    @property
    def profiles(self) -> list[Sampled]:
        found = dict.fromkeys(term.profile for term in terms_of(self.operator))
        return [profile for profile in found if isinstance(profile, Sampled)]

    @property
    def conserves_number(self) -> bool:
        return all(term.bra.particles == term.ket.particles for term in terms_of(self.operator))

    @property
    def has_wall(self) -> bool:
        return any(term.place == "wall" for term in terms_of(self.operator))

    @property
    def is_uniform(self) -> bool:
        """Whether nothing singles out a position."""
        return not any(term.is_point or term.profile is not None for term in terms_of(self.operator))

    @property
    def needs_envelope(self) -> bool:
        """Whether anything singles out another position than x = 0, which no uniform state can follow."""
        return any(term.at or term.profile is not None for term in terms_of(self.operator))

    @property
    def is_real(self) -> bool:
        """Whether time reversal is a symmetry, apart from the flux."""
        return not any(coefficient.imag for coefficient in terms_of(self.operator).values())

    def require_conservation(self) -> None:
        for term in terms_of(self.operator):
            if term.bra.particles != term.ket.particles:
                raise InputError(
                    f"exactly N particles needs a Hamiltonian that conserves N, and the term {term} does not; "
                    "give mean_particles or chemical_potential instead"
                )


def _reach(length: float, window: tuple[float, float] | None) -> float:
    """The largest distance between two particles."""
    return length / 2 if window is None else length


def in_numbers(operator: Operator, length: float, window: tuple[float, float] | None = None) -> Operator:
    """The operator with each function sampled or, at a junction, evaluated, and with every junction on the ring."""
    start = 0.0 if window is None else window[0]
    sample = functools.cache(lambda profile: sampled(profile, start, start + length, periodic=window is None))
    terms: list[tuple[Term, complex]] = []
    for term, coefficient in terms_of(operator).items():
        if term.is_point:
            if window is None and not 0 <= term.at <= length * (1 + _SAME):
                raise InputError(
                    f"{term} lies outside the ring, whose positions run from 0 to its length {length:g}; "
                    f"the same point on the ring is at={term.at % length:g}"
                )
            near = [start, *(other.at for other, _ in terms if other.is_point)]
            same = (x for x in near if abs((term.at - x + length / 2) % length - length / 2) <= _SAME * length)
            term = term._replace(at=next(same, term.at))
            if term.profile is not None:
                coefficient *= sample(term.profile)(np.array([term.at]))[0]
                term = term._replace(profile=None)
        elif term.force is not None:
            term = term._replace(force=(force := sampled_force(term.force, _reach(length, window))))
            coefficient *= force.coefficients.any()
        elif term.profile is not None:
            term = term._replace(profile=(numbers := sample(term.profile)))
            if (constant := numbers.constant) is not None:
                term, coefficient = term._replace(profile=None), coefficient * constant
        terms.append((term, coefficient))
    return Operator(terms)


def checked(model: Model, name: str) -> Model:
    """Refuse a model that is not Hermitian, or that lacks a kinetic energy."""
    x = np.concatenate([[model.start], *(profile.points for profile in model.profiles)])
    terms = terms_of(model.operator)
    for term, coefficient in terms.items():
        if term.force is not None and coefficient.imag:
            raise InputError(f"{name} is not Hermitian: {term} has the coefficient {coefficient}; make it real")
        if abs(terms.get(term.adjoint, 0j).conjugate() - coefficient) > 1e-12 * abs(coefficient):
            raise InputError(f"{name} is not Hermitian: the term {term} lacks its adjoint; add the term's .dag")
        if term.place == "core" and not coefficient.real > 0:
            raise InputError(f"{name} has an infinite attraction, and so no ground state; make it finite")
    for kind in model.kinds:
        kinetic = model.local(of_species(KINETIC, kind), x).real
        lack = f"{name} has no positive kinetic energy" + (f" of {model.species[kind].name!r}" if model.species else "")
        if kinetic.max() <= 0:
            raise InputError(f"{lack}; add bulk(dpsi.dag * dpsi){' of that field' * bool(model.species)}")
        if kinetic.min() <= 0:
            raise InputError(f"{lack} at x = {x[kinetic.argmin()]:.6g}; raise its profile")
    return model


def species_of(operator: Operator, name: str) -> tuple[Species, ...]:
    """The named species of an operator, in the order of their first terms."""
    factors = [factor for term in terms_of(operator) for factor in (term.ket, term.bra) if factor.particles]
    species = tuple(dict.fromkeys(kind for factor in factors for kind in factor.species))
    if species and not all(factor.species for factor in factors):
        raise InputError(f"in {name}, {MIXED_NAMES}")
    names = [each.name for each in species]
    if twice := [each for each in names if names.count(each) > 1]:
        raise InputError(f"{name} has two different fields named {twice[0]!r}; make each species once")
    if len(species) > MOST_SPECIES:
        raise InputError(f"{name} has {len(species)} species, past the limit of {MOST_SPECIES}; take fewer")
    return species


def indexed(operator: Operator, species: tuple[Species, ...]) -> Operator:
    """The operator with the index of each species in the place of its record. Every fermion becomes a boson.

    That is right for terms that keep the number of each species, and whose derivatives are those of one species.
    """
    names = [each.name for each in species]

    def index(kind: Species) -> int:
        if kind.name not in names:
            raise checks.unknown("species", kind.name, names)
        return names.index(kind.name)

    def factor(old: Factor) -> Factor:
        kinds = [index(kind) for kind in old.species]
        return old.of(*sorted(kinds[: old.fields]), *kinds[old.fields :]) if kinds else old

    return Operator((t._replace(bra=factor(t.bra), ket=factor(t.ket)), c) for t, c in terms_of(operator).items())


def _require_solvable(term: Term, species: tuple[Species, ...], name: str) -> None:
    bra, ket = sorted(term.bra.species), sorted(term.ket.species)
    if bra != ket and (len(species) > 1 or species[0].fermi):
        raise InputError(
            f"{name} has the term {term}, which changes the number of a species; mixtures and fermions need terms "
            "that keep each number"
        )
    if len({*ket}) > 1 and not (term.is_contact and not term.is_point):
        raise InputError(f"{name} has the term {term}; between species, only n_a n_b in the bulk can be solved")
    if len({*ket}) < len(ket) and ket[0].fermi:
        raise InputError(f"{name} has the term {term}; a p-wave force between like fermions cannot be solved")


def _with_species(operator: Operator, flux: float, name: str) -> tuple[Operator, float, tuple[Species, ...]]:
    """The terms by the index of their species. Fermions gain a hard core, which takes the place of a finite one."""
    if species := species_of(operator, name):
        for term in terms_of(operator):
            _require_solvable(term, species, name)
        pauli = Operator((of_species(CORE, kind), 1) for kind, each in enumerate(species) if each.fermi)
        operator = indexed(operator, species) + pauli
        if len(species) == 1:
            flux, species = flux + species[0].flux, (species[0]._replace(flux=0.0),)
    terms = terms_of(operator)
    cores = {term.ket for term in terms if term.place == "core"}
    finite = {term for term in terms if term.place != "core" and term.is_contact and term.ket in cores}
    return Operator((term, c) for term, c in terms.items() if term not in finite), flux, species


def populated(model: Model, numbers: tuple[float, ...]) -> Model:
    """With the twist that each species of fermions needs at these particle numbers. A ring that is cut needs none."""
    if model.has_wall or model.infinite or not (numbers and any(each.fermi for each in model.species)):
        return model
    twists = [0.5 * (each.fermi and count % 2 == 0) for each, count in zip(model.species, numbers, strict=True)]
    species = tuple(each._replace(twist=twist) for each, twist in zip(model.species, twists, strict=True))
    flux = model.flux if model.is_mixture else model.flux - model.species[0].twist + twists[0]
    return attrs.evolve(model, species=species, flux=flux)


def model_of(hamiltonian: Hamiltonian) -> Model:
    """Check a Hamiltonian, and take its numbers."""
    if isinstance(hamiltonian, Model):
        return hamiltonian
    if isinstance(hamiltonian, type) or not callable(getattr(hamiltonian, "terms", None)):
        raise InputError(
            f"{hamiltonian!r} is not a Hamiltonian; make one with cmpsmanifold.hamiltonian(name, ...), "
            "or pass an object with a length and a terms() method"
        )
    name, length = type(hamiltonian).__name__, getattr(hamiltonian, "length", None)
    if not (isinstance(length, float) and length == math.inf):
        length = checks.positive("length", length)
        if not 1 / _EXTREME < length < _EXTREME:
            raise InputError(f"length {length:g} is past the limits of 1e-60 and 1e60; choose another length unit")
    flux = checks.finite("flux", getattr(hamiltonian, "flux", 0.0))
    operator = hamiltonian.terms()
    if not isinstance(operator, Operator):
        raise InputError(f"{name}.terms() must return an Operator, such as bulk(...), not {operator!r}")
    for term in terms_of(operator):
        if not term.place:
            raise InputError(f"{name} has the term {term} without a place; wrap it in bulk(...) or junction(...)")
    operator, flux, species = _with_species(operator, flux, name)
    if length < math.inf:
        return checked(Model(in_numbers(operator, length), length, flux, species=species), name)
    model = Model(operator, length, species=species)
    potentials = {of_species(NUMBER, kind) for kind in model.kinds}
    holds = model.junctions or any(t.profile and t._replace(profile=None) in potentials for t in terms_of(operator))
    if not (model.is_uniform or holds):
        raise InputError(
            f"{name} has an infinite length, but is not uniform and has no potential to trap the gas; "
            "give a finite length"
        )
    return checked(attrs.evolve(model, infinite=model.is_uniform), name)
