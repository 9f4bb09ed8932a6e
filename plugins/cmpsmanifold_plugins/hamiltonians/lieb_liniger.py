"""The uniform ring."""

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi

from . import _parameters


@attrs.frozen(kw_only=True)
class LiebLiniger:
    """A uniform ring: H = ∫ |(∂ − 2πiΩ/L)ψ|² + c ψ†ψ†ψψ dx."""

    length: float = _parameters.length(infinite=True)
    coupling: float = _parameters.coupling()
    flux: float = _parameters.flux()

    def terms(self) -> cm.Operator:
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2)


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"lieb-liniger": LiebLiniger}
