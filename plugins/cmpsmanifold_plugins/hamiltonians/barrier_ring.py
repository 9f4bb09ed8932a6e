"""The ring with a barrier and a flux."""

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi


@attrs.frozen(kw_only=True)
class BarrierRing:
    """H = ∫ |(∂ − 2πiΩ/L)ψ|² + c ψ†ψ†ψψ dx + U₀ ψ†ψ(0)."""

    length: float
    coupling: float
    barrier: float = 0.0
    flux: float = 0.0

    def terms(self) -> cm.Operator:
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2) + junction(self.barrier * psi.dag * psi)


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"barrier-ring": BarrierRing}
