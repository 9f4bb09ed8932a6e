"""The small space that an evolution in levels runs in: which Hamiltonians it is fitted to, and how good it is."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from .._base.arrays import Array, dag
from .._base.errors import InputError
from .._model.model import Model
from .._model.operators import Operator, Term, terms_of
from .._optimise.descent import Log
from .._optimise.status import Progress, Status
from .._plugins.registry import optimiser as named_optimiser
from .._plugins.registry import resolve_optimiser
from .._solve.level_errors import still_left, total
from .._solve.level_search import Found, LevelSearch
from .._solve.level_space import Operators, Pencil
from .._solve.level_stage import LevelStages
from .._solve.level_start import automatic_dim, first_dim, followed, plain, rough_ground, shifted, start_state
from .._solve.result import Result
from .._state.cmps import changed
from .._variational.ensembles import Ensemble
from .._variational.levels_objective import at_flux
from .trajectory import Basis, Position

_PROBES = 4  # Hamiltonians along the path at which the levels are measured
_INDEPENDENT = 1e-6  # the least weight of a direction among the probes' levels
_KNOWN, _AMPLIFIED = 1e-11, 1e3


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


def _probes(path: list[Model]) -> list[Model]:
    """A few Hamiltonians that span a path. The first is nearest to half flux, where the gap is least."""
    fluxes = np.array([model.flux for model in path])
    crossings = np.nonzero(np.diff(np.floor(fluxes - 0.5)))[0]
    if len(crossings):
        half = np.floor(fluxes[crossings[0] : crossings[0] + 2].max() - 0.5) + 0.5
        chosen = [attrs.evolve(path[crossings[0]], flux=float(half))]
    else:
        chosen = [min(reversed(path), key=lambda model: round(abs(model.flux % 1 - 0.5), 12))]
    rows = [_values(model) for model in (*path, chosen[0])]
    table = np.array([[row.get(key, 0) for key in dict.fromkeys(key for row in rows for key in row)] for row in rows])
    table = table / np.append(1.0, np.abs(table[:, 1:]).max(0))
    distance = np.linalg.norm(table[:-1] - table[-1], axis=1)
    reach = distance.max()
    while len(chosen) < _PROBES and distance.max() > 0.3 * reach:
        chosen.append(path[farthest := int(distance.argmax())])
        distance = np.minimum(distance, np.linalg.norm(table[:-1] - table[farthest], axis=1))
    return chosen


def _typical(models: list[Model]) -> Model:
    """The Hamiltonian whose ground state starts the search. Its envelope must know the junctions of all."""
    if not any(model.needs_envelope for model in models):
        return models[0]
    terms = [(term, c / len(models)) for model in models for term, c in terms_of(model.operator).items()]
    return attrs.evolve(models[0], operator=Operator(terms))


def _optimiser_of(start: Result) -> object:
    """The start's own optimiser, if it can be made again by name."""
    try:
        return named_optimiser(start.settings.optimiser, **start.settings.optimiser_settings)
    except InputError:
        return "lbfgs"


def _search(
    start: Result, models: list[Model], only_start: bool, count: int, tolerances: Array, largest: int | None, log: Log
) -> tuple[Found, float]:
    mu = None if start.settings.particles else start.chemical_potential
    settings = attrs.evolve(start.settings, mean_particles=None, chemical_potential=mu, epsilon=None)
    solver = resolve_optimiser(_optimiser_of(start))
    ground = rough_ground(_typical(models), settings, solver, min(first_dim(count), largest or first_dim(count)))
    stages = LevelStages(models, count, settings, ground.chemical_potential, solver, log)
    grounds = {len(models) - 1} if only_start else set()
    search = LevelSearch(stages, ground, tolerances, largest or automatic_dim(ground), binding=True, grounds=grounds)
    return search.run(start_state(ground, models[0])), search.wave_number


class Small:
    """Any Hamiltonian as matrices in an orthonormal basis of boundary matrices.

    They are linear in a few numbers: each coefficient, or its form behind the link, times 1, Ω and Ω². So once a few
    Hamiltonians are known, those between them cost almost nothing.
    """

    def __init__(self, position: Position, vectors: Array, count: int, engine: str) -> None:
        ensemble = Ensemble(chemical_potential=position.chemical_potential, target=position.particles)
        self._flux, self._count = position.twist + position.state.bulk_flux, followed(count)
        self.pencil, self.vectors = Pencil(position.state, self._flux, position.epsilon, ensemble, engine), vectors
        self._columns: dict[tuple[Term, int], int] = {}
        self._rows: list[dict[int, complex]] = []
        self._matrices: list[Array] = []
        self._table, self._inverse, self._units = np.zeros((3, 0, 0))

    def _features(self, model: Model) -> dict[int, complex]:
        features, stiffness = {}, 4 * model.kinetic / self.pencil.epsilon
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

    def norm(self, model: Model) -> Array:
        """Z, as a matrix on all of B."""
        return self.pencil.operators(model)[1]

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
        operators = self.pencil.operators(plain(model))[0].between(self.vectors)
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


def _orthonormal(vectors: Array, Z: Array) -> Array:
    weights, directions = np.linalg.eigh(vectors.conj() @ Z @ vectors.T)
    kept = weights > _INDEPENDENT
    return (directions[:, kept] / np.sqrt(weights[kept])).T @ vectors


def _ground(operators: Operators, model: Model, current: float, doubt: float) -> Array:
    """The lowest level. On a uniform ring, where two windings may cross, it is the one that has the start's current."""
    energies, levels = np.linalg.eigh(operators.energy + operators.correction)
    if not model.is_uniform:
        return levels[:, 0]
    lowest = levels[:, energies <= energies[0] + doubt]
    currents, mixtures = np.linalg.eigh(dag(lowest) @ operators.current @ lowest)
    return lowest @ mixtures[:, np.abs(currents - current).argmin()]


def fitted(
    start: Result,
    path: list[Model],
    count: int,
    tolerances: Array,
    largest: int | None,
    callback: Callable[[Progress], object] | None,
) -> tuple[Position, Basis]:
    """Fit one space to the levels along a path, and put the start's ground state in it."""
    probes = _probes(path)
    only_start = start._model not in path
    models = [*probes, *([] if start._model in probes else [start._model])]
    own = shifted(models)
    found, wave_number = _search(start, own, only_start, count, tolerances, largest, Log(callback))
    if found.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    space, first = found.spaces[-1], models.index(start._model)
    shell = space.shells[first]
    state = at_flux(shell.state, plain(start._model).flux, start._model.flux)
    position = Position(
        time=0.0,
        state=state,
        particles=start.settings.particles or 0,
        epsilon=space.epsilon,
        twist=start._model.flux - state.bulk_flux,
        chemical_potential=space.ensemble.chemical_potential,
        offset=0.0,
        walled=start._model.has_wall,
    )
    small = Small(position, np.zeros(0), count, start.settings.engine)
    every = np.concatenate([shell.vectors for shell in space.shells])
    small.vectors = _orthonormal(every, small.norm(start._model))

    gap_errors, current_doubts = [], []
    for index, model in enumerate(models[: len(models) - only_start]):
        operators, heights = small(model), space.shells[index].heights[:count]
        energies = np.linalg.eigvalsh(operators.energy + operators.correction)[:count]
        gap_errors.append(total(found.budgets[index].gaps) + np.abs(energies - energies[0] - heights))
        sizes = [float(np.linalg.norm(rung.shells[index].current[:count, :count], 2)) for rung in found.spaces]
        left = still_left([rung.bond_dim for rung in found.spaces], sizes)
        current_doubts.append(left + 2 * space.epsilon * wave_number * sizes[-1])
    doubt = total(found.budgets[first].gaps)[1]
    amplitudes = _ground(small(start._model), start._model, start.current, doubt)
    basis = Basis(
        levels=count,
        vectors=small.vectors,
        gap_errors=np.max(gap_errors, axis=0),
        current_doubt=float(max(current_doubts)),
        ranges=ranges_of([start._model, *path]),
        engine=start.settings.engine,
        status=found.status,
    )
    state = changed(state, B=(amplitudes @ small.vectors).reshape(state.B.shape))
    return attrs.evolve(position, state=state), basis
