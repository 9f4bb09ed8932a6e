"""The amplitude of the persistent current. The search counts the flux by its distance δ from the windings' crossing."""

from __future__ import annotations

import copy
import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.errors import InputError, quietly, warn_unconverged
from .._base.interrupts import interruptible
from .._method.settings import ARGUMENTS
from .._method.status import Status
from .._model.model import Hamiltonian, model_of, populated
from .._model.normal_form import traits_of
from .._model.operators import Operator
from .._span.solve import along_a_curve
from .ground_state import ground_state
from .result import Result

_ARGUMENTS = (*ARGUMENTS, "initial", "callback", "checkpoint")
_MOST_SOLVES = 16
_RESOLUTION = 2e-3  # of the amplitude


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Amplitude:
    """The largest |I| over the flux, for the whole gas and not per particle.

    It is reached at `flux`. `error` is absolute, and covers both the solver and the search. `results` are the ground
    states that were solved, in the order of their `fluxes`.
    """

    value: float
    error: float
    flux: float
    converged: bool
    fluxes: tuple[float, ...]
    results: tuple[Result, ...]

    def __repr__(self) -> str:
        return (
            f"Amplitude(value={self.value:.6g} ± {self.error:.2g}, flux={self.flux:.4g}, "
            f"solves={len(self.results)}, converged={self.converged})"
        )


@attrs.frozen
class Threaded:
    """A Hamiltonian whose flux stands in its terms alone, with more threaded through it."""

    flux: float
    _hamiltonian: Hamiltonian = attrs.field(repr=False)

    @property
    def length(self) -> float:
        return self._hamiltonian.length

    def terms(self) -> Operator:
        return self._hamiltonian.terms()


def _with_flux(hamiltonian: Any, whole: float, in_terms: float) -> Hamiltonian:
    flux = whole - in_terms
    if in_terms and not hasattr(hamiltonian, "flux"):
        return Threaded(flux, hamiltonian)
    try:
        if attrs.has(type(hamiltonian)):
            changed = attrs.evolve(hamiltonian, flux=flux)
        elif dataclasses.is_dataclass(hamiltonian) and not isinstance(hamiltonian, type):
            changed = dataclasses.replace(hamiltonian, flux=flux)
        else:
            changed = copy.copy(hamiltonian)
            changed.flux = flux
    except (AttributeError, TypeError):
        changed = None
    if not hasattr(hamiltonian, "flux") or getattr(changed, "flux", None) != flux:
        raise InputError(
            f"{type(hamiltonian).__name__} has no flux that can be set, so its current has no amplitude; "
            "give it a field named flux"
        )
    return changed


def _ground_state(hamiltonian: Hamiltonian, nearest: Result | None, arguments: dict[str, Any]) -> Result:
    """Start from the nearest flux. A gas without a parent searches again, and afresh if that misses a minimum."""
    with along_a_curve(), quietly():  # said once, for the whole search
        if nearest is not None:
            result = ground_state(hamiltonian, **{**arguments, "initial": nearest})
            if result.status not in (Status.STALLED, Status.FAILED):
                return result
        return ground_state(hamiltonian, **arguments)


def _advise(distances: Array, values: Array) -> tuple[float, float]:
    """How far the maximum may lie above the best point, and the distance to solve next.

    |I| is concave, and at least zero at both ends. So each chord bounds it from above outside the chord's own ends.
    The peak of a low barrier is narrow in δ = ½ − Ω, but every peak is broad in ln δ.
    """
    x, y = np.concatenate([[0.0], distances, [0.5]]), np.pad(values, 1)
    slopes, best = np.diff(y) / np.diff(x), int(values.argmax()) + 1

    def beside(left: int) -> tuple[float, float]:
        at = np.linspace(x[left], x[left + 1], 1001)
        chords = [
            y[end] + slopes[k] * (at - x[end])
            for k, end in ((left - 1, left), (left + 1, left + 1))
            if 0 <= k < len(slopes)
        ]
        gain = max(float(np.min(chords, axis=0).max() - y[best]), 0.0)
        return gain, math.sqrt(x[left] * x[left + 1]) if left else x[1] / 6

    return max(beside(best - 1), beside(best))


@interruptible()
def current_amplitude(hamiltonian: Hamiltonian, **arguments: Any) -> Amplitude:
    """The amplitude α of the persistent current: the largest |I| for Ω from 0 to ½.

    The arguments are those of `ground_state`. The Hamiltonian's own flux is ignored, in its terms too. The search
    takes |I| to be concave around one maximum. Each solve starts from the nearest one before, and so shares its parent.
    """
    model = model_of(hamiltonian)
    if model.infinite:
        raise InputError("the infinite line has no persistent current; give a Hamiltonian with a finite length")
    if model.is_mixture:
        raise InputError(
            "current_amplitude takes one species, since a mixture's current can have many maxima; sweep over the flux"
        )
    if model.length == math.inf:
        raise InputError("a trap is no ring, so it has no persistent current; give a Hamiltonian with a finite length")
    traits = traits_of(model, boost=False)
    for name in arguments:
        if name not in _ARGUMENTS:
            raise checks.unknown("argument", name, _ARGUMENTS)
    particles = arguments.get("particles")
    number = sum(particles.values()) if isinstance(particles, Mapping) else particles
    twist = float(populated(model, (int(number),)).twists[0]) if isinstance(number, numbers.Integral) else 0.0

    def flux_at(distance: float) -> float:
        """An even number of fermions has its windings cross at Ω = 0."""
        return float(distance if twist else 0.5 - distance)

    # Behind a wall the flux does nothing. Without a barrier, |I| rises up to a jump at the crossing.
    jumps = traits.uniform and traits.conserves_number
    planned, gain, found = [0.25] if traits.walled else [0.3, 0.1] if jumps else [0.15], 0.0, True
    solved: dict[float, Result] = {}
    while planned:
        distance = planned.pop(0)
        nearest = solved[min(solved, key=lambda known: abs(math.log(known / distance)))] if solved else None
        solved[distance] = _ground_state(_with_flux(hamiltonian, flux_at(distance), -traits.split), nearest, arguments)
        distances, values, errors = np.array(sorted((d, abs(r.current), r.current_error) for d, r in solved.items())).T
        if solved[distance].status is Status.INTERRUPTED:
            planned, gain, found = [], math.inf, False
        elif not (traits.walled or jumps):
            gain, distance = _advise(distances, values)
            noise = errors[values.argmax()] if len(values) > 2 else 0.0
            found = bool(gain <= max(_RESOLUTION * values.max(), noise / 4 if np.isfinite(noise) else 0))
            planned = [] if found or len(solved) >= _MOST_SOLVES else [distance]

    if jumps and found:  # continue |I| to the crossing, and take its curvature as an error
        (near, far), peak = values, 0.0
        value = near * 0.5 / 0.4
        error = errors[0] * 0.5 / 0.4 + abs(near + (near - far) / 2 - value)
    else:  # any point whose error bar reaches higher than the best one's could be the true maximum
        value, peak = values.max(), distances[values.argmax()]
        error = (values + errors).max() - value + gain
    fluxes, results = zip(*((flux_at(d), solved[d]) for d in sorted(solved, key=flux_at)), strict=True)
    problems = [
        f"at flux {flux:.4g}, {result.status.explanation}"
        for flux, result in zip(fluxes, results, strict=True)
        if not result.converged
    ] or ([] if found else ["the currents are too rough to place the maximum; raise bond_dim"])
    if problems:
        warn_unconverged(f"the amplitude has not converged: {problems[0]}")
    return Amplitude(
        value=float(value),
        error=float(error),
        flux=flux_at(peak),
        converged=not problems,
        fluxes=fluxes,
        results=results,
    )
