"""Bring a ground state to rest under the H_ε that it will evolve with."""

from __future__ import annotations

import attrs
import numpy as np

from .._base.arrays import Array
from .._method.status import Status
from .._plugins.building import resolve_optimiser
from .._uniform.optimise.descent import Descent, Log
from .._uniform.state.cmps import CMPS
from .._uniform.state.tangent import Tangent, retract
from .._uniform.variational.evaluation import Evaluation
from .._uniform.variational.functional import Functional
from .._uniform.variational.metric import flatten, unflatten
from .._uniform.variational.objective import Objective
from .flow import regularised_metric, tangent_units
from .sectors import sharpened

_ROUNDS = 3
_AT_REST = 1e-8
_TETHER = 1e-7


def _real_form(matrix: Array) -> Array:
    """A complex matrix as it acts on interleaved real and imaginary parts."""
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])


class _Modes:
    """The Hessian around a state, by central differences, diagonalised in the metric and made positive."""

    def __init__(self, at: Evaluation) -> None:
        self._units, self._energy, step = tangent_units(at.state), at.particle_energy, 1e-5
        self._state = at.state
        weights, directions = np.linalg.eigh(_real_form(regularised_metric(at)))

        def force(vector: Array) -> Array:
            return self._force(at.functional(retract(at.state, self._tangent(vector))).gradient)

        rows = np.array([force(step * direction) - force(-step * direction) for direction in directions.T])
        roots = np.abs(weights) ** 0.5
        hessian = rows @ directions / (2 * step * np.outer(roots, roots))
        rates, modes = np.linalg.eigh((hessian + hessian.T) / 2)
        self._modes, self._rates = directions / roots @ modes, np.abs(rates) + 1e-3 * self._energy

    def _tangent(self, vector: Array) -> Tangent:
        return unflatten(self._units * np.ascontiguousarray(vector).view(complex), self._state)

    def _force(self, gradient: Tangent) -> Array:
        return (self._units * flatten(gradient)).view(float)

    def distance(self, at: Evaluation) -> float:
        """How far the minimum is in Hilbert space, which is the amplitude that the state would ring with."""
        return float(np.linalg.norm(self._force(at.gradient) @ self._modes / np.maximum(self._rates, self._energy)))

    def solve(self, gradient: Tangent) -> Tangent:
        """Minus the Newton step."""
        return self._tangent(self._modes @ (self._force(gradient) @ self._modes / self._rates))


class _Newton(Objective):
    modes: _Modes

    def precondition(self, state: CMPS, gradient: Tangent) -> Tangent:
        return self.modes.solve(gradient)


def _descend(objective: Objective, at: Evaluation, tolerance: float, iterations: int) -> Evaluation:
    descent = Descent(objective, at.state, tolerance * at.energy_scale, iterations, Log(None))
    if descent.run(resolve_optimiser("lbfgs")).status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return descent.best


def _renewed(at: Evaluation, tether: float = 0.0) -> Evaluation:
    """The state with the spring's pull taken into μ, and with the sectors that it needs now."""
    state, projection = sharpened(at.state, at.projection.particles)
    functional = at.functional
    ensemble = attrs.evolve(
        functional.ensemble, chemical_potential=at.chemical_potential, tether=tether, projection=projection
    )
    return Functional(functional.model, functional.junction, ensemble, functional.engine)(state)


def relax(at: Evaluation, *, tightly: bool = True) -> tuple[Evaluation, float]:
    """The nearby minimum of a state's functional, and the distance in Hilbert space that may remain to it."""
    for tolerance, iterations in ((1e-7, 50), (1e-9, 100), (1e-9, 200))[: 3 if tightly else 2]:
        at = _renewed(at, _TETHER * at.energy_scale if at.projection.particles else 0.0)
        at = _descend(Objective._of(at.functional), at, tolerance, iterations)
    distance = np.inf
    for _ in range(_ROUNDS if tightly else 1):
        at = _renewed(at)
        objective = _Newton._of(at.functional)
        assert isinstance(objective, _Newton)
        objective.modes = modes = _Modes(at)
        at = _descend(objective, at, 1e-14, 50)
        before, distance = distance, modes.distance(at)
        if not _AT_REST < distance < before / 3:
            break
    return at, distance
