"""A laboratory's numbers as the fields of one Hamiltonian, so that the command and run files take them as any other."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import attrs

from .._base import caveats
from .._model.operators import Operator
from .laboratory import ARGUMENTS, DRIVES, Laboratory
from .quantities import ENERGY, FREQUENCY, LENGTH, MASS, Kind, quantity

NAME = "laboratory"


def _field(name: str, kind: Kind, default: Any = attrs.NOTHING) -> Any:
    def read(value: Any) -> Any:
        return None if value is None else quantity(name, value, kind)

    return attrs.field(default=default, converter=read, metadata={"help": (ARGUMENTS | DRIVES)[name], "read": read})


@attrs.frozen(kw_only=True, slots=False)
class LaboratoryRing:
    """Atoms in a ring or a tube, with a Gaussian barrier. Quantities have units, and plain numbers are in SI units."""

    atom: str | None = attrs.field(default=None, metadata={"help": ARGUMENTS["atom"]})
    mass: float | None = _field("mass", MASS, None)
    statistics: str | None = attrs.field(default=None, metadata={"help": ARGUMENTS["statistics"]})
    radius: float | None = _field("radius", LENGTH, None)
    axial_frequency: float | None = _field("axial_frequency", FREQUENCY, None)
    transverse_frequency: float = _field("transverse_frequency", FREQUENCY)
    scattering_length: float = _field("scattering_length", LENGTH)
    barrier_height: float = _field("barrier_height", ENERGY, 0.0)
    barrier_waist: float | None = _field("barrier_waist", LENGTH, None)
    rotation_frequency: float = _field("rotation_frequency", FREQUENCY, 0.0)

    def __attrs_post_init__(self) -> None:
        caveats.attach(self, self.laboratory.check)

    @functools.cached_property
    def laboratory(self) -> Laboratory:
        return Laboratory(**{name: getattr(self, name) for name in ARGUMENTS})

    @functools.cached_property
    def _ring(self) -> Any:
        return self.laboratory.hamiltonian(**{name: getattr(self, name) for name in DRIVES})

    @property
    def length(self) -> float:
        return self.laboratory.length

    @property
    def flux(self) -> float:
        return float(self.laboratory.flux(self.rotation_frequency)) if self.rotation_frequency else 0.0

    def terms(self) -> Operator:
        return self._ring.terms()


def laboratory_of(hamiltonian: str, parameters: Mapping[str, Any]) -> Laboratory | None:
    """The laboratory behind a stored run, if there is one."""
    if hamiltonian != NAME or "scattering_length" not in parameters:
        return None
    return Laboratory(**{name: parameters[name] for name in ARGUMENTS if name in parameters})
