"""Which earlier point each point of a sweep starts from. That depends on the grid alone."""

from __future__ import annotations

import contextlib
import functools
from typing import NamedTuple

from .._base.errors import CmpsError
from .._method.problem import completed
from .._model.model import Model
from .._model.normal_form import traits_of
from .._solve.run import Run, settings_of
from .._span.solve import home_of
from .plan import CHAIN, Plan


class _Ring(NamedTuple):
    """The gas at zero flux, and how far the point's flux lies from a whole number."""

    home: Model
    flux: float


class Starts:
    """Points that differ only in the flux share one parent, which the most demanding of them finds.

    That one, and every point without such a parent, continues a chain along the plan's `warm_axis`.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._leaders: dict[int, int] = {}

    def before(self, index: int) -> int | None:
        plan, flux, warm = self._plan, self._flux_axis, self._plan.warm_axis
        if flux and index not in self._leaders:
            self._leaders |= self._led(self._line(index, flux))
        leader = self._leaders.get(index, -1)
        if leader not in (-1, index):
            return leader
        if warm is None or (leader == index and warm == flux):
            return None
        return index - plan.strides[warm] if self._line(index, warm).index(index) % CHAIN else None

    def _line(self, index: int, axis: str) -> range:
        """The points that differ from this one along an axis alone."""
        stride, size = self._plan.strides[axis], len(self._plan.axes[axis])
        first = index - index // stride % size * stride
        return range(first, first + size * stride, stride)

    def _ring(self, index: int) -> _Ring | None:
        with contextlib.suppress(CmpsError):  # the point will say what is wrong with it
            problem = self._plan.problem(index)
            settings = settings_of(**{key: value for key, value in problem.solver.items() if key != "levels"})
            task = Run(problem.hamiltonian, settings, None, None, None).task
            if home := home_of(task, levels=bool(self._plan.levels)):
                return _Ring(home, abs(traits_of(completed(task.model, settings), boost=False).flux))
        return None

    def _led(self, line: range) -> dict[int, int]:
        """The leader of each point, or −1. Gaps ask most of a parent at half flux, and currents just beside it."""
        rings = {index: ring for index in line if (ring := self._ring(index))}
        period = 1.0 if self._plan.levels else 0.5
        leader = max(rings, key=lambda index: (rings[index].flux % period, rings[index].flux), default=-1)
        return {index: leader if index in rings and rings[index].home == rings[leader].home else -1 for index in line}

    @functools.cached_property
    def _flux_axis(self) -> str | None:
        """The longest axis that changes nothing but the flux, under any name, as a laboratory's rotation does."""
        plan = self._plan
        axes = [axis for axis in plan.axes if plan.inputs[axis].section == "parameters" and len(plan.axes[axis]) > 1]
        if plan.cold or not axes:
            return None
        found = set()
        for index in {(plan.size - 1) * eighth // 8 for eighth in range(9)}:
            for axis in axes if (ring := self._ring(index)) else ():
                line = self._line(index, axis)
                other = self._ring(line[line.index(index) - 1])
                found |= {axis} if ring and other and ring.home == other.home else set()
        return max((axis for axis in axes if axis in found), key=lambda axis: len(plan.axes[axis]), default=None)
