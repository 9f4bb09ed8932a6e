"""An evolution in a span that grows until the bars meet the tolerance.

A bar is Σ weight · |difference to a lesser span|. That passes through zero where the error need not, so each time has
the largest bar up to the next time that was compared.
"""

from __future__ import annotations

import contextlib
import functools
import time as clock
import weakref
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from .._base.arrays import Array, dag
from .._base.errors import InputError, NumericalError
from .._ground.problem import numbers_of
from .._measure.solution import Found
from .._model.model import Model, model_of
from .._model.trap import confined, in_window
from .._optimise.status import Status
from .._ordered.gas import kinetic_coefficients, refusal
from .._ordered.landscape import gas_of
from .._ordered.solution import OrderedSolution
from .._plugins.registry import describe
from .._solve.result import Result
from .._span.solution import SpanSolution
from .drive import Schedule, require_finite
from .driver import OutOfWork, Step, ended
from .measure import Record
from .path import NotServed, Path, Tracer, on_the_line, require_same_gas
from .ring_growth import RingGrowth
from .span import PARTS, Basis, Growth, Moment, Request, Span, Walk, parts_of, walked
from .survey import Survey
from .trajectory import Course, Snapshot, Trajectory, compared_times, spread_over
from .trap_growth import TrapGrowth

_STEP_TOLERANCE = 30, 100  # times the user's, for the answer and for the others, whose difference then shows the steps'
_STILL, _FORBIDDEN = 0.05, 0.01
"""A range counts as at least this share of the value, and this share of the change that the low levels could make."""

_GROWN: weakref.WeakKeyDictionary[Course, tuple[Path, Request, dict[str, Span]]] = weakref.WeakKeyDictionary()
"""The spans of living trajectories. Going on within the same Hamiltonians tries these first."""


def moments(path: Path, rows: list[Array], bases: dict[str, Basis], amplitudes: dict[str, Array]) -> list[Moment]:
    """One for each row, with the two before it and one from further back."""
    plain = [
        Moment(path.model(row), bases, {name: amplitudes[name][i] for name in bases}) for i, row in enumerate(rows)
    ]
    before = [sorted({i - 1, i - 3, 3 * i // 4} - {i}) for i in range(len(rows))]
    return [
        attrs.evolve(at, earlier=tuple(plain[j] for j in own if j >= 0)) for at, own in zip(plain, before, strict=True)
    ]


def _widened(path: Path, later: list[Model], request: Request) -> Path:
    """In a window that holds each of these gases, and the gas that overshoots it as far again."""
    first = path.models[0]
    if first.window is None:
        return path
    own, windows = np.array(first.window), []
    for model in later:
        try:
            exact = request.numbers and not refusal(model)
            held = (
                gas_of(model, request.numbers).model
                if exact
                else confined(model, sum(request.numbers) or None, request.chemical_potential)
            )
        except InputError as error:
            raise NotServed(f"a span needs a trap at every time, and {error}") from None
        windows.append(np.array(held.window))
    if len(path.models) > 1 and all(own[0] <= each[0] and each[1] <= own[1] for each in windows):
        return path
    every = np.array([own, *windows, *(2 * each - own for each in windows)])
    margin = np.ptp(every) / 2 * (request.method == "ordered")
    start, stop = np.where(path.open_ends, [every.min() - margin, every.max() + margin], own).tolist()
    models = (in_window(on_the_line(model, path.open_ends), (start, stop)) for model in path.models)
    return attrs.evolve(path, models=tuple(models))


@attrs.define(kw_only=True, slots=False)
class SpanRun:
    schedule: Schedule
    record: Record
    tolerance: float
    limit: int
    callback: Callable[[Step], object] | None
    checkpoint: Callable[[Trajectory], object] | None

    _path: Path = attrs.field(init=False)
    _request: Request = attrs.field(init=False)
    _marks: list[tuple[int, Array]] = attrs.Factory(list)
    _times: list[float] = attrs.Factory(list)
    _cause: str = ""
    _spans: dict[str, Span] = attrs.Factory(dict)
    _walks: dict[Span, Walk] = attrs.Factory(dict)
    _values: dict[tuple[Span, int], dict[str, Array]] = attrs.Factory(dict)
    _errors: dict[str, Array] = attrs.Factory(dict)
    _excess: dict[str, Array] = attrs.Factory(dict)
    _zero: float = attrs.Factory(clock.process_time)
    _began: float = attrs.Factory(clock.process_time)
    _work: int = 0
    _earlier: int = 0
    _done: int = 0
    _since: float = 0.0
    _walked: int = 0
    _earlier_parent: Found | None = None

    def begin(self, start: Result, times: list[float], options: dict[str, Any]) -> None:
        model, settings, solution = start._model, start.settings, start._solution
        if settings.mean_particles and model.conserves_number:
            raise NotServed("a state with a mean N is no level; start from a result with exactly `particles`")
        for observable in self.record.operators:  # a mistake in one must not cost the search
            start.expectation(observable)
        numbers = tuple(map(int, numbers_of(model, settings))) if settings.particles else ()
        method = "ordered" if numbers and not refusal(model) else "uniform"
        mu = 0.0 if numbers else start.chemical_potential
        request = Request(
            numbers=numbers, chemical_potential=mu, current=start.current, method=method, seed=settings.seed
        )
        self._earlier_parent = solution.parent if isinstance(solution, SpanSolution) else start._found[0]
        open_ends = solution.gas.open_ends if isinstance(solution, OrderedSolution) else (True, True)
        self._enter(Path((model,), open_ends), attrs.evolve(request, **options), times, [])

    def resume(self, start: Trajectory, times: list[float], options: dict[str, Any]) -> None:
        """The whole path is walked again, in a span that suits its new part too."""
        course, count = start._position, len(start.snapshots)
        assert isinstance(course, Course)
        path, known = course.path, []
        if start.times.tolist() == times[:count]:
            changed = [at.time for at in start.snapshots if describe(self.schedule(at.time))[1] != at.parameters]
            if changed and (count > 1 or course.time != times[0]):
                raise InputError(
                    f"the times begin with the trajectory's own, which resumes it, but the Hamiltonian at t = "
                    f"{changed[0]:g} is another; to go on under a new Hamiltonian, give times from {course.time:g} on"
                )
            if not changed:
                known, self._earlier, self._zero = course.marks, start.evaluations, self._zero - start.seconds
        self._enter(path, attrs.evolve(course.request, **options), times, known, _GROWN.get(course))

    def _enter(
        self,
        path: Path,
        request: Request,
        times: list[float],
        known: list[tuple[int, Array]],
        grown: tuple[Path, Request, dict[str, Span]] | None = None,
    ) -> None:
        self._since, self._walked = times[0] if known else path.time, len(path.segments)
        survey = Survey.of(self.schedule, path.models[0], [path.time, *times[len(known) :]])
        later = [model_of(self.schedule(path.time))]
        for time in survey.landmarks(6):
            with contextlib.suppress(Exception):  # the path ends there, and keeps what came before
                later.append(model_of(self.schedule(time)))
        for model in later:
            require_finite(model)
            require_same_gas(on_the_line(path.models[0], path.open_ends), model)
        tracer = Tracer(_widened(path, later, request), self.schedule, request.numbers, survey)
        self._path, marks, self._cause = tracer.traced(times[len(known) :])
        self._marks = [(count, tracer.widened(row)) for count, row in known] + marks
        self._times, models, rows = times[: len(self._marks)], self._path.models, self._path.rows
        masses = np.array([kinetic_coefficients(model) for model in models])
        if any(map(refusal, models)) or np.ptp(rows[:, -1]) > 1e-12 or np.ptp(masses, axis=0).any():
            request = attrs.evolve(request, method="uniform")
        self._request = request
        if grown and grown[1] == request and grown[0].models == models:
            before = grown[0].rows
            slack = 1e-6 + 0.01 * np.ptp(before, axis=0)
            if (rows.min(0) >= before.min(0) - slack).all() and (rows.max(0) <= before.max(0) + slack).all():
                self._spans = grown[2]
                if self._judge()[0] <= 1:
                    return
        if request.method == "ordered":
            self._grow(TrapGrowth(self._path, request, self._walk, self._tick))
        else:
            self._grow(RingGrowth(self._path, request, self._earlier_parent, self._tick))

    def _tick(self) -> bool:
        """Report, and tell whether there is time left."""
        if self.callback:
            time = self._times[self._done - 1] if self._done else self._since
            fraction = self._done / max(len(self._times), 1)
            self.callback(Step(time, fraction, self._earlier + self._work, clock.process_time() - self._zero))
        return clock.process_time() - self._began < self._request.seconds / 2

    def _walk(self, span: Span) -> Walk:
        def count(time: float) -> bool:
            self._work += 1
            if not self._work % 1024:
                self._tick()
            return self._work - before <= self.limit

        if span not in self._walks:
            before, tolerance = self._work, _STEP_TOLERANCE[span is not self._spans.get("answer")] * self.tolerance
            self._walks[span] = walked(span, self._path, min(tolerance, 1e-2), count)
        return self._walks[span]

    def _grow(self, growth: Growth) -> None:
        """Lessen the larger part of the bars, while the time allows a round that costs as much as all before it."""
        self._spans, ended_parts = growth.spans(), set()
        while (verdict := self._judge())[0] > 1 and self._tick() and self._reached == len(self._marks):
            parts = [part for part in sorted(PARTS, key=verdict[1].__getitem__) if part not in ended_parts]
            if not parts or sum(verdict[1][part] for part in ended_parts) > max(2 * verdict[1][parts[-1]], 1):
                return
            try:
                if growth.grow(parts[-1]):
                    self._spans = growth.spans()
                else:
                    ended_parts.add(parts[-1])
            except NumericalError:
                return

    @property
    def _bases(self) -> dict[str, Basis]:
        return {name: span.basis for name, span in self._spans.items()}

    @property
    def _reached(self) -> int:
        """How many of the times every span got to."""
        segments = min(len(self._walk(span).amplitudes) for span in self._spans.values())
        return sum(count < segments for count, _ in self._marks)

    def _snapshot(self, span: Span, index: int, moment: Moment | None = None, psi: Array | None = None) -> Snapshot:
        (count, row), request = self._marks[index], self._request
        psi = self._walk(span).amplitudes[count] if psi is None else psi
        H, particles, populations = span.hamiltonian(row), np.vdot(psi, span.number @ psi).real, None
        if request.levels:
            populations = np.abs(dag(np.linalg.eigh(H)[1][:, : request.levels]) @ psi) ** 2
            populations = np.pad(populations, (0, request.levels - len(populations)))
        return Snapshot(
            time=self._times[index],
            energy=float(np.vdot(psi, H @ psi).real + request.chemical_potential * particles),
            particles=float(sum(request.numbers) or particles),
            current=float(np.vdot(psi, span.current(row) @ psi).real),
            parameters=describe(self.schedule(self._times[index]))[1],
            solution=moment or Moment(self._path.model(row), {"answer": span.basis}, {"answer": psi}),
            populations=populations,
        )

    @functools.cached_property
    def _places(self) -> Array:
        """Eight positions that share out the start's gas."""
        probe = self._snapshot(span := self._spans["answer"], 0, psi=span.start + 0j)._solution.probe()
        x = np.linspace(*probe.edges()[[0, -1]], 257)
        shares = np.cumsum(probe.density(x, tuple(probe.model.kinds)))
        return np.interp((np.arange(8) + 0.5) / 8, shares / shares[-1], x)

    def _measured(self, snapshot: Snapshot, span: Span, index: int) -> dict[str, Array]:
        """What must meet the tolerance. Where the user records nothing and no current flows, that is the density."""
        values, request, row = self.record.measure(snapshot), self._request, self._marks[index][1]
        first = self._path.models[0]
        flows = not first.has_wall and (
            np.ptp(self._path.rows[:, -1]) or first.flux % 0.5 or len(self._path.models) > 2
        )
        if not (values or flows):
            values["the density"] = snapshot.density(self._places)
        if request.levels:
            values["the populations"] = np.asarray(snapshot.populations)
        if request.gap_tolerances:
            energies = np.linalg.eigvalsh(span.hamiltonian(row))[: request.levels]
            values["the gaps"] = np.pad(
                energies[1:] - energies[0], (0, len(request.gap_tolerances) + 1 - len(energies))
            )
        return values

    def _series(self, span: Span, indices: Array) -> dict[str, Array]:
        for index in indices.tolist():
            if (span, index) not in self._values:
                self._values[span, index] = self._measured(self._snapshot(span, index), span, index)
                self._tick()
        rows = [self._values[span, index] for index in indices.tolist()]
        states, marks = self._walk(span).amplitudes, self._marks[: self._reached]
        current = [np.vdot(states[count], span.current(row) @ states[count]).real for count, row in marks]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]} | {"current": np.array(current)}

    def _judge(self) -> tuple[float, dict[str, float]]:
        """Work out the bars. Returns the largest over what is allowed, and the same for each of its parts."""
        count, answer, request, parts = self._reached, self._spans["answer"], self._request, dict.fromkeys(PARTS, 0.0)
        if not count:
            return 0.0, parts
        indices = compared_times(count)
        series = {name: self._series(span, indices) for name, span in self._spans.items()}
        levels = np.linalg.eigh(answer.hamiltonian(self._path.first))[1][:, :6]
        mixed = levels @ np.exp(1j * np.arange(levels.shape[1]) ** 2) / levels.shape[1] ** 0.5
        stirred = self._snapshot(answer, 0, psi=mixed)
        other = self._measured(stirred, answer, 0) | {"current": np.array(stirred.current)}
        self._errors, self._excess = {}, {}
        for name, values in series["answer"].items():
            at = np.arange(count) if name == "current" else indices
            bars = parts_of({span: each[name] for span, each in series.items()}, self._bases)
            bars = {
                part: np.nan_to_num(each, nan=np.inf, posinf=np.inf) * ~np.isnan(values) for part, each in bars.items()
            }
            sizes = [
                np.abs(values[:, None] - values[indices if name == "current" else slice(None)]),
                _STILL * np.abs(values),
            ]
            size = max(
                np.nanmax(each, initial=1e-300) for each in (*sizes, _FORBIDDEN * np.abs(other[name] - values[0]))
            )
            if name == "current":  # its amplitude, where it swings both ways
                size = min(size, max(np.abs(values).max(), _FORBIDDEN * float(np.abs(other[name])), 1e-300))
            allowed: Any = request.observable_tolerance * (1.0 if name == "the populations" else size)
            if name == "the gaps":
                allowed = np.array(request.gap_tolerances) * np.maximum(values, 0.01 * values.max())
            self._errors[name] = spread_over(sum(bars.values(), 0 * np.abs(values)), at, count)
            self._excess[name] = (
                spread_over(sum(bars.values(), 0 * np.abs(values)) / allowed, at, count)
                .reshape(count, -1)
                .max(1, initial=0)
            )
            parts = {part: max(parts[part], float((each / allowed).max(initial=0))) for part, each in bars.items()}
        return max(float(each[-1]) for each in self._excess.values()), parts

    def trajectory(self, status: Status, message: str) -> Trajectory:
        count, marks = len(self.record.rows), self._marks[: len(self.record.rows)]
        path = self._path.until(marks[-1][0] if marks else self._walked)
        fine = np.max([np.zeros(count), *(each[:count] for each in self._excess.values())], 0) <= 1
        course = Course(path, self._request, marks, self._bases)
        _GROWN[course] = self._path, self._request, self._spans
        return Trajectory(
            snapshots=tuple(snapshot for snapshot, _ in self.record.rows),
            observables=(values := self.record.arrays()),
            observable_errors={name: self._errors[name][:count] if count else np.zeros(0) for name in values},
            status=status,
            message=message,
            trusted_until=self._times[int(fine.sum()) - 1] if fine.any() else self._since,
            hamiltonian=describe(self.schedule(path.time))[0],
            evaluations=self._earlier + self._work,
            seconds=clock.process_time() - self._zero,
            position=course,
            witness=None,
        )

    def _record(self) -> tuple[Status, str]:
        count, answer, bases = self._reached, self._spans["answer"], self._bases
        reached = [segments for segments, _ in self._marks[:count]]
        amplitudes = {name: self._walk(span).amplitudes[reached] for name, span in self._spans.items()}
        for index, moment in enumerate(moments(self._path, [row for _, row in self._marks[:count]], bases, amplitudes)):
            snapshot = attrs.evolve(
                self._snapshot(answer, index, moment), current_error=float(self._errors["current"][index])
            )
            self.record.add(snapshot, self._values.get((answer, index)))
            self._done = index + 1
            self._tick()
            if self.checkpoint and self._done < len(self._times):
                self.checkpoint(self.trajectory(Status.UNFINISHED, Status.UNFINISHED.explanation))
        if count < len(self._marks):
            raise OutOfWork(f"the limit of {self.limit} evaluations is reached")
        if self._cause:
            return Status.FAILED, f"the evolution stopped at t = {self._path.time:.6g}: {self._cause}"
        name = max(self._excess, key=lambda name: self._excess[name][-1])
        if (excess := self._excess[name][-1]) <= 1:
            return Status.CONVERGED, "every time was reached"
        return Status.TOLERANCE_NOT_MET, (
            f"the error bar of {name if name.startswith('the ') else repr(name)} is {excess:.2g} times what the "
            "tolerance allows; raise observable_tolerance or growth_seconds, or choose a shorter time or a gentler change"
        )

    def finish(self) -> Trajectory:
        return self.trajectory(*ended(self._record, lambda: self._times[self._done - 1] if self._done else self._since))

    def doubt(self) -> str:
        """The status tells all."""
        return ""
