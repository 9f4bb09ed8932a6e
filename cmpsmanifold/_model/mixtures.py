"""The contact forces of a mixture."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .model import CONTACT, CORE, Model, of_species
from .operators import terms_of


def couplings(model: Model) -> Array:
    """The symmetric c_ab of Σ c_ab n_a n_b. A hard core has an infinite one."""
    matrix = np.zeros((len(model.kinds),) * 2)
    for a, b in itertools.combinations_with_replacement(model.kinds, 2):
        finite = model.coefficient(of_species(CONTACT, a, b)) / (1 if a == b else 2)
        matrix[a, b] = matrix[b, a] = math.inf if model.coefficient(of_species(CORE, a, b)) else finite
    return matrix


def require_stable(model: Model) -> None:
    """Refuse a mixture whose attraction outweighs its repulsion, so that its energy falls as the density squared."""
    if any(term.ket.particles > 2 and c.real > 0 for term, c in terms_of(model.operator).items() if not term.is_point):
        return
    matrix = couplings(model)
    own = np.sqrt(np.clip(matrix.diagonal(), 1e-200, 1e100))
    attraction = np.clip(np.minimum(matrix, 0) / np.outer(own, own), -1e3, 0)
    if np.linalg.eigvalsh(attraction + np.eye(len(own)))[0] < -1e-12:
        a, b = (model.species[kind].name for kind in np.unravel_index(attraction.argmin(), attraction.shape))
        raise InputError(
            f"the mixture collapses: the attraction between {a!r} and {b!r} outweighs their own repulsion; "
            "keep c_ab above −√(c_a c_b), or add a repulsion of three particles"
        )
