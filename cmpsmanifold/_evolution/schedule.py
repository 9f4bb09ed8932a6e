"""The user's Hamiltonian, as a function of time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from .._base.arrays import Array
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


def probes_of(times: Sequence[float], count: int = 1024) -> Array:
    """From the earliest time to the latest. They are uneven, so as not to fall on the nodes of a periodic drive."""
    first, last, steps = min(times), max(times), np.arange(count)
    return np.unique(
        first + (last - first) * np.r_[1e-9, (steps + 0.25 + (steps * 5**0.5 / 2) % 0.5) / count, 1 - 1e-9]
    )
