"""Hamiltonians as vectors of numbers, which tell how a drive changes and cost far less than models."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._model.model import Model, _with_species
from .._model.operators import terms_of

EXACT = 1e-6
"""The share of a term's change to which a drive is followed."""

_POSITIONS = 1024
_LEAST_CHANGE, _ROUNDING = 0.03, 1e-6  # a change counts as at least these shares of a term's range and of its size

Features = dict[object, Array]


def features_of(hamiltonian: Any, like: Model) -> tuple[Features, float]:
    """Each kind of term at fixed positions, and the flux."""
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


class Table:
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
