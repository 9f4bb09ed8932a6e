"""A constant in the potential only shifts the energy. A large one would drown all else, so solvers work without it."""

from __future__ import annotations

import attrs
import numpy as np

from .local_density import LocalGas
from .mixtures import each_alone
from .model import NUMBER, Model, of_species
from .operators import Operator, terms_of
from .sampling import Sampled
from .trap import POINTS, highest_level


def _from_zero(model: Model, kind: int, x: float) -> Model:
    """With one species' potential measured from its value at x. Each profile loses its own part, so nothing cancels."""
    number, terms = of_species(NUMBER, kind), []
    for term, coefficient in terms_of(model.operator).items():
        if term._replace(profile=None) != number:
            terms.append((term, coefficient))
        elif isinstance(shape := term.profile, Sampled):
            series = shape.coefficients - shape(np.array([x])) * np.eye(1, shape.coefficients.shape[1])
            terms.append((term._replace(profile=attrs.evolve(shape, coefficients=series)), coefficient))
    return attrs.evolve(model, operator=Operator(terms))


def without_constant(model: Model, numbers: tuple[float, ...], mu: float | None = None) -> tuple[Model, float]:
    """The model with the bottom of each species' potential at zero, and the energy per particle that this takes away.

    Give each species' particle number, or else μ. The model's functions must be sampled. A bottom that is less than
    twice the gas's height above it does no harm, and stays. So |E| only shrinks, and a relative tolerance still holds.
    """
    x, constant = model.start + model.length * (np.arange(POINTS) + 0.5) / POINTS, 0.0
    for kind, alone in enumerate(each_alone(model)):
        gas = LocalGas(alone, x)
        bottom = float(gas.potential.min())
        if bottom and abs(bottom) > 2 * (highest_level(gas, x, sum(numbers) or None, mu or 0.0) - bottom):
            model = _from_zero(model, kind, x[gas.potential.argmin()])
            constant += bottom * (numbers[kind] / sum(numbers) if numbers else 1.0)
    return model, constant
