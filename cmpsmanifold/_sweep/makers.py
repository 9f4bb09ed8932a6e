"""The Hamiltonians and optimisers of a sweep's points, and their labels in the table."""

from __future__ import annotations

import dataclasses
import inspect
from typing import Any

import attrs

from .._plugins import building, registry
from .._plugins.fields import Parameter, fields_of, plain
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
    name = values.match(name, registry.offers(kind)) or name
    (registry.hamiltonian_class if kind == HAMILTONIAN else registry.optimiser_class)(name)
    return name


class Maker:
    """Makes Hamiltonians or optimisers like a named one, or like an instance whose fields are the defaults."""

    def __init__(self, kind: str, source: Any) -> None:
        self.kind, self.instance = kind, None if isinstance(source, str) else source
        self.base: dict[str, Any] = {}
        self.fields: dict[str, Parameter] = {}
        if isinstance(source, str):
            self.name = registered(kind, source)
            self.fields = fields_of(registry.offers(kind)[self.name].cls)
            return
        self.name, cls = registry.describe(source)[0], type(source)
        if attrs.has(cls):
            self.fields = fields_of(cls)
            self.base = {field.alias: getattr(source, field.name) for field in attrs.fields(cls) if field.init}
        elif dataclasses.is_dataclass(cls):
            self.base = {field.name: getattr(source, field.name) for field in dataclasses.fields(cls) if field.init}
            self.fields = {name: Parameter(name, None) for name in self.base}

    def defaults(self) -> dict[str, Any]:
        return {
            key: field.default for key, field in self.fields.items() if field.default is not attrs.NOTHING
        } | self.base

    def __call__(self, arguments: dict[str, Any]) -> Any:
        if self.instance is None:
            return (building.hamiltonian if self.kind == HAMILTONIAN else building.optimiser)(self.name, **arguments)
        return type(self.instance)(**self.base | arguments) if arguments else self.instance
