"""Pictures of results, spectra, sweeps, trajectories and amplitudes. They use neither pyplot nor a screen."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base import checks
from .._base.display import assignments, shown
from .._base.errors import InputError
from .._evolution import Trajectory
from .._solve.amplitude import Amplitude
from .._solve.levels import Level, Spectrum
from .._solve.result import Result
from .._sweep import Sweep
from . import gas, results, style, sweeps, trajectories

__all__ = ["plot"]


class _Subject(NamedTuple):
    """What can be drawn of an object. `problem` says why it should not be trusted, if there is a reason."""

    title: str
    problem: str
    quantities: Sequence[str]
    usual: Sequence[str]
    draw: Callable[[Axes, str], None]


def _subject(obj: Any, against: str | None) -> _Subject:
    if isinstance(obj, Sweep):
        if not len(obj):
            raise InputError("the sweep has no finished point yet; run it first")
        fixed = obj._archive.plan.get("fixed", {})
        physical = {name: value for name, value in fixed.items() if name not in ("optimiser", "seed", "engine")}
        title = f"{shown(obj.hamiltonian)}: {assignments(physical)}"
        problem = f"INCOMPLETE: {obj.missing} of {obj.missing + len(obj)} points are missing" if obj.missing else ""
        return _Subject(title, problem, sweeps.quantities(obj), sweeps.usual(obj), partial(sweeps.draw, obj, against))
    problem = ""
    if isinstance(obj, Result | Spectrum | Trajectory) and not obj.converged:
        problem = f"NOT CONVERGED: {obj.status}"
    if isinstance(obj, Result):
        usual = ["g2" if obj._model.infinite else "density", "convergence"]
        subject = _Subject(
            results.title(obj), problem, [*gas.QUANTITIES, "convergence"], usual, partial(results.draw, obj)
        )
    elif isinstance(obj, Spectrum):
        known = ["levels", "current", *gas.QUANTITIES]
        subject = _Subject(results.title(obj), problem, known, ["levels", "density"], partial(results.levels, obj))
    elif isinstance(obj, Level):
        subject = _Subject(results.level_title(obj), "", gas.QUANTITIES, ["density"], partial(gas.draw, {"": obj}))
    elif isinstance(obj, Amplitude):
        title, problem = results.title(obj.results[0], without="flux"), "" if obj.converged else "NOT CONVERGED"
        subject = _Subject(title, problem, ["current"], ["current"], lambda ax, _: results.amplitude(ax, obj))
    elif isinstance(obj, Trajectory):
        if not obj.snapshots:
            raise InputError(f"the trajectory reached none of its times, so there is nothing to draw: {obj.message}")
        subject = _Subject(
            trajectories.title(obj), problem, *trajectories.quantities(obj), partial(trajectories.draw, obj)
        )
    else:
        raise InputError(
            "plot takes a Result, a Spectrum, a Level, a Sweep, a Trajectory or an Amplitude, "
            f"not a {type(obj).__name__}; read a file with load(path) first"
        )
    if against is not None:
        raise InputError(f"against chooses among the columns of a sweep, and this is a {type(obj).__name__}; drop it")
    return subject


def plot(
    obj: Any, quantity: str | Sequence[str] | None = None, *, against: str | None = None, ax: Axes | None = None
) -> Figure:
    """Draw a `Result`, `Spectrum`, `Level`, `Sweep`, `Trajectory` or `Amplitude`, and return the matplotlib figure.

    `quantity` is one name, or several with a panel each:

    - a result, a spectrum or a level has "density", "g1", "g2", "momentum_distribution" and "structure_factor";
    - a result also has "convergence", and a spectrum "levels" and "current";
    - a sweep has its columns and, if it holds levels, "energies", "gaps" and "currents";
    - a trajectory has its columns, "density" and, if it ran in a space of levels, "populations".

    `against` is a sweep's horizontal column, by default its longest axis. With `ax`, one quantity is drawn into those
    axes in place of a new figure.
    """
    subject = _subject(obj, against)
    if quantity is None:
        names = list(subject.usual if ax is None else subject.usual[:1])
    else:
        names = list(quantity) if isinstance(quantity, list | tuple) else [quantity]  # type: ignore[list-item]
    for name in names or [""]:
        if not isinstance(name, str) or name not in subject.quantities:
            raise checks.unknown("quantity", name, subject.quantities)
    if ax is not None:
        if not isinstance(ax, Axes) or len(names) > 1:
            raise InputError("ax must be one matplotlib Axes, and takes one quantity; call plot once for each")
        subject.draw(ax, names[0])
        if subject.problem:
            ax.set_title(subject.problem, loc="right", color=style.ALERT, fontsize="small", **style.as_text())
        return ax.figure.figure
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)
    figure = style.Picture(figsize=(1 + 4.8 * columns, 0.7 + 3.6 * rows), layout="constrained")
    for place, name in enumerate(names, 1):
        subject.draw(figure.add_subplot(rows, columns, place), name)
    title = textwrap.fill(subject.title.replace(" = ", "\xa0=\xa0"), 5 + 58 * columns, max_lines=3, placeholder=" …")
    colour = {"color": style.ALERT} if subject.problem else {}
    figure.suptitle(f"{title}\n{subject.problem}".strip(), fontsize="medium", **colour, **style.as_text())
    figure.supxlabel(style.UNITS, fontsize="small", color="0.4", **style.as_text())
    return figure
