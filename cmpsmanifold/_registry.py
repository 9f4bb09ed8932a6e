"""The plugins."""

import importlib
from typing import Any

import pluggy

hookimpl = pluggy.HookimplMarker("cmpsmanifold")


def hamiltonian(name: str, /, **parameters: Any) -> Any:
    module = importlib.import_module("cmpsmanifold_plugins.hamiltonians." + name.replace("-", "_"))
    return module.cmpsmanifold_hamiltonians()[name](**parameters)


def optimiser(name: str, /, **settings: Any) -> Any:
    module = importlib.import_module("cmpsmanifold_plugins.optimisers." + name.replace("-", "_"))
    return module.cmpsmanifold_optimisers()[name](**settings)


def resolve_optimiser(choice: Any) -> Any:
    """An optimiser from its name, or the optimiser itself."""
    return optimiser(choice) if isinstance(choice, str) else choice


def describe(plugin: object) -> tuple[str, dict[str, Any]]:
    """The registered name (or else the class's) of a Hamiltonian or optimiser, and its fields as JSON values."""
    import attrs

    return type(plugin).__name__, attrs.asdict(plugin) if attrs.has(type(plugin)) else {}
