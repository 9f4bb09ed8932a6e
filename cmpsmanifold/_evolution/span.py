"""What an evolution asks of a span of either kind, and a moment of it as a kind of state."""

from __future__ import annotations

import functools
import math
from typing import ClassVar, Protocol, Self

import attrs
import numpy as np

from .._base.arrays import Array, Tree, dag
from .._base.errors import InputError, NumericalError
from .._method.probe import Bars, Measure, Probe
from .._model.model import Model
from .settings import COMPARISON

PARTS = "members", "bond_dim"
"""The parts of a bar. Each is named for a lesser span: one with fewer members, and that one with smaller parents."""


def parts_of(values: dict[str, Array], bases: dict[str, Basis]) -> dict[str, Array]:
    """Of the bar of what has these values in the spans."""
    members, dims = np.abs(values["members"] - values["answer"]), np.abs(values["bond_dim"] - values["members"])
    share = bases["bond_dim"].share
    parts = COMPARISON.member_tail * members, share * dims if share < math.inf else dims + math.inf
    return {name: np.where(np.isnan(part), math.inf, part) for name, part in zip(PARTS, parts, strict=True)}


@attrs.frozen(kw_only=True)
class Request:
    """What the user asked of a span. Without exact `numbers` of each species, the gas has a `chemical_potential`.

    `current` is the start's, which tells two crossing windings apart. Growth ends after about so many CPU `seconds`.
    """

    numbers: tuple[int, ...] = attrs.field(default=(), converter=tuple[int, ...])
    chemical_potential: float = 0.0
    current: float = 0.0
    seed: int = 0
    levels: int | None = None
    gap_tolerances: tuple[float, ...] = attrs.field(default=(), converter=tuple[float, ...])
    bond_dim: int | None = None
    observable_tolerance: float = 0.02
    seconds: float = 30.0


class Basis(Protocol):
    """Orthonormal states, whose sums can be measured and stored."""

    kind: ClassVar[str]

    @property
    def bond_dim(self) -> int: ...

    @property
    def epsilon(self) -> float: ...

    @property
    def share(self) -> float:
        """For smaller parents: the error that is left with the larger ones, over the difference between the two.

        It is infinite if the spans are too far from holding the gas for their differences to tell anything.
        """

    def probe(self, amplitudes: Array, model: Model) -> Probe: ...

    def stored(self) -> Tree: ...

    @classmethod
    def restored(cls, tree: Tree) -> Self: ...


@attrs.frozen(eq=False)
class Span:
    """`matrices` has the axes (model of the path, power of the flux less `reference`, bra, ket). They hold −μN."""

    basis: Basis
    matrices: Array
    start: Array
    number: Array
    reference: float = 0.0
    broadening: tuple[Array, Array] | None = None
    """After a quench, the roots as columns, and the width of each."""

    def seen(self, psi: Array, time: float) -> Array:
        """The state as it is measured so long after the quench, without what has dephased."""
        if self.broadening is None:
            return psi
        levels, widths = self.broadening
        kept = levels @ (np.exp(-((widths * time) ** 2) / 2) * (dag(levels) @ psi))
        return kept / np.linalg.norm(kept)

    def hamiltonian(self, row: Array) -> Array:
        powers = (row[-1] - self.reference) ** np.arange(self.matrices.shape[1])
        return np.tensordot(np.outer(row[:-1], powers), self.matrices, 2)

    def current(self, row: Array) -> Array:
        """−(1/2π) ∂H/∂Ω, by a central difference, which is exact."""
        step = np.eye(len(row))[-1]
        return (self.hamiltonian(row - step) - self.hamiltonian(row + step)) / (4 * np.pi)

    def mean_current(self, row: Array, psi: Array) -> float:
        return float(np.vdot(psi, self.current(row) @ psi).real)


class Growth(Protocol):
    """Ever larger spans for one path."""

    def spans(self) -> dict[str, Span]:
        """The "answer", and one for each of the `PARTS`: with fewer members, and with smaller parents too."""

    def grow(self, part: str) -> bool:
        """Lessen one part of the bars, if that can be done."""


@attrs.frozen(eq=False)
class SpanState:
    """The `amplitudes` of the gas in the orthonormal states of a span, whose parents have this `bond_dim`."""

    amplitudes: Array = attrs.field(repr=False)
    bond_dim: int
    length: float


@functools.lru_cache(maxsize=12)
def _probe(moment: Moment, name: str) -> Probe:
    return moment.bases[name].probe(moment.amplitudes[name], moment.model)


@attrs.frozen(eq=False)
class Moment(Bars):
    """The gas at one time, in the span of the "answer" and in those that it is compared with.

    A difference passes through zero where the error need not. So a bar is at least that of some `nearby` moments.
    """

    model: Model
    bases: dict[str, Basis]
    amplitudes: dict[str, Array]
    nearby: tuple[Moment, ...] = ()

    @property
    def state(self) -> SpanState:
        return SpanState(self.amplitudes["answer"], self.bases["answer"].bond_dim, self.model.length)

    @property
    def epsilon(self) -> float:
        return self.bases["answer"].epsilon

    def probe(self) -> Probe:
        return _probe(self, "answer")

    def bar(self, measure: Measure) -> Array:
        """From this moment's spans alone."""
        values = {name: np.asarray(measure(_probe(self, name))) for name in self.bases}
        return np.sum(list(parts_of(values, self.bases).values()), 0)

    def __call__(self, measure: Measure, value: Array, *, ripples: bool = False, flat: bool = False) -> Array:
        try:
            return np.max([each.bar(measure) for each in (self, *self.nearby)], 0)
        except (InputError, NumericalError):
            return np.full(value.shape, np.inf)
