"""Keeping a projection on exactly N sharp and cheap while the state's number distribution moves."""

from __future__ import annotations

import attrs
import numpy as np

from .._base.arrays import Array
from .._uniform.state.cmps import CMPS
from .._uniform.transfer import Engine
from .._uniform.variational.ensembles import Distribution, Projection
from .._uniform.variational.particle_number import centred

_LEAK = 1e-11
_ROUNDING = 30.0  # the most by which a small radius may raise the rounding error


@attrs.frozen(slots=False)
class _Contour(Projection):
    """The sectors z_p = r e^{2πip/P}. A radius r < 1 damps N + P particles by rᴾ, so a small N needs far fewer."""

    radius: float = 1.0

    def _phases(self, p: Array) -> Array:
        return self.radius * super()._phases(p)

    def _weights(self, p: Array) -> Array:
        return super()._phases(-p * self.particles % self.sectors) / (self.sectors * self.radius**self.particles)


def _distribution(state: CMPS, particles: int) -> Distribution:
    rough = Distribution.of(state, particles, Engine("dense"), 16)
    needed = 2 * rough.projection(_LEAK).sectors
    return rough if needed <= len(rough.probabilities) else Distribution.of(state, particles, Engine("dense"), needed)


def plain_projection(state: CMPS, particles: int) -> Projection:
    """Sectors on the unit circle, for measurements. Zero particles stands for no projection."""
    return _distribution(state, particles).projection(_LEAK) if particles else Projection()


def sharpened(state: CMPS, particles: int) -> tuple[CMPS, Projection]:
    """The same N-particle state, which is the same object unless ⟨N⟩ had strayed, and the fewest sectors for it."""
    if not particles:
        return state, Projection()
    distribution = _distribution(state, particles)
    if abs(distribution.excess) > 0.2 + 0.5 * distribution.variance**0.5:
        state = centred(state, particles, Engine("dense"))[0]
        distribution = _distribution(state, particles)
    plain = distribution.projection(_LEAK)
    p = np.roll(np.abs(distribution.probabilities), particles)  # of 0, 1, 2, … particles
    for sectors in range(particles + 2 - particles % 2, min(plain.sectors, len(p) - particles), 2):
        radius = min((_LEAK * p[particles] / max(p[particles + sectors :].max(), 1e-300)) ** (1 / sectors), 1.0)
        if np.polynomial.polynomial.polyval(radius, p + 1e-16) < _ROUNDING * radius**particles:
            return state, _Contour(particles, sectors, None, radius=radius)
    return state, plain
