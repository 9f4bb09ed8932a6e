"""`cmpsmanifold evolve`."""

from __future__ import annotations

import contextlib
import hashlib
import math
import operator
import sys
import time as clock
from collections.abc import Callable
from typing import Any

import attrs
import click
import numpy as np

from .._base import checks
from .._base.disk import locked
from .._base.errors import FileError, InputError, quietly
from .._base.terminal import is_live, tell
from .._evolution import Trajectory, evolve
from .._evolution.run import MAX_EVALUATIONS, METHODS
from .._lab.ring import laboratory_of
from .._plugins.building import hamiltonian
from .._plugins.fields import Parameter, plain
from .._plugins.hooks import HAMILTONIAN
from .._plugins.likeness import has_terms
from .._plugins.registry import loaded
from .._runs.resume import changes, earlier_run
from .._runs.units import trajectory_in_units
from .._solve.result import Result
from .._storage import load, save
from .._uniform.state.cmps import CMPS
from ._options import Typed, assignments, flag_of, plugin_option
from ._output import NOT_CONVERGED, echo_json, say
from .show import format_options, printer

_MOST_TIMES = 100_000
_CHECKPOINT_SECONDS = 10.0
_SHAPES: dict[str, Callable[[float], float]] = {
    "smooth": lambda s: math.sin(math.pi * s / 2) ** 2,
    "linear": lambda s: s,
}


@attrs.frozen
class _Start:
    """A saved result or trajectory, with the time and the parameters that it ends at."""

    found: Result | Trajectory
    time: float
    parameters: dict[str, Any]
    fingerprint: str

    @classmethod
    def of(cls, path: str) -> _Start:
        found = load(path)
        if isinstance(found, Result):
            last: Any = found
            time = 0.0
        elif not isinstance(found, Trajectory):
            kind = type(found).__name__.lower()
            raise FileError(f"{path} holds a {kind}; evolve starts from a result of solve --output, or a trajectory")
        elif not found.snapshots or found.times[-1] != found._position.time:
            raise FileError(f"{path} holds an unfinished trajectory; finish it by repeating the command that made it")
        else:
            last, time = found.snapshots[-1], found._position.time
        if not has_terms(hamiltonian(found.hamiltonian, **last.parameters), last._model):
            raise FileError(
                f"the terms of {found.hamiltonian} are not those in {path}; load its plugin, or solve again"
            )
        state = last.state
        numbers = [state.Q, state.R, state.B] if isinstance(state, CMPS) else [time, last.energy, last.current]
        digest = hashlib.sha256(np.array(numbers).tobytes()).hexdigest()
        return cls(found, time, last.parameters, digest[:16])

    def read_time(self, flag: str, text: str) -> float:
        """A plain number, or for a laboratory a time with its unit, such as 20 ms."""
        laboratory = laboratory_of(self.found.hamiltonian, self.parameters)
        if laboratory is not None and text.strip()[-1:].isalpha():
            return float(laboratory.time(text))
        return Parameter(flag, float).parsed(text)


def _times(begin: float, until: float, step: float | None) -> list[float]:
    span = checks.finite("--until", until) - begin
    if not span:
        raise InputError(f"--until must differ from the start's time, which is {begin:g}")
    step = abs(span) / 50 if step is None else checks.positive("--step", step)
    if abs(span) > _MOST_TIMES * step:
        raise InputError(f"--step {step:g} makes more than {_MOST_TIMES} times; choose a larger one")
    count = max(math.ceil(abs(span) / step - 1e-9), 1)
    return [float(f"{begin + k * math.copysign(step, span):.15g}") if k else begin for k in range(count)] + [until]


def _schedule(start: _Start, quench: dict[str, Any], ramp: dict[str, Any], duration: float, shape: str) -> Any:
    name, first = start.found.hamiltonian, start.parameters | quench
    constant = hamiltonian(name, **first)
    if not ramp:
        return constant
    for key, value in ramp.items():
        if not isinstance(value, float) or not isinstance(first[key], int | float) or key == "length":
            raise InputError(f"{key} cannot be ramped; --ramp takes real parameters other than the length")
    hamiltonian(name, **first | ramp)

    def at(time: float) -> Any:
        share = _SHAPES[shape](min(abs(time - start.time) / duration, 1.0))
        return hamiltonian(name, **first | {key: (1 - share) * first[key] + share * end for key, end in ramp.items()})

    return at


class _Output:
    """The file that a run is saved to and resumed from. `stored` is the earlier part of this run, if it holds one."""

    def __init__(self, path: str, recipe: dict[str, Any], times: list[float], overwrite: bool) -> None:
        self._path, self._recipe, self._overwrite, self._due = path, recipe, overwrite, 0.0

        def conflicts(stored: Trajectory) -> list[str]:
            found = changes(stored._recipe, recipe) if stored._recipe else ["it was made in Python"]
            return found if stored.times.tolist() == times[: len(stored.times)] else [*found, "its times are others"]

        self.stored = earlier_run(path, "trajectory", overwrite, conflicts)
        if self.stored is not None:
            tell(f"Found this run in {path}, at t = {self.stored._position.time:g}.")

    def save(self, trajectory: Trajectory) -> None:
        save(attrs.evolve(trajectory, recipe=self._recipe), self._path, overwrite=self._overwrite)

    def checkpoint(self, trajectory: Trajectory) -> None:
        """A checkpoint that cannot be written does not end the run."""
        if clock.monotonic() >= self._due:
            try:
                self.save(trajectory)
            except FileError as error:
                tell(f"Warning: no checkpoint at t = {trajectory._position.time:g}: {error}")
            self._due = clock.monotonic() + _CHECKPOINT_SECONDS


def _print(trajectory: Trajectory, as_csv: bool, as_json: bool) -> None:
    trusted = trajectory.trusted_until
    if as_json:
        names = "status converged message trusted_until hamiltonian method levels bond_dim length epsilon"
        names += " evaluations seconds"
        columns = {"times" if name == "time" else name: column for name, column in trajectory.columns.items()}
        return echo_json(
            columns | trajectory_in_units(trajectory) | {name: getattr(trajectory, name) for name in names.split()}
        )
    printer(as_csv, False)(trajectory)
    if trusted is None:
        verdict = "Trust was not assessed: no smaller bond dimension was compared."
    elif trajectory.method == "span":
        verdict = f"The error bars are within the tolerance until t = {trusted:g}."
    else:
        verdict = f"Trusted to a few per cent until t = {trusted:g}."
    (tell if as_csv else say)(verdict)


def _number(flag: str, text: str, kind: type = float, **options: Any) -> Callable[..., Any]:
    return click.option(flag, type=Typed(Parameter(flag, kind)), help=text, **options)


@click.command("evolve")
@click.argument("file")
@click.option("--until", metavar="TIME", required=True, help="The last time. It may lie before the start.")
@click.option("--step", metavar="TIME", help="The spacing of the recorded times.  [default: a fiftieth of the run]")
@_number("--observable-tolerance", "The error bars to reach, as a share of each column's range.  [default: 0.02]")
@_number("--growth-seconds", "About the CPU time for which the span may grow.  [default: 30]")
@_number("--levels", "Record the populations of this many lowest levels.", int)
@_number("--gap-tolerance", "With --levels, the relative error of their gaps.")
@_number("--bond-dim", "The largest bond dimension of the span's parents.", int)
@click.option("--method", type=click.Choice(METHODS), help="[default: a span, where one serves]")
@click.option("--set", "quenches", multiple=True, metavar="KEY=VALUE", help="Change a parameter at once. Repeatable.")
@click.option("--ramp", "ramps", multiple=True, metavar="KEY=VALUE", help="Move a parameter to a value. Repeatable.")
@click.option("--ramp-time", metavar="TIME", help="How long the ramps take.  [default: the whole run]")
@click.option("--shape", type=click.Choice(list(_SHAPES)), default="smooth", help="Of the ramps.  [default: smooth]")
@_number("--density", "Record the density at this position. Repeatable.  [default: 0]", multiple=True)
@_number("--tolerance", "Bound on the relative drift of energy and number.  [default: 1e-6]", default=1e-6)
@_number("--epsilon", "The junction's regularisation in TDVP.  [default: chosen for the gas]")
@_number("--max-evaluations", f"Bound on the work.  [default: {MAX_EVALUATIONS}]", int, default=MAX_EVALUATIONS)
@click.option("--compare/--no-compare", default=None, help="In TDVP, stop where a smaller bond dimension parts.")
@click.option("--output", "-o", metavar="FILE", help="Save here every few seconds, and resume from here.")
@click.option("--overwrite", is_flag=True, help="Start afresh, and replace whatever --output holds.")
@format_options
@plugin_option
def command(
    file: str,
    until: str,
    step: str | None,
    quenches: tuple[str, ...],
    ramps: tuple[str, ...],
    ramp_time: str | None,
    shape: str,
    density: tuple[float, ...],
    output: str | None,
    overwrite: bool,
    as_csv: bool,
    as_json: bool,
    **arguments: Any,
) -> None:
    """Follow the result in FILE in real time from t = 0, or go on from the end of the trajectory in it.

    Parameters that are neither set nor ramped stay as they are. Ctrl-C prints and saves the trajectory so far.
    """
    printer(as_csv, as_json)
    if overwrite and output is None:
        raise click.UsageError("--overwrite needs --output FILE")
    if ramp_time is not None and not ramps:
        raise click.UsageError("--ramp-time needs --ramp KEY=VALUE")
    with contextlib.redirect_stdout(sys.stderr):
        start = _Start.of(file)
        end = start.read_time("--until", until)
        times = _times(start.time, end, None if step is None else start.read_time("--step", step))
        cls = loaded().find(HAMILTONIAN, start.found.hamiltonian)
        quench, ramp = (assignments(cls, "parameter", texts) for texts in (quenches, ramps))
        duration = abs(end - start.time)
        if ramp_time is not None:
            duration = checks.positive("--ramp-time", start.read_time("--ramp-time", ramp_time))
        schedule = _schedule(start, quench, ramp, duration, shape)
    positions = [checks.finite("--density", x) for x in density or [0.0]]
    observables = {f"density({x:.15g})": operator.methodcaller("density", x) for x in positions}
    recipe: dict[str, Any] = {"start": start.fingerprint, "--set": quench, "--ramp": ramp, "--density": positions}
    recipe |= {"--ramp-time": duration, "--shape": shape} if ramp else {}
    recipe |= {"--epsilon": arguments["epsilon"]}
    for key in ("levels", "gap_tolerance", "bond_dim", "method"):
        recipe |= {} if arguments[key] is None else {flag_of(key): arguments[key]}

    with contextlib.nullcontext() if output is None else locked(output):
        target = None if output is None else _Output(output, plain(recipe), times, overwrite)
        with contextlib.redirect_stdout(sys.stderr), quietly() as heard:  # said after the table
            trajectory = evolve(
                start.found if target is None or target.stored is None else target.stored,
                schedule,
                times,
                observables=observables,
                progress=is_live(),
                checkpoint=None if target is None else target.checkpoint,
                **arguments,
            )
        try:
            if target is not None:
                target.save(trajectory)
        finally:
            _print(trajectory, as_csv, as_json)
    if heard:
        tell(f"Warning: {heard[-1]}")
    if not trajectory.converged:
        sys.exit(NOT_CONVERGED)
