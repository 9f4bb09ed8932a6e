"""e^{LT} and its integrals behind one interface, and the choice of the engine that computes them."""

import contextlib
import math
from collections.abc import Iterator
from typing import Self

import numpy as np

from ... import _kernel as kernel
from ..._base.arrays import Array, stacked
from ..._base.checks import unknown
from ..._base.errors import InputError, NumericalError
from ..._method.settings import ENGINES
from ..state.cmps import CMPS, is_real
from .arcs import Eigenmodes
from .compiled import Compiled, CompiledRing, compiled_norms
from .costs import ranking
from .dense import dense
from .factorised import Factorised
from .propagator import Environment, Insertion, Lifted, Propagator
from .refinement import Diagonaliser
from .slow_modes import SlowModes
from .subspace import MEASURING, Crowded
from .trail import Trail

__all__ = ["TIGHT", "CompiledRing", "Engine", "Environment", "Insertion", "Lifted", "Propagator", "phases_of"]


TIGHT = 1e-14
"""A cutoff on |e^{Lλ}| whose error is that of rounding."""

_ONE_SECTOR = np.ones(1)
_RESOLVED = 1e14
_COMPILED_UP_TO, _COMPILED_NORMS_UP_TO = 24, 16
_REST = 3
"""For this many states, `auto` passes over an engine that has failed."""


def phases_of(phases: Array, charges: tuple[int, ...], species: int) -> Array:
    """z^g for each sector and each species. Real phases stay exactly real."""
    powers = np.broadcast_to(charges, species)
    return np.where(phases.imag[:, None] != 0, phases[:, None] ** powers, phases.real[:, None] ** powers)


def _mostly_slow(state: CMPS, cutoff: float) -> bool:
    """Whether the mean of T's eigenvalues is slow, as it is on a short ring."""
    D = state.bond_dim
    mean = 2 * state.Q.trace().real / D + sum(abs(R.trace() / D) ** 2 for R in stacked(state.R))
    return bool(mean * state.length > math.log(cutoff))


def _require_resolved(state: CMPS) -> None:
    if not state.length * np.abs(state.Q).max() < _RESOLVED:
        raise NumericalError("the state's matrices are so large that e^{LT} is lost in rounding")


class Engine:
    """Makes the propagators of a series of states. It is quickest if each is close to the one before."""

    def __init__(self, name: str = "auto", cutoff: float = TIGHT) -> None:
        if name not in ENGINES:
            raise unknown("engine", name, ENGINES)
        self.name, self.cutoff = name, cutoff
        self._factorised, self._slow_modes = Factorised(cutoff), SlowModes(cutoff)
        self._diagonalise, self._compiled = Diagonaliser(cutoff), Compiled(cutoff)
        self._modes: dict[int, int] = {}
        self._resting: dict[str, int] = {}
        self._last: tuple[object, Eigenmodes] | None = None
        self._near: Trail | None = None

    def with_cutoff(self, cutoff: float) -> Self:
        """Another engine for the same gas. The two share what they have seen of the number of slow modes."""
        other = type(self)(self.name, cutoff)
        other._modes = self._modes
        return other

    @contextlib.contextmanager
    def following(self, near: object) -> Iterator[None]:
        """Within this, slow modes with a loose cutoff may be followed from the propagator of a nearby state."""
        self._near = near.trail if isinstance(near, Propagator | CompiledRing) and self.cutoff > MEASURING else None
        try:
            yield
        finally:
            self._near = None

    def compiles(self, state: CMPS) -> bool:
        """Whether the compiled kernel takes this state."""
        plain = state.R.ndim == 2 and not state.joints and state.bond_dim <= _COMPILED_UP_TO
        return self.name == "auto" and kernel.KERNEL is not None and plain and is_real(state)

    def compiled(self, state: CMPS, phases: Array) -> CompiledRing | None:
        """The ring of a state that it `compiles`, unless that is left to numpy."""
        _require_resolved(state)
        return self._compiled(state, phases, self._near)

    def compiled_modes(self, state: CMPS, phases: Array) -> tuple[kernel.Handle, Array] | None:
        """Every mode of such a state and its eigenvalues, unless T is close to defective."""
        _require_resolved(state)
        return self._compiled.modes(state, phases)

    def compiled_norms(self, state: CMPS, phases: Array) -> Array | None:
        """⟨Ψ|z^N̂|Ψ⟩ for each z, unless that is left to numpy."""
        if state.bond_dim > _COMPILED_NORMS_UP_TO or not self.compiles(state):
            return None
        _require_resolved(state)
        return compiled_norms(state, phases, self.cutoff)

    def _ranking(self, D: int, split: bool, phases: Array) -> tuple[str, ...]:
        if self.name != "auto":
            return (self.name,)
        complex_sectors = int(np.count_nonzero(phases.imag))
        return ranking(D, split, len(phases), complex_sectors, self._modes.get(D, D // 4), self.cutoff)

    def choice(self, D: int, split: bool, phases: Array = _ONE_SECTOR) -> str:
        """The fastest engine, by the size of T's blocks and by the number of slow modes that was last seen."""
        return self._ranking(D, split, phases)[0]

    def _run(self, name: str, state: CMPS, phases: Array, split: bool, last: bool) -> Propagator:
        arguments = state.Q, state.R, state.length, phases
        if name == "slow-modes" and state.R.ndim == 3:
            raise InputError("the engine 'slow-modes' cannot take a mixture; leave the engine at 'auto'")
        if name == "slow-modes":  # crowded modes are hard for it, so it leaves them to any engine that follows
            return (self._slow_modes if last else self._slow_modes.isolated)(*arguments, self._near)
        if name == "dense":
            return dense(*arguments, split=split, cutoff=self.cutoff, diagonalise=self._diagonalise)
        return self._factorised(*arguments, split=split, near=self._near)

    def modes(self, state: CMPS, phases: Array, *, split: bool = False) -> Eigenmodes:
        """Every mode, as a state with an envelope needs them. Those of the last Q and R are kept."""
        _require_resolved(state)
        key = state.Q.tobytes(), state.R.tobytes(), phases.tobytes(), split
        if self._last is None or self._last[0] != key:
            self._last = key, Eigenmodes(state.Q, state.R, phases, split=split, diagonalise=self._diagonalise)
        return self._last[1]

    def __call__(
        self, state: CMPS, phases: Array, *, split: bool = False, charges: tuple[int, ...] = (1,)
    ) -> Propagator:
        """`split` says that the state is real, and that every insertion will commute with X → Xᵀ.

        In a mixture, each species has the phase z to the power of its charge. The first charge is 1.
        """
        D = state.bond_dim
        _require_resolved(state)
        if D not in self._modes and _mostly_slow(state, self.cutoff):
            self._modes[D] = D * D // 2
        names = self._ranking(D, split, phases)
        if state.R.ndim == 3:
            names = tuple(name for name in names if name != "slow-modes" or self.name == name) or ("factorised",)
            phases = phases_of(phases, charges, len(state.R))
        *preferred, last = names
        for name in preferred:
            if self._resting.get(name):
                self._resting[name] -= 1
                continue
            try:
                propagator = self._run(name, state, phases, split, False)
                break
            except (Crowded, NumericalError):
                self._resting[name] = _REST
        else:
            propagator = self._run(last, state, phases, split, True)
        self._modes[D] = propagator.slow_modes(self.cutoff) or self._modes.get(D, 0)
        return propagator
