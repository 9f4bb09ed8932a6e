"""From the user's function of time to a path."""

from __future__ import annotations

import collections
import contextlib
import itertools
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from .._base.arrays import Array
from .._base.errors import InputError
from .._model.model import Model, model_of, populated
from .._model.normal_form import require_counted
from .._model.operators import terms_of
from .._model.trap import confined, in_window
from .._ordered.gas import refusal
from .._ordered.landscape import gas_of
from .._plugins.hooks import explain
from .course import Mark
from .features import EXACT, Table, features_of
from .path import DEGREE, NODES, NotServed, Path, on_the_line
from .schedule import Constant, Schedule, probes_of, require_finite
from .settings import COMPARISON
from .span import Request

_MOST_MODELS, _MOST_SEGMENTS = 48, 200_000
_WINDOWS = 16  # times at which the gas of a trap must fit into the window
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, DEGREE))
_TOO_MANY = (
    f"the drive takes more than {_MOST_MODELS} different shapes, as a moving point barrier or a narrow moving peak "
    "does; widen what moves, or shorten its way"
)


def _walls(model: Model) -> set[float]:
    return {term.at for term in terms_of(model.operator) if term.place == "wall"}


def _require_same_gas(first: Model, model: Model) -> None:
    """Refuse a change that takes infinite energy, or that makes another gas."""
    require_counted(model)
    if model.length != first.length and not abs(model.length - first.length) < 1e-12 * min(model.length, first.length):
        raise InputError(f"the gas is on a ring of length {first.length:g}, not {model.length:g}; keep the length")
    if _walls(model) != _walls(first):
        raise NotServed("opening or closing a wall excites every level; change a finite barrier instead")
    cores = [{term for term in terms_of(each.operator) if term.place == "core"} for each in (first, model)]
    names = [[kind._replace(twist=0.0) for kind in each.species] for each in (first, model)]
    if cores[0] != cores[1] or (names[0] != names[1] and any(k.fermi or k.flux for n in names for k in n)):
        raise InputError(
            "a gas cannot gain or lose a hard core or Fermi statistics; keep them, or change a finite coupling"
        )
    if (first.is_mixture or model.is_mixture) and names[0] != names[1]:
        raise InputError("a mixture keeps its species, and their order; write every Hamiltonian with the same fields")


class Tracer:
    """Adds to a path what a schedule does on the way through some times. `numbers` are the exact ones, if any.

    A polynomial sees the drive at a few times only, so it must also meet the probes and the times that lie on its way.
    """

    def __init__(self, path: Path, schedule: Schedule, numbers: tuple[int, ...], times: Sequence[float]) -> None:
        self._schedule, self._numbers, self._path = schedule, numbers, path
        self._like, self._models = path.models[0], list(path.models)
        self._line = on_the_line(self._like, path.open_ends)
        self._known = [features_of(model, self._like)[0] for model in self._models]
        self._constant: Array | None = None
        self._pieces: list[tuple[float, float, Array]] = []
        probes, seen = [] if isinstance(schedule, Constant) else probes_of([path.time, *times]).tolist(), {}
        for time in probes:
            with contextlib.suppress(Exception):  # the path ends there, and keeps what came before
                seen[time] = features_of(schedule(time), self._like)
        self._seeds = {time: features for time, (features, _) in seen.items()}
        if len({key for seed in self._seeds.values() for key in seed} - self._known[0].keys()) > _MOST_MODELS:
            raise NotServed(_TOO_MANY)
        self._tabulate()
        while seen and (misses := self._fit(self._table.vectors[len(self._known) :])[1]).max() > EXACT:
            self._add(list(seen)[misses.argmax()])
        rows = self._fit(self._table.vectors[len(self._known) :])[0]
        self._rows = {time: np.append(row, flux) for row, (time, (_, flux)) in zip(rows, seen.items(), strict=True)}

    def _tabulate(self) -> None:
        self._table = Table([*self._known, *self._seeds.values()])
        self._changes = self._table.vectors[1 : len(self._known)] - self._table.vectors[0]
        self._inverse = np.linalg.pinv(self._changes, 1e-12)

    def _fit(self, vectors: Array) -> tuple[Array, Array]:
        """The weights of the models, and how much they miss."""
        changes = vectors - self._table.vectors[0]
        weights = changes @ self._inverse
        misses = np.linalg.norm(weights @ self._changes - changes, axis=1)
        return np.column_stack([1 - weights.sum(1), weights]), misses

    def _add(self, time: float) -> None:
        if len(self._models) == _MOST_MODELS:
            raise NotServed(_TOO_MANY)
        model = model_of(hamiltonian := self._schedule(time))
        _require_same_gas(self._line, model)
        if self._numbers:
            model.require_conservation()
        self._models.append(populated(in_window(model, w) if (w := self._like.window) else model, self._numbers))
        self._known.append(features_of(hamiltonian, self._like)[0])
        self._tabulate()

    def row(self, time: float) -> Array:
        if self._constant is not None:
            return self._constant
        features, flux = features_of(self._schedule(time), self._like)
        if not (self._table.knows(features) and (fit := self._fit(self._table.vector(features)[None]))[1] <= 3 * EXACT):
            self._add(time)
            fit = self._fit(self._table.vector(features)[None])
        row = np.append(fit[0], flux)
        self._constant = row if isinstance(self._schedule, Constant) else None
        return row

    def widened(self, rows: Array) -> Array:
        """With a weight for each model that has come since."""
        more = np.zeros((*rows.shape[:-1], len(self._models) + 1 - rows.shape[-1]))
        return np.concatenate([rows[..., :-1], more, rows[..., -1:]], -1)

    def _size(self, changes: Array) -> float:
        """Of the largest of some differences between rows."""
        sizes = np.linalg.norm(changes[:, 1:-1] @ self._changes, axis=1) + np.abs(changes[:, -1])
        return float(sizes.max(initial=0))

    def _trace(self, start: float, stop: float, inside: Array, shortest: float) -> None:
        """Halve a stretch until a polynomial fits, or it has closed in on a jump. Rows are known `inside` it."""
        inside = inside[(inside > min(start, stop)) & (inside < max(start, stop))]
        basis = chebyshev.chebvander(2 * (inside - start) / (stop - start) - 1, DEGREE)

        def misses(series: Array | None) -> float:
            known = np.reshape([self.widened(self._rows[t]) for t in inside.tolist()], (-1, len(self._models) + 1))
            return self._size(known - basis @ (np.linalg.lstsq(basis, known)[0] if series is None else series))

        if len(inside) <= DEGREE + 1 or misses(None) < 3 * EXACT:
            rows = [self.row(start + share * (stop - start)) for share in NODES.tolist()]
            series = _TO_SERIES @ (values := np.array([self.widened(row) for row in rows]))
            fits = self._size(series[-2:]) < EXACT and misses(series) < 3 * EXACT
            if len(self._pieces) > _MOST_SEGMENTS:
                raise InputError(
                    "the drive changes too often, or is not smooth anywhere; smooth it, or evolve in parts"
                )
            if fits or abs(stop - start) < shortest:
                constant = not fits or np.ptp(values, axis=0).max() < 1e-13
                return self._pieces.append(
                    (start, stop, np.eye(DEGREE + 1, 1) * values[DEGREE // 2] if constant else series)
                )
        self._trace(start, middle := (start + stop) / 2, inside, shortest)
        return self._trace(middle, stop, inside, shortest)

    def _stretch(self, start: float, times: list[float]) -> None:
        """Trace times that all lie ahead, or all behind. Where the user's function fails, those before stay."""
        try:
            for count, time in enumerate(times):  # noqa: B007
                self._rows[time] = self.row(time)
            count = len(times)
        finally:
            if count and (stop := times[count - 1]) != start:
                shortest = max(1e-8 * abs(stop - start), 1e-13 * abs(stop))
                self._trace(start, stop, np.array(list(self._rows)), shortest)

    def traced(self, times: Sequence[float]) -> tuple[Path, list[tuple[int, Array]], str]:
        """The longer path, each time's count of segments with its row, and the cause if not all were reached."""
        now, cause, every = self._path.time, "", np.array([self._path.time, *times])
        self._rows[now] = self.row(now)
        moves = np.flatnonzero(np.diff(every))
        turns = moves[1:][np.diff(np.sign(np.diff(every)[moves])) != 0]
        try:
            for first, last in itertools.pairwise([0, *turns.tolist(), len(times)]):
                self._stretch(float(every[first]), list(times[first:last]))
        except NotServed:
            raise
        except Exception as error:  # of the user's function: what came before must not be lost
            cause = explain(error)
        segments, series, marks = list(self._path.segments), list(self._path.series), []
        pieces = collections.deque(self._pieces)
        for target in times:
            while now != target and pieces:
                start, stop, whole = pieces[0]
                end = target if (target - now) * (stop - target) > 0 else pieces.popleft()[1]
                places = 2 * (now + NODES * (end - now) - start) / (stop - start) - 1
                series.append(_TO_SERIES @ chebyshev.chebvander(places, DEGREE) @ whole if whole[1:].any() else whole)
                segments.append(np.array([now, now := end]))
            if now != target:
                break
            marks.append((len(segments), self.widened(self._rows[target])))
        shaped = np.reshape([self.widened(each) for each in series], (-1, DEGREE + 1, len(self._models) + 1))
        path = attrs.evolve(
            self._path, models=tuple(self._models), segments=np.reshape(segments, (-1, 2)), series=shaped
        )
        return path.until(marks[-1][0] if marks else len(self._path.segments)), marks, cause


def _visits(now: float, times: list[float]) -> list[tuple[float, bool]]:
    """The times with the hidden ones among them. Those are uneven, so as not to fall on the nodes of an oscillation."""
    distances, steps = np.cumsum(np.abs(np.diff([now, now, *times]))), np.arange(COMPARISON.hidden)
    hidden = np.unique(np.append(steps + steps * 5**0.5 / 2 % 1, COMPARISON.hidden) / COMPARISON.hidden * distances[-1])
    visits = [(time, True) for time in np.interp(hidden, distances, [now, *times]).tolist()]
    visits += [(time, False) for time in times]
    return [visits[index] for index in np.argsort(np.r_[hidden, distances[1:]], kind="stable")]


def _widened(path: Path, later: list[Model], numbers: tuple[int, ...], mu: float) -> Path:
    """In a window that holds each of these gases, and the gas that overshoots it as far again."""
    first = path.models[0]
    if first.window is None:
        return path
    own, windows = np.array(first.window), []
    for model in dict.fromkeys(later):
        try:
            ordered = numbers and not refusal(model)
            held = gas_of(model, numbers).model if ordered else confined(model, sum(numbers) or None, mu)
        except InputError as error:
            raise NotServed(f"a span needs a trap at every time, and {error}") from None
        windows.append(np.array(held.window))
    if len(path.models) > 1 and all(own[0] <= each[0] and each[1] <= own[1] for each in windows):
        return path
    every = np.array([own, *windows, *(2 * each - own for each in windows)])
    margin = np.ptp(every) / 2 * bool(numbers and not refusal(first))
    start, stop = np.where(path.open_ends, [every.min() - margin, every.max() + margin], own).tolist()
    models = (in_window(on_the_line(model, path.open_ends), (start, stop)) for model in path.models)
    return attrs.evolve(path, models=tuple(models))


def extended(
    path: Path, known: list[Mark], schedule: Schedule, times: list[float], request: Request, *, widen: bool
) -> tuple[Path, list[Mark], str]:
    """The path and its marks, lengthened through these times, and the cause if the user's function ended it early."""
    first, later = on_the_line(path.models[0], path.open_ends), [model_of(schedule(path.time))]
    for time in [] if isinstance(schedule, Constant) else probes_of([path.time, *times], _WINDOWS).tolist():
        with contextlib.suppress(Exception):
            later.append(model_of(schedule(time)))
    for model in later:
        require_finite(model)
        _require_same_gas(first, model)
    path = _widened(path, later, request.numbers, request.chemical_potential) if widen else path
    tracer, visits = Tracer(path, schedule, request.numbers, times), _visits(path.time, times)
    path, reached, cause = tracer.traced([time for time, _ in visits])
    marks = [Mark(time, *own, hidden) for (time, hidden), own in zip(visits, reached, strict=False)]
    return path, [mark._replace(row=tracer.widened(mark.row)) for mark in known] + marks, cause
