"""The ordered cMPS as a method: from a task to its search, and from its outcome to what was found."""

from __future__ import annotations

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.threads import solver_threads
from .._ground.problem import numbers_of
from .._ground.settings import _memory
from .._ground.task import Task
from .._measure.solution import Found
from .._model.model import KINETIC, of_species
from .._model.operators import Operator, Term, terms_of
from .._optimise.status import Status
from .._ordered.gas import couplings
from .._ordered.goal import Goal, Outcome, Report
from .._ordered.landscape import gas_of, landscape_of
from .._ordered.mesh import DEGREE
from .._ordered.search import search
from .._ordered.sides import matrix_element
from .._ordered.solution import OrderedSolution

_MANY = 150  # particles: a dense gas of more is left to the uniform manifold
_DENSE = 0.5  # γ
_MOST_MINORITY = 4  # particles of a mixture's rarer species: each of their counts has bond states of its own


def _numbers(task: Task) -> tuple[int, ...]:
    return tuple(map(int, numbers_of(task.model, task.settings)))


def suits(task: Task) -> bool:
    """Whether it is the better method for a gas that it takes."""
    numbers = _numbers(task)
    if sum(numbers) <= _MANY and (len(numbers) == 1 or min(numbers) <= _MOST_MINORITY):
        return True
    gas = gas_of(task.model, numbers)
    weakest = couplings(gas.model, np.linspace(gas.start, gas.stop, 65)).min()
    if len(numbers) > 1:
        return bool(weakest < 0 and sum(numbers) <= _MANY)
    return bool(weakest * landscape_of(gas, DEGREE, 1).spacing > _DENSE * gas.kinetic[0] or weakest < 0)


def _parts(solution: OrderedSolution, energy: float) -> dict[str, float]:
    """What a mixture's link adds counts as regularisation."""
    gas, chain = solution.gas, solution.state.chain
    kinetic = {of_species(KINETIC, kind) for kind in gas.model.kinds}

    def place(term: Term) -> str:
        return "kinetic" if term in kinetic else "bulk" if term.force else term.place

    def part(name: str) -> float:
        terms = [(t, c) for t, c in terms_of(gas.model.operator).items() if name == place(t)]
        if not terms:
            return 0.0
        norm, value = matrix_element(chain, gas.terms(chain.mesh, chain.cusp, Operator(terms)), chain)
        return float(value / norm)

    parts = {name: part(name) for name in ("kinetic", "junction")}
    rest = energy - sum(parts.values())
    bulk = part("bulk") if solution.epsilon else rest
    return parts | {"bulk": bulk, "regularisation": rest - bulk}


def _found(outcome: Outcome, levels: int) -> tuple[Found, ...]:
    stage, found = outcome.stages[-1], []
    for level in range(levels):
        solution, energy = OrderedSolution(outcome.gas, outcome.stages, {level: 1.0}), float(stage.energies[level])
        errors = {"energy": {name: float(values[level]) for name, values in stage.errors.items()}, "current": {}}
        if levels > 1:  # both energies are too high, so their errors do not add up
            worse = level if stage.bars[level] > stage.bars[0] else 0
            errors["gap"] = {name: float(values[worse]) if level else 0.0 for name, values in stage.errors.items()}
        found.append(
            Found(
                solution=solution,
                energy=energy,
                current=0.0,
                particles=float(sum(outcome.gas.numbers)),
                errors=errors,
                status=outcome.status,
                cause=outcome.cause,
                parts=_parts(solution, energy) if levels == 1 else {},
                gap=energy - float(stage.energies[0]),
            )
        )
    return tuple(found)


def _solved(task: Task, target: Goal) -> tuple[Found, ...]:
    settings, log, numbers, earlier = task.settings, task.log, _numbers(task), None
    goal = attrs.evolve(target, rank=settings.bond_dim, max_passes=settings.max_iterations)
    goal, first_stage = attrs.evolve(goal, seed=settings.seed, memory=_memory()), log.stage
    if task.earlier and isinstance(solution := task.earlier[0].solution, OrderedSolution):
        earlier = Outcome(solution.gas, solution.stages, Status.UNFINISHED)

    def note(report: Report) -> None:
        log.stage, log.evaluations = first_stage + report.stage + 1, log.evaluations + 1
        log.note(report.rank, 0.0, report.energy, report.energy, float(sum(numbers)))

    def checkpoint(outcome: Outcome) -> None:
        if task.report is not None:
            task.report(_found(outcome, goal.levels))

    with solver_threads():
        return _found(search(task.model, numbers, goal, earlier, note, checkpoint), goal.levels)


def ground_state(task: Task) -> Found:
    return _solved(task, Goal(tolerance=task.settings._goal))[0]


def levels(task: Task, gap_tolerances: Array, binding: bool) -> tuple[Found, ...]:
    return _solved(task, Goal(levels=len(gap_tolerances) + 1, gap_tolerances=tuple(gap_tolerances.tolist()) * binding))
