"""What a method hands over: a state that measures and stores itself, and the numbers that it found."""

from __future__ import annotations

from typing import Any, ClassVar, Protocol, Self

import attrs

from .._base.arrays import Tree
from .._model.model import Model
from .probe import Bars, Probe
from .status import Status


@attrs.frozen(kw_only=True, eq=False)
class Rung:
    """The optimum at one bond dimension, found with the regularisation `epsilon`.

    `residual` estimates how much further its energy would fall with more iterations, and `epsilon_error` what is
    left of the regularisation in it. In a mixture, `currents` holds that of each species. `chemical_potential` is the
    solver's own multiplier, which at exactly N is only a rough ∂E/∂N.
    """

    state: Any
    epsilon: float
    energy: float
    current: float
    particles: float
    chemical_potential: float
    status: Status
    residual: float = 0.0
    epsilon_error: float = 0.0
    currents: tuple[float, ...] = ()

    @property
    def bond_dim(self) -> int:
        return self.state.bond_dim


class Solution(Protocol):
    """A state of any kind, whole: with its gas, its projection and ε, and the stages that its error bars compare."""

    kind: ClassVar[str]
    """Its tag in a file."""
    method: ClassVar[str]
    """The `method` that finds it."""

    @property
    def model(self) -> Model:
        """The gas, with its functions sampled and a trap's window set."""

    @property
    def state(self) -> Any:
        """What users see as `result.state`. It has a `bond_dim` and a `length`."""

    @property
    def epsilon(self) -> float: ...

    @property
    def ladder(self) -> tuple[Rung, ...]: ...

    def probe(self) -> Probe:
        """It is asked for in every measurement, so what is costly in it should be kept."""

    def bars(self) -> Bars:
        """Or an `InputError`, if there is nothing to compare with."""

    def superposed(self, other: Self, phase: complex) -> Self:
        """|self⟩ + phase |other⟩, for two levels of one spectrum, at every stage that the bars compare."""

    def stored(self) -> Tree:
        """All but the model, in numbers."""

    @classmethod
    def restored(cls, tree: Tree, model: Model) -> Self:
        """The inverse of `stored`. Any exception counts as damage to the file."""


@attrs.frozen(kw_only=True, eq=False)
class Found:
    """A ground state or a level.

    `errors` holds the named parts of the bars of "energy", "current" and, for a level, "gap". `parts` add up to a
    ground state's energy. `cause` says more about a `status` that is not converged. `chemical_potential` is left out
    at exactly N.
    """

    solution: Solution
    energy: float
    current: float
    particles: float
    errors: dict[str, dict[str, float]]
    status: Status
    cause: str = ""
    parts: dict[str, float] = attrs.field(factory=dict)
    gap: float = 0.0
    chemical_potential: float | None = None

    def error(self, name: str) -> float:
        return float(sum(self.errors[name].values()))


_RUNG = "epsilon", "energy", "current", "particles", "chemical_potential", "residual", "epsilon_error"


def stored_rung(rung: Rung, state: Tree) -> Tree:
    numbers = {name: float(getattr(rung, name)) for name in _RUNG}
    return numbers | {"status": str(rung.status), "currents": list(rung.currents), "state": state}


def restored_rung(tree: Tree, state: Any) -> Rung:
    """Older files lack `epsilon_error` and `currents`."""
    numbers = {name: float(({"epsilon_error": 0.0} | tree)[name]) for name in _RUNG}
    currents = tuple(map(float, tree.get("currents", ())))
    return Rung(**numbers, status=Status(tree["status"]), currents=currents, state=state)
