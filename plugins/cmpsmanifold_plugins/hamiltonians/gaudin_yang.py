"""The ring with spin-½ fermions."""

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, junction

from . import _parameters


@attrs.frozen(kw_only=True)
class GaudinYang:
    """Fermions up and down: H = ∫ Σ |(∂ − 2πiΩ/L)ψ|² + 2c n↑ n↓ dx + U₀ n(0)."""

    length: float = _parameters.length(infinite=True)
    coupling: float = _parameters.number(
        "Contact force c between unlike spins. A negative one attracts.", infinite=True
    )
    barrier: float = _parameters.barrier()
    flux: float = _parameters.flux()

    def terms(self) -> cm.Operator:
        up, down = cm.field("up", statistics="fermi"), cm.field("down", statistics="fermi")
        kinetic = up.dpsi.dag * up.dpsi + down.dpsi.dag * down.dpsi
        between = 2 * self.coupling * up.psi.dag * down.psi.dag * down.psi * up.psi
        return bulk(kinetic + between) + junction(self.barrier * (up.psi.dag * up.psi + down.psi.dag * down.psi))


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"gaudin-yang": GaudinYang}
