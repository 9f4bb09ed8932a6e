"""What the forces between particles give in a uniform state: Tan's contact, and the energy of a force with a range."""

from __future__ import annotations

import itertools

import attrs
import numpy as np

from ..._base.arrays import Array
from ..._base.threads import solver_threads
from ..._method.probe import Local
from ..._method.species import Kinds, is_fermi
from ..._model.model import CONTACT, CORE, KINETIC, of_species
from ..._model.operators import Operator, Term, terms_of
from ..transfer import Engine
from ..variational.ensembles import Ensemble
from ..variational.forms import Link
from ..variational.functional import Functional
from .field import UniformField
from .layout import Points


def between_pairs(field: UniformField, term: Term) -> float:
    """⟨Σ w(r)⟩, as the solver measures it."""
    model = field.model
    others = [(other, c) for other, c in terms_of(model.operator).items() if other.force is None]
    pushed = attrs.evolve(model, operator=Operator([*others, (term, 1)]))
    functional = Functional(
        pushed, Link(field.epsilon or field.length), Ensemble(projection=field.projection), Engine()
    )
    with solver_threads():
        return functional(field.state).part("pair") / (field.length if model.infinite else 1)


def _contact(field: UniformField, a: int, b: int) -> float:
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
        core = Link(field.epsilon).core(kinetic if model.is_mixture else model.kinetic) if hard else 0.0
        return ((core + model.local(term, x).real * field.middle(a, b)) / kinetic) ** 2

    def local(at: Points) -> Array:
        values = weight(field.layout.origin + at.offsets) * field.local(pairs, at).real
        return values * (1 + 6 * field.density(at) / Link(field.epsilon).core(1.0) if own else 1)

    if model.profiles or (own and not model.infinite):
        return float(field.fitted(local, [profile.cuts for profile in model.profiles]).integral())
    if model.infinite:
        return float(field.around(local, np.zeros(1))[0])
    return float(weight(np.zeros(1))[0]) * field.integral(pairs).real


def contact(field: UniformField, first: Kinds, second: Kinds) -> float:
    """The part of the 1/k⁴ tail of the `first` species that comes from meeting the `second`."""
    return sum(max(_contact(field, *sorted(pair)), 0.0) for pair in itertools.product(first, second))
