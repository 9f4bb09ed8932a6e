"""A Hamiltonian or an optimiser, made from its name and its fields."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from .._base import checks
from .._base.errors import CmpsError, InputError, PluginError
from .._model.model import model_of
from .fields import fields_of
from .hooks import HAMILTONIAN, OPTIMISER, explain
from .particles import REPLACES, paper_fields, stand_ins, total
from .registry import DEFAULT_OPTIMISER, loaded


def _build(kind: str, noun: str, name: str, arguments: Mapping[str, Any]) -> Any:
    cls = loaded().find(kind, name)
    fields = fields_of(cls)
    for key in arguments:
        if key not in fields:
            raise InputError(f"{name}: {checks.unknown(noun, key, fields)}")
    if missing := [key for key, field in fields.items() if field.required and key not in arguments]:
        raise InputError(f"{name} needs a value for {' and '.join(missing)}")
    try:
        return cls(**{key: fields[key].checked(value) for key, value in arguments.items()})
    except (ValueError, TypeError) as error:  # from a validator; those of attrs put more after the message
        raise InputError(f"{name}: {error.args[0] if error.args else explain(error)}") from error
    except Exception as error:
        raise PluginError(f"the {kind} {name!r} could not be made: {explain(error)}") from error


def _without_dimensionless(name: str, parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters with `coupling` for gamma and `barrier` for lambda, unless those are the plugin's own fields."""
    fields, numbers = fields_of(loaded().find(HAMILTONIAN, name)), {}
    for key in ("gamma", "lambda", "lambda_"):
        symbol = key.rstrip("_")
        if key in parameters and symbol in stand_ins(fields):
            if REPLACES[symbol] in parameters or symbol in numbers:
                raise InputError(f"{name}: {symbol} and {REPLACES[symbol]} say the same thing; give one of them")
            numbers[symbol] = parameters.pop(key)
    if not numbers:
        return parameters
    if "length" not in parameters and fields["length"].required:
        raise InputError(f"{name} needs a value for length")
    length, counts = parameters.get("length", fields["length"].default), {}
    if "gamma" in numbers:
        on_line = checks.scalar(length) == math.inf
        given = [key for key in (["density"] if on_line else ["particles", "mean_particles"]) if key in parameters]
        if len(given) != 1 and not on_line:
            raise InputError(
                f"{name}: gamma = cL/N needs the particle number; add particles=N to this call, "
                "or give coupling = gamma * N / length"
            )
        counts = {key: total(key, parameters[key] if key in fields else parameters.pop(key)) for key in given}
    particles = counts.get("particles", counts.get("mean_particles"))
    return parameters | paper_fields(numbers, length, particles, counts.get("density"))


def hamiltonian(name: str, /, **parameters: Any) -> Any:
    """The Hamiltonian of this name, such as `hamiltonian("barrier-ring", length=120, coupling=0.35, barrier=0.5)`.

    `gamma` = cL/N, together with `particles` = N, may stand for `coupling`, and `lambda_` = U₀L/2π for `barrier`.
    On the infinite line, `gamma` = c/ρ goes with `density` = ρ.
    """
    instance = _build(HAMILTONIAN, "parameter", name, _without_dimensionless(name, parameters))
    try:
        model_of(instance)
    except CmpsError as error:
        raise InputError(f"{name}: {error}") from error
    except Exception as error:
        raise PluginError(f"the terms of the Hamiltonian {name!r} failed: {explain(error)}") from error
    return instance


def optimiser(name: str, /, **settings: Any) -> Any:
    """The optimiser of this name, such as `optimiser("lbfgs", memory=30)`."""
    return _build(OPTIMISER, "setting", name, settings)


def resolve_optimiser(choice: Any) -> Any:
    """An optimiser from its name, or the optimiser itself. None gives the default one."""
    if isinstance(choice, str | None):
        return optimiser(DEFAULT_OPTIMISER if choice is None else choice)
    if isinstance(choice, type) or not callable(getattr(choice, "minimise", None)):
        raise InputError(
            f"{choice!r} is not an optimiser; give a name such as 'lbfgs', make one with "
            "cmpsmanifold.optimiser(name, ...), or pass an object with a minimise method"
        )
    return choice
