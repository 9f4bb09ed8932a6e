"""A drive in numbers: H(t) = Σ w_k(t) H_k at the flux Ω(t), for a few models H_k and piecewise polynomials in time.

The user's function is called only while a path is made. Every span then walks the same path, and a file keeps it, so
that a later call can go on from its end with a span that suits the whole.
"""

from __future__ import annotations

import math

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from .._base.arrays import Array
from .._base.errors import InputError
from .._model.energy_zero import without_constant
from .._model.model import Model
from .._model.operators import Operator, terms_of
from .._model.sampling import Profile, Sampled
from .features import EXACT, Table, features_of

DEGREE = 12
INSIDE = 1e-9
"""The ends of a stretch of time are sampled this share of it further in, so that a jump there belongs to one side."""

NODES = np.clip((1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2, INSIDE, 1 - INSIDE)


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
        every = chebyshev.chebvander(2 * NODES[::2] - 1, DEGREE) @ self.series
        return np.vstack([self.first, *every])

    def model(self, row: Array) -> Model:
        """The sum of the models with the weights in a row, at the flux that ends it."""
        weighted = zip(self.models, row.tolist(), strict=False)
        parts = [(term, weight * c) for model, weight in weighted for term, c in terms_of(model.operator).items()]
        sizes = terms_of(Operator((term, abs(c)) for term, c in parts))
        terms = terms_of(Operator(parts)).items()
        kept = ((t, 1 if t.place in ("wall", "core") else c) for t, c in terms if abs(c) > 1e-11 * abs(sizes[t]))
        return attrs.evolve(self.models[0], operator=Operator(kept), flux=float(row[-1]))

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
        features = Table([features_of(each, each)[0] for each in self.models]).vectors
        places = rows[:, :-1] @ np.linalg.qr((features - features[0]).T)[1].T
        places = np.column_stack([places / max(np.linalg.norm(places, axis=1).max(), EXACT), flux * 2 * rows[:, -1]])
        chosen, distances = [0], np.linalg.norm(places - places[0], axis=1)
        reach = distances.max()
        while len(chosen) < most and distances.max() > max(0.3 * reach, EXACT):
            chosen.append(int(distances.argmax()))
            distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
        along = (places[chosen] - places[0]) @ (places[chosen[min(1, len(chosen) - 1)]] - places[0])
        return rows[chosen][np.argsort(along, kind="stable")]
