"""Separate wells on the uniform manifold.

Few particles cannot move from well to well by small steps, so its search would keep whichever filling it met first.
A rough ordered cMPS compares the fillings. Its density is the start, and its energies and fillings check the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.threads import solver_threads
from .._method.probe import Probe
from .._method.problem import completed
from .._method.solution import Found
from .._method.status import Status
from .._model.normal_form import traits_of
from .._uniform.search.task import Task
from .._uniform.stages.cloud import Cloud
from .._uniform.state.cmps import CMPS
from .._uniform.state.growth import grow
from . import ordered

_FINISHED = Status.CONVERGED, Status.TOLERANCE_NOT_MET
_RETRIES, _TIGHTER = 2, 3.0


def _start(task: Task, guide: Found) -> CMPS:
    traits = traits_of(completed(task.model, task.settings))
    product = Cloud(traits, guide.particles).shaped_as(lambda x: guide.solution.probe().density(x, (0,)))
    rate, rng = 2 * math.pi * guide.particles / traits.length, np.random.default_rng(task.settings.seed)
    return grow(product, np.ones((1, 1)), 2, rate, rng, real=True)


def _fillings(found: Found, cuts: Array) -> tuple[Array, Array]:
    """The particles of each species in each well, and their errors."""
    edges = np.linspace(cuts[:-1], cuts[1:], 401, axis=1)

    def measure(probe: Probe) -> Array:
        return np.array([probe.density((edges[:, 1:] + edges[:, :-1]) / 2, (kind,)) for kind in probe.model.kinds])

    values = measure(found.solution.probe())
    errors = found.solution.bars()(measure, values, ripples=True)
    return (values * np.diff(edges)).sum(2), (errors * np.diff(edges)).sum(2)


def _contradiction(found: tuple[Found, ...], guide: tuple[Found, ...], cuts: Array) -> str:
    for own, other in zip(found, guide, strict=True):
        if own.energy - own.error("energy") > other.energy + other.errors["energy"].get("link", 0.0):
            return f"the ordered cMPS reaches {other.energy:.7g} in place of {own.energy:.7g}"
    if found[0].solution.state.bond_dim > 1:
        (values, errors), (others, doubts) = (_fillings(each[0], cuts) for each in (found, guide))
        if (worst := (np.abs(values - others) - errors - doubts).max()) > 1e-3:
            return f"a well's number of particles is at least {worst:.2g} further off than its error bar"
    return ""


def guided(task: Task, levels: int, solve: Callable[[Task], tuple[Found, ...]], *, fresh: bool) -> tuple[Found, ...]:
    """What `solve` finds. Only a `fresh` task may be given another start."""
    settings = task.settings
    if not settings.particles or settings.bond_dim == 1 or (cuts := ordered.separate_wells(task)) is None:
        return solve(task)
    completed(task.model, settings)  # or refused at once
    guide = ordered.roughly(task, levels)
    with solver_threads():
        if fresh and not task.model.is_mixture:
            task = attrs.evolve(task, state=_start(task, guide[0]))
        found = solve(task)
        for attempt in range(1 + _RETRIES * (levels == 1 and settings._goal is not None)):
            if attempt:  # a slight tunnelling sets the filling only once the energy resolves it
                tolerance = min(found[0].error("energy") / abs(found[0].energy), settings._goal or 0.0) / _TIGHTER
                finer = attrs.evolve(settings, tolerance=max(tolerance, 1e-12))
                (again,) = solve(attrs.evolve(task, settings=finer, state=None, earlier=found, continues=True))
                found = (attrs.evolve(again, status=found[0].status) if again.status in _FINISHED else again,)
            if not (all(each.status in _FINISHED for each in found) and (cause := _contradiction(found, guide, cuts))):
                return found
    cause += "; the uniform manifold has not filled these wells rightly, so give method='ordered'"
    return tuple(
        attrs.evolve(
            own,
            status=Status.STALLED,
            cause=cause,
            errors=own.errors
            | {"energy": own.errors["energy"] | {"wells": abs(own.energy - other.energy) + other.error("energy")}},
        )
        for own, other in zip(found, guide, strict=True)
    )
