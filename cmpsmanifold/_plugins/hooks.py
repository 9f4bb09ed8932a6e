"""The hooks that a plugin implements, and the reading of one plugin."""

from __future__ import annotations

import re
import sys
import traceback
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import pluggy

from .._base import checks
from .._base.errors import CmpsError, PluginError

PROJECT = "cmpsmanifold"

hookimpl = pluggy.HookimplMarker(PROJECT)
"""Marks a plugin's `cmpsmanifold_hamiltonians` or `cmpsmanifold_optimisers`."""

_hookspec = pluggy.HookspecMarker(PROJECT)

HAMILTONIAN, OPTIMISER = "Hamiltonian", "optimiser"
METHODS = {HAMILTONIAN: "terms", OPTIMISER: "minimise"}
_HOOKS = {"cmpsmanifold_hamiltonians": HAMILTONIAN, "cmpsmanifold_optimisers": OPTIMISER}


@_hookspec
def cmpsmanifold_hamiltonians() -> dict[str, type]:  # type: ignore[empty-body]
    """Each Hamiltonian's name, and its attrs class with a `length` and a `terms` method."""


@_hookspec
def cmpsmanifold_optimisers() -> dict[str, type]:  # type: ignore[empty-body]
    """Each optimiser's name, and its attrs class with a `minimise` method."""


class Offer(NamedTuple):
    """A class under a name. `source` says for messages where it came from."""

    kind: str
    name: str
    cls: type
    source: str


def explain(error: BaseException) -> str:
    """An exception from a plugin's code in one line, with the place that raised it."""
    if isinstance(error, PluginError):
        return str(error)
    frames = [
        f" ({frame.f_code.co_filename}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in (PROJECT, "importlib", "pluggy", "attr")
        and not frame.f_code.co_filename.startswith(("<frozen", "<attrs"))
    ]
    kind = "" if isinstance(error, CmpsError) else f"{type(error).__name__}: "
    return f"{kind}{error}{frames[-1] if frames else ''}"


def check_name(name: object) -> str:
    """A name that works on a command line and in a run file."""
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]*", name):
        raise PluginError(f"{name!r} cannot be a plugin's name; use letters, digits and hyphens, as in 'my-ring'")
    return name


def checked_offer(kind: str, name: object, cls: object, source: str) -> Offer:
    """Refuse a class that could not serve as its kind."""
    name = check_name(name)
    if not isinstance(cls, type):
        raise PluginError(f"the {kind} {name!r} must be a class, not {cls!r}")
    if not attrs.has(cls):
        raise PluginError(f"the {kind} {name!r} is not an attrs class; put @attrs.frozen above {cls.__name__}")
    if not callable(getattr(cls, METHODS[kind], None)):
        raise PluginError(f"the {kind} {name!r} has no {METHODS[kind]} method; add one to {cls.__name__}")
    if kind == HAMILTONIAN and "length" not in attrs.fields_dict(cls) and not hasattr(cls, "length"):
        raise PluginError(f"the {kind} {name!r} has no length; add the field `length: float` to {cls.__name__}")
    return Offer(kind, name, cls, source)


def offers_of(plugin: object, source: str) -> list[Offer]:
    """Call a plugin's hooks. Each plugin has a manager of its own, so that its faults touch no other."""
    manager = pluggy.PluginManager(PROJECT)
    manager.add_hookspecs(sys.modules[__name__])
    manager.register(plugin, source)
    marked = {caller.name for caller in manager.get_hookcallers(plugin) or ()}
    meant = {name for name in dir(plugin) if name.startswith(f"{PROJECT}_") and callable(getattr(plugin, name))}
    if misspelt := sorted((marked | meant) - _HOOKS.keys()):
        raise PluginError(str(checks.unknown("hook", misspelt[0], _HOOKS)))
    if unmarked := sorted(meant - marked):
        raise PluginError(f"{unmarked[0]} is not marked as a hook; put @cmpsmanifold.hookimpl above it")

    offers = []
    for hook in sorted(marked):
        for answer in getattr(manager.hook, hook)() or [None]:
            if not isinstance(answer, Mapping):
                raise PluginError(f"{hook} must return a dictionary of names and classes, not {answer!r}")
            offers += [checked_offer(_HOOKS[hook], name, cls, source) for name, cls in answer.items()]
    return offers
