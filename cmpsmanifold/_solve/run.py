"""What the searches for a ground state and for levels share: their arguments, and the record of the run."""

from __future__ import annotations

import functools
import importlib.metadata
import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from .._base.errors import InputError, warn_unconverged
from .._method.settings import Settings
from .._method.solution import Found
from .._method.status import Progress, Status
from .._model.model import Hamiltonian, model_of
from .._plugins.building import resolve_optimiser
from .._plugins.registry import DEFAULT_OPTIMISER, describe
from .._uniform.optimise.descent import Log, Optimiser
from .._uniform.search.task import Task
from .._uniform.state.cmps import CMPS

_NUMBERS = "particles", "mean_particles", "chemical_potential", "density", "populations"


@functools.cache
def version() -> str:
    return importlib.metadata.version("cmpsmanifold")


def settings_of(optimiser: str | Optimiser | None = None, **arguments: Any) -> Settings:
    """From the user's arguments."""
    name, values = describe(resolve_optimiser(optimiser or DEFAULT_OPTIMISER))
    return Settings._of(**arguments, optimiser=None if optimiser is None else name, optimiser_settings=values)


class Run:
    """One call of `ground_state` or `spectrum`, and the `task` that it sets a method."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        settings: Settings,
        optimiser: str | Optimiser | None,
        callback: Callable[[Progress], object] | None,
        checkpoint: Callable[[Any], object] | None,
    ) -> None:
        for argument, function in (("callback", callback), ("checkpoint", checkpoint)):
            if function is not None and not callable(function):
                raise InputError(f"{argument} must be a function, not {reprlib.repr(function)}")
        self._name, self._parameters = describe(hamiltonian)
        solver = resolve_optimiser(optimiser or DEFAULT_OPTIMISER)
        self.task = Task(model=model_of(hamiltonian), settings=settings, optimiser=solver, log=Log(callback))

    def start_from(self, earlier: Any, found: Sequence[Found]) -> None:
        """A result or a spectrum, and what it holds. The history of the same problem goes on."""
        continues = all(getattr(earlier.settings, name) == getattr(self.task.settings, name) for name in _NUMBERS)
        if continues and (earlier.hamiltonian, earlier.parameters) == (self._name, self._parameters):
            self.task.log.follow(earlier.history)
        self.task = attrs.evolve(self.task, earlier=tuple(found), continues=continues)

    def start_at(self, state: CMPS) -> None:
        self.task = attrs.evolve(self.task, state=state)

    def record(self, status: Status) -> dict[str, Any]:
        """The fields that a result and a spectrum share."""
        log = self.task.log
        return {
            "status": status,
            "hamiltonian": self._name,
            "parameters": self._parameters,
            "settings": self.task.settings,
            "history": log.history(),
            "evaluations": log.evaluations,
            "seconds": log.seconds,
            "version": version(),
        }


def warn_unless_converged(found: Found) -> None:
    if found.status is not Status.CONVERGED:
        warn_unconverged(f"not converged: {found.status.explanation}" + (f" ({found.cause})" if found.cause else ""))
