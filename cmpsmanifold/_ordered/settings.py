"""The settings of the search for an ordered cMPS, and its ladder of ranks."""

import math

import attrs


def rank_after(rank: int) -> int:
    """√rank grows by about ½, so that each step divides the error by about the same factor."""
    return rank + min(rank, max(2, round(math.sqrt(rank))))


LEAST_RANK = rank_after(rank_after(1))
"""The first with two steps below it, which show a rate, and so the first whose error bar is trusted."""


@attrs.frozen(kw_only=True)
class OrderedSettings:
    over_relaxation: float = 1.25
    share: float = 0.3
    """Of the allowed error, for each of the passes, the mesh and a mixture's link."""
    tunnelling: float = 6e-4
    """The error for each particle that resolves a band of fillings, as a share of the energy of tunnelling."""
    most_entries: int = 550
    """Of an r×r matrix, and for each species of an R_n that is solved whole, unless a rank was asked for."""
    most_points: int = 120
    """Of the quadrature on one element."""
    patience: int = 40
    """The most passes of a stage, and the most stages."""
