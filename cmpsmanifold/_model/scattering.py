"""How strongly the barriers and the potential of a ring scatter."""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array
from .model import BARRIER, NUMBER, Model
from .operators import terms_of

_MOST_FERMIONS, _SPARE_WAVES = 500, 48


class Scattering:
    """Only a gas that `circulates` is scattered in several steps."""

    def __init__(self, model: Model, circulates: bool) -> None:
        self._model, self._circulates = model, circulates
        self._harmonics: dict[int, float] = {}
        self._gaps: dict[int, float] = {}

    def harmonics(self, turns: Array) -> Array:
        """∫ V e^{2πi·turns·x/L} dx, with the point barriers."""
        q, total = 2j * np.pi * turns[:, None] / self._model.length, np.zeros(len(turns), complex)
        for term, coefficient in terms_of(self._model.operator).items():
            if term._replace(at=0.0) == BARRIER:
                total += coefficient * np.exp(q[:, 0] * term.at)
            elif term.profile is not None and term._replace(profile=None) == NUMBER:
                cuts = np.union1d(
                    term.profile.on(0, self._model.length, True)[1], np.linspace(0, self._model.length, 1025)
                )
                nodes, weights = np.polynomial.legendre.leggauss(6)
                x = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
                total += coefficient * np.exp(q * x) @ (term.profile(x) * np.outer(np.diff(cuts) / 2, weights).ravel())
        return total

    def harmonic(self, turns: int) -> float:
        """The size of one of these."""
        if turns not in self._harmonics:
            self._harmonics[turns] = abs(self.harmonics(np.array([turns]))[0])
        return self._harmonics[turns]

    def reflection(self, fermions: int) -> float:
        """The strength of the point barrier that scatters across a sea of so many fermions as the whole potential does.

        That is a `harmonic`, unless a smooth, high potential scatters far more in several steps.
        """
        if fermions not in self._gaps:
            smooth = self._model.profiles and self._circulates and fermions <= _MOST_FERMIONS
            self._gaps[fermions] = self._gap(fermions) if smooth else 0.0
        return max(self.harmonic(fermions), self._gaps[fermions])

    def _gap(self, fermions: int) -> float:
        """L/2 times the gap above so many free fermions, at the twist where only the potential opens it."""
        from scipy import linalg

        size = 3 * fermions // 2 + _SPARE_WAVES
        waves = 2 * np.pi * (np.arange(size) - size // 2 + fermions % 2 / 2) / self._model.length
        H = linalg.toeplitz(self.harmonics(np.arange(size)) / self._model.length) + np.diag(
            self._model.kinetic * waves**2
        )
        return float(np.diff(linalg.eigvalsh(H, subset_by_index=(fermions - 1, fermions)))[0] * self._model.length / 2)
