"""The user's Hamiltonian, as a function of time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs

from .._base.errors import InputError
from .._model.model import Hamiltonian, Model, model_of

Schedule = Callable[[float], Hamiltonian]


@attrs.frozen
class Constant:
    """A Hamiltonian that does not change. Its functions are sampled once for each call of `evolve`."""

    hamiltonian: Hamiltonian
    model: Model

    def __call__(self, time: float) -> Hamiltonian:
        return self.hamiltonian


def schedule_of(hamiltonian: Any) -> Schedule:
    """A function of time, from one or from a constant Hamiltonian."""
    if callable(hamiltonian) and not hasattr(hamiltonian, "terms"):
        return hamiltonian
    return Constant(hamiltonian, model_of(hamiltonian))


def model_at(schedule: Schedule, time: float) -> Model:
    model = schedule.model if isinstance(schedule, Constant) else model_of(schedule(float(time)))
    require_finite(model)
    return model


def require_finite(model: Model) -> None:
    if model.infinite:
        raise InputError("the infinite line cannot be evolved; solve and evolve a ring of finite length")
