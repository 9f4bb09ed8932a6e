"""What a search is asked for, what it reports, and whether it fits into memory."""

from __future__ import annotations

import math
from typing import NamedTuple

import attrs

from .._base.errors import InputError
from .._method.status import Status
from .gas import Gas
from .mesh import DEGREE
from .settings import OrderedSettings
from .stage import Stage


@attrs.frozen(kw_only=True)
class Goal:
    """`tolerance` is the relative error of the lowest energy, and `gap_tolerances` are those of the gaps above it.

    `rank` is a cap, or without any tolerance the size to end at. `memory` is the bytes that the search may use.
    """

    tolerance: float | None = None
    gap_tolerances: tuple[float, ...] = ()
    levels: int = 1
    rank: int | None = None
    max_passes: int | None = None
    seed: int = 0
    memory: float = math.inf
    settings: OrderedSettings = attrs.field(factory=OrderedSettings)


@attrs.frozen(eq=False)
class Outcome:
    """The last stage of each rank. The last of all is the answer."""

    gas: Gas
    stages: tuple[Stage, ...]
    status: Status
    cause: str = ""


class Report(NamedTuple):
    """One pass over one chain."""

    stage: int
    rank: int
    energy: float


def solve_bytes(entries: float, elements: int) -> float:
    """Of one particle's problem."""
    return 16.0 * elements * ((DEGREE + 1) * entries) ** 2


def require_room(numbers: tuple[int, ...], goal: Goal) -> None:
    """Refuse a size that cannot fit."""
    rank, counts = goal.rank if goal.rank and not (goal.tolerance or goal.gap_tolerances) else 4, min(numbers) + 1
    sectors = 1 if len(numbers) == 1 else counts
    stored = 8.0 * sum(numbers) * 8 * 24 * 16 * (rank * sectors) ** 2
    if (needed := stored + solve_bytes(len(numbers) * sectors * rank**2, 6)) > goal.memory:
        raise InputError(
            f"the ordered cMPS of {sum(numbers)} particles with bond_dim {rank} needs about {needed / 2**30:.0f} GiB, "
            f"and this machine has {goal.memory / 2**30:.0f} GiB; take a smaller bond_dim, fewer particles, "
            "or method='uniform'"
        )
