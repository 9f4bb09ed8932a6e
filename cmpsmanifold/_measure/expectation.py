"""Expectation values of a user's operators, and Tan's contact."""

from __future__ import annotations

import functools
import reprlib

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._model.model import KINETIC, Model, in_numbers
from .._model.operators import Factor, Operator, Term, terms_of
from .._model.sampling import Sampled
from .correlations import Local
from .field import Field
from .layout import Points

_CONSTANT = Term("", Factor(), Factor())
_COUPLING = Term("bulk", Factor(2), Factor(2))
_PAIRS: Local = ((Factor(2), Factor(2), 1),)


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


def _positions(field: Field, at: Points) -> Array:
    return field.layout.origin + at.offsets


class Expectation:
    """An operator, checked and sorted, to be measured as a whole or at the positions `x`."""

    def __init__(self, operator: Operator, model: Model, x: Array | None) -> None:
        _require_measurable(operator, placed=x is None)
        self._x, self._real = x, _is_hermitian(operator)
        # Terms go together if they share a place, a profile, and the number of particles that they take away.
        self._groups: dict[tuple[Term, int], Local] = {}
        for term, coefficient in terms_of(in_numbers(operator, model.length, model.window)).items():
            key = term._replace(bra=Factor(), ket=Factor()), term.ket.particles - term.bra.particles
            self._groups[key] = (*self._groups.get(key, ()), (term.bra, term.ket, coefficient))

    def _group(self, field: Field, place: Term, terms: Local) -> Array | complex:
        local, profile = functools.partial(field.local, terms), place.profile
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
                total += self._group(field, place, terms)
        return total.real if self._real else total


def contact(field: Field) -> float:
    """∫ (c/κ)² ⟨ψ†ψ†ψψ⟩ dx, with the coefficients c of the interaction and κ of the kinetic energy."""
    model = field.model
    if not model.profiles:
        return (model.coefficient(_COUPLING) / model.coefficient(KINETIC)) ** 2 * max(field.integral(_PAIRS).real, 0)

    def local(at: Points) -> Array:
        x = _positions(field, at)
        return (model.local(_COUPLING, x).real / model.local(KINETIC, x).real) ** 2 * field.local(_PAIRS, at).real

    return max(float(field.fitted(local, [profile.cuts for profile in model.profiles]).integral()), 0.0)
