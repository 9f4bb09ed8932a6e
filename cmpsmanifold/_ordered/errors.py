"""The parts of the error bars of a stage's energies."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.panels import evaluated
from .._method.error_model import Powers, remaining, tail
from .forces import core_error, expansion
from .gas import Gas
from .landscape import Landscape
from .passes import Findings
from .probe import OrderedProbe
from .sides import matrix_element
from .stage import Stage

_SLOWEST_PASSES, _SLOWEST_DEGREES = 0.9, 0.6  # the largest ratios of two gains that count
_POWERS = Powers(steady=1)  # the size is chosen so that the power stays what it was
_CORE = 0.04  # of half a spacing: no rank follows a force within this distance
_ROUNDING = 1e-13  # of an energy


class Relaxed(NamedTuple):
    """One chain after the passes of a stage: its energy, the last findings, and how the passes went.

    All passes `gained` so much, and the last had this `gain`. They are `strained` if they needed a large ridge.
    """

    energy: float
    gained: float
    gain: float
    remainder: float
    findings: Findings
    settled: bool
    strained: bool


def passes_error(last: float, before: float) -> float:
    """From the last two gains. The quick modes die first, so the rest is slower than these two show."""
    return max(last, 2 * float(tail(last, before, _SLOWEST_PASSES)))


def mesh_errors(findings: Findings, missed: Array) -> Array:
    """For each element, what higher degrees would gain: by the series of the last two, or as it was probed."""
    before, last = findings.degree_gains.T[-2:]
    return np.maximum(tail(last, before, _SLOWEST_DEGREES), missed)


def rank_errors(stages: Sequence[Stage], gained: Array, landscape: Landscape) -> Array:
    """For each level of the last stage. A spare level that the others lack has only what its chains `gained`.

    The error falls about exponentially in √rank, and so as a power of the size 3^√rank. Rank 1 is only a start, and
    counts only where the last rank has no other below it. A quick fall may be followed by a slow one, so the last step
    also counts alone, as one doubling of the size. It counts as no less than the two steps before it foretell.

    A step that went up shows no rate, and nor does the first step of a cluster, which starts too well. Such a step
    keeps half the step before.
    """
    errors, first = gained.copy(), len(stages) > 2
    sizes = [3 ** math.sqrt(stage.rank) for stage in stages[first:]]
    for level, energies in enumerate(zip(*(stage.energies for stage in stages), strict=False)):
        heights = np.subtract(energies, energies[-1])
        heights[:-1] += np.maximum(gained[level] - np.abs(heights[-2:-1]), 0)  # a sum with mirror images hides gains
        *earlier, step = np.abs(np.diff(heights)) if len(stages) > 1 else (math.inf,)
        if len(earlier) > 1:
            step = max(step, earlier[-1] ** 2 / max(*earlier[-2:], 1e-300))
        errors[level] = max(remaining(sizes, heights[first:], _POWERS), remaining((1, 2), (min(step, 1e300), 0)))
    if len(stages) > 2:
        rose = stages[-1].energies[0] > stages[-2].energies[0] and not stages[-1].link
        if rose or (landscape.clumps and len(stages) == 3):
            errors[0] = max(errors[0], abs(stages[-2].energies[0] - stages[-3].energies[0]) / 2)
    return errors


def chain_errors(
    relaxed: Sequence[Relaxed], finer: Array, landscape: Landscape, resonance: float, missed: Array
) -> dict[str, Array]:
    """The parts that the passes measure, for each chain. `finer` holds their energies by a finer quadrature."""
    parts = {
        "passes": [one.remainder for one in relaxed],
        "mesh": [mesh_errors(one.findings, missed).sum() for one in relaxed],
        "windows": [resonance * one.findings.windows for one in relaxed],
        "interval": [2 * one.findings.pressures @ landscape.tails for one in relaxed],
        "quadrature": np.abs(finer - [one.energy for one in relaxed]) + _ROUNDING * np.abs(finer),
    }
    return {name: np.minimum(values, 1e300) for name, values in parts.items()}


def link_errors(gas: Gas, stage: Stage, first_order: Array) -> Array:
    """The second order of a mixture's link, from its first and the kinetic energy."""
    chain = stage.chains[0]
    norm, kinetic = matrix_element(chain, gas.kinetic_terms(chain.mesh, chain.cusp), chain)
    return 2 * first_order**2 / (kinetic / norm)


def force_errors(gas: Gas, stage: Stage, levels: int, crowding: float, negligible: float) -> Array:
    """What a force's expansion and its sampling miss, and a core that is far narrower than the spacing.

    No distance has more than 2∫n² dx = `crowding` pairs per unit. Unless that bound is negligible, they are counted.
    """
    force = gas.model.force
    assert force is not None
    fit, kinetic, core = expansion(force, gas.accuracy), gas.kinetic.min(), _CORE * sum(gas.numbers) / crowding
    bound = np.abs(fit.misses) @ fit.dr + force.error + core_error(force, core, np.ones_like, kinetic)
    errors = np.full(len(stage.energies), crowding * bound)
    for level in range(min(levels, len(errors))) if errors[0] > negligible else ():
        at = functools.partial(evaluated, *OrderedProbe(gas, stage.state(level)).distances())
        pairs = at(fit.r)
        errors[level:] = (
            fit.error(pairs, kinetic) + force.error * pairs.max() + 2 * core_error(force, core, at, kinetic)
        )
    return errors
