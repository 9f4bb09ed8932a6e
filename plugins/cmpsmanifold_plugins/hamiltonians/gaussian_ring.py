"""The ring with a laser spot."""

import attrs
import numpy as np
from numpy.typing import NDArray

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, profile, psi

from . import _parameters


@attrs.frozen(kw_only=True)
class GaussianRing:
    """A ring with a Gaussian barrier: H₀ + ∫ V ψ†ψ dx, V = height · exp(−x²/2 width²), x the distance from 0."""

    length: float = _parameters.length()
    coupling: float = _parameters.coupling()
    height: float = _parameters.number("Height of the barrier at x = 0. A negative one is a well.")
    width: float = _parameters.positive("Its standard deviation: half the 1/e² radius.")
    flux: float = _parameters.flux()

    def potential(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.height * np.exp(-((np.minimum(x, self.length - x) / self.width) ** 2) / 2)

    def terms(self) -> cm.Operator:
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2 + profile(self.potential) * psi.dag * psi)


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"gaussian-ring": GaussianRing}
