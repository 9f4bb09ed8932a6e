"""Hamiltonians and optimisers by name: the installed plugins, and those that a script registers."""

from __future__ import annotations

import hashlib
import math
import os
import re
import sys
import threading
import types
import warnings
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, overload

import attrs

from .._base import checks
from .._base.errors import CmpsError, FileError, InputError, PluginError, PluginWarning
from .._model.dimensionless import REPLACES
from .._model.model import model_of
from .fields import fields_of, values_of
from .hooks import HAMILTONIAN, METHODS, OPTIMISER, PROJECT, Offer, check_name, checked_offer, explain, offers_of
from .hooks import hookimpl as hookimpl
from .particles import paper_fields, total

T = TypeVar("T")

BUILT_IN = "built in"
DEFAULT_OPTIMISER = "lbfgs"


class _Registry:
    """Who offers which name. A built-in name cannot be taken, and a name that two others claim goes to neither."""

    def __init__(self) -> None:
        self.installed: list[Offer] = []
        self.registered: list[Offer] = []
        self.failures: list[tuple[str, str]] = []  # an entry point's name, and its message
        self.names: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()  # replaced classes too
        self.authors: set[str] = set()  # modules that register a class themselves, and so need no hook
        self._lock, self._loaded = threading.RLock(), False

    def load(self) -> _Registry:
        """Read the entry points, once."""
        with self._lock:
            if self._loaded:
                return self
            self._loaded = True  # now, since a plugin may use the registry while it is imported
            try:
                self._read_entry_points()
            except BaseException:
                self.installed, self.failures, self._loaded = [], [], False
                raise
        for problem in self.problems():
            warnings.warn(problem, PluginWarning, stacklevel=2)
        return self

    def _read_entry_points(self) -> None:
        import importlib.metadata

        points = {point.value: point for point in importlib.metadata.entry_points(group=PROJECT)}
        for value, point in points.items():
            built_in = value.startswith("cmpsmanifold_plugins.")
            source = BUILT_IN if built_in else f"{point.name} ({value})"
            try:
                offers = self.read(point.load(), source)
            except (Exception, SystemExit) as error:
                self.failures.append((point.name, f"the plugin {point.name} ({value}) is left out: {explain(error)}"))
                continue
            self.installed += offers
            for offer in offers:
                self.names.setdefault(offer.cls, offer.name)

    def read(self, plugin: object, source: str) -> list[Offer]:
        offers = offers_of(plugin, source)
        if not offers and getattr(plugin, "__name__", None) not in self.authors:
            raise PluginError(
                "it offers nothing; return its classes from a hook cmpsmanifold_hamiltonians or cmpsmanifold_optimisers"
            )
        return offers

    def claims(self) -> dict[tuple[str, str], list[Offer]]:
        """The offers for each kind and name, with a built-in one first."""
        claims: dict[tuple[str, str], list[Offer]] = {}
        for offer in sorted(self.installed + self.registered, key=lambda o: (o.name, o.source != BUILT_IN, o.source)):
            rivals = claims.setdefault((offer.kind, offer.name), [])
            if all(offer.cls is not rival.cls for rival in rivals):
                rivals.append(offer)
        return claims

    def offers(self, kind: str) -> dict[str, Offer]:
        """The names that can be used."""
        firsts = [rivals[0] for rivals in self.claims().values() if len(rivals) == 1 or rivals[0].source == BUILT_IN]
        return {offer.name: offer for offer in firsts if offer.kind == kind}

    def problems(self) -> list[str]:
        clashes = [_clash(rivals) for rivals in self.claims().values() if len(rivals) > 1]
        return [message for _, message in self.failures] + clashes

    def find(self, kind: str, name: str) -> type:
        offers = self.offers(kind)
        if not isinstance(name, str):
            raise InputError(f"the {kind}'s name must be text, such as {next(iter(offers), 'name')!r}, not {name!r}")
        if name in offers:
            return offers[name].cls
        if rivals := self.claims().get((kind, name)):
            raise PluginError(_clash(rivals))
        if name in dict(self.failures):
            raise PluginError(dict(self.failures)[name])
        broken = ", ".join(point for point, _ in self.failures)
        note = f". It may be in a plugin that failed to load: {broken}" if broken else ""
        raise InputError(f"{checks.unknown(kind, name, offers)}{note}")

    def add(self, offers: list[Offer], source: str | None, replace: bool) -> None:
        """Register all of the offers or none. They succeed those from the same `source`."""
        with self._lock:
            kept = [offer for offer in self.registered if offer.source != source]
            for offer in offers:
                for rival in self.installed + kept:
                    if (rival.kind, rival.name) != (offer.kind, offer.name):
                        continue
                    if rival in kept and (replace or _origin(rival.cls) == _origin(offer.cls)):
                        kept.remove(rival)
                    elif rival.cls is not offer.cls:
                        raise PluginError(
                            f"the {offer.kind} name {offer.name!r} is taken ({rival.source}); "
                            f"give {offer.cls.__name__} another name"
                        )
            self.registered = kept + offers
            self.names.update({offer.cls: offer.name for offer in offers})


def _origin(cls: type) -> tuple[str, str]:
    """What stays the same when a notebook cell defines a class again."""
    return cls.__module__, cls.__qualname__


def _clash(rivals: list[Offer]) -> str:
    first, sources = rivals[0], " and ".join(offer.source for offer in rivals if offer.source != BUILT_IN)
    if first.source == BUILT_IN:
        return f"the built-in {first.kind} {first.name!r} is kept, and that of the plugin {sources} left out; rename it"
    return f"the plugins {sources} each offer the {first.kind} {first.name!r}, so it is left out; rename or remove one"


_registry = _Registry()


def _build(kind: str, noun: str, name: str, arguments: Mapping[str, Any]) -> Any:
    cls = _registry.load().find(kind, name)
    fields = fields_of(cls)
    for key in arguments:
        if key not in fields:
            raise InputError(f"{name}: {checks.unknown(noun, key, fields)}")
    if missing := [key for key, field in fields.items() if field.required and key not in arguments]:
        raise InputError(f"{name} needs a value for {' and '.join(missing)}")
    try:
        instance = cls(**{key: fields[key].checked(value) for key, value in arguments.items()})
    except (ValueError, TypeError) as error:  # from a validator; those of attrs put more after the message
        raise InputError(f"{name}: {error.args[0] if error.args else explain(error)}") from error
    except Exception as error:
        raise PluginError(f"the {kind} {name!r} could not be made: {explain(error)}") from error
    return instance


def _without_dimensionless(name: str, parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters with `coupling` for gamma and `barrier` for lambda, unless those are the plugin's own fields."""
    fields, numbers = fields_of(hamiltonian_class(name)), {}
    for key in ("gamma", "lambda", "lambda_"):
        symbol = key.rstrip("_")
        if key in parameters and {REPLACES[symbol], "length"} <= fields.keys() and not {key, symbol} & fields.keys():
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


def hamiltonian_class(name: str) -> type:
    return _registry.load().find(HAMILTONIAN, name)


def optimiser_class(name: str) -> type:
    return _registry.load().find(OPTIMISER, name)


def offers(kind: str) -> dict[str, Offer]:
    """The usable names of one kind, with where each came from."""
    return _registry.load().offers(kind)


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


def describe(plugin: object) -> tuple[str, dict[str, Any]]:
    """The registered name (or else the class's) of a Hamiltonian or optimiser, and its fields as JSON values."""
    return _registry.load().names.get(type(plugin), type(plugin).__name__), values_of(plugin)


@attrs.frozen
class Plugins:
    """The class behind each name, and a message for each plugin that was left out."""

    hamiltonians: dict[str, type]
    optimisers: dict[str, type]
    problems: tuple[str, ...]


def plugins() -> Plugins:
    """What can be used by name: `.hamiltonians` and `.optimisers`. `.problems` says what was left out, and why."""
    hamiltonians, optimisers = ({name: offer.cls for name, offer in offers(kind).items()} for kind in METHODS)
    return Plugins(hamiltonians, optimisers, tuple(_registry.problems()))


def load_plugin_file(path: str | os.PathLike[str], *, replace: bool = False) -> types.ModuleType:
    """Run a Python file and register what it offers, or nothing if it fails. Loading it again takes up its edits."""
    try:
        file = Path(path).expanduser().resolve()
        code = file.read_bytes()
    except (OSError, RuntimeError, ValueError) as error:
        raise FileError(f"cannot read the plugin {path}: {getattr(error, 'strerror', None) or error}") from error
    # The name is the same in every process, so that instances can be pickled, and hides no real module.
    module = types.ModuleType(f"_cmpsmanifold_file_{hashlib.sha256(os.fsencode(file)).hexdigest()[:12]}")
    module.__file__, name = str(file), module.__name__
    registry = _registry.load()
    before, previous = registry.registered, sys.modules.get(name)
    registry.registered = [offer for offer in before if offer.source != str(file)]
    registry.authors.discard(name)
    sys.modules[name] = module
    try:
        exec(compile(code, file, "exec", dont_inherit=True), vars(module))
        registry.add(registry.read(module, str(file)), None, replace)
    except BaseException as error:
        registry.registered = before
        del sys.modules[name]
        if previous is not None:
            sys.modules[name] = previous
        if not isinstance(error, Exception | SystemExit):
            raise
        raise PluginError(f"the plugin {path} cannot be used: {explain(error)}") from error
    return module


def _register_class(name: str, cls: Any, replace: bool) -> Any:
    kind = next((kind for kind, method in METHODS.items() if hasattr(cls, method)), None)
    if kind is None:
        raise PluginError(f"{cls!r} needs a terms method to be a Hamiltonian, or a minimise method to be an optimiser")
    offer = checked_offer(kind, name, cls, "")
    _registry.authors.add(cls.__module__)
    source = getattr(sys.modules.get(cls.__module__), "__file__", None) or cls.__module__
    _registry.load().add([offer._replace(source=source)], None, replace)
    return cls


@overload
def register(name: str, cls: type[T], /, *, replace: bool = False) -> type[T]: ...
@overload
def register(name: str, /, *, replace: bool = False) -> Callable[[type[T]], type[T]]: ...
@overload
def register(plugin: object, /, *, replace: bool = False) -> Any: ...
def register(plugin: Any, cls: Any = None, /, *, replace: bool = False) -> Any:
    """Make a Hamiltonian or an optimiser available by name, in this process.

        register("my-ring", MyRing)     a class; or write @register("my-ring") above it
        register("my_model.py")         a file that has hooks, or that calls register
        register(module)                a module or another object that has hooks

    Registering the same class, file or module again takes up its new definition. `replace=True` lets a different
    class take a name that was registered here. The names of installed plugins cannot be taken.
    """
    if cls is not None:
        return _register_class(plugin, cls, replace)
    if isinstance(plugin, os.PathLike) or (isinstance(plugin, str) and re.search(r"[./\\]", plugin)):
        return load_plugin_file(plugin, replace=replace)
    if isinstance(plugin, str):
        check_name(plugin)
        return lambda cls: _register_class(plugin, cls, replace)
    if any(hasattr(plugin, method) for method in METHODS.values()) and not isinstance(plugin, types.ModuleType):
        shown = (plugin if isinstance(plugin, type) else type(plugin)).__name__
        raise PluginError(f"{shown} needs a name; write register('my-name', {shown}) or @register('my-name')")
    registry = _registry.load()
    source = f"module {plugin.__name__}" if isinstance(plugin, types.ModuleType) else ".".join(_origin(type(plugin)))
    try:
        registry.add(registry.read(plugin, source), source, replace)
    except (Exception, SystemExit) as error:
        raise PluginError(f"the plugin {source} cannot be used: {explain(error)}") from error
    return plugin
