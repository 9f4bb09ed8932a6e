"""What a sweep needs of the place where its points are kept."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .._solve.levels import Spectrum
from .._solve.result import Result
from .table import Row

Answer = Result | Spectrum


class Codec(NamedTuple):
    """Turns an answer into the bytes that a store keeps, and back. Workers do this, so that storing stays quick."""

    encode: Callable[[Answer], bytes]
    decode: Callable[[bytes], Answer]


class Points(Protocol):
    """The finished points, by their index in the grid. `plan` says what was asked for, and `names` are the columns."""

    name: str
    plan: dict[str, Any]
    hamiltonian: str
    axes: dict[str, list[Any]]
    size: int
    names: list[str]
    rows: dict[int, Row]

    def failed(self, index: int) -> bool:
        """Whether a point has an error in place of a result."""

    def result(self, index: int) -> Answer: ...

    def solve_chemical_potential(self, index: int) -> None:
        """Fill the cells of a point's row that hold its chemical potential."""

    def image(self, index: int) -> bytes:
        """A point's answer, encoded."""


class Store(Protocol):
    """Points that can be added to."""

    codec: Codec

    @property
    def archive(self) -> Points: ...

    def add(self, index: int, row: Row, image: bytes) -> None:
        """Keep a point, in place of any earlier one with this index."""

    def revise(self, plan: dict[str, Any], rows: dict[int, Row]) -> None:
        """Keep the results under another plan of the same grid, with other rows."""
