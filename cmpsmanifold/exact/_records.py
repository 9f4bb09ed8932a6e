"""What the solvers return."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import InputError
from ._ring import Real


@attrs.frozen
class State:
    """The energy, current and density of a ground state."""

    energy: float
    current: float
    _profile: Callable[[Real], Real] = attrs.field(repr=False, eq=False)

    def density(self, x: ArrayLike) -> float | Real:
        """⟨ψ†ψ(x)⟩ at a position or an array of them. It is periodic, and the barrier is at 0."""
        try:
            positions = np.asarray(x)
        except ValueError as error:
            raise InputError("x must be a number or a rectangular array of numbers") from error
        if positions.dtype.kind not in "iuf" or not np.isfinite(positions).all():
            raise InputError(f"x must hold finite real numbers, not {x!r}")
        values = self._profile(positions.astype(float))
        return values if positions.ndim else float(values)


@attrs.frozen
class Expansion:
    """Energy and current from a truncated expansion."""

    energy: float
    current: float


@attrs.frozen
class Estimate:
    """Extrapolated energy and current, with their estimated absolute errors."""

    energy: float
    current: float
    energy_error: float
    current_error: float


@attrs.frozen
class Bulk:
    """The infinite uniform gas at density ρ: `energy` is E/(Lρ³) and `chemical_potential` is μ/ρ²."""

    energy: float
    chemical_potential: float
    luttinger_parameter: float


@attrs.frozen
class PairedState:
    """⟨H⟩, without −μN, and ⟨N⟩ of a state that has no fixed particle number."""

    energy: float
    particles: float
