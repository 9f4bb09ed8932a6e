"""The walk of a span along a path, in unitary, error-controlled steps of i ∂ψ/∂t = H(t) ψ."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import attrs
import numpy as np

from .._base.arrays import Array, dag
from .._base.errors import NumericalError
from .driver import OutOfWork
from .path import DEGREE, INSIDE, Path
from .span import Span

_CUT = (3 - 5**0.5) / 2  # irrational, so that the samples cannot all fall on the nodes of a periodic drive


def _stepped(first: Array, middle: Array, last: Array, step: float, amplitudes: Array) -> Array:
    """e^{−ih(M + Δ)} e^{−ih(M − Δ)} ψ, with M = (H₀ + 4H_½ + H₁)/12 and Δ = (H₁ − H₀)/6.

    That is the Magnus series to fourth order without its commutator, which would couple stiff states to the rest.
    """
    mean, change = (first + 4 * middle + last) / 12, (last - first) / 6
    for generator in (mean - change, mean + change):
        rates, modes = np.linalg.eigh(generator)
        amplitudes = modes @ (np.exp(-1j * step * rates) * (dag(modes) @ amplitudes))
    return amplitudes


@attrs.define
class Magnus:
    """`tolerance` bounds the error of one step."""

    matrix: Callable[[float], Array]
    tolerance: float
    _longest: float = math.inf

    def _trial(self, time: float, step: float, amplitudes: Array) -> tuple[Array, float]:
        """A step in two parts, and its distance from the same step in one."""
        shares = INSIDE, _CUT / 2, _CUT, (1 + _CUT) / 2, 1 - INSIDE, 0.5
        first, early, cut, late, last, middle = (self.matrix(time + share * step) for share in shares)
        parts = _stepped(cut, late, last, (1 - _CUT) * step, _stepped(first, early, cut, _CUT * step, amplitudes))
        return parts, float(np.linalg.norm(parts - _stepped(first, middle, last, step, amplitudes)))

    def evolved(self, time: float, amplitudes: Array, target: float) -> Array:
        """Forward or backward."""
        while time != target:
            size = min(self._longest, abs(target - time))
            step = math.copysign(size, target - time)
            trial, error = self._trial(time, step, amplitudes)
            if not math.isfinite(error) or (time + step / 4 == time and size < abs(target - time)):
                raise NumericalError("the steps have shrunk to nothing")
            factor = min(max(0.8 * (self.tolerance / max(error, 1e-300)) ** 0.2, 0.2), 4.0)
            self._longest = max(self._longest, size * factor) if factor > 1 else size * factor
            if error <= self.tolerance:
                time, amplitudes = target if size == abs(target - time) else time + step, trial
        return amplitudes


def walked(span: Span, path: Path, tolerance: float, count: Callable[[], None]) -> Array:
    """The amplitudes at the start and after each segment. `count` hears of each evaluation of H, and may end it."""

    def matrix(time: float) -> Array:
        count()
        share = min(max(2 * (time - start) / (stop - start) - 1, -1.0), 1.0)
        return span.hamiltonian(np.cos(np.arange(DEGREE + 1) * math.acos(share)) @ series)

    amplitudes, magnus, constant = [span.start + 0j], Magnus(matrix, tolerance), np.zeros(0)
    with contextlib.suppress(OutOfWork):
        for (start, stop), series in zip(path.segments.tolist(), path.series, strict=True):
            if series[1:].any():
                amplitudes.append(magnus.evolved(start, amplitudes[-1], stop))
                continue
            if not np.array_equal(constant, series[0]):
                constant, (rates, modes) = series[0], np.linalg.eigh(matrix(start))
            amplitudes.append(modes @ (np.exp(-1j * (stop - start) * rates) * (dag(modes) @ amplitudes[-1])))
    return np.array(amplitudes)
