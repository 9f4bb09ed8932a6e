"""What a sweep measures at each point: operators, functions of a result, and calls written as text."""

from __future__ import annotations

import ast
import functools
import inspect
import math
import operator
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._base import checks
from .._base.display import current_unit
from .._base.errors import InputError
from .._measure.observables import Observables
from .._model.operators import Operator
from .._plugins.hooks import explain
from .._solve.chemical_potential import Estimate
from .._solve.levels import Spectrum
from .._solve.result import Result
from .table import Row

_LONGEST_TEXT = 200
_MOST_VALUES = 10_000
_OF_A_LEVEL = [(name, end) for name in ("gap", "energy", "current") for end in ("", "_error")]
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Observable(NamedTuple):
    """`measure` takes a result, and gives a value for each of the `columns`. A screen shows the first `listed`."""

    columns: tuple[str, ...]
    measure: Callable[[Any], Iterable[Any]]
    listed: int = 4


def ground_of(found: Any) -> Any:
    """A result itself, or a spectrum's lowest level."""
    return found[0] if isinstance(found, Spectrum) else found


def _scaled_current(result: Any) -> tuple[float, float]:
    ground, unit = ground_of(result), current_unit(result.length) or math.nan
    return ground.current / unit, ground.current_error / unit


SCALED_CURRENT = Observable(("current_over_I0", "current_over_I0_error"), _scaled_current)


def _degenerate(result: Any) -> list[bool]:
    return [getattr(result, "degenerate", False)]


DEGENERATE = Observable(("degenerate",), _degenerate, listed=0)


def chemical_potential_of(found: Any) -> Estimate:
    """Of a result, or of a spectrum's ground level."""
    if not isinstance(found, Result | Spectrum):
        raise InputError("only a ground state has a chemical potential")
    return found._mu(solve=True)


def _of_level(index: int, spectrum: Spectrum) -> list[float]:
    return [getattr(spectrum[index], name + end) if index < len(spectrum) else math.nan for name, end in _OF_A_LEVEL]


def level_columns(count: int) -> list[Observable]:
    """gap_1, energy_1 and current_1 with their errors, and so on for each excited level."""
    columns = {index: tuple(f"{name}_{index}{end}" for name, end in _OF_A_LEVEL) for index in range(1, count)}
    return [Observable(names, functools.partial(_of_level, index), listed=2) for index, names in columns.items()]


def _methods() -> dict[str, Any]:
    found = inspect.getmembers(Observables, inspect.isfunction)
    return {name: method for name, method in found if not name.startswith("_") and name != "expectation"}


def _value(node: ast.expr, length: float) -> Any:
    """Numbers, L and pi with + − * /, and lists, `range` and `linspace` of them. Nothing is ever run."""
    match node:
        case ast.Constant(value=bool() | int() | float() as value):
            return value
        case ast.Name(id=name) if name.lower() in ("l", "pi", "true", "false"):
            return {"l": length, "pi": math.pi, "true": True, "false": False}[name.lower()]
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _ARITHMETIC:
            return _ARITHMETIC[type(sign)](_value(operand, length))
        case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _ARITHMETIC:
            return _ARITHMETIC[type(sign)](_value(left, length), _value(right, length))
        case ast.List(elts=items):
            return np.array([_value(item, length) for item in items], float)
        case ast.Call(func=ast.Name(id="linspace"), args=[start, stop, count], keywords=[]):
            size = checks.whole("the count of linspace", _value(count, length), most=_MOST_VALUES)
            return np.linspace(float(_value(start, length)), float(_value(stop, length)), size)
        case ast.Call(func=ast.Name(id="range"), args=bounds, keywords=[]):
            numbers = range(*(_value(bound, length) for bound in bounds))
            checks.whole("the length of the range", len(numbers), most=_MOST_VALUES)
            return np.array(numbers)
    raise InputError(f"{ast.unparse(node)!r} is not made of numbers, L, pi, + - * /, lists, range and linspace")


def _species(node: ast.expr) -> Any:
    """A name, with or without quotes, or several."""
    match node:
        case ast.Constant(value=str() as name) | ast.Name(id=name):
            return name
        case ast.Tuple(elts=items) | ast.List(elts=items):
            return tuple(map(_species, items))
    raise InputError(f"{ast.unparse(node)!r} is not the name of a species; put it in quotes")


@attrs.frozen
class _Call:
    """A method of a result, with arguments that may depend on its length."""

    text: str
    errors: bool = False

    def bound(self, length: float) -> tuple[str, list[Any], dict[str, Any]]:
        match ast.parse(self.text.strip().replace("−", "-"), mode="eval").body:
            case ast.Name(id=name):
                return name, [], {}
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords):
                named = {
                    str(word.arg): _species(word.value) if word.arg == "species" else _value(word.value, length)
                    for word in keywords
                }
                return name, [_value(argument, length) for argument in arguments], named
        raise SyntaxError("it is no name or call")

    def __call__(self, result: Any) -> Iterable[Any]:
        if isinstance(result, Spectrum):
            return zip(*map(self, result), strict=True)
        name, arguments, named = self.bound(result.state.length)
        named.pop("errors", None)
        measure = functools.partial(getattr(result, name), *arguments, **named)
        if not self.errors:
            return [measure()]
        try:
            return measure(errors=True)
        except InputError:  # a run with a single bond dimension has nothing to compare
            return (value := measure()), np.full(np.shape(value), math.inf)


def _from_text(column: str, text: str, errors: bool) -> Observable:
    if text.strip().removesuffix("()") == "chemical_potential":
        column = column.removesuffix("()")
        return Observable((column, f"{column}_error"), chemical_potential_of)
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"the observable {text[:30]!r}… is past the limit of {_LONGEST_TEXT} characters")
    try:
        name, arguments, named = _Call(text).bound(math.e)
        if name not in _methods():
            raise checks.unknown("observable", name, [*_methods(), "chemical_potential"])
        signature = inspect.signature(_methods()[name])
        signature.bind(None, *arguments, **named)
    except InputError as error:
        raise InputError(f"cannot measure {text!r}: {error}") from None
    except (ArithmeticError, SyntaxError, TypeError, ValueError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else error
        raise InputError(f"cannot measure {text!r} ({cause}); write a call such as density(0) or g2(0, L/2)") from None
    errors = bool(named.get("errors", errors and "errors" in signature.parameters))
    return Observable((column, f"{column}_error") if errors else (column,), _Call(text, errors))


@attrs.frozen
class _Single:
    source: Operator | Callable[[Any], Any]

    def __call__(self, result: Any) -> Iterable[Any]:
        if not isinstance(self.source, Operator):
            return [self.source(result)]
        if isinstance(result, Spectrum):
            return [[level.expectation(self.source) for level in result]]
        return [result.expectation(self.source)]


def observables_of(given: Any, *, errors: bool = True) -> list[Observable]:
    """From a list of texts, or from names with a text, a placed operator or a function each.

    With `errors`, a text also gives the column NAME_error.
    """
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
        given = {text.strip(): text for text in given}
    if not isinstance(given, Mapping | None):
        raise InputError(
            "observables must be a list of texts such as 'density(0)', or a dictionary of names with a text, "
            f"an operator or a function each, not {reprlib.repr(given)}"
        )
    found = []
    for name, source in (given or {}).items():
        if not isinstance(name, str) or not name.strip(". ") or not name.isprintable():
            raise InputError(f"an observable cannot be named {name!r}; choose printable text")
        if isinstance(source, str):
            found.append(_from_text(name, source, errors))
        elif isinstance(source, Operator) or callable(source):
            found.append(Observable((name,), _Single(source)))
        else:
            raise InputError(
                f"the observable {name!r} must be text, an operator or a function of a result, "
                f"not {reprlib.repr(source)}"
            )
    return found


def _numbers(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise InputError(f"it must give a number or an array, not {reprlib.repr(value)}")
    if array.size > _MOST_VALUES:
        raise InputError(f"its {array.size} values are past the limit of {_MOST_VALUES}")
    return array.astype(complex if array.dtype.kind == "c" else float).tolist()


def measured(observables: Iterable[Observable], result: Any) -> tuple[Row, list[str]]:
    """The value of each column, and the reason for each that is NaN. A failure here does not cost the solve."""
    row: Row = {}
    faults = []
    for columns, measure, _ in observables:
        try:
            row.update(zip(columns, [_numbers(value) for value in measure(result)], strict=True))
        except Exception as error:
            row.update(dict.fromkeys(columns, math.nan))
            faults.append(f"{columns[0]} could not be measured: {explain(error)}")
    return row, faults
