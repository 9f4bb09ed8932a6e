"""Plugins that a script adds: a class, a module or a file."""

from __future__ import annotations

import hashlib
import os
import re
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, overload

from .._base.errors import FileError, PluginError
from .hooks import METHODS, check_name, checked_offer, explain
from .registry import loaded, note_author, origin

T = TypeVar("T")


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
    registry = loaded()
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
    note_author(cls.__module__)
    source = getattr(sys.modules.get(cls.__module__), "__file__", None) or cls.__module__
    loaded().add([offer._replace(source=source)], None, replace)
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
    registry = loaded()
    source = f"module {plugin.__name__}" if isinstance(plugin, types.ModuleType) else ".".join(origin(type(plugin)))
    try:
        registry.add(registry.read(plugin, source), source, replace)
    except (Exception, SystemExit) as error:
        raise PluginError(f"the plugin {source} cannot be used: {explain(error)}") from error
    return plugin
