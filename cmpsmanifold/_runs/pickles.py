"""A pickle names the module of each class. This keeps the names of version 0.1 alive, for the parts of a result."""

from __future__ import annotations

import sys
import types
from typing import Any

import attrs
import numpy as np

from .._ground.result import Result, Rung
from .._ground.settings import Settings
from .._model.model import Model
from .._model.operators import Factor, Operator, Term
from .._optimise.status import Status
from .._state.cmps import CMPS, Tangent
from .._variational.ensembles import Projection

_FORMER_HOMES: dict[str, tuple[type, ...]] = {
    "_ensembles": (Projection,),
    "_model": (Model,),
    "_operators": (Factor, Operator, Term),
    "_result": (Result, Rung),
    "_settings": (Settings,),
    "_state": (CMPS, Tangent),
    "_status": (Status,),
}


def _with_defaults(cls: Any) -> type:
    """A stand-in that makes a blank `cls`, in which the fields that an old pickle lacks have their defaults."""

    def blank(_: type) -> Any:
        record = object.__new__(cls)
        for field in attrs.fields(cls):
            factory = getattr(field.default, "factory", None)
            if field.default is not attrs.NOTHING:
                object.__setattr__(record, field.name, factory() if factory else field.default)
        if cls is CMPS:
            object.__setattr__(record, "envelope", None)
            object.__setattr__(record, "joints", ())
            object.__setattr__(record, "relative_flux", np.zeros(0))
        return record

    return type(cls.__name__, (), {"__new__": blank})


def keep_former_names() -> None:
    for home, classes in _FORMER_HOMES.items():
        module = sys.modules.setdefault(f"cmpsmanifold.{home}", types.ModuleType(f"cmpsmanifold.{home}"))
        for cls in classes:
            setattr(module, cls.__name__, _with_defaults(cls) if attrs.has(cls) else cls)
