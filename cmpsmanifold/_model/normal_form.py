"""A Hamiltonian's terms in one form, so that an operator has the same traits however it was written."""

from __future__ import annotations

import math

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .model import KINETIC, NUMBER, Model, of_species
from .operators import Factor, Operator, Term, terms_of
from .traits import SAMPLES, Traits

_MOMENTUM = Term("bulk", Factor(0, 1), Factor(1))

_ROUNDING = 1e-12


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
    x = model.start + model.length * (np.arange(SAMPLES if model.profiles else 1) + 0.5) / SAMPLES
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
