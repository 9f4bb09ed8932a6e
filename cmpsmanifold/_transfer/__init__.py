"""e^{LT} and its integrals behind one interface, and the choice of the engine that computes them."""

from .._arrays import Array
from .._checks import unknown
from .._errors import NumericalError
from .._state import CMPS
from .dense import dense
from .factorised import Factorised
from .propagator import Environment, Insertion, Propagator
from .slow_modes import SlowModes

__all__ = ["ENGINES", "TIGHT", "Engine", "Environment", "Insertion", "Propagator"]

ENGINES = ("auto", "dense", "factorised", "slow-modes")

TIGHT = 1e-14
"""A cutoff on |e^{Lλ}| whose error is that of rounding."""


class Engine:
    """Makes the propagators of a series of states. Each starts from the modes of the one before."""

    def __init__(self, name: str = "auto", cutoff: float = TIGHT) -> None:
        if name not in ENGINES:
            raise unknown("engine", name, ENGINES)
        self.name, self.cutoff = name, cutoff
        self._truncating = {"factorised": Factorised(cutoff), "slow-modes": SlowModes(cutoff)}
        self._modes: dict[int, int] = {}

    def choice(self, D: int, split: bool) -> str:
        """The fastest engine, by the size of T's blocks and by the number of slow modes that was last seen."""
        if self.name != "auto":
            return self.name
        block, modes = D * (D + 1) // 2 if split else D * D, self._modes.get(D, 0)
        if block <= 16 or modes > D * D / 3:
            return "dense"
        return "factorised" if block <= 500 or modes > D * D / 20 else "slow-modes"

    def __call__(self, state: CMPS, phases: Array, *, split: bool = False) -> Propagator:
        """`split` says that the state is real, and that every insertion will commute with X → Xᵀ."""
        arguments = state.Q, state.R, state.length, phases
        name = self.choice(state.bond_dim, split)
        if name == "dense":
            propagator = dense(*arguments, split=split)
        else:
            try:
                propagator = self._truncating[name](*arguments, split=split)
            except NumericalError:
                if self.name != "auto":
                    raise
                propagator = dense(*arguments, split=split)
        self._modes[state.bond_dim] = propagator.slow_modes(self.cutoff)
        return propagator
