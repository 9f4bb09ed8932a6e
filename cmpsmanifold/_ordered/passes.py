"""Passes over one chain: each particle in turn takes its best R_n, its window and its rank."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import NumericalError
from .chain import Chain, sectors
from .mesh import moved
from .particle import Particle, weighted
from .sides import Side, Source, Terms, adjoint, facing, side_of, source_of, spread, totals

_DEPENDENT = 1e-13  # of the largest weight: a bond state with less is dropped
_LEAST_RIDGE = 1e-12
OVER = 1.3


class Effort(NamedTuple):
    """How one pass works.

    It grows each bond to `rank`, and each window until its ends cost less than `window_energy`. Its inverse iteration
    is shifted to `shift` below the lowest energy, and makes so many `steps`.
    """

    rank: int
    window_energy: float
    shift: float
    steps: int = 1
    over_relaxation: float = 1.0


@attrs.define
class Findings:
    """What a pass measured.

    Each element's `particles`, and the `degree_gains` of its two highest degrees. `windows` is what the windows' ends
    cost, and `ends` what those of the interval do.
    """

    particles: Array
    degree_gains: Array
    ends: Array
    windows: float = 0.0


class Passes:
    """A chain on its way down. It is kept orthogonal to the `lower` chains, which must be normalised.

    `walls` tells for each edge of the mesh whether ψ vanishes there. No window grows past a wall.
    """

    def __init__(
        self, chain: Chain, terms: Terms, walls: Array, rng: np.random.Generator, lower: Sequence[Chain] = ()
    ) -> None:
        self.mesh, self.cusp, self.terms, self.walls, self.rng = chain.mesh, chain.cusp, terms, walls, rng
        self.R, self.windows, self.counts = list(chain.R), list(chain.windows), list(chain.counts)
        self.lower, self.ridge, self.back = lower, _LEAST_RIDGE, True
        self.grown = np.zeros((len(chain), 2), bool)
        # Of each particle, as the one that was passed last saw it: from the left, or from the right.
        self.sources: dict[tuple[int, bool], Source] = {}
        self.overlaps: dict[tuple[int, bool], list[Array]] = {}
        for n in self._order():
            self._leave(n, self._side(n, True), None, 0)
        self._turn()

    @property
    def chain(self) -> Chain:
        return Chain(self.mesh, self.cusp, tuple(self.windows), tuple(self.R), tuple(self.counts))

    def _order(self) -> range:
        return range(len(self.R))[:: -1 if self.back else 1]

    def _turn(self) -> None:
        """Normalise at the end of a pass, and take the energy."""
        n = self._order()[-1]
        norm, energy = totals(self.mesh, self.sources[n, self.back])
        if not norm > 0:
            raise FloatingPointError("a norm is not positive")
        self.R[n], self.energy, self.back = self.R[n] / math.sqrt(norm), float(energy / norm), not self.back

    def _side(self, n: int, back: bool) -> Side:
        source = self.sources.get((n + 1 if back else n - 1, back))
        return side_of(self.mesh, self.cusp, self.terms, source, self.windows[n], back)

    def _overlap_sides(self, n: int, back: bool) -> list[Array]:
        k, window = n + 1 if back else n - 1, self.windows[n]
        if not (self.lower and 0 <= k < len(self.R)):
            return [np.ones((*self.mesh.x[window].shape, 1, 1))] * len(self.lower)
        return [spread(self.mesh, self.cusp, F, self.windows[k], window, back)[0] for F in self.overlaps[k, back]]

    def _kets(self, n: int) -> list[Array]:
        return [moved(other.R[n], other.windows[n], self.windows[n]) for other in self.lower]

    def run(self, effort: Effort, lowest: float = math.inf, penalty: float = 0.0) -> Findings:
        """One pass. `lowest` is the energy of the lowest chain, and `penalty` that of an overlap with a lower one."""
        found = Findings(np.zeros(len(self.mesh)), np.zeros((len(self.mesh), 2)), np.zeros(2))
        self.shift = effort.shift
        for n in self._order():
            sides = self._improve(n, effort, lowest, penalty, found)
            self._leave(n, sides[self.back], sides[not self.back], effort.rank)
        self._turn()
        return found

    def _factorised(self, n: int, sides: Sequence[Side], lowest: float) -> tuple[Particle, float]:
        window = self.windows[n]
        pinned = np.r_[True, self.walls[window.start + 1 : window.stop], True]
        particle = Particle(self.mesh, self.terms, window, sides, self.counts[n : n + 2], pinned)
        for attempt in range(16):
            if particle.factorise(shift := min(self.energy, lowest) - self.shift, self.ridge):
                return particle, shift
            self.shift *= 5
            self.ridge *= 10 if attempt else 1
        raise NumericalError("a particle's energy has no lower bound on this mesh")

    def _improve(self, n: int, effort: Effort, lowest: float, penalty: float, found: Findings) -> list[Side]:
        mesh = self.mesh
        while True:
            window, sides = self.windows[n], [self._side(n, False), self._side(n, True)]
            particle, shift = self._factorised(n, sides, lowest)
            others = zip(self._overlap_sides(n, False), self._kets(n), self._overlap_sides(n, True), strict=True)
            lower = [particle.vector(weighted(mesh, window, *each)) for each in others]
            old, new, above = particle.lowest(particle.vector(self.R[n]), effort.steps, lower, penalty)
            self.R[n], self.energy = particle.coefficients(new), shift + above
            ends = np.array([window.start, window.stop])
            reach = np.maximum(mesh.half_widths[ends - [0, 1]], np.ptp(mesh.edges[ends]) / 20)
            costs = particle.pressures(self.R[n]) * reach
            wider = (costs > effort.window_energy) & ~self.walls[ends]
            if not wider.any():
                break
            self.grown[n] |= wider
            self._resize(n, slice(window.start - int(wider[0]), window.stop + int(wider[1])))
        weights = (new * particle.norm(new)).sum((1, 2))
        found.particles[window] += weights
        found.degree_gains[window] += particle.degree_gains(new)
        found.windows += costs[~self.walls[ends]].sum()
        found.ends += costs * (ends == [0, len(mesh)])
        self.R[n] = particle.coefficients(old + effort.over_relaxation * (new - old))
        idle = 100 * self.terms.kinetic.max() * np.abs(weights[[0, -1]]) < effort.window_energy * mesh.half_widths[ends - [0, 1]] ** 2
        idle &= ~self.grown[n] & (np.abs(weights[[0, -1]]) < 1e-4) & (len(weights) > 2)
        if idle.any():
            self._resize(n, narrow := slice(window.start + int(idle[0]), window.stop - int(idle[1])))
            sides = [Side(*(moved(F, window, narrow) for F in side)) for side in sides]
        return sides

    def _resize(self, n: int, window: slice) -> None:
        C = moved(self.R[n], self.windows[n], window).copy()
        C[0, 0] = C[-1, -1] = 0
        self.R[n], self.windows[n] = C, window

    def _leave(self, n: int, near: Side, far: Side | None, rank: int) -> None:
        """Make R_n orthonormal on the bond ahead, widen that to `rank`, and add the particle to its side."""
        mesh, back, window = self.mesh, self.back, self.windows[n]
        k, bond = (n - 1, n) if back else (n + 1, n + 1)
        C = facing(self.R[n], back)
        if 0 <= k < len(self.R):
            C, carried, self.counts[bond] = self._orthonormal(C, window, self.counts[bond], near, far, rank)
            self.R[n], self.R[k] = facing(C, back), facing(carried @ facing(self.R[k], back), back)
        self.sources[n, back] = source_of(mesh, self.terms, near, C, C, window)
        if self.lower:
            B = adjoint(mesh.values(C))
            self.overlaps[n, back] = [
                (B @ L[:, :, None] @ mesh.values(facing(ket, back))).sum(2)
                for L, ket in zip(self._overlap_sides(n, back), self._kets(n), strict=True)
            ]

    def _orthonormal(
        self, C: Array, window: slice, counts: Array, near: Side, far: Side | None, rank: int
    ) -> tuple[Array, Array, Array]:
        """The new coefficients, the matrix that takes them back to the old ones, and the counts of their bond."""
        mesh, L = self.mesh, near.norms[:, :, :1]

        def gram(A: Array, measure: Array) -> tuple[Array, Array, Array]:
            R = mesh.values(A)
            dual = measure[:, :, None, None, None] * (L @ R)
            weights, U = np.linalg.eigh(R.reshape(-1, R.shape[-1]).T @ dual.reshape(-1, R.shape[-1]))
            kept = weights >= min(_DEPENDENT * weights[-1], weights[-1])
            return np.sqrt(np.maximum(weights[kept], 1e-200)), U[:, kept], (R * dual).sum((2, 3, 4))

        parts = []
        for count, states in sectors(counts).items():
            beyond = 1.0 if far is None else far.norms[:, :, 0, states, states].trace(axis1=2, axis2=3)
            measure = mesh.dx[window] * np.abs(beyond)
            root, U, density = gram(C[..., states], measure / measure.max())
            carried = np.zeros((len(root), len(counts)))
            carried[:, states] = root[:, None] * U.T
            parts.append((count, C[..., states] @ (U / root), carried, root * math.sqrt(measure.max()), measure, density))
        neediest, result = max(root[0] for *_, root, _, _ in parts), []
        for count, A, carried, root, measure, density in parts:
            if (more := min(rank - len(root), len(root) + 1)) > 0 and root[0] >= 0.1 * neediest:
                A = np.concatenate([A, self._ripples(A * (root / root[-1]) ** 0.5, window, density, more)], -1)
                root, U, _ = gram(A, measure / measure.max())
                A, carried = A @ (U / root), (root[:, None] * U.T)[:, : len(carried)] @ carried
            result.append((A, carried, np.full(len(carried), count)))
        A, carried, counts = zip(*result, strict=True)
        return np.concatenate(A, -1), np.concatenate(carried), np.concatenate(counts)

    def _ripples(self, C: Array, window: slice, density: Array, count: int) -> Array:
        """New bond states: random sums of the old ones, times waves across the particle's own range."""
        mesh, x, density = self.mesh, self.mesh.x[window], np.abs(density) + 1e-300
        mean = np.average(x, weights=density)
        phase = np.arctan((x - mean) / (2 * np.sqrt(np.average((x - mean) ** 2, weights=density))))
        waves = np.sin(phase[..., None] * np.arange(1, count + 1) + self.rng.uniform(-0.5, 0.5, count))
        sums = C @ self.rng.normal(size=(C.shape[-1], count))
        if C.shape[2] > 1:
            sums = sums + C @ self.rng.normal(size=(C.shape[-1], count)) * np.array([0.5, -0.5])[:, None, None]
        values = waves[:, :, None, None] * mesh.values(sums)
        return (mesh.basis.fit @ values.reshape(*x.shape, -1)).reshape(sums.shape)
