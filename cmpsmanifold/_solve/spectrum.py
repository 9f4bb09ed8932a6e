"""The lowest levels, by whichever method suits the gas."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from .._base import caveats, checks
from .._base.arrays import Array
from .._base.errors import InputError
from .._measure.table_error import levels_with_tables
from .._method.settings import LEVEL_ARGUMENTS, Settings
from .._method.solution import Found
from .._method.status import Progress, Status
from .._model.model import Hamiltonian
from .._ordered.solution import OrderedState
from .._span.goals import gap_scales
from .._uniform.state.cmps import CMPS
from .levels import Level, Spectrum
from .methods import chosen
from .result import Result
from .run import Run, settings_of, warn_unless_converged

MAX_LEVELS, _LARGEST_DIM = 20, 48
_FIRST_GAP, _HIGHER_GAPS = 0.02, 0.05

_REFUSED = {
    "density": "the infinite line has a continuum in place of levels; give a finite length, and particles",
    "mean_particles": "mean_particles defines no levels; give particles, or chemical_potential for those of H − μN",
    "epsilon": "the paper's H_ε is not bounded below, so it has no lowest levels; leave epsilon out",
}


def gap_tolerances(tolerance: float | Sequence[float] | None, levels: int, name: str = "tolerance") -> Array:
    """One relative error for each gap."""
    if tolerance is None:
        return np.array([_FIRST_GAP] + [_HIGHER_GAPS] * (levels - 2))
    several = isinstance(tolerance, list | tuple) or np.ndim(tolerance) == 1
    given: Any = tolerance if several else [tolerance] * (levels - 1)
    if len(given) != levels - 1:
        raise InputError(f"{name} must be one number, or one for each of the {levels - 1} gaps, not {len(given)}")
    values = np.array([checks.positive(name, value) for value in given])
    if not (1e-8 <= values.min() and values.max() < 1):
        raise InputError(f"{name} is a gap's relative error from 1e-8 to below 1, such as 0.02, not {tolerance!r}")
    return values


def checked_count(levels: int | None, bond_dim: int | None) -> int:
    """The number of levels, if a space of this bond dimension can hold them."""
    count = checks.whole("levels", levels, least=2, most=MAX_LEVELS)
    if bond_dim is not None and bond_dim**2 < 2 * count:
        raise InputError(
            f"bond_dim {bond_dim} has no room for {count} levels; give at least {math.ceil((2 * count) ** 0.5)}"
        )
    if bond_dim is not None and bond_dim > _LARGEST_DIM:
        raise InputError(f"levels need several matrices of D⁴ entries; choose a bond_dim of at most {_LARGEST_DIM}")
    return count


def _require_levels(arguments: dict[str, Any]) -> None:
    for name in (name for name, value in arguments.items() if value is not None and name not in LEVEL_ARGUMENTS):
        raise InputError(_REFUSED[name]) if name in _REFUSED else checks.unknown("argument", name, LEVEL_ARGUMENTS)
    if arguments.get("particles") is None and arguments.get("chemical_potential") is None:
        raise InputError("give particles, or a chemical_potential, to say how many particles there are")


def level_settings(
    levels: int, tolerance: float | Sequence[float] | None = None, **arguments: Any
) -> tuple[Settings, Array]:
    """From the user's arguments, the settings and the relative error that each gap may have."""
    _require_levels(arguments)
    settings = settings_of(**arguments)
    tolerances = gap_tolerances(tolerance, checked_count(levels, settings.bond_dim))
    return attrs.evolve(settings, tolerance=None if tolerance is None else float(tolerances.min())), tolerances


def _level(found: Found) -> Level:
    errors = {f"{name}_error": found.error(name) for name in ("energy", "gap", "current")}
    numbers = {name: getattr(found, name) for name in ("energy", "gap", "current", "particles")}
    return Level(**numbers, **errors, error_parts=found.errors, solution=found.solution)


def _worst(levels: tuple[Found, ...]) -> Found:
    return max(levels, key=lambda level: (level.status is not Status.CONVERGED, bool(level.cause)))


def spectrum(
    hamiltonian: Hamiltonian,
    *,
    levels: int = 3,
    initial: CMPS | Result | Spectrum | None = None,
    callback: Callable[[Progress], object] | None = None,
    checkpoint: Callable[[Spectrum], object] | None = None,
    **arguments: Any,
) -> Spectrum:
    """`cmpsmanifold.spectrum`, without its file and its display."""
    settings, tolerances = level_settings(levels, **arguments)
    binding = settings.tolerance is not None or settings.bond_dim is None
    run = Run(hamiltonian, settings, arguments.get("optimiser"), callback, checkpoint)
    if run.task.model.infinite:
        raise InputError(_REFUSED["density"])
    if isinstance(initial, Result | Spectrum):
        run.start_from(initial, initial._found)
    elif not isinstance(initial, CMPS | OrderedState | None):
        raise InputError(f"initial must be a Spectrum, not {type(initial).__name__}; load a file with load()")

    def spectrum_of(found: tuple[Found, ...]) -> Spectrum:
        held = tuple(tolerances.tolist()) if binding else ()
        return Spectrum(**run.record(_worst(found).status), levels=tuple(map(_level, found)), tolerances=held)

    task = attrs.evolve(run.task, report=checkpoint and (lambda found: checkpoint(spectrum_of(found))))
    found = chosen(task).levels(task, tolerances, binding)
    scales = gap_scales(np.array([level.gap for level in found]), found[0].solution.model)
    found = tuple(levels_with_tables(found, tolerances * scales if binding else np.full(len(scales), math.inf)))
    caveats.review(hamiltonian, found[0].particles)
    warn_unless_converged(_worst(found))
    return spectrum_of(found)
