"""Whether a plugin still states the Hamiltonian that a file holds."""

from __future__ import annotations

import cmath
import math

import attrs
import numpy as np

from .._model.model import Hamiltonian, Model, in_numbers, model_of
from .._model.operators import WALL, Operator, terms_of
from .._model.sampling import ACCURACY

_ROUNDING = 1e-12


def has_terms(hamiltonian: Hamiltonian, stored: Model) -> bool:
    """Equal up to the rounding of another machine. A trap is compared within the window that it was solved in."""
    model = model_of(hamiltonian)
    if model.length == math.inf and stored.window is not None:
        start, stop = stored.window
        inside = Operator((t, c) for t, c in terms_of(model.operator).items() if not t.is_point or start < t.at < stop)
        operator = in_numbers(inside, stored.length, stored.window)
        model = attrs.evolve(model, operator=operator, length=stored.length, window=stored.window)
    if model.infinite != stored.infinite or [each[:3] for each in model.species] != [
        each[:3] for each in stored.species
    ]:
        return False
    if len(stored.species) == 1:  # a fermion's twist follows from the particle number
        model = attrs.evolve(model, flux=model.flux + stored.species[0].twist)
    edge = None if stored.window is None else WALL._replace(at=stored.start)
    one, other = (
        {term: value for term, value in terms_of(each.operator).items() if term.profile is None and term != edge}
        | {"length": 0 if each.infinite else each.length, "flux": each.flux}
        for each in (model, stored)
    )
    if one.keys() != other.keys() or not all(cmath.isclose(one[key], other[key], rel_tol=_ROUNDING) for key in one):
        return False
    x = np.concatenate([[stored.start], *(profile.points for profile in model.profiles + stored.profiles)])
    for term in {
        term._replace(profile=None) for each in (model, stored) for term in terms_of(each.operator) if term.profile
    }:
        here, there = model.local(term, x), stored.local(term, x)
        if np.abs(here - there).max() > 10 * ACCURACY * np.abs(there).max():
            return False
    return True
