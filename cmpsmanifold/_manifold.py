"""The manifold of ring cMPS: steps on it, and its metric."""

from __future__ import annotations

from ._ensembles import Projection
from ._state import CMPS, Tangent, retract
from ._transfer import Engine


class Manifold:
    """The cMPS of one bond dimension on a ring of one length."""

    def __init__(self, bond_dim: int, length: float, *, particles: int | None = None, engine: str = "auto") -> None:
        self.bond_dim, self.length = bond_dim, length

    @classmethod
    def _of(cls, bond_dim: int, length: float, projection: Projection, engine: Engine) -> Manifold:
        return cls(bond_dim, length)

    def retract(self, state: CMPS, step: Tangent) -> CMPS:
        """Q − R†W − ½W†W, R + W, B + Y, which keeps the left gauge exactly."""
        return retract(state, step)
