"""How the particle number is held: by a chemical potential, by a spring on ⟨N⟩, or by projection on exactly N."""

from __future__ import annotations

import math
from functools import cached_property

import attrs
import numpy as np

from ..._base.arrays import Array, dag
from ..._base.errors import NumericalError
from ..state.cmps import CMPS, is_real
from ..transfer import Engine, Environment, Insertion


@attrs.frozen(slots=False)
class Projection:
    """Σ_p z_p^{N̂ − N}/P with z_p = e^{2πip/P}, which keeps N, N ± P, N ± 2P, … particles. P = 1 keeps all.

    Sectors with |p| > `reach` are left out: the wider the number distribution, the fewer have any weight.

    In a mixture N̂ stands for Σ g_a N̂_a with the `charges` g_a, which are chosen so that no other numbers with any
    weight in the state have that sum modulo P.
    """

    particles: int = 0
    sectors: int = 1
    reach: int | None = None
    charges: tuple[int, ...] = (1,)

    def _indices(self) -> Array:
        return np.arange(min(self.sectors // 2, self.sectors if self.reach is None else self.reach) + 1)

    def _phases(self, p: Array) -> Array:
        return np.where(2 * p == self.sectors, -1, np.exp(2j * np.pi * p / self.sectors))

    def _weights(self, p: Array) -> Array:
        return self._phases(-p * self.particles % self.sectors) / self.sectors

    @cached_property
    def half(self) -> tuple[Array, Array]:
        """Phases and weights of the upper half. The real part of a sum over them is the sum over all sectors."""
        p = self._indices()
        return self._phases(p), self._weights(p) * np.where(2 * p % self.sectors, 2, 1)

    @cached_property
    def whole(self) -> tuple[Array, Array]:
        """Phases and weights of all sectors, for sums that are not real."""
        p = self._indices()
        p = np.concatenate([p, self.sectors - p[2 * p % self.sectors > 0]])
        return self._phases(p), self._weights(p)

    def contract(self, environment: Environment, kets: Array, powers: Array, *, real: bool) -> Array:
        """`Environment.contract`, summed over all sectors from the upper half."""
        phases, weights = self.half
        weights = weights[:, None] * phases[:, None] ** powers
        total = environment.contract(kets, weights)
        if real:
            return total.real
        if self.sectors <= 2:
            return total
        return (total + environment.contract(kets.conj(), weights, transposed=True).conj()) / 2

    def matrix(self, environment: Environment, power: int, *, real: bool = False) -> Array:
        """`contract` as a D²×D² matrix. The lower half of the sectors adds the adjoint of the upper half's."""
        phases, weights = self.half
        n = environment.right.shape[-1]
        D = round(n**0.5)
        left = (weights / 2 * phases**power)[:, None, None] * environment.left
        left, right = left.reshape(-1, n), environment.right.reshape(-1, n)
        if real:
            left, right = np.concatenate([left.real, -left.imag]), np.concatenate([right.real, right.imag])
        total = (left.T @ right).reshape(D, D, D, D)
        matrix = np.conjugate(total.transpose(0, 2, 1, 3), order="C")
        matrix += total.transpose(1, 3, 0, 2)
        return matrix.reshape(n, n)


def density(environment: Environment, power: int, sectors: tuple[Array, Array], *, real: bool) -> Array:
    """The reduced right density matrix r, summed over the sectors' phases and weights. On a long ring N X ≈ X r."""
    (phases, weights), D = sectors, round(environment.right.shape[-1] ** 0.5)
    traces = environment.left[:, :, :: D + 1].sum(2) * (weights * phases**power)[:, None]
    r = (traces.ravel() @ environment.right.reshape(-1, D * D)).reshape(D, D) / (2 * D)
    return (r + dag(r)).real if real else r + dag(r)


@attrs.frozen(kw_only=True)
class Ensemble:
    """The objective E − μ(n − N) + κ/2 (n − N)² in the projected state, where n = ⟨N̂⟩ and N is `target`.

    A mixture has the targets `populations`. Each species then adds −τ_a d_a + κ/2 d_a², where d_a = n_a − nN_a/N is its
    surplus and τ_a its `tilt`: what its chemical potential exceeds μ by.

    A small `tether` η adds η (log x + x/`slack`), with x = ‖B‖²/Z. It keeps the state from drifting, for no gain, to
    where its norm Z is a difference of large numbers.
    """

    chemical_potential: float = 0.0
    target: float = 0.0
    spring: float = 0.0
    tether: float = 0.0
    slack: float = math.inf
    projection: Projection = Projection()
    populations: tuple[float, ...] = ()
    tilt: tuple[float, ...] | float = 0.0

    def balance(self, numbers: Array) -> tuple[float, Array]:
        """What the species' mean numbers add to the value, and minus its derivative in each."""
        shares = np.array(self.populations) / self.target
        surplus = numbers - shares * numbers.sum()
        pulls = np.array(self.tilt) - self.spring * surplus
        return -float((pulls + self.spring / 2 * surplus) @ surplus), pulls - shares @ pulls

    def value(self, energy: float, particles: float, cancellation: float) -> float:
        excess, tether = particles - self.target, self.tether * (math.log(cancellation) + cancellation / self.slack)
        return energy - (self.chemical_potential - self.spring / 2 * excess) * excess + tether

    def tension(self, cancellation: float) -> float:
        """∂value/∂x."""
        return self.tether * (1 / cancellation + 1 / self.slack)

    def pull(self, particles: float) -> float:
        """−∂value/∂n: the chemical potential that the state feels."""
        return self.chemical_potential - self.spring * (particles - self.target)


def boundary(state: CMPS, phases: Array) -> Insertion:
    """M = B ⊗ B̄."""
    return Insertion(state.B[None], state.B[None], np.zeros(1, int), phases)


def checked_norm(norm: float, size: float, state: CMPS, projection: Projection) -> float:
    """Refuse a norm far below its terms: rounding and the cutoff err in proportion to those, not to their sum.

    `size` is ‖B‖².
    """
    if not norm > 1e-10 * size / state.bond_dim:
        raise NumericalError(
            "the state's norm is lost in rounding"
            + (f": it has almost no part with {projection.particles} particles" if projection.sectors > 1 else "")
        )
    return norm


def moments_of(state: CMPS, phases: Array, engine: Engine, charges: tuple[int, ...] = (1,)) -> Array:
    """⟨Ψ|z^N̂|Ψ⟩ for each z, a few sectors at a time."""
    if (norms := engine.compiled_norms(state, phases)) is not None:
        return norms
    batch = max(1, 2**18 // state.bond_dim**4)
    parts = np.split(phases, range(batch, len(phases), batch))
    real = is_real(state)
    if state.envelope is not None and state.joints:
        boundaries, spans = [state.B, *state.joints], state.envelope.spans
        return np.concatenate([engine.modes(state, z, split=real).norms(boundaries, spans) for z in parts])
    return np.concatenate(
        [engine(state, z, split=real, charges=charges).exponential.trace(boundary(state, z)) for z in parts]
    )


@attrs.frozen(eq=False)
class Distribution:
    """The probabilities of N + k particles around a given N, for k modulo the number of sectors."""

    particles: int
    probabilities: Array
    moments: Array

    @classmethod
    def of(cls, state: CMPS, particles: int, engine: Engine, sectors: int = 8) -> Distribution:
        """Double the sectors until the probabilities far from N are negligible, or lost in the cutoff's noise."""
        sectors += sectors % 2
        moments = moments_of(state, Projection(particles, sectors).half[0], engine)
        while True:
            if not moments[0].real > 0:
                raise NumericalError("the state has no norm")
            centred = moments * np.exp(-2j * np.pi * (np.arange(len(moments)) * particles % sectors) / sectors)
            probabilities = np.fft.irfft(centred.conj(), sectors) / moments[0].real
            far = np.abs(probabilities[sectors // 2 - 1 : sectors // 2 + 2]).max()
            if far < max(1e-3 * probabilities[0], -3 * probabilities.min(), 1e-13) or sectors > 4 * particles + 64:
                return cls(particles, probabilities, np.abs(moments) / moments[0].real)
            sectors *= 2
            known, moments = moments, np.empty(sectors // 2 + 1, complex)
            moments[::2], moments[1::2] = known, moments_of(state, Projection(particles, sectors).half[0][1::2], engine)

    @property
    def weight(self) -> float:
        """The probability of exactly N."""
        return float(self.probabilities[0])

    @property
    def noise(self) -> float:
        """The most negative probability, relative to that of N."""
        return float(-self.probabilities.min() / abs(self.probabilities[0]))

    def _offsets(self) -> Array:
        size = len(self.probabilities)
        return (np.arange(size) + size // 2) % size - size // 2

    @property
    def excess(self) -> float:
        """⟨N̂⟩ − N."""
        return float(self._offsets() @ self.probabilities)

    @property
    def variance(self) -> float:
        return max(float(self._offsets() ** 2 @ self.probabilities) - self.excess**2, 0.0)

    @property
    def covariance(self) -> Array:
        return np.array([[self.variance]])

    def costing(self, error: float, negligible: float) -> Projection:
        """The fewest sectors whose leak changes the energy by this share at most. E grows at most as N³."""
        x = self.projection(error).sectors / self.particles
        return self.projection(min(error / (3 * x**2 + x**3), 2e-2), negligible)

    def projection(self, leak: float, negligible: float = 1e-13) -> Projection:
        """The fewest sectors that let through at most `leak` of other particle numbers, relative to N.

        Sectors beyond the one after the last whose norm is above `negligible` are left out.
        """
        p, size = np.abs(self.probabilities), len(self.probabilities)
        tails = np.maximum.accumulate((p[1 : size // 2] + p[: size // 2 : -1])[::-1])[::-1]
        enough = np.nonzero(tails < leak * p[0])[0]
        if len(enough):
            sectors = max(2, int(enough[0]) + 1)
        else:  # continue the tail geometrically: it falls at least that fast
            rate = np.log(min(max(tails[-1], 1e-300) / p[0], 0.1)) / len(tails)
            sectors = int(np.ceil(np.log(leak) / rate))
        sectors += sectors % 2  # z = −1 is a real sector, and costs little
        last = np.nonzero(self.moments > max(negligible, 1e-13))[0][-1]
        return Projection(self.particles, sectors, int(np.ceil((last + 1) * sectors / size)))
