"""The ring with an optical lattice."""

import attrs
import numpy as np
from numpy.typing import NDArray

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, profile, psi

from . import _parameters


@attrs.frozen(kw_only=True)
class LatticeRing:
    """A ring lattice: H₀ + ∫ V ψ†ψ dx + U₀ ψ†ψ(0), V = depth · sin²(π sites x/L)."""

    length: float = _parameters.length()
    coupling: float = _parameters.coupling()
    depth: float = _parameters.number("Depth of the lattice. One recoil energy is (π sites/L)².")
    sites: int = _parameters.count("Number of wells.")
    barrier: float = _parameters.barrier()
    flux: float = _parameters.flux()

    def potential(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.depth * np.sin(np.pi * self.sites * x / self.length) ** 2

    def terms(self) -> cm.Operator:
        lattice = profile(self.potential) * psi.dag * psi
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2 + lattice) + junction(
            self.barrier * psi.dag * psi
        )


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"lattice-ring": LatticeRing}
