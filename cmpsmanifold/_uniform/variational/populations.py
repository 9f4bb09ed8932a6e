"""Exactly N_a particles of each species of a mixture, by a projection on the one number Σ g_a N_a.

With the phases z_a = z^{g_a}, a sum over P roots of unity keeps every change v of the numbers with Σ g_a v_a = 0 modulo
P. Those v form a lattice, and the charges g are chosen so that its points miss the state's number distribution.
"""

from __future__ import annotations

import math

import attrs
import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError, NumericalError
from ..state.cmps import CMPS
from ..transfer import Engine
from .ensembles import Projection, moments_of

_NEGLIGIBLE = 1e-3  # of the probability of the N_a themselves, at the edge of what is measured
_MOST_SECTORS = 200_000
_TRIED = 64  # sets of charges for each number of sectors


def _projection(numbers: tuple[int, ...], sectors: int, charges: Array) -> Projection:
    return Projection(int(charges @ numbers), sectors, charges=tuple(charges.tolist()))


@attrs.frozen(eq=False)
class Populations:
    """The `probabilities` of N_a + v_a particles, on a box of `offsets` v with these `sides`."""

    numbers: tuple[int, ...]
    sides: Array
    offsets: Array
    probabilities: Array

    @classmethod
    def of(cls, state: CMPS, numbers: tuple[int, ...], engine: Engine) -> Populations:
        """Widen the box until the probabilities on its faces are negligible."""
        sides = np.full(len(numbers), 8 if len(numbers) < 3 else 6)
        while True:
            if (sectors := math.prod(sides.tolist())) > _MOST_SECTORS:
                raise InputError(
                    f"this mixture needs over {_MOST_SECTORS} phase sectors to hold each particle number; "
                    "take fewer species or fewer particles"
                )
            charges = np.cumprod([1, *sides[:-1]])
            box = _projection(numbers, sectors, charges)
            moments = moments_of(state, box.half[0], engine, box.charges)
            if not moments[0].real > 0:
                raise NumericalError("the state has no norm")
            offsets = np.indices(sides.tolist()).reshape(len(sides), -1).T - sides // 2
            everything = np.fft.irfft(moments.conj(), sectors) / moments[0].real
            probabilities = np.abs(everything[(offsets + numbers) @ charges % sectors])
            faces = np.array([probabilities[v == v.min()].max() for v in offsets.T])
            wide = (faces < max(_NEGLIGIBLE * probabilities.max(), 1e-13)) | (sides > 4 * np.array(numbers) + 32)
            if wide.all():
                return cls(numbers, sides, offsets, probabilities)
            sides = np.where(wide, sides, 2 * np.ceil(0.7 * sides).astype(int))

    @property
    def weight(self) -> float:
        """The probability of exactly the N_a."""
        return float(self.probabilities[~self.offsets.any(1)][0])

    @property
    def excess(self) -> Array:
        """⟨N̂_a⟩ − N_a."""
        return self.probabilities @ self.offsets

    @property
    def covariance(self) -> Array:
        centred = self.offsets - self.excess
        return centred.T * self.probabilities @ centred

    def _tails(self) -> tuple[Array, Array]:
        """Each v ≠ 0 that can occur, out to three times the box, and its probability relative to v = 0.

        Beyond the box it goes on geometrically along each ray. It falls at least that fast.
        """
        reach = (3 if len(self.sides) < 4 else 2) * self.sides // 2
        v = np.indices(2 * reach + 1).reshape(len(reach), -1).T - reach
        v = v[v.any(1) & (v >= -np.array(self.numbers)).all(1)]
        stretch = np.maximum(np.abs(v) / (self.sides // 2 - 1), 1).max(1)
        inside = np.rint(v / stretch[:, None]).astype(int) + self.sides // 2
        relative = self.probabilities.reshape(self.sides)[tuple(inside.T)] / max(self.weight, 1e-300)
        return v, np.where(stretch > 1, np.minimum(relative, 0.1) ** stretch, relative)

    def _lattice(self, v: Array, costs: Array, allowed: float) -> Projection:
        """The fewest sectors whose lattice has points of no more than the `allowed` cost."""
        v, costs = v[costs > allowed / 100], costs[costs > allowed / 100]
        rng, count = np.random.default_rng(0), len(self.numbers)
        sectors = max(2, 2 * (int((costs > allowed).sum()) >> (count + 1)))
        while True:
            charges = np.ones((_TRIED, count), int)
            charges[:, 1:] = rng.integers(1, sectors, (_TRIED, count - 1))
            if count == 2 and sectors <= _TRIED:
                charges[:, 1] = np.arange(_TRIED) % (sectors - 1) + 1
            leaks = (charges @ v.T % sectors == 0) @ costs
            if leaks.min() < allowed:
                return _projection(self.numbers, sectors, charges[leaks.argmin()])
            sectors += 2 * (1 + sectors // 40)

    def projection(self, leak: float, negligible: float = 0.0) -> Projection:
        """The fewest sectors that let through at most `leak` of other particle numbers, relative to the N_a."""
        return self._lattice(*self._tails(), leak)

    def costing(self, error: float, negligible: float = 0.0) -> Projection:
        """The fewest sectors whose leak changes the energy by this share at most. E grows at most as N³."""
        v, relative = self._tails()
        x = np.abs(v).sum(1) / sum(self.numbers)
        return self._lattice(v, relative * np.maximum(3 * x**2 + x**3, error / 2e-2), error)
