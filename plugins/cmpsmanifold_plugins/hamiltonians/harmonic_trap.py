"""The harmonic trap."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, profile, psi

from . import _parameters


@attrs.frozen(kw_only=True)
class HarmonicTrap:
    """A trap on the line: H = ∫ |∂ψ|² + c ψ†ψ†ψψ + V ψ†ψ dx, V = frequency² x²/4."""

    coupling: float = _parameters.number("Contact force c; inf for the hard core, < 0 to attract.", infinite=True)
    frequency: float = _parameters.positive("Angular frequency ω of the trap, the spacing of its levels.")

    @property
    def length(self) -> float:
        """The whole line. The solver finds the part that the gas fills."""
        return math.inf

    def potential(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return (self.frequency * x) ** 2 / 4

    def terms(self) -> cm.Operator:
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2 + profile(self.potential) * psi.dag * psi)


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"harmonic-trap": HarmonicTrap}
