"""The ring with aligned dipoles in a tight tube."""

import attrs
import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi

from . import _parameters

_FAR = 10  # from here on the two terms of f cancel to four digits, and its series is exact to rounding


def _shape(u: NDArray[np.float64]) -> NDArray[np.float64]:
    """f(u) = [√(2π) (1 + u²) erfcx(u/√2) − 2u] / 4 = Σ_k (−1)^(k+1) k (2k − 1)!! / u^(2k+1), with k from 1."""
    from scipy.special import erfcx

    near, far, k = np.minimum(u, _FAR), 1 / np.maximum(u, _FAR), np.arange(1.0, 31)
    series = far**3 * polynomial.polyval(-(far**2), k * np.cumprod(2 * k - 1))
    return np.where(u < _FAR, (np.sqrt(2 * np.pi) * (1 + near**2) * erfcx(near / np.sqrt(2)) - 2 * near) / 4, series)


@attrs.frozen(kw_only=True)
class DipolarRing:
    """A ring of dipoles: H₀ + Σ_{i<j} w(r) + U₀ ψ†ψ(0), w being strength/r³ averaged over a tube of some width.

    w = strength · f(r/width) / width³, with f(u) = [√(2π) (1 + u²) e^{u²/2} erfc(u/√2) − 2u] / 4. The contact part of
    the dipoles' force belongs in `coupling`.
    """

    length: float = _parameters.length(infinite=True)
    coupling: float = _parameters.coupling(0.0)
    strength: float = _parameters.number("The limit of r³ w(r) at large r. A negative one attracts.")
    width: float = _parameters.positive("The tube's transverse oscillator length, below which w levels off.")
    barrier: float = _parameters.barrier()
    flux: float = _parameters.flux()

    def force(self, r: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.strength * _shape(np.abs(r) / self.width) / self.width**3

    def terms(self) -> cm.Operator:
        contact = bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2)
        return contact + cm.pair(self.force) + junction(self.barrier * psi.dag * psi)


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"dipolar-ring": DipolarRing}
