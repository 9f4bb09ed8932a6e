"""The error bars of levels, from how they changed on the way up in D."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._model.model import Model
from .._model.momenta import suspects
from .._optimise.status import Status
from .level_decay import Decay, remaining
from .level_space import Shell, Space

_DECAY, _PLATEAU = Decay(3.5, 4.0, 5.0), 6.0  # powers of D; levels converge more unevenly than a ground state
_MIXTURE = Decay(2.5, 3.0, 4.0)  # its species share D
_MARGIN = 1.3  # on the distance to a missing winding, whose energy rests on a rough current
_CRAWLING_PAST = 16  # a D so large serves a narrow first gap, and leaves the higher levels on a plateau
_SHARED = 0.1  # of the levels' own errors: what is taken not to cancel in a gap, however steady that looks
_TRADED = 0.3  # of the mean error of the levels: the least of each
_HIDDEN = 12.0  # times its accuracy: what a stage that stopped on a plateau may hide
_UNRESOLVED, _DEGENERATE = 0.01, 0.1  # of the levels' spacing


class Budget(NamedTuple):
    """The named parts of each bar, with an entry for each level. The first of `gaps` is zero."""

    energies: dict[str, Array]
    gaps: dict[str, Array]
    currents: dict[str, Array]
    species: list[dict[str, Array]]
    """Those of each species' current, in a mixture."""


def total(parts: dict[str, Array]) -> Array:
    return np.sum(list(parts.values()), axis=0)


def winding_energy(model: Model, particles: float) -> float:
    """u = 4π²κN/L². The gas has the energy u (w − Ω)² when it winds w times around a uniform ring."""
    return 4 * math.pi**2 * model.kinetic * max(particles, 1.0) / model.length**2


def other_winding(shell: Shell, kinds: list[int]) -> float:
    """How far ⟨H⟩ rises if each particle of some species gains a quantum of momentum, against their ground current."""
    if shell.model.has_wall or not shell.model.conserves_number:
        return math.inf
    full = shell.quanta[kinds] @ np.maximum(shell.numbers[kinds], 1.0)
    return float(math.pi * (full - 2 * abs(shell.species_currents[kinds, 0, 0].sum())))


def circulates(shell: Shell, kinds: list[int]) -> bool:
    """Whether they carry most of the current of a uniform ring in the ground state, so that windings are levels."""
    fluxes = shell.model.fluxes[kinds]
    full = abs(shell.quanta[kinds] * np.maximum(shell.numbers[kinds], 1.0) @ (fluxes - np.round(fluxes)))
    return shell.model.is_uniform or bool(abs(shell.species_currents[kinds, 0, 0].sum()) > 0.7 * full > 0)


def holds_other_winding(shell: Shell, kinds: list[int], height: float = math.inf) -> bool:
    """Whether some mixture of the levels up to a height has over half of that winding's momentum."""
    momentum, low = shell.momentum, shell.heights <= height
    reach = np.abs(np.linalg.eigvalsh(momentum[np.ix_(low, low)]) - momentum[0, 0].real).max()
    return bool(reach > max(shell.numbers[kinds].sum(), 1.0) / 2)


def still_left(dims: Sequence[int], values: Sequence[float], decay: Decay = _DECAY) -> float:
    """The error of the last value. A rung may be a plateau, so what the one before must have left counts too."""
    falls = np.abs(np.diff(values)).tolist()
    left = remaining(dims, falls, decay)
    return left if len(falls) < 2 else max(left, falls[-2] / ((dims[-2] / dims[-3]) ** _PLATEAU - 1) - falls[-1])


def _left(dims: Sequence[int], rows: Sequence[Array], decay: Decay) -> Array:
    """What remains of the error of each column. A level that an earlier rung lacks has a shorter history."""
    left = []
    for index in range(len(rows[-1])):
        known = [(D, row[index]) for D, row in zip(dims, rows, strict=True) if index < len(row)]
        left.append(still_left([D for D, _ in known], [value for _, value in known], decay))
    return np.array(left)


def _skipped(shell: Shell, count: int, covered: Array) -> Array:
    """By how much more than its bar each level would fall, if the other winding were missing below it.

    A uniform mixture must also show each total momentum that its ground state may have.
    """
    energies, model, skipped = shell.energies, shell.model, np.zeros_like(shell.energies)
    for kinds in [[kind] for kind in model.kinds] + [list(model.kinds)] * model.is_mixture:
        if circulates(shell, kinds) and not holds_other_winding(shell, kinds, _MARGIN * shell.heights[count - 1]):
            missing = np.maximum(energies[0] + other_winding(shell, kinds), np.append(-np.inf, energies[:-1]))
            skipped = np.maximum(_MARGIN * (energies - missing) - covered, skipped)
    if model.is_mixture and model.is_uniform:
        held = np.linalg.eigvalsh(shell.momentum)
        for sector in (found := suspects(model, tuple(shell.numbers))):
            if np.abs(held + sector.splits @ shell.numbers).min() > 0.5:
                missing = np.append(energies[0] - max(sector.below(found[0]), 0.0), energies[:-1])
                skipped = np.maximum(energies - missing - covered, skipped)
    return skipped


def budget(spaces: Sequence[Space], index: int, count: int, wave_number: float) -> Budget:
    """The bars of the last space, for the `count` lowest levels of its shell `index`."""
    top, dims, shells = spaces[-1], [space.bond_dim for space in spaces], [space.shells[index] for space in spaces]
    shell, width = shells[-1], top.epsilon * wave_number
    decay = _MIXTURE if shell.model.is_mixture else _DECAY
    own = _left(dims, [shell.energies for shell in shells], decay)
    # The optimiser trades one level against another, so none is sure to be much better than the rest.
    own = np.maximum(own, max(_TRADED * own[:count].mean(), _HIDDEN * top.accuracy))
    # Each level lies above its exact value, so a gap errs by less than the worse of its two.
    worse = np.maximum(own, own[0])
    gaps = np.clip(_left(dims, [shell.heights for shell in shells], decay), _SHARED * worse, worse)
    if top.bond_dim > _CRAWLING_PAST:
        own[2:], gaps[2:] = 2 * own[2:], 2 * gaps[2:]
    unfinished = 1 if top.status is Status.CONVERGED else 10
    optimiser = 2 * unfinished * top.residual + 0.3 * top.ensemble.tether * shell.cancellations
    energy = {
        "bond_dim": own,
        "epsilon": 1.5 * width * np.abs(shell.corrections),
        "optimiser": optimiser + 1e-12 * np.abs(shell.energies),
        "skipped": _skipped(shell, count, own),
    }
    gap = {
        "bond_dim": gaps,
        "epsilon": width * (2 * np.abs(shell.corrections - shell.corrections[0]) + 0.2 * abs(shell.corrections[0])),
        "optimiser": energy["optimiser"],
        "skipped": _skipped(shell, count, gaps),
    }
    if shell.state.envelope is not None:
        energy["grid"] = gap["grid"] = np.full(len(own), top.grid_error)
    gap = {name: np.append(0.0, part[1:]) for name, part in gap.items()}

    # Levels that are closer than their errors may be mixed in any way.
    errors = np.minimum(total(gap), 1e300)
    errors[count:] = errors[count - 1]
    doubt = np.maximum.outer(errors, errors)
    distance = np.abs(np.subtract.outer(shell.energies, shell.energies))
    angle = doubt / np.maximum(np.maximum(distance, doubt), 1e-300) * (1 - np.eye(len(own)))
    swapped = (distance < doubt) & (distance > 1e-5 * shell.heights[-1])  # an exact degeneracy has no order

    def current(matrices: list[Array]) -> dict[str, Array]:
        values = [matrix.diagonal().real for matrix in matrices]
        sizes = np.abs(matrices[-1]) + swapped * np.abs(np.subtract.outer(values[-1], values[-1]))
        return {
            "bond_dim": _left(dims, values, decay),
            "epsilon": 3 * width * np.abs(values[-1]),
            "mixing": (sizes * angle).max(1),
        }

    bars = [energy, gap, current([each.current for each in shells])]
    if shell.model.is_mixture:
        bars += [current([each.species_currents[kind] for each in shells]) for kind in shell.model.kinds]
    energy, gap, whole, *species = ({name: part[:count] for name, part in parts.items()} for parts in bars)
    return Budget(energy, gap, whole, species)


def allowed_errors(shell: Shell, tolerances: Array) -> Array:
    """What the `tolerances` allow each gap. One too small to resolve counts as a share of the levels' spacing."""
    heights = shell.heights[1 : len(tolerances) + 1]
    spacing = float(np.diff(shell.energies[: len(tolerances) + 3]).max())
    least = _UNRESOLVED * spacing
    if shell.model.is_uniform:
        heights = np.where(heights < least, _DEGENERATE * spacing, heights)
    return tolerances * np.maximum(heights, least)
