"""The contact forces of a mixture, and whether a gas withstands its attractions."""

from __future__ import annotations

import itertools
import math

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .forces import Force
from .model import CONTACT, CORE, Model, of_species
from .operators import Factor, Operator, Term, terms_of


def couplings(model: Model) -> Array:
    """The symmetric c_ab of Σ c_ab n_a n_b. A hard core has an infinite one."""
    matrix = np.zeros((len(model.kinds),) * 2)
    for a, b in itertools.combinations_with_replacement(model.kinds, 2):
        finite = model.coefficient(of_species(CONTACT, a, b)) / (1 if a == b else 2)
        matrix[a, b] = matrix[b, a] = math.inf if model.coefficient(of_species(CORE, a, b)) else finite
    return matrix


def as_one(model: Model, shares: Array, *, stiffest: bool = False) -> Model:
    """A gas of one species with about the density of a mixture in these shares.

    With `stiffest` it has the strongest of the contact forces instead, and so is wider than the mixture.
    """
    terms = [
        (of_species(term, 0), c * math.prod(shares[kind] for kind in term.ket.kinds))
        for term, c in terms_of(model.operator).items()
        if term.place != "core" and (len({*term.ket.kinds}) < 2 or not stiffest)
    ]
    matrix = couplings(model)
    hard = np.isinf(matrix)
    if stiffest:
        varying = [
            (of_species(t, 0), c)
            for t, c in terms_of(model.operator).items()
            if t.place == "bulk" and t.ket.particles > 1 and (t.profile or not t.is_contact)
        ]
        terms = [(t, c) for t, c in terms if t.ket.particles < 2] + varying
        terms.append((CORE, 1) if hard.any() else (CONTACT, max(matrix.max(), 0)))
    elif (hard & ~np.eye(len(hard), dtype=bool)).any():
        terms.append((CORE, 1))
    else:  # a Fermi sea's energy goes as n³
        terms.append((Term("bulk", Factor(3), Factor(3)), math.pi**2 * model.kinetic / 3 * shares**3 @ hard.diagonal()))
    return attrs.evolve(model, operator=Operator(terms), species=())


def each_alone(model: Model) -> list[Model]:
    """For each species, a gas of that one alone which is wider than it is in the mixture."""
    return (
        [as_one(model, shares, stiffest=True) for shares in np.eye(len(model.kinds))] if model.is_mixture else [model]
    )


def steadied(model: Model, numbers: tuple[float, ...]) -> Model:
    """With a repulsion within each attracted species of exactly one particle, which adds nothing to its energy.

    A cMPS also holds parts with more particles of that species, and this keeps those from collapsing.
    """
    if not model.is_mixture or model.infinite:
        return model
    matrix, lone = couplings(model), np.array(numbers) == 1
    pulls = np.maximum(-matrix, 0) * len(matrix)
    own = np.where(lone, pulls.max(1), matrix.diagonal())
    needed = np.divide(pulls**2, own, out=0 * pulls, where=own > 0).max(1) - matrix.diagonal()
    added = Operator((of_species(CONTACT, a), needed[a]) for a in model.kinds if lone[a] and needed[a] > 0)
    return attrs.evolve(model, operator=model.operator + added)


def _require_no_clump(model: Model, force: Force) -> None:
    coupling, size = force.clumping()
    contact = couplings(model).diagonal().min()
    if not model.is_mixture and not model.has_core:
        x = model.start + model.length * (np.arange(1024) + 0.5) / 1024
        contact = model.local(CONTACT, x).real.max()
    if contact + coupling < -1e-7 * force.size():
        raise InputError(
            f"the gas collapses: in a clump of size {size:.3g} the attraction of its force outweighs the repulsion, "
            f"and a cMPS also holds parts with ever more particles; raise the contact coupling to "
            f"{-1.001 * coupling:.4g}, or at exactly N add a constant to w, which adds N(N − 1)/2 times itself to E"
        )


def _require_no_point_current(model: Model) -> None:
    """A steep slope of ψ at one point costs no kinetic energy, unless a term ∂ψ†∂ψ stands at that point too."""
    terms = [term for term in terms_of(model.operator) if term.place == "junction" and term.ket.derivatives]
    held = {term.at for term in terms if term.bra == term.ket and model.coefficient(term) > 0}
    for term in terms:
        if not term.bra.derivatives and term.at not in held:
            raise InputError(
                f"the term {term} is a current or a slope at a single point, which lowers the energy without bound; "
                "give it a width, as in bulk(profile(w) * 1j * psi.dag * dpsi) with its adjoint, or write a jump of "
                "the phase as the Hamiltonian's flux"
            )


def require_stable(model: Model) -> None:
    """Refuse a gas with no lowest energy: a current at a point, or a mixture or a force that attracts too much."""
    _require_no_point_current(model)
    if any(term.ket.particles > 2 and c.real > 0 for term, c in terms_of(model.operator).items() if not term.is_point):
        return
    if (force := model.force) is not None:
        _require_no_clump(model, force)
    if not model.is_mixture:
        return
    matrix = couplings(model)
    own = np.sqrt(np.clip(matrix.diagonal(), 1e-200, 1e100))
    attraction = np.clip(np.minimum(matrix, 0) / np.outer(own, own), -1e3, 0)
    if np.linalg.eigvalsh(attraction + np.eye(len(own)))[0] < -1e-12:
        a, b = (model.species[kind].name for kind in np.unravel_index(attraction.argmin(), attraction.shape))
        raise InputError(
            f"the mixture collapses: the attraction between {a!r} and {b!r} outweighs their own repulsion, and a cMPS "
            "also holds parts with ever more particles; keep c_ab above −√(c_a c_b)"
        )
