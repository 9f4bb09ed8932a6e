"""Smooth imprints w(x) on a ring: ripples of the density, slips of the phase, and the orbitals of a condensate."""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from .._base.arrays import Array
from .._model.local_density import LocalGas
from .._model.mixtures import as_one
from .._uniform.measure.solution import UniformProbe
from .members import edges_of, origin_of

_DEGREES = 14, 20, 28, 40, 56, 80, 112  # around the ring, and at least a third of it on each arc
_PENALTY = 30.0  # holds a condensate's circulation, in units of the kinetic energy that the circulation costs


class Shapes:
    """Polynomials on each arc that are continuous around the ring of one parent, whose density `probe` measures."""

    def __init__(self, probe: UniformProbe, degree: int = _DEGREES[0]) -> None:
        state, model = probe.field.state, probe.model
        self.state = state
        self.known: dict[tuple[float, float], Array] = {}
        """The condensates that have been found, by their circulation and their node."""
        self._energies: dict[tuple[float, float], float] = {}
        self._length, edges = state.length, edges_of(state)
        arcs, halves = len(edges) - 1, np.diff(edges)[:, None] / 2
        degree = max(round(degree / arcs**0.5), degree // 3)
        # An orthonormal basis of the series whose value at each arc's end is that at the next one's start.
        ends, starts = (np.kron(np.eye(arcs), legendre.legvander(side, degree)) for side in (1.0, -1.0))
        self._tied = linalg.null_space(ends - np.roll(starts, -1, 0)).reshape(arcs, degree + 1, -1)
        t, weights = legendre.leggauss(5 * degree)
        self._values = np.vstack(legendre.legvander(t, degree) @ self._tied)
        slopes = legendre.legval(t, legendre.legder(np.eye(degree + 1))).T
        self._slopes = np.vstack(slopes @ self._tied / halves[..., None])
        self.offsets, self._weights = (edges[:-1, None] + halves * (t + 1)).ravel(), (halves * weights).ravel()
        x = origin_of(state) + self.offsets
        self.density = probe.density(x, tuple(model.kinds))
        self.density += 1e-9 * self.density.max()
        self._shares = self._weights * self.density / (particles := self._weights @ self.density)
        each = np.array([probe.number((kind,)) for kind in model.kinds]) / particles
        gas = LocalGas(as_one(model, each) if model.is_mixture else model, x)
        others = self.density * max(1 - 1 / particles, 0.0)
        self._kinetic, self._particles = gas.kinetic, particles
        self._stiffness = (gas.chemical_potential(1.01 * others) - gas.chemical_potential(0.99 * others)) / 0.02

    @classmethod
    def within(cls, probe: UniformProbe, energy: float) -> Shapes:
        """Of the lowest degree that leaves no more than this energy `unresolved`, or of the highest."""
        for degree in _DEGREES:
            if (shapes := cls(probe, degree)).unresolved < energy:
                break
        return shapes

    @property
    def _superfluid(self) -> float:
        """Leggett's share of the gas that stays at rest, L²/(N ∫dx/n)."""
        return self._length**2 / float(self._particles * self._weights @ (1 / self.density))

    @functools.cached_property
    def unresolved(self) -> float:
        """What the polynomials add to the energy of a phase that drops by π, nearly all of it where the gas is thin."""
        roots = self._shares**0.5
        left = roots - roots[:, None] * self._slopes @ np.linalg.lstsq(roots[:, None] * self._slopes, roots)[0]
        return float(self._particles * self._recoil(1) / 4 * max(left @ left - self._superfluid, 0.0))

    def _series(self, coefficients: Array) -> Array:
        """Scaled to keep the mean number of particles."""
        norm = self._shares @ np.abs(self._values @ coefficients) ** 2
        return self._tied @ coefficients / norm**0.5 + 0j

    def _fitted(self, values: Array) -> Array:
        weighted = self._values.T * self._weights
        return np.linalg.solve(weighted @ self._values, weighted @ values)

    def of(self, values: Array) -> Array:
        """The imprint with these values at the `offsets`."""
        return self._series(self._fitted(values))

    @property
    def pressure(self) -> float:
        """The mean of n ∂μ/∂n."""
        return abs(float(self._shares @ self._stiffness))

    @property
    def nodes(self) -> list[float]:
        """The offsets at which the phase may slip: the thinnest place, and the two thinnest junctions."""
        edges = edges_of(self.state)[:-1]
        if len(edges) > 1:
            return edges[np.argsort(np.interp(edges, self.offsets, self.density))[:2]].tolist()
        thinnest = self.density.argmin()
        return [float(self.offsets[thinnest]) if 1.05 * self.density[thinnest] < self.density[0] else 0.0]

    def _recoil(self, waves: int) -> float:
        return float(self._shares @ self._kinetic) * (2 * np.pi * waves / self._length) ** 2

    def phonon(self, waves: int) -> float:
        """Bogoliubov's energy √(κk² (κk² + 2n ∂μ/∂n))."""
        return (self._recoil(waves) * (self._recoil(waves) + 2 * self.pressure)) ** 0.5

    def spread(self, waves: int) -> float:
        """About how much Σ cos 2πms varies, by Feynman's S(k) = κk²/ω."""
        return float(self._particles / 2 * self._recoil(waves) / self.phonon(waves)) ** 0.5

    @property
    def notch(self) -> float:
        """How many particles a dark soliton pushes aside."""
        return float(self._particles / np.pi * np.sqrt(self._recoil(1) / (self.pressure + 1e-300)))

    def ripple(self, waves: int, height: float, *, sine: bool, ring: bool) -> Array:
        """e^{height·cos 2πms}, or with a sine, where s is the share of the gas that lies before x.

        Where no current can go round the `ring`, the sine gives way to the cosine of m − ½.
        """
        share = np.cumsum(self._shares) - self._shares / 2
        if ring or not sine:
            return self._series(self._fitted(np.exp(height * np.cos(2 * np.pi * (waves * share - sine / 4)))))
        return self._on_arcs(np.exp(height * np.cos(np.pi * (2 * waves - 1) * share)))

    def wave(self, waves: int, height: float) -> Array:
        """exp(height·e^{2πims}), which holds phonons that run one way."""
        return self.of(np.exp(height * np.exp(2j * np.pi * waves * (np.cumsum(self._shares) - self._shares / 2))))

    def _on_arcs(self, values: Array) -> Array:
        """The series that are continuous at every junction but the first."""
        jump = (values[-1] - values[0]) / (self.offsets[-1] - self.offsets[0])
        series, edges = self._tied @ self._fitted(values - jump * self.offsets) + 0j, edges_of(self.state)
        series[:, :2] += jump * np.column_stack([edges[1:] + edges[:-1], np.diff(edges)]) / 2
        return series

    def noded(self, node: float) -> Array:
        """The condensate at half a quantum, less its boost by that much. It is real, and changes its sign once."""
        w = self._values @ self._least(0.5, node) * np.exp(-1j * np.pi * self.offsets / self._length)
        w /= (self._shares @ np.abs(w) ** 2) ** 0.5
        series = self._on_arcs((w * np.exp(-0.5j * np.angle(self._shares @ w**2))).real)
        # Its two ends must be opposite, as those of the boost are.
        series[:, 0] -= (series[-1].sum() + legendre.legval(-1, series[0])) / 2
        return series

    def condensate(self, circulation: float, node: float) -> Array:
        return self._series(self._least(circulation, node))

    def within_reach(self, circulation: float, node: float, flux: float) -> bool:
        """Whether a condensate lies lower at this flux than the winding by a whole quantum against it."""
        self._least(circulation, node)
        return self._energies[circulation, node] - 2 * flux * circulation < 1 + 2 * flux

    def circulation(self, flux: float) -> float:
        """About the momentum per particle at this flux, in quanta: the part of the gas that is no superfluid turns."""
        return flux * (1 - self._superfluid)

    def _least(self, circulation: float, node: float) -> Array:
        """The w of least mean-field energy with this momentum per particle. With n the parent's density,

            E − E₀ = ∫ n [κ|w′|² + (n ∂μ/∂n)(|w|² − 1)²/2] dx.

        Without a barrier that is a grey soliton, and without a force the *slip* √(1 − p) − √p e^{2πix/L}. The search
        starts from the slip whose dip lies at the offset `node`. At half a quantum w passes through zero there.
        """
        if (circulation, node) in self.known:
            return self.known[circulation, node]
        from scipy.optimize import minimize

        unit, shares = 2 * np.pi / self._length, self._shares
        energy_unit = float(shares @ self._kinetic) * unit**2
        kinetic, stiffness = self._kinetic * shares / energy_unit, self._stiffness * shares / energy_unit
        metric = self._slopes.T * kinetic @ self._slopes + self._values.T * (shares + stiffness) @ self._values
        root = np.linalg.cholesky(metric).T
        values, slopes = (
            linalg.solve_triangular(root, each.T, trans=1).T + 0j for each in (self._values, self._slopes)
        )

        def energy(vector: Array) -> tuple[float, Array]:
            w, dw = values @ vector.view(complex), slopes @ vector.view(complex)
            norm = shares @ np.abs(w) ** 2
            excess, moving = np.abs(w) ** 2 / norm - 1, kinetic @ np.abs(dw) ** 2 / norm
            momentum = shares @ (w.conj() * dw).imag / (unit * norm)
            pull = 2 * _PENALTY * (momentum - circulation) - 2 * circulation
            by_norm = moving + stiffness @ (excess * (excess + 1)) + pull * momentum
            by_value = (stiffness * excess - by_norm * shares) * w - 0.5j * pull * shares * dw / unit
            gradient = values.T @ by_value + slopes.T @ (kinetic * dw + 0.5j * pull * shares * w / unit)
            held = _PENALTY * (momentum - circulation) ** 2 - 2 * circulation * momentum
            return moving + stiffness @ excess**2 / 2 + held, 2 / norm * gradient.view(float)

        slip = (1 - circulation) ** 0.5 - circulation**0.5 * np.exp(1j * unit * (self.offsets - node))
        found = minimize(energy, (root @ self._fitted(slip)).view(float), jac=True, method="L-BFGS-B", tol=1e-9)
        self._energies[circulation, node] = found.fun + 2 * circulation**2  # in units of Nκ(2π/L)²
        return self.known.setdefault((circulation, node), linalg.solve_triangular(root, found.x.view(complex)))
