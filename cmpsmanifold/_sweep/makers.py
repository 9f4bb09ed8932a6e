"""The Hamiltonians and optimisers of a sweep's points, and their labels in the table."""

from __future__ import annotations

import inspect
from typing import Any

import attrs

from .._plugins import building, registry
from .._plugins.fields import Parameter, arguments_of, fields_of, plain
from .._plugins.hooks import HAMILTONIAN
from . import values


def label_of(value: Any) -> Any:
    """A value as the table shows it."""
    if not callable(getattr(value, "minimise", None)):
        return plain(value)
    name, settings = registry.describe(value)
    return f"{name}({', '.join(f'{key}={item!r}' for key, item in settings.items())})"


def labels_of(found: list[Any]) -> list[Any]:
    """Functions that share a name, as lambdas do, are numbered."""
    labels = [label_of(value) for value in found]
    named = [label for label, value in zip(labels, found, strict=True) if inspect.isfunction(value)]
    if len(named) == len(labels) > len(set(named)):
        return [f"{label} {number}" for number, label in enumerate(labels)]
    return labels


def registered(kind: str, name: str) -> str:
    """The proper spelling of a plugin's name."""
    name = values.match(name, registry.loaded().offers(kind)) or name
    registry.loaded().find(kind, name)  # which refuses a name that cannot be used
    return name


class Maker:
    """Makes Hamiltonians or optimisers like a named one, or like an instance whose fields are the defaults."""

    def __init__(self, kind: str, source: Any) -> None:
        self.kind, self.instance = kind, None if isinstance(source, str) else source
        self.name = registered(kind, source) if isinstance(source, str) else registry.describe(source)[0]
        cls = registry.loaded().find(kind, self.name) if isinstance(source, str) else type(source)
        self.base = arguments_of(source)
        self.fields = fields_of(cls) if attrs.has(cls) else {name: Parameter(name, None) for name in self.base}

    def defaults(self) -> dict[str, Any]:
        own = {key: field.default for key, field in self.fields.items() if field.default is not attrs.NOTHING}
        return own | self.base

    def __call__(self, arguments: dict[str, Any]) -> Any:
        if self.instance is None:
            return (building.hamiltonian if self.kind == HAMILTONIAN else building.optimiser)(self.name, **arguments)
        return type(self.instance)(**self.base | arguments) if arguments else self.instance
