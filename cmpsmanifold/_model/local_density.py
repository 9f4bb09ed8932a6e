"""The gas in the local-density approximation, which only has to be good enough to start from."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._base.arrays import Array
from .model import CORE, KINETIC, NUMBER, Model
from .operators import Factor, Term, terms_of

_PRODUCT_CORE = 1e2  # a product state beside a hard core has this many times the Tonks gas's μ
_OCTAVES = 48
_CRYSTAL = 1.5  # a crystal's μ is below this many times the mean field from beyond half a spacing


class LocalGas:
    """A Hamiltonian's local coefficients at some positions. With `product`, the gas is taken to be a product state.

    Of a force between pairs, what lies within half a spacing counts as a contact force, and the rest as a mean field.
    It is felt up to `reach`, which is by default the largest distance on the ring or between the positions.
    """

    def __init__(self, model: Model, x: Array, *, product: bool = False, reach: float | None = None) -> None:
        self._force, self._reach = model.force, reach or (model.length / 2 if model.length < math.inf else np.ptp(x))
        self.kinetic, self.potential = model.local(KINETIC, x).real, model.local(NUMBER, x).real
        orders = {term.ket.particles for term in terms_of(model.operator)} - {0, 1}
        self._couplings = {k: np.maximum(model.local(Term("bulk", Factor(k), Factor(k)), x).real, 0) for k in orders}
        if CORE in terms_of(model.operator):  # as a term of three particles, which scales as the Tonks gas does
            self._couplings = {3: _PRODUCT_CORE * math.pi**2 * self.kinetic / 3}
        self._hard_core = math.inf if product else math.pi**2 * self.kinetic

    @functools.cached_property
    def _repulsion(self) -> tuple[Array, Array]:
        """Distances r, and the integral up to each of what w exceeds its least value further out by."""
        r = np.append(0.0, self._reach * 2.0 ** np.arange(-_OCTAVES, 0.01, 1 / 16))
        w = 0 * r if self._force is None else self._force(r)
        excess = w - np.minimum.accumulate(w[::-1])[::-1]
        return r, np.append(0.0, np.cumsum(np.diff(r) * (excess[1:] + excess[:-1]) / 2))

    def _through_force(self, density: Array) -> tuple[Array, Array]:
        """What the force adds to mean-field theory's μ from within half a spacing, and from beyond."""
        r, integrals = self._repulsion
        near = np.interp(0.5 / (density + 1e-300), r, integrals)
        return 2 * density * near, 2 * density * (integrals[-1] - near)

    def chemical_potential(self, density: Array) -> Array:
        """μ − V, between mean-field theory's Σ k g_k nᵏ⁻¹ and the Tonks gas's κπ²n²."""
        near, far = self._through_force(density)
        mean_field = sum((k * g * density ** (k - 1) for k, g in self._couplings.items()), near)
        return far + mean_field / (1 + mean_field / self._hard_core / (density**2 + 1e-300))

    def _least_with_force(self, excess: Array) -> Array:
        density = 2.0 ** np.arange(-_OCTAVES, _OCTAVES, 1 / 8) / self._reach
        near, far = self._through_force(density)
        mean_field = sum((k * g.max() * density ** (k - 1) for k, g in self._couplings.items()), near)
        most = _CRYSTAL * far + np.minimum(mean_field, np.max(self._hard_core) * density**2)
        return np.where(excess > 0, np.interp(excess, np.maximum.accumulate(most), density, 0, np.inf), 0)

    def least_density(self, mu: float) -> Array:
        """A density below the gas's own at this μ. It is infinite where nothing repels."""
        excess, count = np.maximum(mu - self.potential, 0), len(self._couplings)
        if self._force is not None:
            return self._least_with_force(excess)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            each = [(excess / (count * k * g)) ** (1 / (k - 1)) for k, g in self._couplings.items()]
        mean_field = np.min([np.full_like(excess, np.inf), *each], axis=0)
        return np.where(excess > 0, np.maximum(mean_field, np.sqrt(excess / self._hard_core)), 0)
