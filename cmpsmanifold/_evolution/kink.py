"""How far the density at the barrier lags, from the kink that the state fails to form there.

The exact field obeys κ(∂ψ(0) − t∂ψ(L)) = Uψ(0) at all times. A state that misses this by rψ(0) lacks the wave that a
barrier r would send out, which the free propagator 1/√(4πiκτ) turns into

    δn(0)/n(0) = −∫ (Re r − Im r)(t − τ) / √(2πκτ) dτ.

Two small bond dimensions lag alike, so comparing them cannot show this error.
"""

from __future__ import annotations

import numpy as np

from .._model.model import BARRIER, KINETIC
from .._model.operators import Factor
from .._uniform.variational.evaluation import Evaluation
from .._uniform.variational.forms import _MEAN, Entry, _junction_word
from .._uniform.variational.uniform import UniformEvaluation

PARTS: dict[str, list[Entry]] = {
    "kink": [(_MEAN, _junction_word(Factor(0, 1), 1, -1), 1)],
    "contact": [(_MEAN, _MEAN, 1)],
}
"""What a form must hold, beside the Hamiltonian."""

_RATES = 4.0 ** np.arange(10)  # in units of the energy per particle, below which the gas is no longer free
MEMORY = 2 + len(_RATES)


def _miss(at: Evaluation) -> complex:
    assert isinstance(at, UniformEvaluation)
    model, contact = at.functional.model, at.part("contact")
    if model.has_wall or not contact > 0:
        return 0j
    return model.coefficient(BARRIER) - model.coefficient(KINETIC) * at.of(at.form.coefficients["kink"]) / contact


def memory_at_rest(at: Evaluation) -> list[float]:
    """The ground state's own miss, which is no lag, its energy per particle, and an empty history."""
    return [_miss(at).real, at.particle_energy, *np.zeros(len(_RATES)).tolist()]


class Lag:
    """The integral, with 1/√τ as a sum of exponentials. `largest` is the largest |δn(0)/n(0)| so far."""

    def __init__(self, memory: list[float]) -> None:
        self._rest, self._energy = memory[:2]
        self._history, self.largest = np.array(memory[2:]), 0.0

    @property
    def memory(self) -> list[float]:
        return [self._rest, self._energy, *self._history.tolist()]

    def add(self, before: Evaluation, after: Evaluation, step: float) -> None:
        """Take in a step, which is negative if it goes back."""
        miss, rates = (_miss(before) + _miss(after)) / 2 - self._rest, self._energy * _RATES
        self._history += -np.expm1(-rates * abs(step)) * (miss.real - np.sign(step) * miss.imag - self._history)
        kinetic = after.functional.model.coefficient(KINETIC)
        error = float(-np.log(4) / np.pi * self._history @ (2 * kinetic * rates) ** -0.5)
        self.largest = max(self.largest, abs(error))
