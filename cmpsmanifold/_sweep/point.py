"""Solving one point, wherever that happens."""

from __future__ import annotations

import contextlib
import functools
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import attrs
import cloudpickle

from .._base.errors import CmpsError, InputError, quietly
from .._base.threads import solver_threads
from .._method.status import Status
from .._plugins.registry import describe
from .._solve.ground_state import ground_state
from .._solve.spectrum import spectrum
from .._span.solve import along_a_curve
from .observables import Observable, measured
from .store import Answer, Codec
from .table import Row

_LONGEST_ERROR = 500


class Problem(NamedTuple):
    """The arguments of `ground_state`, and the names under which the parent knows the two plugins.

    `optimiser` is None, and `solver` lacks a key, where the user chose nothing.
    """

    hamiltonian: Any
    optimiser: Any
    solver: dict[str, Any]
    names: tuple[str, str]
    observables: tuple[Observable, ...] = ()


class Task(NamedTuple):
    """A problem, pickled if it has to travel, and the encoded result to start from."""

    problem: Problem | bytes
    initial: bytes | None
    codec: Codec


class Outcome(NamedTuple):
    """A result's summary, the encoded result and its observables, or an error. `remark` says what else went wrong."""

    summary: dict[str, Any] | None = None
    image: bytes = b""
    error: str = ""
    measured: Row | None = None
    remark: str = ""


def one_line(text: str) -> str:
    return " ".join(text.replace("\0", " ").split())[:_LONGEST_ERROR]


def failure(error: BaseException) -> Outcome:
    text = str(error) if isinstance(error, CmpsError) else f"{type(error).__name__}: {error}"
    return Outcome(error=one_line(text) or type(error).__name__)


def _is_users(name: str) -> bool:
    """Whether a module is one that a worker may be unable to import."""
    top, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None)
    if not file or top in {"__main__", "cmpsmanifold", "cmpsmanifold_plugins", *sys.stdlib_module_names}:
        return False
    installed = "site-packages" in file or "dist-packages" in file or file.startswith(sysconfig.get_path("purelib"))
    return not installed


def _homes(value: Any, depth: int = 4) -> Iterator[str]:
    """The modules that define an object and the functions that it holds, such as a potential V."""
    if inspect.isfunction(value):
        yield value.__module__
        return
    yield from (cls.__module__ for cls in type(value).__mro__)
    parts: Iterable[Any] = getattr(value, "__dict__", {}).values() if callable(value) or is_dataclass(value) else ()
    if isinstance(value, functools.partial):
        parts = value.func, *value.args, *value.keywords.values()
    elif inspect.ismethod(value):
        parts = [value.__self__]
    elif isinstance(value, list | tuple | dict):
        parts = value.values() if isinstance(value, dict) else value
    elif attrs.has(type(value)):
        parts = [getattr(value, field.name, None) for field in attrs.fields(type(value))]
    for part in parts if depth else ():
        yield from _homes(part, depth - 1)


def pack(problem: Problem) -> bytes:
    """Pickle a problem together with the code of the user's own plugins and functions."""
    parts = problem.hamiltonian, problem.optimiser, *problem.observables
    names = {name for part in parts for name in _homes(part) if name} - cloudpickle.list_registry_pickle_by_value()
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


def _named(result: Any, problem: Problem, names: Iterable[str]) -> Any:
    """A worker knows the user's plugins only by their classes' names."""
    hamiltonian, optimiser = names
    if problem.optimiser is not None:
        result = attrs.evolve(result, settings=attrs.evolve(result.settings, optimiser=optimiser))
    return attrs.evolve(result, hamiltonian=hamiltonian)


def _search(problem: Problem, initial: Answer | None) -> Answer:
    """A warm start that ends away from a minimum gives way to a cold one."""
    arguments = problem.solver if problem.optimiser is None else {"optimiser": problem.optimiser, **problem.solver}
    find: Callable[..., Answer] = spectrum if "levels" in arguments else ground_state
    if initial:
        start = _named(initial, problem, (describe(each)[0] for each in (problem.hamiltonian, problem.optimiser)))
        with contextlib.suppress(CmpsError):
            result = find(problem.hamiltonian, initial=start, **arguments)
            if result.status not in (Status.STALLED, Status.MAX_ITERATIONS, Status.FAILED):
                return result
    return find(problem.hamiltonian, **arguments)


@functools.lru_cache(maxsize=1)
def _decoded(codec: Codec, image: bytes) -> Answer:
    """All fluxes of a curve come with the same start."""
    return codec.decode(image)


def solve(task: Task) -> Outcome:
    """Solve on one thread, so that the digits are the same in every process."""
    try:
        problem = pickle.loads(task.problem) if isinstance(task.problem, bytes) else task.problem
        with solver_threads(1), along_a_curve(), quietly() as heard:
            initial = _decoded(task.codec, task.initial) if task.initial else None
            result = _named(_search(problem, initial), problem, problem.names)
            causes = [] if result.converged else heard[-1:]
            heard.clear()
            row, faults = ({}, []) if result.status is Status.INTERRUPTED else measured(problem.observables, result)
        remark = one_line(" | ".join(causes + faults + heard))
        return Outcome(result._summary(solve=False), task.codec.encode(result), measured=row, remark=remark)
    except (Exception, SystemExit) as error:
        return failure(error)
