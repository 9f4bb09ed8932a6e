"""The contact forces of a mixture, and whether a gas withstands its attractions."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .forces import Force
from .model import CONTACT, CORE, Model, of_species
from .operators import terms_of


def couplings(model: Model) -> Array:
    """The symmetric c_ab of Σ c_ab n_a n_b. A hard core has an infinite one."""
    matrix = np.zeros((len(model.kinds),) * 2)
    for a, b in itertools.combinations_with_replacement(model.kinds, 2):
        finite = model.coefficient(of_species(CONTACT, a, b)) / (1 if a == b else 2)
        matrix[a, b] = matrix[b, a] = math.inf if model.coefficient(of_species(CORE, a, b)) else finite
    return matrix


def _require_no_clump(model: Model, force: Force) -> None:
    coupling, size = force.clumping()
    contact = couplings(model).diagonal().min()
    if not model.is_mixture and not model.has_core:
        x = model.start + model.length * (np.arange(1024) + 0.5) / 1024
        contact = model.local(CONTACT, x).real.max()
    if contact + coupling < -1e-7 * force.size():
        raise InputError(
            f"the gas collapses: in a clump of size {size:.3g} the attraction of its force outweighs the repulsion, "
            f"and a cMPS also holds parts with ever more particles; raise the contact coupling to {-coupling:.4g}, or "
            "at exactly N add a constant to w, which adds itself N(N − 1)/2 times to the energy"
        )


def require_stable(model: Model) -> None:
    """Refuse a mixture or a force that attracts more than it repels, so that E falls as the density squared."""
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
            f"the mixture collapses: the attraction between {a!r} and {b!r} outweighs their own repulsion; "
            "keep c_ab above −√(c_a c_b), or add a repulsion of three particles"
        )
