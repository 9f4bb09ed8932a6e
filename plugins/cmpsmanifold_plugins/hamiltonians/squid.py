"""The ring with two point barriers."""

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi

from . import _parameters


@attrs.frozen(kw_only=True)
class Squid:
    """A ring with two barriers: H₀ + U₀ ψ†ψ(0) + U₁ ψ†ψ(x₁), with x₁ = second_at · L."""

    length: float = _parameters.length()
    coupling: float = _parameters.coupling()
    barrier: float = _parameters.barrier()
    second_barrier: float = _parameters.number("Strength U₁ of the second barrier.", 0.0)
    second_at: float = _parameters.share("Its position, as a share of L.", 0.5)
    flux: float = _parameters.flux()

    def terms(self) -> cm.Operator:
        second = junction(self.second_barrier * psi.dag * psi, at=self.second_at * self.length)
        return (
            bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2)
            + junction(self.barrier * psi.dag * psi)
            + second
        )


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"squid": Squid}
