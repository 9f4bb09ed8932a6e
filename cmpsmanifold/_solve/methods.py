"""The one place that chooses a method, and that lists the kinds of state."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._base.arrays import Array
from .._base.errors import InputError
from .._ground.task import Task
from .._measure.solution import Found, Solution
from .._measure.uniform import UniformSolution
from .._ordered.gas import refusal
from .._ordered.solution import OrderedSolution
from .._span import solve as span
from .._span.solution import SpanSolution
from . import ordered


class Method(NamedTuple):
    """`levels` takes the relative error that each gap may have, and whether these bind or only a D was asked for."""

    ground_state: Callable[[Task], Found]
    levels: Callable[[Task, Array, bool], tuple[Found, ...]]


def _on_the_manifold(task: Task) -> Found:
    return span.ground_state(task) if span.serves(task) else span.as_single_state(task)


def chosen(task: Task) -> Method:
    """The method that the settings name, or else the better one for this gas."""
    method, reason = task.settings.method, refusal(task.model)
    if task.state is not None:
        reason = reason or "initial is a uniform CMPS"
    if method == "ordered" and reason:
        raise InputError(f"the ordered cMPS cannot take this gas: {reason}; leave method out")
    if method is None and task.continues and task.earlier:
        method = task.earlier[0].solution.method
    if not reason and (method == "ordered" or (method is None and ordered.suits(task))):
        return Method(ordered.ground_state, ordered.levels)
    if task.earlier and task.earlier[0].solution.method == "ordered":
        raise InputError("the uniform manifold cannot start from an ordered cMPS; leave initial out")
    return Method(_on_the_manifold, span.levels)


def kinds_of_state() -> dict[str, type[Solution]]:
    """By their tag in a file."""
    return {kind.kind: kind for kind in (UniformSolution, SpanSolution, OrderedSolution)}
