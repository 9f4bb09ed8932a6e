"""What an evolution returns."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.display import record_html, shown, table_html
from .._measure.observables import Observables, _reals
from .._measure.uniform import UniformSolution
from .._model.model import Model
from .._optimise.status import Status
from .._state.cmps import CMPS
from .._variational.ensembles import Projection

MEASURED = ("energy", "particles", "current")


@attrs.frozen(kw_only=True, eq=False)
class Position:
    """Where an integration stands, with all that it needs to go on.

    `particles` is the number that the state is projected on, or zero. `twist` is Ω − a, `offset` is added to ⟨H_ε⟩,
    and `walled` says that the field still vanishes at the junction. `ringing` is how far from rest the start may have
    been, the drifts are relative, and `memory` is that of `Lag`.
    """

    time: float
    state: CMPS
    particles: int
    epsilon: float
    twist: float
    chemical_potential: float
    offset: float
    walled: bool
    ringing: float = 0.0
    energy_drift: float = 0.0
    number_drift: float = 0.0
    memory: list[float] = attrs.Factory(list)


@attrs.frozen(kw_only=True, eq=False)
class Basis:
    """The space of an evolution in levels, and the errors that have gathered in it so far.

    The rows of `vectors` are orthonormal boundary matrices on the position's Q and R. `gap_errors` has an entry for
    each of the `levels`, and `current_doubt` is the error of the current's matrix. `ranges` bound the Hamiltonians
    that the space serves, and `status` is that of its search. `drift` estimates the state's distance from the exact
    one, and `left_out` is the largest weight that has lain outside the levels.
    """

    levels: int
    vectors: Array
    gap_errors: Array
    current_doubt: float
    ranges: dict[str, list[float]]
    engine: str
    status: Status
    drift: float = 0.0
    left_out: float = 0.0


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Snapshot(Observables):
    """The gas at one time. It has the measurements of a result, and `parameters` are those of that time.

    `current_error` and `populations` are None unless the gas was evolved in levels.
    """

    time: float
    energy: float
    particles: float
    current: float
    state: CMPS
    parameters: dict[str, Any]
    _model: Model = attrs.field(repr=False)
    _projection: Projection = attrs.field(repr=False)
    current_error: float | None = None
    populations: Array | None = None
    epsilon: float = attrs.field(default=0.0, repr=False)

    @property
    def _solution(self) -> UniformSolution:  # type: ignore[override]
        return UniformSolution(self.state, self._model, self._projection, self.epsilon)


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class Trajectory:
    """A gas at each of the `times` that an evolution reached.

    `energy` is ⟨H(t)⟩, `current` is −(1/2π) ⟨∂H/∂Ω⟩, and `observables` holds an array for each that was asked for.
    `snapshots` have the measurements of a result. `trusted_until` is the last time up to which a smaller bond
    dimension agreed within 2% and the state kept up with the barrier, or None if there was no comparison. `message`
    says why the run ended.

    After an evolution in `levels`, there is a `current_error` for each time, and `populations` has a row for each time
    with the weights of the lowest levels of that time's Hamiltonian. `trusted_until` is then the last time up to which
    the bar was below a quarter of the largest current, and the levels held 98% of the state. Otherwise these are None.
    """

    snapshots: tuple[Snapshot, ...]
    observables: dict[str, Array]
    status: Status
    message: str
    trusted_until: float | None
    hamiltonian: str
    evaluations: int
    seconds: float
    _position: Position
    _witness: Position | None  # of the smaller bond dimension, while that agrees
    _recipe: dict[str, Any] = attrs.Factory(dict)  # what the command was asked for, so that it resumes no other run
    _basis: Basis | None = None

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
    def levels(self) -> int | None:
        return None if self._basis is None else self._basis.levels

    @cached_property
    def current_error(self) -> Array | None:
        return None if self._basis is None else self._column("current_error")

    @cached_property
    def populations(self) -> Array | None:
        return None if self._basis is None else self._column("populations").reshape(-1, self._basis.levels)

    @property
    def states(self) -> tuple[CMPS, ...]:
        return tuple(snapshot.state for snapshot in self.snapshots)

    @property
    def converged(self) -> bool:
        """Whether every time was reached, within the tolerance."""
        return self.status is Status.CONVERGED

    @property
    def bond_dim(self) -> int:
        return self._position.state.bond_dim

    @property
    def length(self) -> float:
        return self._position.state.length

    @property
    def epsilon(self) -> float:
        return self._position.epsilon

    @property
    def columns(self) -> dict[str, Array]:
        """One real number for each time: the time, the parameters that change, and what was measured."""
        measured = {name: getattr(self, name) for name in MEASURED}
        if self.populations is not None:
            measured["current_error"] = self.current_error
            measured |= {f"population_{index}": column for index, column in enumerate(self.populations.T)}
        for name, values in self.observables.items():
            if values.ndim == 1 and np.iscomplexobj(values):
                measured |= {f"{name}.real": values.real, f"{name}.imag": values.imag}
            elif values.ndim == 1:
                measured[name] = values
        columns = {"time": self.times}
        for name in self.snapshots[0].parameters if self.snapshots else ():
            series = [snapshot.parameters.get(name) for snapshot in self.snapshots]
            if all(isinstance(value, int | float) for value in series) and len(set(series)) > 1:
                columns[f"parameters.{name}" if name == "time" or name in measured else name] = np.array(series, float)
        return columns | measured

    def density(self, x: ArrayLike) -> Array:
        """n(x) at each time, with the shape (time, *x.shape)."""
        positions = _reals("x", x)
        return np.array([at.density(positions) for at in self.snapshots]).reshape(len(self.times), *positions.shape)

    def __repr__(self) -> str:
        span = f" from {self.times[0]:g} to {self.times[-1]:g}" if self.snapshots else ""
        trust = "not assessed" if self.trusted_until is None else f"{self.trusted_until:g}"
        levels = f"levels={self.levels}, " if self.levels else ""
        return (
            f"Trajectory({len(self.times)} times{span}, {levels}bond_dim={self.bond_dim}, "
            f"trusted_until={trust}, status={self.status})"
        )

    def _repr_html_(self) -> str:
        rows = {
            "status": "converged" if self.converged else f"NOT CONVERGED ({self.status}): {shown(self.message)}",
            "method": f"in the space of {self.levels} levels" if self.levels else "TDVP",
            "trusted until": "not assessed" if self.trusted_until is None else shown(self.trusted_until),
            "bond dimension D": shown(self.bond_dim),
        }
        return record_html(shown(self.hamiltonian), rows) + table_html(self.columns)
