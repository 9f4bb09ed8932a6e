"""Exact real-time dynamics on the ring with a barrier, as a reference for quenches and flux ramps.

Every run starts in the ground state at time 0. A state is a matrix of amplitudes whose rows are exact orbitals on the
ring of unit length and whose columns add up incoherently: the one-body density matrix is A A†.
"""

from math import pi

import attrs
import numpy as np
from scipy import linalg, special

from cmpsmanifold.exact._free import Orbitals, orbitals


@attrs.frozen(eq=False)
class Trajectory:
    """`current` is I = −(1/2π) ⟨∂H/∂Ω⟩ at each of `times`."""

    times: np.ndarray
    current: np.ndarray
    length: float
    basis: Orbitals
    amplitudes: np.ndarray
    initial_basis: Orbitals
    initial_amplitudes: np.ndarray

    def density(self, x):
        """The density, with the shape (times, *x.shape)."""
        position = np.asarray(np.mod(x, self.length) / self.length)
        values = self.basis.at(position)[0]
        # Just after a quench the expansion converges slowly at the barrier, so time 0 uses the initial orbitals.
        initial = self.initial_basis.at(position)[0] @ self.initial_amplitudes
        fields = [values @ state if time else initial for time, state in zip(self.times, self.amplitudes, strict=True)]
        return np.sum(np.abs(fields) ** 2, axis=-1) / self.length


def _quadrature(modes):
    """Nodes and weights on [0, 1] for the product of two orbitals among the lowest `modes`."""
    x, weights = special.roots_legendre(2 * modes + 64)
    return (x + 1) / 2, weights / 2


def _lowest(basis, count):
    return Orbitals(basis.energies[:count], basis.a[:count], basis.b[:count])


def _overlaps(left, right):
    x, weights = _quadrature(max(len(left.energies), len(right.energies)))
    return (left.at(x)[0].conj().T * weights) @ right.at(x)[0]


def _momentum(basis):
    """⟨m| −i∂ − 2πΩ |n⟩."""
    x, weights = _quadrature(len(basis.energies))
    values, slopes = basis.at(x)
    return -1j * (values.conj().T * weights) @ slopes


def _current(momentum, amplitudes, length):
    """I = (2/L) Σ_j ⟨−i∂_j − 2πΩ/L⟩."""
    return 2 * np.sum(amplitudes.conj() * (momentum @ amplitudes), axis=(-2, -1)).real / length**2


def _fermion_flux(particles, flux):
    return flux + (particles - 1) % 2 / 2


def tonks_quench(particles, length, barrier, final_barrier, flux, times, modes=8192):
    """Hard-core bosons, or one particle, after the barrier jumps: φ(t) = Σ_n ⟨n|φ⟩ e^{−iE_n t} |n⟩.

    The high orbitals use ⟨n|φ⟩ (E_n − E_φ) = (U₁ − U₀) n*(0) φ(0). The current needs only the lowest sixteenth of
    the modes. The defaults give 1e-4 of the mean density and of N·4π/L², for |U₁ − U₀| L up to about 50.
    """
    times, flux, low = np.asarray(times, dtype=float), _fermion_flux(particles, flux), particles + 16
    before, after = orbitals(particles, barrier * length, flux), orbitals(modes, final_barrier * length, flux)
    contact = np.outer(after.at(np.array(0.0))[0].conj(), before.at(np.array(0.0))[0])
    high = (final_barrier - barrier) * length * contact[low:] / (after.energies[low:, None] - before.energies)
    start = np.vstack([_overlaps(_lowest(after, low), before), high])
    amplitudes = np.exp(-1j * np.outer(times / length**2, after.energies))[..., None] * start
    current = _current(_momentum(_lowest(after, modes // 16)), amplitudes[:, : modes // 16], length)
    return Trajectory(times, current, length, after, amplitudes, before, np.eye(particles))


def tonks_ramp(particles, length, barrier, flux_at, times, modes=128, step=2e-5):
    """Hard-core bosons, or one particle, under the flux `flux_at(t)`, at rising `times`.

    H(t) = H(0) − 2δ p + δ² with δ = 2π (Ω(t) − Ω(0))/L, split symmetrically into steps of at most `step` × L².
    """
    times = np.asarray(times, dtype=float)
    basis = orbitals(modes, barrier * length, _fermion_flux(particles, flux_at(0.0)))
    momentum = _momentum(basis)
    momenta, vectors = linalg.eigh(momentum)
    inverse = vectors.conj().T

    def shift(time):
        return 2 * pi * (flux_at(time) - flux_at(0.0))

    start = np.eye(modes, particles, dtype=complex)
    state, states = start, []
    for begin, end in zip(np.r_[0.0, times[:-1]], times, strict=True):
        count = 1 + int((end - begin) / (step * length**2))
        interval = (end - begin) / count
        half = np.exp(-0.5j * interval / length**2 * basis.energies)[:, None]
        for middle in begin + interval * (np.arange(count) + 0.5):
            kick = np.exp(2j * interval / length**2 * shift(middle) * momenta)[:, None]
            state = half * (vectors @ (kick * (inverse @ (half * state))))
        states.append(state)
    amplitudes, shifts = np.array(states), np.array([shift(time) for time in times])
    current = _current(momentum, amplitudes, length) - 2 * particles * shifts / length**2
    return Trajectory(times, current, length, basis, amplitudes, basis, start)


def _pair_hamiltonian(basis, coupling):
    """H for two bosons in the states |m ≤ n⟩. It is real, because every orbital obeys φ(1 − x) = φ*(x).

    The contact g = 2c makes up for the relative momenta above πM, with M orbitals: 1/g → 1/g + 1/(2π²M).
    """
    modes = len(basis.energies)
    m, n = np.triu_indices(modes)
    x, weights = _quadrature(2 * modes)
    values = basis.at(x)[0]
    contact = values[:, m] * values[:, n] * np.where(m == n, 1, np.sqrt(2))
    strength = 2 * coupling / (1 + coupling / (pi**2 * modes))
    return np.diag(basis.energies[m] + basis.energies[n]) + strength * ((contact.conj().T * weights) @ contact).real


def pair_quench(length, coupling, barrier, final_barrier, flux, times, modes=48):
    """Two bosons at finite coupling after the barrier jumps, by diagonalisation in products of exact orbitals.

    The default gives the current to 1e-3 of N·4π/L², for cL and |U₁ − U₀| L up to about 10. The density is good
    to 1e-2 of its mean.
    """
    times, (m, n) = np.asarray(times, dtype=float), np.triu_indices(modes)
    weight = np.where(m == n, np.sqrt(2), 1)

    def matrix(vectors):
        amplitudes = np.zeros((*vectors.shape[:-1], modes, modes), dtype=complex)
        amplitudes[..., m, n] = amplitudes[..., n, m] = vectors * weight
        return amplitudes

    before, after = orbitals(modes, barrier * length, flux), orbitals(modes, final_barrier * length, flux)
    ground = matrix(linalg.eigh(_pair_hamiltonian(before, coupling * length), subset_by_index=[0, 0])[1][:, 0])
    overlaps = _overlaps(after, before)
    start = (overlaps @ ground @ overlaps.T)[m, n] / weight
    energies, vectors = linalg.eigh(_pair_hamiltonian(after, coupling * length), driver="evd")
    amplitudes = matrix((np.exp(-1j * np.outer(times / length**2, energies)) * (start @ vectors)) @ vectors.T)
    return Trajectory(times, _current(_momentum(after), amplitudes, length), length, after, amplitudes, before, ground)
