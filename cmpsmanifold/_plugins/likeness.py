"""Whether a plugin still states the Hamiltonian that a file holds."""

from __future__ import annotations

import cmath
import math

import attrs
import numpy as np

from .._base.arrays import Array
from .._model.model import Hamiltonian, Model, in_numbers, model_of
from .._model.operators import WALL, terms_of
from .._model.sampling import ACCURACY, Sampled
from .._model.trap import in_window

_ROUNDING = 1e-12


def _like(model: Model, stored: Model) -> Model:
    """The model with what a search added to the stored one: a trap's window, the line's ring, a fermion's twist."""
    if model.length == math.inf and stored.window is not None:
        model = in_window(model, stored.window)
    elif model.infinite and stored.infinite:
        model = attrs.evolve(model, operator=in_numbers(model.operator, stored.length), length=stored.length)
    return attrs.evolve(model, flux=model.flux + stored.twists[0]) if len(stored.species) == 1 else model


def _close(here: Array, there: Array) -> bool:
    return bool(np.abs(here - there).max() <= 10 * ACCURACY * np.abs(there).max())


def has_terms(hamiltonian: Hamiltonian, stored: Model) -> bool:
    """Equal up to the rounding of another machine. A trap is compared within the window that it was solved in."""
    both = model, _ = _like(model_of(hamiltonian), stored), stored
    kinds = [(each.infinite, each.force is None, [kind._replace(twist=0) for kind in each.species]) for each in both]
    edge = None if stored.window is None else WALL._replace(at=stored.start)
    one, other = (
        {t: value for t, value in terms_of(each.operator).items() if not (t.profile or t.force) and t != edge}
        | {"length": each.length, "flux": each.flux}
        for each in both
    )
    if kinds[0] != kinds[1] or one.keys() != other.keys():
        return False
    if not all(cmath.isclose(one[key], other[key], rel_tol=_ROUNDING) for key in one):
        return False
    terms = {term for each in both for term in terms_of(each.operator)}
    if model.force is not None and stored.force is not None:
        r = np.concatenate([term.force.points for term in terms if isinstance(term.force, Sampled)])
        if not _close(model.force(r), stored.force(r)):
            return False
    x = np.concatenate([[stored.start], *(profile.points for profile in model.profiles + stored.profiles)])
    varying = {term._replace(profile=None) for term in terms if term.profile}
    return all(_close(model.local(term, x), stored.local(term, x)) for term in varying)
