"""A Hamiltonian's model, completed by the particle numbers that it is solved at."""

from __future__ import annotations

import math

import numpy as np

from .._base.errors import InputError
from .._model.clusters import require_liquid
from .._model.line import unrolled
from .._model.local_density import LocalGas
from .._model.mixtures import require_stable, steadied
from .._model.model import Model, populated
from .._model.normal_form import require_counted
from .._model.operators import terms_of
from .._model.species import in_order
from .._model.trap import confined
from .settings import Settings


def numbers_of(model: Model, settings: Settings) -> tuple[float, ...]:
    """Each species' particle number, or its density on the line. Empty at a fixed μ."""
    total = settings.particles or settings.mean_particles or settings.density
    if not (settings.populations or model.is_mixture):
        return (total,) if total else ()
    argument = "density" if model.infinite else "particles"
    if not (settings.particles or settings.density):
        raise InputError(f"a mixture needs the exact number of each species; give {argument}={{name: number, ...}}")
    return in_order(model.species, settings.populations, argument)


def _require_one_well(model: Model) -> None:
    """The species share one envelope on one arc, which can carry no flux of their own."""
    trapped = model.length == math.inf
    if len(model.junctions) != (not trapped) or not (trapped or model.has_wall) or not model.is_real:
        raise InputError(
            "a mixture can be solved with a potential only in a trap or a box, with real terms and no further barrier; "
            "on a ring, keep to one barrier at x = 0, or to one species"
        )
    for term in terms_of(model.operator):
        if term.profile is not None and (term.ket.derivatives or len({*term.ket.kinds}) > 1):
            raise InputError(f"in a mixture the masses and the forces between species cannot vary, as {term} does")


def _require_possible(model: Model, settings: Settings) -> None:
    if settings.particles:
        model.require_conservation()
    if model.needs_envelope or (settings.epsilon is None and settings._goal):  # or the search ends on a finite ε
        require_counted(model)
    if settings.density and not model.infinite:
        raise InputError("density is for the uniform infinite line; give particles, or length=math.inf")
    kind = "a mixture" if model.is_mixture else "fermions or a hard core" if model.has_core else "the infinite line"
    if settings.epsilon is not None and (model.is_mixture or model.has_core or model.infinite):
        raise InputError(f"epsilon, the paper's regularisation, cannot serve {kind}; leave it out")
    if settings.bond_dim == 1 and model.has_core:
        raise InputError("a product state cannot hold fermions or a hard core; choose a bond_dim of 2 or more")
    if model.is_mixture and model.needs_envelope:
        _require_one_well(model)
    if model.is_mixture and settings.engine == "slow-modes":
        raise InputError("the engine 'slow-modes' cannot take a mixture; leave the engine at 'auto'")
    closed = model.length < float("inf") and not (model.has_wall or model.infinite)
    if closed and not settings.particles and any(each.fermi for each in model.species):
        raise InputError("fermions on a ring need an exact number, whose parity sets their sign; give particles")


def completed(model: Model, settings: Settings) -> Model:
    """With a trap's window, the length of the line's ring, and the fermions' twists, if it can be solved."""
    numbers = numbers_of(model, settings)
    _require_possible(model, settings)
    if model.infinite:
        model = unrolled(model, settings.density, settings.chemical_potential)
    else:
        model = confined(model, sum(numbers) or None, settings.chemical_potential, product=settings.bond_dim == 1)
    require_stable(steadied(model, numbers))
    if model.force is not None:
        mu, given = settings.chemical_potential or 0.0, sum(numbers) / (1.0 if model.infinite else model.length)
        density = given or float(LocalGas(model, np.zeros(1)).least_density(mu)[0])
        require_liquid(model, density if density < math.inf else 0.0, density * model.length)
    return populated(model, numbers)
