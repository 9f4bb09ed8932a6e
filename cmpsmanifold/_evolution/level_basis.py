"""The space of a trajectory in levels from a file of format 2: some boundary matrices on one Q and R."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array, dag
from .._model.model import Model
from .._model.operators import Term, terms_of
from .._model.traits import traits_of
from .._state.cmps import CMPS, changed
from .._transfer import Engine
from .._variational.ensembles import Ensemble, Projection
from .._variational.forms import Junction
from .._variational.functional import Functional
from .._variational.particle_number import distribution_of
from .trajectory import Position

_KNOWN, _AMPLIFIED = 1e-11, 1e3
_LEAK, _CUTOFF, _STEP = 1e-10, 1e-13, 1e-3  # the last as a share of ε, for the derivative in it


class Operators(NamedTuple):
    """H_ε − μ(N̂ − N), its correction −ε ∂H/∂ε, the current −(1/2π) ∂H/∂Ω, and N̂, as matrices."""

    energy: Array
    correction: Array
    current: Array
    number: Array


def _values(model: Model) -> dict[Term | str, complex]:
    return dict([("flux", model.flux), *terms_of(model.operator).items()])


def ranges_of(models: Sequence[Model]) -> dict[str, list[float]]:
    """The least and the largest real and imaginary part of the flux and of each coefficient."""
    rows, ranges = [_values(model) for model in models], {}
    for key in dict.fromkeys(key for row in rows for key in row):
        values = np.array([row.get(key, 0) for row in rows], complex)
        parts = values.real, values.imag
        ranges[str(key)] = [float(bound(part)) for part in parts for bound in (np.min, np.max)]
    return ranges


def within(ranges: dict[str, list[float]], models: Sequence[Model]) -> bool:
    """Whether these Hamiltonians lie within the ranges, give or take a hundredth of each."""
    other = ranges_of(models)
    for name in {*ranges, *other}:
        known, asked = (np.reshape(source.get(name, [0.0] * 4), (2, 2)) for source in (ranges, other))
        slack = 0.01 * np.ptp(known, axis=1) + 1e-12 * np.abs(known).max()
        if (asked[:, 0] < known[:, 0] - slack).any() or (asked[:, 1] > known[:, 1] + slack).any():
            return False
    return True


class Small:
    """Any Hamiltonian as matrices in an orthonormal basis of boundary matrices.

    They are linear in a few numbers: each coefficient, or its form behind the link, times 1, Ω and Ω². So once a few
    Hamiltonians are known, those between them cost almost nothing.
    """

    def __init__(self, position: Position, vectors: Array, count: int, engine: str) -> None:
        self._position, self._engine, self.vectors = position, Engine(engine, _CUTOFF), vectors
        self._flux, self._count = position.twist + position.state.bulk_flux, count + 3 + count // 3
        self.projection = Projection()
        if position.particles:
            distribution = distribution_of(position.state, position.particles, self._engine)
            self.projection = distribution.projection(_LEAK, _CUTOFF)
        self._columns: dict[tuple[Term, int], int] = {}
        self._rows: list[dict[int, complex]] = []
        self._matrices: list[Array] = []
        self._table, self._inverse, self._units = np.zeros((3, 0, 0))

    def _features(self, model: Model) -> dict[int, complex]:
        features, stiffness = {}, 4 * model.kinetic / self._position.epsilon
        for term, c in terms_of(model.operator).items():
            values = [c * (model.flux - self._flux) ** power for power in range(3)]
            if term.is_point:
                link = 1.0 if term.place == "wall" else c / (c + stiffness)
                values = [c, stiffness * link, stiffness * link**2]
            for power, value in enumerate(values):
                features[self._columns.setdefault((term, power), len(self._columns))] = value
        return features

    def _vector(self, features: dict[int, complex]) -> Array:
        vector = np.zeros(len(self._columns), complex)
        vector[list(features)] = list(features.values())
        return vector

    def state_at(self, flux: float) -> CMPS:
        """The whole change of the flux goes into the bulk."""
        return changed(self._position.state, bulk_flux=self._position.state.bulk_flux + (flux - self._flux))

    def pencil(self, model: Model, flux: float = 0.0, stretch: float = 0.0, mu: float = 0.0) -> tuple[Array, Array]:
        """H and Z on all of B, with these changes of the flux, ε and μ."""
        traits, own = traits_of(model, boost=False), self._position
        model, mu = attrs.evolve(traits.model, flux=model.flux - traits.split + flux), own.chemical_potential + mu
        ensemble = Ensemble(chemical_potential=mu, target=own.particles, projection=self.projection)
        functional = Functional(model, Junction(own.epsilon * (1 + stretch)), ensemble, self._engine)
        quotient = functional.quotient(self.state_at(model.flux), mu)[0]
        return quotient.H + mu * own.particles * quotient.Z, quotient.Z

    def _operators(self, model: Model) -> Operators:
        def H(**change: float) -> Array:
            small = self.vectors.conj() @ self.pencil(model, **change)[0] @ self.vectors.T
            return (small + dag(small)) / 2

        correction = (H(stretch=-_STEP) - H(stretch=_STEP)) / (2 * _STEP)
        return Operators(H(), correction, (H(flux=-1) - H(flux=1)) / (4 * np.pi), H() - H(mu=1.0))

    def __call__(self, model: Model) -> Operators:
        """The correction in ε is of first order, so it must act among the low levels only."""
        operators = self._interpolated(model)
        low = np.linalg.eigh(operators.energy)[1][:, : self._count]
        return operators._replace(correction=low @ (dag(low) @ operators.correction @ low) @ dag(low))

    def _interpolated(self, model: Model) -> Operators:
        features = self._features(model)
        if len(self._columns) == len(self._units):
            vector = self._vector(features) / self._units
            shares = vector @ self._inverse
            if np.abs(shares @ self._table - vector).max() < _KNOWN and np.abs(shares).max() < _AMPLIFIED:
                return Operators(*np.tensordot(shares, self._matrices, 1))
        operators = self._operators(model)
        if len(self._columns) > 300:  # a profile that keeps changing its shape
            self._columns, self._rows, self._matrices = {}, [], []
            features = self._features(model)
        self._rows.append(features)
        self._matrices.append(np.array(operators))
        table = np.array([self._vector(row) for row in self._rows])
        self._units = np.where(table.any(0), np.abs(table).max(0), 1.0)
        self._table = table / self._units
        self._inverse = np.linalg.pinv(self._table, 1e-13)
        return operators
