"""`ground_state`, with live progress and a file that it is saved to and resumed from."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from .._base import checks, terminal
from .._base.disk import PathLike
from .._base.errors import InputError, warn
from .._base.interrupts import interruptible
from .._method.settings import ARGUMENTS, LEVEL_ARGUMENTS, Settings
from .._method.status import Progress
from .._model.model import Hamiltonian
from .._solve.ground_state import ground_state as find_ground_state
from .._solve.levels import Spectrum
from .._solve.result import Result
from .._solve.run import settings_of
from .._solve.spectrum import level_settings
from .._solve.spectrum import spectrum as find_levels
from .._uniform.state.cmps import CMPS
from .resume import resumed

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _line(at: Progress) -> str:
    return f"D = {at.bond_dim}  iteration {at.iteration}  E = {at.energy:.10g}  N = {at.particles:.6g}"


@contextlib.contextmanager
def live_progress(*, log: bool = False) -> Iterator[Callable[[Progress], None]]:
    """A callback that keeps a status line up to date. Without a terminal, `log` asks for a line after each stage."""
    if terminal.is_live() or not log:
        with terminal.status_line("starting") as show:
            yield lambda at: show(_line(at))
        return
    latest: list[Progress] = []

    def note(at: Progress) -> None:
        if latest and latest[0].stage != at.stage:
            terminal.tell(_line(latest[0]))
        latest[:] = [at]

    yield note
    if latest:
        terminal.tell(_line(latest[0]))


def _both(name: str, ours: Callable[[Any], object], theirs: Callable[[Any], object] | None) -> Callable[[Any], object]:
    if theirs is None:
        return ours
    if not callable(theirs):
        raise InputError(f"{name} must be a function, not {theirs!r}")
    return lambda value: (ours(value), theirs(value))


def _with_settings(function: _Function, arguments: Mapping[str, Any]) -> _Function:
    """Show the fields of `Settings` in the function's signature, in the place of its `**arguments`."""
    signature = inspect.signature(function)
    first, *own, _ = signature.parameters.values()
    defaults = {name: field.default for name, field in arguments.items()} | dict.fromkeys(("optimiser", "engine"))
    fields = [inspect.Parameter(name, own[0].kind, default=value) for name, value in defaults.items()]
    fields = [field for field in fields if field.name not in signature.parameters]
    function.__signature__ = signature.replace(parameters=[first, *fields, *own])  # type: ignore[attr-defined]
    return function


def _run(find: Callable[..., Any], hamiltonian: Hamiltonian, settings: Settings, **given: Any) -> Any:
    """Call `find`, with the `output`, `overwrite` and `progress` among the arguments taken care of."""
    output, overwrite, progress = (given.pop(name) for name in ("output", "overwrite", "progress"))
    if checks.truth("overwrite", overwrite) and output is None:
        raise InputError("overwrite needs an output; give output='ring.h5', or leave overwrite out")

    def search(stored: Any, save: Callable[[Any], None] | None) -> Any:
        given["initial"] = stored or given["initial"]
        if save is not None:
            given["checkpoint"] = _both("checkpoint", save, given["checkpoint"])
        if not checks.truth("progress", progress):
            return find(hamiltonian, **given)
        with live_progress(log=True) as show:
            return find(hamiltonian, **given | {"callback": _both("callback", show, given["callback"])})

    result, unsaved = resumed(search, hamiltonian, settings, given.get("levels"), output, overwrite)
    if unsaved:
        warn(f"the result is returned, but not saved: {unsaved}")
    return result


@functools.partial(_with_settings, arguments=ARGUMENTS)
@interruptible()
def ground_state(
    hamiltonian: Hamiltonian,
    *,
    initial: CMPS | Result | None = None,
    callback: Callable[[Progress], object] | None = None,
    checkpoint: Callable[[Result], object] | None = None,
    progress: bool = False,
    output: PathLike | None = None,
    overwrite: bool = False,
    **arguments: Any,
) -> Result:
    """Find the ground state of a Hamiltonian, with error bars.

    Give exactly one of `particles`, `mean_particles`, `chemical_potential` and `density`.

    Args:
        particles: exactly N particles. This is by far the most accurate. A mixture takes a mapping from each
            species' name to its number.
        mean_particles: ⟨N⟩, as in the paper.
        chemical_potential: minimise ⟨H − μN⟩.
        density: the particles per unit length on the uniform infinite line, or a mapping of each species' density.
        bond_dim: the bond dimension D. With `tolerance` it is the largest one allowed.
        tolerance: grow D, up to `bond_dim` or else 32, until the relative energy error is below this. With neither
            argument it is 1e-4.
        current_tolerance: grow D and narrow the link until the current's error is below this share of it too.
        method: "uniform" or "ordered", in place of the solver's choice. `optimiser`, `engine`, `epsilon`, a mean N
            and a μ belong to the uniform manifold, and choose it.
        optimiser: a name, or what `cmpsmanifold.optimiser(name, **settings)` returns. The default is "lbfgs".
        seed: the same seed gives the same result.
        initial: a state or a result to start from. A result of the same problem is continued.
        max_iterations: the limit for each stage.
        epsilon: keep the paper's H_ε at this ε, in place of the limit ε → 0.
        engine: "auto", "dense", "factorised" or "slow-modes".
        callback: gets the `Progress` of each iteration.
        checkpoint: gets an unfinished `Result` after each bond dimension.
        progress: show a live line on standard error, or a line for each stage if that is no terminal.
        output: a file that gets the result after each bond dimension and at the end. If it holds this run already,
            that is continued, or returned if it is finished. A file that holds anything else is refused.
        overwrite: start afresh, and replace whatever `output` holds.

    A run that did not converge says so in `status` and with a `ConvergenceWarning`. Ctrl-C returns the best so far. A
    second one, in this run or in a loop of runs, raises `KeyboardInterrupt`.
    """
    around = {"initial": initial, "callback": callback, "checkpoint": checkpoint, "progress": progress}
    settings = settings_of(**arguments)
    return _run(find_ground_state, hamiltonian, settings, output=output, overwrite=overwrite, **around, **arguments)


@functools.partial(_with_settings, arguments=LEVEL_ARGUMENTS)
@interruptible()
def spectrum(
    hamiltonian: Hamiltonian,
    *,
    levels: int = 3,
    initial: CMPS | Result | Spectrum | None = None,
    callback: Callable[[Progress], object] | None = None,
    checkpoint: Callable[[Spectrum], object] | None = None,
    progress: bool = False,
    output: PathLike | None = None,
    overwrite: bool = False,
    **arguments: Any,
) -> Spectrum:
    """Find the lowest `levels` of a Hamiltonian: their energies, gaps and currents, with error bars.

    Give one of `particles` and `chemical_potential`.

    Args:
        levels: how many, from 2 to 20. A degenerate level counts as often as it is degenerate.
        particles: the levels of H with exactly N particles. A mixture takes a mapping from each species to its number.
        chemical_potential: the levels of H − μN, with any number of particles.
        tolerance: grow D, up to `bond_dim`, until each gap's relative error is below this. It is one number or one for
            each gap. With neither argument it is 0.02 for the first gap, and 0.05 for the others.
        bond_dim: the bond dimension D. With `tolerance` it is the largest one allowed.
        initial: a result or a spectrum of the same gas, at any flux. Its search is not made again.
        checkpoint: gets an unfinished `Spectrum` after each bond dimension.

    The other arguments are those of `ground_state`, but `mean_particles`, `density` and `epsilon` define no levels. A
    run that did not converge says so in `status` and with a `ConvergenceWarning`. Ctrl-C returns the best so far.
    """
    around = {"initial": initial, "callback": callback, "checkpoint": checkpoint, "progress": progress}
    settings, _ = level_settings(levels, **arguments)
    return _run(
        find_levels, hamiltonian, settings, levels=levels, output=output, overwrite=overwrite, **around, **arguments
    )
