"""The energy of the infinite line at infinite D, by the scaling of finite entanglement.

A gas with one gapless mode has, at finite D, a correlation length ξ ∝ D^κ with κ = 6/(1 + √12), and half the line has
the entropy S = ⅙ log ξ. Its energy lies too high by a multiple of 1/ξ², which both e^{−12S} and D^{−2κ} measure.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._method.error_model import LONG_GAS
from ..._method.settings import Settings
from ..._method.solution import Rung
from ..._model.model import Model
from ..state.cmps import is_real
from ..transfer.stationary import stationary

_SCALING_DOUBT = 0.25
"""The share of its remainder by which a single rung may lie off that law, as all estimates then do alike."""

_SCALING_DIM = 6
"""From this D on, the energy of the infinite line follows the scaling of finite entanglement."""


class Remainder(NamedTuple):
    """How far the top rung lies above the limit, and the error of that estimate."""

    size: float
    error: float


@functools.lru_cache(maxsize=16)
def _entropy(rung: Rung) -> float:
    state = rung.state
    r = stationary(state.Q, state.R, 1.0, split=is_real(state)).right.reshape(state.Q.shape)
    weights = np.maximum(np.linalg.eigvalsh(r), 1e-300)
    return float(-weights @ np.log(weights))


def scales(model: Model, settings: Settings) -> bool:
    """Whether this applies. A bond dimension alone asks for the optimum there, and at a fixed μ the density drifts."""
    return bool(settings.density and settings._goal and model.conserves_number and not model.is_mixture)


def remainder(rungs: Sequence[Rung]) -> Remainder | None:
    """From the two nearest rungs that are well below the top. None if there are not two."""
    top = rungs[-1]
    lower = [i for i, rung in enumerate(rungs) if _SCALING_DIM <= rung.bond_dim <= 0.8 * top.bond_dim][-2:]
    estimates = []
    for i in lower:
        for ratio in (
            (top.bond_dim / rungs[i].bond_dim) ** LONG_GAS,
            math.exp(12 * (_entropy(top) - _entropy(rungs[i]))),
        ):
            estimates.append((rungs[i].energy - top.energy) / (ratio - 1) if ratio > 1 else math.nan)
    if len(lower) < 2 or not np.min(estimates) > 0:
        return None
    size = (max(estimates) + min(estimates)) / 2
    return Remainder(size, max(estimates) - size + _SCALING_DOUBT * size)
