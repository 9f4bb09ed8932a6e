"""A weighted sum of levels, as an optimiser sees it. Each evaluation solves for every B, so only Q and R count."""

from __future__ import annotations

import functools
import operator
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import NumericalError
from .._state.cmps import CMPS, Tangent, changed
from .functional import Functional
from .levels import Levels, ShapedLevels, UniformLevels
from .levels_curvature import Reduced
from .objective import Objective
from .preconditioner import Preconditioner


class Aim(NamedTuple):
    """The `weights` of one Hamiltonian's lowest levels, with estimates of the `lowest` one and of their `spacing`."""

    functional: Functional
    weights: Array
    lowest: float
    spacing: float


def at_flux(state: CMPS, own: float, flux: float) -> CMPS:
    """The same matrices and twist under another flux. The whole change goes into the bulk."""
    return changed(state, bulk_flux=state.bulk_flux + (flux - own))


def with_splits(state: CMPS, splits: Array) -> CMPS:
    """The same matrices, with this bulk flux for each species."""
    if state.R.ndim == 2:
        return changed(state, bulk_flux=float(splits[0]))
    return changed(state, bulk_flux=0.0, relative_flux=splits)


class Fit:
    """Σ w_j E_j over the levels of one or more Hamiltonians. It answers what a descent asks of an evaluation.

    The state's flux split refers to the first Hamiltonian, and its B is that of the lowest level there.
    """

    def __init__(self, aims: list[Aim], state: CMPS) -> None:
        self.functional = first = aims[0].functional
        if not np.abs(state.Q).max() < 1e100:
            raise NumericalError("the state's matrices overflow")
        kind = UniformLevels if state.envelope is None else ShapedLevels
        self.shares = [float(aim.weights.sum()) for aim in aims]
        self.members: list[Levels] = []
        for (functional, weights, lowest, spacing), share in zip(aims, self.shares, strict=True):
            moved = at_flux(state, first.model.flux, functional.model.flux)
            self.members.append(kind(functional, weights / share, moved, lowest, spacing))
        self.state, self.weight = self.members[0].states[0], min(member.weight for member in self.members)
        self.propagator = self.members[0].propagator
        self.value = float(np.dot(self.shares, [member.value for member in self.members]))

    def _mean(self, *names: str) -> float:
        return float(np.dot(self.shares, [sum(map(member.part, names)) for member in self.members]))

    @property
    def particles(self) -> float:
        return self._mean("number")

    @property
    def extrapolated(self) -> float:
        return self._mean("kinetic", "bulk", "junction", "regularisation", "extrapolation")

    @property
    def level(self) -> float:
        """The value at ε = 0, without the tether."""
        ensemble = self.functional.ensemble
        return self.extrapolated - ensemble.chemical_potential * (self.particles - ensemble.target)

    @functools.cached_property
    def gradient(self) -> Tangent:
        parts = (share * member.gradient for share, member in zip(self.shares, self.members, strict=True))
        return functools.reduce(operator.add, parts)


class _Frame(Preconditioner):
    def __init__(self, at: Fit) -> None:
        self._curvature: Any = Reduced(at.members, at.shares)
        self._slope = None


class LevelsObjective(Objective):
    """The weights of all aims add up to one."""

    def __init__(self, aims: list[Aim]) -> None:
        self._begin(aims[0].functional, None)
        self._aims = aims

    def _evaluate(self, state: CMPS, settle_near: Any = None) -> Any:
        self._evaluations += 1
        try:
            return Fit(self._aims, state)
        except np.linalg.LinAlgError as error:
            raise NumericalError(f"the transfer matrix could not be decomposed: {error}") from error

    def _curvature(self, state: CMPS) -> Preconditioner:
        if self._preconditioned is None or self._preconditioned[0] is not state:
            at: Any = self._at(state)
            self._preconditioned = state, _Frame(at)
        return self._preconditioned[1]
