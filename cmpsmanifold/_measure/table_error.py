"""What the rows of a table leave open in the energy and the current, to first order in the state at hand."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._model.model import Model
from .._model.operators import Factor, Operator, Term, terms_of
from .._model.sampling import Sampled
from .observables import Observables

_ALIKE = 32  # the largest errors may all have one sign. The others, such as rounded digits, are independent
_POSITIONS, _DISTANCES = 48, 64  # at which the pairs are counted


class TableError(NamedTuple):
    """Absolute errors, and the name of the table that has the largest share in them."""

    energy: float
    current: float
    table: str


def _pairs(result: Observables, model: Model, r: Array) -> Array:
    """The number of pairs per unit of the distance r. On the infinite line it is per unit length too."""
    some = np.union1d(r[:: 1 + len(r) // _DISTANCES], r[-1])
    if model.infinite:
        return np.interp(r, some, result.g2(0.0, some, normalised=False))
    x = model.start + model.length * (np.arange(_POSITIONS)[:, None] + 0.5) / _POSITIONS
    return np.interp(r, some, result.g2(x, x + some, normalised=False).mean(0) * model.length)


def _density(result: Observables, model: Model, term: Term, x: Array) -> Array:
    """Of the fields that a profile multiplies."""

    def named(factor: Factor) -> Factor:
        return factor._replace(species=tuple(model.species[kind] for kind in factor.kinds if model.is_mixture))

    return result.expectation(Operator([(Term("", named(term.bra), named(term.ket)), 1)]), x)


def _current_error(model: Model, error: float, current: float, particles: float) -> float:
    """I = −(1/2π) ∂E/∂Ω, and the error may change by its own size over a distance 1/π in Ω, or faster near half flux.

    There, at a distance d, two windings with the currents ±I₀ mix through a gap g, and |δI| ≤ (I/I₀)² δg/(2πd).
    """
    if model.has_wall or model.infinite or (model.is_real and not (model.fluxes % 1).any()):
        return 0.0
    distance = np.abs(model.fluxes % 1 - 0.5).min()
    free = 2 * math.pi * model.kinetic * particles / model.length**2
    steep = (current / free) ** 2 * error / (2 * math.pi * distance) if distance and free else 0.0
    return float(max(error / 2, min(steep, 2 * abs(current))))


def table_error(result: Observables, model: Model, current: float, particles: float) -> TableError | None:
    """δE = ∫ δV ⟨∂H/∂V(x)⟩ dx, summed over the tables of the model, if it has any."""
    errors: dict[str, float] = {}
    for term, coefficient in terms_of(model.operator).items():
        function = term.force or term.profile
        for doubt in function.doubts if isinstance(function, Sampled) else ():
            felt = _pairs(result, model, doubt.x) if term.force else _density(result, model, term, doubt.x)
            sizes = np.sort(doubt.size * np.abs(felt))[::-1]
            error = abs(doubt.signed @ felt) + sizes[:_ALIKE].sum() + np.linalg.norm(sizes[_ALIKE:])
            errors[doubt.table] = errors.get(doubt.table, 0.0) + float(abs(coefficient) * error)
    if not errors:
        return None
    energy = sum(errors.values())
    return TableError(energy, _current_error(model, energy, current, particles), max(errors, key=errors.__getitem__))
