"""Which total momenta a mixture's ground state may have.

Give each species k_a quanta of momentum, 2πk_a/L. Without a force between the species that costs E_free(k). With an
infinite one they move as one body, at the cost E_body(Σk), and turning against each other is free. In between

    E(k) ≈ η E_free(k) + (1 − η) E_body(Σk)

where η is the stiffness of that relative motion. It is known only roughly, so this names the suspects and no winner.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .mixtures import couplings
from .model import KINETIC, Model, of_species

_STRONG = 2 * math.pi**2 / 3  # η → this over γ, from the mass of a magnon in the two-component Bose gas
_RANGE = 0.7, 3.0  # of that estimate. Spin-½ fermions are about twice as stiff
_DOUBT = 0.4  # the share by which one sector may be softer than the others at strong coupling
_MIXED = 0.2  # a polarisation this close to that of two levels is as good as their model
_SAMPLES = 48


class Trade(NamedTuple):
    """Two equal Fermi seas can swap their windings in one collision, with the matrix `element` g = 2c/L.

    That adds `turns` to the splits, and twice the `detuning` δ to the energy. The ground state mixes both ways, but a
    ladder can rest on one for several rungs. `quanta` are the currents of one turn.
    """

    turns: Array
    quanta: Array
    detuning: float
    element: float


class TotalMomentum(NamedTuple):
    """`splits` are the bulk fluxes with which matrices at rest have this momentum.

    It is `whole` if every species winds as a whole. `lowest` and `highest` bound its energy for each value of η.
    """

    splits: Array
    whole: bool
    lowest: Array
    highest: Array
    trades: list[Trade]

    @property
    def plain(self) -> bool:
        """Whether one winding of each species describes it. Any other needs several times the bond dimension."""
        return self.whole and not self.trades

    def below(self, other: TotalMomentum) -> float:
        """The most by which it may lie below another."""
        return float((other.highest - self.lowest).max())


def _stiffnesses(model: Model, numbers: Array) -> Array:
    """The values that η may have, with the likeliest first."""
    matrix, densities = couplings(model) / model.kinetic, numbers / model.length
    between = np.abs(matrix[~np.eye(len(matrix), dtype=bool)]).max()
    likeliest = max(1 / (1 + between / densities.sum() / _STRONG), 1e-6)
    # Bosons that keep apart form domains, which turn as one body at any coupling.
    own = np.where(np.isinf(matrix.diagonal()), math.pi**2 * densities, matrix.diagonal())
    bosons = np.isfinite(matrix.diagonal())
    apart = (np.maximum(matrix, 0) ** 2 > np.outer(own, own) * (1 + 1e-9)) & ~np.eye(len(own), dtype=bool)
    least = 1e-6 if apart[bosons].any() else likeliest * max(_RANGE[0], likeliest)
    return np.append(likeliest, np.geomspace(least, min(_RANGE[1] * likeliest, 1.0), _SAMPLES))


def _momenta(numbers: Array) -> Array:
    """Each species winds as a whole, but for one at most. The whole ones come first."""
    windings = np.array(list(itertools.product((0, 1, -1), repeat=len(numbers)))) * numbers
    rows = [windings]
    for kind, count in enumerate(numbers):
        resting, steps = windings[windings[:, kind] == 0], np.arange(1 - count, count)
        rows.append(resting[:, None] + np.outer(steps[steps != 0], np.eye(len(numbers), dtype=int)[kind]))
    return np.concatenate([row.reshape(-1, len(numbers)) for row in rows])


def _trades(model: Model, numbers: Array, kinetic: Array, splits: Array) -> list[Trade]:
    """Those whose detuning is below their element."""
    matrix, quantum, trades = couplings(model), (2 * math.pi / model.length) ** 2, []
    for a, b in itertools.combinations(model.kinds, 2):
        turns = np.zeros(len(kinetic))
        turns[[a, b]] = np.sign(splits[a] - splits[b]) * np.array([-1, 1])
        detuning = quantum * (numbers * kinetic) @ ((splits + turns) ** 2 - splits**2) / 2
        element = min(2 * abs(matrix[a, b]) / model.length, quantum * numbers[a] * kinetic.max() / 4)
        if (
            numbers[a] == numbers[b]
            and np.isinf(matrix[[a, b], [a, b]]).all()
            and turns.any()
            and abs(detuning) < element
        ):
            trades.append(Trade(turns, -quantum / math.pi * numbers * kinetic, detuning, element))
    return trades


def suspects(model: Model, populations: tuple[float, ...]) -> list[TotalMomentum]:
    """The likeliest first. The model's fluxes lie in [−½, ½]."""
    numbers, fluxes = np.array(populations, int), model.fluxes
    kinetic = np.array([model.coefficient(of_species(KINETIC, kind)) for kind in model.kinds])
    k, quantum = _momenta(numbers), (2 * math.pi / model.length) ** 2
    # Bosons take a quantum each. In a Fermi sea the particle that takes one must pass those above it.
    passing = np.isinf(couplings(model).diagonal()) * (numbers - np.abs(k))
    free = quantum * (numbers * fluxes**2 - 2 * fluxes * k + np.abs(k) * (1 + passing)) @ kinetic
    circulation = numbers @ fluxes - k.sum(1)
    body = quantum * circulation**2 / (numbers / kinetic).sum()
    stiffness, unit = _stiffnesses(model, numbers)[:, None], quantum * kinetic.max()
    energies = np.round((stiffness * free + (1 - stiffness) * body) / unit, 11) * unit
    lowest = energies - _DOUBT * stiffness * (1 - stiffness) * (free - body - (free - body).min())
    close = (lowest.T <= energies.min(1)).any(1)
    mirrored = not (fluxes % 0.5).any()
    sectors: dict[float, TotalMomentum] = {}
    for row in sorted(close.nonzero()[0].tolist(), key=lambda row: (energies[0, row], row)):
        splits, whole = np.round(fluxes - k[row] / numbers, 13) + 0.0, not (k[row] % numbers).any()
        key = round(abs(circulation[row]) if mirrored else circulation[row], 9)
        trades = _trades(model, numbers, kinetic, splits) if whole else []
        sectors.setdefault(key, TotalMomentum(splits, whole, lowest[:, row], energies[:, row], trades))
    return list(sectors.values())


def unswapped(sector: TotalMomentum, currents: Array) -> tuple[float, float]:
    """What a state with these currents may still gain in energy, and change in a current, by its sector's trades.

    With the polarisation P between the two ways, the energy is −δP − g√(1 − P²).
    """
    energy, current = 0.0, 0.0
    for turns, quanta, detuning, element in sector.trades:
        own = float(np.clip(1 - (currents / quanta - sector.splits) @ turns, -1, 1))
        whole = math.hypot(detuning, element)
        if (excess := abs(own - detuning / whole)) > _MIXED:
            energy += whole - detuning * own - element * math.sqrt(1 - own**2)
            current = max(current, excess * float(np.abs(quanta).max()) / 2)
    return energy, current
