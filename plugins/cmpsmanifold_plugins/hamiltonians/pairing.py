"""The ring with pairing, which does not conserve the particle number."""

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi

from . import _parameters


@attrs.frozen(kw_only=True)
class Pairing:
    """Pairing, which does not conserve N: H = ∫ |∂ψ|² + c ψ†ψ†ψψ + Δ(ψψ + ψ†ψ†) dx."""

    length: float = _parameters.length(infinite=True)
    pairing: float = _parameters.number("Pairing amplitude Δ.")
    coupling: float = _parameters.coupling(0.0)

    def terms(self) -> cm.Operator:
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2 + self.pairing * (psi**2 + psi.dag**2))


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"pairing": Pairing}
