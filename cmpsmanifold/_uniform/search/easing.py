"""Any method can be given an easier problem with the same states, and have its answer put back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..._method.problem import numbers_of
from ..._method.solution import Found
from ..._model.energy_zero import without_constant
from ..._model.mixtures import steadied
from ..._model.model import Model
from ..._model.operators import Operator, terms_of
from .task import Task


def _restated(found: Found, model: Model, constant: float) -> Found:
    """For a model with the same states, whose potential is higher by a constant."""

    def raised(record: Any) -> Any:
        mu = None if record.chemical_potential is None else record.chemical_potential + constant
        return attrs.evolve(record, energy=record.energy + constant * record.particles, chemical_potential=mu)

    solution: Any = found.solution
    solution = attrs.evolve(solution, model=model, ladder=tuple(map(raised, solution.ladder)))
    parts = {name: value + (name == "bulk") * constant * found.particles for name, value in found.parts.items()}
    return attrs.evolve(raised(found), solution=solution, parts=parts)


def without_forces(model: Model) -> Model:
    terms = terms_of(model.operator).items()
    return attrs.evolve(model, operator=Operator((t, c) for t, c in terms if t.ket.particles < 2 and t.force is None))


def eased(task: Task, model: Model) -> tuple[Task, Callable[[Found], Found]]:
    """An easier task, and what turns its answers into those of the completed `model`.

    It has no large constant in V, and no forces if there is only one particle.
    """
    numbers, mu, report = numbers_of(model, task.settings), task.settings.chemical_potential, task.report
    counts = tuple(number * (model.length if model.infinite else 1) for number in numbers)
    own = without_forces(model) if task.settings.particles == 1 else steadied(model, numbers)
    own, constant = without_constant(own, counts, mu)
    task.log.constant = constant
    if own == model:
        return attrs.evolve(task, model=model), lambda found: found

    def put_back(found: Found) -> Found:
        if constant and mu is not None:  # then N has an error too
            error = abs(constant) * float(np.ptp([rung.particles for rung in found.solution.ladder[-2:]]))
            found = attrs.evolve(found, errors=found.errors | {"energy": found.errors["energy"] | {"particles": error}})
        return _restated(found, model, constant)

    return attrs.evolve(
        task,
        model=own,
        settings=attrs.evolve(task.settings, chemical_potential=None if mu is None else mu - constant),
        earlier=tuple(_restated(one, own, -constant) if one.solution.model == model else one for one in task.earlier),
        report=report and (lambda found: report(tuple(map(put_back, found)))),
    ), put_back
