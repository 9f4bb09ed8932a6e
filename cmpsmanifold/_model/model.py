"""A Hamiltonian as the core sees it: checked terms, a length and a flux."""

from __future__ import annotations

from typing import Protocol

import attrs

from .._base import checks
from .._base.errors import InputError
from .operators import WALL, Factor, Operator, Term, terms_of

KINETIC = Term("bulk", Factor(0, 1), Factor(0, 1))
NUMBER = Term("bulk", Factor(1), Factor(1))
BARRIER = Term("junction", Factor(1), Factor(1))

_EXTREME = 1e60


class Hamiltonian(Protocol):
    """What a Hamiltonian plugin provides. It may also have a `flux`, in flux quanta."""

    @property
    def length(self) -> float:
        """The circumference of the ring."""

    def terms(self) -> Operator:
        """The Hamiltonian, as a sum of `bulk(...)`, `junction(...)` and `wall()`."""


@attrs.frozen
class Model:
    """The numbers that define a Hamiltonian. Results keep these, so that they outlive the plugin."""

    operator: Operator
    length: float
    flux: float = 0.0

    def terms(self) -> Operator:
        return self.operator

    def coefficient(self, term: Term) -> float:
        """The coefficient of a Hermitian term."""
        return terms_of(self.operator).get(term, 0j).real

    @property
    def conserves_number(self) -> bool:
        return all(term.bra.particles == term.ket.particles for term in terms_of(self.operator))

    @property
    def has_wall(self) -> bool:
        return WALL in terms_of(self.operator)

    @property
    def is_uniform(self) -> bool:
        """Whether nothing singles out the junction."""
        return all(term.place == "bulk" for term in terms_of(self.operator))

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


def model_of(hamiltonian: Hamiltonian) -> Model:
    """Check a Hamiltonian, and take its numbers."""
    if isinstance(hamiltonian, Model):
        return hamiltonian
    if isinstance(hamiltonian, type) or not callable(getattr(hamiltonian, "terms", None)):
        raise InputError(
            f"{hamiltonian!r} is not a Hamiltonian; make one with cmpsmanifold.hamiltonian(name, ...), "
            "or pass an object with a length and a terms() method"
        )
    name = type(hamiltonian).__name__
    length = checks.positive("length", getattr(hamiltonian, "length", None))
    if not 1 / _EXTREME < length < _EXTREME:
        raise InputError(f"length {length:g} is past the limits of 1e-60 and 1e60; choose another length unit")
    flux = checks.finite("flux", getattr(hamiltonian, "flux", 0.0))
    operator = hamiltonian.terms()
    if not isinstance(operator, Operator):
        raise InputError(f"{name}.terms() must return an Operator, such as bulk(...), not {operator!r}")
    terms = terms_of(operator)
    for term, coefficient in terms.items():
        if not term.place:
            raise InputError(f"{name} has the term {term} without a place; wrap it in bulk(...) or junction(...)")
        partner = terms.get(Term(term.place, term.ket, term.bra), 0j)
        if abs(partner.conjugate() - coefficient) > 1e-12 * abs(coefficient):
            raise InputError(f"{name} is not Hermitian: the term {term} lacks its adjoint; add the term's .dag")
    model = Model(operator, length, flux)
    if model.coefficient(KINETIC) <= 0:
        raise InputError(f"{name} has no positive kinetic energy; add bulk(dpsi.dag * dpsi)")
    return model
