"""The space of all B on one Q and R, and the lowest levels in it, measured without the optimiser's short cuts."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array, dag
from .._model.model import KINETIC, Model, of_species
from .._optimise.status import Status
from .._state.cmps import CMPS, changed, is_real
from .._transfer import Engine
from .._variational.ensembles import Distribution, Ensemble, Projection
from .._variational.forms import Junction
from .._variational.functional import Functional
from .._variational.levels import SharedEngine, about_target, beside, is_real_under, roots
from .._variational.levels_objective import at_flux, with_splits
from .._variational.particle_number import Numbers, distribution_of
from .._variational.populations import Populations

_LEAK, _CUTOFF = 1e-10, 1e-13
_CLOSE = 0.05  # of the levels' spacing
_EXCHANGED = 8  # more particles than this have no weight in any level
_STEP = 1e-3  # of ε, for the derivative in it


class Operators(NamedTuple):
    """H_ε − μ(N̂ − N), its correction −ε ∂H/∂ε, and the current −(1/2π) ∂H/∂Ω, as matrices."""

    energy: Array
    correction: Array
    current: Array

    def between(self, vectors: Array) -> Operators:
        """The matrices between the rows of `vectors`."""
        small = (vectors.conj() @ matrix @ vectors.T for matrix in self)
        return Operators(*((matrix + dag(matrix)) / 2 for matrix in small))


@attrs.frozen(kw_only=True, eq=False)
class Shell:
    """The lowest levels of one Hamiltonian. Row j of `vectors` is the B of level j, with unit norm.

    `energies` are the roots of H − ε ∂H/∂ε among these levels, and `corrections` the parts that the second term adds.
    `species_currents` holds each species' current as a matrix between the levels, and `numbers` its particles in the
    lowest level. The B of `state` is a sum of levels.
    """

    model: Model
    state: CMPS
    vectors: Array
    energies: Array
    corrections: Array
    species_currents: Array
    particles: Array
    numbers: Array

    @property
    def current(self) -> Array:
        return self.species_currents.sum(0)

    @property
    def quanta(self) -> Array:
        """The current 4πκ/L² of one particle of each species, for each quantum of its momentum."""
        model = self.model
        kinetic = [model.coefficient(of_species(KINETIC, kind)) for kind in model.kinds]
        return 4 * np.pi * np.array(kinetic if model.is_mixture else [model.kinetic]) / model.length**2

    @property
    def momentum(self) -> Array:
        """The whole gas's kinetic momentum, in units of 2π/L, as a matrix between the levels."""
        return np.tensordot(1 / self.quanta, self.species_currents, 1)

    @property
    def heights(self) -> Array:
        return self.energies - self.energies[0]

    @property
    def currents(self) -> Array:
        return self.current.diagonal().real

    @property
    def cancellations(self) -> Array:
        """‖B‖²/Z of each level."""
        return np.linalg.norm(self.vectors, axis=1) ** 2 * beside(self.state)

    def level(self, index: int) -> CMPS:
        return changed(self.state, B=self.vectors[index].reshape(self.state.B.shape))


def summed(states: Sequence[CMPS]) -> CMPS:
    """A sum of levels, whose number distribution covers those of all. It is real if Q and R are."""
    B = np.sum([state.B for state in states], axis=0)
    real = changed(states[0], B=B.real + B.imag)
    return real if is_real(real) else changed(states[0], B=B)


def numbers_in(ensemble: Ensemble) -> Numbers:
    """The particles that an ensemble has exactly, or zero."""
    return tuple(map(round, ensemble.populations)) or round(ensemble.target)


def projection_for(distribution: Distribution | Populations, leak: float, cutoff: float) -> Projection:
    """In a mixture it keeps out every exchange of particles between two species, which may cost no energy at all."""
    while True:
        projection = distribution.projection(leak, cutoff)
        numbers = distribution.numbers if isinstance(distribution, Populations) else (0,)
        pairs = itertools.permutations(zip(projection.charges, numbers, strict=True), 2)
        exchanges = [k * (g - h) for (g, N), (h, _) in pairs for k in range(1, min(N, _EXCHANGED) + 1)]
        if leak < _CUTOFF or all(change % projection.sectors for change in exchanges):
            return projection
        leak /= 10


def _with_momenta(model: Model, energies: Array, current: Array) -> Array:
    """The rotation that gives close levels of a uniform ring a definite momentum, which mixes them at no cost."""
    spacing, quantum = np.diff(energies).max(), 4 * np.pi * model.kinetic / model.length**2
    cluster = np.append(0, np.cumsum(np.diff(energies) > _CLOSE * spacing))
    labels = (current / quantum + np.diag(energies / spacing)) * np.equal.outer(cluster, cluster)
    rotation = np.zeros_like(labels)
    for index in range(cluster[-1] + 1):
        block = np.ix_(cluster == index, cluster == index)
        rotation[block] = np.linalg.eigh(labels[block])[1]
    rotated = np.round(energies @ np.abs(rotation) ** 2 / spacing, 10)
    return rotation[:, np.argsort(rotated, kind="stable")]


class Pencil:
    """Any Hamiltonian as matrices on B, at a state's Q, R and twist. The state's flux split refers to `flux`."""

    def __init__(self, state: CMPS, flux: float, epsilon: float, ensemble: Ensemble, engine: str) -> None:
        self.state, self._flux, self.epsilon = state, flux, epsilon
        self._engine, particles = SharedEngine(engine, _CUTOFF, real=False), numbers_in(ensemble)
        projection = Projection()
        if particles:
            projection = projection_for(distribution_of(state, particles, Engine(engine, _CUTOFF)), _LEAK, _CUTOFF)
        self.ensemble = attrs.evolve(ensemble, projection=projection)

    def state_at(self, flux: float) -> CMPS:
        return at_flux(self.state, self._flux, flux)

    def _matrices(self, model: Model, flux: float = 0.0, stretch: float = 0.0, mu: float = 0.0) -> tuple[Array, Array]:
        ensemble = attrs.evolve(self.ensemble, chemical_potential=self.ensemble.chemical_potential + mu)
        model = attrs.evolve(model, flux=model.flux + flux)
        functional = Functional(model, Junction(self.epsilon * (1 + stretch)), ensemble, self._engine)
        return about_target(functional.quotient(self.state_at(model.flux), ensemble.chemical_potential)[0], ensemble)

    def operators(self, model: Model) -> tuple[Operators, Array]:
        """The operators and Z. H is quadratic in the flux, so the current's central difference is exact."""
        H, Z = self._matrices(model)
        narrow, wide = (self._matrices(model, stretch=sign * _STEP)[0] for sign in (-1, 1))
        behind, ahead = (self._matrices(model, flux=sign)[0] for sign in (-1, 1))
        return Operators(H, (narrow - wide) / (2 * _STEP), (behind - ahead) / (4 * np.pi)), Z

    def _current_of(self, model: Model, kind: int) -> Array:
        """That of one species of a mixture."""
        state, matrices = self.state_at(model.flux), []
        for sign in (-1, 1):
            change = sign * (np.array(model.kinds) == kind)
            species = tuple(each._replace(flux=each.flux + d) for each, d in zip(model.species, change, strict=True))
            functional = Functional(
                attrs.evolve(model, species=species), Junction(self.epsilon), self.ensemble, self._engine
            )
            matrices.append(functional.quotient(with_splits(state, state.bulk_fluxes + change), 0.0)[0].H)
        return (matrices[0] - matrices[1]) / (4 * np.pi)

    def number(self, model: Model, vectors: Array) -> Array:
        """N̂ between the rows of `vectors`."""
        if self.ensemble.target:
            return self.ensemble.target * np.eye(len(vectors))
        return vectors.conj() @ (self._matrices(model)[0] - self._matrices(model, mu=1.0)[0]) @ vectors.T

    def shell(self, model: Model, count: int, lowest: float, spacing: float) -> Shell:
        operators, Z = self.operators(model)
        state = self.state_at(model.flux)
        real = is_real_under(model, state)
        H, Z = (operators.energy.real, Z.real) if real else (operators.energy, Z)
        vectors = roots(H, Z, count, self.ensemble.tether * beside(state), lowest, spacing)[1]
        small = operators.between(vectors)
        extrapolated = small.energy + small.correction
        energies, mixing = np.linalg.eigh(extrapolated.real if real else extrapolated)
        if model.is_uniform and self.ensemble.target:
            mixing = mixing @ _with_momenta(model, energies, small.between(mixing.T).current)
        small, vectors = small.between(mixing.T), mixing.T @ vectors
        particles = self.number(model, vectors).diagonal().real
        others = [vectors.conj() @ self._current_of(model, kind) @ vectors.T for kind in model.kinds[1:]]
        others = [(matrix + dag(matrix)) / 2 for matrix in others]
        return Shell(
            model=model,
            state=state,
            vectors=vectors,
            energies=np.maximum.accumulate((small.energy + small.correction).diagonal().real),
            corrections=small.correction.diagonal().real,
            species_currents=np.array([small.current - sum(others), *others]),
            particles=particles,
            numbers=np.array(self.ensemble.populations or particles[:1]),
        )


@attrs.frozen(kw_only=True, eq=False)
class Space:
    """One rung of a search for levels, with a shell for each Hamiltonian.

    `residual` estimates how much further the levels' weighted mean would fall with more iterations, and
    `accuracy` is the fall below which the stage was not pushed. `grid_error` is what finer knots would gain.
    """

    shells: tuple[Shell, ...]
    epsilon: float
    ensemble: Ensemble
    status: Status
    residual: float
    accuracy: float
    grid_error: float = 0.0

    @property
    def bond_dim(self) -> int:
        return self.shells[0].state.bond_dim
