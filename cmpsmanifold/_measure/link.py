"""The part of a ground state's density that the link across a junction causes, to first order in its length ε."""

from __future__ import annotations

from typing import Any

import attrs

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.threads import solver_threads
from .._transfer import Engine
from .._variational.ensembles import Ensemble
from .._variational.forms import Junction
from .._variational.functional import Functional
from .._variational.link import doubled
from .field import Field

_SPRING = 1e3  # on ⟨N⟩, in units of the energy per particle, over N


class Link:
    """The state of a `result` with its boundary matrices solved for at ε and at 2ε."""

    def __init__(self, field: Field, result: Any) -> None:
        settings = getattr(result, "settings", None)
        if settings is None or settings.epsilon is not None:
            kind = f"a {type(result).__name__}" if settings is None else "a run with epsilon=, which keeps its ε"
            raise InputError(f"extrapolated=True is for what ground_state finds in the limit ε → 0, not for {kind}")
        target = settings.particles or settings.mean_particles or 0.0
        ensemble = Ensemble(chemical_potential=result.chemical_potential, target=target, projection=field.projection)
        functional = Functional(field.model, Junction(result.epsilon), ensemble, Engine())
        with solver_threads():
            at = functional(field.state)
            if settings.mean_particles:
                functional.ensemble = attrs.evolve(ensemble, spring=_SPRING * at.particle_energy / target)
            self._fields = [Field(solved.state, field.model, field.projection) for solved in doubled(at)]

    def density(self, x: Array) -> Array:
        """n(2ε) − n(ε)."""
        own, wider = (field.around(field.density, x) for field in self._fields)
        return wider - own
