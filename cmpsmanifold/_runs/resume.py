"""The files of a solve: the result that it starts from, and the output that it checkpoints to and resumes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import attrs

from .._base.disk import PathLike, locked
from .._base.errors import FileError, warn
from .._method.settings import Settings
from .._plugins.likeness import has_terms
from .._plugins.registry import describe

# These say how far a run goes, or how it computes the same numbers. Any other setting makes it another run.
_GOALS = ("bond_dim", "tolerance", "current_tolerance")
_MAY_CHANGE = (*_GOALS, "max_iterations", "engine", "method")


def _kind(levels: int | None) -> str:
    return "result" if levels is None else "spectrum"


def read_initial(path: str | None, levels: int | None) -> Any:
    if path is None:
        return None
    from .._storage import load

    found = load(path)
    if (kind := type(found).__name__.lower()) != _kind(levels):
        command = "solve" if levels is None else "spectrum"
        raise FileError(f"{path} holds a {kind}; --initial takes a {_kind(levels)} of {command} --output")
    return found


def changes(there: dict[str, Any], here: dict[str, Any]) -> list[str]:
    def shown(value: Any) -> str:
        return "not set" if value is None else str(value)

    keys = [key for key in there | here if there.get(key) != here.get(key)]
    return [f"{key} is {shown(there.get(key))} there and {shown(here.get(key))} here" for key in keys]


def _conflicts(stored: Any, hamiltonian: Any, settings: Settings, levels: int | None) -> list[str]:
    """Why this run cannot continue the stored one."""
    name, parameters = describe(hamiltonian)
    if name != stored.hamiltonian:
        return [f"the Hamiltonian is {stored.hamiltonian} there and {name} here"]
    conflicts = changes(stored.parameters, parameters)
    if not conflicts and not has_terms(hamiltonian, (stored if levels is None else stored[0])._model):
        conflicts.append(f"the terms of {name} have changed")
    if levels is not None and levels != len(stored):
        conflicts.append(f"levels is {len(stored)} there and {levels} here")
    if settings.method not in (None, stored.method):
        conflicts.append(f"the method is {stored.method} there and {settings.method} here")
    fixed = attrs.filters.exclude(*_MAY_CHANGE)
    conflicts += changes(attrs.asdict(stored.settings, filter=fixed), attrs.asdict(settings, filter=fixed))
    if settings.bond_dim is not None and settings.bond_dim < stored.bond_dim:
        conflicts.append(f"it has reached bond_dim {stored.bond_dim}, above {settings.bond_dim}")
    return conflicts


def earlier_run(
    path: PathLike, kind: str, overwrite: bool, conflicts: Callable[[Any], list[str]], hint: str = ""
) -> Any:
    """The earlier part of this run, if the output holds one. Refuse any other content. The caller holds the lock."""
    from .._storage import check_output, load

    stored = load(path) if check_output(path, kind, overwrite=overwrite) else None
    if stored is not None and (found := conflicts(stored)):
        raise FileError(
            f"{path} holds another run: {'; '.join(found)}. It was left as it is: choose another --output{hint}, "
            "or replace it with --overwrite (overwrite=True in Python)"
        )
    return stored


def resumed(
    search: Callable[[Any, Callable[[Any], None] | None], Any],
    hamiltonian: Any,
    settings: Settings,
    levels: int | None,
    path: PathLike | None,
    overwrite: bool,
    announce: Callable[[str], object] = lambda _: None,
) -> tuple[Any, FileError | None]:
    """Call `search(stored, checkpoint)`, unless the output holds all that was asked for, and save what it finds.

    Return the answer, and the reason if it could not be saved: the caller must still hand it over.
    """
    if path is None:
        return search(None, None), None
    from .._storage import save

    def keep(result: Any) -> FileError | None:
        """Replace the file, unless it has got further, as when Ctrl-C comes before this run has caught up."""
        try:
            if stored is None or (result.bond_dim, result.converged) >= (stored.bond_dim, stored.converged):
                save(result, path, overwrite=overwrite)
        except FileError as error:
            return error
        return None

    def checkpoint(result: Any) -> None:
        if error := keep(result):
            warn(f"no checkpoint at bond dimension {result.bond_dim}: {error}")

    with locked(path):
        conflicts = functools.partial(_conflicts, hamiltonian=hamiltonian, settings=settings, levels=levels)
        stored = earlier_run(path, _kind(levels), overwrite, conflicts, " (--initial can start from this one)")
        if stored is not None:
            announce(f"Found this run in {path}, {stored.status} at bond dimension {stored.bond_dim}.")
            if stored.converged and all(getattr(settings, name) == getattr(stored.settings, name) for name in _GOALS):
                return stored, None
        result = search(stored, checkpoint)
        return result, keep(result)
