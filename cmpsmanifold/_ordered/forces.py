"""A force between pairs, as w(r) = Re Σ a_k e^{−λ_k r}.

An exponential passes from one particle to the next as a factor, so each side carries two more matrices for each:
the real and the imaginary part of Σ_i e^{−λ|x − x_i|}. These are its *channels*.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array
from .._base.panels import gauss
from .._model.forces import Force
from .chain import Cusp
from .mesh import Mesh, hull, moved, rule

_MOST_TERMS, _MOST_BREAKS = 32, 100
_ANGLES = np.radians([0, 20, 35, 50, 62, 72, 80])
_NEW = 1e-6  # of an exponential: the least that must lie outside the span of those before it


class Expansion(NamedTuple):
    """It `misses` δw at the Gauss points `r`, which have the weights `dr`."""

    rates: Array
    sizes: Array
    r: Array
    dr: Array
    misses: Array

    def error(self, pairs: Array, kinetic: float) -> float:
        """Twice what δw does to the energy in first and second order, for so many pairs per unit of their distance."""
        weights, pull = np.abs(pairs) * self.dr, np.cumsum(self.misses * self.dr)
        pull -= np.average(pull, weights=weights + 1e-300)
        return float(2 * abs(weights @ self.misses) + weights @ pull**2 / kinetic)


@functools.lru_cache(8)
def expansion(force: Force, accuracy: float) -> Expansion:
    """Least squares. Each step adds the one of many exponentials that gains the most, until ∫|δw|/∫|w| is `accuracy`.

    A step or a kink in w never gets there, but leaves a δw whose sign changes so fast that the gas hardly feels it.
    """
    length, core = force.reach, min(float(force.breaks[1]), force.reach / 4)
    graded = np.r_[np.linspace(0, length, 65), core / 30 * 1.4 ** np.arange(np.log(30 * length / core) / np.log(1.4))]
    some, every = force.breaks[:: 1 + len(force.breaks) // _MOST_BREAKS], force.breaks
    (r, dr), (fine, dfine) = (
        (each.ravel() for each in gauss(cuts[:-1], cuts[1:], 8))
        for cuts in (np.union1d(graded, b) for b in (some, every))
    )
    moduli = 0.5 / length * 1.2 ** np.arange(np.log(60 * length / core) / np.log(1.2))
    rates, root = np.r_[0, np.outer(moduli, np.exp(1j * _ANGLES)).ravel()], np.sqrt(dr * (r + core))
    waves = np.exp(-np.outer(rates, r)) * root
    norms = np.linalg.norm(waves, axis=1)
    columns = np.stack([waves.real, -waves.imag], 1) / norms[:, None, None]
    left, target = columns.copy(), force(r) * root
    chosen: list[int] = []
    residual, allowed = target, accuracy * force.size()
    while len(chosen) < _MOST_TERMS and np.abs(residual / root) @ dr > allowed:
        first = left[:, 0] / np.maximum(np.linalg.norm(left[:, 0], axis=1), _NEW)[:, None]
        second = left[:, 1] - first * (first * left[:, 1]).sum(1)[:, None]
        second /= np.maximum(np.linalg.norm(second, axis=1), _NEW)[:, None]
        chosen.append(best := int(np.argmax((first @ residual) ** 2 + (second @ residual) ** 2)))
        for new in (first[best], second[best]):
            left -= (left @ new)[..., None] * new
        matrix = columns[chosen].reshape(-1, len(r)).T
        parts = np.linalg.lstsq(matrix, target, 1e-2 * _NEW)[0]
        residual = target - matrix @ parts
    sizes = (parts[::2] + 1j * parts[1::2]) / norms[chosen] if chosen else np.zeros(0, complex)
    misses = (np.exp(-np.outer(fine, rates[chosen])) @ sizes).real - force(fine)
    return Expansion(rates[chosen], sizes, fine, dfine, misses)


def core_error(force: Force, core: float, pairs: Callable[[Array], Array], kinetic: float) -> float:
    """What ψ gains by bending within a `core` that is too narrow for any rank, and that it meets as a contact force.

    That is ∫ pairs · (∫_r δw)²/2κ dr in second order, with δw = w − w(core), and at most the core's whole energy.
    """
    cuts = np.r_[0, np.geomspace(1e-4, 1, 40)] * core
    r, dr = (each.ravel() for each in gauss(cuts[:-1], cuts[1:], 4))
    excess, weights = force(r) - force(cuts[-1:]), np.abs(pairs(r)) * dr
    pull = np.cumsum((excess * dr)[::-1])[::-1]
    return float(min(weights @ pull**2 / (2 * kinetic), weights @ np.abs(excess)))


@functools.lru_cache(8)
def _overlaps(points: int) -> tuple[Array, Array, Array]:
    """Distances s that crowd at 0. With their weights, ℓ_i(s − 1) and ∫ ℓ_i(t + s) ℓ_j(t) dt for Lagrange's ℓ."""
    cuts, own = np.r_[0, 2 * 4.0 ** np.arange(-10, 1)], rule(points)
    s, ds = (each.ravel() for each in gauss(cuts[:-1], cuts[1:], points + 4))
    t, dt = gauss(np.full(len(s), -1.0), 1 - s, points)
    edge, ahead, behind = (legendre.legvander(at, points - 1) @ own.fit for at in (s - 1, t + s[:, None], t))
    return s, ds[:, None] * edge, ((ahead.swapaxes(1, 2) * (ds[:, None] * dt)[:, None]) @ behind).reshape(len(s), -1)


class Channels:
    """An expansion on a mesh. With u(r) for the channels of one particle, w(r + s) = u(r)·`joining`·u(s)."""

    def __init__(self, mesh: Mesh, force: Expansion) -> None:
        rates, sizes = force.rates, force.sizes
        self.own = np.tile([1.0, 0.0], len(rates))
        self.joining = np.kron(np.diag(sizes.real), [[1, 0], [0, -1]]) - np.kron(np.diag(sizes.imag), [[0, 1], [1, 0]])
        (s, edge, pairs), h, weights = _overlaps(mesh.points), mesh.half_widths[:, None], mesh.rule.weights
        decays = np.exp(-rates[:, None, None] * h * s)
        within = ((decays.real @ pairs + 1j * (decays.imag @ pairs)) * h).reshape(len(rates), len(h), mesh.points, -1)
        self._within = within / weights[:, None], within.swapaxes(2, 3) / weights[:, None]
        entering = decays @ edge
        self._entering = entering / weights, entering[..., ::-1] / weights
        self._leaving = (entering * h)[..., ::-1], entering * h
        gaps = mesh.edges[:-1, None] - mesh.edges[1:]
        between = np.exp(-rates[:, None, None] * np.maximum(gaps, 0)) * (gaps >= 0)
        self._between = between, between.swapaxes(1, 2)

    def _running(self, F: Array, window: slice, back: bool) -> Array:
        """∫ˣ e^{−λ|x − y|} F(y) dy, with the axes (λ, element, point, entry). The two directions are adjoints."""
        leaving = (self._leaving[back][:, window, None] @ F)[:, :, 0]
        arriving = self._between[back][:, window, window] @ leaving
        return self._within[back][:, window] @ F + self._entering[back][:, window, :, None] * arriving[:, :, None]

    def spread(self, cusp: Cusp, F: Array, old: slice, new: slice, back: bool) -> Array:
        """The channels along the third axis of F, carried over a gap with its factor f², to a new window."""
        (alpha, beta), both = cusp, hull(old, new)
        flat = np.ascontiguousarray(moved(F, old, both)).reshape(both.stop - both.start, F.shape[1], F.shape[2], -1)
        flat = flat.view(float).transpose(2, 0, 1, 3)
        once = self._running(flat[::2] + 1j * flat[1::2], both, back)
        total = alpha**2 * once
        if beta:
            total += 2 * beta * self._running(alpha * once + beta * self._running(once, both, back), both, back)
        total = moved(total.transpose(1, 2, 0, 3), both, new)
        return np.stack([total.real, total.imag], 3).copy().view(F.dtype).reshape(len(total), *F.shape[1:])
