"""The ring with a barrier and a flux."""

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi

from . import _parameters


@attrs.frozen(kw_only=True)
class BarrierRing:
    """A ring with a barrier: H = ∫ |(∂ − 2πiΩ/L)ψ|² + c ψ†ψ†ψψ dx + U₀ ψ†ψ(0)."""

    length: float = _parameters.length(infinite=True)
    coupling: float = _parameters.coupling()
    barrier: float = _parameters.barrier()
    flux: float = _parameters.flux()

    def terms(self) -> cm.Operator:
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2) + junction(self.barrier * psi.dag * psi)


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"barrier-ring": BarrierRing}
