"""The gas in the local-density approximation, which only has to be good enough to start from."""

from __future__ import annotations

import math

import numpy as np

from .._base.arrays import Array
from .model import CORE, KINETIC, NUMBER, Model
from .operators import Factor, Term, terms_of

_PRODUCT_CORE = 1e2  # a product state beside a hard core has this many times the Tonks gas's μ


class LocalGas:
    """A Hamiltonian's local coefficients at some positions. With `product`, the gas is taken to be a product state."""

    def __init__(self, model: Model, x: Array, *, product: bool = False) -> None:
        self.kinetic, self.potential = model.local(KINETIC, x).real, model.local(NUMBER, x).real
        orders = {term.ket.particles for term in terms_of(model.operator)} - {0, 1}
        self._couplings = {k: np.maximum(model.local(Term("bulk", Factor(k), Factor(k)), x).real, 0) for k in orders}
        if CORE in terms_of(model.operator):  # as a term of three particles, which scales as the Tonks gas does
            self._couplings = {3: _PRODUCT_CORE * math.pi**2 * self.kinetic / 3}
        self._hard_core = math.inf if product else math.pi**2 * self.kinetic

    def chemical_potential(self, density: Array) -> Array:
        """μ − V, between mean-field theory's Σ k g_k nᵏ⁻¹ and the Tonks gas's κπ²n²."""
        mean_field = sum((k * g * density ** (k - 1) for k, g in self._couplings.items()), 0 * density)
        return mean_field / (1 + mean_field / (self._hard_core * density**2 + 1e-300))

    def least_density(self, mu: float) -> Array:
        """A density below the gas's own at this μ. It is infinite where nothing repels."""
        excess, count = np.maximum(mu - self.potential, 0), len(self._couplings)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            each = [(excess / (count * k * g)) ** (1 / (k - 1)) for k, g in self._couplings.items()]
        mean_field = np.min([np.full_like(excess, np.inf), *each], axis=0)
        return np.where(excess > 0, np.maximum(mean_field, np.sqrt(excess / self._hard_core)), 0)
