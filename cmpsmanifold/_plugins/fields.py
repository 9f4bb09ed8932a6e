"""The fields of a plugin's class: their types, their values from Python or from text, and their JSON form."""

from __future__ import annotations

import cmath
import contextlib
import dataclasses
import enum
import inspect
import json
import math
import numbers
import re
import sys
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from .._base import checks
from .._base.errors import InputError

_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–‐‑‒﹣－", "-") | {"⁄": "/", "∕": "/"})
_JSON_MINUS = re.compile(r"[−–](?=\d)")


@attrs.frozen
class Parameter:
    """One argument of a class. `kind` is bool, int, float, complex, str, or None for any other type."""

    name: str
    kind: type | None
    optional: bool = False
    choices: tuple[Any, ...] = ()
    required: bool = False
    default: Any = attrs.Factory(lambda: attrs.NOTHING)
    help: str = ""
    converts: bool = False
    read: Callable[[str], Any] | None = None  # for text with a unit
    infinite: bool = False  # whether it takes +∞
    metadata: Mapping[str, Any] = attrs.Factory(dict)

    def checked(self, value: Any) -> Any:
        """The value as the field's type. A field with a converter of its own gets all but plain numbers as they are."""
        value = checks.scalar(value) if self.kind else value
        if self.converts and self.kind is float and type(value) in (int, float) and abs(value) != math.inf:
            return checks.finite(self.name, value)
        if self.converts or value is self.default or (value is None and self.optional):
            return value
        if self.choices:
            for choice in self.choices:
                if value == choice or value == plain(choice):
                    return choice
            raise checks.unknown(self.name, value, [str(plain(choice)) for choice in self.choices])
        if self.kind is float:
            is_default = isinstance(value, float) and value == self.default  # which may be infinite
            is_infinite = self.infinite and isinstance(value, float) and value == math.inf
            return value if is_default or is_infinite else checks.finite(self.name, value)
        if self.kind is int:
            return checks.whole(self.name, value, least=-sys.maxsize)
        if self.kind is complex:
            number = self.parsed(value) if isinstance(value, str) else value
            if isinstance(number, bool) or not isinstance(number, numbers.Complex) or not cmath.isfinite(number):
                raise InputError(f"{self.name} must be a finite number, not {value!r}")
            return complex(number)
        if self.kind is bool:
            return checks.truth(self.name, value)
        if self.kind is str and not isinstance(value, str):
            raise InputError(f"{self.name} must be text, not {value!r}")
        return value

    def parsed(self, text: str) -> Any:
        """The value that a user typed. Lists and other types are written as JSON."""
        import click

        word = text.strip().lower()
        if self.optional and word == "none":
            return None
        if self.read:
            return self.read(text)
        if self.choices:
            named = {str(plain(choice)): choice for choice in self.choices}
            if text not in named:
                raise checks.unknown(self.name, text, named)
            return named[text]
        if self.kind is str:
            return text
        if self.kind in (float, None) and word in ("∞", "+∞", "math.inf", "np.inf"):
            return math.inf
        readers: dict[type | None, tuple[Any, ...]] = {
            bool: (click.BOOL,),
            int: (click.INT, click.FLOAT, _fraction),
            float: (click.FLOAT, _fraction),
            complex: (complex, _fraction),
            None: (json.loads, click.FLOAT),
        }
        for read in readers[self.kind] if word else ():
            with contextlib.suppress(click.BadParameter, ValueError, ZeroDivisionError):
                return read(text.translate(_TYPOGRAPHY) if read is not json.loads else _JSON_MINUS.sub("-", text))
        if self.kind in (bool, None):
            return checks.truth(self.name, text) if self.kind else text
        hint = "; write decimals with a point" if "," in text else ""
        if re.fullmatch(r"[-+.\d][\d.eE+-]*\s*[^\W\d_]\w*", text.strip()):
            hint = "; only the Hamiltonian 'laboratory' takes units, for its own parameters"
        raise InputError(f"{self.name} must be a {'whole ' if self.kind is int else ''}number, not {text!r}{hint}")


def _own_fields(cls: type) -> set[str]:
    return {field.name for field in vars(cls).get("__attrs_attrs__", ()) if not field.inherited}


def _fraction(text: str) -> float:
    numerator, denominator = map(float, text.split("/"))
    return numerator / denominator


def _annotation(cls: type, attribute: attrs.Attribute[Any]) -> Any:
    """The field's type, resolved alone so that another field's forward reference cannot hide it."""
    if attribute.type is None:
        return type(attribute.default)
    # Not by the classes' annotations: from Python 3.14 on, asking for those evaluates them all.
    owner = next((base for base in cls.__mro__ if attribute.name in _own_fields(base)), cls)
    holder = types.SimpleNamespace(__annotations__={"field": attribute.type})
    try:
        return typing.get_type_hints(holder, getattr(sys.modules.get(owner.__module__), "__dict__", {}))["field"]
    except (AttributeError, NameError, SyntaxError, TypeError):
        return Any


def _field(cls: type, attribute: attrs.Attribute[Any]) -> Parameter:
    annotation = _annotation(cls, attribute)
    members = typing.get_args(annotation) if typing.get_origin(annotation) in (typing.Union, types.UnionType) else ()
    kinds = [kind for kind in members or [annotation] if kind is not type(None)]
    kind = kinds[0] if len(kinds) == 1 else None
    if attribute.type is None and kind is int:  # a default of 0 does not forbid 0.5
        kind = None
    choices = tuple(attribute.metadata.get("choices", ()))
    if typing.get_origin(kind) is typing.Literal:
        choices = typing.get_args(kind)
    elif isinstance(kind, enum.EnumMeta):
        choices = tuple(kind)
    name = attribute.alias or attribute.name
    return Parameter(
        name=name,
        kind=kind if kind in (bool, int, float, complex, str) else None,
        optional=type(None) in members or attribute.default is None,
        choices=choices,
        required=attribute.default is attrs.NOTHING,
        default=attrs.NOTHING if hasattr(attribute.default, "factory") else attribute.default,
        help=str(attribute.metadata.get("help", "")),
        converts=attribute.converter is not None,
        read=read if callable(read := attribute.metadata.get("read")) else None,
        infinite=bool(attribute.metadata.get("infinite", name == "length" or name.startswith("coupling"))),
        metadata=dict(attribute.metadata),
    )


def fields_of(cls: type) -> dict[str, Parameter]:
    """The arguments of an attrs class, by name."""
    fields = [_field(cls, attribute) for attribute in attrs.fields(cls) if attribute.init]
    return {field.name: field for field in fields}


def arguments_of(instance: Any) -> dict[str, Any]:
    """The arguments that would make an attrs or dataclass instance again."""
    if attrs.has(type(instance)):
        return {field.alias: getattr(instance, field.name) for field in attrs.fields(type(instance)) if field.init}
    fields = dataclasses.fields(instance) if dataclasses.is_dataclass(instance) else ()
    return {field.name: getattr(instance, field.name) for field in fields if field.init}


def plain(value: Any) -> Any:
    """A value in JSON's types. A complex number becomes text that `complex` reads; any other object, its name."""
    if isinstance(value, enum.Enum):
        return plain(value.value)
    if isinstance(value, np.ndarray | np.bool_):
        return plain(value.tolist())
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Complex):
        number = complex(value)
        return str(number) if number.imag else number.real
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "__qualname__"):
        return str(value.__qualname__)
    if arguments := arguments_of(value):
        return plain(arguments)
    # The default repr holds an address, which differs from run to run.
    return type(value).__qualname__ if type(value).__repr__ is object.__repr__ else repr(value)


def summary_of(cls: type) -> str:
    """The first paragraph of a class's docstring, on one line."""
    return " ".join(inspect.cleandoc(cls.__doc__ or "").split("\n\n")[0].split())
