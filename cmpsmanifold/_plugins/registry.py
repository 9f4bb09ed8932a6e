"""Hamiltonians and optimisers by name: the installed plugins, and those that a script registers."""

from __future__ import annotations

import threading
import warnings
import weakref
from typing import Any

import attrs

from .._base import checks
from .._base.errors import InputError, PluginError, PluginWarning
from .fields import arguments_of, plain
from .hooks import METHODS, PROJECT, Offer, explain, offers_of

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
        """The names that can be used, with where each came from."""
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
                    if rival in kept and (replace or origin(rival.cls) == origin(offer.cls)):
                        kept.remove(rival)
                    elif rival.cls is not offer.cls:
                        raise PluginError(
                            f"the {offer.kind} name {offer.name!r} is taken ({rival.source}); "
                            f"give {offer.cls.__name__} another name"
                        )
            self.registered = kept + offers
            self.names.update({offer.cls: offer.name for offer in offers})


def origin(cls: type) -> tuple[str, str]:
    """What stays the same when a notebook cell defines a class again."""
    return cls.__module__, cls.__qualname__


def _clash(rivals: list[Offer]) -> str:
    first, sources = rivals[0], " and ".join(offer.source for offer in rivals if offer.source != BUILT_IN)
    if first.source == BUILT_IN:
        return f"the built-in {first.kind} {first.name!r} is kept, and that of the plugin {sources} left out; rename it"
    return f"the plugins {sources} each offer the {first.kind} {first.name!r}, so it is left out; rename or remove one"


_registry = _Registry()


def loaded() -> _Registry:
    """The one registry, with the installed plugins in it."""
    return _registry.load()


def describe(plugin: object) -> tuple[str, dict[str, Any]]:
    """The registered name (or else the class's) of a Hamiltonian or optimiser, and its fields as JSON values."""
    return loaded().names.get(type(plugin), type(plugin).__name__), plain(arguments_of(plugin))


@attrs.frozen
class Plugins:
    """The class behind each name, and a message for each plugin that was left out."""

    hamiltonians: dict[str, type]
    optimisers: dict[str, type]
    problems: tuple[str, ...]


def plugins() -> Plugins:
    """What can be used by name: `.hamiltonians` and `.optimisers`. `.problems` says what was left out, and why."""
    hamiltonians, optimisers = ({name: offer.cls for name, offer in loaded().offers(kind).items()} for kind in METHODS)
    return Plugins(hamiltonians, optimisers, tuple(_registry.problems()))


def note_author(module: str) -> None:
    """It registers a class itself. That must be known before the installed plugins are read, as it may be one."""
    _registry.authors.add(module)
