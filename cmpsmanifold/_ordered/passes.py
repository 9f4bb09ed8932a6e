"""Passes over one chain: each particle in turn takes its best R_n, its window and its rank.

A pass first gathers the right sides, from the last particle back, and then solves from left to right. Solving in one
direction only converges about twice as fast as solving in both.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy.linalg import lapack

from .._base.arrays import Array
from .._base.errors import NumericalError
from .chain import Chain, sectors
from .compiled import is_built
from .mesh import mixed, moved
from .particle import INDEFINITE, CompiledParticle, Particle, Step, weighted
from .sides import Side, Source, Terms, adjoint, facing, gram_of, norms, side_of, source_of, spread, totals

_DEPENDENT = 1e-13  # of the largest weight: a bond state with less is dropped
_MOST_RIDGE = 1e-4
PENALTY = 6.0
"""Of an overlap with a lower chain, in a particle's energies. It must exceed every gap; a stiff one slows passes."""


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

    Each element's `particles`, and the `degree_gains` of its degrees from 2 on. `windows` is what the windows' ends
    cost, and `pressures` are those on the ends of the interval.
    """

    particles: Array
    degree_gains: Array
    pressures: Array
    windows: float = 0.0


class Passes:
    """A chain on its way down. It is kept orthogonal to the `lower` chains, which must be normalised.

    `walls` tells for each edge of the mesh whether ψ vanishes there. No window grows past a wall.
    """

    def __init__(
        self,
        chain: Chain,
        terms: Terms,
        walls: Array,
        rng: np.random.Generator,
        ridge: float,
        lower: Sequence[Chain] = (),
    ) -> None:
        self.mesh, self.cusp, self.terms, self.walls, self.rng = chain.mesh, chain.cusp, terms, walls, rng
        self.R, self.windows, self.counts = list(chain.R), list(chain.windows), list(chain.counts)
        self.lower, self.ridge, self.before, self.energy = lower, ridge, math.inf, math.inf
        # The R_n of a `cluster` are steep exponentials, so only a weight with both its sides tells what matters.
        self.steep = len(terms.kinetic) == 1 and not chain.cusp.slope and terms.meeting.min() < 0
        self.grown, self.idle = np.zeros((2, len(chain), 2), bool)  # the two ends of each window
        self.sources: dict[tuple[int, bool], Source] = {}
        self.overlaps: dict[tuple[int, bool], list[Array]] = {}
        self.spread: dict[tuple[int, bool, int, int], list[Array]] = {}  # the `overlaps` as sides, within one pass

    @property
    def chain(self) -> Chain:
        return Chain(self.mesh, self.cusp, tuple(self.windows), tuple(self.R), tuple(self.counts))

    def run(self, effort: Effort, lowest: float = math.inf, penalty: float = 0.0) -> Findings:
        """One pass. `lowest` is the energy of the lowest chain, and `penalty` that of an overlap with a lower one."""
        mesh, self.shift, self.spread, rights = self.mesh, effort.shift, {}, {}
        lefts = [*norms(self.chain, self.chain)] if self.steep else [None] * len(self.R)
        for n in reversed(range(len(self.R))):
            rights[n] = self._side(n, True)
            self._leave(n, True, rights[n], lefts[n], effort.rank)
        self.energy = self.before = self._normalised(0, True)
        found = Findings(np.zeros(len(mesh)), np.zeros((len(mesh), mesh.degree - 1)), np.zeros(2))
        for n in range(len(self.R)):
            self._leave(n, False, *self._improve(n, rights.pop(n), effort, lowest, penalty, found), effort.rank)
        self.energy = self._normalised(len(self.R) - 1, False)
        return found

    def _normalised(self, n: int, back: bool) -> float:
        """Normalise by the particle at an end. Returns the energy."""
        norm, energy = totals(self.mesh, self.sources[n, back])
        if not norm > 0:
            raise NumericalError(INDEFINITE)
        self.R[n] = self.R[n] / math.sqrt(norm)
        return float(energy / norm)

    def _side(self, n: int, back: bool) -> Side:
        source = self.sources.get((n + 1 if back else n - 1, back))
        return side_of(self.mesh, self.cusp, self.terms, source, self.windows[n], back)

    def _overlap_sides(self, n: int, back: bool) -> list[Array]:
        k, window = n + 1 if back else n - 1, self.windows[n]
        if not (self.lower and 0 <= k < len(self.R)):
            return [np.ones((*self.mesh.x[window].shape, 1, 1)) for _ in self.lower]
        if (key := (n, back, window.start, window.stop)) not in self.spread:
            sources = self.overlaps[k, back]
            self.spread[key] = [spread(self.mesh, self.cusp, F, self.windows[k], window, back) for F in sources]
        return self.spread[key]

    def _kets(self, n: int) -> list[Array]:
        return [moved(other.R[n], other.windows[n], self.windows[n]) for other in self.lower]

    def _solved(
        self, n: int, sides: Sequence[Side], steps: int, lowest: float, penalty: float
    ) -> tuple[Particle, Step, float]:
        """The particle's problem, its step, and the energy after that."""
        window, kind = self.windows[n], CompiledParticle if is_built() else Particle
        pinned = [True, *self.walls[window.start + 1 : window.stop].tolist()]
        particle = kind(self.mesh, self.terms, window, sides, self.counts[n : n + 2], pinned)
        others = zip(self._overlap_sides(n, False), self._kets(n), self._overlap_sides(n, True), strict=True)
        lower = [particle.vector(weighted(self.mesh, window, *each)) for each in others]
        # Cutting a window spoils R_n by more than conjugate gradients mend. So only exact solves cut one.
        exact = steps > 1 or bool(lower) or self.steep or self.idle[n].any()
        # It fails where the particle can gain more than the shift, or where the quadrature leaves a negative norm.
        shift, ridge, start = self.shift, self.ridge, particle.vector(self.R[n])
        for attempt in range(14):
            energy = min(self.energy, lowest) - shift
            with contextlib.suppress(np.linalg.LinAlgError):
                particle.factorise(energy, ridge, start, exact)
                step = particle.lowest(start, steps, lower, penalty)
                gain = self.energy - energy - step.height
                self.shift, self.ridge = max(self.shift, min(shift / 4, gain)), max(self.ridge, ridge / 30)
                return particle, step, energy + step.height
            shift, ridge = 6 * shift, min(ridge * (30 if attempt else 1), _MOST_RIDGE)
        raise NumericalError(INDEFINITE)

    def _improve(
        self, n: int, right: Side, effort: Effort, lowest: float, penalty: float, found: Findings
    ) -> tuple[Side, Array]:
        mesh, over = self.mesh, effort.over_relaxation
        if self.idle[n].any():
            right, over = self._resized(n, -1 * self.idle[n]), 1.0
        while True:
            window, left = self.windows[n], self._side(n, False)
            particle, step, energy = self._solved(n, (left, right), effort.steps, lowest, penalty)
            ends = np.array([window.start, window.stop])
            widths, free = mesh.half_widths[ends - [0, 1]], ~self.walls[ends]
            pressures = particle.pressures(particle.coefficients(step.new))
            costs = free * pressures * np.maximum(widths, (mesh.edges[window.stop] - mesh.edges[window.start]) / 20)
            if not (wider := costs > effort.window_energy).any():
                break
            self.grown[n] |= wider
            right = self._resized(n, 1 * wider)
        found.particles[window] += step.weights
        found.degree_gains[window] += particle.degree_gains(step.new)
        found.windows += costs.sum()
        found.pressures += pressures * (ends == [0, len(mesh)])
        self.R[n], self.energy = particle.coefficients(step.old + over * (step.new - step.old)), energy
        least = np.minimum(effort.window_energy * widths**2 / (30 * self.terms.kinetic.max()), 1e-4)
        self.idle[n] = (np.abs(step.weights[[0, -1]]) < least) & ~self.grown[n] & (len(step.weights) > 2)
        self.idle[n] &= particle.exact
        return left, right.norms[:, :, 0]

    def _resized(self, n: int, more: Array) -> Side:
        """Add so many elements to each end of a window. Returns its new right side."""
        old = self.windows[n]
        self.windows[n] = new = slice(old.start - int(more[0]), old.stop + int(more[1]))
        self.R[n] = moved(self.R[n], old, new).copy()
        self.R[n][0, 0] = self.R[n][-1, -1] = 0
        return self._side(n, True)

    def _leave(self, n: int, back: bool, near: Side, far: Array | None, rank: int) -> None:
        """Make R_n orthonormal on the bond ahead, widen that to `rank`, and add the particle to its side.

        `far` is the norm beyond that bond, if it is known.
        """
        mesh, window = self.mesh, self.windows[n]
        k, bond = (n - 1, n) if back else (n + 1, n + 1)
        C = facing(self.R[n], back)
        if 0 <= k < len(self.R):
            C, here, self.counts[bond] = self._orthonormal(C, window, self.counts[bond], near, far, rank)
            self.R[n], self.R[k] = facing(C, back), facing(here @ facing(self.R[k], back), back)
        self.sources[n, back] = source_of(mesh, self.terms, near, C, C, window)
        self.overlaps[n, back] = [
            (adjoint(mesh.values(C)) @ L[:, :, None] @ mesh.values(facing(ket, back))).sum(2)
            for L, ket in zip(self._overlap_sides(n, back), self._kets(n), strict=True)
        ]

    def _orthonormal(
        self, C: Array, window: slice, counts: Array, near: Side, far: Array | None, rank: int
    ) -> tuple[Array, Array, Array]:
        """The new coefficients, the matrix that takes them back to the old ones, and the bond's new counts."""
        mesh, L = self.mesh, near.norms[:, :, :1]

        def gram(A: Array, measure: Array) -> tuple[Array, Array]:
            weights, U, _ = lapack.dsyev(gram_of(mesh, near, A, measure), lower=True)
            first = min(int(weights.searchsorted(_DEPENDENT * weights[-1])), len(weights) - 1)
            return np.sqrt(np.maximum(weights[first:], 1e-200)), U[:, first:]

        result = []
        for count, states in sectors(counts).items():
            measure = mesh.dx[window]
            if far is not None:
                measure = measure * (np.abs(far[:, :, states, states].trace(axis1=2, axis2=3)) + 1e-300)
            root, U = gram(C[..., states], measure)
            A, here = _times(C[..., states], U / root), np.zeros((len(root), len(counts)))
            here[:, states] = (U * root).T
            if (more := min(rank - len(here), len(here) + 1)) > 0:
                A = np.concatenate([A, self._ripples(A, L, window, measure, more)], -1)
                root, U = gram(A, measure)
                A, here = _times(A, U / root), (U * root)[: len(here)].T @ here
            result.append((A, here, np.full(len(here), count)))
        if len(result) == 1:
            return result[0]
        A, here, counts = zip(*result, strict=True)
        return np.concatenate(A, -1), np.concatenate(here), np.concatenate(counts)

    def _ripples(self, C: Array, L: Array, window: slice, measure: Array, count: int) -> Array:
        """New bond states: random sums of the old ones, times waves across the range of the heaviest."""
        mesh, x, R = self.mesh, self.mesh.x[window], self.mesh.values(C)
        density = measure * np.abs((R[..., -1:] * (L @ R[..., -1:])).sum((2, 3, 4))) + 1e-300
        mean = (x * density).sum() / density.sum()
        phase = np.arctan((x - mean) / (2 * np.sqrt(((x - mean) ** 2 * density).sum() / density.sum()) + 1e-300))
        waves = np.sin(phase[..., None] * np.arange(1, count + 1) + self.rng.uniform(-0.5, 0.5, count))
        sums = R @ self.rng.normal(size=(C.shape[2], C.shape[-1], count))
        return mixed(mesh.basis.fit, waves[:, :, None, None] * sums)


def _times(C: Array, matrix: Array) -> Array:
    return (C.reshape(-1, len(matrix)) @ matrix).reshape(*C.shape[:-1], -1)
