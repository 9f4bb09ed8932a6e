"""Coefficients that vary along the ring, as users give them: a function, a table, or a file with one."""

from __future__ import annotations

import os
import reprlib
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.checks import array_of
from .._base.errors import InputError
from .csv_table import Columns, read_columns
from .sampling import Profile
from .tables import checked_table


@attrs.frozen
class Function:
    """A user's function."""

    KIND: ClassVar[str] = "profile"
    VARIABLE: ClassVar[str] = "x"
    NAMES: ClassVar[tuple[str, str]] = "x", "V"  # the letters that name a file's two columns, the best first
    IF_INFINITE: ClassVar[str] = "; for a hard wall use wall(at=x)"

    function: Callable[..., Any] = attrs.field(eq=id)

    def __str__(self) -> str:
        return f"{self.KIND}({getattr(self.function, '__name__', 'function')})"

    def _at(self, x: float) -> str:
        return f"at {self.VARIABLE} = {x:.6g}"

    def _one(self, x: float) -> Any:
        try:
            return self.function(x)
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"{self} fails {self._at(x)}: {error}; it must return a number there") from error

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            try:
                answer = self.function(x.copy())
                if not np.ndim(answer):  # a constant, or a function that takes its argument as a whole
                    raise TypeError
            except (ArithmeticError, AttributeError, TypeError, ValueError):
                answer = [self._one(position) for position in x.tolist()]
        values = np.asarray(array_of(answer))
        if values.dtype.kind not in "biufc":
            raise InputError(f"{self} must return real numbers, not {reprlib.repr(answer)}")
        if values.shape != x.shape:
            raise InputError(
                f"{self} returns the shape {values.shape} for positions of the shape {x.shape}; "
                "it must return one number for each position"
            )
        if len(bad := np.nonzero(~np.isfinite(values))[0]):
            mend = self.IF_INFINITE if np.isinf(values[bad[0]]) else ""
            raise InputError(f"{self} is {values[bad[0]]} {self._at(x[bad[0]])}, and must be finite everywhere{mend}")
        if len(bad := np.nonzero(np.abs(values.imag) > 1e-14 * np.abs(values).max(initial=0))[0]):
            raise InputError(
                f"{self} is complex {self._at(x[bad[0]])}, where it is {values[bad[0]]:.6g}; it must be real"
                + ", so write its real and imaginary parts as two profiles" * (self.KIND == "profile")
            )
        return values.real.astype(float)

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        return self, np.zeros(0)


def _column(name: str, values: ArrayLike) -> Array:
    column = np.asarray(array_of(values))
    if column.dtype.kind not in "iuf" or column.ndim != 1:
        raise InputError(f"a table's {name} must be a flat list of real numbers, not {reprlib.repr(values)}")
    return column.astype(float)


def profile_of(V: Any, values: ArrayLike | None, columns: Columns, kind: type[Function] = Function) -> Profile:
    """What `profile` or `pair` was given, checked."""
    if values is None and isinstance(V, str | os.PathLike):
        x, column, lines = read_columns(V, columns, kind.NAMES)
        return checked_table(x, column, os.fspath(V), lambda i: f"line {lines[i]}")
    if columns is not None:
        raise InputError(f"columns chooses among those of a file; give {kind.KIND} a file's name, or leave it out")
    if values is not None:
        return checked_table(_column("x", V), _column("values", values), "the table", lambda i: f"row {i + 1}")
    if not callable(V):
        raise InputError(
            f"{kind.KIND} takes a function of {kind.VARIABLE}, two arrays with a table of it, or the name of a CSV "
            f"file, not {reprlib.repr(V)}"
        )
    return kind(V)
