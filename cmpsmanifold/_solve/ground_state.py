"""A ground state, by whichever method suits the gas."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs

from .._base import caveats
from .._base.errors import InputError
from .._measure.table_error import with_tables
from .._method.settings import Settings
from .._method.solution import Found
from .._method.status import Progress
from .._model.model import Hamiltonian
from .._ordered.solution import OrderedState
from .._uniform.optimise.descent import Optimiser
from .._uniform.state.cmps import CMPS
from .methods import chosen
from .result import Result
from .run import Run, settings_of, warn_unless_converged


def _allowed(found: Found, settings: Settings) -> dict[str, float]:
    """The bars that the tolerances allow. An energy whose parts cancel counts as up to κ/L²."""
    model = found.solution.model
    least = min(sum(map(abs, found.parts.values())), model.kinetic / model.length**2)
    goals = {
        "energy": (settings._goal or 0.0) * max(abs(found.energy), least),
        "current": (settings.current_tolerance or 0.0) * abs(found.current),
    }
    return {name: most for name, most in goals.items() if most}


def ground_state(
    hamiltonian: Hamiltonian,
    *,
    optimiser: str | Optimiser | None = None,
    initial: CMPS | Result | None = None,
    callback: Callable[[Progress], object] | None = None,
    checkpoint: Callable[[Result], object] | None = None,
    **arguments: Any,
) -> Result:
    """`cmpsmanifold.ground_state`, without its file and its display. The `arguments` are the fields of `Settings`."""
    settings = settings_of(optimiser, **arguments)
    run = Run(hamiltonian, settings, optimiser, callback, checkpoint)
    if isinstance(initial, Result):
        run.start_from(initial, initial._found)
    elif isinstance(initial, CMPS):
        run.start_at(initial)
    elif not isinstance(initial, OrderedState | None):  # only a whole result can be continued
        raise InputError(f"initial must be a CMPS or a Result, not {type(initial).__name__}; load a file with load()")
    target = settings.particles or settings.mean_particles
    caveats.review(hamiltonian, target)

    def result_of(found: Found) -> Result:
        return Result(
            **run.record(found.status),
            energy=found.energy,
            energy_error=found.error("energy"),
            current=found.current,
            current_error=found.error("current"),
            error_parts=found.errors,
            particles=found.particles,
            multiplier=found.chemical_potential,
            parts=found.parts,
            solution=found.solution,
        )

    task = attrs.evolve(run.task, report=checkpoint and (lambda found: checkpoint(result_of(*found))))
    found = chosen(task).ground_state(task)
    found = with_tables(found, _allowed(found, settings))
    if target is None and not task.model.infinite:
        caveats.review(hamiltonian, found.particles)
    warn_unless_converged(found)
    return result_of(found)
