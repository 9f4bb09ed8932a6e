"""The ring with the soft-core force of Rydberg-dressed atoms."""

import attrs
import numpy as np
from numpy.typing import NDArray

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi

from . import _parameters


@attrs.frozen(kw_only=True)
class SoftCoreRing:
    """A ring with a soft-core force: H₀ + Σ_{i<j} w(r) + U₀ ψ†ψ(0), w = strength / (1 + (r/range)⁶)."""

    length: float = _parameters.length(infinite=True)
    coupling: float = _parameters.coupling(0.0)
    strength: float = _parameters.number("The force's height w(0). A negative one attracts.")
    range: float = _parameters.positive("The distance at which it has fallen to half.")
    barrier: float = _parameters.barrier()
    flux: float = _parameters.flux()

    def force(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.strength / (1 + (r / self.range) ** 6)

    def terms(self) -> cm.Operator:
        contact = bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2)
        return contact + cm.pair(self.force) + junction(self.barrier * psi.dag * psi)


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"soft-core-ring": SoftCoreRing}
