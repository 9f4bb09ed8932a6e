"""An evolution in a span that grows until the bars meet the tolerance.

The spans are compared at hidden times, which the length of the path alone sets. So the recorded times change neither
the span nor the answer.
"""

from __future__ import annotations

import functools
import math
import time as clock
import weakref
from typing import Any, NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array, dag
from .._base.errors import NumericalError
from .._method.problem import numbers_of
from .._method.solution import Found
from .._method.status import Status
from .._ordered.gas import refusal
from .._ordered.solution import OrderedSolution
from .._solve.result import Result
from .._span.solution import SpanSolution
from .course import Course, Mark, Origin, Position
from .driver import OutOfWork, Run
from .magnus import walked
from .path import NotServed, Path
from .ring_growth import RingGrowth, StoredGrowth
from .schedule import model_at
from .settings import COMPARISON
from .span import PARTS, Growth, Moment, Request, Span
from .tracer import extended
from .trajectory import Snapshot, Trajectory
from .trap_growth import TrapGrowth
from .verdict import DENSITY, GAPS, POPULATIONS, Series, Verdict


class _Grown(NamedTuple):
    """Spans with what they were grown for, and their largest bar over what was allowed."""

    path: Path
    request: Request
    spans: dict[str, Span]
    excess: float

    def serves(self, path: Path, request: Request) -> bool:
        if (request, path.models, path.is_quench) != (self.request, self.path.models, self.path.is_quench):
            return False
        before, rows = self.path.rows, path.rows
        slack = 1e-6 + 0.01 * np.ptp(before, axis=0)
        return bool((rows.min(0) >= before.min(0) - slack).all() and (rows.max(0) <= before.max(0) + slack).all())


_GROWN: weakref.WeakKeyDictionary[Course, _Grown] = weakref.WeakKeyDictionary()
"""The spans of living trajectories. Going on within the same Hamiltonians tries these first."""


class _OutOfTime(Exception):
    """A round of growth has passed the budget, and is given up."""


@attrs.define(kw_only=True, slots=False)
class SpanRun(Run):
    _path: Path = attrs.field(init=False)
    _request: Request = attrs.field(init=False)
    _constants: Array = attrs.field(init=False)
    _verdict: Verdict = attrs.field(init=False)
    _marks: list[Mark] = attrs.Factory(list)
    _spans: dict[str, Span] = attrs.Factory(dict)
    _walks: dict[Span, Array] = attrs.Factory(dict)
    _origin: Origin | None = None
    _parent: Found | None = None
    _ending: tuple[Status, str] | None = None
    _began: float = attrs.Factory(clock.process_time)
    _deadline: float = math.inf
    _measuring: float = 0.0  # the seconds that one snapshot takes
    _evaluations: int = 0
    _fraction: float = 0.0
    _walked: int = 0  # the segments of earlier calls

    def begin(self, start: Result, times: list[float], options: dict[str, Any]) -> None:
        model, settings, solution = start._model, start.settings, start._solution
        if settings.mean_particles and model.conserves_number:
            raise NotServed("a state with a mean N is no level; start from a result with exactly `particles`")
        for observable in self.record.operators:  # a mistake in one must not cost the search
            start.expectation(observable)
        numbers = tuple(map(int, numbers_of(model, settings))) if settings.particles else ()
        mu = 0.0 if numbers else start.chemical_potential
        request = Request(numbers=numbers, chemical_potential=mu, current=start.current, seed=settings.seed, **options)
        self._parent = solution.parent if isinstance(solution, SpanSolution) else start._found[0]
        open_ends = solution.gas.open_ends if isinstance(solution, OrderedSolution) else (True, True)
        self._enter(Path((model,), open_ends), request, times, [])

    def resume(self, start: Trajectory, times: list[float], options: dict[str, Any]) -> None:
        """The whole path is walked again, in a span that suits its new part too."""
        course, known = start._position, []
        if self._completes(start, times, lambda at: self._parameters(at.time) == at.parameters):
            self._count_in(start)
            known = course.marks if isinstance(course, Course) else []
        if isinstance(course, Position):
            return self._from_levels(start, course, times, options)
        self._origin, request = course.origin, attrs.evolve(course.request, **options)
        return self._enter(course.path, request, times[len(start.times) * bool(known) :], known, _GROWN.get(course))

    def _from_levels(self, start: Trajectory, end: Position, times: list[float], options: dict[str, Any]) -> None:
        """One from a file of format 2 keeps no path. So a new one starts at its end, and goes back where it must."""
        assert start._basis is not None
        there = start.snapshots and start.times[-1] == end.time
        model = start.snapshots[-1]._model if there else model_at(self.schedule, end.time)
        self._origin = Origin(end, start._basis, float(start.energy[-1]) if start.snapshots else 0.0)
        numbers, mu = ((end.particles,), 0.0) if end.particles else ((), end.chemical_potential)
        request = attrs.evolve(Request(numbers=numbers, chemical_potential=mu, levels=start.levels), **options)
        path = Path((attrs.evolve(model, flux=end.twist + end.state.bulk_flux),), (True, True), begin=end.time)
        self._enter(path, request, times, [])

    def _enter(
        self, path: Path, request: Request, times: list[float], known: list[Mark], grown: _Grown | None = None
    ) -> None:
        self._request, self._walked = request, len(path.segments)
        self._path, self._marks, cause = extended(path, known, self.schedule, times, request, widen=not self._origin)
        self._ending = (Status.FAILED, cause) if cause else None
        path, self._constants = self._path.from_zero(request.numbers)
        if grown and grown.serves(self._path, request):
            self._judge(grown.spans)
            if self._verdict.worst[0] <= (1 if grown.excess <= 1 else 2 * grown.excess):
                return
        if self._origin:
            self._grow(StoredGrowth(path, request, self._tick).from_stored(self._origin))
        elif request.numbers and not any(map(refusal, path.models)) and np.ptp(path.rows[:, -1]) < 1e-12:
            self._grow(TrapGrowth(path, request, self._visited, self._tick))
        else:
            self._grow(RingGrowth(path, request, self._tick).from_ground_states(self._parent))

    def _tick(self) -> bool:
        """Report, and tell whether the first round of growth may go on. A later one is whole or is given up."""
        rows, spent = self.record.rows, clock.process_time() - self._began
        done = len(rows) / max(len(self._recorded), 1)
        self._fraction = max(self._fraction, (1 + done) / 2 if rows else min(spent / self._request.seconds, 1) / 2)
        self._report(self._fraction)
        if spent > self._deadline:
            raise _OutOfTime
        return self._deadline < math.inf or spent < max(self._request.seconds, Request().seconds)

    def _walk(self, span: Span, *, roughly: bool = True) -> Array:
        def count() -> None:
            self._evaluations += 1
            if not self._evaluations % 256:
                self._tick()
            if self._evaluations - before > self.limit:
                raise OutOfWork

        if span not in self._walks:
            before, tolerance = self._evaluations, min(COMPARISON.step_tolerances[roughly] * self.tolerance, 1e-2)
            self._walks[span] = walked(span, self._path, tolerance, count)
        return self._walks[span]

    def _visited(self, span: Span) -> Array:
        """Some of the states that the gas passes through."""
        states, segments = self._walk(span), [*range(self._walked), *(m.segments for m in self._marks if m.hidden)]
        return states[np.minimum(segments, len(states) - 1)]

    def _grow(self, growth: Growth) -> None:
        """Lessen the larger part of the bars, while the time allows a round that takes twice as long as the last."""
        self._judge(growth.spans())
        ended_parts: set[str] = set()
        last = (clock.process_time() - self._began) / 4
        while 1 < self._verdict.worst[0] < math.inf and len(self._reached) == len(self._marks):
            sizes, begun = self._verdict.parts, clock.process_time()
            parts = [part for part in sorted(PARTS, key=sizes.__getitem__) if part not in ended_parts]
            left = self._request.seconds - self._measuring * len(self._recorded)
            if not parts or sum(sizes[part] for part in ended_parts) > max(2 * sizes[parts[-1]], 1):
                return
            if begun - self._began + 2 * last > left:
                return
            try:
                self._deadline = left
                if growth.grow(parts[-1]):
                    self._judge(growth.spans())
                    last = clock.process_time() - begun
                else:
                    ended_parts.add(parts[-1])
            except (NumericalError, _OutOfTime):
                return
            except KeyboardInterrupt:
                self._ending = Status.INTERRUPTED, "it was interrupted while its span grew; repeat it for smaller bars"
                return
            finally:
                self._deadline = math.inf

    def _within(self, spans: dict[str, Span]) -> list[Mark]:
        """The marks that every span got to."""
        segments = min(len(self._walk(span, roughly=name != "answer")) for name, span in spans.items())
        return [mark for mark in self._marks if mark.segments < segments]

    @property
    def _reached(self) -> list[Mark]:
        return self._within(self._spans)

    @functools.cached_property
    def _recorded(self) -> list[Mark]:
        return [mark for mark in self._marks if not mark.hidden]

    def _snapshot(self, span: Span, mark: Mark, psi: Array, moment: Moment | None = None) -> Snapshot:
        H, request, populations, since = span.hamiltonian(mark.row), self._request, None, mark.time - self._path.begin
        if request.levels:
            populations = np.abs(dag(np.linalg.eigh(H)[1][:, : request.levels]) @ psi) ** 2
            populations = np.pad(populations, (0, request.levels - len(populations)))
        particles, constant = np.vdot(psi, span.number @ psi).real, self._constants @ mark.row[:-1]
        return Snapshot(
            time=mark.time,
            energy=float(np.vdot(psi, H @ psi).real + request.chemical_potential * particles + constant),
            particles=float(sum(request.numbers) or particles),
            current=span.mean_current(mark.row, psi),
            parameters=self._parameters(mark.time),
            solution=moment
            or Moment(self._path.model(mark.row), {"answer": span.basis}, {"answer": span.seen(psi, since)}),
            populations=populations,
        )

    def _measured(self, span: Span, mark: Mark, psi: Array, places: Array | None) -> dict[str, Array]:
        """What must meet the tolerance, beside the current."""
        snapshot, request = self._snapshot(span, mark, psi), self._request
        values = self.record.measure(snapshot)
        if places is not None:
            values[DENSITY] = snapshot.density(places)
        if request.levels:
            values[POPULATIONS] = np.asarray(snapshot.populations)
        if request.gap_tolerances:
            gaps = np.diff(np.linalg.eigvalsh(span.hamiltonian(mark.row))[: request.levels]).cumsum()
            values[GAPS] = np.pad(gaps, (0, len(request.gap_tolerances) - len(gaps)))
        self._tick()
        return values

    def _places(self, span: Span) -> Array | None:
        """If nothing is recorded and no current flows, the density is judged at eight places across the gas."""
        first, path = self._path.models[0], self._path
        flows = not first.has_wall and (np.ptp(path.rows[:, -1]) or first.flux % 0.5 or len(path.models) > 2)
        if self.record.names or flows:
            return None
        probe = span.basis.probe(span.start + 0j, first)
        x = np.linspace(probe.edges()[0], probe.edges()[-1], 257)
        shares = np.cumsum(probe.density(x, tuple(first.kinds)))
        return np.interp((np.arange(8) + 0.5) / 8, shares / shares[-1], x)

    def _judge(self, spans: dict[str, Span]) -> None:
        """Take these spans, and work out their bars."""
        answer, reached = spans["answer"], self._within(spans)
        hidden, places = [mark for mark in reached if mark.hidden], self._places(spans["answer"])
        levels = np.linalg.eigh(answer.hamiltonian(self._path.first))[1][:, :6]
        mixed = levels @ np.exp(1j * np.arange(levels.shape[1]) ** 2) / levels.shape[1] ** 0.5
        stirred, begun = self._measured(answer, hidden[0], mixed, places), clock.process_time()
        self._measured(answer, hidden[0], answer.start + 0j, places)
        measuring = clock.process_time() - begun
        count = min(
            max(int(self._request.seconds / 20 / max(measuring, 1e-9)), COMPARISON.fewest), COMPARISON.hidden // 2
        )
        some = [hidden[index] for index in np.unique(np.linspace(0, len(hidden) - 1, count + 1).round().astype(int))]

        rows = {
            name: [self._measured(span, mark, self._walk(span)[mark.segments], places) for mark in some]
            for name, span in spans.items()
        }
        series = {
            key: Series(some, {name: np.array([row[key] for row in own]) for name, own in rows.items()}, value)
            for key, value in stirred.items()
        }
        currents = {
            name: np.array([span.mean_current(mark.row, self._walk(span)[mark.segments]) for mark in hidden])
            for name, span in spans.items()
        }
        largest = np.linalg.norm(dag(levels) @ answer.current(hidden[0].row) @ levels, 2)
        series["current"] = Series(hidden, currents, np.array(largest / 6))
        bases, recorded = {name: span.basis for name, span in spans.items()}, [m for m in reached if not m.hidden]
        self._verdict = Verdict(series, bases, self._request, recorded)
        self._spans, self._measuring = spans, measuring

    @functools.cached_property
    def _amplitudes(self) -> dict[str, Array]:
        """At each mark that was reached, once the span has stopped growing."""
        marks, begin = self._reached, self._path.begin
        return {
            name: np.array([span.seen(self._walk(span)[mark.segments], mark.time - begin) for mark in marks])
            for name, span in self._spans.items()
        }

    def _course(self, marks: list[Mark]) -> Course:
        bases = {name: span.basis for name, span in self._spans.items()}
        amplitudes = {name: rows[: len(marks)] for name, rows in self._amplitudes.items()}
        course = Course(self._path.until(marks[-1].segments), self._request, marks, bases, amplitudes, self._origin)
        _GROWN[course] = _Grown(self._path, self._request, self._spans, self._verdict.worst[0])
        return course

    def _standing(self) -> dict[str, Any]:
        count, places = len(self.record.rows), [0] + [i for i, mark in enumerate(self._marks) if not mark.hidden]
        return {
            "position": self._course(self._marks[: places[count] + 1]),
            "trusted_until": self._marks[places[self._verdict.trusted(count)]].time,
            "observable_errors": {name: self._verdict.errors[name][:count] for name in self.record.names},
        }

    def _visit(self) -> tuple[Status, str]:
        answer, reached, errors = self._spans["answer"], self._reached, self._verdict.errors["current"].tolist()
        for mark, moment, error in zip(self._recorded, self._course(reached).moments(), errors, strict=False):
            snapshot = self._snapshot(answer, mark, self._walk(answer)[mark.segments], moment)
            self.record.add(attrs.evolve(snapshot, current_error=error))
            self._tick()
            if mark is not self._recorded[-1]:
                self._save()
        if len(reached) < len(self._marks):
            raise OutOfWork(f"the limit of {self.limit} evaluations is reached")
        if self._ending:
            return self._stopped(*self._ending)
        excess, name = self._verdict.worst
        if excess <= 1:
            return Status.CONVERGED, "every time was reached"
        if excess == math.inf:
            return Status.TOLERANCE_NOT_MET, "the change is too violent for any span that fits; choose a gentler one"
        return Status.TOLERANCE_NOT_MET, (
            f"the error bar of {name if name.startswith('the ') else repr(name)} is {excess:.2g} times what the "
            "tolerance allows; raise observable_tolerance or growth_seconds, or choose a shorter time or a gentler "
            "change"
        )

    def _now(self) -> float:
        return self.record.rows[-1][0].time if self.record.rows else self._marks[0].time

    def _work(self) -> float:
        return self._evaluations
