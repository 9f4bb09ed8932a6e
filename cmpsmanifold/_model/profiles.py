"""Coefficients that vary along the ring, as users give them: a function, a table, or a product of these."""

from __future__ import annotations

import math
import os
import reprlib
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.errors import InputError
from .csv_table import read_columns

_GAP = 20.0
"""A table has a gap where a step in x is this many times as long as both steps beside it."""


class Profile(Protocol):
    """A real function of the position."""

    def __hash__(self) -> int:
        """Equal profiles make one term."""

    def __call__(self, x: Array) -> Array:
        """Its checked values at a flat array of positions."""

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        """The profile as it covers this interval, and the positions at which it is known not to be smooth."""


@attrs.frozen
class Function:
    """A user's function."""

    KIND: ClassVar[str] = "profile"
    VARIABLE: ClassVar[str] = "x"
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
        try:
            values = np.asarray(answer)
        except ValueError:
            values = np.array(None)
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


@attrs.frozen
class Product:
    """Several profiles multiplied."""

    factors: tuple[Profile, ...] = attrs.field(eq=lambda factors: tuple(sorted(factors, key=hash)))

    def __str__(self) -> str:
        return "*".join(map(str, self.factors))

    def __call__(self, x: Array) -> Array:
        return np.prod([factor(x) for factor in self.factors], axis=0)

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        factors, corners = zip(*(factor.on(start, stop, periodic) for factor in self.factors), strict=True)
        return Product(factors), np.concatenate(corners)


@attrs.frozen(slots=False)
class Table:
    """Values at increasing positions. With a `period`, the last row is followed by the first."""

    x: Array = attrs.field(eq=np.ndarray.tobytes)
    values: Array = attrs.field(eq=np.ndarray.tobytes)
    name: str = attrs.field(default="the table", eq=False)
    period: float = 0.0

    def __str__(self) -> str:
        return f"profile({self.name})"

    def __call__(self, x: Array) -> Array:
        from scipy.interpolate import PchipInterpolator

        if not self.period:  # past its ends it stays level
            return PchipInterpolator(self.x, self.values)(np.clip(x, self.x[0], self.x[-1]))
        rows = np.concatenate([self.x - self.period, self.x, self.x + self.period])
        return PchipInterpolator(rows, np.tile(self.values, 3))(self.x[0] + (x - self.x[0]) % self.period)

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        x, length = self.x, stop - start
        missing, step = length - (x[-1] - x[0]), max(x[1] - x[0], x[-1] - x[-2])
        reach = f"{self.name} runs from x = {x[0]:g} to {x[-1]:g}"
        if not periodic:
            if start < x[0] or stop > x[-1]:
                raise InputError(f"{reach}, but the gas reaches from {start:.4g} to {stop:.4g}; add rows")
            return self, x
        if missing < -1e-6 * length:
            raise InputError(f"{reach}, which is more than the ring's length {length:g}; check the unit of x")
        if missing > 2.5 * step:
            raise InputError(f"{reach}, which leaves a gap on a ring of length {length:g}; give rows all the way round")
        if missing > 1e-6 * length:
            closed = attrs.evolve(self, period=length)
        elif math.isclose(self.values[0], self.values[-1], abs_tol=1e-9 * np.abs(self.values).max()):
            closed = attrs.evolve(self, x=x[:-1], values=self.values[:-1], period=length)
        else:  # a step where its ends meet
            closed = _Wrapped(x, self.values, self.name, length)
        return closed, start + (x - start) % length


class _Wrapped(Table):
    def __call__(self, x: Array) -> Array:
        return Table(self.x, self.values)(self.x[0] + (x - self.x[0]) % self.period)


def _column(name: str, values: ArrayLike) -> Array:
    try:
        column = np.array(values)
    except ValueError:
        column = np.array(None)
    if column.dtype.kind not in "iuf" or column.ndim != 1:
        raise InputError(f"a table's {name} must be a flat list of real numbers, not {reprlib.repr(values)}")
    return column.astype(float)


def _table(x: Array, values: Array, name: str, row: Callable[[int], str]) -> Table:
    if len(x) != len(values) or len(x) < 3:
        raise InputError(
            f"{name} has {len(x)} positions and {len(values)} values; give as many of each, and at least 3"
        )
    if len(bad := np.nonzero(~np.isfinite(x + values))[0]):
        raise InputError(f"{name} has a gap: {row(bad[0])} lacks a finite number; fill it in, or remove the row")
    steps = np.diff(x)
    if len(bad := np.nonzero(steps <= 0)[0]):
        i = bad[0]
        raise InputError(
            f"{name} is not sorted: x = {x[i + 1]:g} in {row(i + 1)} follows x = {x[i]:g}; "
            "sort it by x, with each position once"
        )
    beside = np.maximum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
    if len(bad := np.nonzero(steps > _GAP * beside)[0]):
        i = bad[0]
        raise InputError(
            f"{name} has a gap from x = {x[i]:g} to {x[i + 1]:g}, before {row(i + 1)}; add the rows between"
        )
    return Table(x, values, name)


def profile_of(V: Any, values: ArrayLike | None, kind: type[Function] = Function) -> Profile:
    """What `profile` or `pair` was given, checked."""
    if values is not None:
        return _table(_column("x", V), _column("values", values), "the table", lambda i: f"row {i + 1}")
    if isinstance(V, str | os.PathLike):
        x, column, lines = read_columns(V)
        return _table(x, column, os.fspath(V), lambda i: f"line {lines[i]}")
    if not callable(V):
        raise InputError(
            f"{kind.KIND} takes a function of {kind.VARIABLE}, two arrays with a table of it, or the name of a CSV "
            f"file, not {reprlib.repr(V)}"
        )
    return kind(V)
