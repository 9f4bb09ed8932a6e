"""Two Bose gases in a harmonic trap."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

import cmpsmanifold as cm
from cmpsmanifold import bulk, profile

from . import _parameters


@attrs.frozen(kw_only=True)
class MixtureTrap:
    """Bosons a and b on the line: the forces of `mixture`, and V = frequency² x²/4 for both."""

    frequency: float = _parameters.positive("Angular frequency ω of a in the trap. That of b is ω/√mass_ratio.")
    coupling_a: float = _parameters.number("Contact force c_a within species a; inf for a hard core.", infinite=True)
    coupling_b: float = _parameters.number("Contact force c_b within species b; inf for a hard core.", infinite=True)
    coupling_ab: float = _parameters.number("Contact force c_ab between them. A negative one attracts.", infinite=True)
    mass_ratio: float = _parameters.positive("The mass of b over that of a, which is ½.", 1.0)

    @property
    def length(self) -> float:
        """The whole line. The solver finds the part that the gas fills."""
        return math.inf

    def potential(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return (self.frequency * x) ** 2 / 4

    def terms(self) -> cm.Operator:
        a, b = cm.field("a"), cm.field("b")
        kinetic = a.dpsi.dag * a.dpsi + (1 / self.mass_ratio) * b.dpsi.dag * b.dpsi
        within = self.coupling_a * a.psi.dag**2 * a.psi**2 + self.coupling_b * b.psi.dag**2 * b.psi**2
        between = 2 * self.coupling_ab * a.psi.dag * b.psi.dag * b.psi * a.psi
        return bulk(kinetic + within + between + profile(self.potential) * (a.psi.dag * a.psi + b.psi.dag * b.psi))


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"mixture-trap": MixtureTrap}
