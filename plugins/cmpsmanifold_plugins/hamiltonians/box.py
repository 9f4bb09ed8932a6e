"""The box with hard walls."""

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi, wall

from . import _parameters


@attrs.frozen(kw_only=True)
class Box:
    """A box with hard walls: H = ∫ |∂ψ|² + c ψ†ψ†ψψ dx, with ψ(0) = ψ(L) = 0."""

    length: float = _parameters.length("Length L of the box.")
    coupling: float = _parameters.number("Contact force c; inf for the hard core, < 0 to attract.", infinite=True)

    def terms(self) -> cm.Operator:
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2) + wall()


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"box": Box}
