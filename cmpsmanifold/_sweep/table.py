"""Rows of plain values as columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.display import to_json

Row = dict[str, Any]

ON_DEMAND = {"chemical_potential": "chemical_potential_error", "chemical_potential_hz": "chemical_potential_error_hz"}
"""Columns and their errors that may take further solves. The error is NaN until they are made."""


def _column(values: list[Any]) -> Array:
    """Booleans, integers or floats if all values are. A missing value is NaN among numbers, and empty among text."""
    kinds = {type(value) for value in values}
    if kinds == {bool}:
        return np.array(values, bool)
    if kinds <= {int, float, type(None)} and all(abs(value) < 2**63 for value in values if type(value) is int):
        return np.array(values, np.int64 if kinds == {int} else float)
    present = ["" if value is None or value != value else value for value in values]
    return np.array([value if type(value) is str else to_json(value) for value in present], str)


def stacked(values: list[Any]) -> Array:
    """Numbers or arrays of them, with the rows first. What a row lacks is NaN."""
    dimensions = max(map(np.ndim, values), default=0)
    arrays = [np.array(np.nan if value is None else value, ndmin=dimensions) for value in values]
    shape = [max(sizes) for sizes in zip(*(array.shape for array in arrays), strict=True)]
    column = np.full((len(arrays), *shape), np.nan, complex if any(map(np.iscomplexobj, arrays)) else float)
    for row, array in enumerate(arrays):
        column[row : row + 1, *(slice(size) for size in array.shape)] = array
    return column


def columns_of(rows: Sequence[Row], plan: Mapping[str, Any]) -> dict[str, Array]:
    measured = plan.get("measured", ())
    columns = {
        name: (stacked if name in measured else _column)([row.get(name) for row in rows]) for name in plan["columns"]
    }
    if not rows:
        columns |= {"converged": np.zeros(0, bool), "status": np.zeros(0, str), "error": np.zeros(0, str)}
    return columns
