"""The usual case of the slow-mode engine: each slow mode stands apart, and is followed from state to state.

Newton's method corrects the modes of the previous state, each to the accuracy that its weight demands. A search from
a random vector then adds any that are missing, and an optimiser may skip it for a few steps.
 Lengths are in units of L here.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import NumericalError
from .calculus import Scalar
from .frame import Frame, Known, dots, lengths
from .propagator import Propagator
from .search import Search
from .subspace import GAP, Crowded, norm_bound, tolerated
from .trail import Trail


class _Sector:
    """The modes of one T(z). In each pair the right side comes first, and then the left."""

    modes: Array
    _lowest: float

    def __init__(self, frames: tuple[Frame, Frame], size: float, cutoff: float) -> None:
        self._frames, self._size, self._cutoff = frames, size, cutoff
        self._edge = math.log(cutoff)

    def _rotate(self, modes: Array, images: Array, lowest: float) -> tuple[Array, Array]:
        """The two-sided Rayleigh-Ritz step. It drops modes that have become fast, and leaves ‖r‖ = l · r = 1."""
        dual = np.linalg.inv(modes[1] @ modes[0].T)
        values, vectors = np.linalg.eig(dual @ (modes[1] @ images[0].T))
        order = np.argsort(-values.real)[: (values.real > lowest).sum()]
        rotation = np.array([vectors.T[order], np.linalg.solve(vectors, dual)[order]])
        rotation *= lengths(rotation[0] @ modes[0])[:, None] ** np.array([-1, 1])[:, None, None]
        self.values = values[order]
        return rotation @ modes, rotation @ images

    def _weigh(self, modes: Array) -> None:
        """Choose the modes to keep, and the relative error that each may have."""
        gaps = np.abs(self.values[:, None] - self.values) + np.diag(np.full(len(self.values), np.inf))
        self.kept = self.values.real > self._edge
        while (close := ~self.kept & (gaps[self.kept] < GAP).any(0)).any():
            self.kept |= close
        self._gaps, self._conditions = gaps.min(1, initial=np.inf), lengths(modes[1])
        self._errors = np.full(len(gaps), 0.1)
        kept = self.kept
        self._errors[kept] = tolerated(self.values[kept], np.maximum(self._gaps[kept], 0.03), 1.0, self._cutoff)
        # Where the norm is a small part of ‖B‖², errors of the leading modes grow by that ratio.
        self._errors /= 1 + 100 * np.exp(np.minimum(self.values.real, 0))

    def _note(self, modes: Array, residuals: Array) -> None:
        right, left = (frame.enter(side) for frame, side in zip(self._frames, modes, strict=True))
        accurate = lengths(residuals) < 0.02 * self._size * lengths(modes)
        self._known = (
            Known(self.values, right, left, self._frames[0].enter(residuals[0]), accurate[0]),
            Known(self.values, left, right, self._frames[1].enter(residuals[1]), accurate[1]),
        )

    def _refine(self, modes: Array, lowest: float, farthest: float) -> Array:
        """Newton's method, which gives up at once if a residual is past `farthest`."""
        frames = self._frames
        images = np.array([frame.times(side) for frame, side in zip(frames, modes, strict=True)])
        for attempt in range(8):
            modes, images = self._rotate(modes, images, lowest)
            self._weigh(modes)
            residuals = images - self.values[:, None] * modes
            sizes = lengths(residuals) / lengths(modes)
            distances = np.maximum(self.values.real - self._edge, 0) + 2 + 1e-3 * self._size
            goals = np.maximum(self._errors * distances, 3e-15 * self._size * self._conditions)
            if not sizes.max(initial=0) < farthest:
                break
            self._note(modes, residuals)
            unfinished = sizes > goals
            if not unfinished.any():
                return modes
            gains = np.maximum(
                0.3 * goals / sizes, np.clip(sizes.prod(0) / 1e4, frames[0].best_gain(len(self.values)), 1e-3)
            )
            for side, (frame, known) in enumerate(zip(frames, self._known, strict=True)):
                if len(rows := unfinished[side].nonzero()[0]):
                    system = known, rows, residuals[side, rows], gains[side, rows]
                    modes[side, rows] += frame.solve(*system, 60 + 20 * attempt)[0]
                    images[side, rows] = frame.times(modes[side, rows])
        raise Crowded

    def follow(self, previous: _Sector) -> float:
        """Correct the modes of a nearby state without a search, and return the largest change of a kept one's rate."""
        self._lowest = previous._lowest
        self.modes = self._refine(previous.modes, self._lowest, 0.05 * self._size)
        tolerated(self.values[self.kept], self._gaps[self.kept], self._conditions[self.kept], self._cutoff)
        count = max(previous.kept.sum(), self.kept.sum())
        if len(self.values) < count:
            raise Crowded
        drift = float(np.abs(self.values[:count].real - previous.values[:count].real).max(initial=0))
        if not drift < Trail.FARTHEST:
            raise Crowded
        return drift

    def find(self, previous: Array | None, rng: np.random.Generator) -> None:
        """Set `modes`, `values` and `kept`."""
        frames, search = self._frames, Search(self._frames[0], self._edge, rng)
        self._lowest = lowest = self._edge - 5 * search.band
        modes = np.zeros((2, 0, len(frames[0].rates)), complex)
        if previous is not None and previous.size:
            with contextlib.suppress(Crowded, np.linalg.LinAlgError):
                modes = self._refine(previous, lowest, 0.05 * self._size)
        if not modes.size:
            self.values = np.zeros(0, complex)
            self._weigh(modes)
            self._note(modes, modes)
        for _ in range(6):
            found, slow = search.beside(self._known[0].modes, self._known[0].duals)
            before = self.kept.sum()
            if len(found):
                right = np.linalg.qr(frames[0].leave(found).T)[0].T
                left = right.conj() - right.conj() @ modes[0].T @ modes[1]
                modes = self._refine(np.concatenate([modes, [right, left]], 1), lowest, np.inf)
            # One search sees one copy of a repeated eigenvalue, so the last one must bring no slow mode.
            if not slow and self.kept.sum() >= before:
                tolerated(self.values[self.kept], self._gaps[self.kept], self._conditions[self.kept], self._cutoff)
                self.modes = modes
                return
        raise Crowded

    def solve(self, sources: Array, side: int) -> Array:
        """(λ_a − T)⁻¹ beside mode a, on one source for each kept mode."""
        frame, kept = self._frames[side], self.kept
        values, places = self.values[kept], kept.nonzero()[0]
        errors = np.maximum(self._errors[kept], 1e-13)
        best = frame.best_gain(len(values))
        goals = errors * lengths(sources)
        solution, rows = np.zeros_like(sources), np.nonzero(goals)[0]
        residuals, gains = sources[rows], errors[rows]
        for cycle in range(12):
            if not len(rows):
                return solution
            system = self._known[side], places[rows], residuals, np.maximum(gains, best)
            correction, converged = frame.solve(*system, 60 + 40 * cycle)
            solution[rows] += correction
            if converged:  # near the best gain, rounding may spoil the residual that GMRES reports
                rows = rows[gains < 3 * best]
                if not len(rows):
                    return solution
            r, l = self.modes[side, kept][rows], self.modes[1 - side, kept][rows]
            solution[rows] = x = solution[rows] - dots(l, solution[rows]) * r
            residuals = sources[rows] + frame.times(x) - values[rows, None] * x
            residuals -= dots(l, residuals) * r
            floor = 3e-15 * self._size * self._conditions[kept][rows] * lengths(x)
            gains = np.maximum(goals[rows], floor) / (lengths(residuals) + 1e-300)
            unfinished = ~(gains > 0.3)
            rows, residuals, gains = rows[unfinished], residuals[unfinished], gains[unfinished]
        raise NumericalError("a solve with the transfer matrix did not converge; use engine='dense'")


class _Resolvent:
    def __init__(self, sectors: list[_Sector], length: float) -> None:
        self._sectors, self._length = sectors, length

    def __call__(self, sources: Array, *, left: bool) -> Array:
        solution = np.zeros_like(sources)
        for s, sector in enumerate(self._sectors):
            if m := sector.kept.sum():
                solution[s, :m] = sector.solve(self._length * sources[s, :m], int(left))
        return solution


class Tracking:
    """Makes propagators, or raises `Crowded`."""

    def __init__(self, cutoff: float, rng: np.random.Generator) -> None:
        self.cutoff, self._rng = cutoff, rng
        self._previous: dict[tuple[complex, int], Array] = {}

    def __call__(self, Q: Array, R: Array, length: float, phases: Array, near: Trail | None = None) -> Propagator:
        D, size, key = len(Q), max(length * norm_bound(Q, R), 100.0), (self, len(Q), phases.tobytes())
        near, sectors, drift = near if near and near.leads_to(key) else None, [], 0.0
        try:
            with np.errstate(all="ignore"):
                for s, z in enumerate(phases.tolist()):
                    sectors.append(_Sector(Frame.both(length * Q, length**0.5 * R, z), size, self.cutoff))
                    if near and near.modes[s].modes.size:
                        with contextlib.suppress(Crowded, np.linalg.LinAlgError):
                            drift = max(drift, sectors[-1].follow(near.modes[s]))
                            continue
                    sectors[-1].find(self._previous.get((z, D)), self._rng)
        except np.linalg.LinAlgError:
            raise Crowded from None
        trail = near.extended(sectors, drift) if near else Trail(key, sectors)
        self._previous = {(z, D): sector.modes for z, sector in zip(phases.tolist(), sectors, strict=True)}
        counts = [int(sector.kept.sum()) for sector in sectors]
        modes = np.zeros((2, len(phases), max(1, *counts), D * D), complex)
        exponents = np.full(modes.shape[1:3], -100, complex)
        for s, (sector, m) in enumerate(zip(sectors, counts, strict=True)):
            modes[:, s, :m], exponents[s, :m] = sector.modes[:, sector.kept], sector.values[sector.kept]
        return Propagator(modes[0], modes[1], Scalar(exponents / length, length), _Resolvent(sectors, length), trail)
