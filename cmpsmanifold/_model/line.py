"""The uniform infinite line, as a ring far longer than any of its correlations."""

from __future__ import annotations

import math

import attrs
import numpy as np

from .._base.errors import InputError
from .local_density import LocalGas
from .model import Model, in_numbers

_HEALING_LENGTHS = 1e5  # a state with D = 64 has a correlation length of about a thousand
_FELT = 1e3  # spacings: the part of a force that sets the scale
_TAIL = 1e-5  # the share of a force that may act between a quarter and a half of the ring
MOST_PARTICLES = 1e8
"""On that ring. A gas that needs more is so close to ideal that a product state describes it."""


def unrolled(model: Model, density: float | None, mu: float | None) -> Model:
    """The line with the length of its ring, for a gas of this density or else at this μ."""
    spacing = 1 / density if density else math.sqrt(model.kinetic / (abs(mu or 0.0) or 1.0))
    gas = LocalGas(model, np.zeros(1), reach=_FELT * spacing)
    if density is None:
        if mu is None:
            raise InputError(
                "the uniform line holds infinitely many particles, as it has no potential to trap them; give density "
                "or chemical_potential, or a finite length"
            )
        excess, density = mu - float(gas.potential[0]), float(gas.least_density(mu)[0])
        if excess <= 0 and model.conserves_number:
            raise InputError(f"at chemical_potential {mu:g} the line is empty; raise it above {mu - excess:g}")
        if density == math.inf:
            raise InputError(
                f"at chemical_potential {mu:g} nothing limits the density; add a repulsion, or give density"
            )
    else:
        excess = float(gas.chemical_potential(np.array([density]))[0])
    rate = math.sqrt(abs(excess) / model.kinetic) / math.pi
    length = _HEALING_LENGTHS / (max(rate, _HEALING_LENGTHS * density / MOST_PARTICLES) or 1.0)
    model = attrs.evolve(model, operator=in_numbers(model.operator, length), length=length)
    if (force := model.force) is not None and force.size(length / 4) > _TAIL * force.size():
        raise InputError(
            f"on the infinite line a force must fall off faster than 1/r², and this one still acts at "
            f"r = {length / 4:.3g}; screen it, or give a finite length"
        )
    return model
