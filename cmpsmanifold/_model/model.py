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
from .operators import Factor, Operator, Term, terms_of
from .sampling import Sampled, sampled

KINETIC = Term("bulk", Factor(0, 1), Factor(0, 1))
NUMBER = Term("bulk", Factor(1), Factor(1))
BARRIER = Term("junction", Factor(1), Factor(1))

_EXTREME = 1e60
_SAME = 1e-12  # of the length: junctions this close are one


class Hamiltonian(Protocol):
    """What a Hamiltonian plugin provides. It may also have a `flux`, in flux quanta."""

    @property
    def length(self) -> float:
        """The circumference of the ring, or infinity for a gas on the line that a potential traps."""

    def terms(self) -> Operator:
        """The Hamiltonian, as a sum of `bulk(...)`, `junction(...)` and `wall()`."""


@attrs.frozen
class Model:
    """The numbers that define a Hamiltonian. Results keep these, so that they outlive the plugin.

    A trap is solved inside its `window` (start, stop) of the line, as a ring of that length with a wall at the start.
    Until the particle number has fixed that, its length is infinite and its profiles are not yet sampled.
    """

    operator: Operator
    length: float
    flux: float = 0.0
    window: tuple[float, float] | None = None

    def terms(self) -> Operator:
        return self.operator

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
        """The coefficient κ of the kinetic energy, or its mean where it varies."""
        if not any(term.profile and term.ket.derivatives for term in terms_of(self.operator)):
            return self.coefficient(KINETIC)
        return float(self.local(KINETIC, self.start + self.length * (np.arange(1024) + 0.5) / 1024).real.mean())

    @property
    def junctions(self) -> list[float]:
        """The positions of all junctions and walls."""
        return sorted({term.at for term in terms_of(self.operator) if term.place != "bulk"})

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
        return all(term.place == "bulk" and term.profile is None for term in terms_of(self.operator))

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


def in_numbers(operator: Operator, length: float, window: tuple[float, float] | None = None) -> Operator:
    """The operator with each profile sampled or, at a junction, evaluated, and with every junction on the ring."""
    start = 0.0 if window is None else window[0]
    sample = functools.cache(lambda profile: sampled(profile, start, start + length, periodic=window is None))
    terms: list[tuple[Term, complex]] = []
    for term, coefficient in terms_of(operator).items():
        if term.place in ("junction", "wall"):
            if window is None and not 0 <= term.at <= length * (1 + _SAME):
                raise InputError(
                    f"{term} lies outside the ring, whose positions run from 0 to its length {length:g}; "
                    f"the same point on the ring is at={term.at % length:g}"
                )
            near = [start, *(other.at for other, _ in terms if other.place != "bulk")]
            same = (x for x in near if abs((term.at - x + length / 2) % length - length / 2) <= _SAME * length)
            term = term._replace(at=next(same, term.at))
            if term.profile is not None:
                coefficient *= sample(term.profile)(np.array([term.at]))[0]
                term = term._replace(profile=None)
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
        if abs(terms.get(term.adjoint, 0j).conjugate() - coefficient) > 1e-12 * abs(coefficient):
            raise InputError(f"{name} is not Hermitian: the term {term} lacks its adjoint; add the term's .dag")
    kinetic = model.local(KINETIC, x).real
    if kinetic.max() <= 0:
        raise InputError(f"{name} has no positive kinetic energy; add bulk(dpsi.dag * dpsi)")
    if kinetic.min() <= 0:
        raise InputError(f"{name} has no positive kinetic energy at x = {x[kinetic.argmin()]:.6g}; raise its profile")
    return model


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
    if length < math.inf:
        return checked(Model(in_numbers(operator, length), length, flux), name)
    if not any(term.profile is not None and term._replace(profile=None) == NUMBER for term in terms_of(operator)):
        raise InputError(f"{name} has an infinite length, but no potential to trap the gas; give a finite length")
    return checked(Model(operator, length), name)
