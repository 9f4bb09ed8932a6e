"""`evolve`, which checks its arguments and chooses a method."""

from __future__ import annotations

import contextlib
import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import InputError, warn_unconverged
from .._base.interrupts import interruptible
from .._base.threads import solver_threads
from .._method.questions import reals
from .._model.model import Hamiltonian
from .._solve.result import Result
from .._solve.spectrum import checked_count, gap_tolerances
from .driver import MAX_EVALUATIONS, Step, shown
from .measure import Observable, Record
from .path import NotServed
from .schedule import Schedule, require_finite, schedule_of
from .span_run import SpanRun
from .tdvp_run import TdvpRun
from .trajectory import Trajectory

METHODS = "span", "tdvp"


def _times(times: ArrayLike) -> list[float]:
    array = reals("times", times)
    if array.ndim != 1 or not array.size:
        raise InputError(f"times must be a list of times, such as np.linspace(0, 10, 21), not {reprlib.repr(times)}")
    if np.abs(array).max() > 1e150:
        raise InputError("times past 1e150 cannot be reached; choose shorter ones")
    return array.tolist()


def _span_options(
    start: Result | Trajectory, levels: int | None, gap_tolerance: Any, **given: float | None
) -> dict[str, Any]:
    """The fields of a span's request that the user gave. A trajectory keeps the others."""
    options: dict[str, Any] = {name: checks.positive(name, value) for name, value in given.items() if value is not None}
    if "growth_seconds" in options:
        options["seconds"] = options.pop("growth_seconds")
    if "bond_dim" in options:
        options["bond_dim"] = checks.whole("bond_dim", given["bond_dim"], least=2, most=48)
    if not 1e-6 <= options.get("observable_tolerance", 0.5) <= 1:
        raise InputError("observable_tolerance is a share of each observable's range from 1e-6 to 1, such as 0.02")
    own = start.levels if isinstance(start, Trajectory) else None
    if own and levels not in (None, own):
        raise InputError(f"a trajectory keeps its {own} levels; leave levels out, or start from the result")
    if levels is not None:
        options["levels"] = own = checked_count(levels, options.get("bond_dim"))
    if gap_tolerance is not None:
        if not own:
            raise InputError("gap_tolerance belongs to the levels whose populations are recorded; give levels too")
        options["gap_tolerances"] = gap_tolerances(gap_tolerance, own, "gap_tolerance").tolist()
    return options


def _method(start: Result | Trajectory, method: str | None, of_span: list[str], of_tdvp: list[str]) -> str | None:
    """The one that the arguments ask for, if they do. A trajectory keeps its own."""
    if method not in (None, *METHODS):
        raise checks.unknown("method", method, METHODS)
    if isinstance(start, Trajectory):
        if method not in (None, start.method) or (of_span and start.method == "tdvp"):
            raise InputError(f"a trajectory goes on by its own method, {start.method!r}; evolve from the result again")
        method = start.method
    if of_span and method == "tdvp":
        raise InputError(f"{of_span[0]} belongs to an evolution in a span; leave it out, or method='tdvp'")
    if of_tdvp and (of_span or method == "span"):
        raise InputError(f"{of_tdvp[0]} belongs to TDVP, and a span has bars of its own; leave {of_tdvp[0]} out")
    return method or ("span" if of_span else "tdvp" if of_tdvp else None)


@interruptible()
def evolve(
    start: Result | Trajectory,
    hamiltonian: Hamiltonian | Schedule,
    times: ArrayLike,
    *,
    observables: Mapping[str, Observable] | None = None,
    observable_tolerance: float | None = None,
    growth_seconds: float | None = None,
    levels: int | None = None,
    gap_tolerance: float | Sequence[float] | None = None,
    bond_dim: int | None = None,
    method: str | None = None,
    compare: bool | None = None,
    epsilon: float | None = None,
    tolerance: float = 1e-6,
    max_evaluations: int = MAX_EVALUATIONS,
    callback: Callable[[Step], object] | None = None,
    checkpoint: Callable[[Trajectory], object] | None = None,
    progress: bool = False,
) -> Trajectory:
    """Follow a gas through `times`, under a Hamiltonian or a function of time that returns one.

    A result starts at t = 0, and a trajectory where it stopped. The times are visited in their order, forward or
    backward. If they begin with all of a trajectory's own, that trajectory is completed. `observables` maps names to
    placed operators, or to functions of a snapshot.

    The gas evolves in a span of ground states from along the drive, and of imprinted copies. The span grows until the
    error bars of the current and of the observables are below `observable_tolerance` (0.02) of their ranges, or until
    it has taken about `growth_seconds` (30) of CPU time. `bond_dim` caps the size of its parents. `levels` records the
    populations of so many lowest levels, and `gap_tolerance` then bounds the relative error of their gaps.

    With `method="tdvp"`, the start's own matrices follow the time-dependent variational principle. That is also the
    default for what no span serves, such as a mean N. It takes the result's next smaller bond dimension along, and
    stops where the two part, unless `compare` is False. `epsilon` replaces its regularisation of the junction. Either
    of these two arguments chooses TDVP.

    `tolerance` sets the accuracy of the steps, and in TDVP bounds the relative drift of energy and number. `callback`
    gets the time, fraction, evaluations and seconds as the run goes on, and `checkpoint` the trajectory so far.
    `progress` shows the same on standard error. A run that did not converge warns, and returns the times it reached.
    """
    if not isinstance(start, Result | Trajectory):
        raise InputError(f"evolve starts from a result of ground_state or a trajectory, not a {type(start).__name__}")
    if isinstance(start, Result):
        require_finite(start._model)
    if not 1e-10 <= checks.finite("tolerance", tolerance) <= 1e-2:
        raise InputError(f"tolerance is a relative drift from 1e-10 to 1e-2, not {tolerance:g}")
    sizes = {"observable_tolerance": observable_tolerance, "growth_seconds": growth_seconds, "bond_dim": bond_dim}
    given = {"levels": levels, "gap_tolerance": gap_tolerance, **sizes}, {"epsilon": epsilon, "compare": compare}
    method = _method(start, method, *([name for name, value in each.items() if value is not None] for each in given))
    options, visited = _span_options(start, levels, gap_tolerance, **sizes), _times(times)
    compare, progress = compare is None or checks.truth("compare", compare), checks.truth("progress", progress)
    for name, function in (("callback", callback), ("checkpoint", checkpoint)):
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function, not {reprlib.repr(function)}")
    shared: dict[str, Any] = {
        "schedule": schedule_of(hamiltonian),
        "record": Record(observables),
        "tolerance": float(tolerance),
        "limit": checks.whole("max_evaluations", max_evaluations),
        "checkpoint": checkpoint,
    }
    display = shown("bringing the start to rest" if method == "tdvp" else "building the span", callback)
    with solver_threads(), display if progress else contextlib.nullcontext(callback) as shared["callback"]:
        run: TdvpRun | SpanRun
        if method == "tdvp":
            run = TdvpRun(**shared).enter(start, visited, epsilon, compare)
        elif isinstance(start, Result):
            try:
                (run := SpanRun(**shared)).begin(start, visited, options)
            except NotServed as reason:
                if method:
                    raise InputError(str(reason)) from None
                try:
                    run = TdvpRun(**shared).enter(start, visited, epsilon, compare)
                except InputError as other:
                    raise InputError(f"{other}. No span serves either: {reason}") from None
        else:
            (run := SpanRun(**shared)).resume(start, visited, options)
        trajectory = run.finish()
    if not trajectory.converged:
        warn_unconverged(trajectory.message)
    elif doubt := run.doubt():
        warn_unconverged(doubt)
    return trajectory
