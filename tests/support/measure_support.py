"""Arbitrary states with the measurements of a result."""

import functools

import attrs
import numpy as np

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi
from cmpsmanifold._measure.observables import Observables
from cmpsmanifold._model.model import Model
from cmpsmanifold._uniform.measure.field import UniformField
from cmpsmanifold._uniform.measure.solution import UniformSolution
from cmpsmanifold._uniform.variational.ensembles import Projection


@attrs.frozen(slots=False, eq=False)
class WithEngine(UniformSolution):
    engine: str = "auto"

    @functools.cached_property
    def field(self):
        return UniformField(self.state, self.model, self.projection, self.engine)


@attrs.frozen(slots=False, eq=False)
class Measured(Observables):
    state: cm.CMPS
    _model: Model
    _projection: Projection
    engine: str | None = None

    @functools.cached_property
    def _solution(self):
        kind = UniformSolution if self.engine is None else WithEngine
        return kind(self.state, self._model, self._projection, **({"engine": self.engine} if self.engine else {}))

    @property
    def _field(self):
        return self._solution.field


def measured(state, projection=None, flux=0.3, engine=None, window=None):
    model = Model(bulk(dpsi.dag * dpsi), state.length, flux, window)
    return Measured(state, model, projection or Projection(), engine)


def random_state(D, length, seed=0, rotation=0.5):
    rng = np.random.default_rng([seed, D])
    K, R, B = (rng.normal(size=(3, D, D)) + 1j * rng.normal(size=(3, D, D))) / np.sqrt(2 * D)
    R *= np.sqrt(0.5)
    return cm.CMPS(rotation * (K - K.conj().T) - R.conj().T @ R / 2, R, B + np.eye(D), length, bulk_flux=0.1)


def gauss(count, length):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) * length / 2, weights * length / 2
