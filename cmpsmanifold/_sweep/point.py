"""Solving one point, wherever that happens."""

from __future__ import annotations

import contextlib
import pickle
import sys
import sysconfig
import warnings
from typing import Any, NamedTuple

import attrs
import cloudpickle

from .._base.errors import CmpsError, ConvergenceWarning, InputError
from .._base.threads import solver_threads
from .._ground.result import Result
from .._ground.solve import ground_state
from .._optimise.status import Status
from .._plugins.registry import describe

_LONGEST_ERROR = 500


class Problem(NamedTuple):
    """The arguments of `ground_state`, and the names under which the parent knows the two plugins."""

    hamiltonian: Any
    optimiser: Any
    solver: dict[str, Any]
    names: tuple[str, str]


class Task(NamedTuple):
    """A problem, pickled if it has to travel, and the result to start from."""

    problem: Problem | bytes
    initial: Result | None


class Outcome(NamedTuple):
    """A result's summary and the result itself, or an error."""

    summary: dict[str, Any] | None = None
    result: Result | None = None
    error: str = ""


def failure(error: BaseException) -> Outcome:
    text = str(error) if isinstance(error, CmpsError) else f"{type(error).__name__}: {error}"
    return Outcome(error=" ".join(text.replace("\0", " ").split())[:_LONGEST_ERROR] or type(error).__name__)


def _is_users(name: str) -> bool:
    """Whether a module is one that a worker may be unable to import."""
    top, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None)
    if not file or top in {"__main__", "cmpsmanifold", "cmpsmanifold_plugins", *sys.stdlib_module_names}:
        return False
    installed = "site-packages" in file or "dist-packages" in file or file.startswith(sysconfig.get_path("purelib"))
    return not installed


def pack(problem: Problem) -> bytes:
    """Pickle a problem together with the code of the user's own plugins."""
    classes = [*type(problem.hamiltonian).__mro__, *type(problem.optimiser).__mro__]
    names = {cls.__module__ for cls in classes} - cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for name in filter(_is_users, names):
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        try:
            return cloudpickle.dumps(problem)
        except Exception as error:
            raise InputError(
                f"{' or '.join(problem.names)} cannot be sent to a worker ({error}); "
                "keep open files and locks out of the plugin, or run with one worker"
            ) from error


def _named(result: Result, hamiltonian: str, optimiser: str) -> Result:
    return attrs.evolve(result, hamiltonian=hamiltonian, settings=attrs.evolve(result.settings, optimiser=optimiser))


def _search(problem: Problem, initial: Result | None) -> Result:
    """A warm start that ends away from a minimum gives way to a cold one."""
    arguments = {"optimiser": problem.optimiser, **problem.solver}
    if initial:
        start = _named(initial, describe(problem.hamiltonian)[0], describe(problem.optimiser)[0])
        with contextlib.suppress(CmpsError):
            result = ground_state(problem.hamiltonian, initial=start, **arguments)
            if result.status not in (Status.STALLED, Status.MAX_ITERATIONS, Status.FAILED):
                return result
    return ground_state(problem.hamiltonian, **arguments)


def solve(task: Task) -> Outcome:
    """Solve on one thread, so that the digits are the same in every process."""
    try:
        problem = pickle.loads(task.problem) if isinstance(task.problem, bytes) else task.problem
        with solver_threads(1), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            result = _named(_search(problem, task.initial), *problem.names)
        return Outcome(result.summary(), result)
    except (Exception, SystemExit) as error:
        return failure(error)
