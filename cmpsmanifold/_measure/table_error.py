"""What the rows of a table leave open in the energy and the current, to first order in the state at hand."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.threads import solver_threads
from .._method.probe import Probe
from .._method.solution import Found
from .._method.status import Status
from .._model.model import Model
from .._model.operators import terms_of
from .._model.sampling import Doubt, Sampled

_ALIKE = 32  # the largest errors may all have one sign. The others, such as rounded digits, are independent
_POSITIONS, _DISTANCES = 48, 64  # at which the pairs are counted


def _pairs(probe: Probe, r: Array) -> Array:
    """The number of pairs per unit of the distance r. On the infinite line it is per unit length too."""
    model, some = probe.model, np.union1d(r[:: 1 + len(r) // _DISTANCES], r[-1])
    count, length = (1, 1.0) if model.infinite else (_POSITIONS, model.length)
    x, distances = np.meshgrid(model.start + length * (np.arange(count) + 0.5) / count, some)
    kinds = tuple(model.kinds)
    return np.interp(r, some, length * probe.two_body(x, x + distances, kinds, kinds).mean(1))


def _first_order(doubt: Doubt, felt: Array) -> float:
    """|∫ δV ⟨∂H/∂V(x)⟩ dx|, for what the gas has `felt` at the positions of the doubt."""
    sizes = np.sort(doubt.size * np.abs(felt))[::-1]
    return float(abs(doubt.signed @ felt) + sizes[:_ALIKE].sum() + np.linalg.norm(sizes[_ALIKE:]))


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


def with_tables(found: Found, allowed: Mapping[str, float], ground: Found | None = None) -> Found:
    """With the part "table" in its bars, and not converged if that takes a bar past what is `allowed` for it.

    The gap of a level counts that part of the `ground` level too.
    """
    model, errors = found.solution.model, dict[str, float]()
    if not math.isfinite(found.error("energy")):
        return found
    for term, coefficient in terms_of(model.operator).items():
        function = term.force or term.profile
        for doubt in function.doubts if isinstance(function, Sampled) else ():
            with solver_threads():
                probe = found.solution.probe()
                felt = _pairs(probe, doubt.x) if term.force else probe.local(((term.bra, term.ket, 1),), doubt.x)
            errors[doubt.table] = errors.get(doubt.table, 0.0) + abs(coefficient) * _first_order(doubt, felt)
    if not errors:
        return found
    energy = sum(errors.values())
    own = {"energy": energy, "gap": energy + ground.errors["energy"].get("table", 0.0) if ground else 0.0}
    current = _current_error(model, energy, found.current, found.particles)
    parts = {name: bar | {"table": own.get(name, current)} for name, bar in found.errors.items()}
    finished = attrs.evolve(found, errors=parts)
    for name, most in allowed.items():
        part = parts[name]["table"]
        is_broken = part > most or found.error(name) <= most < finished.error(name)
        if is_broken and found.status in (Status.CONVERGED, Status.TOLERANCE_NOT_MET):
            cause = (
                f"the rows of {max(errors, key=errors.__getitem__)} leave the {name} open by {part:.2g}, "
                "which no bond_dim mends; give more rows, most of all at steps and kinks, or more digits"
            )
            return attrs.evolve(finished, status=Status.TOLERANCE_NOT_MET, cause=cause)
    return finished


def levels_with_tables(levels: Sequence[Found], allowed: Array) -> list[Found]:
    """`allowed` holds the bar that each gap may have."""
    ground = with_tables(levels[0], {})
    return [ground, *(with_tables(each, {"gap": most}, ground) for each, most in zip(levels[1:], allowed, strict=True))]
