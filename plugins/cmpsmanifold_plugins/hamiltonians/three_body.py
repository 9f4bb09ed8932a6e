"""The ring with a three-body repulsion."""

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi

from . import _parameters


@attrs.frozen(kw_only=True)
class ThreeBody:
    """Three-body repulsion: H = ∫ |(∂ − 2πiΩ/L)ψ|² + c ψ†ψ†ψψ + g ψ†ψ†ψ†ψψψ dx + U₀ ψ†ψ(0)."""

    length: float = _parameters.length(infinite=True)
    three_body: float = _parameters.repulsion("Three-body repulsion g ≥ 0.")
    coupling: float = _parameters.coupling(0.0)
    barrier: float = _parameters.barrier()
    flux: float = _parameters.flux()

    def terms(self) -> cm.Operator:
        interaction = self.coupling * psi.dag**2 * psi**2 + self.three_body * psi.dag**3 * psi**3
        return bulk(dpsi.dag * dpsi + interaction) + junction(self.barrier * psi.dag * psi)


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"three-body": ThreeBody}
