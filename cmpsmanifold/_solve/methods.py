"""The one place that chooses a method, and that lists the kinds of state."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs

from .._base.arrays import Array
from .._base.errors import InputError
from .._method.solution import Found, Solution
from .._model.trap import in_window
from .._ordered.gas import refusal
from .._ordered.solution import OrderedSolution
from .._span import solve as span
from .._span.solution import SpanSolution
from .._uniform.measure.solution import UniformSolution
from .._uniform.search.task import Task
from . import ordered
from .wells import guided


class Method(NamedTuple):
    """`levels` takes the relative error that each gap may have, and whether these bind or only a D was asked for."""

    ground_state: Callable[[Task], Found]
    levels: Callable[[Task, Array, bool], tuple[Found, ...]]


def _uniformly(task: Task, levels: int, solve: Callable[[Task], tuple[Found, ...]]) -> tuple[Found, ...]:
    """The uniform manifold cannot start from an ordered cMPS, and passes it over."""
    task = attrs.evolve(task, earlier=tuple(each for each in task.earlier if each.solution.method == "uniform"))
    return guided(task, levels, solve, fresh=task.state is None and not _resumed_method(task))


def _on_the_manifold(task: Task) -> Found:
    return _uniformly(task, 1, lambda own: ((span.ground_state if span.serves(own) else span.as_single_state)(own),))[0]


def _levels_on_the_manifold(task: Task, tolerances: Array, binding: bool) -> tuple[Found, ...]:
    return _uniformly(task, len(tolerances) + 1, lambda own: span.levels(own, tolerances, binding))


def _resumed_method(task: Task) -> str | None:
    """That of an earlier run of this very gas."""
    if not (task.continues and task.earlier):
        return None
    solution, model = task.earlier[0].solution, task.model
    if model.length == math.inf and solution.model.window is not None:
        with contextlib.suppress(InputError):  # a table may end before the other gas's window does
            model = in_window(model, solution.model.window)
    return solution.method if model == solution.model else None


def chosen(task: Task) -> Method:
    """The method that the settings name, or else the better one for this gas."""
    method, reason = task.settings.method, refusal(task.model)
    if method == "ordered" and reason:
        raise InputError(f"the ordered cMPS cannot take this gas: {reason}; leave method out")
    if not reason and (method or _resumed_method(task) or ("ordered" if ordered.suits(task) else "")) == "ordered":
        return Method(ordered.ground_state, ordered.levels)
    return Method(_on_the_manifold, _levels_on_the_manifold)


def kinds_of_state() -> dict[str, type[Solution]]:
    """By their tag in a file."""
    return {kind.kind: kind for kind in (UniformSolution, SpanSolution, OrderedSolution)}
