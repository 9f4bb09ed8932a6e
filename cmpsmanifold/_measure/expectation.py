"""Expectation values of a user's operators, and Tan's contact."""

from __future__ import annotations

import functools
import itertools
import reprlib

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.threads import solver_threads
from .._model.model import CONTACT, CORE, KINETIC, Model, in_numbers, indexed, of_species
from .._model.operators import Factor, Operator, Term, terms_of
from .._model.sampling import Sampled
from .._transfer import Engine
from .._variational.ensembles import Ensemble
from .._variational.forms import Junction
from .._variational.functional import Functional
from .correlations import Local
from .field import Field
from .layout import Points
from .species import Kinds, is_fermi, names_of

_CONSTANT = Term("", Factor(), Factor())


def _is_hermitian(operator: Operator) -> bool:
    terms = terms_of(operator)
    return all(abs(terms.get(term, 0) - c) <= 1e-14 * abs(c) for term, c in terms_of(operator.dag).items())


def _require_measurable(operator: Operator, *, placed: bool) -> None:
    if not isinstance(operator, Operator):
        raise InputError(f"expected an operator, such as bulk(psi.dag * psi), not {reprlib.repr(operator)}")
    for term in terms_of(operator):
        if term.place == "wall":
            raise InputError(f"{term} is a boundary condition and has no expectation value; leave it out")
        if placed and not term.place and term != _CONSTANT:
            raise InputError(f"the term {term} has no place; wrap it in bulk(...) or junction(...), or give x")
        if term.place and not placed:
            raise InputError(f"the term {term} is placed already; leave out x, or pass the operator without a place")


def _keeps_numbers(term: Term) -> bool:
    return sorted(term.bra.kinds) == sorted(term.ket.kinds)


def _of_the_gas(written: Term, model: Model) -> Term:
    """The term with the indices of the model's species, if it can be measured there."""
    factors = [factor for factor in (written.bra, written.ket) if factor.particles]
    if model.is_mixture and not all(factor.species for factor in factors):
        names = ", ".join(map(repr, names_of(model)))
        raise InputError(f"the term {written} has plain psi, and this is a mixture; use field(name) of {names}")
    if not model.species and any(factor.species for factor in factors):
        raise InputError(f"the term {written} has a named field, and this gas has one unnamed species; use plain psi")
    (term,) = terms_of(indexed(Operator([(written, 1)]), model.species))
    for given, factor in ((written.bra, term.bra), (written.ket, term.ket)):
        if factor.particles < 2:
            continue
        for each in given.species:
            if (own := model.species[names_of(model).index(each.name)]).fermi != each.fermi:
                raise InputError(f"the term {written} has the wrong statistics for {each.name!r}; write {own}")
        if factor.derivatives and (len({*factor.kinds}) > 1 or is_fermi(model, factor.kinds[0])):
            raise InputError(
                f"the term {written} has a derivative where two species, or two like fermions, meet, and the state "
                "does not resolve that; measure g2 at short distances instead"
            )
    if term.place == "core" and not model.coefficient(term):
        raise InputError(f"{written} is infinite in a gas without that hard core; give a finite coefficient")
    if model.infinite and term.profile is not None:
        raise InputError(f"the infinite line is uniform, so the term {written} needs no profile; leave it out")
    return term


def _positions(field: Field, at: Points) -> Array:
    return field.layout.origin + at.offsets


def _between_pairs(field: Field, term: Term) -> float:
    """⟨Σ w(r)⟩, as the solver measures it."""
    model = field.model
    others = [(other, c) for other, c in terms_of(model.operator).items() if other.force is None]
    pushed = attrs.evolve(model, operator=Operator([*others, (term, 1)]))
    functional = Functional(
        pushed, Junction(field.epsilon or field.length), Ensemble(projection=field.projection), Engine()
    )
    with solver_threads():
        return functional(field.state).part("pair") / (field.length if model.infinite else 1)


class Expectation:
    """An operator, checked and sorted, to be measured as a whole or at the positions `x`."""

    def __init__(self, operator: Operator, model: Model, x: Array | None) -> None:
        _require_measurable(operator, placed=x is None)
        self._x, self._real = x, _is_hermitian(operator)
        # Terms go together if they share a place, a profile, and the number of particles that they take away.
        self._groups: dict[tuple[Term, int], Local] = {}
        operator = Operator((_of_the_gas(term, model), c) for term, c in terms_of(operator).items())
        if model.infinite:  # every point is alike
            operator = Operator((term._replace(at=0.0), c) for term, c in terms_of(operator).items())
        operator = in_numbers(operator, model.length, model.window)
        # Such a state may give ψ a phase, which the gas does not have.
        conserved = model.is_mixture or is_fermi(model, 0) or (model.infinite and model.conserves_number)
        for term, coefficient in terms_of(operator).items():
            if term.place == "core" or (conserved and not _keeps_numbers(term)):
                continue
            key = term._replace(bra=Factor(), ket=Factor()), term.ket.particles - term.bra.particles
            self._groups[key] = (*self._groups.get(key, ()), (term.bra, term.ket, coefficient))

    def _group(self, field: Field, place: Term, terms: Local) -> Array | complex:
        local, profile = functools.partial(field.local, terms), place.profile
        if place.force is not None:
            return terms[0][2] * _between_pairs(field, place)
        if self._x is not None and profile is None:
            return field.around(local, self._x)
        if self._x is not None and profile is not None:
            return field.around(local, self._x) * profile(self._x.ravel()).reshape(self._x.shape)
        if place.place == "junction":
            return field.around(local, np.array(place.at))
        if isinstance(profile, Sampled):
            return field.fitted(lambda at: local(at) * profile(_positions(field, at)), [profile.cuts]).integral()
        return field.integral(terms) if place.place else terms[0][2]

    def __call__(self, field: Field) -> Array:
        total = np.zeros(() if self._x is None else self._x.shape, complex)
        for (place, charge), terms in self._groups.items():
            if not (charge and field.projected):
                total += self._group(field, place, field.meeting(terms))
        return total.real if self._real else total


def _contact(field: Field, a: int, b: int) -> float:
    """∫ (g/(κ_a + κ_b))² ⟨ψ_a†ψ_b†ψ_bψ_a⟩ dx, where two particles feel g δ(r) and κ is the kinetic coefficient.

    A hard core is held by c = 4κ/ε, whose contact is lower by the share 6κn/c. That is made up for in one species.
    """
    model, term = field.model, of_species(CONTACT, a, b)
    pairs: Local = ((term.bra, term.ket, 1),)
    if a == b and is_fermi(model, a):
        return 0.0
    hard = bool(model.coefficient(of_species(CORE, a, b)))
    own = hard and not model.is_mixture

    def weight(x: Array) -> Array:
        kinetic = sum(model.local(of_species(KINETIC, kind), x).real for kind in (a, b)) / (2 if a == b else 1)
        core = Junction(field.epsilon).core(kinetic if model.is_mixture else model.kinetic) if hard else 0.0
        return ((core + model.local(term, x).real * field.middle(a, b)) / kinetic) ** 2

    def local(at: Points) -> Array:
        values = weight(_positions(field, at)) * field.local(pairs, at).real
        return values * (1 + 6 * field.density(at) / Junction(field.epsilon).core(1.0) if own else 1)

    if model.profiles or (own and not model.infinite):
        return float(field.fitted(local, [profile.cuts for profile in model.profiles]).integral())
    if model.infinite:
        return float(field.around(local, np.zeros(1))[0])
    return float(weight(np.zeros(1))[0]) * field.integral(pairs).real


def contact(field: Field, first: Kinds, second: Kinds) -> float:
    """The part of the 1/k⁴ tail of the `first` species that comes from meeting the `second`."""
    return sum(max(_contact(field, *sorted(pair)), 0.0) for pair in itertools.product(first, second))
