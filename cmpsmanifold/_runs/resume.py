"""The files of a solve: the result that it starts from, and the output that it checkpoints to and resumes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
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


def _changes(there: dict[str, Any], here: dict[str, Any]) -> list[str]:
    def shown(value: Any) -> str:
        return "not set" if value is None else str(value)

    keys = [key for key in there | here if there.get(key) != here.get(key)]
    return [f"{key} is {shown(there.get(key))} there and {shown(here.get(key))} here" for key in keys]


def _conflicts(stored: Any, hamiltonian: Any, settings: Settings, levels: int | None) -> list[str]:
    """Why this run cannot continue the stored one."""
    name, parameters = describe(hamiltonian)
    if name != stored.hamiltonian:
        return [f"the Hamiltonian is {stored.hamiltonian} there and {name} here"]
    conflicts = _changes(stored.parameters, parameters)
    if not conflicts and not has_terms(hamiltonian, (stored if levels is None else stored[0])._model):
        conflicts.append(f"the terms of {name} have changed")
    if levels is not None and levels != len(stored):
        conflicts.append(f"levels is {len(stored)} there and {levels} here")
    if settings.method not in (None, stored.method):
        conflicts.append(f"the method is {stored.method} there and {settings.method} here")
    fixed = attrs.filters.exclude(*_MAY_CHANGE)
    conflicts += _changes(attrs.asdict(stored.settings, filter=fixed), attrs.asdict(settings, filter=fixed))
    if settings.bond_dim is not None and settings.bond_dim < stored.bond_dim:
        conflicts.append(f"it has reached bond_dim {stored.bond_dim}, above {settings.bond_dim}")
    return conflicts


@attrs.define
class Output:
    """An output file that this process holds. `stored` is the result or spectrum in it, if this run continues that."""

    path: PathLike
    settings: Settings
    stored: Any
    _overwrite: bool

    @classmethod
    @contextlib.contextmanager
    def claimed(
        cls, path: PathLike, hamiltonian: Any, settings: Settings, overwrite: bool, levels: int | None = None
    ) -> Iterator[Output]:
        """Lock the file, and refuse it if it holds anything but an earlier part of this run."""
        from .._storage import check_output, load

        with locked(path):
            stored = load(path) if check_output(path, _kind(levels), overwrite=overwrite) else None
            if stored is not None and (conflicts := _conflicts(stored, hamiltonian, settings, levels)):
                raise FileError(
                    f"{path} holds another run: {'; '.join(conflicts)}. It was left as it is: choose another --output "
                    "(--initial can start from this one), or replace it with --overwrite (overwrite=True in Python)"
                )
            yield cls(path, settings, stored, overwrite)

    @property
    def is_finished(self) -> bool:
        """Whether the file holds all that was asked for."""
        if self.stored is None or not self.stored.converged:
            return False
        asked, reached = self.settings, self.stored.settings
        return all(getattr(asked, name) == getattr(reached, name) for name in _GOALS)

    def save(self, result: Any) -> None:
        """Replace the file, unless it has got further, as when Ctrl-C comes before this run has caught up."""
        from .._storage import save

        stored = self.stored
        if stored is None or (result.bond_dim, result.converged) >= (stored.bond_dim, stored.converged):
            save(result, self.path, overwrite=self._overwrite)

    def checkpoint(self, result: Any) -> None:
        """A checkpoint that cannot be written does not end the run."""
        try:
            self.save(result)
        except FileError as error:
            warn(f"no checkpoint at bond dimension {result.bond_dim}: {error}")

    def finish(self, result: Any) -> FileError | None:
        """Save, or say why that failed: the caller must still hand the result over."""
        try:
            self.save(result)
        except FileError as error:
            return error
        return None
