"""The columns of a sweep whose points are spectra."""

from __future__ import annotations

import functools
import math
from typing import Any

from .._solve.levels import Spectrum
from .._solve.result import CHEMICAL_POTENTIAL, SUMMARY
from .observables import Observable, chemical_potential_of


def summary_of(spectrum: Spectrum) -> dict[str, Any]:
    """Under the names of a result's summary: the numbers of the ground level, and the status of the whole."""
    ground = spectrum[0]
    known = (
        dict(zip(CHEMICAL_POTENTIAL, chemical_potential_of(spectrum, solve=False), strict=True)) | spectrum.summary()
    )
    return {name: known[name] if name in known else getattr(ground, name, math.nan) for name in SUMMARY}


def _numbers(index: int, spectrum: Spectrum) -> list[float]:
    if index >= len(spectrum):
        return [math.nan] * 6
    at = spectrum[index]
    return [at.gap, at.gap_error, at.energy, at.energy_error, at.current, at.current_error]


def level_columns(count: int) -> list[Observable]:
    """gap_1, energy_1 and current_1 with their errors, and so on for each excited level."""
    return [
        Observable(
            tuple(f"{name}_{index}{end}" for name in ("gap", "energy", "current") for end in ("", "_error")),
            functools.partial(_numbers, index),
            listed=2,
        )
        for index in range(1, count)
    ]
