"""Excited levels of the integrable gases: the Bethe ansatz, and hard-core bosons with the first order in 1/c."""

import heapq
import math
from collections import defaultdict
from itertools import combinations
from math import pi

import numpy as np

from .._base.arrays import Array
from .._base.checks import whole
from .._base.errors import InputError, NumericalError
from ._landscape import Barriers, Landscape, Potential, landscape
from ._mesh import DEGENERATE, Modes, modes, modes_on, shells
from ._records import Levels
from ._ring import Real, checked_coupling, checked_length, fermi_flux, reduced_flux

MOST_PARTICLES = 200
_MOST_LEVELS = 50
_WEAKEST = 1e-12  # below this cL, the first order in c is exact to rounding


def ordered(energies: Real, currents: Real, tolerance: float) -> Array:
    """The order of rising energy. Degenerate levels stand as they do just below this flux: by rising current."""
    order = np.argsort(energies, kind="stable")
    groups = [order[shell] for shell in shells(energies[order], tolerance)]
    return np.concatenate([group[np.argsort(currents[group], kind="stable")] for group in groups])


def _internal_energy(momenta: tuple[int, ...], coupling: float) -> float:
    """Σ q² about the centre of mass at unit length, for the state that has the rising `momenta` n at c = 0.

    q_j = 2π n_j + 2 Σ_{l≠j} θ(q_j − q_l), with θ(d) = atan(c/d) on the branch that the order of the q fixes.
    """
    particles, index = len(momenta), np.arange(len(momenta))
    free, order = 2 * pi * (np.array(momenta) - np.mean(momenta)), np.sign(index[:, None] - index)
    if coupling < _WEAKEST:
        copies = np.unique(momenta, return_counts=True)[1]
        return float(free @ free + coupling * (2 * particles**2 - particles - copies @ copies))
    coupling = min(coupling, 1e30)
    q = free + pi * order.sum(1) * (1 + pi**2 * particles / (4 * coupling)) ** -0.5
    step, best = np.zeros_like(q), np.inf
    for _ in range(500):
        trial = q - step
        difference = trial[:, None] - trial
        residual = trial - free - 2 * np.sum(order * np.arctan2(coupling, order * difference), 1)
        if np.linalg.norm(residual) < best:
            q, best = trial, float(np.linalg.norm(residual))
            slope = 2 * np.abs(order) * coupling / (coupling**2 + difference**2)
            step = np.linalg.solve(np.diag(1 + slope.sum(1)) - slope, residual)
        else:
            step = step / 2
        if np.abs(step).max() <= 1e-13 * np.abs(q).max():
            return float((q - step) @ (q - step))
    raise NumericalError(f"the Bethe equations did not converge at coupling × length = {coupling:g}")


def bethe_levels(particles: int, length: float, coupling: float, flux: float = 0.0, levels: int = 3) -> Levels:
    """The lowest levels without a barrier, at any coupling up to `math.inf`.

        E = E_internal + (2π/L)² (P − NΩ)² / N,    I = 4π (P − NΩ) / L²,

    where P is the total momentum in units of 2π/L. Limits: N ≤ 200 and 50 levels.
    """
    particles, length = whole("particles", particles, most=MOST_PARTICLES), checked_length(length)
    coupling, flux = checked_coupling(coupling) * length, reduced_flux(flux)
    levels, rest = whole("levels", levels, most=_MOST_LEVELS), (0,) * particles

    # E_internal grows with every gap between neighbouring momenta, and a boost adds N to P.
    queue, seen = [(_internal_energy(rest, coupling), rest)], {rest}
    energies, currents = np.zeros(0), np.zeros(0)
    while queue and (len(energies) < levels or queue[0][0] <= energies[-1] * (1 + DEGENERATE)):
        internal, momenta = heapq.heappop(queue)
        boosts = round(flux - sum(momenta) / particles) + np.arange(-levels, levels + 1)
        moving = 2 * pi * (sum(momenta) + particles * (boosts - flux))
        energies, currents = np.r_[energies, internal + moving**2 / particles], np.r_[currents, 2 * moving]
        kept = ordered(energies, currents, DEGENERATE * np.sort(energies)[levels - 1])[:levels]
        energies, currents = energies[kept], currents[kept]
        for wider in {momenta[:j] + tuple(n + 1 for n in momenta[j:]) for j in range(1, particles)} - seen:
            seen.add(wider)
            heapq.heappush(queue, (_internal_energy(wider, coupling), wider))
    return Levels(energies / length**2, currents / length**2)


def _fillings(energies: Real, particles: int, count: int) -> list[list[tuple[int, ...]]]:
    """At least `count` of the lowest sets of N orbitals, in whole degenerate groups."""
    sea, tolerance = tuple(range(particles)), DEGENERATE * np.abs(energies).max()
    queue, seen = [(float(energies[:particles].sum()), sea)], {sea}
    groups: list[list[tuple[int, ...]]] = []
    while queue and sum(map(len, groups)) < count:
        bottom = queue[0][0]
        groups.append([])
        while queue and queue[0][0] <= bottom + tolerance:
            filled = heapq.heappop(queue)[1]
            groups[-1].append(filled)
            movable = [j for j, n in enumerate(filled) if n + 1 not in filled and n + 1 < len(energies)]
            for higher in {(*filled[:j], filled[j] + 1, *filled[j + 1 :]) for j in movable} - seen:
                seen.add(higher)
                heapq.heappush(queue, (float(energies[list(higher)].sum()), higher))
    return groups


def _contacts(orbitals: Modes, group: list[tuple[int, ...]]) -> Real:
    """The eigenvalues of ∫ Σ_{i<j} |φ_i φ_j′ − φ_j φ_i′|² dx among degenerate sets of filled orbitals."""
    mesh = orbitals.mesh
    phi, slope = mesh.value @ orbitals.fields, mesh.slope @ orbitals.fields
    matrix, sharing = np.zeros((len(group), len(group)), complex), defaultdict(list)
    for row, filled in enumerate(group):
        values, slopes = phi[:, filled], slope[:, filled]
        contact = np.sum(np.abs(values) ** 2, 1) * np.sum(np.abs(slopes) ** 2, 1)
        matrix[row, row] = mesh.weights @ (contact - np.abs(np.sum(values.conj() * slopes, 1)) ** 2)
        occupied = sum(1 << n for n in filled)
        for (a, i), (b, j) in combinations(enumerate(filled), 2):
            sharing[occupied - (1 << i) - (1 << j)].append((row, (-1) ** (a + b), i, j))
    for entries in sharing.values():
        if len(entries) > 1:
            rows, sign, first, second = np.array(entries).T
            wronskians = sign * (phi[:, first] * slope[:, second] - phi[:, second] * slope[:, first])
            matrix[np.ix_(rows, rows)] += (1 - np.eye(len(rows))) * (wronskians.conj().T * mesh.weights @ wronskians)
    return np.linalg.eigvalsh(matrix)


def hard_core_levels(particles: int, ring: Landscape, flux: float, coupling: float, count: int) -> Levels:
    """`tonks_levels` for checked arguments."""
    flux, length = fermi_flux(particles, flux), ring.length
    # The correction may lift a level past its neighbours, so it is applied to a few more than are asked for.
    wanted = count if coupling == math.inf else count + 2
    orbitals = modes(ring, flux, particles + wanted + 1)
    if coupling == math.inf:
        filled = np.concatenate(_fillings(orbitals.energies, particles, count))
        energies, currents = orbitals.energies[filled].sum(1), orbitals.currents[filled].sum(1)
        kept = ordered(energies, currents, DEGENERATE * np.abs(orbitals.energies).max())[:count]
        return Levels(energies[kept] / length**2, currents[kept] / length**2)

    def corrected(at: Modes) -> Real:
        groups = _fillings(at.energies, particles, wanted)
        parts = [at.energies[list(group[0])].sum() - 4 / (coupling * length) * _contacts(at, group) for group in groups]
        return np.sort(np.concatenate(parts))[:count] / length**2

    energies, step = corrected(orbitals), 1e-5
    if ring.walls:
        return Levels(energies, np.zeros(count))
    potential, size = orbitals.mesh.potential(ring), len(orbitals.energies)
    near, far = (corrected(modes_on(orbitals.mesh, potential, flux - n * step, size)) for n in (1, 2))
    return Levels(energies, (4 * near - far - 3 * energies) / (4 * pi * step))


def tonks_levels(
    particles: int,
    length: float,
    barrier: float = 0.0,
    flux: float = 0.0,
    levels: int = 3,
    *,
    coupling: float = math.inf,
    barriers: Barriers = (),
    potential: Potential | None = None,
) -> Levels:
    """The lowest levels of hard-core bosons. A finite `coupling` adds the first order in 1/c,

        δE = −(4/c) ∫ Σ_{i<j} |φ_i φ_j′ − φ_j φ_i′|² dx,

    with the sum over the filled orbitals, diagonalised within a degenerate level. Its relative error is about 12/γ².
    With one particle these are the orbitals' own levels. Limits: N ≤ 200, 50 levels and UL ≥ −1e4.
    """
    particles, length = whole("particles", particles, most=MOST_PARTICLES), checked_length(length)
    coupling, levels = checked_coupling(coupling), whole("levels", levels, most=_MOST_LEVELS)
    if coupling == 0:
        raise InputError("coupling must be positive, and large, for an expansion in 1/c; use few_body_levels")
    return hard_core_levels(particles, landscape(length, barrier, barriers, potential), flux, coupling, levels)
