"""Snapshots, and the user's observables in them."""

from __future__ import annotations

import functools
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._model.model import in_numbers
from .._model.operators import Operator
from .trajectory import MEASURED, Snapshot

Observable = Operator | Callable[[Snapshot], Any]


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
        self.names = list(self._observables)
        self._sampled = functools.cache(in_numbers)
        self._shapes: dict[str, tuple[int, ...]] = {}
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
            if value.shape != (shape := self._shapes.setdefault(name, value.shape)):
                raise InputError(f"the observable {name!r} changed its shape from {shape} to {value.shape}")
            values[name] = value.astype(complex if value.dtype.kind == "c" else float)
        return values

    def add(self, snapshot: Snapshot) -> None:
        self.rows.append((snapshot, self.measure(snapshot)))

    def arrays(self) -> dict[str, Array]:
        return {name: np.array([values[name] for _, values in self.rows]) for name in self._observables}
