"""A harmonic trap, split by a Gaussian barrier."""

import attrs
import numpy as np
from numpy.typing import NDArray

import cmpsmanifold as cm

from . import _parameters
from .harmonic_trap import HarmonicTrap


@attrs.frozen(kw_only=True)
class DoubleWell(HarmonicTrap):
    """Two wells on the line: V = frequency² x²/4 + height · exp(−x²/2 width²) + tilt · x."""

    height: float = _parameters.number("Height of the barrier at x = 0. A negative one is a dimple.")
    width: float = _parameters.positive("Standard deviation of the barrier.")
    tilt: float = _parameters.number("Slope of the potential. A positive one favours x < 0.", 0.0)

    def potential(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return (self.frequency * x) ** 2 / 4 + self.height * np.exp(-((x / self.width) ** 2) / 2) + self.tilt * x


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"double-well": DoubleWell}
