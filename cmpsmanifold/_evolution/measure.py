"""Snapshots, users' observables, and the comparison of two bond dimensions."""

from __future__ import annotations

import functools
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._measure.uniform import UniformSolution
from .._model.model import KINETIC, in_numbers
from .._model.operators import Operator
from .sectors import plain_projection
from .stepper import Stepper
from .trajectory import MEASURED, Snapshot

Observable = Operator | Callable[[Snapshot], Any]

AGREEMENT = 0.02

_POINTS = 8


def snapshot_of(stepper: Stepper, parameters: dict[str, Any]) -> Snapshot:
    at, position = stepper.at, stepper.position
    return Snapshot(
        time=position.time,
        energy=at.energy + position.offset,
        particles=at.particles,
        current=at.currents[0],
        parameters=parameters,
        solution=UniformSolution(
            at.state, at.functional.model, plain_projection(at.state, position.particles), position.epsilon
        ),
    )


class Record:
    """The snapshots so far, and the values of the user's observables in each."""

    def __init__(self, observables: Mapping[str, Observable] | None) -> None:
        if not isinstance(observables, Mapping | None):
            raise InputError("observables must map names to observables, as in {'dip': lambda gas: gas.density(0)}")
        self._observables = dict(observables or {})
        for name, observable in self._observables.items():
            if (
                not isinstance(name, str)
                or name in ("", "time", "current_error", *MEASURED)
                or name.endswith((".real", ".imag"))
            ):
                raise InputError(
                    f"an observable cannot be named {name!r}; choose text other than time, {', '.join(MEASURED)}, "
                    "that does not end in .real or .imag"
                )
            if not isinstance(observable, Operator) and not callable(observable):
                raise InputError(
                    f"the observable {name!r} must be an operator or a function of a snapshot, "
                    f"not {reprlib.repr(observable)}"
                )
        self._sampled = functools.cache(in_numbers)
        self.rows: list[tuple[Snapshot, dict[str, Array]]] = []

    @property
    def operators(self) -> list[Operator]:
        return [observable for observable in self._observables.values() if isinstance(observable, Operator)]

    def measure(self, snapshot: Snapshot) -> dict[str, Array]:
        values = {}
        for name, observable in self._observables.items():
            if isinstance(observable, Operator):
                found = snapshot.expectation(self._sampled(observable, snapshot._model.length, snapshot._model.window))
            else:
                found = observable(snapshot)
            value = np.array(found)
            if value.dtype.kind not in "biufc":
                raise InputError(f"the observable {name!r} must give a number or an array, not {reprlib.repr(found)}")
            if self.rows and value.shape != (shape := self.rows[0][1][name].shape):
                raise InputError(f"the observable {name!r} changed its shape from {shape} to {value.shape}")
            values[name] = value.astype(complex if value.dtype.kind == "c" else float)
        return values

    def add(self, snapshot: Snapshot, known: dict[str, Array] | None = None) -> None:
        self.rows.append((snapshot, known or self.measure(snapshot)))

    def arrays(self) -> dict[str, Array]:
        return {name: np.array([values[name] for _, values in self.rows]) for name in self._observables}


class Comparison:
    """Whether two runs agree in the current, and in the density at the junction and at other points.

    Each may differ by 2% of its largest size so far. One that is close to zero counts as 5% of its natural unit.
    """

    def __init__(self) -> None:
        self._sizes: Array | float = 0.0

    def _values(self, snapshot: Snapshot) -> Array:
        L, N = snapshot.state.length, snapshot.particles
        unit = 4 * np.pi * snapshot._model.coefficient(KINETIC) * N / L**2
        return np.append(snapshot.density(L * np.arange(_POINTS) / _POINTS) * L / N, snapshot.current / unit)

    def note(self, snapshot: Snapshot) -> Array:
        values = self._values(snapshot)
        self._sizes = np.maximum(self._sizes, np.abs(values))
        return values

    def agree(self, snapshot: Snapshot, other: Snapshot) -> bool:
        difference = np.abs(self.note(snapshot) - self._values(other))
        return bool((difference <= AGREEMENT * np.maximum(self._sizes, 0.05)).all())
