"""Spin-½ fermions in a harmonic trap."""

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, profile

from .harmonic_trap import HarmonicTrap


@attrs.frozen(kw_only=True)
class FermiTrap(HarmonicTrap):
    """Fermions up and down on the line: H = ∫ Σ (|∂ψ|² + V n) + 2c n↑ n↓ dx, V = frequency² x²/4."""

    def terms(self) -> cm.Operator:
        up, down = cm.field("up", statistics="fermi"), cm.field("down", statistics="fermi")
        kinetic = up.dpsi.dag * up.dpsi + down.dpsi.dag * down.dpsi
        between = 2 * self.coupling * up.psi.dag * down.psi.dag * down.psi * up.psi
        return bulk(kinetic + between + profile(self.potential) * (up.psi.dag * up.psi + down.psi.dag * down.psi))


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"fermi-trap": FermiTrap}
