"""The ring with two Bose gases."""

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, junction

from . import _parameters


@attrs.frozen(kw_only=True)
class Mixture:
    """Bosons a and b: H = ∫ Σ |(∂ − 2πiΩ/L)ψ|²/2m + c_a ψ_a†²ψ_a² + c_b ψ_b†²ψ_b² + 2c_ab n_a n_b dx + U₀ n(0)."""

    length: float = _parameters.length(infinite=True)
    coupling_a: float = _parameters.repulsion("Repulsion c_a ≥ 0 within species a; inf for a hard core.", infinite=True)
    coupling_b: float = _parameters.repulsion("Repulsion c_b ≥ 0 within species b; inf for a hard core.", infinite=True)
    coupling_ab: float = _parameters.number("Contact force c_ab between them. A negative one attracts.", infinite=True)
    barrier: float = _parameters.barrier()
    flux: float = _parameters.flux()
    mass_ratio: float = _parameters.positive("The mass of b over that of a, which is ½.", 1.0)
    flux_a: float = _parameters.number("A further flux that only a feels.", 0.0)
    flux_b: float = _parameters.number("A further flux that only b feels.", 0.0)

    def terms(self) -> cm.Operator:
        a, b = cm.field("a", flux=self.flux_a), cm.field("b", flux=self.flux_b)
        n_a, n_b = a.psi.dag * a.psi, b.psi.dag * b.psi
        kinetic = a.dpsi.dag * a.dpsi + (1 / self.mass_ratio) * b.dpsi.dag * b.dpsi
        within = self.coupling_a * a.psi.dag**2 * a.psi**2 + self.coupling_b * b.psi.dag**2 * b.psi**2
        between = 2 * self.coupling_ab * a.psi.dag * b.psi.dag * b.psi * a.psi
        return bulk(kinetic + within + between) + junction(self.barrier * (n_a + n_b))


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"mixture": Mixture}
