"""One particle in any landscape, in continuous piecewise polynomials with a joint at every barrier.

The ring has unit length, a field is its values at the nodes, and it is periodic: the flux is in the momentum.
"""

import functools
from collections.abc import Callable, Iterable
from itertools import pairwise
from math import ceil, pi
from typing import TypeVar

import attrs
import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, sparse

from .._base.arrays import Array, dag
from .._base.errors import InputError, NumericalError
from ._landscape import DEGREE, NODES, SAME_PLACE, TO_SERIES, Landscape, quadrature
from ._ring import Real

DEGENERATE = 1e-11  # levels closer than this share of their size count as one
_RESOLVED = 1e-8  # the last Legendre coefficients of a resolved field, relative to its largest value
_MOST_NODES = 3_200  # the matrices are dense
_SLOPE = legendre.legvander(NODES, DEGREE - 1) @ legendre.legder(TO_SERIES)

Solution = TypeVar("Solution")


class Mesh:
    """Pieces between `edges`, from 0 to 1. The node at a wall is left out, so that every field vanishes there."""

    def __init__(self, edges: Real, walls: list[float]) -> None:
        self.edges, self.walls, self.pieces = edges, walls, len(edges) - 1
        points, weights = quadrature(edges)
        self.weights, size = weights.ravel(), self.pieces * DEGREE
        node = (np.arange(0, size, DEGREE)[:, None] + np.arange(DEGREE + 1)).ravel() % size
        free = np.setdiff1d(np.arange(size), [DEGREE * self.joint(x) for x in walls])
        self.nodes = points[:, :-1].ravel()[free]
        self.value = sparse.identity(size, format="csr")[node][:, free]  # a field → its values, piece by piece
        self.slope = sparse.kron(sparse.diags(2 / np.diff(edges)), _SLOPE).tocsr() @ self.value
        self.mass = self.value.T @ self.weights

    @classmethod
    def around(cls, joints: Iterable[float], walls: list[float], pieces: float) -> "Mesh":
        """About `pieces` even pieces, with an edge at each joint."""
        ends = np.unique([0.0, *joints, 1.0])
        ends = ends[np.diff(ends, prepend=-1) >= SAME_PLACE]
        starts = [np.linspace(a, b, ceil(pieces * (b - a)), endpoint=False) for a, b in pairwise(ends)]
        return cls(np.concatenate([*starts, [1.0]]), walls)

    def joint(self, x: float) -> int:
        index = int(np.abs(self.edges - x).argmin())
        if abs(self.edges[index] - x) > SAME_PLACE:
            raise InputError("barriers must stay in place; in its own frame a moving barrier is a flux")
        return index % self.pieces

    def momentum(self, flux: float) -> sparse.csr_matrix:
        """−i∂ − 2πΩ."""
        return -1j * self.slope - 2 * pi * flux * self.value

    def potential(self, landscape: Landscape) -> Real:
        """Weights v with ∫ V |φ|² + Σ U |φ(x)|² = v · |φ|². V is integrated on its own, finer panels."""
        moments = np.zeros((self.pieces, DEGREE + 1))
        if landscape.potential is not None:
            y, weights = quadrature(np.union1d(self.edges, landscape.panels()))
            piece = self._piece(y[:, DEGREE // 2])
            series = np.einsum("pn,pnk->pk", weights * landscape.values(y), self._legendre(y, piece[:, None]))
            np.add.at(moments, piece, series @ TO_SERIES)
        for x, strength in landscape.barriers.items():
            if x not in landscape.walls:
                moments[self.joint(x), 0] += strength
        return self.value.T @ moments.ravel()

    def _piece(self, y: Real) -> Array:
        return np.clip(np.searchsorted(self.edges, y, side="right") - 1, 0, self.pieces - 1)

    def _legendre(self, y: Real, piece: Array) -> Array:
        local = 2 * (y - self.edges[piece]) / np.diff(self.edges)[piece] - 1
        return legendre.legvander(local, DEGREE).reshape(*y.shape, DEGREE + 1)

    def series(self, fields: Array) -> Array:
        """Legendre coefficients, by piece, degree and field."""
        return TO_SERIES @ (self.value @ fields).reshape(self.pieces, DEGREE + 1, -1)

    def at(self, fields: Array, y: Real) -> Array:
        """Values anywhere on the ring. The last axis runs over the fields."""
        flat = np.mod(y, 1).ravel()
        piece, series = self._piece(flat), self.series(fields)
        values = np.zeros((len(flat), series.shape[-1]), series.dtype)
        for index in np.unique(piece):
            values[piece == index] = self._legendre(flat[piece == index], index) @ series[index]
        return values.reshape(*y.shape, series.shape[-1])

    def profile(self, fields: Array, length: float) -> Callable[[Real], Real]:
        """Σ |φ(x)|² on a ring of the given length."""
        return functools.partial(_density, self, fields, length)


def _density(mesh: Mesh, fields: Array, length: float, x: Real) -> Real:
    return np.sum(np.abs(mesh.at(fields, x / length)) ** 2, axis=-1) / length


def refined(mesh: Mesh, solve: Callable[[Mesh], tuple[Solution, Array]]) -> Solution:
    """Halve the pieces that do not resolve the fields which `solve` returns beside its solution."""
    while len(mesh.nodes) <= _MOST_NODES:
        solution, fields = solve(mesh)
        tails = np.abs(mesh.series(fields)[:, -2:]).max(1) / np.abs(fields).max(0)
        rough = tails.max(1) > _RESOLVED
        if not rough.any():
            return solution
        if np.diff(mesh.edges)[rough].min() < 10 * SAME_PLACE:
            break
        mesh = Mesh(np.union1d(mesh.edges, (mesh.edges[:-1] + mesh.edges[1:])[rough] / 2), mesh.walls)
    raise NumericalError(f"{_MOST_NODES} nodes do not resolve the wave function; smooth the potential, or lower N")


@attrs.frozen(eq=False)
class Modes:
    """Normalised orbitals as columns, in rising order of energy and, where that is equal, of current."""

    mesh: Mesh
    energies: Real
    currents: Real
    fields: Array


def shells(energies: Real, tolerance: float) -> list[Array]:
    """The indices of rising energies, in groups that are degenerate."""
    return np.split(np.arange(len(energies)), np.flatnonzero(np.diff(energies) > tolerance) + 1)


def modes_on(mesh: Mesh, potential: Real, flux: float, count: int) -> Modes:
    """The lowest orbitals. The inverted problem keeps them accurate beside small pieces and high barriers."""
    momentum, wells = mesh.momentum(flux), -np.minimum(potential, 0).sum()
    floor = max((potential / mesh.mass).min(), -wells - wells**2) - (pi * count) ** 2 / 4
    shifted = (momentum.conj().T @ sparse.diags(mesh.weights) @ momentum).toarray()
    shifted += np.diag(potential - floor * mesh.mass)
    size, spare = len(shifted), 2 + len(mesh.walls)  # so that the last degenerate level is whole
    top = [max(size - count - spare, 0), size - 1]
    fields = linalg.eigh(np.diag(mesh.mass), shifted if flux else shifted.real, subset_by_index=top)[1]
    fields = fields / np.sqrt(mesh.mass @ np.abs(fields) ** 2)
    moving = momentum @ fields
    energies, turn = linalg.eigh(dag(moving) * mesh.weights @ moving + dag(fields) * potential @ fields)
    fields, moving = fields @ turn, moving @ turn
    flow = dag(mesh.value @ fields) * mesh.weights @ moving
    flow, currents = flow + dag(flow), np.zeros_like(energies)
    for shell in shells(energies, DEGENERATE * np.abs(energies).max()):
        currents[shell], turn = linalg.eigh(flow[np.ix_(shell, shell)])
        fields[:, shell] = fields[:, shell] @ turn
    return Modes(mesh, energies[:count], currents[:count], fields[:, :count])


def pieces_for(orbitals: int) -> float:
    """How many pieces resolve so many free waves."""
    return 4 + orbitals / 2


def modes(landscape: Landscape, flux: float, count: int) -> Modes:
    """The lowest orbitals, resolved. Behind a wall the flux is a phase, and is left out."""

    def solve(mesh: Mesh) -> tuple[Modes, Array]:
        found = modes_on(mesh, mesh.potential(landscape), 0.0 if landscape.walls else flux, count)
        return found, found.fields

    return refined(Mesh.around(landscape.barriers, landscape.walls, pieces_for(count)), solve)
