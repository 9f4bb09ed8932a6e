"""A force between pairs as a few waves and a contact force, which act on smooth pair distributions as it does.

    w(x − y) ≈ c δ(x − y) + Σ_r λ_r a_r(x) a_r(y),    with cosines and sines for the a_r.

Each a_r has an open channel, which holds Σ_i a_r(x_i). A further particle closes it into the energy.
"""

from __future__ import annotations

import functools
import itertools
from typing import cast

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .._base.panels import gauss, moments
from .._model.forces import Force
from .._model.profiles import Profile
from .insertions import Channel, Insertion, Piece

_MOMENTS, _SMOOTHNESS = 8, 4  # degrees for each wave, and half the power with which a degree's weight falls


class Waves:
    """With so many `harmonics` of twice the force's reach, which on a ring is its length.

    The distribution of a pair's distance is smooth on each side of zero, with a cusp there. So the strengths are fitted
    to the force's Legendre moments over that period. Its own Fourier series would converge far more slowly.
    """

    CLOSED = Channel("bulk")

    def __init__(self, force: Force, harmonics: int) -> None:
        period, orders = 2 * force.reach, _MOMENTS * harmonics
        k, ends = 2 * np.pi * np.arange(harmonics + 1) / period, (np.zeros(1), np.full(1, period))
        breaks = force.breaks[force.breaks <= force.reach]
        wanted = moments(lambda r: force(np.minimum(r, period - r)), np.union1d(breaks, period - breaks), *ends, orders)
        (r,), (weights,) = gauss(*ends, orders + 16)
        offered = legendre.legvander(2 * r / period - 1, orders - 1).T * weights @ np.cos(r[:, None] * k)
        degrees = np.arange(0, orders, 2)
        importance = (2 * degrees + 1) ** 0.5 / (1 + (degrees / harmonics) ** 2) ** _SMOOTHNESS
        matrix = np.column_stack([np.ones(orders), offered / period])[::2] * importance[:, None]
        fitted = np.linalg.lstsq(matrix, wanted[0, ::2] * importance)[0]
        self._contact, self.strengths = fitted[0], np.append(fitted[1:], fitted[2:]) / period
        self._k, self._phases = np.append(k, k[1:]), np.pi / 2 * (np.arange(len(self.strengths)) > harmonics)

    def _wave(self, index: int, x: Array) -> Array:
        return np.cos(self._k[index] * x - self._phases[index])

    def closing(self, x: Array) -> Array:
        """λ_r a_r(x), with a row for each position."""
        return self.strengths * np.cos(x[:, None] * self._k - self._phases)

    def insertions(self, species: int) -> list[Insertion]:
        """The contact force, and then the open channels, which must be the last ones."""
        letters = [chr(ord("R") + kind) for kind in range(species)]
        pairs = [Piece(((a + b, 1),), "plain") for a, b in itertools.product(letters, repeat=2)]
        return [Insertion(self.CLOSED, pair, pair, self._contact / 2) for pair in pairs] + [
            Insertion(Channel("open", index), one, one, 1, cast(Profile, functools.partial(self._wave, index)))
            for index in range(len(self.strengths))
            for one in (Piece(((letter, 1),), "plain") for letter in letters)
        ]
