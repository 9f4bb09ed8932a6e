"""The ordered cMPS as a method: from a task to its search, and from its outcome to what was found."""

from __future__ import annotations

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.threads import solver_threads
from .._method.problem import completed, numbers_of
from .._method.settings import available_memory
from .._method.solution import Found
from .._method.status import Status
from .._model.model import KINETIC, of_species
from .._model.normal_form import traits_of
from .._model.operators import Operator, Term, terms_of
from .._ordered.gas import couplings, refusal
from .._ordered.goal import Goal, Outcome, Report
from .._ordered.landscape import gas_of, landscape_of
from .._ordered.mesh import DEGREE
from .._ordered.search import search
from .._ordered.sides import matrix_element
from .._ordered.solution import OrderedSolution
from .._uniform.search.task import Task
from .._uniform.stages.cloud import junctions_of

_MANY = 150  # particles: a dense gas of more is left to the uniform manifold
_MANY_WITH_A_FORCE = 30
_DENSE = 0.5  # γ
_MOST_MINORITY = 4  # particles of a mixture's rarer species: each of their counts has bond states of its own


def _numbers(task: Task) -> tuple[int, ...]:
    return tuple(map(int, numbers_of(task.model, task.settings)))


def _is_small(task: Task) -> bool:
    numbers = _numbers(task)
    return sum(numbers) <= _MANY and (len(numbers) == 1 or min(numbers) <= _MOST_MINORITY)


def suits(task: Task) -> bool:
    """Whether it is the better method for a gas that it takes, or the only one."""
    numbers = _numbers(task)
    if _is_small(task) and (task.model.force is None or sum(numbers) <= _MANY_WITH_A_FORCE):
        return True
    try:
        model = completed(task.model, task.settings)
        junctions_of(traits_of(model), sum(numbers))
    except InputError:
        return True
    if model.is_mixture or model.force is not None:
        return separate_wells(task) is not None
    gas = gas_of(task.model, numbers)
    weakest = couplings(gas.model, np.linspace(gas.start, gas.stop, 65)).min()
    return bool(weakest * landscape_of(gas, DEGREE, 1).spacing > _DENSE * gas.kinetic[0] or weakest < 0)


def separate_wells(task: Task) -> Array | None:
    """The ends of the wells, if a gas at exactly N has several whose fillings it can compare."""
    if refusal(task.model) or not _is_small(task):
        return None
    cuts = landscape_of(gas_of(task.model, _numbers(task)), DEGREE, 1).cuts
    return cuts if len(cuts) > 2 else None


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
    goal, first_stage = attrs.evolve(goal, seed=settings.seed, memory=available_memory()), log.stage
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


def roughly(task: Task, count: int) -> tuple[Found, ...]:
    """The lowest levels at the least rank that has error bars, with no trace in the task's record."""
    goal = Goal(levels=count, rank=4, seed=task.settings.seed, memory=available_memory())
    with solver_threads():
        outcome = search(task.model, _numbers(task), goal)
        if outcome.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return _found(outcome, count)
