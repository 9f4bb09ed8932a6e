"""Expectation values of a user's operators."""

from __future__ import annotations

import reprlib

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._method.probe import Local, Probe
from .._method.species import is_fermi, names_of
from .._model.model import Model, in_numbers, indexed
from .._model.operators import Factor, Operator, Term, terms_of
from .._model.sampling import Sampled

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

    def _group(self, probe: Probe, place: Term, terms: Local) -> Array | complex:
        profile = place.profile
        if place.force is not None:
            return terms[0][2] * probe.pair_energy(place)
        if self._x is not None:
            return probe.local(terms, self._x) * (
                1 if profile is None else profile(self._x.ravel()).reshape(self._x.shape)
            )
        if place.place == "junction":
            return probe.local(terms, np.array(place.at))
        return probe.integral(terms, profile if isinstance(profile, Sampled) else None) if place.place else terms[0][2]

    def __call__(self, probe: Probe) -> Array:
        total = np.zeros(() if self._x is None else self._x.shape, complex)
        for (place, charge), terms in self._groups.items():
            if not (charge and probe.exact_number):
                total += self._group(probe, place, terms)
        return total.real if self._real else total
