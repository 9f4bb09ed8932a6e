"""Exact correlations of ideal, hard-core and few-body gases, for benchmarks/observables.py.

Each gas has `density(x)`, the normalised `g1(x, y)` and `g2(x, y)` for a number x and an array y, and
`structure_factor(n)`.
"""

import itertools

import numpy as np
from scipy import linalg, optimize, stats

CELLS = 2400


def orbitals(count, length, barrier, flux, potential=None):
    """The lowest orbitals on a fine lattice, as periodic functions with a row for each site."""
    from scipy.sparse import diags
    from scipy.sparse.linalg import eigsh

    step = length / CELLS
    diagonal = 2 / step**2 + (potential(step * np.arange(CELLS)) if potential else np.zeros(CELLS))
    diagonal[0] += barrier / step
    hop = -np.exp(-2j * np.pi * flux / CELLS) / step**2
    H = diags([diagonal, hop, hop.conjugate(), hop, hop.conjugate()], [0, 1, -1, 1 - CELLS, CELLS - 1], (CELLS,) * 2)
    energies, vectors = eigsh(H.tocsc(), count + 2, sigma=diagonal.min() - 2 / step**2 - 1 / length**2)
    return linalg.qr(vectors[:, np.argsort(energies)[:count]], mode="economic")[0]


class _OnLattice:
    def __init__(self, particles, length, modes):
        self.particles, self.length, self.modes = particles, length, modes

    def _site(self, x):
        return np.rint(np.asarray(x) / self.length * CELLS).astype(int) % CELLS

    def _at(self, x):
        return self.modes[self._site(x)] * (CELLS / self.length) ** 0.5

    def _waves(self, n):
        """The matrices of e^{ikx} between the orbitals."""
        waves = np.exp(2j * np.pi * np.outer(n, np.arange(CELLS)) / CELLS)
        return np.array([self.modes.conj().T * wave @ self.modes for wave in waves])


class Ideal(_OnLattice):
    def __init__(self, particles, length, barrier, flux, potential=None):
        super().__init__(particles, length, orbitals(1, length, barrier, flux, potential))

    def density(self, x):
        return self.particles * np.abs(self._at(x)[..., 0]) ** 2

    def g1(self, x, y):
        return np.exp(1j * np.angle(self._at(x)[0].conj() * self._at(y)[:, 0]))

    def g2(self, x, y):
        return np.full(len(y), 1 - 1 / self.particles)

    def structure_factor(self, n):
        return 1 - np.abs(self._waves(n)[:, 0, 0]) ** 2


class Tonks(_OnLattice):
    """Free fermions, which see half a flux quantum more if N is even, and their Jordan-Wigner string."""

    def __init__(self, particles, length, barrier, flux, potential=None):
        self._shift = (particles - 1) % 2 / 2
        super().__init__(particles, length, orbitals(particles, length, barrier, flux + self._shift, potential))

    def density(self, x):
        return (np.abs(self._at(x)) ** 2).sum(-1)

    def g1(self, x, y):
        values = []
        for position in y:
            i, j = self._site(x), self._site(position)
            between = self.modes[min(i, j) : max(i, j) + 1].copy()
            between[[0, -1]] *= 0.5**0.5 if i != j else 0
            P = np.eye(self.particles) - 2 * between.conj().T @ between
            value = self._at(position) @ np.linalg.solve(P, self._at(x).conj()) * np.linalg.det(P)
            values.append(value * np.exp(-2j * np.pi * self._shift * (j - i) / CELLS))
        return np.array(values) / np.sqrt(self.density(x) * self.density(y))

    def g2(self, x, y):
        return 1 - np.abs(self._at(y) @ self._at(x).conj()) ** 2 / (self.density(x) * self.density(y))

    def structure_factor(self, n):
        return 1 - (np.abs(self._waves(n)) ** 2).sum((1, 2)) / self.particles


class Bethe:
    """A few particles on a uniform ring, from Bethe's wave function by quasi-Monte Carlo integration."""

    def __init__(self, particles, length, coupling):
        self.particles, self.length = particles, length
        numbers = np.arange(particles) - (particles - 1) / 2

        def residual(k):
            return k * length + 2 * np.arctan((k[:, None] - k) / coupling).sum(1) - 2 * np.pi * numbers

        k = optimize.root(residual, np.pi * numbers / length, tol=1e-13).x
        self._momenta = np.array(list(itertools.permutations(k)))
        pairs = itertools.combinations(range(particles), 2)
        self._amplitudes = np.prod(
            [1 - 1j * coupling / (self._momenta[:, b] - self._momenta[:, a]) for a, b in pairs], 0
        )
        self._points = length * stats.qmc.Sobol(particles - 1, seed=0).random(2**15)
        self._first = self._wave(self._points, 0.0)
        self._norm = np.mean(np.abs(self._first) ** 2)

    def _wave(self, others, *fixed):
        x = np.sort(np.hstack([others, np.tile(fixed, (len(others), 1))]) % self.length, 1)
        return np.exp(1j * x @ self._momenta.T) @ self._amplitudes

    def density(self, x):
        return np.full(np.shape(x), self.particles / self.length)

    def g1(self, x, y):
        return np.array([np.mean(self._first.conj() * self._wave(self._points, r)).real for r in y - x]) / self._norm

    def g2(self, x, y):
        pairs = np.array([np.mean(np.abs(self._wave(self._points[:, 1:], 0.0, r)) ** 2) for r in y - x])
        return (1 - 1 / self.particles) * pairs / self._norm

    def structure_factor(self, n):
        nodes, weights = np.polynomial.legendre.leggauss(40)
        r = (nodes + 1) * self.length / 4
        cosines = np.cos(2 * np.pi * np.outer(n, r) / self.length)
        return 1 + self.particles / 2 * cosines @ (weights * self.g2(0.0, r))
