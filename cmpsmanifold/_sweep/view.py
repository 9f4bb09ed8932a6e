"""What a sweep returns."""

from __future__ import annotations

import html
import itertools
import math
import operator
from collections.abc import Iterator, KeysView
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.display import current_unit, heading, table_html
from .._base.errors import InputError
from .observables import SCALED_CURRENT
from .store import Points
from .table import ON_DEMAND, columns_of


class Sweep:
    """A table with a row for each finished point, in the order of the grid: the last of `axes` runs fastest.

    `columns` maps names to numpy arrays: the parameters, the solver's arguments, the names of `Result.summary()`, and
    `error`, which says why a point failed. `sweep[name]` is one column, and `pandas.DataFrame(sweep.columns)` a frame.
    `remark` says why a point did not converge or an observable is NaN. `current_over_I0` is I/I₀ with I₀ = 4π/L², and
    each observable has a column, with further dimensions if it gives an array.
    At exactly N the chemical potential is NaN until `sweep[name]` reads it, unless it was among the observables.
    `hamiltonian` is the plugin's name, and `missing` counts the points that are yet to be solved.
    """

    def __init__(self, _archive: Points, /) -> None:
        self._archive, self._indices = _archive, sorted(_archive.rows)
        self.hamiltonian: str = _archive.hamiltonian
        self.axes: tuple[str, ...] = tuple(_archive.axes)
        self.columns: dict[str, Array] = columns_of([_archive.rows[index] for index in self._indices], _archive.plan)
        self.missing: int = _archive.size - len(self._indices)

    @property
    def converged(self) -> bool:
        """Whether every point of the grid is there and has converged."""
        return not self.missing and bool(self.columns["converged"].all())

    def result(self, row: int) -> Any:
        """The whole `Result` behind a row, with its state, or the `Spectrum` if the sweep was given `levels`."""
        try:
            index = self._indices[operator.index(row)]
        except (IndexError, TypeError):
            raise InputError(f"there is no row {row!r}; the sweep has {len(self)} rows, numbered from 0") from None
        if self._archive.failed(index):
            raise InputError(f"row {row} has no result, because its point failed: {self._archive.rows[index]['error']}")
        return self._archive.result(index)

    def to_numpy(self) -> Array:
        """The table as a structured array."""
        table = np.empty(len(self), [(name, column.dtype, column.shape[1:]) for name, column in self.columns.items()])
        for name, column in self.columns.items():
            table[name] = column
        return table

    def keys(self) -> KeysView[str]:
        """The names of the columns."""
        return self.columns.keys()

    def __getitem__(self, name: str) -> Array:
        if not isinstance(name, str) or name not in self.columns:
            raise checks.unknown("column", name, self.columns)
        for value, error in ON_DEMAND.items():
            if name in (value, error) and error in self.columns:
                self._fill(error)
        return self.columns[name]

    def _fill(self, error: str) -> None:
        """What is solved before a Ctrl-C stays in the rows."""
        archive, lacking = self._archive, np.isnan(self.columns[error]) & (self.columns["error"] == "")
        for index in itertools.compress(self._indices, lacking):
            if math.isnan(archive.rows[index][error]):
                archive.solve_chemical_potential(index)
        if lacking.any():
            self.columns.update(columns_of([archive.rows[index] for index in self._indices], archive.plan))

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self._indices)

    def _tally(self) -> str:
        statuses, counts = np.unique(self.columns["status"], return_counts=True)
        parts = [f"{count} {status}" for status, count in zip(statuses, counts, strict=True)]
        return ", ".join(parts + ([f"{self.missing} missing"] if self.missing else []))

    def _title(self) -> str:
        return f"{heading(self.hamiltonian, self._archive.plan.get('fixed', {}))} ({self._tally()})"

    def _brief(self) -> dict[str, Array]:
        """The columns that fit on a screen."""
        columns = dict(self.columns)
        for name, scaled in zip(("current", "current_error"), SCALED_CURRENT.columns, strict=True):
            if scaled not in columns and "length" in columns:  # in files of format version 1
                with np.errstate(all="ignore"):
                    columns[scaled] = columns[name] / current_unit(columns["length"])
        measured = [name for name in self._archive.plan.get("measured", ()) if name not in SCALED_CURRENT.columns]
        names = [*self.axes, "energy", "energy_error", "current", "current_error", *SCALED_CURRENT.columns]
        names += [name for name in measured if name not in self._archive.plan.get("unlisted", ())]
        names += ["particles", "bond_dim", "bond_dim_reached", "status"]
        names += [
            name
            for name in ("degenerate", "error", "remark")
            if any(cell == cell and cell for cell in columns.get(name, ()))
        ]
        titles = dict(zip(SCALED_CURRENT.columns, ("I/I₀", "I/I₀_error"), strict=True))
        if len(self) and np.all(columns.get("length") == np.inf):  # the line has no current, and counts per length
            names = [name for name in names if name in self.axes or not name.startswith("current")]
            titles = {"energy": "energy/L", "energy_error": "energy/L_error", "particles": "particles/L"}
        return {titles.get(name, name): columns[name] for name in names if name in columns}

    def __repr__(self) -> str:
        return f"Sweep({self.hamiltonian!r}, axes={self.axes}, {self._tally()})"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{table_html(self._brief())}"
