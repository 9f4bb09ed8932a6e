"""What an evolution returns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.display import record_html, shown, table_html
from .._base.errors import InputError
from .._measure.observables import Observables
from .._method.probe import Bars
from .._method.questions import reals
from .._method.species import chosen
from .._method.status import Status
from .._model.model import Model
from .course import Course, Position, StoredLevels

MEASURED = ("energy", "particles", "current")


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Snapshot(Observables):
    """The gas at one time. It has the measurements of a result, and `parameters` are those of that time.

    After TDVP, `current_error` is None and `errors=True` is refused. `populations` is None without `levels`.
    """

    time: float
    energy: float
    particles: float
    current: float
    parameters: dict[str, Any]
    _solution: Any = attrs.field(repr=False)
    current_error: float | None = None
    populations: Array | None = None

    @property
    def state(self) -> Any:
        """A `CMPS` after TDVP. In a span it has the `amplitudes`, `bond_dim` and `length`."""
        return self._solution.state

    @property
    def epsilon(self) -> float:
        return self._solution.epsilon

    @property
    def _model(self) -> Model:
        return self._solution.model

    def _bars(self) -> Bars:
        return self._solution if isinstance(self._solution, Bars) else super()._bars()


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class Trajectory:
    """A gas at each of the `times` that an evolution reached.

    `energy` is ⟨H(t)⟩, `current` is −(1/2π) ⟨∂H/∂Ω⟩, and `observables` holds an array for each that was asked for.
    `snapshots` have the measurements of a result, and `message` says why the run ended.

    In a span, `current_error` and `observable_errors` hold a bar for each time, and `trusted_until` is the last time up
    to which all of them met the tolerance. With `levels`, `populations` has a row for each time with the weights of the
    lowest levels of that time's Hamiltonian.

    TDVP has no bars. Its `trusted_until` is the last time up to which a smaller bond dimension agreed within 2% and the
    state kept up with the barrier, or None if there was no comparison.
    """

    snapshots: tuple[Snapshot, ...]
    observables: dict[str, Array]
    status: Status
    message: str
    trusted_until: float | None
    hamiltonian: str
    evaluations: int
    seconds: float
    _position: Position | Course
    _witness: Position | None = None  # of the smaller bond dimension, while that agrees
    _recipe: dict[str, Any] = attrs.Factory(dict)  # what the command was asked for, so that it resumes no other run
    _basis: StoredLevels | None = None
    observable_errors: dict[str, Array] = attrs.Factory(dict)

    def _column(self, name: str) -> Array:
        return np.array([getattr(snapshot, name) for snapshot in self.snapshots], dtype=float)

    @cached_property
    def times(self) -> Array:
        return self._column("time")

    @cached_property
    def energy(self) -> Array:
        return self._column("energy")

    @cached_property
    def particles(self) -> Array:
        return self._column("particles")

    @cached_property
    def current(self) -> Array:
        return self._column("current")

    @property
    def method(self) -> str:
        """Either "span" or "tdvp"."""
        return "span" if self._basis or isinstance(self._position, Course) else "tdvp"

    @property
    def levels(self) -> int | None:
        own = self._position.request if isinstance(self._position, Course) else self._basis
        return None if own is None else own.levels

    @cached_property
    def current_error(self) -> Array | None:
        return None if self.method == "tdvp" else self._column("current_error")

    @cached_property
    def populations(self) -> Array | None:
        return None if self.levels is None else self._column("populations").reshape(-1, self.levels)

    @property
    def states(self) -> tuple[Any, ...]:
        return tuple(snapshot.state for snapshot in self.snapshots)

    @property
    def converged(self) -> bool:
        """Whether every time was reached, within the tolerance."""
        return self.status is Status.CONVERGED

    @property
    def bond_dim(self) -> int:
        own = self._position
        return (own.bases["answer"] if isinstance(own, Course) else own.state).bond_dim

    @property
    def length(self) -> float:
        own = self._position
        return (own.path.models[0] if isinstance(own, Course) else own.state).length

    @property
    def epsilon(self) -> float:
        return self._position.epsilon

    @property
    def columns(self) -> dict[str, Array]:
        """One real number for each time: the time, the parameters that change, and what was measured."""
        measured = {name: getattr(self, name) for name in MEASURED}
        if self.current_error is not None:
            measured["current_error"] = self.current_error
        if self.populations is not None:
            measured |= {f"population_{index}": column for index, column in enumerate(self.populations.T)}
        for name, values in self.observables.items():
            if values.ndim == 1 and np.iscomplexobj(values):
                measured |= {f"{name}.real": values.real, f"{name}.imag": values.imag}
            elif values.ndim == 1:
                measured[name] = values
            if values.ndim == 1 and name in self.observable_errors and f"{name}_error" not in self.observables:
                measured[f"{name}_error"] = self.observable_errors[name]
        columns = {"time": self.times}
        for name in self.snapshots[0].parameters if self.snapshots else ():
            series = [snapshot.parameters.get(name) for snapshot in self.snapshots]
            if all(isinstance(value, int | float) for value in series) and len(set(series)) > 1:
                columns[f"parameters.{name}" if name == "time" or name in measured else name] = np.array(series, float)
        return columns | measured

    def density(self, x: ArrayLike, *, species: str | None = None, errors: bool = False) -> Any:
        """n(x) at each time, with the shape (time, *x.shape). With `errors=True` it is (value, error)."""
        positions = reals("x", x)
        values = np.reshape([at.density(positions, species=species) for at in self.snapshots], (-1, *positions.shape))
        if not checks.truth("errors", errors):
            return values
        if not isinstance(self._position, Course):
            raise InputError("only an evolution in a span has bars on the density; leave errors out")
        if not self.snapshots:
            return values, values
        kinds = chosen(self.snapshots[0]._model, species)
        return values, self._position.bars(lambda probe: probe.density(positions, kinds))

    def __repr__(self) -> str:
        span = f" from {self.times[0]:g} to {self.times[-1]:g}" if self.snapshots else ""
        trust = "not assessed" if self.trusted_until is None else f"{self.trusted_until:g}"
        levels = f"levels={self.levels}, " if self.levels else ""
        return (
            f"Trajectory({len(self.times)} times{span}, {levels}bond_dim={self.bond_dim}, "
            f"trusted_until={trust}, status={self.status})"
        )

    def _repr_html_(self) -> str:
        method = "TDVP" if self.method == "tdvp" else "in a span" + f", with {self.levels} levels" * bool(self.levels)
        rows = {
            "status": "converged" if self.converged else f"NOT CONVERGED ({self.status}): {shown(self.message)}",
            "method": method,
            "trusted until": "not assessed" if self.trusted_until is None else shown(self.trusted_until),
            "bond dimension D": shown(self.bond_dim),
        }
        return record_html(shown(self.hamiltonian), rows) + table_html(self.columns)
