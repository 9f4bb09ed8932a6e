"""Ground states on a grid of parameters."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from .._base import caveats, checks
from .._base.disk import PathLike, locked
from .._base.errors import FileError, InputError, warn, warn_unconverged
from .._base.interrupts import interruptible
from .._base.terminal import is_live, live, tell
from .._plugins import registry
from .._plugins.hooks import HAMILTONIAN
from .._storage import run_file
from .._storage.sweeps import Store
from .._sweep import Sweep, runner, values
from .._sweep.cluster import Cluster
from .._sweep.local import Local
from .._sweep.observables import observables_of
from .._sweep.plan import Plan
from .._sweep.request import SOLVER
from .._sweep.table import Row
from .units import unit_columns

_TOP_KEYS = ("hamiltonian", "parameters", "solver", "optimiser", "warm_start", "observables")


def _is_run_file(source: object) -> bool:
    if not isinstance(source, str):
        return isinstance(source, os.PathLike)
    is_name = values.match(source, registry.loaded().offers(HAMILTONIAN))
    return not is_name and (bool(re.search(r"[./\\]", source)) or os.path.isfile(source))


def _observing(plan: Plan, observables: Any) -> Plan:
    plan.observe(unit_columns(plan.maker.name, plan.levels) + observables_of(observables))
    return plan


def _plan_from_file(path: PathLike, warm_start: bool | str | None) -> Plan:
    file = run_file.read(path)
    try:
        top = values.by_known_keys(file.tables, _TOP_KEYS, "the top of the file", dict.fromkeys(SOLVER, "[solver]"))
        if not isinstance(top.get("hamiltonian"), str):
            raise InputError(
                'hamiltonian must be one name; begin the file with a line like hamiltonian = "barrier-ring"'
            )
        if isinstance(top.get("optimiser"), str | list):
            raise InputError("the key 'optimiser' is in the top of the file; move it to [solver]")
        parameters, solver, optimiser = (top.get(name, {}) for name in ("parameters", "solver", "optimiser"))
        chosen = top.get("warm_start") if warm_start is None else warm_start
        plan = _observing(Plan(top["hamiltonian"], parameters, solver, optimiser, chosen), top.get("observables"))
    except InputError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from error
    real = [
        item.species or item.name
        for item in plan.inputs.values()
        if all(isinstance(value, float) for value in item.values)
    ]
    file.check_commas(lambda key: values.match(key, real) is not None)
    return plan


def _merged(name: str, table: Mapping[str, Any] | None, keywords: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(table, Mapping | None):
        raise InputError(f"{name} must be a dictionary of names and values, not {table!r:.80}")
    if twice := sorted(keywords.keys() & (table or {}).keys()):
        raise InputError(f"{twice[0]} is given twice, in {name} and as a keyword; keep one")
    return {**(table or {}), **keywords}


def _pool(workers: int | None, scheduler: Any) -> runner.Pool:
    if scheduler is not None:
        if workers is not None:
            raise InputError("a scheduler brings its own workers; give workers or scheduler, not both")
        return Cluster(scheduler)
    if workers is None:
        return Local()
    count = checks.whole("workers", workers, most=1024)
    return Local(count) if count > 1 else runner.InProcess()


@contextlib.contextmanager
def _reporter(plan: Plan, store: Store, shown: bool | None) -> Iterator[Callable[[Row], None] | None]:
    """A bar on a terminal, with a line for each point that did not converge. A log gets a line for every point."""
    if not (is_live() if shown is None else shown):
        yield None
        return
    bar, done = None, plan.size - len(runner.to_do(plan, store.archive))
    if is_live():
        from rich import progress as parts

        columns = parts.BarColumn(), parts.MofNCompleteColumn(), parts.TimeElapsedColumn()
        bar = live(*columns, parts.TimeRemainingColumn(), refresh_per_second=2, speed_estimate_period=86400)
        task = bar.add_task("", total=plan.size, completed=done)

    def report(row: Row) -> None:
        nonlocal done
        done += 1
        if bar:
            bar.advance(task)
        cause = row["error"] or row["remark"]
        if cause or not (bar and row["converged"]):
            place = "".join(f"{name}={row[name]:{'g' if type(row[name]) is float else ''}} " for name in plan.axes)
            tell(f"[{done}/{plan.size}] {place}{row['status']}" + (f": {cause}" if cause else ""))

    with bar or contextlib.nullcontext():
        yield report


@interruptible()
def sweep(
    source: Any,
    /,
    parameters: Mapping[str, Any] | None = None,
    solver: Mapping[str, Any] | None = None,
    *,
    optimiser_settings: Mapping[str, Any] | None = None,
    observables: Sequence[str] | Mapping[str, Any] | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    warm_start: bool | str | None = None,
    progress: bool | None = None,
    callback: Callable[[dict[str, Any]], object] | None = None,
    **keywords: Any,
) -> Sweep:
    """Find the ground state at every point of a grid.

        sweep("run.toml", output="run.h5")
        sweep("barrier-ring", length=120, coupling=0.35, barrier=[0.5, 2], particles=18, bond_dim=8)
        sweep(ring, flux=np.linspace(0, 0.5, 11), particles=18, bond_dim=8)

    `source` is a run file, a Hamiltonian's name, or a Hamiltonian, whose fields are then the defaults. Its parameters
    and the arguments of `ground_state` come as keywords, or in the dictionaries `parameters` and `solver`. A list, an
    array or a dictionary of start, stop and count is an axis, there and in `optimiser_settings`. In
    `particles={"a": 5, "b": [1, 2, 3]}` each species' number may be one, and so may a list of such mappings.

    With `levels`, each point is a `spectrum`, and the table has the columns gap_1, energy_1, current_1 and so on.

    `observables` are measured at each point, and become columns. Give a list of calls as text, such as
    `["density(0)", "g2(0, L/2)"]`, which come with error bars, or a dictionary of names with a text, a placed operator
    or a function of a result each. At exactly N, "chemical_potential" among them has the workers solve for that column.

    With `output`, each point is stored as it finishes, and a second call solves only what is missing or has failed.
    Any other file of that name is refused, unless `overwrite` asks for a fresh start. Ctrl-C returns the points so far.

    `workers` is the number of local processes: by default one for each core, and with 1 this process does the work.
    `scheduler` is the address, the cluster or the client of a dask.distributed scheduler. `warm_start` names the axis
    along which points start from their neighbours, or is False for cold starts throughout.
    Otherwise points that differ only in the flux share one search. `progress` is shown on a terminal by default, and
    `callback` gets the row of each point once it is stored.
    """
    if _is_run_file(source):
        if parameters or solver or optimiser_settings or keywords:
            extra = next(iter(keywords or parameters or solver or optimiser_settings or ()))
            raise InputError(f"a run file states the whole sweep, so {extra!r} cannot be added; write it in the file")
        if output is not None and all(map(os.path.exists, (source, output))) and os.path.samefile(source, output):
            raise FileError(f"{output} is the run file itself; choose another output")
        plan = _plan_from_file(source, warm_start)
        plan.observe(observables_of(observables))
    else:
        for_solver = {key: keywords.pop(key) for key in list(keywords) if key in SOLVER}
        parameters, solver = _merged("parameters", parameters, keywords), _merged("solver", solver, for_solver)
        plan = _observing(Plan(source, parameters, solver, optimiser_settings or {}, warm_start), observables)
        for name in sorted(for_solver.keys() & plan.maker.fields.keys() - parameters.keys()):
            warn(f"{name} goes to the solver; give the {name} of {plan.maker.name} as parameters={{{name!r}: ...}}")
        counts = [plan.inputs[name].values for name in ("particles", "mean_particles") if name in plan.inputs]
        caveats.review(source, max(counts[0]) if counts else None)

    with contextlib.ExitStack() as stack:
        if output is not None:
            stack.enter_context(locked(output))
        pool = stack.enter_context(contextlib.closing(_pool(workers, scheduler)))
        store = stack.enter_context(contextlib.closing(Store(output, plan.record(), overwrite=overwrite)))
        runner.require_same(plan, store.archive)
        runner.update_observables(plan, store)
        with contextlib.suppress(KeyboardInterrupt), _reporter(plan, store, progress) as show:

            def report(row: Row) -> None:
                for listener in filter(None, (show, callback)):
                    listener({name: row.get(name) for name in store.archive.names})

            runner.run(plan, store, pool, report)
        pool.close()
        table = Sweep(store.finish())

    if not table.converged:
        mend = "see the columns status, error and remark"
        if table.missing:
            mend = "it was interrupted" + ("" if output is None else ", so run it again to continue")
        warn_unconverged(f"the sweep has not converged ({table._tally()}); {mend}")
    elif remarks := [str(remark) for remark in table["remark"] if remark]:
        warn(f"at {len(remarks)} of {len(table)} points an observable is NaN or not converged: {remarks[0]}")
    return table
