"""A ring's ground state at a flux, and its levels: one search for a parent, and then its span."""

from __future__ import annotations

import contextlib
import contextvars
import math
from collections.abc import Iterator

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import NumericalError
from .._base.threads import solver_threads
from .._method.problem import completed, numbers_of
from .._method.settings import Settings
from .._method.solution import Found
from .._method.status import Status
from .._model.local_density import LocalGas
from .._model.model import Model
from .._model.normal_form import require_counted, traits_of
from .._model.traits import Traits
from .._uniform.measure.solution import UniformSolution
from .._uniform.search.easing import eased
from .._uniform.search.single import single_state
from .._uniform.search.task import Task
from .._uniform.stages.cloud import junctions_of, particles_at
from .._uniform.state.cmps import with_fields
from .answer import Ring, measured, rough
from .choice import Chooser
from .family import Family
from .goals import Goals
from .settings import SpanSettings
from .solution import SpanSolution

SETTINGS = SpanSettings()


def _from_rest(traits: Traits, settings: Settings) -> bool:
    """Whether the real state at zero flux can be the parent. In a lattice the phase slips at too many junctions."""
    if not (traits.circulates and traits.time_reversal):
        return False
    if not traits.needs_envelope:
        return True
    particles = (
        settings.particles or settings.mean_particles or particles_at(traits, settings.chemical_potential or 0.0)
    )
    return len(junctions_of(traits, particles)[1]) - 1 <= SETTINGS.most_free_junctions


def serves(task: Task) -> bool:
    """Whether a ground state comes from the span. Otherwise a single state is exact, asked for, or cheaper."""
    settings = task.settings
    if (
        task.model.length == math.inf
        or settings.epsilon is not None
        or (settings.bond_dim or math.inf) < SETTINGS.least_dim
    ):
        return False
    if task.state is not None and (task.state.Q.imag.any() or task.state.R.imag.any()):
        return False
    traits = traits_of(completed(task.model, settings), boost=False)
    if not traits.flux or traits.uniform or not _from_rest(traits, settings):
        return False
    return not _is_cheaper_alone(traits, settings.particles or settings.mean_particles or 0.0)


def _is_cheaper_alone(traits: Traits, particles: float) -> bool:
    """Whether a search at the flux costs far less than the many members with a shape that the span would need.

    Behind a barrier U, the phase of a condensate drops as over a length 2U/μ of the ring. If that is well over L, the
    gas has one branch, and no windings to mix.
    """
    if particles <= SETTINGS.few_particles:
        return False
    density = np.full(1, particles / traits.length)
    mu = float(LocalGas(traits.model, np.zeros(1)).chemical_potential(density)[0])
    dense = particles >= SETTINGS.dense * traits.length * traits.healing_rate(traits.floor + mu)
    if particles > SETTINGS.most_dense_particles:
        return dense or traits.needs_envelope
    return dense and any(barrier.height > mu * traits.length for barrier in traits.barriers)


def home_of(task: Task, *, levels: bool) -> Model | None:
    """The gas whose ground state is the parent of this one at every flux, if there is one."""
    if task.model.length == math.inf or task.model.is_mixture:
        return None
    traits = traits_of(completed(task.model, task.settings), boost=False)
    home = attrs.evolve(traits.model, flux=0.0)
    threaded = attrs.evolve(task, model=attrs.evolve(home, flux=0.25))
    return home if _from_rest(traits, task.settings) and (levels or serves(threaded)) else None


def as_single_state(task: Task) -> Found:
    """For a gas that the span does not serve. At a whole flux, the parent of an earlier span is the answer."""
    earlier, task = task.earlier, from_parents(task)
    if task.continues and earlier and isinstance(earlier[0].solution, SpanSolution) and home_of(task, levels=False):
        own, put_back = eased(task, completed(task.model, task.settings))
        parent, traits = task.earlier[0], traits_of(own.model, boost=False)
        if not traits.split and _is_finished(parent, traits.model, own.settings):
            return put_back(attrs.evolve(parent, solution=attrs.evolve(parent.solution, model=own.model)))  # type: ignore[misc]
    return single_state(task)


def from_parents(task: Task) -> Task:
    """With the parent of an earlier span in its place."""
    earlier = [each.solution.parent if isinstance(each.solution, SpanSolution) else each for each in task.earlier[:1]]
    return attrs.evolve(task, earlier=tuple(earlier))


def _is_finished(parent: Found, home: Model, settings: Settings) -> bool:
    """Whether a parent that another run found is the one that this run would."""
    D, most, goal = parent.solution.state.bond_dim, settings.bond_dim, settings._goal
    if parent.solution.model != home or parent.status not in (Status.CONVERGED, Status.TOLERANCE_NOT_MET):
        return False
    met = goal is not None and parent.error("energy") <= goal * abs(parent.energy)
    return (met and D <= (most or D)) or (D == most and (goal is not None or parent.status is Status.CONVERGED))


class _Last:
    """The last family that a run took over from another. A sweep then works out its matrix elements once."""

    key: object = None
    family: Family | None = None


_curve = contextvars.ContextVar("curve", default=False)


@contextlib.contextmanager
def along_a_curve() -> Iterator[None]:
    """Further fluxes will follow, so a run keeps its matrix elements even if it found the parent itself."""
    token = _curve.set(True)
    try:
        yield
    finally:
        _curve.reset(token)


def _family(parent: Found, settings: Settings, *, shared: bool, enough: float = 0.0) -> Family:
    numbers = tuple(map(int, numbers_of(parent.solution.model, settings))) if settings.particles else ()
    states = [rung.state for rung in parent.solution.ladder]
    matrices = b"".join(matrix.tobytes() for state in states for matrix in (state.Q, state.R, state.B))
    asked = settings.mean_particles, settings.chemical_potential, settings.current_tolerance, enough
    key = matrices, parent.solution.model, parent.errors, numbers, asked
    if shared and _Last.family is not None and _Last.key == key:
        return _Last.family
    family = Family(parent, numbers, settings, SETTINGS, enough)
    _Last.key, _Last.family = (key, family) if shared or _curve.get() else (None, None)
    return family


def _parent_task(task: Task, ring: Ring, goals: Goals) -> Task:
    """The search at the parent's own flux. An earlier result there serves however its Hamiltonian was written."""
    home = attrs.evolve(ring.traits.model, flux=0.0) if _from_rest(ring.traits, task.settings) else ring.traits.model
    earlier, report = from_parents(task).earlier, task.report
    if earlier and isinstance(solution := earlier[0].solution, UniformSolution):
        traits = traits_of(solution.model, boost=False)
        if traits.model == home and not np.any(traits.split):
            earlier = (attrs.evolve(earlier[0], solution=attrs.evolve(solution, model=home)),)

    def checkpoint(found: tuple[Found, ...]) -> None:
        if report is not None and found[0].solution.state.bond_dim ** 2 > 2 * goals.count:
            with contextlib.suppress(NumericalError):
                report(rough(ring, _family(found[0], task.settings, shared=False), goals.count))

    state = task.state and with_fields(task.state, B=task.state.B.real, bulk_flux=0.0)
    own = goals.parent
    if own.tolerance and goals.count == 1:
        own = attrs.evolve(own, tolerance=max(SETTINGS.parent_share * own.tolerance, 1e-12))
    return attrs.evolve(task, model=home, settings=own, earlier=earlier, state=state, report=report and checkpoint)


def _with(levels: tuple[Found, ...], status: Status, cause: str = "") -> tuple[Found, ...]:
    return tuple(attrs.evolve(level, status=status, cause=cause) for level in levels)


def _solved(task: Task, goals: Goals) -> tuple[Found, ...]:
    """Tighten the parent's tolerance until the span meets the goals, or until that stops helping."""
    ring, before = Ring(task.model), math.inf
    search = _parent_task(task, ring, goals)
    answer: tuple[Found, ...] = ()
    shared = bool(search.earlier) and task.continues and _is_finished(search.earlier[0], search.model, goals.parent)
    parent = search.earlier[0] if shared else single_state(search)
    family = _family(parent, task.settings, shared=shared, enough=goals.enough(parent))
    while True:
        try:
            if not math.isfinite(parent.error("energy")):
                return _with(answer or rough(ring, family, goals.count), parent.status, parent.cause)
            chooser = Chooser(family, ring.fluxes(family), goals.count)
            for share in SETTINGS.negligible, SETTINGS.negligible / 4:  # further members cost less than a further rung
                choice = chooser.choose(goals.negligible(family, ring.traits.flux, share))
                answer = measured(ring, family, chooser, choice)
                if not goals.excess(answer, ring.traits, without="members") < 1 < goals.excess(answer, ring.traits):
                    break
            top = answer[0].solution.ladder[-1]
            task.log.stage += 1
            task.log.note(top.bond_dim, top.epsilon, top.energy, top.energy, top.particles)
        except KeyboardInterrupt:
            return _with(answer or rough(ring, family, goals.count), Status.INTERRUPTED)
        except NumericalError as error:
            return _with(answer or rough(ring, family, goals.count), Status.FAILED, str(error))
        excess = goals.excess(answer, ring.traits)
        if parent.status not in (Status.CONVERGED, Status.TOLERANCE_NOT_MET):
            return answer
        if excess <= 1 and not (family.is_rough and goals.misses_current(family, ring.traits.flux, answer[0])):
            return _with(answer, Status.CONVERGED)
        if family.rungs[-1] is not family.top:
            family = family.longer()
            continue
        if parent.status is not Status.CONVERGED or top.bond_dim == task.settings.bond_dim or excess > 0.9 * before:
            return _with(answer, Status.TOLERANCE_NOT_MET)
        if task.report is not None:
            task.report(_with(answer, Status.UNFINISHED))
        tighter = parent.error("energy") / max(abs(parent.energy), 1e-300) / min(max(excess, 1.5), 4.0)
        tighter = min(max(tighter, 1e-12), search.settings.tolerance or 0.5)
        goal = attrs.evolve(search.settings, tolerance=tighter, bond_dim=task.settings.bond_dim)
        if goals.count > 1 and top.bond_dim <= 2 * SETTINGS.least_dim:  # a nearly exact parent could climb in vain
            goal = attrs.evolve(goal, bond_dim=min(2 * top.bond_dim, task.settings.bond_dim or 2 * top.bond_dim))
        search = attrs.evolve(search, settings=goal, earlier=(parent,), continues=True, state=None, report=None)
        parent, before, shorter = single_state(search), excess, family
        family = _family(parent, task.settings, shared=False)
        family.take_over(shorter)


def levels(task: Task, tolerances: Array, binding: bool) -> tuple[Found, ...]:
    """`tolerances` has an entry for each gap."""
    if len(tolerances):
        require_counted(task.model)
    task, put_back = eased(task, completed(task.model, task.settings))
    with solver_threads():
        return tuple(map(put_back, _solved(task, Goals(task.settings, tolerances, binding, SETTINGS))))


def ground_state(task: Task) -> Found:
    return levels(task, np.zeros(0), True)[0]
