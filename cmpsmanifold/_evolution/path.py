"""A drive in numbers: H(t) = Σ w_k(t) H_k at the flux Ω(t), for a few models H_k and piecewise polynomials in time.

The user's function is called only while a path is made. Every span then walks the same path, and a file keeps it, so
that a later call can go on from its end with a span that suits the whole.
"""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from .._base.arrays import Array
from .._base.errors import InputError
from .._model.energy_zero import without_constant
from .._model.model import Model, _with_species, model_of, populated
from .._model.normal_form import require_counted
from .._model.operators import Operator, terms_of
from .._model.sampling import Profile, Sampled
from .._model.trap import in_window
from .._plugins.hooks import explain
from .magnus import INSIDE
from .schedule import Constant, Schedule
from .survey import probes_of

DEGREE = 12
_POSITIONS, _MOST_MODELS, _MOST_SEGMENTS = 1024, 48, 200_000
_EXACT = 1e-6  # of a term's change
_LEAST_CHANGE, _ROUNDING = 0.03, 1e-6  # a change counts as at least these shares of a term's range and of its size
_NODES = np.clip((1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2, INSIDE, 1 - INSIDE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, DEGREE))
_TOO_MANY = (
    f"the drive takes more than {_MOST_MODELS} different shapes, as a moving point barrier or a narrow moving peak "
    "does; widen what moves, or shorten its way"
)

Features = dict[object, Array]


class NotServed(InputError):
    """No span can follow this gas or this change."""


@attrs.frozen
class _Continued:
    """A sampled profile past its ends. A parabola goes on as it is, and all else towards `upward`, to hold the gas."""

    known: Sampled
    upward: float

    def __call__(self, x: Array) -> Array:
        start, stop = self.known.breaks[[0, -1]]
        values, step = self.known(np.clip(x, start, stop)), (stop - start) / 64
        height = np.ptp(self.known(np.linspace(start, stop, 65)))
        for end, sign in (start, -1), (stop, 1):
            inner = self.known(end - sign * step * np.arange(4))
            slope, bend, rest = (np.diff(inner[::-1], order)[-1] for order in (1, 2, 3))
            if abs(rest) > 1e-9 * height + 1e-14 * abs(inner[0]):
                slope, bend = (self.upward * max(self.upward * each, height / 64**2) for each in (slope, bend))
            past = np.maximum(sign * (x - end), 0) / step
            values = values + slope * past + bend * past * (past + 1) / 2 * (abs(bend) > 1e-9 * height)
        return values

    def on(self, start: float, stop: float, periodic: bool) -> tuple[Profile, Array]:
        return self, np.zeros(0)


def on_the_line(model: Model, open_ends: tuple[bool, bool]) -> Model:
    """A trap without its window. An end that is not open has a wall."""
    if model.window is None:
        return model
    terms = []
    for term, c in terms_of(model.operator).items():
        if term.place == "wall" and term.at == model.start:
            terms += [(term._replace(at=x), c) for x, free in zip(model.window, open_ends, strict=True) if not free]
        elif isinstance(term.profile, Sampled):
            terms.append((term._replace(profile=_Continued(term.profile, np.sign(c.real))), c))
        else:
            terms.append((term, c))
    return Model(Operator(terms), math.inf, species=model.species)


def combined(models: Sequence[Model], row: Array) -> Model:
    """The sum of the models with the weights in a row, at the flux that ends it."""
    parts = [(t, w * c) for m, w in zip(models, row.tolist(), strict=False) for t, c in terms_of(m.operator).items()]
    sizes = terms_of(Operator((term, abs(c)) for term, c in parts))
    terms = terms_of(Operator(parts)).items()
    kept = ((t, 1 if t.place in ("wall", "core") else c) for t, c in terms if abs(c) > 1e-11 * abs(sizes[t]))
    return attrs.evolve(models[0], operator=Operator(kept), flux=float(row[-1]))


@attrs.frozen(eq=False)
class Path:
    """The first of the `models` is the start's. A *row* holds a weight for each, and then the flux.

    `segments` has the two times of each stretch, in the order of travel, and `series` the Chebyshev series of its rows.
    `open_ends` tells which ends of a trap's window are no walls of the Hamiltonian. It starts at the time `begin`.
    """

    models: tuple[Model, ...]
    open_ends: tuple[bool, bool]
    segments: Array = attrs.Factory(lambda: np.zeros((0, 2)))
    series: Array = attrs.Factory(lambda: np.zeros((0, DEGREE + 1, 2)))
    begin: float = 0.0

    @property
    def time(self) -> float:
        return float(self.segments[-1, 1]) if len(self.segments) else self.begin

    @property
    def duration(self) -> float:
        return float(np.abs(np.diff(self.segments)).sum())

    @property
    def is_quench(self) -> bool:
        """Whether the Hamiltonian stays as it is from the start on."""
        return not len(self.series) or bool(np.ptp(self.rows[1:], axis=0).max() < 1e-12)

    @property
    def first(self) -> Array:
        return np.r_[1, np.zeros(len(self.models) - 1), self.models[0].flux]

    @property
    def rows(self) -> Array:
        """The start's, and then some from all over the path."""
        every = chebyshev.chebvander(2 * _NODES[::2] - 1, DEGREE) @ self.series
        return np.vstack([self.first, *every])

    def model(self, row: Array) -> Model:
        return combined(self.models, row)

    def from_zero(self, numbers: tuple[int, ...]) -> tuple[Path, Array]:
        """Without a large constant in any potential, which would drown all else, and the energy that each one lost."""
        if not numbers:
            return self, np.zeros(len(self.models))
        models, constants = zip(*(without_constant(model, numbers) for model in self.models), strict=True)
        return attrs.evolve(self, models=models), sum(numbers) * np.array(constants)

    def until(self, count: int) -> Path:
        return attrs.evolve(self, segments=self.segments[:count], series=self.series[:count])

    def landmarks(self, most: int, *, flux: bool) -> Array:
        """Rows that lie far apart, from the start's on."""
        rows = self.rows
        features = _Table([_features(each, each)[0] for each in self.models]).vectors
        places = rows[:, :-1] @ np.linalg.qr((features - features[0]).T)[1].T
        places = np.column_stack([places / max(np.linalg.norm(places, axis=1).max(), _EXACT), flux * 2 * rows[:, -1]])
        chosen, distances = [0], np.linalg.norm(places - places[0], axis=1)
        reach = distances.max()
        while len(chosen) < most and distances.max() > max(0.3 * reach, _EXACT):
            chosen.append(int(distances.argmax()))
            distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
        along = (places[chosen] - places[0]) @ (places[chosen[min(1, len(chosen) - 1)]] - places[0])
        return rows[chosen][np.argsort(along, kind="stable")]


def _features(hamiltonian: Any, like: Model) -> tuple[Features, float]:
    """Each kind of term at fixed positions, and the flux. They cost far less than a model."""
    operator, flux = hamiltonian.terms(), float(getattr(hamiltonian, "flux", 0.0))
    if not isinstance(hamiltonian, Model):
        operator, flux, _ = _with_species(operator, flux, type(hamiltonian).__name__)
        flux = 0.0 if like.window else flux + (0.0 if like.is_mixture else like.twists[0])
    shares, trapped = (np.arange(_POSITIONS) + 0.5) / _POSITIONS, like.window and hamiltonian.length == math.inf
    features: Features = {"length": np.array([like.length if trapped else hamiltonian.length])}
    for term, c in terms_of(operator).items():
        place = (term.at - like.start) / like.length
        if term.is_point and like.window and not 0 < place < 1:
            continue
        x = np.array([term.at]) if term.is_point else like.start + like.length * shares
        values = term.force(like.reach * shares**2) if term.force else term.profile(x) if term.profile else np.ones(1)
        for name, part in ("real", c.real), ("imaginary", c.imag):
            if part:
                key = name, term.place, term.bra, term.ket, round(place % 1, 11) % 1 if term.is_point else 0
                features[key] = features.get(key, 0) + part * values
    return features, flux


class _Table:
    """Features as vectors, with each kind of term in units of its change among the given ones."""

    def __init__(self, given: Sequence[Features]) -> None:
        self._units = {}
        for key in {key: None for each in given for key in each}:
            like = max((each[key] for each in given if key in each), key=len)
            values = np.array([each.get(key, 0) + 0 * like for each in given])
            least = _LEAST_CHANGE * np.ptp(values, axis=1).max() + _ROUNDING * np.abs(values).max()
            size = max(np.abs(values - values[0]).max(), least, 1e-300)
            self._units[key] = np.full(len(like), size * len(like) ** 0.5)
        self.vectors = np.array([self.vector(each) for each in given])

    def knows(self, features: Features) -> bool:
        return all(len(values) <= len(self._units.get(key, ())) for key, values in features.items())

    def vector(self, features: Features) -> Array:
        return np.concatenate([features.get(key, 0) / unit for key, unit in self._units.items()])


def _walls(model: Model) -> set[float]:
    return {term.at for term in terms_of(model.operator) if term.place == "wall"}


def require_same_gas(first: Model, model: Model) -> None:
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
        self._known = [_features(model, self._like)[0] for model in self._models]
        self._constant: Array | None = None
        self._pieces: list[tuple[float, float, Array]] = []
        probes, seen = [] if isinstance(schedule, Constant) else probes_of([path.time, *times]).tolist(), {}
        for time in probes:
            with contextlib.suppress(Exception):  # the path ends there, and keeps what came before
                seen[time] = _features(schedule(time), self._like)
        self._seeds = {time: features for time, (features, _) in seen.items()}
        if len({key for seed in self._seeds.values() for key in seed} - self._known[0].keys()) > _MOST_MODELS:
            raise NotServed(_TOO_MANY)
        self._tabulate()
        while seen and (misses := self._fit(self._table.vectors[len(self._known) :])[1]).max() > _EXACT:
            self._add(list(seen)[misses.argmax()])
        rows = self._fit(self._table.vectors[len(self._known) :])[0]
        self._rows = {time: np.append(row, flux) for row, (time, (_, flux)) in zip(rows, seen.items(), strict=True)}

    def _tabulate(self) -> None:
        self._table = _Table([*self._known, *self._seeds.values()])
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
        require_same_gas(self._line, model)
        if self._numbers:
            model.require_conservation()
        self._models.append(populated(in_window(model, w) if (w := self._like.window) else model, self._numbers))
        self._known.append(_features(hamiltonian, self._like)[0])
        self._tabulate()

    def row(self, time: float) -> Array:
        if self._constant is not None:
            return self._constant
        features, flux = _features(self._schedule(time), self._like)
        if not (
            self._table.knows(features) and (fit := self._fit(self._table.vector(features)[None]))[1] <= 3 * _EXACT
        ):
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

        if len(inside) <= DEGREE + 1 or misses(None) < 3 * _EXACT:
            rows = [self.row(start + share * (stop - start)) for share in _NODES.tolist()]
            series = _TO_SERIES @ (values := np.array([self.widened(row) for row in rows]))
            fits = self._size(series[-2:]) < _EXACT and misses(series) < 3 * _EXACT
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
                places = 2 * (now + _NODES * (end - now) - start) / (stop - start) - 1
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
