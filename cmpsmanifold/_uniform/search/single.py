"""The ground state as a single cMPS of the paper's manifold."""

from __future__ import annotations

from ..._base.threads import solver_threads
from ..._method.problem import completed
from ..._method.settings import Settings, require_memory
from ..._method.solution import Found
from ..._method.status import Status
from ..._model.model import Model
from ..._model.normal_form import traits_of
from ..._model.traits import Traits
from ..measure.link import without_link
from ..measure.solution import UniformSolution
from ..stages.stage import Stages
from ..variational.forms import check_epsilon
from .easing import eased
from .initial import resplit, taken_from
from .line import per_length
from .search import Answer, Search
from .task import Task


def _traits(model: Model, settings: Settings) -> tuple[Traits, Traits | None]:
    """Those of the limit ε → 0, and those to end on where a finite ε or a finite D is what was asked for.

    The two differ by the terms that the limit takes away, such as a repulsion of pairs at a junction.
    """
    if settings.epsilon is None and settings._goal:
        return traits_of(model), None
    limit, literal = traits_of(model, boost=False), traits_of(model, limit=False, boost=False)
    if settings.epsilon is None and literal.model.junction_terms == limit.model.junction_terms:
        return traits_of(model), None
    return limit, literal


def found_of(answer: Answer, model: Model, traits: Traits, settings: Settings) -> Found:
    """The search's answer, for the Hamiltonian as it was written."""
    rung, at, budget = resplit(answer.measured.rung, traits.split), answer.measured.at, answer.budget
    parts, moving = at.parts, traits.carried_energy(at.particles)
    parts["regularisation"] += at.extrapolated - at.energy
    parts["kinetic"], parts["bulk"] = parts["kinetic"] + moving, parts["bulk"] - moving
    state = rung.state if answer.status is Status.UNFINISHED else without_link(rung.state, at)
    ladder = tuple(resplit(step, traits.split) for step in answer.rungs)
    found = Found(
        solution=UniformSolution(state, model, at.projection, rung.epsilon, ladder),
        energy=rung.energy,
        current=rung.current,
        particles=rung.particles,
        errors={"energy": budget.energy, "current": budget.current},
        status=answer.status,
        cause=answer.cause,
        parts=parts,
        chemical_potential=rung.chemical_potential,
    )
    return per_length(found, settings) if model.infinite else found


def single_state(task: Task) -> Found:
    task, put_back = eased(task, completed(task.model, task.settings))
    model, settings, report = task.model, task.settings, task.report
    if settings.epsilon is not None:
        check_epsilon(settings.epsilon, model.length)
    traits, literal = _traits(model, settings)
    if traits.needs_envelope:
        require_memory(settings.bond_dim or 1, "dense", (4 if settings.particles else 1) * (1 + len(traits.barriers)))
    start, stages = taken_from(task, model, traits), Stages(traits, settings, task.optimiser, task.log)
    checkpoint = None if report is None else lambda answer: report((found_of(answer, model, traits, settings),))
    with solver_threads():
        return put_back(found_of(Search(stages, start, checkpoint, literal).run(), model, traits, settings))
